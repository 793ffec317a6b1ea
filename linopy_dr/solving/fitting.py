"""From a problem to stacks that can be submitted, whichever formulation finds them."""

from linopy_dr.errors import warn
from linopy_dr.formulation.proposal import Proposal
from linopy_dr.solving.guards import admitted_profit
from linopy_dr.solving.problem import Problem
from linopy_dr.stacks.arrays import Stacks

LOST_TO_TIES = 0.02  # Ticks alone cost less than this share of a MIP's objective.


def find_stacks(problem: Problem) -> Proposal:
    """The formulation's proposal, with stacks that can be submitted unless monotonicity is dropped."""
    proposal, options = problem.propose(), problem.options
    if options.monotone and proposal.stacks is None:
        assert proposal.points is not None
        # Making stacks safer also improves them, hiding what an unfinished, published or edited model found.
        finished = proposal.solver_gap is not None and proposal.solver_gap <= options.gap + 1e-9
        plain = problem.market.files.is_bundled and not options.as_published
        with problem.clock.finishing():
            safer = (finished and plain) or options.margin is not None
            proposal.stacks = problem.price_map.submit(proposal.points, safer)
            plant = problem.replayer.plant
            if finished and not (options.as_published or plant.program.linking or plant.payoff.obstacle):
                proposal.stacks = _away_from_ties(problem, proposal.stacks, proposal.objective)
    return proposal


def _away_from_ties(problem: Problem, stacks: Stacks, objective: float) -> Stacks:
    """A MIP takes ties in the consumer's favour. Where that mattered, other stacks may do better."""
    replayer, least = problem.replayer, objective - LOST_TO_TIES * max(abs(objective), 100)
    if admitted_profit(replayer.plant, replayer.outcome(stacks, find_ties=True)) >= least:
        return stacks
    warn(
        f"No stacks near the MIP's points earn its {objective:,.2f} $/h, which rests on the market settling "
        "ties in the consumer's favour. So price-map's search has been tried too, and the better stacks kept."
    )
    searched = problem.price_map.propose().stacks
    assert searched is not None
    return max(
        (stacks, searched), key=lambda each: admitted_profit(replayer.plant, replayer.outcome(each, True))
    )
