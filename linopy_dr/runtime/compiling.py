"""The kernels are compiled on first use after an install. Say so, and keep that time out of time limits."""

import atexit
import subprocess
import sys
from contextlib import suppress
from threading import Thread
from time import monotonic

import linopy_dr
from linopy_dr.errors import warn
from linopy_dr.runtime import progress

WARM_UP = "linopy_dr.pricemap.warm_up"
# The helper runs this very package, installed or not. With -P it imports nothing from the user's folder.
_HELPER = """
import runpy, sys
from importlib.util import module_from_spec, spec_from_file_location
spec = spec_from_file_location("linopy_dr", sys.argv[1])
sys.modules["linopy_dr"] = package = module_from_spec(spec)
spec.loader.exec_module(package)
runpy.run_module(sys.argv[2], run_name="__main__")
"""

_finished = 0.0
_began: list[float] = []
_helper_wanted = False
_can_keep = True
_helpers: list[subprocess.Popen] = []


def seconds() -> float:
    """How long this process has spent compiling."""
    began = _began[:1]
    return _finished + (monotonic() - began[0] if began else 0.0)


def use_second_core() -> None:
    """If compiling turns out to be needed, let another process do the later kernels meanwhile."""
    global _helper_wanted
    _helper_wanted = True


def cannot_keep() -> None:
    """There is no folder for the compiled kernels."""
    global _can_keep
    _can_keep = False


def begin() -> None:
    is_first = not (_began or _finished)
    _began.append(monotonic())
    progress.report("Compiling, which happens once after installing" if _can_keep else "Compiling")
    if is_first and not _can_keep:
        warn(
            "No folder can be written to keep compiled code in, so every run compiles it again. "
            "Set NUMBA_CACHE_DIR to one that can."
        )
    elif _helper_wanted and _can_keep and not _helpers:
        with suppress(OSError):
            _helpers.append(start_helper(WARM_UP))


def start_helper(module: str) -> subprocess.Popen:
    """Run a module in a process that is reaped when it ends, and ended when this one does."""
    silent = subprocess.DEVNULL
    command = [sys.executable, "-P", "-c", _HELPER, linopy_dr.__file__, module]
    helper = subprocess.Popen(command, stdin=silent, stdout=silent, stderr=silent)
    Thread(target=helper.wait, daemon=True).start()
    atexit.register(_stop, helper)
    return helper


def _stop(helper: subprocess.Popen) -> None:
    helper.kill()  # numba renames its files into place, so none is left half written.
    helper.wait()


def end() -> None:
    global _finished
    began = _began.pop()
    if not _began:
        _finished += monotonic() - began
