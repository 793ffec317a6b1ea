"""Which formulations there are, and which solvers can take each."""

import math
from dataclasses import dataclass

from linopy import available_solvers
from linopy import solvers as linopy_solvers
from linopy.solvers import SolverFeature, SolverName

from linopy_dr.errors import InputError, suggest
from linopy_dr.formulation.options import Options
from linopy_dr.mip.solvers import solver_named


@dataclass(frozen=True)
class Formulation:
    """What the engine must know of a file in models/mip/, beyond its `build`."""

    indicators: bool = False
    products: bool = False  # In the objective.
    on_grid: bool = False  # Its `build` takes the grid's step. Stacks can leave it, so it gives no bound.

    @property
    def needs(self) -> str | None:
        """What it asks of a solver beyond binary variables, in words."""
        if self.products:
            return "a non-convex objective"
        return "indicator constraints" if self.indicators else None


# By name: that of the file, with hyphens for underscores.
TRAITS = {
    "big-m": Formulation(),
    "strengthened": Formulation(),
    "piecewise": Formulation(),
    "sos": Formulation(),
    "indicator": Formulation(indicators=True),
    "strong-duality": Formulation(on_grid=True),
    "bilinear": Formulation(products=True),
}
FORMULATIONS = tuple(TRAITS)
_EXTRAS = {"scip": "pyscipopt", "gurobi": "gurobipy"}


def check_options(options: Options) -> None:
    """Raise InputError, before any work is done, for options that cannot work together."""
    formulation, solver = options.formulation, options.solver
    check_formulation(options)
    needs = TRAITS[formulation].needs
    known = [name.value for name in SolverName]
    able = [name for name in known if _can_solve(name, formulation)]
    if solver not in known:
        raise InputError(f"There is no solver {solver!r}.{suggest(solver, known)} {_advice(able)}")
    if solver not in able:
        raise InputError(
            f"The formulation {formulation} has {needs or 'binary variables'}, which {solver} cannot take. "
            f"{_advice(able)}"
        )
    if solver not in available_solvers:
        raise InputError(f"The solver {solver} is not installed. {_advice(able)}")
    solver_named(solver).check(options.solver_options)

    if options.write_model is not None:
        suffix = options.write_model.suffix.lower()
        if suffix not in (".lp", ".mps"):
            raise InputError(
                f"{options.write_model}: a model is written as LP or MPS. End the name in .lp or .mps."
            )
        if suffix == ".mps" and needs:
            raise InputError(f"{options.write_model}: only the LP format takes {needs}. End the name in .lp.")


def check_formulation(options: Options) -> None:
    formulation = options.formulation
    if formulation not in FORMULATIONS:
        raise InputError(
            f"There is no MIP formulation {formulation!r}.{suggest(formulation, FORMULATIONS)} "
            f"Choose from {', '.join(FORMULATIONS)}."
        )
    if options.precision is not None:
        if not TRAITS[formulation].on_grid:
            raise InputError("--precision applies only to --formulation strong-duality. Leave it out.")
        if not (math.isfinite(options.precision) and options.precision >= 1e-6):
            raise InputError(
                f"--precision is {options.precision}. Give a step of at least 1e-6 MW, such as 0.1."
            )
    if options.triangle and not options.monotone:
        raise InputError(
            "--triangle adds to the constraints that --no-monotone drops. Give only one of them."
        )


def has_ordered_sets(solver: str) -> bool:
    return solver == "scip" or _supports(solver, SolverFeature.SOS_CONSTRAINTS)


def _can_solve(solver: str, formulation: str) -> bool:
    if TRAITS[formulation].products:
        return solver in _EXTRAS
    if TRAITS[formulation].indicators:
        return solver == "scip" or _supports(solver, SolverFeature.INDICATOR_CONSTRAINTS)
    return _supports(solver, SolverFeature.INTEGER_VARIABLES)


def _supports(solver: str, feature: SolverFeature) -> bool:
    return feature in getattr(getattr(linopy_solvers, SolverName(solver).name, None), "features", ())


def _advice(able: list[str]) -> str:
    installed = [name for name in able if name in available_solvers]
    steps = [f"use --solver {' or '.join(installed)}"] if installed else []
    steps += [f"add {name} with pip install {_EXTRAS[name]}" for name in _EXTRAS if name not in installed]
    advice = ", or ".join(steps)
    return f"{advice[0].upper()}{advice[1:]}."
