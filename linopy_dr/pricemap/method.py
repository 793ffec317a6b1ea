"""The `price-map` formulation."""

from linopy_dr.errors import InputError, warn
from linopy_dr.pricemap.survey import LiveSurvey, MapSurvey
from linopy_dr.problem import Problem, Proposal
from linopy_dr.replay import earnings, expected


def propose(problem: Problem) -> Proposal:
    survey, options = problem.survey, problem.options
    if not options.monotone:
        return _wait_and_see(problem)
    if isinstance(survey, MapSurvey):
        from linopy_dr.pricemap.proof import search_and_prove

        proposal = search_and_prove(problem, survey)
    elif options.as_published:
        raise InputError(
            "--as-published with price-map needs one site and the paper's market. "
            "Leave it out, or use --formulation strengthened."
        )
    else:
        from linopy_dr.pricemap.alternation import alternate

        assert isinstance(survey, LiveSurvey)
        proposal = alternate(problem, survey)

    if not survey.is_standard:
        warn(
            "price-map has not used the edits to the limits or profit in consumer.py, so it gives no bound "
            "and its stacks may break them. The MIP formulations do use edited limits."
        )
        proposal.bound = proposal.conditional_bound = None
    return proposal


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
