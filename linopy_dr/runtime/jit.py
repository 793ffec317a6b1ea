"""The one way that hot loops are compiled."""

from collections.abc import Callable
from hashlib import sha256
from pathlib import Path
from typing import TypeVar, cast

import numpy as np
from numba import njit
from numba.core import event

from linopy_dr.runtime import compiling

F = TypeVar("F", bound=Callable)
# Given a literal number, numba would compile the function that receives it once more.
ZERO, ONE = cast(int, np.int64(0)), cast(int, np.int64(1))

# numba notices an edit to a kernel's own file only, not to the functions and constants that it takes from
# others. So every kernel is keyed on all the source that any of them can reach.
_REACHED = ("plant", "pricemap", "runtime", "stacks")
_SOURCES = sorted(file for room in _REACHED for file in (Path(__file__).parents[1] / room).rglob("*.py"))
_VERSION = sha256(b"".join(file.read_bytes() for file in _SOURCES)).hexdigest()[:8]
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
    "_nrt": False,
}


class _Stopwatch(event.Listener):
    def on_start(self, event: event.Event) -> None:
        compiling.begin()

    def on_end(self, event: event.Event) -> None:
        compiling.end()


event.register("numba:compile", _Stopwatch())


def kernel(function: F) -> F:
    """Compile on first use and keep the result on disk. Kernels run in parallel on threads.

    They allocate nothing, and write into arrays that the caller gives them: without reference counting
    they compile several times faster.
    """
    function.__qualname__ += f"_{_VERSION}"
    return cast(F, njit(function, cache=True, **_OPTIONS))  # type: ignore[call-overload]


def inner(function: F) -> F:
    """A kernel that only other kernels call."""
    return cast(F, njit(function, no_cpython_wrapper=True, **_OPTIONS))  # type: ignore[call-overload]
