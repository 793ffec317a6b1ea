"""The one way that hot loops are compiled: by numba, on first use, and kept on disk."""

import os
import pickle
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property, update_wrapper
from hashlib import sha256
from pathlib import Path
from threading import Lock
from types import CodeType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.caching import FunctionCache
from numba.extending import typeof_impl

from linopy_dr.runtime import compiling

F = TypeVar("F", bound=Callable)
# Given a literal number, numba would compile the function that receives it once more.
ZERO, ONE = cast(int, np.int64(0)), cast(int, np.int64(1))
FINGERPRINT_LENGTH = 12

# numba does not document these. They leave out reference counting and wrappers that nothing calls, without
# which the first run of two-island compiles for about 8 s longer. numba refuses an option that it lacks.
_LEAN = {"_nrt": False, "no_cfunc_wrapper": True, "no_rewrites": True}
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", **_LEAN}
# What reading a damaged cache raises, or writing to a full one.
_CACHE_ERRORS = (OSError, EOFError, pickle.UnpicklingError)


def kernel(function: F) -> F:
    """Compile a function on first use, and keep the result on disk. Kernels run in parallel on threads.

    They allocate nothing, and write into arrays that the caller gives them.
    """
    return cast(F, _Kernel(function))


def inner(function: F) -> F:
    """A function that only kernels call, and that is kept on disk as a part of each."""
    return cast(F, numba.njit(function, no_cpython_wrapper=True, **_OPTIONS))  # type: ignore[call-overload]


class _Kernel:
    """A damaged, full or unwritable cache costs only time."""

    def __init__(self, function: Callable) -> None:
        update_wrapper(self, function)
        self.py_func = function  # named as on numba's own compiled functions
        self._compiled: Any = None
        self._lock = Lock()

    @cached_property
    def as_inner(self) -> Callable:
        return inner(self.py_func)

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        if self._compiled is None:
            with self._lock:
                self._compiled = self._compiled or _cached(self.py_func)
        compiled = self._compiled
        try:
            return compiled(*arguments, **named)
        except _CACHE_ERRORS:
            _remove_files(compiled)
            self._compiled = numba.njit(self.py_func, **_OPTIONS)
            return self._compiled(*arguments, **named)


@typeof_impl.register(_Kernel)
def _type_of_kernel(value: _Kernel, context: object) -> Any:
    """Lets one kernel call another."""
    return numba.typeof(value.as_inner)


class _QuickCache(FunctionCache):
    """numba's own cache first imports all that it can compile, which finished code does not need.

    That would add 0.19 s to every run, a tenth of a small one.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        return self._load_overload(sig, target_context)


def _cached(function: Callable) -> Any:
    # numba names its files after the function, and by itself notices an edit to that function's file only.
    function.__qualname__ = f"{function.__name__}_{fingerprint(function)}"
    try:
        compiled = numba.njit(function, cache=True, **_OPTIONS)
    except RuntimeError:  # It found no folder that it can write to.
        compiling.cannot_keep()
        return numba.njit(function, **_OPTIONS)
    compiled._cache = _QuickCache(function)  # type: ignore[attr-defined]
    _remove_files(compiled, keep=f".{function.__qualname__}-{function.__code__.co_firstlineno}.")
    return compiled


def _remove_files(compiled: Any, keep: str | None = None) -> None:
    """Remove a kernel's files, of every version but the one with `keep` in its name."""
    module = Path(compiled.py_func.__code__.co_filename).stem
    pattern = f"{module}.{compiled.py_func.__name__}_{'[0-9a-f]' * FINGERPRINT_LENGTH}-*.nb[ic]"
    with suppress(OSError):
        for file in Path(compiled.stats.cache_path).glob(pattern):
            if keep is None or keep not in file.name:
                file.unlink()


def fingerprint(function: Callable) -> str:
    """Changes with any compiled function, constant or named tuple that a function reaches."""
    parts = [_OPTIONS, os.environ.get("NUMBA_BOUNDSCHECK"), *_function_parts(function, set())]
    return sha256(repr(parts).encode()).hexdigest()[:FINGERPRINT_LENGTH]


def _function_parts(function: Callable, seen: set[int]) -> Iterator[object]:
    yield from _parts((*function.__annotations__.values(), function.__defaults__), seen)
    yield from _code_parts(function.__code__, function.__globals__, seen)


def _code_parts(code: CodeType, names: dict[str, Any], seen: set[int]) -> Iterator[object]:
    """The code, and what its names stand for. Some are only attributes' names, which does no harm."""
    yield code.co_code, code.co_names
    for constant in code.co_consts:
        yield from _code_parts(constant, names, seen) if isinstance(constant, CodeType) else [constant]
    for value in map(names.get, code.co_names):
        if isinstance(value, ModuleType) and value is not np:
            value = tuple(map(vars(value).get, code.co_names))
        yield from _parts(value, seen)


def _parts(value: Any, seen: set[int]) -> Iterator[object]:
    if isinstance(value, int | float | str | np.generic):
        yield value
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.tolist()
    elif isinstance(value, tuple):
        yield len(value), getattr(value, "_fields", None)
        for each in value:
            yield from _parts(each, seen)
    elif id(value) not in seen:
        if hasattr(value, "py_func"):
            seen.add(id(value))
            yield from _function_parts(value.py_func, seen)
        elif hasattr(value, "_fields"):
            seen.add(id(value))
            yield value._fields
            yield from _parts(tuple(getattr(value, "__annotations__", {}).values()), seen)


class _Stopwatch(event.Listener):
    def on_start(self, event: event.Event) -> None:
        compiling.begin()

    def on_end(self, event: event.Event) -> None:
        compiling.end()


event.register("numba:compile", _Stopwatch())
