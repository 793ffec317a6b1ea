"""One scenario that is cleared as often as needed, where a whole map would be waste."""

from contextlib import suppress
from functools import cached_property

from linopy_dr.market.dispatch import Dispatch
from linopy_dr.market.program import OPEN, Program
from linopy_dr.pricemap.maps.cells import MappingError
from linopy_dr.pricemap.maps.choices import Choices, find_choices, only
from linopy_dr.pricemap.maps.live_steps import sweep
from linopy_dr.pricemap.maps.response import Response
from linopy_dr.runtime.arrays import Floats
from linopy_dr.stacks.arrays import Stacks

FIRST_SLOTS = 12


class LiveScenario:
    """`around` is any dispatch of the program, and `most` the consumer's range, over (site, product)."""

    def __init__(self, program: Program, around: Dispatch, most: Floats) -> None:
        self.program, self.around, self.most = program, around, most
        self._response: Response | None = None

    def response(self, slots: int = FIRST_SLOTS) -> Response:
        if self._response is None or self._response.slots < slots:
            self._response = Response(self.program, self.around, max(slots, FIRST_SLOTS))
        return self._response

    @cached_property
    def choices(self) -> Choices:
        response = self.response()
        if (self.around.start.integers[response.taken.size :] != OPEN).any():
            return only(response.taken, self.most.size, False)
        return find_choices(self.program, response, self.most)

    def stop_listing(self) -> None:
        """Make do with the choice in hand, unless the list has been made."""
        if "choices" not in vars(self) and self.program.is_discrete:
            self.choices = only(
                self.around.start.integers[: self.program.integers.size], self.most.size, False
            )

    def saw(self, dispatch: Dispatch) -> bool:
        """Take note of a dispatch's integer choice. Says whether it is new."""
        known = len(self.choices.values)
        self.choices = self.choices.including(dispatch.start.integers[: self.program.integers.size])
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
        if not is_relaxed or choices.is_complete:
            with suppress(*([MappingError] if integers.size else [])):
                return sweep(response, choices, stacks, site, product, self.most)
        response.choose(self.program.lower[integers], self.program.upper[integers])
        return sweep(response, None, stacks, site, product, self.most)
