"""The one loop of the price-map method: search for better stacks and tighten the bound, in turn.

It is branch and bound with a primal heuristic. The search restarts from the outcomes that the bound favours,
and the bound prunes whatever cannot beat the best stacks. These can be plugged into it:

| A way to | Is a | As in |
|---|---|---|
| bid | `Search` | search/nonconvex.py |
| restart | `Move` | search/moves.py |
| bound | `Bound` | bound/surplus.py |
| stop, or share out the work | `StoppingRule` | stopping.py |
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from linopy_dr.formulation.proposal import Proposal
from linopy_dr.pricemap.bound.interface import Bound, Favoured
from linopy_dr.pricemap.search import tuning
from linopy_dr.pricemap.search.incumbent import Incumbent
from linopy_dr.pricemap.search.moves import Move
from linopy_dr.runtime import progress
from linopy_dr.runtime.clock import Clock
from linopy_dr.stacks.arrays import Stacks


@dataclass
class Run:
    """The state of the loop, which stopping rules read.

    Attributes:
        incumbent: The best stacks so far.
        gap: The relative gap asked for.
        starts: Those that have yet to be searched from. After them, restarts come from moves.
        bounds: Those made so far. The last is the one being tightened.
        hints: The outcomes that the latest round of bounding favoured.
        has_new_hints: Whether there has been no restart since that round.
        values: The incumbent's value after each restart.
        moves: How many restarts have come from moves.
        rounds: How many rounds of bounding there have been.
        is_bounding: False once there will be no more.
    """

    incumbent: Incumbent
    gap: float
    starts: list[Stacks]
    bounds: list[Bound] = field(default_factory=list)
    hints: list[Favoured] = field(default_factory=list)
    has_new_hints: bool = False
    values: list[float] = field(default_factory=list)
    moves: int = 0
    rounds: int = 0
    is_bounding: bool = True

    @property
    def bound(self) -> float:
        """No stacks earn more."""
        return min((each.value for each in self.bounds), default=math.inf)

    @property
    def absolute_gap(self) -> float:
        """The gap asked for, in $/h."""
        return self.gap * self.incumbent.search.rules.magnitude(self.incumbent.best.value)

    @property
    def cutoff(self) -> float:
        """Stacks that earn no more than this are not worth finding."""
        return self.goal(*tuning.PRUNING_SHARES)

    def goal(self, share: float, share_beside_ticks: float) -> float:
        """A bound that leaves a share of the gap asked for, or only what ticks cost and a smaller share."""
        incumbent = self.incumbent
        noise = tuning.GOAL_NOISE * incumbent.search.rules.magnitude(0.0)
        return max(
            incumbent.best.value + share * self.absolute_gap,
            incumbent.before_ticks + share_beside_ticks * self.absolute_gap + noise,
        )

    def fruitless(self, share: float) -> int:
        """How many restarts in a row have now gained no more than this share of the profit."""
        for back in range(1, len(self.values)):
            before, after = self.values[-back - 1], self.values[-back]
            if after - before > share * abs(before):
                return back - 1
        return len(self.values) - 1


class StoppingRule:
    """Says what the loop may do next. It does only what all of its rules allow, and prefers a restart."""

    def allows_restart(self, run: Run) -> bool:
        """A refusal only waits for the next round of bounding, unless there is to be none."""
        return True

    def allows_bounding(self, run: Run) -> bool:
        """A refusal is final."""
        return True

    def reason(self, run: Run) -> str:
        """What to give as `Proposal.stopped_by`, if this rule has left the gap open."""
        return ""


BoundMaker = Callable[[Run], Bound | None]  # It gives None if that bound cannot be had.


def search_and_bound(
    run: Run, move: Move, bounds: Sequence[BoundMaker], rules: Sequence[StoppingRule], clock: Clock
) -> Proposal:
    """The best stacks that are found, and the best bound.

    Args:
        run: With the incumbent, the gap and at least one start. It is updated.
        move: Gives the restarts that follow the run's own starts.
        bounds: Each is made when the one before has ended, so the cheapest should come first.
        rules: One of them must end the restarts. The first start and the first bound need no leave.
        clock: Notes Ctrl-C, which raises KeyboardInterrupt only if it comes before there are any stacks.
    """
    progress.report("Searching for stacks")
    rounds = _rounds(run, bounds, rules)
    with clock.stopped_by_ctrl_c():
        while True:
            if not run.values or all(rule.allows_restart(run) for rule in rules):
                _restart(run, move)
            elif not run.is_bounding:
                break
            elif (hints := next(rounds, None)) is None:
                run.is_bounding = False
            else:
                run.hints, run.has_new_hints = hints, True
                run.rounds += 1
            _report(run)
        if clock.remaining:
            run.incumbent.finish()
    if clock.interrupted and not run.incumbent:
        raise KeyboardInterrupt
    proposal = Proposal(run.incumbent.before_ticks, run.incumbent.best.stacks, stopped_by=_reason(run, rules))
    if run.bound < math.inf:
        proposal.bound, proposal.details = run.bound, {"nodes": sum(each.nodes for each in run.bounds)}
    return proposal


def _restart(run: Run, move: Move) -> None:
    incumbent = run.incumbent
    if run.starts:
        incumbent.consider(run.starts.pop(0))
    else:
        if (stacks := move(incumbent.search, incumbent.best.stacks, run.hints, run.moves)) is not None:
            incumbent.consider(stacks, first=run.moves)
        run.moves += 1
    run.values.append(incumbent.best.value)
    run.has_new_hints = False


def _rounds(
    run: Run, bounds: Sequence[BoundMaker], rules: Sequence[StoppingRule]
) -> Iterator[list[Favoured]]:
    """Tighten each bound in turn, with a pause after each round."""

    def keep_going() -> bool:
        return all(rule.allows_bounding(run) for rule in rules)

    for make in bounds:
        if (bound := make(run)) is not None:
            run.bounds.append(bound)
            for hints in bound.tighten(keep_going):
                yield hints
                bound.raise_cutoff(run.cutoff)
        if not keep_going():
            return


def _report(run: Run) -> None:
    profit, bound = run.incumbent.best.value, run.bound
    gap = f", bound {bound:,.2f}, gap {(bound - profit) / max(abs(bound), 1):.3%}" if bound < math.inf else ""
    progress.report(f"Profit {profit:,.2f}{gap}")


def _reason(run: Run, rules: Sequence[StoppingRule]) -> str:
    """Why the gap is open, as `Proposal.stopped_by` puts it."""
    if run.bound < math.inf:
        enough = run.bound - run.gap * max(abs(run.bound), 1)  # As the gap is reported.
        if run.incumbent.before_ticks >= enough:
            return "" if run.incumbent.best.value >= enough else "ticks"
    for rule in rules:
        if reason := rule.reason(run):
            return reason
    if not run.bounds or not run.bounds[-1].nodes:
        return "loose bound"
    return "ties or limits" if run.bounds[-1].is_exhausted else "work limit"
