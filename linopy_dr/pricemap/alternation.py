"""Several sites or reserve classes: improve one stack at a time, on staircases straight from the market."""

from linopy_dr.formulation.proposal import Proposal
from linopy_dr.pricemap.maps.steps import PRICE
from linopy_dr.pricemap.search.improving import THOROUGH, Scored, Search
from linopy_dr.pricemap.search.seeds import shifted_together, through
from linopy_dr.pricemap.survey import LiveSurvey
from linopy_dr.results.replay import Replayer
from linopy_dr.runtime import progress
from linopy_dr.runtime.clock import Clock
from linopy_dr.stacks.arrays import BID, Stacks

# Restarts are budgeted in steps of the staircases, not seconds, so that a run can be repeated.
RESTART_STEPS, MOST_RESTARTS = 60_000, 40
ROUNDS, MOST_REPEATS = 2, 3
WORTH_REPEATING = 1e-3


def alternate(survey: LiveSurvey, search: Search, clock: Clock) -> Proposal:
    progress.report("Searching for stacks")
    found = [search.improve(Stacks.empty(*survey.rules.most.shape), THOROUGH)]

    def consider(stacks: Stacks, first: int = 0) -> None:
        if clock.remaining:
            found.append(search.improve(stacks, THOROUGH, first))
            progress.report(f"Profit {_best(found).value:,.2f}")

    with clock.stopped_by_ctrl_c():
        for stacks in list(search.starts(_highest_reserve_price(survey)))[1:]:
            consider(stacks)
        points = survey.clairvoyant
        reserves = [place for place in search.places() if place[1] != BID]
        size = len(survey.steps(_best(found).stacks, 0, BID).table)
        for turn in range(min(MOST_RESTARTS, RESTART_STEPS // size)):
            if points is not None and turn % 2 == 0:
                consider(through(search, points.cleared, points.levels_up(), 1), turn // 2)
            elif reserves:
                consider(
                    shifted_together(search, _best(found).stacks, *reserves[turn // 2 % len(reserves)]), turn
                )
    survey.workers.settle()
    return Proposal(_best(found).value, _best(found).stacks)


def _best(found: list[Scored]) -> Scored:
    return max(found, key=lambda scored: scored.value)


def _highest_reserve_price(survey: LiveSurvey) -> float:
    """Over the first site's range of load with no ILR, which is when reserve tends to be dearest."""
    steps = survey.steps(Stacks.empty(*survey.rules.most.shape), 0, BID)
    return float(steps.table[:, PRICE].reshape(-1, *survey.rules.most.shape)[..., 1:].max())


def alternate_with_integers(survey: LiveSurvey, search: Search, replayer: Replayer, clock: Clock) -> Proposal:
    """Fixed integer decisions hold only near where they were taken, so the first search relaxes them.

    Each replay then takes them afresh, and the search repeats with those for as long as that pays.
    """

    def replayed(stacks: Stacks) -> Scored:
        scored = Scored(replayer.expected_profit(stacks, find_ties=True), stacks)
        progress.report(f"Profit {scored.value:,.2f}")
        return scored

    survey.centre_on(survey.around, relax=True)
    progress.report("Searching for stacks")
    found = [search.improve(Stacks.empty(*survey.rules.most.shape), THOROUGH, rounds=ROUNDS)]
    with clock.stopped_by_ctrl_c():
        for stacks in list(search.starts(_highest_reserve_price(survey)))[1:3]:
            if clock.remaining:
                progress.report(f"Profit about {_best(found).value:,.2f}")
                found.append(search.improve(stacks, THOROUGH, rounds=ROUNDS))
    with clock.finishing():
        survey.workers.settle()
        best = replayed(_best(found).stacks)
    with clock.stopped_by_ctrl_c():
        for _ in range(MOST_REPEATS):
            if not clock.remaining or not survey.centre_on(replayer.clear(best.stacks)):
                break
            before = best.value
            best = _best([best, replayed(search.improve(best.stacks, THOROUGH, rounds=ROUNDS).stacks)])
            if best.value <= before + WORTH_REPEATING * abs(before):
                break
    survey.workers.settle()
    survey.centre_on(replayer.clear(best.stacks))
    return Proposal(best.value, best.stacks)
