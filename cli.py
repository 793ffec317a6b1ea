"""The command line: parse, call the library, print.

Each command imports what it needs when it runs, so that `--help` answers at once.
"""

import gc
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import linopy_dr
from linopy_dr.errors import DrmodelWarning, InputError, NoSolutionError

BAD_INPUT, NO_SOLUTION, INTERRUPTED = 2, 3, 130

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)

Case = Annotated[
    str,
    Argument(metavar="CASE", help="A NetCDF file, a folder of tables, a workbook, or a bundled case's name."),
]
Out = Annotated[Path | None, Option(help="Save the result as a NetCDF file.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
Models = Annotated[Path | None, Option(metavar="DIR", help="Use the model files in this folder.")]
Jobs = Annotated[int | None, Option(metavar="N", help="Use N local processes, not a thread for each core.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Map and replay scenarios on a dask cluster.")
]
Formulation = Annotated[
    str, Option(help="price-map, big-m, strengthened, piecewise, sos, indicator, strong-duality or bilinear.")
]
Solver = Annotated[
    str, Option(help="For the MIP formulations: highs, scip, gurobi, or another that linopy finds.")
]
TimeLimit = Annotated[
    float, Option(metavar="SECONDS", help="Stop searching, and give the best stacks so far.")
]
Gap = Annotated[
    float, Option(metavar="FRACTION", help="Stop once the stacks are proven this close to the best.")
]
NoCache = Annotated[bool, Option("--no-cache", help="Neither read nor keep price maps on disk.")]


@contextmanager
def _working() -> Iterator[None]:
    """Show progress and warnings on standard error, and turn failures into exit statuses."""
    from linopy_dr.runtime import compiling, progress

    compiling.use_second_core()

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, DrmodelWarning):
            print(f"Warning: {message}", file=sys.stderr)

    try:
        with warnings.catch_warnings(), progress.shown():
            warnings.showwarning = show
            yield
    except (InputError, NoSolutionError) as error:
        print(f"Error: {error}", file=sys.stderr)
        raise typer.Exit(BAD_INPUT if isinstance(error, InputError) else NO_SOLUTION) from None
    except MemoryError:
        print("Error: the case needs more memory than is free. Use fewer scenarios.", file=sys.stderr)
        raise typer.Exit(BAD_INPUT) from None
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None


def _labels(text: str | None) -> list[str] | None:
    import csv

    return (
        None
        if text is None
        else [label.strip() for label in next(csv.reader([text], skipinitialspace=True), [])]
    )


def _sizes(text: str | None) -> list[int] | None:
    try:
        return None if text is None else [int(size) for size in _labels(text) or []]
    except ValueError:
        raise InputError(f"--sizes {text}: write whole numbers with commas, such as 1,2,4.") from None


def _pairs(texts: list[str] | None) -> dict[str, str]:
    for text in texts or []:
        if "=" not in text:
            raise InputError(f"--solver-option {text}: write it as NAME=VALUE.")
    return dict(text.split("=", 1) for text in texts or [])


def _energy(texts: list[str] | None) -> float | dict[str, float] | None:
    try:
        used = {node: float(energy) for node, _, energy in (text.rpartition("=") for text in texts or [])}
    except ValueError:
        used = {}
    if texts and (len(used) < len(texts) or ("" in used and len(used) > 1)):
        raise InputError(
            f"--energy-used {' '.join(texts)}: give one number of MWh, or NODE=MWH for each site."
        )
    return used.get("", used) if texts else None


def _print_version(asked: bool) -> None:
    if asked:
        print(linopy_dr.__version__)
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Demand bid and interruptible load reserve (ILR) stacks for a consumer that moves prices.

    Try `drmodel run two-island`. The other bundled cases are single-node, four-node, four-node-96, and day
    with its day-forecast and day-actual.
    """


@app.command()
def run(
    case: Case,
    stacks: Annotated[Path | None, Option(help="Write the stacks to submit as a CSV file.")] = None,
    out: Out = None,
    json: Json = False,
    time_limit: TimeLimit = 300.0,
    gap: Gap = 0.0005,
    scenarios: Annotated[str | None, Option(metavar="A,B,C", help="Use only these scenarios.")] = None,
    no_ilr: Annotated[bool, Option("--no-ilr", help="Offer no reserve.")] = False,
    margin: Annotated[
        float | None,
        Option(
            metavar="FRACTION",
            help="Give up this share of the fitted profit, at most, to be safer on unseen scenarios.",
        ),
    ] = None,
    validate: Annotated[
        int | None, Option(metavar="K", help="Also report the profit under K-fold cross-validation.")
    ] = None,
    formulation: Formulation = "price-map",
    solver: Solver = "highs",
    no_monotone: Annotated[
        bool, Option("--no-monotone", help="Give each scenario's own optimum, and no stacks.")
    ] = False,
    as_published: Annotated[
        bool, Option("--as-published", help="The paper's model, which leaves out dispatch on the cap.")
    ] = False,
    triangle: Annotated[bool, Option("--triangle", help="Add the triangle inequalities to a MIP.")] = False,
    precision: Annotated[
        float | None, Option(metavar="MW", help="The step of strong-duality's binary expansion.")
    ] = None,
    solver_option: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="Pass an option to a MIP's solver; may be repeated."),
    ] = None,
    write_model: Annotated[Path | None, Option(help="Write a MIP as an .lp or .mps file.")] = None,
    models: Models = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    no_cache: NoCache = False,
    from_period: Annotated[
        str | None, Option(metavar="PERIOD", help="Plan again, for this period and those after it.")
    ] = None,
    energy_used: Annotated[
        list[str] | None,
        Option(metavar="[NODE=]MWH", help="Energy used so far, which counts towards the target."),
    ] = None,
) -> None:
    """Find the stacks that earn the most, and prove how close to the best they are."""
    with _working():
        from linopy_dr import files
        from linopy_dr.case import has_periods, select_periods
        from linopy_dr.commands import terminal
        from linopy_dr.stacks.files import read_stacks, write_stacks

        if stacks and no_monotone:
            raise InputError(
                "--no-monotone gives points, not stacks. Leave out --stacks, and save them with --out."
            )
        files.check_outputs([out, stacks, write_model], [case, models])
        loaded = linopy_dr.load_case(case)
        solution = linopy_dr.solve(
            loaded,
            formulation=formulation,
            solver=solver,
            time_limit=time_limit,
            gap=gap,
            scenarios=_labels(scenarios),
            monotone=not no_monotone,
            as_published=as_published,
            ilr=not no_ilr,
            margin=margin,
            validate=validate,
            triangle=triangle,
            precision=precision,
            solver_options=_pairs(solver_option),
            write_model=write_model,
            models=models,
            jobs=jobs,
            scheduler=scheduler,
            cache=not no_cache,
            from_period=from_period,
            energy_used=_energy(energy_used),
        )
        if stacks:
            planned = select_periods(loaded, solution.period.values) if has_periods(loaded) else loaded
            write_stacks(read_stacks(solution, planned), stacks)
        if out:
            files.write_netcdf(solution, out)
    if json:
        terminal.print_json(solution.attrs)
    else:
        terminal.print_solution(solution)
    if solution.attrs["interrupted"]:
        print("Interrupted: these are the best stacks found so far.", file=sys.stderr)
        raise typer.Exit(INTERRUPTED)


@app.command()
def simulate(
    case: Case,
    stacks: Annotated[Path, Argument(metavar="STACKS", help="A stacks.csv, or a solution's NetCDF file.")],
    out: Out = None,
    json: Json = False,
    models: Models = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Clear every scenario with the given stacks in the market."""
    with _working():
        from linopy_dr import files
        from linopy_dr.commands import terminal

        files.check_outputs([out], [case, stacks, models])
        result = linopy_dr.simulate(case, stacks, models=models, jobs=jobs, scheduler=scheduler)
        if out:
            files.write_netcdf(result, out)
    if json:
        terminal.print_json(result.attrs)
    else:
        terminal.print_simulation(result)


@app.command()
def clear(
    case: Case,
    prices: Annotated[Path | None, Option(help="Write scenario,node,price as a CSV file.")] = None,
    reserve_prices: Annotated[
        Path | None, Option(help="Write scenario,island,reserve_class,price as a CSV file.")
    ] = None,
    out: Out = None,
    models: Models = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Clear the market with each site, if any, at its firm load."""
    with _working():
        from linopy_dr import files
        from linopy_dr.commands import terminal
        from linopy_dr.solving.simulation import price_tables

        files.check_outputs([prices, reserve_prices, out], [case, models])
        cleared = linopy_dr.clear(case, models=models, jobs=jobs, scheduler=scheduler)
        for table, path in zip(price_tables(cleared), (prices, reserve_prices), strict=True):
            if path:
                files.write_table(table, path)
        if out:
            files.write_netcdf(cleared, out)
    terminal.print_clearing(cleared)


@app.command()
def check(case: Case, json: Json = False, models: Models = None) -> None:
    """Validate a case, and summarise it. With --models, also build its model and say what is in it."""
    with _working():
        from linopy_dr.case import summarise
        from linopy_dr.commands import terminal

        loaded, found = linopy_dr.load_case(case), {}
        summary = summarise(loaded)
        if models is not None:
            from linopy_dr.solving.checking import check_models

            found = check_models(loaded, models)
    if json:
        terminal.print_json(summary | ({"model": found} if found else {}))
    else:
        terminal.print_summary(f"{case} is a valid case", summary)
        if found:
            terminal.print_model(found)


@app.command("import")
def import_(
    sources: Annotated[
        list[str], Argument(metavar="SOURCE...", help="A folder of tables, a workbook, or vSPD's GDX files.")
    ],
    out: Annotated[Path, Option(help="The NetCDF case to write.")],
    market: Annotated[
        str | None, Option(metavar="full|paper", help="GDX: the real market (the default), or the paper's.")
    ] = None,
    consumer: Annotated[str | None, Option(metavar="NODE", help="GDX: the consumer's pricing node.")] = None,
    value: Annotated[
        float | None, Option(metavar="$/MWh", help="GDX: what energy is worth to the consumer.")
    ] = None,
    max_load: Annotated[
        float | None, Option(metavar="MW", help="GDX: by default, its largest load in the files.")
    ] = None,
    max_ilr: Annotated[float | None, Option(metavar="MW", help="GDX: by default 0.")] = None,
    firm_load: Annotated[
        float | None, Option(metavar="MW", help="GDX: load that is always consumed; by default 0.")
    ] = None,
    max_bid_tranches: Annotated[int | None, Option(metavar="N", help="GDX: by default 10.")] = None,
    max_ilr_tranches: Annotated[int | None, Option(metavar="N", help="GDX: by default 3.")] = None,
    ilr_linked: Annotated[
        int | None,
        Option(
            metavar="1|0", help="GDX: 0 if the market does not tie the ILR offer to the bid; by default 1."
        ),
    ] = None,
    every_case: Annotated[
        bool | None,
        Option("--every-case", help="GDX: keep all of a daily file's cases, not one a trading period."),
    ] = None,
    dates: Annotated[
        str | None, Option(help="GDX: periods on these dates, as 2016-06-01..2016-08-31,2016-09-05.")
    ] = None,
    weekdays: Annotated[str | None, Option(help="GDX: periods on these days, as tue-thu.")] = None,
    times: Annotated[
        str | None, Option(help="GDX: periods that start in these hours, as 07:00-09:00.")
    ] = None,
    relax_island: Annotated[
        str | None, Option(metavar="NI|SI", help="GDX, --market paper: lift one island's line limits.")
    ] = None,
    by_time_of_day: Annotated[
        bool, Option("--by-time-of-day", help="Make each time of day a period, with its dates as scenarios.")
    ] = False,
    jobs: Jobs = None,
) -> None:
    """Make a NetCDF case from tables, a workbook or GDX files."""
    for_gdx = {
        name: given
        for name, given in locals().items()
        if given is not None and name not in ("sources", "out", "by_time_of_day")
    }
    with _working():
        from linopy_dr import files
        from linopy_dr.case import save_case
        from linopy_dr.commands import terminal
        from linopy_dr.sources import scenarios

        files.check_outputs([out], sources)
        if any(source.lower().endswith(".gdx") for source in sources):
            from linopy_dr.sources.vspd import import_gdx

            case = import_gdx(sources, **for_gdx)
        elif len(sources) > 1 or for_gdx:
            extra = f"--{next(iter(for_gdx)).replace('_', '-')}" if for_gdx else "a second source"
            raise InputError(
                f"{sources[0]} is not a .gdx file, and {extra} applies to GDX files only. Leave it out."
            )
        else:
            case = linopy_dr.load_case(sources[0])
        if by_time_of_day:
            case = scenarios.by_time_of_day(case)
        save_case(case, out)
    terminal.print_written(out, case)


@app.command("scenarios")
def scenarios_(
    forecast: Annotated[str, Argument(metavar="FORECAST", help="A case with one scenario for each period.")],
    out: Annotated[Path, Option(help="The NetCDF case to write.")],
    samples: Annotated[int | None, Option(metavar="N", help="Scenarios a period; by default 20.")] = None,
    demand_error: Annotated[
        float | None, Option(metavar="FRACTION", help="The standard deviation of an island's demand.")
    ] = None,
    supply_error: Annotated[
        float | None, Option(metavar="FRACTION", help="That of an island's intermittent supply.")
    ] = None,
    seed: Annotated[int | None, Option(metavar="N", help="Seed of stated errors; by default 0.")] = None,
    past_forecast: Annotated[
        str | None, Option(metavar="CASE", help="Past forecasts, whose errors replace stated ones.")
    ] = None,
    past_actual: Annotated[
        str | None, Option(metavar="CASE", help="What happened, under the past forecasts' labels.")
    ] = None,
) -> None:
    """Make each scenario of a forecast a period, with scenarios around it.

    With no errors given, those of demand are 0.02 and those of supply 0.1.
    """
    with _working():
        from linopy_dr import files
        from linopy_dr.case.export import check_netcdf_name
        from linopy_dr.commands import terminal

        files.check_outputs([out], [forecast, past_forecast, past_actual])
        check_netcdf_name(out)
        day = linopy_dr.make_scenarios(
            forecast,
            samples=samples,
            demand_error=demand_error,
            supply_error=supply_error,
            seed=seed,
            past_forecast=past_forecast,
            past_actual=past_actual,
        )
        files.write_netcdf(day, out)
    print(f"Assumed: {day.attrs['assumed_errors']}", file=sys.stderr)
    terminal.print_written(out, day)


@app.command()
def export(
    case: Case, dest: Annotated[Path, Argument(metavar="DEST", help="A folder, or an .xlsx workbook.")]
) -> None:
    """Write a case as tables to edit."""
    with _working():
        from linopy_dr.case import export_case

        export_case(linopy_dr.load_case(case), dest, source=case)
    print(f"Wrote {dest}.")


@app.command()
def study(
    name: Annotated[
        str, Argument(metavar="NAME", help="sweep, formulations, sample-size, policies or backtest.")
    ],
    case: Case,
    out: Out = None,
    json: Json = False,
    vary: Annotated[
        str | None, Option(metavar="demand|value", help="sweep: what to vary; by default demand.")
    ] = None,
    node: Annotated[str | None, Option(help="sweep: where to vary it; by default the first site.")] = None,
    start: Annotated[float | None, Option("--from", help="sweep: by default 65% of the case's own.")] = None,
    stop: Annotated[float | None, Option("--to", help="sweep: by default 130% of the case's own.")] = None,
    step: Annotated[float | None, Option(help="sweep: the distance between levels.")] = None,
    train: Annotated[
        str | None, Option(metavar="A,B,C", help="policies: fit to these scenarios; by default every other.")
    ] = None,
    actual: Annotated[
        str | None, Option(metavar="CASE", help="backtest: what happened in each period.")
    ] = None,
    sizes: Annotated[str | None, Option(metavar="1,2,4", help="Numbers of scenarios in a sample.")] = None,
    draws: Annotated[int | None, Option(metavar="N", help="Samples of each size.")] = None,
    seed: Annotated[int | None, Option(metavar="N", help="Seed of the samples; by default 0.")] = None,
    formulations: Annotated[
        str | None,
        Option(metavar="A,B", help="formulations: by default big-m,piecewise,strengthened,price-map."),
    ] = None,
    variants: Annotated[
        str | None, Option(metavar="A,B", help="formulations: by default not-monotone,as-published,ours.")
    ] = None,
    solver: Annotated[str | None, Option(help="formulations: the MIPs' solver; by default highs.")] = None,
    time_limit: Annotated[float, Option(metavar="SECONDS", help="The limit for each solve.")] = 60.0,
    gap: Gap = 0.0005,
    margin: Annotated[float | None, Option(metavar="FRACTION", help="As for `run`.")] = None,
    restart: Annotated[bool, Option("--restart", help="Discard what an interrupted study finished.")] = False,
    models: Models = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    no_cache: NoCache = False,
) -> None:
    """Run an experiment or a backtest. If it is interrupted, the same command resumes it."""
    with _working():
        from linopy_dr import files, studies
        from linopy_dr.commands import terminal
        from linopy_dr.studies import summary

        files.check_outputs([out], [case, actual, models])
        result = studies.study(
            name,
            case,
            vary=vary,
            node=node,
            start=start,
            stop=stop,
            step=step,
            train=_labels(train),
            actual=actual,
            sizes=_sizes(sizes),
            draws=draws,
            seed=seed,
            formulations=_labels(formulations),
            variants=_labels(variants),
            solver=solver,
            time_limit=time_limit,
            gap=gap,
            margin=margin,
            resume=not restart,
            models=models,
            jobs=jobs,
            scheduler=scheduler,
            cache=not no_cache,
        )
        if out:
            files.write_netcdf(result, out)
    if json:
        terminal.print_json(summary.figures(result))
    else:
        for table in summary.tables(result):
            terminal.print_table(*table)
    if result.attrs["interrupted"]:
        done = f"{result.attrs['steps_finished']} of {result.attrs['steps']} steps"
        print(f"Interrupted after {done}. The same command resumes the study.", file=sys.stderr)
        raise typer.Exit(INTERRUPTED)


@app.command()
def report(
    result: Annotated[Path, Argument(metavar="RESULT.nc", help="A solution, a simulation or a study.")],
    out: Annotated[Path | None, Option(help="The page to write; by default RESULT.html.")] = None,
    scenario: Annotated[
        str | None, Option(help="The scenario whose price map is shown; by default that of median profit.")
    ] = None,
    plots: Annotated[
        Path | None, Option(metavar="DIR", help="Also save each plot in this folder, as PNG and SVG.")
    ] = None,
) -> None:
    """Write one self-contained HTML page for a solution or a study."""
    with _working():
        from linopy_dr.report import write_report

        page = write_report(result, out, scenario=scenario, plots=plots)  # It checks its own outputs.
    print(f"Wrote {page}.")


@app.command()
def init(folder: Annotated[Path, Argument(metavar="DIR")]) -> None:
    """Copy the model files and a starter workbook to a folder, to edit."""
    with _working():
        from linopy_dr.commands import starter

        workbook = starter.init(folder)
    print(f"Edit {workbook} and {folder / 'models'}, then: drmodel run {workbook} --models {folder}")


def main() -> None:
    # Scenarios already keep every core busy, and idle BLAS threads only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(500_000, 50, 100)  # Frequent collections are a fifth of the time that imports take.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # A label may lie outside the console's code page.
    try:
        app(prog_name="drmodel")
    finally:
        gc.freeze()  # Or the interpreter sweeps every library's objects on its way out.


if __name__ == "__main__":
    main()
