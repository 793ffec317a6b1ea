"""`import` and `scenarios`, which make a case."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import linopy_dr
from linopy_dr.commands.shared import (
    Jobs,
    working,
)
from linopy_dr.errors import InputError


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
    with working():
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
    with working():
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
