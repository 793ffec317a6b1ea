"""Run a solver so that a time-out or Ctrl-C keeps its best solution, and its bound is known."""

import logging
import math
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import highspy
import numpy as np
from linopy import Model
from linopy.matrices import MatrixAccessor

from linopy_dr.errors import InputError, suggest
from linopy_dr.lp.highs import Highs, Status
from linopy_dr.lp.program import LinearProgram
from linopy_dr.mip.tuning import INTEGRALITY
from linopy_dr.runtime import progress
from linopy_dr.runtime.arrays import Floats
from linopy_dr.runtime.clock import Clock


@dataclass(frozen=True)
class Answer:
    """`values` follow `Model.matrices.vlabels`, and are None if nothing was found."""

    values: Floats | None
    bound: float | None
    status: str
    infeasible: bool = False


class Solver:
    """Any solver that linopy finds. It runs through linopy, which cannot keep a solution after Ctrl-C."""

    # Each solver's own names for the time limit and the relative gap.
    LIMITS = {  # noqa: RUF012
        "cbc": ("sec", "ratioGap"),
        "copt": ("TimeLimit", "RelGap"),
        "cplex": ("timelimit", "mip.tolerances.mipgap"),
        "glpk": ("tmlim", "mipgap"),
        "knitro": ("maxtime", "mip_opt_gap_rel"),
        "mindopt": ("MaxTime", "MIP/GapRel"),
        "mosek": ("MSK_DPAR_MIO_MAX_TIME", "MSK_DPAR_MIO_TOL_REL_GAP"),
        "xpress": ("timelimit", "miprelstop"),
    }

    def __init__(self, name: str) -> None:
        self.name = name

    def check(self, options: dict[str, Any]) -> None:
        """Raise InputError for an option that the solver would refuse or ignore, where that can be known."""

    def solve(self, m: Model, gap: float, clock: Clock, options: dict[str, Any]) -> Answer:
        """Maximise `m` until within `gap` or out of time. The user's `options` come before those two."""
        limits: dict[str, Any] = dict(
            zip(self.LIMITS.get(self.name, ()), (math.ceil(clock.remaining), _relative(gap)), strict=False)
        )
        try:
            with _quiet_linopy():
                status, condition = m.solve(self.name, progress=False, **limits | options)
        except Exception as error:
            raise InputError(
                f"The solver {self.name} failed: {error}. Check its options and licence."
            ) from error
        values = m.matrices.sol if status == "ok" else None
        if values is not None and not _satisfies(m, values):
            values = None  # A time-out with nothing found comes back as "ok", with zeros.
        bound = getattr(getattr(m.solver, "report", None), "dual_bound", None)
        is_within_our_gap = condition == "optimal" and limits and not options
        if bound is None and is_within_our_gap and m.objective.value is not None:
            bound = m.objective.value + _relative(gap) * abs(m.objective.value)
        return Answer(values, _finite(bound), condition, "infeasible" in condition)

    def refuse(self, name: str, value: Any, known: list[str]) -> InputError:
        if name in known:
            return InputError(f"The {self.name} option {name} cannot be {value!r}. See that solver's manual.")
        return InputError(f"The solver {self.name} has no option {name!r}.{suggest(name, known)}")


class HighsSolver(Solver):
    def check(self, options: dict[str, Any]) -> None:
        self._set(highspy.Highs(), options)

    def _set(self, highs: highspy.Highs, options: dict[str, Any]) -> None:
        highs.setOptionValue("output_flag", False)
        for name, value in sorted(options.items(), key=lambda item: item[0] == "output_flag"):
            text = str(value).lower() if isinstance(value, bool) else str(value)
            if highs.setOptionValue(name, text) == highspy.HighsStatus.kError:
                exists = highs.getOptionType(name)[0] == highspy.HighsStatus.kOk
                raise self.refuse(name, value, [name] if exists else dir(highspy.HighsOptions))

    def solve(self, m: Model, gap: float, clock: Clock, options: dict[str, Any]) -> Answer:
        program = mip_program(m.matrices)
        highs = Highs(program, parallel="choose")
        ours = {"mip_rel_gap": _relative(gap), "mip_abs_gap": gap, "mip_feasibility_tolerance": INTEGRALITY}
        self._set(highs, ours | {"time_limit": clock.remaining} | options)
        values, bound = run_highs_mip(highs, clock)
        info, status = highs.getInfo(), highs.getModelStatus()
        if not program.integers.size:
            bound = info.objective_function_value if status == Status.kOptimal else math.inf
        words = highs.modelStatusToString(status).lower()
        return Answer(values, _finite(bound), words, "infeasible" in words)


class ScipSolver(Solver):
    """Read from an LP file: SCIP has ordered sets and indicators, though linopy does not pass them on."""

    def check(self, options: dict[str, Any]) -> None:
        self._model(options)

    def _model(self, options: dict[str, Any]) -> Any:
        from pyscipopt import Model as ScipModel

        scip = ScipModel()
        scip.hideOutput("display/verblevel" not in options)
        defaults = scip.getParams()
        for name, value in options.items():
            try:
                scip.setParam(name, _like(defaults[name], value))
            except (KeyError, ValueError, TypeError, OverflowError):
                raise self.refuse(name, value, list(defaults)) from None
        return scip

    def solve(self, m: Model, gap: float, clock: Clock, options: dict[str, Any]) -> Answer:
        scip = self._model(
            {"limits/gap": _relative(gap), "limits/absgap": gap, "misc/catchctrlc": False} | options
        )
        with TemporaryDirectory() as folder:
            scip.readProblem(str(m.to_file(Path(folder) / "model.lp", progress=False)))
        if "limits/time" not in options:
            scip.setParam("limits/time", min(clock.remaining, 1e20))
        _run(scip.optimizeNogil, scip.interruptSolve, None, clock)
        values = None
        if scip.getNSols():
            best = scip.getBestSol()
            named = {variable.name: best[variable] for variable in scip.getVars()}
            values = np.array([named.get(f"x{label}", 0.0) for label in m.matrices.vlabels])
        status = scip.getStatus()
        return Answer(values, _finite(scip.getDualbound()), status, status in ("infeasible", "inforunbd"))


class GurobiSolver(Solver):
    def check(self, options: dict[str, Any]) -> None:
        import gurobipy

        with self._environment() as environment, gurobipy.Model(env=environment) as model:
            self._set(model, {name: value for name, value in options.items() if name.lower() != "outputflag"})

    @contextmanager
    def _environment(self) -> Iterator[Any]:
        import gurobipy

        try:
            with gurobipy.Env(params={"OutputFlag": 0}) as environment:
                yield environment
        except gurobipy.GurobiError as error:
            too_large = error.errno == gurobipy.GRB.Error.SIZE_LIMIT_EXCEEDED
            reason = (
                "the model is too large for its licence"
                if too_large
                else str(error) or f"error {error.errno}"
            )
            raise InputError(
                f"Gurobi stopped: {reason}. Use fewer --scenarios, or another --solver."
            ) from error

    def _set(self, target: Any, options: dict[str, Any]) -> None:
        import gurobipy

        known = {name.lower(): name for name in dir(gurobipy.GRB.Param) if not name.startswith("_")}
        for name, value in options.items():
            proper = known.get(name.lower().replace("_", ""))
            if proper is None:
                raise self.refuse(name, value, list(known.values()))
            try:
                target.setParam(proper, _like(target.getParamInfo(proper)[2], value))
            except (gurobipy.GurobiError, ValueError, TypeError):
                raise self.refuse(name, value, [name]) from None

    def solve(self, m: Model, gap: float, clock: Clock, options: dict[str, Any]) -> Answer:
        from gurobipy import GRB

        with self._environment() as environment, _export_to_gurobi(m, environment) as model:
            ours = {"MIPGap": _relative(gap), "MIPGapAbs": gap, "IntFeasTol": INTEGRALITY}
            self._set(model, ours | {"TimeLimit": clock.remaining} | options)
            _run(model.optimize, model.terminate, None, clock)
            values = np.array(model.getAttr("X", model.getVars())) if model.SolCount else None
            status = next(
                name for name in dir(GRB.Status) if getattr(GRB.Status, name) == model.Status
            ).lower()
            bound = getattr(model, "ObjBound", None)
            return Answer(values, _finite(bound), status.replace("_", " "), status.startswith("inf"))


def _export_to_gurobi(m: Model, environment: Any) -> Any:
    with warnings.catch_warnings():
        # linopy joins all the binaries' coordinates, only to count them.
        warnings.filterwarnings("ignore", "Coordinates across variables not equal")
        return m.to_gurobipy(env=environment, set_names=False)


def solver_named(name: str) -> Solver:
    return {"highs": HighsSolver, "scip": ScipSolver, "gurobi": GurobiSolver}.get(name, Solver)(name)


def mip_program(matrices: MatrixAccessor) -> LinearProgram:
    """A formulation's `matrices`, but for any sets, indicators and products."""
    return LinearProgram.from_linopy(matrices, maximise=True)


def run_highs_mip(highs: Highs, clock: Clock) -> tuple[Floats | None, float]:
    """The best solution found and the bound, however the run ends."""
    latest = [-math.inf, math.inf]
    kept: list[Floats] = []

    def keep(event: Any) -> None:
        kept[:] = [np.array(event.data_out.mip_solution)]

    def watch(event: Any) -> None:
        latest[:] = event.data_out.mip_primal_bound, event.data_out.mip_dual_bound
        if clock.interrupted:
            event.interrupt()

    highs.cbMipImprovingSolution.subscribe(keep)
    highs.cbMipInterrupt.subscribe(watch)
    # Presolve ignores the callback, but watches the time limit.
    _run(highs.run, lambda: highs.setOptionValue("time_limit", 0.0), lambda: latest, clock)
    info = highs.getInfo()
    if info.primal_solution_status == highspy.kSolutionStatusFeasible:
        kept[:] = [np.array(highs.getSolution().col_value)]
    # Stopped before its first relaxation, HiGHS has a bound of zero that means nothing.
    started = info.valid and (math.isfinite(latest[1]) or highs.getModelStatus() == Status.kOptimal)
    return (kept[0] if kept else None), (info.mip_dual_bound if started else latest[1])


def _run(
    work: Callable[[], object],
    stop: Callable[[], object],
    figures: Callable[[], list[float]] | None,
    clock: Clock,
) -> None:
    """Solve on another thread, so that this one sees Ctrl-C and shows progress."""
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(work)
        while not running.done():
            try:
                if clock.interrupted:
                    stop()
                wait([running], timeout=0.1)
                named = zip(("objective", "bound"), figures() if figures else (), strict=False)
                known = "".join(f", {name} {value:,.2f}" for name, value in named if math.isfinite(value))
                progress.report(f"Solving the MIP: {clock.elapsed:.0f} s{known}")
            except KeyboardInterrupt:
                clock.interrupted = True
        running.result()


def _relative(gap: float) -> float:
    """Solvers divide by the objective, and we by the bound. This much of theirs is within ours either way."""
    return gap / (1 + gap)


def _finite(bound: float | None) -> float | None:
    return float(bound) if bound is not None and abs(bound) < 1e19 else None


def _like(default: Any, value: Any) -> Any:
    """An option's value in the type of its default, since a command line gives only text."""
    if isinstance(default, bool):
        return {"true": True, "1": True, "false": False, "0": False}[str(value).lower()]
    if isinstance(default, int) and not float(value).is_integer():
        raise ValueError(value)
    return int(float(value)) if isinstance(default, int) else type(default)(value)


def _satisfies(m: Model, values: Floats) -> bool:
    program = mip_program(m.matrices)
    activity = program.matrix @ values
    return bool(np.maximum(program.row_lower - activity, activity - program.row_upper).max() < 1e-3)


@contextmanager
def _quiet_linopy() -> Iterator[None]:
    logger = logging.getLogger("linopy")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)
