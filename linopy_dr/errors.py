"""What can go wrong, in the kinds that the exit status tells apart.

Write a message once, with the command line's flags. Outside a command it shows the function's arguments
in their place: "Raise --time-limit" reads "Raise `time_limit`". Text in backticks is left as it is.
"""

import inspect
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

# The flags that are not simply their argument's name with hyphens.
_ARGUMENTS = {
    "from": "start",
    "to": "stop",
    "restart": "resume=False",
    "solver-option": "solver_options",
    "no-cache": "cache=False",
    "no-ilr": "ilr=False",
    "no-monotone": "monotone=False",
}
_CHOICES = "price-map|strengthened|strong-duality|paper|full|highs|scip|gurobi|risk-weight"
_FLAG = re.compile(rf"`[^`]*`|(?<![^\s(])--(?P<flag>[a-z]+(?:-[a-z]+)*)(?: (?P<choice>{_CHOICES})\b)?")
_in_command = [False]
_listeners: list[list[str]] = []


@contextmanager
def naming_flags(enabled: bool = True) -> Iterator[None]:
    """Inside the block, errors and warnings name flags, as they were written."""
    _in_command.append(enabled)
    try:
        yield
    finally:
        _in_command.pop()


def _as_argument(found: re.Match[str]) -> str:
    if found["flag"] is None:
        return found[0]
    name = _ARGUMENTS.get(found["flag"], found["flag"].replace("-", "_"))
    return f"`{name}={found['choice']!r}`" if found["choice"] else f"`{name}`"


class _Message(Exception):
    def __str__(self) -> str:
        written = super().__str__()
        return written if _in_command[-1] else _FLAG.sub(_as_argument, written)


class InputError(_Message, ValueError):
    """Bad input. The message names the file, the place and the fix (exit status 2)."""


class NoSolutionError(_Message, RuntimeError):
    """Nothing was found within the time limit (exit status 3)."""


class DrmodelWarning(_Message, UserWarning):
    """A result stands, but the user should know something about it."""


def warn(message: str) -> None:
    for said in _listeners:
        said.append(message)
    warnings.warn(message, DrmodelWarning, stacklevel=_depth_of_caller())


def _depth_of_caller() -> int:
    """A warning points at the user's own call, where Python also shows each message only once."""
    frame, depth = inspect.currentframe(), 0
    while frame is not None and frame.f_globals.get("__name__", "").startswith("linopy_dr"):
        frame, depth = frame.f_back, depth + 1
    return depth


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """Collects the block's warnings as they are given, for work whose result is used elsewhere or later."""
    _listeners.append([])
    try:
        yield _listeners[-1]
    finally:
        _listeners.pop()


def suggest(name: object, known: Iterable[object]) -> str:
    """' Did you mean ...?' with the nearest known names, or '' when none is near."""
    spelling = {str(label).casefold(): str(label) for label in known}
    near = get_close_matches(str(name).casefold(), spelling, n=3, cutoff=0.6)
    return f" Did you mean {' or '.join(repr(spelling[label]) for label in near)}?" if near else ""
