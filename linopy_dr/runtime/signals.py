"""A request to end the process, as from `kill`, a batch system or a closed terminal, acts as Ctrl-C does."""

import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from threading import current_thread, main_thread
from time import monotonic
from types import FrameType

REQUESTS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
# `timeout`, systemd and shells send one request as two signals, which must not count as a second Ctrl-C.
REPEAT_SECONDS = 1.0

_Handler = Callable[[int, FrameType | None], object]
_notes: list[Callable[[], None]] = []  # from `interrupt_deferred`, until it has been used


@contextmanager
def termination_as_interrupt() -> Iterator[None]:
    """Inside the block, those requests raise KeyboardInterrupt. One that is ignored (`nohup`) stays so."""
    terminals = [stream.fileno() for stream in (sys.stdout, sys.stderr) if stream and stream.isatty()]
    last_request = -REPEAT_SECONDS

    def handle(number: int, frame: FrameType | None) -> None:
        nonlocal last_request
        for descriptor in terminals:
            if not os.isatty(descriptor):  # It was closed, and printing to it would fail.
                os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
        if monotonic() - last_request >= REPEAT_SECONDS:
            last_request = monotonic()
            on_ctrl_c = signal.getsignal(signal.SIGINT)
            # A script's background job ignores Ctrl-C itself.
            (on_ctrl_c if callable(on_ctrl_c) else _interrupt)(signal.SIGINT, frame)

    with _handled(REQUESTS, signal.SIG_DFL, handle):
        yield


@contextmanager
def interrupt_deferred(note: Callable[[], None]) -> Iterator[None]:
    """Inside the block, the first Ctrl-C or request to end only calls `note`. A second one interrupts."""
    if current_thread() is not main_thread():
        yield
        return
    _notes.append(note)
    try:
        with _handled([signal.SIGINT], signal.default_int_handler, _interrupt):
            yield
    finally:
        if note in _notes:
            _notes.remove(note)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """For a step that cannot be left half done: a first Ctrl-C takes effect when the block ends."""
    noted: list[bool] = []
    with nullcontext() if _notes else interrupt_deferred(lambda: noted.append(True)):
        yield
    if noted:
        raise KeyboardInterrupt


def _interrupt(number: int, frame: FrameType | None) -> None:
    if not _notes:
        raise KeyboardInterrupt
    while _notes:
        _notes.pop()()


@contextmanager
def _handled(numbers: list[signal.Signals], default: _Handler | int, handler: _Handler) -> Iterator[None]:
    """Handle those of the signals that still have their default handler. Only the main thread can."""
    is_main = current_thread() is main_thread()
    taken = [number for number in numbers if is_main and signal.getsignal(number) == default]
    for number in taken:
        signal.signal(number, handler)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, default)
