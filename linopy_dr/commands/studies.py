"""`study` and `report`."""

import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from linopy_dr.commands.shared import (
    INTERRUPTED,
    Case,
    Gap,
    Jobs,
    Json,
    Models,
    NoCache,
    Out,
    Scheduler,
    labels,
    name_files,
    working,
)
from linopy_dr.errors import InputError

NOT_KEYWORDS = ("name", "case", "out", "json", "restart", "no_cache")


def study(
    context: typer.Context,
    name: Annotated[
        str, Argument(metavar="NAME", help="sweep, formulations, sample-size, policies or backtest.")
    ],
    case: Case,
    out: Out = None,
    json: Json = False,
    period: Annotated[
        str | None, Option(metavar="LABEL", help="The period of a day to study. Not for backtest.")
    ] = None,
    vary: Annotated[
        str | None, Option(metavar="WHAT", help="sweep: demand (the default), value or risk-weight.")
    ] = None,
    node: Annotated[str | None, Option(help="sweep: where to vary it; by default the first site.")] = None,
    start: Annotated[float | None, Option("--from", help="sweep: by default 65% of the case's own.")] = None,
    stop: Annotated[float | None, Option("--to", help="sweep: by default 130% of the case's own.")] = None,
    step: Annotated[float | None, Option(help="sweep: the distance between levels.")] = None,
    risk_tail: Annotated[
        float | None, Option(metavar="FRACTION", help="sweep: the share of probability in the worst tail.")
    ] = None,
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
    with working():
        from linopy_dr import files, studies
        from linopy_dr.commands import terminal
        from linopy_dr.present.studies import figures, tables
        from linopy_dr.present.summary import caveats_of

        files.check_outputs([out], [case, actual, models])
        files.check_names(out)
        # Most flags are the study's keywords as they stand.
        options = {key: value for key, value in context.params.items() if key not in NOT_KEYWORDS}
        options |= {key: labels(options[key]) for key in ("train", "formulations", "variants")}
        options |= {"sizes": _sizes(sizes), "resume": not restart, "cache": not no_cache}
        result = studies.study(name, case, **options)
        if out:
            files.write_result(result, out)
    if json:
        terminal.print_json(figures(result))
    else:
        terminal.print_sentences(caveats_of(result))
        for table in tables(result):
            terminal.print_table(*table)
    name_files(out, json=json)
    if result.attrs["interrupted"]:
        done = f"{result.attrs['steps_finished']} of {result.attrs['steps']} steps"
        print(f"Interrupted after {done}. The same command resumes the study.", file=sys.stderr)
        raise typer.Exit(INTERRUPTED)


def report(
    result: Annotated[Path, Argument(metavar="RESULT.nc", help="A solution, a simulation or a study.")],
    out: Annotated[
        Path | None, Option(help="The .html page or .xlsx workbook; by default RESULT.html.")
    ] = None,
    scenario: Annotated[
        str | None, Option(help="The scenario whose price map is shown; by default that of median profit.")
    ] = None,
    plots: Annotated[
        Path | None, Option(metavar="DIR", help="Also save each plot in this folder, as PNG and SVG.")
    ] = None,
) -> None:
    """Write one self-contained HTML page for a solution or a study."""
    with working():
        from linopy_dr.report import write_report

        page = write_report(result, out, scenario=scenario, plots=plots)  # It checks its own outputs.
    print(f"Wrote {page}.")


def _sizes(text: str | None) -> list[int] | None:
    try:
        return None if text is None else [int(size) for size in labels(text) or []]
    except ValueError:
        raise InputError(f"--sizes {text}: write whole numbers with commas, such as 1,2,4.") from None
