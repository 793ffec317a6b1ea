"""The kernels are compiled on first use after an install. Say so, and keep that time out of time limits."""

import subprocess
import sys
from contextlib import suppress
from time import monotonic

from linopy_dr.runtime import progress

_finished = 0.0
_began: list[float] = []
_helper_wanted = False
_helpers: list[subprocess.Popen] = []


def seconds() -> float:
    """How long this process has spent compiling."""
    began = _began[:1]
    return _finished + (monotonic() - began[0] if began else 0.0)


def use_second_core() -> None:
    """If compiling turns out to be needed, let another process do the later kernels meanwhile."""
    global _helper_wanted
    _helper_wanted = True


def begin() -> None:
    _began.append(monotonic())
    progress.report("Compiling, which happens once after installing")
    if _helper_wanted and not _helpers:
        with suppress(OSError):
            silent = subprocess.DEVNULL
            command = [sys.executable, "-m", "linopy_dr.pricemap.warm_up"]
            _helpers.append(subprocess.Popen(command, stdin=silent, stdout=silent, stderr=silent))


def end() -> None:
    global _finished
    began = _began.pop()
    if not _began:
        _finished += monotonic() - began
