"""The one last check between a method and a result: only what a replay bears out is reported.

A formulation claims an objective and a bound. The written stacks are cleared in the market, and the status
comes from that replay. The same check serves a period, a day and a study's step, whatever the formulation.
"""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from linopy_dr.case import has_targets, periods_of
from linopy_dr.errors import warn
from linopy_dr.formulation.options import Options
from linopy_dr.formulation.proposal import Proposal
from linopy_dr.results.figures import profit_figures
from linopy_dr.runtime.formatting import shown_gap
from linopy_dr.stacks.arrays import has_blocks

# How far floating point can put a replay above a true bound: in $/h, and as a share of the profit.
ROUNDING, ROUNDING_SHARE = 1e-4, 1e-7
AGREEMENT = 1e-4  # A search's figure and its replay agree if they are within this share of the profit.
TICKS_LOST = 2  # A corner is rounded to a tick, and then kept one more away from a tie.
REASONS = {
    "interrupt": "The search was interrupted.",
    "time limit": "The time limit ran out. Raise --time-limit.",
    "work limit": "The gap was closing too slowly to be worth more work. A smaller --gap buys more.",
    "ticks": "Better stacks would need finer ticks than price_tick and quantity_tick allow.",
    "replay": "The stacks earn less in the market than the search expected of them.",
}
TIES = (
    "The bound goes no lower. It takes every tie in the consumer's favour, and the stacks rely on none, so "
    "it may be out of reach. The search may also have missed better stacks."
)


@dataclass(frozen=True)
class Verdict:
    """The figures of these names in a result. `gap_reason` says why the stacks fall short of `--gap`."""

    objective: float
    bound: float | None
    gap: float | None
    status: str
    gap_reason: str | None
    clairvoyant_profit: float | None

    def figures(self) -> dict[str, Any]:
        return asdict(self)


def confirmed(proposal: Proposal, replayed: float, at_stake_in_ties: float = 0.0) -> Proposal:
    """The proposal, unless its stacks do not earn what it expects. Then its objective is the replay's."""
    if proposal.predicted is None:
        return proposal
    allowed = AGREEMENT * max(abs(replayed), 1) + at_stake_in_ties + ROUNDING
    if abs(proposal.predicted - replayed) <= allowed:
        return proposal
    warn(
        f"The search expected its stacks to earn {proposal.predicted:,.2f} $/h, but in the market they earn "
        f"{replayed:,.2f}. Only the second figure is used, and better stacks may exist."
    )
    return replace(proposal, objective=replayed, predicted=replayed, stopped_by="replay")


def last_check(
    case: xr.Dataset,
    options: Options,
    proposal: Proposal,
    outcome: xr.Dataset | None,
    *,
    clairvoyant: float | None = None,
    penalty: float = 0.0,
    lost_to_ticks: float | None = None,
) -> Verdict:
    """Judge a proposal by its replay. All figures are in $/h.

    Args:
        case: The case that was solved.
        options: What was asked for.
        proposal: What the formulation claims.
        outcome: The replay of the written stacks, or None where there are none.
        clairvoyant: The mean of the scenarios' own optima, or a bound on it.
        penalty: What the outcome pays for missing a target.
        lost_to_ticks: What the formulation lost in making stacks fit to submit, where that is not simply
            its objective less the replay.
    """
    objective = earned = mean = proposal.objective
    is_allowed = outcome is None or not outcome.over_limit.any()
    if outcome is not None:
        figures = profit_figures(case, outcome, penalty)
        earned, mean = figures["risk_adjusted_profit"], figures["expected_profit"]
    # The paper's model leaves out some of what stacks can earn, so only its own objective tests its bound.
    if is_allowed and not options.as_published:
        objective = max(objective, earned)

    bound = _unbeaten(proposal.bound, objective, "bound")
    clairvoyant = _unbeaten(
        clairvoyant, max(objective, mean if is_allowed else -np.inf), "clairvoyant profit"
    )
    if bound is None:
        reason = REASONS.get(proposal.stopped_by) if proposal.stopped_by != "work limit" else None
        return Verdict(objective, None, None, "feasible", reason, clairvoyant)

    excused = 0.0
    if outcome is not None:
        most = _cost_of_ticks(case, outcome) + options.margin_allowed * max(abs(objective), 1)
        excused = min(objective - earned if lost_to_ticks is None else lost_to_ticks, most)
    asked = options.gap + 1e-12
    gap = shown_gap(objective, bound)
    is_optimal = is_allowed and shown_gap(earned + excused, bound) <= asked
    if not is_allowed:
        reason = "The stacks break a limit of the plant."
    elif is_optimal:
        reason = "The rest is what ticks and --margin cost." if shown_gap(earned, bound) > asked else None
    elif gap <= asked:
        reason = (
            f"The best value found, {objective:,.2f} $/h, rests on ties in the consumer's favour or on finer "
            "ticks. No stacks that can be submitted were found to earn it."
        )
    else:
        reason = REASONS.get(proposal.stopped_by) or _why_the_bound_is_loose(case, proposal)
    return Verdict(objective, bound, gap, "optimal" if is_optimal else "feasible", reason, clairvoyant)


def bound_covers(case: xr.Dataset) -> str:
    """The stacks of which a bound speaks."""
    whole = "with the plant's own all-or-nothing blocks" if has_blocks(case) else "of divisible tranches"
    return f"stacks {whole}, within the plant's limits and the rules for stacks"


def _unbeaten(bound: float | None, reached: float, name: str) -> float | None:
    """A bound that something has beaten proves nothing, and shows a fault in drmodel."""
    if bound is None:
        return None
    if bound >= reached - ROUNDING - ROUNDING_SHARE * abs(reached):
        return max(bound, reached)
    warn(
        f"THIS IS A BUG IN DRMODEL: the {name} of {bound:,.4f} $/h lies below a profit of {reached:,.4f}, "
        "so it is withdrawn. The stacks and their replayed profit stand. Please report it, with the case "
        "and the model files."
    )
    return None


def _cost_of_ticks(case: xr.Dataset, outcome: xr.Dataset) -> float:
    """The most that the expected profit can fall if each price and quantity of the outcome moves by ticks."""

    def by_scenario(array: xr.DataArray) -> np.ndarray:
        spread = array if "scenario" in array.dims else array.expand_dims(scenario=case.sizes["scenario"])
        values = spread.transpose("scenario", ...).values
        return np.nansum(np.abs(values).reshape(len(values), -1), axis=1)

    exposures = [outcome["load"], outcome.ilr, case.site_hedge_quantity]
    exposures += [case.contract_quantity] if "contract_quantity" in case else []
    exposed_to_prices = sum(by_scenario(each) for each in exposures)
    values = [case[name].values for name in ("site_value", "utility_value") if name in case]
    highest_value = max(np.nanmax(np.abs(each), initial=0) for each in values)
    worth_of_a_mw = case.sizes["site"] * highest_value
    worth_of_a_mw += by_scenario(outcome.energy_price) + by_scenario(outcome.reserve_price)
    cost = float(case.price_tick) * exposed_to_prices + float(case.quantity_tick) * worth_of_a_mw
    return TICKS_LOST * float(case.probability.values @ cost) / len(periods_of(case))


def _why_the_bound_is_loose(case: xr.Dataset, proposal: Proposal) -> str:
    """For a search that ran to its end: what the bound allows and stacks do not."""
    if has_blocks(case):
        return "With all-or-nothing blocks the only bound is the clairvoyant's, which no stacks need reach."
    if float(case.get("min_tranche", 0.0)):
        return "The bound allows tranches narrower than min_tranche."
    if proposal.stopped_by == "loose bound":
        return "Only a rough bound is known for this kind of case, and more time would not tighten it."
    if has_targets(case) and proposal.stopped_by != "ties or limits":
        return (
            "The bound puts a price on the target, as if a period could blend two bids, and adds up the "
            "periods' own gaps. It may be out of reach, or the search may have missed better stacks."
        )
    return TIES
