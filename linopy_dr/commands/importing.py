"""`import` and `scenarios`, which make a case."""

import sys
from collections.abc import Callable
from inspect import signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import linopy_dr
from linopy_dr.commands.shared import Jobs, working
from linopy_dr.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


def import_(
    sources: Annotated[
        list[str],
        Argument(
            metavar="SOURCE...",
            help="A folder of tables, a workbook, vSPD's GDX files, a MATPOWER .m file or a PyPSA network.",
        ),
    ],
    out: Annotated[Path, Option(help="The NetCDF case to write.")],
    consumer: Annotated[
        str | None, Option(metavar="NODE", help="The consumer's pricing node or bus, whose load it replaces.")
    ] = None,
    value: Annotated[
        float | None, Option(metavar="$/MWh", help="What energy is worth to the consumer.")
    ] = None,
    max_load: Annotated[
        float | None, Option(metavar="MW", help="By default, the largest load that it replaces.")
    ] = None,
    max_ilr: Annotated[float | None, Option(metavar="MW", help="By default 0.")] = None,
    firm_load: Annotated[
        float | None, Option(metavar="MW", help="Load that is always consumed; by default 0.")
    ] = None,
    hedge_quantity: Annotated[
        float | None, Option(metavar="MW", help="The consumer's hedge, which needs --hedge-price.")
    ] = None,
    hedge_price: Annotated[float | None, Option(metavar="$/MWh", help="The hedge's strike price.")] = None,
    max_ilr_price: Annotated[
        float | None, Option(metavar="$/MWh", help="A cap on the consumer's ILR prices.")
    ] = None,
    max_bid_tranches: Annotated[
        int | None, Option(metavar="N", help="By default 10 for GDX, and otherwise no limit.")
    ] = None,
    max_ilr_tranches: Annotated[
        int | None, Option(metavar="N", help="By default 3 for GDX, and otherwise no limit.")
    ] = None,
    ilr_linked: Annotated[
        int | None,
        Option(metavar="1|0", help="0 if the market does not tie the ILR offer to the bid; by default 1."),
    ] = None,
    dates: Annotated[
        str | None, Option(help="GDX, PyPSA: periods on these dates, as 2016-06-01..2016-08-31,26/09/2016.")
    ] = None,
    weekdays: Annotated[str | None, Option(help="GDX, PyPSA: periods on these days, as tue-thu.")] = None,
    times: Annotated[
        str | None, Option(help="GDX, PyPSA: periods that start in these hours, as 07:00-09:00.")
    ] = None,
    by_time_of_day: Annotated[
        bool, Option("--by-time-of-day", help="Make each time of day a period, with its dates as scenarios.")
    ] = False,
    reserve_requirement: Annotated[
        float | None, Option(metavar="MW", help="MATPOWER, PyPSA: add a market for this much reserve.")
    ] = None,
    reserve_offer: Annotated[
        float | None,
        Option(metavar="FRACTION", help="The share of its capacity that a generator offers; by default 0.1."),
    ] = None,
    reserve_cost: Annotated[
        float | None,
        Option(metavar="FRACTION", help="Its price, as a share of its dearest energy's; by default 0.2."),
    ] = None,
    cost_error: Annotated[
        float | None,
        Option(
            metavar="FRACTION",
            help="MATPOWER, PyPSA: how near tranches keep to a quadratic cost; by default 0.0005.",
        ),
    ] = None,
    market: Annotated[
        str | None, Option(metavar="full|paper", help="GDX: the real market (the default), or the paper's.")
    ] = None,
    every_case: Annotated[
        bool | None,
        Option("--every-case", help="GDX: keep all of a daily file's cases, not one a trading period."),
    ] = None,
    relax_island: Annotated[
        str | None, Option(metavar="NI|SI", help="GDX, --market paper: lift one island's line limits.")
    ] = None,
    jobs: Jobs = None,
) -> None:
    """Make a NetCDF case from tables, a workbook, GDX files, or a MATPOWER or PyPSA network."""
    options = {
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
        case = _imported(sources, options)
        if by_time_of_day:
            case = scenarios.by_time_of_day(case)
        save_case(case, out)
    terminal.print_written(out, case)


def _imported(sources: list[str], options: dict[str, Any]) -> "xr.Dataset":
    from linopy_dr.case.loading import PyPSANetworkError
    from linopy_dr.sources.consumer import flag

    first = sources[0]
    if any(source.lower().endswith(".gdx") for source in sources):
        from linopy_dr.sources.vspd import import_gdx

        return import_gdx(sources, **_taken_by(import_gdx, options, "GDX files"))
    if len(sources) > 1:
        raise InputError(
            f"{first} is not a .gdx file, and only those can have a second source. Leave it out."
        )
    if first.lower().endswith(".m"):
        from linopy_dr.sources.matpower import import_matpower

        case = import_matpower(first, **_taken_by(import_matpower, options, "a MATPOWER file"))
    else:
        try:
            case = linopy_dr.load_case(first)
        except PyPSANetworkError:
            from linopy_dr.sources.pypsa import import_pypsa

            case = import_pypsa(first, **_taken_by(import_pypsa, options, "a PyPSA network"))
        else:
            if options:
                raise InputError(
                    f"{first} is a case already, and {flag(min(options))} applies to GDX files or networks. "
                    "Leave it out, and edit the case's tables."
                )
            return case
    print(case.attrs["description"], file=sys.stderr)
    return case


def _taken_by(importer: Callable[..., object], options: dict[str, Any], source: str) -> dict[str, Any]:
    from linopy_dr.sources.consumer import flag

    if foreign := options.keys() - signature(importer).parameters.keys():
        raise InputError(f"{flag(min(foreign))} does not apply to {source}. Leave it out.")
    return options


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
