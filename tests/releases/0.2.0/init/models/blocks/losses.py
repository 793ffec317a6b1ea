"""Losses on arcs: resistance * flow**2 / 100 MW in linear segments, taken from the receiving end."""

import numpy as np
from linopy import LinearExpression, Model
from xarray import DataArray, Dataset, where

from linopy_dr.algebra import amend, sum_at, total

from .penalties import violation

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
    if "arc_violation_price" in case:
        # The last segment can carry all of a soft line's flow.
        rating = width.sum("segment")
        last = (width > 0) & (width.shift(segment=-1, fill_value=0) == 0)
        width = width.where(~(last & is_soft(case)), rating)
    sent = m.add_variables(0, width, name="segment_flow", mask=width > 0)
    net = total(SIGN * sent, ["direction", "segment"])
    if "arc_violation_price" in case:
        net += total(SIGN * soften_ratings(m, case, rating), "direction")
    lossy = case.arc_in_service & (case.arc_resistance > 0)
    m.add_constraints(m["flow"] == net, name="flow_segments", mask=lossy)


def is_soft(case: Dataset) -> DataArray:
    """Lossy lines can be overloaded, at a price. Controllable links cannot."""
    lossy = case.arc_in_service & (case.arc_resistance > 0)
    return lossy & case.arc_reactance.notnull() & case.arc_violation_price.notnull()


def soften_ratings(m: Model, case: Dataset, rating: DataArray) -> LinearExpression:
    """The segments share the rating, and any flow beyond them is an overload, which is returned.

    A line sends one way (post_solve.py), so one row can hold the ratings of both directions.
    """
    soft, flow = is_soft(case), m["flow"]
    flow.update(lower=flow.lower.where(~soft, -np.inf), upper=flow.upper.where(~soft, np.inf))
    larger = rating.max("direction")
    used = total((larger / rating.where(rating > 0)).fillna(0) * m["segment_flow"], ["direction", "segment"])
    m.add_constraints(used <= larger, name="arc_rating", mask=soft)
    return violation(m, "overload", case.arc_violation_price, soft & (rating > 0))


def lost(m: Model, case: Dataset) -> LinearExpression:
    """The variable loss of each arc in each direction. An overload loses as much as the last segment."""
    slope = arc_curve(case)[1]
    loss = total(slope * m["segment_flow"], "segment")
    if "overload" in m.variables:
        loss += slope.max("segment") * m["overload"].to_linexpr().fillna(0)
    return loss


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
    """Whether a scenario loses more than its flows need. The full_market.py of release 0.1.0 calls this."""
    width, slope = arc_curve(case)
    needed = (SIGN * dispatch.flow - (width.cumsum("segment") - width)).clip(0, width)
    excess = (slope * (dispatch.segment_flow - needed)).sum(["direction", "segment"])
    return (excess > TOLERANCE).any("arc")
