"""One scenario that is solved as often as needed, and what has been learnt about it so far."""

from dataclasses import replace

import numpy as np

from linopy_dr.market import disjunctions
from linopy_dr.market.dispatch import Dispatch, dispatch
from linopy_dr.market.program import Program
from linopy_dr.market.tuning import FEW_DISJUNCTIONS, SATISFIED
from linopy_dr.pricemap.tolerances import FEASIBLE
from linopy_dr.pricemap.value_function import tuning
from linopy_dr.pricemap.value_function.assignments import Assignments, find_assignments
from linopy_dr.pricemap.value_function.parametric import MappingError, ParametricMarket
from linopy_dr.pricemap.value_function.planes import all_planes
from linopy_dr.pricemap.value_function.samples import Samples
from linopy_dr.pricemap.value_function.traced_curves import trace_curve
from linopy_dr.runtime.arrays import Floats
from linopy_dr.stacks.arrays import BID, Stacks


class OnDemandScenario:
    """Each part is made on first use. None is a `cached_property`, whose lock all scenarios would share.

    Args:
        program: The scenario's market. Listing the assignments may give it binaries for some disjunctions.
        around: Any dispatch of it.
        upper: The limit of each of the consumer's decisions, over (site, product).
    """

    def __init__(self, program: Program, around: Dispatch, upper: Floats) -> None:
        self.program, self.around, self.upper = program, around, upper
        self.planes: dict[bytes, Floats | None] = {}  # By the limits within which they have been sought.
        self._parametric: ParametricMarket | None = None
        self._samples: Samples | None = None
        self._assignments: Assignments | None = None

    def parametric(self, slots: int = 0) -> ParametricMarket:
        """The market, with room for at least so many tranches in each stack."""
        if self._parametric is None or self._parametric.slots < slots:
            self._parametric = ParametricMarket(self.program, self.around, max(slots, tuning.MIN_SLOTS))
        return self._parametric

    @property
    def samples(self) -> Samples:
        if self._samples is None:
            self._samples = Samples(self.parametric(), self.upper)
        return self._samples

    @property
    def assignments(self) -> Assignments:
        if self._assignments is None:
            self._assignments = self._find_assignments()
        return self._assignments

    def find_planes(self, limit: Floats) -> Floats | None:
        """All the planes of a linear market's cost within these limits, unless there are too many."""
        if limit.tobytes() not in self.planes:
            self.planes[limit.tobytes()] = all_planes(self.samples.market, limit)
        return self.planes[limit.tobytes()]

    def list_assignments(self) -> bool:
        """Make the list if there is none yet, and say whether it is complete."""
        return self.assignments.is_complete

    def stop_listing(self) -> None:
        """Make do with the assignment in hand, unless the list has been made."""
        if self._assignments is None and self.program.is_discrete:
            self._assignments = self._only_the_first()

    def note_assignment(self, integers: Floats) -> bool:
        """Add the `integers` of a dispatch to the list, and say whether they are new."""
        known = len(self.assignments.values)
        self._assignments = self.assignments.including(integers[: self.program.integers.size])
        return len(self.assignments.values) > known

    def curve(self, stacks: Stacks, site: int, product: int, relaxed: bool = False) -> Floats:
        """The steps of the curve that one stack faces, as rows of `SupplyCurves.table`.

        The integer variables are relaxed if some assignment cannot clear part of the range, or if `relaxed`
        asks for that and the list is incomplete.
        """
        assignments = self.assignments
        market = self.parametric(stacks.price.shape[2])
        if assignments.is_complete or not relaxed:
            for _ in range(2):  # The first failure may be only the rounding of an old tableau.
                try:
                    return trace_curve(market, assignments, stacks, site, product, self.upper)
                except MappingError:
                    market.simplex.reset()
        integers = self.program.integers
        market.bound_integers(self.program.lower[integers], self.program.upper[integers])
        return trace_curve(market, None, stacks, site, product, self.upper)

    def _only_the_first(self) -> Assignments:
        values = self.around.start.integers[: self.program.integers.size]
        return Assignments.single(values, self.upper.size, is_complete=False)

    def _start_again(self, program: Program, around: Dispatch) -> None:
        self.program, self.around = program, around
        self._parametric = self._samples = None

    def _find_assignments(self) -> Assignments:
        """The disjunctions that are always enforced count as binaries too, if they are few."""
        program, around = self.program, self.around
        own_integers = around.start.integers[: program.integers.size]
        self.around = _with_integers(around, own_integers)  # No disjunction is enforced, to begin with.
        found = find_assignments(self.samples, self.upper)
        if program.conditions is None or not found.is_complete or self._needs_no_disjunction(found):
            return found
        enforced = disjunctions.always_enforced(program)
        if not enforced.any():
            return found
        if enforced.sum() > FEW_DISJUNCTIONS:
            self._start_again(program, around)
            return self._only_the_first()

        extended = disjunctions.with_binaries(program, enforced)
        excess = disjunctions.excess(program, around.values)[enforced]
        if excess.min(axis=1).max() <= SATISFIED:  # Branching on these binaries again would take seconds.
            self._start_again(
                extended, _with_integers(around, np.append(own_integers, excess.argmin(axis=1)))
            )
        else:
            self._start_again(extended, dispatch(extended, Stacks.empty(*self.upper.shape)))
        return find_assignments(self.samples, self.upper)

    def _needs_no_disjunction(self, assignments: Assignments) -> bool:
        """A quick way to see that none is always enforced: none is violated at full load or at firm load."""
        market, ends = self.parametric(), disjunctions.load_ends(self.program)
        market.withdraw()
        for load in ends[::-1]:
            point = np.zeros(self.upper.shape)
            point[:, BID] = load - ends[0]
            if (point > self.upper + FEASIBLE).any():
                return False  # The list does not reach so far.
            points, outcomes = point.reshape(1, -1), [(np.inf, True)]
            for assignment in assignments.values[assignments.near(points / self.samples.scale)]:
                market.assign(assignment)
                cost = market.tangents(points)[0, 0]
                values = market.values()
                violates = values is None or disjunctions.violated(self.program, values).any()
                outcomes.append((cost, bool(violates)))
            _, cheapest_violates = min(outcomes)
            if cheapest_violates:
                return False
        return True


def _with_integers(around: Dispatch, integers: Floats) -> Dispatch:
    return replace(around, start=replace(around.start, integers=integers))
