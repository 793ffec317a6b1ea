"""The one way that hot loops are compiled."""

import builtins
import dis
from collections.abc import Callable, Iterator
from functools import cache
from hashlib import sha256
from types import CodeType, ModuleType
from typing import Any, TypeVar, cast

import numpy as np
from numba import config, njit
from numba.core import event

from linopy_dr.runtime import compiling
from linopy_dr.runtime.kernel_cache import KernelCache

F = TypeVar("F", bound=Callable)
# Given a literal number, numba would compile the function that receives it once more.
ZERO, ONE = cast(int, np.int64(0)), cast(int, np.int64(1))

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


def fingerprint(function: Callable) -> str:
    """Changes with any function, constant or named tuple that a kernel reaches.

    numba itself notices an edit to the kernel's own file only.
    """
    return sha256(
        repr([_OPTIONS, vars(config)["BOUNDSCHECK"], *_reached(function, set())]).encode()
    ).hexdigest()[:12]


def _reached(value: Any, seen: set[int]) -> Iterator[object]:
    value = getattr(value, "py_func", value)
    if isinstance(value, int | float | str | np.generic | np.ndarray):
        yield (value.dtype, value.tolist()) if isinstance(value, np.ndarray) else value
    if isinstance(value, tuple):
        yield len(value)
        for each in value:
            yield from _reached(each, seen)
    if id(value) in seen or not (hasattr(value, "__code__") or hasattr(value, "_fields")):
        return
    seen.add(id(value))
    for annotation in getattr(value, "__annotations__", {}).values():
        yield from _reached(annotation, seen)
    if hasattr(value, "_fields"):
        yield value._fields
        return
    yield from _reached(value.__defaults__, seen)
    yield from _reached_by(value.__code__, vars(builtins) | value.__globals__, seen)


def _reached_by(code: CodeType, names: dict[str, Any], seen: set[int]) -> Iterator[object]:
    yield code.co_code, code.co_names
    for constant in code.co_consts:
        yield from _reached_by(constant, names, seen) if isinstance(constant, CodeType) else [constant]
    for name in _globals_used(code):
        named = names[name]  # A KeyError here: define what a kernel uses above it.
        yield from _reached(named, seen)
        if isinstance(named, ModuleType) and named is not np:
            yield from _reached(tuple(vars(named).get(attribute) for attribute in code.co_names), seen)


@cache
def _globals_used(code: CodeType) -> list[str]:
    """Read from the bytes, since `dis.get_instructions` would add a tenth of a second to every start."""
    found, high = [], 0
    for operation, low in zip(code.co_code[::2], code.co_code[1::2], strict=True):
        if operation == dis.opmap["LOAD_GLOBAL"]:
            found.append(code.co_names[(high | low) >> 1])
        high = (high | low) << 8 if operation == dis.EXTENDED_ARG else 0
    return found


def kernel(function: F) -> F:
    """Compile on first use and keep the result on disk. Kernels run in parallel on threads.

    They allocate nothing, and write into arrays that the caller gives them: without reference counting
    they compile several times faster.
    """
    function.__qualname__ += f"_{fingerprint(function)}"
    compiled = njit(function, **_OPTIONS)  # type: ignore[call-overload]
    try:
        compiled._cache = KernelCache(function)
    except RuntimeError:
        compiling.cannot_keep()
    return cast(F, compiled)


def inner(function: F) -> F:
    """A kernel that only other kernels call."""
    return cast(F, njit(function, no_cpython_wrapper=True, **_OPTIONS))  # type: ignore[call-overload]
