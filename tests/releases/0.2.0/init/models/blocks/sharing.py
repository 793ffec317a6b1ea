"""Reserve sharing over the HVDC link between two islands.

Everything here is indexed by the island that exports energy, and is zero for the other. It sends reserve
`forward` by exporting more, and receives it in `reverse` by exporting less.
"""

from linopy import LinearExpression, Model, Variable
from xarray import DataArray, Dataset

from linopy_dr.algebra import add_cost, amend, look_up, sum_at, total

from . import losses
from .risks import in_own_island

TIE_BREAK = 0.00003  # $/MWh on reserve received, so that none is shared without need


def build(m: Model, case: Dataset) -> None:
    choose_export_segment(m, case)
    add_shared_reserve(m, case)
    back_shared_reserve(m, case)
    limit_forward_sharing(m, case)
    choose_zone(m, case)
    limit_sharing_by_zone(m, case)
    lose_shared_reserve(m, case)
    cover_risks_with_shared_reserve(m, case)


def choose_export_segment(m: Model, case: Dataset) -> None:
    """One island exports, within one segment of its links' loss curve, so that their loss is linear."""
    start, end, _, _ = link_curve(case)
    shares = shared(case).any("reserve_class")
    reachable = shares & ((start < link_limit(case)) | (start.segment == 1))
    chosen = m.add_variables(binary=True, coords=reachable.coords, name="export_segment", mask=reachable)
    export = m.add_variables(0, end, name="export", mask=reachable)
    m.add_constraints(total(chosen, ["island", "segment"]) == 1, name="one_export", mask=shares.any("island"))
    m.add_constraints(export >= start * chosen, name="export_start", mask=reachable & (start > 0))
    m.add_constraints(export <= end * chosen, name="export_end", mask=reachable)

    sender, receiver = look_up(case.node_island, case.arc_from), look_up(case.node_island, case.arc_to)
    sent = sum_at(m["flow"], sender.where(sender != receiver, ""), case.island, over="arc")
    m.add_constraints(total(export, "segment") == sent, name="export_flow", mask=shares)


def add_shared_reserve(m: Model, case: Dataset) -> None:
    """Reserve is sent and received within the link's control band, in each direction."""
    forward = case.sharing_forward_limit.fillna(0)
    reverse = case.sharing_reverse_limit.clip(max=case.link_capacity).fillna(0)
    for direction, limit in {"forward": forward, "reverse": reverse}.items():
        m.add_variables(0, limit, name=f"{direction}_sent", mask=shared(case))
        add_cost(m, TIE_BREAK * m.add_variables(0, limit, name=f"{direction}_received", mask=shared(case)))


def back_shared_reserve(m: Model, case: Dataset) -> None:
    """What an island sends is at most its own reserve plus its free reserve."""
    sent = m["forward_sent"] + from_other_island(case, m["reverse_sent"])
    backed = sent - m["island_reserve"] <= case.sharing_free_reserve
    m.add_constraints(backed, name="shared_reserve_backing", mask=shared(case))


def limit_forward_sharing(m: Model, case: Dataset) -> None:
    """export + forward_sent <= the link's limit."""
    used = total(m["export"], "segment") + m["forward_sent"]
    m.add_constraints(used <= link_limit(case) * exports(m), name="link_limit", mask=shared(case))


def choose_zone(m: Model, case: Dataset) -> None:
    """Each class is in the round-power zone, the reverse zone, or neither, which allows no reverse sharing.

    Round power needs export <= its limit. Where the first two zones overlap, the third adds nothing.
    """
    limit = case.sharing_round_power_limit
    round_power = m.add_variables(
        binary=True, coords=limit.coords, name="round_power_zone", mask=limit.notnull()
    )
    reverse = m.add_variables(binary=True, coords=limit.coords, name="reverse_zone", mask=shared(case))
    neither = exports(m) - round_power.fillna(0) - reverse
    m.add_constraints(neither >= 0, name="one_zone", mask=shared(case))
    m.add_constraints(neither <= 0, name="some_zone", mask=limit >= case.sharing_reverse_threshold)
    most = limit.fillna(0) * round_power + link_limit(case) * (exports(m) - round_power)
    m.add_constraints(total(m["export"], "segment") <= most, name="round_power_limit", mask=limit.notnull())


def limit_sharing_by_zone(m: Model, case: Dataset) -> None:
    """Without round power, sharing needs the reverse zone, where reverse_received <= export - threshold."""
    round_power, reverse = m["round_power_zone"].fillna(0), m["reverse_zone"]
    always = case.sharing_round_power_limit.notnull().astype(float)
    forward_band, reverse_band = m["forward_sent"].upper.fillna(0), m["reverse_sent"].upper.fillna(0)
    forward = forward_band * (always * exports(m) + (1 - always) * reverse)
    spare = (
        total(m["export"], "segment") - case.sharing_reverse_threshold * reverse + reverse_band * round_power
    )
    m.add_constraints(m["forward_sent"] <= forward, name="forward_band", mask=shared(case))
    m.add_constraints(
        m["reverse_sent"] <= reverse_band * (round_power + reverse), name="reverse_band", mask=shared(case)
    )
    m.add_constraints(m["reverse_received"] <= spare, name="reverse_threshold", mask=shared(case))


def lose_shared_reserve(m: Model, case: Dataset) -> None:
    """received <= sent - (loss after the event - loss now). A loss is the highest of its curve's lines."""
    _, _, intercept, slope = link_curve(case)
    export = total(m["export"], "segment")
    now = total(intercept * m["export_segment"], "segment") + total(slope * m["export"], "segment")
    after = {"forward": export + m["forward_sent"], "reverse": losses.SIGN * (export - m["reverse_received"])}
    for direction, flow in after.items():
        arrives = m[f"{direction}_sent"] - (intercept * exports(m) + slope * flow - now)
        m.add_constraints(m[f"{direction}_received"] <= arrives, name=f"{direction}_loss", mask=shared(case))


def cover_risks_with_shared_reserve(m: Model, case: Dataset) -> None:
    """What an island receives counts towards each of its risks, at the risk's own rate."""
    received = m["reverse_received"].fillna(0) + from_other_island(case, m["forward_received"])
    amend(m, "risk_cover", in_own_island(case, received, case.risk_shared_cover))


def link_curve(case: Dataset) -> tuple[DataArray, DataArray, DataArray, DataArray]:
    """Each segment's start and end, and the intercept and slope of the loss along it."""
    width, slope = losses.curve(case.link_capacity.fillna(0), case.link_resistance)
    end = width.cumsum("segment")
    return end - width, end, (slope * width).cumsum("segment") - slope * end, slope


def link_limit(case: Dataset) -> DataArray:
    return case.link_limit.fillna(case.link_capacity).clip(max=case.link_capacity).fillna(0)


def exports(m: Model) -> LinearExpression:
    """One for the exporting island, zero for the other."""
    return total(m["export_segment"], "segment")


def shared(case: Dataset) -> DataArray:
    return case.sharing_forward_limit.notnull()


def from_other_island(case: Dataset, terms: Variable) -> LinearExpression:
    return sum_at(terms, case.island.copy(data=case.island.values[::-1]), case.island, over="island")
