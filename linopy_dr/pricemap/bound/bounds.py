"""Which bounds a value function allows, and the work that they share."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from linopy_dr.errors import InputError
from linopy_dr.pricemap.bound import tuning
from linopy_dr.pricemap.bound.boxes.partition import Partition
from linopy_dr.pricemap.bound.boxes.relaxation import BoxRelaxation
from linopy_dr.pricemap.bound.clairvoyant import Clairvoyant, from_boxes, from_polygons, from_vertices
from linopy_dr.pricemap.bound.polygons.faces import faces
from linopy_dr.pricemap.bound.polygons.outcomes import earning_pieces
from linopy_dr.pricemap.bound.polygons.relaxation import polygon_relaxation
from linopy_dr.pricemap.bound.surplus import Surplus
from linopy_dr.pricemap.bound.tree import BranchAndBound
from linopy_dr.pricemap.value_function import MappedValueFunction, OnDemandValueFunction, ValueFunction
from linopy_dr.pricemap.value_function.curves import FIRST, LAST, PRICE
from linopy_dr.pricemap.value_function.parametric import MappingError
from linopy_dr.pricemap.value_function.polygons import Pieces
from linopy_dr.stacks.arrays import BID
from linopy_dr.stacks.rules import MOST_DECISIONS, Rules


class Bounds:
    """The bounds on one value function's payoff. Each is found when it is first asked for."""

    def __init__(self, value_function: ValueFunction) -> None:
        self.value_function, self.payoff = value_function, value_function.payoff
        self._partition: Partition | None = None
        self._has_tried_boxes = False

    def branch_and_bound(
        self, rules: Rules, cutoff: float, absolute_gap: float, with_theta: bool = True
    ) -> BranchAndBound | None:
        """A tree over polygons if the market is mapped, or else over boxes. None if it can have neither.

        Only polygons count a weight on risk. Boxes bound the mean, which is no less.

        Args:
            rules: What the stacks may be. They must be divisible.
            cutoff: The bound need not fall below this, in $/h.
            absolute_gap: The gap asked for, in $/h. Errors far below it get no work.
            with_theta: False leaves out clearings with a dual on the cap, as the paper does. For maps only.
        """
        if self.value_function.is_mapped:
            with_theta = with_theta and rules.linked
            return BranchAndBound(polygon_relaxation(self.pieces, self.payoff, rules, with_theta), cutoff)
        partition = self.partition(absolute_gap)
        return None if partition is None else BranchAndBound(BoxRelaxation(partition, rules), cutoff)

    @cached_property
    def exact_clairvoyant(self) -> Clairvoyant | None:
        """From the maps, or from the vertices of a linear market if they are few enough."""
        if self.value_function.is_mapped:
            return from_polygons(self.pieces, self.payoff)
        return from_vertices(self._on_demand)

    @cached_property
    def clairvoyant(self) -> Clairvoyant | None:
        """The exact one, or else one from boxes, which takes work."""
        if self.exact_clairvoyant is not None:
            return self.exact_clairvoyant
        clock = self._on_demand.clock
        if not clock.remaining or (partition := self.partition(0.0)) is None:
            return None
        with suppress(MappingError):
            self._note_ends_of_steps(partition)
            return from_boxes(partition, lambda: clock.remaining > 0)
        self._on_demand.workers.settle()
        return None

    @cached_property
    def surplus(self) -> Surplus:
        """The loosest bound, which any market without a map has."""
        return Surplus(self._on_demand)

    @cached_property
    def pieces(self) -> Pieces:
        """The faces of the maps within the plant's limits. Raises InputError if a scenario has none."""
        value_function = self.value_function
        assert isinstance(value_function, MappedValueFunction)
        pieces = earning_pieces(faces(value_function.price_maps), self.payoff, value_function.rules.upper[0])
        labels = value_function.market.case.scenario.values
        if (impossible := np.setdiff1d(np.arange(labels.size), pieces.scenario)).size:
            raise InputError(
                f"Scenario {str(labels[impossible[0]])!r}: no stacks can keep the plant's limits there. "
                "Loosen them in consumer.py, or check the settings that limit the stacks."
            )
        return pieces

    def partition(self, absolute_gap: float) -> Partition | None:
        """The one partition into boxes, if there can be any. The first call's `absolute_gap` is kept."""
        if self._has_tried_boxes:
            return self._partition
        self._has_tried_boxes = True
        value_function, upper = self._on_demand, self.value_function.rules.upper
        is_exact = value_function.market.is_exact and not self.payoff.obstacle
        if is_exact and upper.size <= MOST_DECISIONS and value_function.knows_every_assignment:
            resolution = max(absolute_gap, tuning.FINEST_RESOLUTION)
            with suppress(MappingError):  # A user's constraint may keep some assignment from clearing.
                self._partition = Partition(value_function, resolution)
            value_function.workers.settle()
        return self._partition

    @property
    def _on_demand(self) -> OnDemandValueFunction:
        assert isinstance(self.value_function, OnDemandValueFunction)
        return self.value_function

    def _note_ends_of_steps(self, partition: Partition) -> None:
        """The best outcome can be a sliver beside a change of assignment, which no box's corner would hit."""
        value_function = self.value_function
        for site in range(len(value_function.rules.upper)):
            latest = value_function.curves.latest(site, BID)
            curves = latest or value_function.curves(value_function.truthful, site, BID)
            ends = np.stack([curves.table[:, [end, PRICE]] for end in (FIRST, LAST)], axis=1)
            scenario = np.repeat(np.arange(len(curves.start) - 1), 2 * np.diff(curves.start))
            partition.note_outcomes(scenario, ends.reshape(scenario.size, -1))
