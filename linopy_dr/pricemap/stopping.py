"""The rules that end the loop of driver.py, and share its work between the search and the bound.

Only `TimeLimit` reads the clock. The others count restarts, rounds and solves, so that a run can be repeated.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from linopy_dr.pricemap.driver import Run, StoppingRule
from linopy_dr.pricemap.search import tuning
from linopy_dr.pricemap.value_function.interface import WorkMeter
from linopy_dr.runtime.clock import Clock


class GapClosed(StoppingRule):
    """Ends everything once the bound is near enough to the best stacks."""

    def allows_bounding(self, run: Run) -> bool:
        return run.bound > run.goal(*tuning.STOPPING_SHARES)

    allows_restart = allows_bounding


@dataclass
class TimeLimit(StoppingRule):
    """Ends the restarts with the `clock`. The bounding goes on while it `has_time`, which may be longer."""

    clock: Clock
    has_time: Callable[[], bool]

    def allows_restart(self, run: Run) -> bool:
        return self.clock.remaining > 0

    def allows_bounding(self, run: Run) -> bool:
        return self.has_time()

    def reason(self, run: Run) -> str:
        if self.clock.interrupted:
            return "interrupt"
        return "" if self.clock.remaining else "time limit"


@dataclass
class GoodEnough(StoppingRule):
    """Ends the restarts once the best stacks are worth `value`."""

    value: float

    def allows_restart(self, run: Run) -> bool:
        return run.incumbent.best.value < self.value


class StartsOnly(StoppingRule):
    """Makes no moves."""

    def allows_restart(self, run: Run) -> bool:
        return bool(run.starts)


class RestartQuota(StoppingRule):
    """Where restarts are cheap: every start, a move after every few rounds, and some more at the end."""

    def allows_restart(self, run: Run) -> bool:
        last = 0 if run.is_bounding else tuning.LAST_MOVES
        return bool(run.starts) or run.moves < run.rounds // tuning.ROUNDS_PER_MOVE + last


@dataclass
class Patience(StoppingRule):
    """Where the bound gives no guidance: after it, restarts until they have stopped gaining.

    Attributes:
        fruitless: How many in a row may gain next to nothing.
        moves: The most moves in all.
    """

    fruitless: int
    moves: int

    def allows_restart(self, run: Run) -> bool:
        if run.is_bounding or not (run.starts or run.moves < self.moves):
            return False
        is_far = tuning.FAR_OFF * abs(run.bound) < run.bound - run.incumbent.best.value < np.inf
        return is_far or run.fruitless(tuning.FRUITFUL_BLIND) < self.fruitless


@dataclass
class WorkLimit(StoppingRule):
    """Ends a bound over boxes, which closes a gap ever more slowly.

    The work allowed grows with the cube of the gap that is left, over the gap asked for. So a wide gap is
    worth minutes, and a narrow one seconds.

    Attributes:
        clock: In its grace, less is allowed.
        scenarios: Their number.
        is_small: Whether the market is so small that an answer is expected at once, whatever the gap.
    """

    clock: Clock
    scenarios: int
    is_small: bool
    _history: dict[int, tuple[float, float]] = field(default_factory=dict)  # Each round's work and gap.

    def allowed(self, run: Run) -> float:
        """The most work for the bound, in solves of the market."""
        haste = 1 if self.clock.remaining else tuning.HASTE
        if self.is_small:
            return tuning.SMALL_WORK / haste**3
        left = (run.bound - run.incumbent.before_ticks) / haste
        effort = min(left / max(tuning.WORTH_WORK * run.absolute_gap, 1e-9), tuning.MOST_WORK)
        if self._has_stalled():
            effort = min(effort, tuning.FAIR_EFFORT * max(tuning.USUAL_GAP / max(run.gap, 1e-9), 1))
        scenarios = max(self.scenarios, tuning.FEWEST_SCENARIOS)
        return min(effort**3 * tuning.WORK_PER_SCENARIO * scenarios, tuning.MOST_WORK)

    def allows_bounding(self, run: Run) -> bool:
        if (work := _work(run)) and np.isfinite(run.bounds[-1].value):
            self._history.setdefault(run.rounds, (work, run.bounds[-1].value - run.incumbent.before_ticks))
        return _work(run) < self.allowed(run)

    def reason(self, run: Run) -> str:
        return "work limit" if _work(run) >= self.allowed(run) else ""

    def _has_stalled(self) -> bool:
        """Whether the later half of the work has left most of the gap, as it does on a tie."""
        if not self._history:
            return False
        work, gap = np.transpose(list(self._history.values()))
        return bool(gap[-1] > tuning.STALLED * np.interp(work[-1] / 2, work, gap))


@dataclass
class WorkShare(StoppingRule):
    """Where restarts are dear: one after a round, while the search has had less than its share of the work.

    That share falls with each restart that has gained next to nothing.

    Attributes:
        meter: Counts the search's work.
        limit: Once the bound has ended, the share is of what this allowed it.
    """

    meter: WorkMeter
    limit: WorkLimit

    def allows_restart(self, run: Run) -> bool:
        if len(run.values) >= tuning.MOST_DEAR_RESTARTS or (run.is_bounding and not run.has_new_hints):
            return False
        share = tuning.SEARCH_SHARE / (1 + run.fruitless(tuning.FRUITFUL_DEAR) / 2)
        return self.meter.solves < share * (_work(run) if run.is_bounding else self.limit.allowed(run))


def _work(run: Run) -> float:
    return sum(each.work for each in run.bounds)
