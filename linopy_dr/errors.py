"""What can go wrong, in the kinds that the exit status tells apart."""

import warnings
from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the file, the place and the fix (exit status 2)."""


class NoSolutionError(RuntimeError):
    """Nothing was found within the time limit (exit status 3)."""


class DrmodelWarning(UserWarning):
    """A result stands, but the user should know something about it."""


def warn(message: str) -> None:
    warnings.warn(message, DrmodelWarning, stacklevel=3)


def suggest(name: object, known: Iterable[object]) -> str:
    """' Did you mean ...?' with the nearest known names, or '' when none is near."""
    spelling = {str(label).casefold(): str(label) for label in known}
    near = get_close_matches(str(name).casefold(), spelling, n=3, cutoff=0.6)
    return f" Did you mean {' or '.join(repr(spelling[label]) for label in near)}?" if near else ""
