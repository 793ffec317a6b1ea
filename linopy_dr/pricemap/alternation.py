"""Where there is no map: improve one stack at a time on live staircases, and narrow the bound over tiles.

The search and the bound take turns. Work is counted in solves of the market, not
in seconds, so that a run can be repeated.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from linopy_dr.formulation.proposal import Proposal
from linopy_dr.pricemap.closing import PRUNING_SHARE, STOPPING_SHARE, TICKS_SHARE, Incumbent
from linopy_dr.pricemap.maps.cells import MappingError
from linopy_dr.pricemap.maps.steps import PRICE
from linopy_dr.pricemap.search.improving import THOROUGH, Scored, Search
from linopy_dr.pricemap.search.seeds import shifted_together, submit_points, through
from linopy_dr.pricemap.survey import LiveSurvey
from linopy_dr.pricemap.tiles.narrowing import Narrowing
from linopy_dr.results.replay import Replayer
from linopy_dr.runtime import progress
from linopy_dr.runtime.arrays import Floats
from linopy_dr.runtime.clock import Clock
from linopy_dr.stacks.arrays import BID, Stacks

# The bound may take WORK for each scenario, times the cube of its effort: the gap that is left, over
# WORTH_WORK times the gap asked for. So a wide gap is worth minutes, and a narrow one seconds.
WORK, FEWEST_SCENARIOS, WORTH_WORK, MOST_WORK = 200, 36, 10, 1e6
HASTE = 2.5  # In a clock's grace, a gap must be this many times wider to be worth the same work.
# The bound has stalled, as on a tie, if the later half of its work has left this share of the gap. It must
# first have had this effort, or more in proportion if the gap asked for is finer than usual.
STALLED, FAIR_EFFORT, USUAL_GAP = 0.9, 2, 5e-4
FEW_COLUMNS, SMALL_WORK = 300, 45_000  # A market this small is expected to answer at once, whatever its gap.
# Up to this many steps in all staircases, a thorough search costs next to nothing. In a market with more
# columns than this, a step counts for more.
FEW_STEPS, COLUMNS_PER_STEP = 300, 2000
WORTH_TRACING = 0.1  # As a share of the gap asked for.
ROUNDS, MOST_RESTARTS, MOST_REPEATS = 4, 40, 6
WORTH_REPEATING = 1e-3
SEARCH_SHARE = 0.5

Favoured = tuple[Floats, Floats]  # Quantities and levels, over (scenario, site, product).


class _Restarts:
    """The search's share of the work: its own starts first, then the bound's favourites and shakes."""

    def __init__(self, survey: LiveSurvey, search: Search, gap: float) -> None:
        self.count, self._fruitless = 0, 0
        empty = Stacks.empty(*survey.rules.most.shape)
        steps = survey.steps(empty, 0, BID)
        # With no ILR is when reserve tends to be dearest.
        highest = float(steps.table[:, PRICE].reshape(-1, *survey.rules.most.shape)[..., 1:].max())
        columns = max(COLUMNS_PER_STEP, *(program.cost.size for program in survey.market))
        self.is_cheap = len(steps.table) * columns / COLUMNS_PER_STEP <= FEW_STEPS
        # Every change to a stack means tracing the others' staircases again.
        self.search = (
            search
            if self.is_cheap
            else replace(search, worthwhile=max(WORTH_TRACING * gap, search.worthwhile))
        )
        self.incumbent = Incumbent(self.search, None if self.is_cheap else ROUNDS)
        self._starts = search.starts(highest)
        self._reserves = [place for place in search.places() if place[1] != BID]

    def is_due(self, spent: float, by_bound: float) -> bool:
        """The search's share of the work falls with each restart that has gained next to nothing."""
        return self.is_cheap or spent * (1 + self._fruitless / 2) < SEARCH_SHARE * by_bound

    def take(self, favoured: Favoured | None = None) -> None:
        before = self.incumbent.best.value
        self._restart(favoured)
        gained = self.incumbent.best.value - before > WORTH_REPEATING * abs(self.incumbent.best.value)
        self._fruitless = 0 if gained else self._fruitless + 1

    def _restart(self, favoured: Favoured | None) -> None:
        self.count, search = self.count + 1, self.search
        if (stacks := next(self._starts, None)) is not None:
            self.incumbent.consider(stacks)
        elif favoured is not None and (self.count % 3 or not self._reserves):
            self.incumbent.consider(through(search, *favoured, 1), self.count // 3)
        elif self._reserves:
            place = self._reserves[self.count // 3 % len(self._reserves)]
            self.incumbent.consider(shifted_together(search, self.incumbent.best.stacks, *place), self.count)


def alternate(survey: LiveSurvey, search: Search, clock: Clock, gap: float) -> Proposal:
    """For a market whose integer choices are all known.

    Raises KeyboardInterrupt only before it has any stacks.
    """
    progress.report("Searching for stacks")
    restarts = _Restarts(survey, search, gap)
    restarts.take()
    incumbent, narrowing, favoured, clairvoyant = restarts.incumbent, None, None, np.inf
    history: list[tuple[float, float]] = []  # The work so far, and the gap that the tiles left.
    is_small = max(program.cost.size for program in survey.market) <= FEW_COLUMNS

    def bound() -> float:
        return clairvoyant if narrowing is None else min(narrowing.bound, clairvoyant)

    def allowed() -> float:
        haste = 1 if clock.remaining else HASTE
        if is_small:
            return SMALL_WORK / haste**3
        left = (bound() - incumbent.before_ticks) / haste
        effort = min(
            left / max(WORTH_WORK * gap * survey.rules.magnitude(incumbent.best.value), 1e-9), MOST_WORK
        )
        if _has_stalled(history):
            effort = min(effort, FAIR_EFFORT * max(USUAL_GAP / max(gap, 1e-9), 1))
        return min(effort**3 * WORK * max(len(survey.scenarios), FEWEST_SCENARIOS), MOST_WORK)

    def is_open() -> bool:
        return bound() > incumbent.goal(gap, STOPPING_SHARE, TICKS_SHARE) and clock.remaining_with_grace > 0

    def may_restart(most: float = MOST_RESTARTS) -> bool:
        return is_open() and clock.remaining > 0 and restarts.count < most

    with clock.stopped_by_ctrl_c():
        if (points := survey.exact_optima) is not None:
            outcomes = np.hstack([each.reshape(len(each), -1) for each in (points.cleared, points.price)])
            profits = survey.payoff.at(np.arange(len(outcomes)), outcomes)[0]
            clairvoyant = float(survey.payoff.probability @ profits)
            favoured = points.cleared, points.levels_up()
            while restarts.is_cheap and may_restart(MOST_RESTARTS / 2):
                restarts.take(favoured)
        if (
            is_open()
            and (tiling := survey.tiling(gap * survey.rules.magnitude(incumbent.best.value))) is not None
        ):
            narrowing = tree = Narrowing(
                tiling, survey.rules, incumbent.goal(gap, PRUNING_SHARE, TICKS_SHARE / 2)
            )
            with suppress(MappingError):  # The bound so far stands.
                for favoured in tree.explore(lambda: is_open() and tree.work < allowed()):
                    incumbent.report(bound())
                    history.append((tree.work, tree.bound - incumbent.before_ticks))
                    if may_restart() and restarts.is_due(survey.work, tree.work):
                        restarts.take(favoured)
                        tree.raise_target(incumbent.goal(gap, PRUNING_SHARE, TICKS_SHARE / 2))
            survey.workers.settle()
        while may_restart() and restarts.is_due(survey.work, allowed()):
            restarts.take(favoured)
        if is_open() and restarts.is_cheap and favoured is not None:
            incumbent.consider(submit_points(search, *favoured).stacks)
    survey.workers.settle()
    proposal = Proposal(incumbent.before_ticks, incumbent.best.stacks)
    if narrowing is not None:
        proposal.stopped_by = "ties or limits" if narrowing.work < allowed() else "work limit"
    if bound() < np.inf:
        proposal.bound, proposal.details = bound(), {"nodes": 0 if narrowing is None else narrowing.nodes}
    return proposal


def alternate_by_replays(
    survey: LiveSurvey, search: Search, replayer: Replayer, clock: Clock, gap: float
) -> Proposal:
    """For a market with too many integer choices to list. The first search relaxes them.

    Each replay then shows choices that the market takes, and the search repeats among those seen for as long
    as that pays.
    """

    def replayed(stacks: Stacks) -> Scored:
        scored = Scored(replayer.objective(stacks), stacks)
        progress.report(f"Profit {scored.value:,.2f}")
        return scored

    survey.relax(True)
    progress.report("Searching for stacks")
    restarts = _Restarts(survey, search, gap)
    restarts.take()
    with clock.stopped_by_ctrl_c():
        while restarts.count < 3 and clock.remaining:
            restarts.take()
    with clock.finishing():
        survey.workers.settle()
        survey.relax(False)
        best = last = replayed(restarts.incumbent.best.stacks)
    with clock.stopped_by_ctrl_c():
        for repeat in range(MOST_REPEATS):
            if not clock.remaining or not (survey.saw(replayer.clear(last.stacks)) or repeat == 0):
                break
            found = search.improve(best.stacks, THOROUGH, rounds=ROUNDS)
            if found.value <= best.value + WORTH_REPEATING * abs(best.value):
                break
            last = replayed(found.stacks)
            best = max(best, last, key=lambda scored: scored.value)
    survey.workers.settle()
    return Proposal(best.value, best.stacks)


def _has_stalled(history: list[tuple[float, float]]) -> bool:
    """Whether the later half of the work has left most of the gap."""
    work, left = np.reshape(history, (-1, 2)).T
    return bool(history and left[-1] > STALLED * np.interp(work[-1] / 2, work, left))
