"""The time limit, and Ctrl-C."""

from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic

from linopy_dr.runtime import compiling
from linopy_dr.runtime.signals import interrupt_deferred


class Clock:
    """Tells a search when to stop: at the time limit, or after Ctrl-C.

    Work without which there would be no bound may go on for `grace` seconds more.
    """

    def __init__(self, seconds: float, grace: float = 0.0) -> None:
        self.began, self.limit, self._grace = monotonic(), seconds, grace
        self._deadline = self.began - compiling.seconds() + seconds
        self.interrupted = False

    @property
    def elapsed(self) -> float:
        return monotonic() - self.began

    @property
    def remaining(self) -> float:
        return self._until(self._deadline)

    @property
    def remaining_with_grace(self) -> float:
        return self._until(self._deadline + self._grace)

    def _until(self, deadline: float) -> float:
        return 0.0 if self.interrupted else max(0.0, deadline + compiling.seconds() - monotonic())

    @contextmanager
    def stopped_by_ctrl_c(self) -> Iterator[None]:
        """Let Ctrl-C end the block, and every later search, but not the run."""
        try:
            yield
        except KeyboardInterrupt:
            self.interrupted = True

    @contextmanager
    def finishing(self) -> Iterator[None]:
        """For work that stacks in hand still need: the first Ctrl-C is only noted; a second ends it."""

        def note() -> None:
            self.interrupted = True

        with interrupt_deferred(note):
            yield
