"""Progress on standard error. Silent unless a caller turns it on with `shown()`."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from time import monotonic
from typing import TypeVar

from rich.console import Console
from rich.status import Status
from rich.text import Text

T = TypeVar("T")
SECONDS_BETWEEN_LOG_LINES = 2.0


class _Display:
    """A live line on a terminal; an occasional plain line in a log."""

    def __init__(self) -> None:
        self.console = Console(stderr=True)
        self.status = Status("", console=self.console) if self.console.is_terminal else None
        self.logged = -SECONDS_BETWEEN_LOG_LINES
        self.said: set[str] = set()  # the lines in the log, and the labels of counts that it has followed

    def show(self, message: str, is_repeat: bool = False) -> None:
        if self.status is not None:
            self.status.update(Text(message))
        elif monotonic() - self.logged >= SECONDS_BETWEEN_LOG_LINES and not (
            is_repeat or message in self.said
        ):
            self.logged = monotonic()
            self.said.add(message)
            self.console.print(Text(message), soft_wrap=True)


_displays: list[_Display | None] = [None]


@contextmanager
def shown(enabled: bool = True) -> Iterator[None]:
    """Show progress inside the block, or with `enabled=False` hide that of an inner step."""
    display = _Display() if enabled else None
    _displays.append(display)
    if display and display.status:
        display.status.start()
    try:
        yield
    finally:
        if display and display.status:
            display.status.stop()
        _displays.pop()


def report(message: str) -> None:
    if display := _displays[-1]:
        display.show(message)


def track(items: Iterable[T], total: int, label: str) -> Iterator[T]:
    """Yield the items, reporting how many have come. A log follows only the first count with each label."""
    if not (display := _displays[-1]):
        yield from items
        return
    is_repeat = label in display.said
    display.said.add(label)
    display.show(f"{label}: 0 of {total}", is_repeat)
    for done, item in enumerate(items, 1):
        display.show(f"{label}: {done} of {total}", is_repeat)
        yield item
