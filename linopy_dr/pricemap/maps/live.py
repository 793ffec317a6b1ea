"""One scenario that is cleared as often as needed, where a whole map would be waste."""

from dataclasses import replace

import numpy as np

from linopy_dr.market.conditions import FEW, MET, broken, excess, load_ends, watched, with_binaries
from linopy_dr.market.dispatch import Dispatch, dispatch
from linopy_dr.market.program import Program
from linopy_dr.pricemap.maps.cells import MappingError
from linopy_dr.pricemap.maps.choices import Choices, find_choices, only
from linopy_dr.pricemap.maps.live_steps import sweep
from linopy_dr.pricemap.maps.planes import all_planes
from linopy_dr.pricemap.maps.response import Response
from linopy_dr.pricemap.maps.samples import Samples
from linopy_dr.pricemap.maps.tangents import tangents
from linopy_dr.runtime.arrays import Floats
from linopy_dr.stacks.arrays import BID, Stacks

FIRST_SLOTS = 12


class LiveScenario:
    """`around` is any dispatch of the program, and `most` the consumer's range, over (site, product)."""

    def __init__(self, program: Program, around: Dispatch, most: Floats) -> None:
        self.program, self.around, self.most = program, around, most
        self._response: Response | None = None
        self._samples: Samples | None = None
        self._choices: Choices | None = None
        self.planes: dict[bytes, Floats | None] = {}  # For the limits within which they have been sought.

    def response(self, slots: int = FIRST_SLOTS) -> Response:
        if self._response is None or self._response.slots < slots:
            self._response = Response(self.program, self.around, max(slots, FIRST_SLOTS))
        return self._response

    @property
    def samples(self) -> Samples:
        if self._samples is None:
            self._samples = Samples(self.response(), self.most)
        return self._samples

    def find_planes(self, limit: Floats) -> Floats | None:
        """All the planes of a linear market's cost within these limits, unless there are too many."""
        if limit.tobytes() not in self.planes:
            self.planes[limit.tobytes()] = all_planes(self.samples.response, limit)
        return self.planes[limit.tobytes()]

    def lists_every_choice(self) -> bool:
        return self.choices.is_complete

    @property
    def choices(self) -> Choices:
        # Not a cached_property, whose one lock would let only one scenario be listed at a time.
        if self._choices is None:
            self._choices = self._list_choices()
        return self._choices

    def _list_choices(self) -> Choices:
        """With the conditions that the scenario watches as integer decisions too, if they are few."""
        program, start = self.program, self.around.start
        self.around = replace(
            self.around, start=replace(start, integers=start.integers[: program.integers.size])
        )
        found = find_choices(program, self.samples, self.most)
        if program.conditions is None or not found.is_complete or self._meets_conditions_at_ends(found):
            return found
        chosen = watched(program)
        if chosen.sum() > FEW:
            self.around, self._response, self._samples = replace(self.around, start=start), None, None
            return only(start.integers[: program.integers.size], self.most.size, False)
        if not chosen.any():
            return found
        self.program, self._response, self._samples = with_binaries(program, chosen), None, None
        beyond = excess(program, self.around.values)[chosen]
        if beyond.min(axis=1).max() <= MET:  # Branching on these binaries again would take seconds.
            taken = np.append(self.around.start.integers, beyond.argmin(axis=1))
            self.around = replace(self.around, start=replace(start, integers=taken))
        else:
            self.around = dispatch(self.program, Stacks.empty(*self.most.shape))
        return find_choices(self.program, self.samples, self.most)

    def _meets_conditions_at_ends(self, choices: Choices) -> bool:
        """Whether some least-cost clearing breaks no condition at firm and at full load, so that none is
        watched.
        """
        response, ends = self.response(), load_ends(self.program)
        response.submit(Stacks.empty(*self.most.shape))
        for load in ends[::-1]:
            point, cheapest = np.zeros(self.most.shape), (np.inf, True)
            point[:, BID] = load - ends[0]
            shares = point / np.where(self.most > 0, self.most, 1)
            for choice in choices.values[choices.near(shares.reshape(1, -1))]:
                response.choose(choice, choice)
                cost = tangents(response, point.reshape(1, -1))[0, 0]
                values = response.values()
                cheapest = min(cheapest, (cost, values is None or bool(broken(self.program, values).any())))
            if cheapest[1] or (point > self.most + 1e-9).any():
                return False
        return True

    def stop_listing(self) -> None:
        """Make do with the choice in hand, unless the list has been made."""
        if self._choices is None and self.program.is_discrete:
            self._choices = only(
                self.around.start.integers[: self.program.integers.size], self.most.size, False
            )

    def saw(self, integers: Floats) -> bool:
        """Take note of a dispatch's integer choice. Says whether it is new."""
        known = len(self.choices.values)
        self._choices = self.choices.including(integers[: self.program.integers.size])
        return len(self.choices.values) > known

    def sweep(self, stacks: Stacks, site: int, product: int, is_relaxed: bool = False) -> Floats:
        """Rows of `Steps.table`.

        Where some choice rules out part of the range, the relaxed market stands in.
        """
        choices, response, integers = (
            self.choices,
            self.response(stacks.price.shape[2]),
            self.program.integers,
        )
        for _ in range(2 if not is_relaxed or choices.is_complete else 0):
            try:
                return sweep(response, choices, stacks, site, product, self.most)
            except MappingError:
                response.forget()
        response.choose(self.program.lower[integers], self.program.upper[integers])
        return sweep(response, None, stacks, site, product, self.most)
