"""One pair of stacks serves all scenarios: each site's outcomes lie on a falling bid and a rising offer.

A stack is met at its `level`: the price less theta, the dual of the site's own ILR limit (II.3). The paper
takes theta to be zero.
"""

import numpy as np
from linopy import LinearExpression, Model, Variable
from xarray import DataArray, Dataset

from .bilevel import over_classes


def build(m: Model, case: Dataset, as_published: bool, triangle: bool) -> None:
    flexible = case.site_max_load - case.site_firm_load
    bid = m.add_variables(0, flexible, name="site_bid")
    m.add_constraints(m["site_load"] - bid == case.site_firm_load, name="site_bid_cleared")
    theta = add_theta(m, as_published)
    bid_level, ilr_level = add_levels(m, theta)
    forbid_negative_offers(m, ilr_level)
    cap_offer_prices(m, case, ilr_level)
    if case.sizes["scenario"] > 1:
        orders = [
            order(m, "bid", bid, bid_level, rising=False),
            order(m, "ilr", m["site_ilr"], ilr_level, True),
        ]
        for before in orders if triangle else ():
            add_triangles(m, before)


def add_theta(m: Model, as_published: bool) -> Variable:
    """0 <= theta, and it is positive only where all the cleared bid is interruptible."""
    most = m["site_reserve_price"].upper.clip(min=0)
    theta = m.add_variables(0, 0 * most if as_published else most, name="site_theta")
    if not as_published:
        capped = m.add_variables(coords=most.coords, binary=True, name="binds_site_ilr_limit")
        spare = m["site_bid"] - m["site_ilr"]
        m.add_constraints(theta <= most * capped, name="switch_dual_site_ilr_limit")
        m.add_constraints(spare <= m["site_bid"].upper * (1 - capped), name="switch_slack_site_ilr_limit")
    return theta


def add_levels(m: Model, theta: Variable) -> tuple[Variable, Variable]:
    """Both stacks are met at their price less theta (III.1 and III.3, for the consumer itself)."""
    energy, reserve = m["site_energy_price"], m["site_reserve_price"]
    bid_level = m.add_variables(energy.lower - over_classes(theta.upper), energy.upper, name="bid_level")
    lowest = np.maximum(reserve.lower - theta.upper, reserve.lower.clip(max=0))
    ilr_level = m.add_variables(lowest, reserve.upper, name="ilr_level")
    m.add_constraints(bid_level == energy - over_classes(1 * theta), name="bid_meets_price")
    m.add_constraints(ilr_level == reserve - theta, name="ilr_meets_price")
    return bid_level, ilr_level


def forbid_negative_offers(m: Model, level: Variable) -> None:
    """ILR clears only at a level of zero or more. Its lower bound says so, unless prices can go negative."""
    ilr, negative = m["site_ilr"], level.lower < 0
    if negative.any():
        clears = m.add_variables(coords=level.coords, binary=True, name="ilr_clears", mask=negative)
        m.add_constraints(ilr <= ilr.upper * clears, name="ilr_only_if_cleared")
        m.add_constraints(level >= level.lower * (1 - clears), name="ilr_level_not_negative")


def cap_offer_prices(m: Model, case: Dataset, level: Variable) -> None:
    """The level exceeds `max_ilr_price` only in a scenario that clears all the ILR on offer."""
    cap = float(case.get("max_ilr_price", np.nan))
    if np.isfinite(cap):
        ilr = m["site_ilr"]
        offered = m.add_variables(0, ilr.upper.max("scenario"), name="ilr_offered")
        above = m.add_variables(coords=level.coords, binary=True, name="ilr_above_cap")
        m.add_constraints(ilr <= offered, name="ilr_within_offer")
        m.add_constraints(offered - ilr <= offered.upper * (1 - above), name="ilr_all_cleared")
        m.add_constraints(level - (level.upper - cap).clip(min=0) * above <= cap, name="ilr_price_cap")


def order(m: Model, name: str, quantity: Variable, level: Variable, rising: bool) -> Variable:
    """Of two scenarios, one comes first on the stack, in quantity and in level alike (IV.1-IV.7).

    There is one binary for each two scenarios, since IV.5 and IV.6 make the other its complement.
    """
    rank = quantity.labels.scenario.copy(data=np.arange(quantity.sizes["scenario"]))
    once = (rank < other(rank)).broadcast_like(quantity.labels)
    before = m.add_variables(coords=once.coords, binary=True, name=f"{name}_before", mask=once)
    level_before = 1 * before if rising else 1 - before
    for what, value, less in (("quantity", quantity, 1 * before), ("level", level, level_before)):
        excess = value - other(value)
        most, least = value.upper - other(value.lower), value.lower - other(value.upper)
        m.add_constraints(excess <= most * (1 - less), name=f"{name}_{what}_below")
        m.add_constraints(excess >= least * less, name=f"{name}_{what}_above")
    return before


def add_triangles(m: Model, before: Variable) -> None:
    """If i comes before j and j before k, then i comes before k, and likewise after (V-C)."""
    onwards = before.rename(other_scenario="third_scenario")
    cycle: LinearExpression = before + other(onwards) - onwards
    m.add_constraints(cycle <= 1, name=f"{before.name}_triangle_forwards")
    m.add_constraints(cycle >= 0, name=f"{before.name}_triangle_backwards")


def other(values: Variable | DataArray) -> Variable | DataArray:
    return values.rename(scenario="other_scenario")
