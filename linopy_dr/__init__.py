"""Bid and reserve stacks for a price-making electricity consumer.

    solution = linopy_dr.solve("two-island")
    linopy_dr.summary_table(solution)
    linopy_dr.stack_table(solution)
    linopy_dr.plot_stacks(solution)

`dir(linopy_dr)` lists the public functions, and `help` explains each one's arguments.
"""

import sys
from importlib import import_module
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from linopy_dr.case import export_case, load_case, save_case
    from linopy_dr.errors import DrmodelWarning, InputError, NoSolutionError
    from linopy_dr.present.files import write_result
    from linopy_dr.present.summary import summary_table
    from linopy_dr.present.tables import band_table, outcome_table, stack_table
    from linopy_dr.report import (
        plot_day,
        plot_day_stacks,
        plot_energy,
        plot_price_map,
        plot_profit,
        plot_stacks,
        plot_study,
        write_report,
    )
    from linopy_dr.solving.simulation import clear, simulate
    from linopy_dr.solving.solution import solve
    from linopy_dr.sources.matpower import import_matpower
    from linopy_dr.sources.pypsa import import_pypsa
    from linopy_dr.sources.scenarios import make_scenarios
    from linopy_dr.sources.vspd import import_gdx
    from linopy_dr.studies import study

__all__ = [
    "DrmodelWarning",
    "InputError",
    "NoSolutionError",
    "band_table",
    "clear",
    "export_case",
    "import_gdx",
    "import_matpower",
    "import_pypsa",
    "load_case",
    "make_scenarios",
    "outcome_table",
    "plot_day",
    "plot_day_stacks",
    "plot_energy",
    "plot_price_map",
    "plot_profit",
    "plot_stacks",
    "plot_study",
    "save_case",
    "simulate",
    "solve",
    "stack_table",
    "study",
    "summary_table",
    "write_report",
    "write_result",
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

_HOMES = {
    "case": "export_case load_case save_case",
    "errors": "DrmodelWarning InputError NoSolutionError",
    "present.summary": "summary_table",
    "present.files": "write_result",
    "present.tables": "band_table outcome_table stack_table",
    "report": "plot_day plot_day_stacks plot_energy plot_price_map plot_profit plot_stacks plot_study "
    "write_report",
    "solving.simulation": "clear simulate",
    "solving.solution": "solve",
    "sources.matpower": "import_matpower",
    "sources.pypsa": "import_pypsa",
    "sources.scenarios": "make_scenarios",
    "sources.vspd": "import_gdx",
    "studies": "study",
}
_MODULES = {name: module for module, names in _HOMES.items() for name in names.split()}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `drmodel --help` and worker processes start quickly.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"linopy_dr.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
