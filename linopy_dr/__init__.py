"""Bid and reserve stacks for a price-making electricity consumer."""

import sys
from importlib import import_module
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from linopy_dr.case import load_case
    from linopy_dr.errors import DrmodelWarning, InputError, NoSolutionError
    from linopy_dr.solving.simulation import clear, simulate
    from linopy_dr.solving.solution import solve
    from linopy_dr.sources.scenarios import make_scenarios

__all__ = [
    "DrmodelWarning",
    "InputError",
    "NoSolutionError",
    "clear",
    "load_case",
    "make_scenarios",
    "simulate",
    "solve",
]
__version__ = "0.2.0"

_PACKAGE = Path(__file__).resolve().parent
# A wheel has models/, cases/ and cli.py inside the package; a checkout has them beside it.
HOME = _PACKAGE if (_PACKAGE / "cli.py").exists() else _PACKAGE.parent


class _BesideThePackage(MetaPathFinder):
    """Finds those three in a checkout, and nothing else that lies there."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name not in ("linopy_dr.cases", "linopy_dr.cli", "linopy_dr.models"):
            return None
        return PathFinder.find_spec(name, [str(HOME)])


if HOME != _PACKAGE:
    sys.meta_path.append(_BesideThePackage())

_MODULES = {
    "DrmodelWarning": "errors",
    "InputError": "errors",
    "NoSolutionError": "errors",
    "clear": "solving.simulation",
    "load_case": "case",
    "make_scenarios": "sources.scenarios",
    "simulate": "solving.simulation",
    "solve": "solving.solution",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `drmodel --help` and worker processes start quickly.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"linopy_dr.{_MODULES[name]}"), name)
