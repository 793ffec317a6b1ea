"""Losses on arcs: resistance * flow**2 / 100 MW in linear segments, taken from the receiving end."""

from linopy import LinearExpression, Model
from xarray import DataArray, Dataset, where

from linopy_dr.algebra import amend, sum_at, total

BASE_MVA = 100
# The system operator's curves of 1, 3 and 6 segments: each segment's end as a share of the capacity, and its
# marginal loss as a multiple of resistance * capacity / BASE_MVA.
_CURVES = {"segments": [1, 3, 6], "segment": [1, 2, 3, 4, 5, 6]}
ENDS = DataArray(
    [[1] * 6, [0.3101, 0.6899, 1, 1, 1, 1], [0.14495, 0.32247, 0.5, 0.67753, 0.85505, 1]], _CURVES
)
SLOPES = DataArray(
    [[1] * 6, [0.232575, 1, 1.767425, 0, 0, 0], [0.1087125, 0.46742, 0.82247, 1.17753, 1.53258, 1.8912875]],
    _CURVES,
)
SIGN = DataArray([1, -1], {"direction": ["forward", "reverse"]})
TOLERANCE = 1e-3


def build(m: Model, case: Dataset) -> None:
    split_flows(m, case)
    draw_losses(m, case)


def curve(
    capacity: DataArray, resistance: DataArray, segments: DataArray | int = 6
) -> tuple[DataArray, DataArray]:
    """The width of each segment, and the MW lost per MW sent in it."""
    ends, slopes = (table.sel(segments=segments).drop_vars("segments") for table in (ENDS, SLOPES))
    return capacity * (ends - ends.shift(segment=1, fill_value=0)), resistance * capacity / BASE_MVA * slopes


def arc_curve(case: Dataset) -> tuple[DataArray, DataArray]:
    """The curve of each arc in each direction. A lossless arc's segments have no width."""
    capacity = where(SIGN > 0, case.arc_capacity, case.arc_reverse_capacity.fillna(case.arc_capacity))
    capacity = capacity.where(case.arc_in_service & (case.arc_resistance > 0), 0).transpose(
        "scenario", "arc", ...
    )
    segments = case.arc_loss_segments.fillna(6) if "arc_loss_segments" in case else 6
    return curve(capacity, case.arc_resistance.fillna(0), segments)


def split_flows(m: Model, case: Dataset) -> None:
    """flow = what the segments send forwards - what they send in reverse."""
    width, _ = arc_curve(case)
    sent = m.add_variables(0, width, name="segment_flow", mask=width > 0)
    net = total(SIGN * sent, ["direction", "segment"])
    lossy = case.arc_in_service & (case.arc_resistance > 0)
    m.add_constraints(m["flow"] == net, name="flow_segments", mask=lossy)


def lost(m: Model, case: Dataset) -> LinearExpression:
    """The variable loss of each arc in each direction."""
    return total(arc_curve(case)[1] * m["segment_flow"], "segment")


def draw_losses(m: Model, case: Dataset) -> None:
    """The receiving node gets what was sent, less the loss."""
    gain = -lost(m, case)
    at_end = sum_at(gain.sel(direction="forward", drop=True), case.arc_to, case.node, over="arc")
    at_start = sum_at(gain.sel(direction="reverse", drop=True), case.arc_from, case.node, over="arc")
    amend(m, "energy_balance", at_end, at_start)


def draw_fixed_losses(m: Model, case: Dataset) -> None:
    """Half of an arc's fixed loss is load at each end."""
    half = LinearExpression.from_constant(m, -case.arc_fixed_loss.where(case.arc_in_service, 0) / 2)
    at_ends = (sum_at(half, end, case.node, over="arc") for end in (case.arc_from, case.arc_to))
    amend(m, "energy_balance", *at_ends)


def invented(case: Dataset, dispatch: Dataset) -> DataArray:
    """Whether a scenario loses more than its flows need, by sending both ways or skipping segments."""
    width, slope = arc_curve(case)
    needed = (SIGN * dispatch.flow - (width.cumsum("segment") - width)).clip(0, width)
    excess = (slope * (dispatch.segment_flow - needed)).sum(["direction", "segment"])
    return (excess > TOLERANCE).any("arc")
