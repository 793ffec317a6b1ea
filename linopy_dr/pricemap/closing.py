"""One site with one class of reserve: search and branch in turn until the gap is closed."""

from dataclasses import replace
from functools import partial

import numpy as np

from linopy_dr.formulation.proposal import Proposal
from linopy_dr.pricemap.bound.branching import MOST_NODES, tree_for
from linopy_dr.pricemap.bound.outcomes import BID_LEVEL, ILR_LEVEL, RESERVE_PRICE, Q, R
from linopy_dr.pricemap.search.improving import THOROUGH, Scored, Search
from linopy_dr.pricemap.search.seeds import onto_ticks, shifted_together, submit_points, through
from linopy_dr.pricemap.survey import MapSurvey
from linopy_dr.runtime import progress
from linopy_dr.runtime.arrays import Floats
from linopy_dr.runtime.clock import Clock
from linopy_dr.stacks.arrays import Stacks

FINE_TICK = 1e-5
NEARLY_BEST = 1e-3
# Shares of the gap asked for: nodes are dropped at the first, and the search stops at the second, which
# leaves the rest for making the stacks safer. Only ticks remain once the gap without them is the third.
PRUNING_SHARE, STOPPING_SHARE, TICKS_SHARE = 0.7, 0.78, 0.2
EAGER_RESTARTS, TURNS_BETWEEN_RESTARTS = 12, 8
LAST_SHAKES, ROUNDINGS, MOST_SLIPS = 12, 4, 8


class Incumbent:
    """The best stacks on ticks so far, and the most that any found would earn without ticks.

    Where staircases are dear, `rounds` limits each start to so many thorough turns through the stacks.
    """

    def __init__(self, search: Search, rounds: int | None = None) -> None:
        self.search, self.rounds = search, rounds
        self.fine = replace(search, rules=search.rules.with_ticks(FINE_TICK))
        empty = Stacks.empty(*search.rules.most.shape)
        self.best = search.score(empty) if rounds is None else Scored(-np.inf, empty)
        self.before_ticks = self.best.value
        self._polished: set[float] = set()

    def consider(self, stacks: Stacks, first: int = 0) -> None:
        """Improve the stacks. Finer steps can slip through to a better optimum, which may have a neighbour
        on ticks; that is followed up only for as long as it beats the best so far.
        """
        if self.rounds is not None:
            self._note(self.search.improve(stacks, THOROUGH, first, self.rounds))
            return
        found = self._note(self.search.improve(stacks, first=first))
        for _ in range(MOST_SLIPS):
            fine = self._polish(found)
            if fine is None or fine.value <= self.best.value + NEARLY_BEST * abs(self.best.value):
                return
            before = self.best.value
            for attempt in self.search.attempts(ROUNDINGS):
                self._note(self.search.improve(onto_ticks(self.search, fine.stacks), first=attempt))
            if self.best.value <= before:
                return
            found = self.best

    def goal(self, gap: float, share: float, ticks_share: float) -> float:
        """A bound that leaves a share of the gap asked for, or only ticks and a smaller share."""
        allowed = gap * self.search.rules.magnitude(self.best.value)
        noise = 1e-6 * self.search.rules.magnitude(0.0)
        return max(self.best.value + share * allowed, self.before_ticks + ticks_share * allowed + noise)

    def report(self, bound: float) -> None:
        gap = (bound - self.best.value) / max(abs(bound), 1)
        progress.report(f"Profit {self.best.value:,.2f}, bound {bound:,.2f}, gap {gap:.3%}")

    def _note(self, found: Scored) -> Scored:
        if found.value > self.best.value:
            self.best = found
        self.before_ticks = max(self.before_ticks, found.value)
        return found

    def _polish(self, found: Scored) -> Scored | None:
        """Search harder from stacks that are new and nearly the best, and then on fine ticks."""
        promising = found.value > self.best.value - NEARLY_BEST * abs(self.best.value)
        seen = round(found.value / self.search.rules.magnitude(0.0), 6)
        if not promising or seen in self._polished or not self.search.keep_going():
            return None
        self._polished.add(seen)
        fine = self.fine.improve(self._note(self.search.improve(found.stacks, THOROUGH)).stacks)
        self.before_ticks = max(self.before_ticks, fine.value)
        return fine

    def restart_from(self, chosen: list[Floats], turn: int) -> None:
        points = chosen[turn // 2 % len(chosen)][:, None]
        self.consider(through(self.search, points[..., [Q, R]], points[..., [BID_LEVEL, ILR_LEVEL]], 1), turn)

    def follow(self, best: Floats) -> None:
        """Stay with one chart's best outcomes, which a free search can wander away from."""
        points = best[:, None]
        self.consider(
            submit_points(self.search, points[..., [Q, R]], points[..., [BID_LEVEL, ILR_LEVEL]]).stacks
        )

    def shake(self, turn: int) -> None:
        if self.best.stacks.width[0, 1].any():
            self.consider(shifted_together(self.search, self.best.stacks, 0, 1), turn)


def search_and_prove(
    survey: MapSurvey, search: Search, clock: Clock, gap: float, with_theta: bool
) -> Proposal:
    """Raises KeyboardInterrupt only if Ctrl-C comes before there are any stacks."""
    progress.report("Searching for stacks")
    starts = search.starts(survey.pieces.corners[:, RESERVE_PRICE].max())
    incumbent = Incumbent(search)
    incumbent.consider(next(starts))
    tree = None
    goal = partial(incumbent.goal, gap)
    with clock.stopped_by_ctrl_c():
        for stacks in starts:
            if clock.remaining:
                incumbent.consider(stacks)
        target = goal(PRUNING_SHARE, TICKS_SHARE / 2)
        tree = tree_for(survey.pieces, survey.payoff, search.rules, with_theta, target, search.keep_going)
        restarts, chosen = 0, list[Floats]()
        for turn, chosen in enumerate(tree.explore()):
            incumbent.report(bound := tree.bound)
            if bound <= goal(STOPPING_SHARE, TICKS_SHARE) or not clock.remaining:
                break
            if turn and (restarts < EAGER_RESTARTS or turn % TURNS_BETWEEN_RESTARTS == 0):
                incumbent.restart_from(chosen, restarts)
                incumbent.shake(restarts)
                restarts += 1
                tree.target = goal(PRUNING_SHARE, TICKS_SHARE / 2)
        for best in chosen:
            if clock.remaining and tree.bound > goal(STOPPING_SHARE, TICKS_SHARE):
                incumbent.follow(best)
        for turn in range(LAST_SHAKES):
            if clock.remaining and tree.bound > goal(1, -np.inf):
                incumbent.shake(turn)
    return Proposal(
        incumbent.before_ticks,
        incumbent.best.stacks,
        bound=None if tree is None else tree.bound,
        stopped_by="work limit" if tree is None or tree.nodes >= MOST_NODES else "ties or limits",
        details={"nodes": 0 if tree is None else tree.nodes},
    )
