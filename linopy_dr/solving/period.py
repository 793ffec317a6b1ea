"""One period's stacks: found by any formulation, made fit to submit, and set beside their yardsticks."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from linopy_dr.errors import warn
from linopy_dr.formulation.proposal import Points, Proposal
from linopy_dr.results.replay import ties_at_stake
from linopy_dr.solving.baseline import Baseline, admitted_profit, no_worse_than_truthful, truthful_baseline
from linopy_dr.solving.problem import Problem
from linopy_dr.solving.repair import within_linking_limits
from linopy_dr.solving.verdict import confirmed
from linopy_dr.stacks.arrays import Stacks

LOST_TO_TIES = 0.02  # Ticks alone cost less than this share of a MIP's objective.


@dataclass(frozen=True)
class Solved:
    """One period, solved. Its figures are net of any price on its energy.

    Attributes:
        proposal: With the tightest bound that is proven, and with stacks unless monotonicity is dropped.
        baseline: Truthful bidding, which pays no price on its energy.
        clairvoyant: The mean of the scenarios' own optima, or a bound on it.
        at_points: What the formulation's own points earn, where it gives any.
    """

    proposal: Proposal
    baseline: Baseline
    clairvoyant: float | None
    at_points: xr.Dataset | None


def solve_period(problem: Problem, plain: Problem | None = None, with_clairvoyant: bool = True) -> Solved:
    """Find the stacks, and unless energy has a price on it, replay them.

    Args:
        problem: The period, with its clock and any price on its energy.
        plain: The same period without that price, if `problem` comes from its `charged`.
        with_clairvoyant: False leaves the clairvoyant out, unless nothing else gives a bound.
    """
    proposal, plain, clock = find_stacks(problem), plain or problem, problem.clock
    if clock.interrupted or not (clock.remaining or proposal.stopped_by):
        proposal.stopped_by = "interrupt" if clock.interrupted else "time limit"
    with clock.finishing():
        replayer, truthful, rules = plain.replayer, plain.value_function.truthful, plain.value_function.rules
        if proposal.stacks is None or problem.replayer.plant.charge.any():
            baseline = truthful_baseline(replayer, truthful, rules)[0]
        else:
            stacks, baseline = no_worse_than_truthful(replayer, proposal.stacks, truthful, rules)
            at_stake = ties_at_stake(replayer.plant, replayer.clear(proposal.stacks))
            proposal = confirmed(proposal, replayer.objective(proposal.stacks), at_stake)
            proposal.stacks = stacks
        is_wanted = with_clairvoyant or proposal.bound is None
        clairvoyant = problem.price_map.clairvoyant_profit() if is_wanted else None
        at_points = None if proposal.points is None else _earnings(plain, proposal.points)
    if problem.market.is_exact:
        if proposal.bound is None and clairvoyant is not None:
            proposal.stopped_by = proposal.stopped_by or "loose bound"
        bounds = [each for each in (proposal.bound, clairvoyant) if each is not None]
        proposal = replace(proposal, bound=min(bounds, default=None))
    else:  # A bound on an approximation proves nothing about the market.
        proposal = replace(proposal, bound=None, conditional_bound=None)
    return Solved(proposal, baseline, clairvoyant, at_points)


def find_stacks(problem: Problem) -> Proposal:
    """The formulation's proposal, with stacks that can be submitted unless monotonicity is dropped."""
    proposal, options = problem.propose(), problem.options
    if not options.monotone or proposal.stacks is not None:
        return proposal
    assert proposal.points is not None
    # Making stacks safer also improves them, which would hide what an unfinished or published model found.
    is_finished = proposal.solver_gap is not None and proposal.solver_gap <= options.gap + 1e-9
    may_improve = is_finished and not options.as_published
    with problem.clock.finishing():
        plant = problem.replayer.plant
        # The search knows nothing of a limit that links scenarios, and could break it.
        may_improve &= not (plant.program.linking or plant.payoff.obstacle)
        proposal.stacks = problem.price_map.submit(proposal.points, may_improve or options.margin is not None)
        if plant.program.linking:
            proposal.stacks = within_linking_limits(
                problem.replayer, proposal.stacks, problem.value_function.rules
            )
        elif may_improve:
            proposal.stacks = _away_from_ties(problem, proposal.stacks, proposal.objective)
    return proposal


def _away_from_ties(problem: Problem, stacks: Stacks, objective: float) -> Stacks:
    """A MIP takes ties in the consumer's favour. Where that mattered, other stacks may do better."""

    def replayed(stacks: Stacks) -> float:
        return admitted_profit(problem.replayer.plant, problem.replayer.outcome(stacks, find_ties=True))

    if replayed(stacks) >= objective - LOST_TO_TIES * max(abs(objective), 100):
        return stacks
    warn(
        f"No stacks near the MIP's points earn its {objective:,.2f} $/h, which rests on the market settling "
        "ties in the consumer's favour. So price-map's search has been tried too, and the better stacks kept."
    )
    searched = problem.price_map.propose().stacks
    assert searched is not None
    return max(stacks, searched, key=replayed)


def _earnings(problem: Problem, points: Points) -> xr.Dataset:
    return problem.replayer.plant.earnings(points.cleared, points.price)


def mean_proposal(proposals: dict[str, Proposal], worth: float = 0.0) -> Proposal:
    """The periods' claims as one, in $/h. `worth` is what a price on their energy has taken off each."""

    def mean(figures: list[float | None]) -> float | None:
        known = [each for each in figures if each is not None]
        return float(np.mean(known)) + worth if len(known) == len(figures) else None

    own = list(proposals.values())
    objective, bound = mean([each.objective for each in own]), mean([each.bound for each in own])
    assert objective is not None
    with_integers_fixed = [each.conditional_bound if each.bound is None else each.bound for each in own]
    is_conditional = any(each.conditional_bound is not None for each in own)
    solver_bound = mean([each.solver_bound for each in own])
    solver_gaps = [each.solver_gap for each in own if each.solver_gap is not None]
    widest = max(own, key=lambda each: np.inf if each.bound is None else each.bound - each.objective)
    is_contradicted = any(each.stopped_by == "replay" for each in own)
    return Proposal(
        objective,
        bound=bound,
        conditional_bound=mean(with_integers_fixed) if is_conditional else None,
        solver_bound=solver_bound,
        solver_gap=None if solver_bound is None else max(solver_gaps),
        stopped_by="replay" if is_contradicted else widest.stopped_by,
        details=_joined_details(proposals),
    )


def _joined_details(proposals: dict[str, Proposal]) -> dict[str, str | int | float]:
    """Counts are added up, and of other numbers the largest is kept. No period's failed check is lost."""
    details: dict[str, str | int | float] = {}
    for name in dict.fromkeys(name for each in proposals.values() for name in each.details):
        by_period = {label: each.details[name] for label, each in proposals.items() if name in each.details}
        values = list(by_period.values())
        if name == "clearing_check" and len(proposals) > 1:
            failed = [f"in period {label!r}, {said}" for label, said in by_period.items() if said != "passed"]
            details[name] = "; ".join(failed) or "passed"
        elif isinstance(values[0], str):
            details[name] = ", ".join(dict.fromkeys(str(each) for each in values if each))
        elif isinstance(values[0], float):
            details[name] = max(values)
        else:
            details[name] = sum(int(each) for each in values)
    return details
