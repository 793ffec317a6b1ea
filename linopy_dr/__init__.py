"""Bid and reserve stacks for a price-making electricity consumer."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from linopy_dr.case import load_case
    from linopy_dr.errors import DrmodelWarning, InputError, NoSolutionError
    from linopy_dr.simulation import clear, simulate
    from linopy_dr.solution import solve

__all__ = ["DrmodelWarning", "InputError", "NoSolutionError", "clear", "load_case", "simulate", "solve"]
__version__ = "0.1.0"

_PACKAGE = Path(__file__).resolve().parent
# A wheel has models/, cases/ and cli.py inside the package; a checkout has them beside it.
HOME = _PACKAGE if (_PACKAGE / "cli.py").exists() else _PACKAGE.parent
if HOME != _PACKAGE:
    __path__.append(str(HOME))

_MODULES = {
    "DrmodelWarning": "errors",
    "InputError": "errors",
    "NoSolutionError": "errors",
    "clear": "simulation",
    "load_case": "case",
    "simulate": "simulation",
    "solve": "solution",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `drmodel --help` and worker processes start quickly.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"linopy_dr.{_MODULES[name]}"), name)
