"""The `price-map` formulation."""

import numpy as np

from linopy_dr import progress
from linopy_dr.errors import InputError, warn
from linopy_dr.pricemap.alternation import alternate, alternate_with_integers
from linopy_dr.pricemap.proof import search_and_prove
from linopy_dr.pricemap.safety import safest
from linopy_dr.pricemap.search import Search
from linopy_dr.pricemap.staircases import LEVEL, PRICE, Steps
from linopy_dr.pricemap.survey import LiveSurvey, MapSurvey, Survey
from linopy_dr.problem import Problem, Proposal
from linopy_dr.replay import earnings, expected, outcome
from linopy_dr.stacks.arrays import BID

FORBIDDEN_PRICE = -1e7


def propose(problem: Problem) -> Proposal:
    survey = problem.survey
    if not problem.options.monotone:
        return _wait_and_see(problem)
    proposal = fit(problem)
    with problem.clock.stopped_by_ctrl_c():
        _make_safer(problem, proposal)
    with problem.clock.finishing():
        problem.workers.settle()
        _settle_bounds(survey, proposal)
    return proposal


def _settle_bounds(survey: Survey, proposal: Proposal) -> None:
    if not survey.is_standard:
        warn(
            "price-map has not used the edits to the limits or profit in consumer.py, so it gives no bound "
            "and its stacks may break them. The MIP formulations do use edited limits."
        )
        proposal.bound = None
    elif isinstance(survey, LiveSurvey):
        from linopy_dr.pricemap.vertices import surplus_bound

        if survey.has_integers:
            proposal.conditional_bound = surplus_bound(survey)
        else:
            proposal.bound = surplus_bound(survey)


def fit(problem: Problem) -> Proposal:
    """The stacks that earn the most on the given scenarios, with no thought for others."""
    survey, search = problem.survey, _search(problem)
    if isinstance(survey, MapSurvey):
        return search_and_prove(problem, survey, search)
    assert isinstance(survey, LiveSurvey)
    if problem.options.as_published:
        raise InputError(
            "--as-published with price-map needs one site and the paper's market. "
            "Leave it out, or use --formulation strengthened."
        )
    return (alternate_with_integers if survey.has_integers else alternate)(problem, survey, search)


def _search(problem: Problem) -> Search:
    survey = problem.survey
    steps = (
        (lambda *place: _without_theta(survey.steps(*place)))
        if problem.options.as_published
        else survey.steps
    )
    return Search(steps, survey.payoff, survey.rules, lambda: problem.clock.remaining > 0)


def _without_theta(steps: Steps) -> Steps:
    """The paper's model: ILR that clears above its offer, on the cap, is ruled out by a ruinous price."""
    table = steps.table.copy()
    own_price = table[:, PRICE, steps.swept] * (-1 if steps.swept == BID else 1)
    table[np.abs(table[:, LEVEL, 0] - own_price) > 1e-6, PRICE, 1] = FORBIDDEN_PRICE
    return steps._replace(table=table)


def _make_safer(problem: Problem, proposal: Proposal) -> None:
    survey, margin = problem.survey, problem.options.margin_allowed
    assert proposal.stacks is not None
    if isinstance(survey, LiveSurvey) and not problem.clock.remaining:
        return
    progress.report("Choosing the safest of the best stacks")
    safer = safest(_search(problem), survey, proposal.stacks, margin)
    if isinstance(survey, LiveSurvey) and survey.has_integers:
        # The staircases hold the integer decisions fixed, so only a replay shows what the change costs.
        dispatches = problem.replay(safer)
        lost = proposal.objective - expected(problem.case, outcome(problem.market, dispatches).profit)
        if lost > (margin + 1e-8) * max(abs(proposal.objective), 1):
            return
        survey.centre_on(dispatches)
    proposal.stacks = safer


def clairvoyant_profit(problem: Problem) -> float | None:
    points = problem.survey.clairvoyant
    if points is None or not problem.survey.is_standard:
        return None
    return expected(problem.case, earnings(problem.market, points.cleared, points.price).profit)


def _wait_and_see(problem: Problem) -> Proposal:
    best = clairvoyant_profit(problem)
    if best is None:
        raise InputError(
            "price-map cannot find each scenario's own optimum for this case, which --no-monotone asks for. "
            "Use --formulation strengthened, on a market without integer decisions."
        )
    return Proposal(best, points=problem.survey.clairvoyant, bound=best)
