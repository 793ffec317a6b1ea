"""The best stacks so far, and how hard each start is searched from."""

import math
from dataclasses import replace

from linopy_dr.pricemap.search import tuning
from linopy_dr.pricemap.search.local_search import Scored, Search
from linopy_dr.pricemap.search.points import onto_ticks
from linopy_dr.stacks.arrays import Stacks


class Incumbent:
    """Improves each start once, on a lattice of `size` lines and for at most so many `rounds`.

    Attributes:
        best: The best stacks on ticks. Their value is minus infinity until there are any.
        before_ticks: The most that any stacks found would earn without ticks.
    """

    def __init__(self, search: Search, size: int = tuning.QUICK, rounds: int = tuning.MOST_ROUNDS) -> None:
        self.search, self._size, self._rounds = search, size, rounds
        self.best = Scored(-math.inf, Stacks.empty(*search.rules.upper.shape))
        self.before_ticks = -math.inf

    def __bool__(self) -> bool:
        """Whether it has any stacks."""
        return self.best.value > -math.inf

    def consider(self, stacks: Stacks, first: int = 0, size: int | None = None) -> Scored:
        """Search from these stacks as `Search.improve` does, and keep what is found if it is the best."""
        found = self.search.improve(stacks, size or self._size, first, self._rounds)
        self.best = max(self.best, found)
        self.before_ticks = max(self.before_ticks, found.value)
        return found

    def finish(self) -> None:
        """Search thoroughly from the best stacks, if that has not been done."""
        if self._size < tuning.THOROUGH:
            self.consider(self.best.stacks, size=tuning.THOROUGH)


class PolishingIncumbent(Incumbent):
    """Where curves are cheap: stacks that are nearly the best are searched again, and then on fine ticks.

    That shows how much of the gap is due to ticks. Fine ticks can also slip through to a better optimum,
    which may have a neighbour on the real ticks.
    """

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self._fine = replace(search, rules=search.rules.with_ticks(tuning.FINE_TICK))
        self._polished: set[str] = set()  # By their values, so that near copies count as one.

    def consider(self, stacks: Stacks, first: int = 0, size: int | None = None) -> Scored:
        found = super().consider(stacks, first, size)
        name, near = f"{found.value:.10g}", tuning.NEARLY_BEST * abs(self.best.value)
        if found.value <= self.best.value - near or name in self._polished or not self.search.keep_going():
            return found
        self._polished.add(name)
        found = super().consider(found.stacks, size=tuning.THOROUGH)
        fine = self._fine.improve(found.stacks)
        self.before_ticks = max(self.before_ticks, fine.value)
        if fine.value > self.best.value + near:
            for attempt in self.search.attempts(tuning.ROUNDINGS):
                found = max(found, super().consider(onto_ticks(self.search, fine.stacks), attempt))
        return found

    def finish(self) -> None:
        """The best stacks have been polished already."""
