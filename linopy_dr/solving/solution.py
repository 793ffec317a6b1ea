"""Find the best stacks for a case, replay them in the market, and put the result together."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from linopy_dr.case import has_targets, load_case, periods_of, select_scenarios
from linopy_dr.errors import InputError, NoSolutionError, warn
from linopy_dr.formulation.options import DEFAULT_TIME_LIMIT, SECONDS_PER_PERIOD, Options
from linopy_dr.market.model import Market
from linopy_dr.market.model_files import ModelFiles
from linopy_dr.results.describe import described
from linopy_dr.runtime.clock import Clock
from linopy_dr.runtime.formatting import counted
from linopy_dr.runtime.journal import Journal
from linopy_dr.runtime.workers import Workers
from linopy_dr.solving.cautions import caution
from linopy_dr.solving.day.batches import Day, is_day
from linopy_dr.solving.day.passes import journal_of
from linopy_dr.solving.day.plan import plan
from linopy_dr.solving.day.targets import rest_of_day
from linopy_dr.solving.problem import Problem
from linopy_dr.solving.simulation import Source, with_risk, with_sites
from linopy_dr.solving.validation import check_folds, validated


def solve(
    case: Source,
    *,
    formulation: str = "price-map",
    solver: str = "highs",
    time_limit: float = DEFAULT_TIME_LIMIT,
    gap: float = 0.0005,
    scenarios: Sequence[str] | None = None,
    monotone: bool = True,
    as_published: bool = False,
    ilr: bool = True,
    margin: float | None = None,
    validate: int | None = None,
    triangle: bool = False,
    precision: float | None = None,
    solver_options: dict[str, Any] | None = None,
    write_model: str | Path | None = None,
    models: str | Path | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    cache: bool = True,
    from_period: str | None = None,
    energy_used: float | Mapping[str, float] | None = None,
    risk_weight: float | None = None,
    risk_tail: float | None = None,
    resume: bool = True,
) -> xr.Dataset:
    """Find the bid and ILR stacks that earn the most over the case's scenarios.

    Args:
        case: A path, the name of a bundled case, or a dataset from `load_case`.
        formulation: "price-map", or a MIP: "big-m", "strengthened", "piecewise", "sos", "indicator",
            "strong-duality" or "bilinear".
        solver: For a MIP: "highs", "scip", "gurobi", or another that linopy finds.
        time_limit: Seconds after which to stop searching, and give the best stacks so far. A day
            has by default 12 for each period, if that is more, and as long again if its bound needs that.
        gap: Stop once the stacks are proven within this fraction of the best.
        scenarios: The labels of the scenarios to use; by default all.
        monotone: False gives the clairvoyant points, each scenario's own optimum, and no stacks.
        as_published: Use the paper's model, which leaves out dispatch with all the cleared bid as reserve.
        ilr: False offers no reserve.
        margin: The share of the fitted profit to give up, at most, to be safer on unseen scenarios.
        validate: Also report the profit under cross-validation with this many folds.
        triangle: Add the triangle inequalities to a MIP.
        precision: The step of strong-duality's binary expansion, in MW.
        solver_options: Options for a MIP's solver, by name.
        write_model: An .lp or .mps file to which to write a MIP.
        models: A folder of edited model files, as `drmodel init` makes.
        jobs: Use this many local processes, not a thread for each core.
        scheduler: The address of a dask cluster on which to map and replay scenarios.
        cache: False neither reads nor keeps price maps on disk.
        from_period: Plan again, for this period and those after it.
        energy_used: MWh used so far, which count towards the target; with several sites, a dict by node.
        risk_weight: From 0 to 1: the weight on the mean of the worst tail, against the mean of all.
        risk_tail: The share of probability in that tail. Both default to the case's settings, or 0 and 0.1.
        resume: False discards the periods that the same run finished before it was stopped.

    Returns:
        The solution. Its attributes are the headline figures; one that could not be established is None.
        `summary_table`, `stack_table` and `outcome_table` pick out its main parts.
    """
    options = Options(
        formulation=formulation,
        solver=solver,
        time_limit=float(time_limit),
        gap=gap,
        monotone=monotone,
        as_published=as_published,
        triangle=triangle,
        precision=precision,
        solver_options=solver_options or {},
        write_model=None if write_model is None else Path(write_model),
        margin=margin,
        cache=cache,
    )
    case = with_risk(load_case(case), risk_weight, risk_tail)
    if scenarios is not None:
        periods, case = periods_of(case), select_scenarios(case, scenarios)
        if has_targets(case) and (dropped := len(periods) - len(periods_of(case))):
            warn(
                f"--scenarios leaves out {counted(dropped, 'period')}, but the whole target still holds for "
                "the rest. Lower it with --energy-used."
            )
    if not ilr:
        case = case.assign(site_max_ilr=xr.zeros_like(case.site_max_ilr))
    case = rest_of_day(with_sites(case), from_period, energy_used)
    _check(options)
    if validate is not None:
        check_folds(case, options, validate)
    grace = 0.0
    if is_day(case) and time_limit is DEFAULT_TIME_LIMIT:
        grace = max(time_limit, SECONDS_PER_PERIOD * len(periods_of(case)))
        options = replace(options, time_limit=grace)
    with Workers(jobs, scheduler) as workers:
        day = Day(case, options, models, workers)
        clock, journal = Clock(options.time_limit, grace), journal_of(day, resume)
        with _resumable(day, journal):
            solution = plan(day, clock, journal)
        if options.monotone:
            caution(solution, case)
        if validate is not None and not clock.interrupted:
            with clock.stopped_by_ctrl_c():
                solution = validated(day, solution, validate)
    if not (clock.interrupted and journal.has_steps):
        journal.finish()
    solution.attrs |= {"seconds": clock.elapsed, "interrupted": int(clock.interrupted)}
    return described(solution, "solution")


@contextmanager
def _resumable(day: Day, journal: Journal) -> Iterator[None]:
    """A run that was stopped resumes. One that failed of itself would only fail again from there."""
    try:
        yield
    except (InputError, NoSolutionError):
        journal.discard()
        raise
    except KeyboardInterrupt:
        if not journal.has_steps:
            journal.discard()
        elif len(day.periods) > 1:
            warn("The periods that were finished are kept, and the same command resumes after them.")
        raise


@contextmanager
def open_problem(
    case: xr.Dataset,
    options: Options,
    models: str | Path | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Iterator[Problem]:
    """The problem for a loaded case, with its workers running."""
    _check(options)
    with Workers(jobs, scheduler) as workers:
        yield Problem(
            Market(with_sites(case), ModelFiles(models)), options, workers, Clock(options.time_limit)
        )


def _check(options: Options) -> None:
    for flag, value, fault in (
        ("--time-limit", options.time_limit, not options.time_limit > 0 and "a number of seconds above zero"),
        ("--gap", options.gap, not 0 <= options.gap < 1 and "a fraction from 0 to below 1, such as 0.0005"),
        (
            "--margin",
            options.margin,
            not 0 <= (options.margin or 0) < 1 and "a fraction from 0 to below 1, such as 0.005",
        ),
    ):
        if fault:
            raise InputError(f"{flag} is {value:g}. Give {fault}.")
    if options.formulation != "price-map":
        from linopy_dr import mip  # Slow to import: it looks for every solver.

        mip.check_options(options)
        return
    for flag, given in (
        (f"--solver {options.solver}", options.solver.lower() != "highs"),
        ("--triangle", options.triangle),
        ("--precision", options.precision is not None),
        ("--solver-option", options.solver_options),
        ("--write-model", options.write_model),
    ):
        if given:
            raise InputError(
                f"{flag} does not apply to price-map, which runs on highs and builds no MIP. "
                "Leave it out, or choose a MIP such as --formulation strengthened."
            )
