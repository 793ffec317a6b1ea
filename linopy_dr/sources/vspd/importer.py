"""From vSPD input files to one case."""

import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from linopy_dr.errors import InputError, suggest
from linopy_dr.runtime import progress
from linopy_dr.runtime.writing import PathLike
from linopy_dr.sources import scenarios
from linopy_dr.sources.consumer import Consumer
from linopy_dr.sources.period_filter import Choice, PeriodFilter, none_passes
from linopy_dr.sources.vspd.consumer import find_node, without_consumer
from linopy_dr.sources.vspd.gdx import read_gdx
from linopy_dr.sources.vspd.layouts import InputFile
from linopy_dr.sources.vspd.paper_market import clear_full_market, paper_tables
from linopy_dr.sources.vspd.periods import choose_periods, unique_labels
from linopy_dr.sources.vspd.solve_loop import read_periods
from linopy_dr.sources.vspd.tables import PENALTIES, Tables, make_case

MARKETS = ("full", "paper")
ISLANDS = ("NI", "SI")
CREDIT = "Data provided by the Electricity Authority (New Zealand)."


def import_gdx(
    paths: PathLike | Iterable[PathLike],
    *,
    market: str = "full",
    consumer: str | None = None,
    value: float | None = None,
    max_load: float | None = None,
    max_ilr: float | None = None,
    firm_load: float | None = None,
    dates: Choice = None,
    weekdays: Choice = None,
    times: Choice = None,
    relax_island: str | None = None,
    max_bid_tranches: int = 10,
    max_ilr_tranches: int = 3,
    jobs: int | None = None,
    ilr_linked: bool = True,
    every_case: bool = False,
    by_time_of_day: bool = False,
    hedge_quantity: float | None = None,
    hedge_price: float | None = None,
    max_ilr_price: float | None = None,
) -> xr.Dataset:
    """A case with a scenario for each period of the GDX files at `paths` that passes the filters.

    `market` is "full" for the real market, or "paper" for the paper's. `jobs` is a number of local processes.
    `consumer` is a pricing node, and needs a `value`. `max_load` defaults to the largest load taken out
    there, and `max_ilr` and `firm_load` to zero. `hedge_quantity` and `hedge_price` are its contract for
    differences. `max_ilr_price`, `max_bid_tranches`, `max_ilr_tranches` and `ilr_linked` are the case's
    settings of those names. The filters are lists of values and ranges, such as
    `dates="2016-06-01..2016-08-31"`, `weekdays="tue-thu"` and `times="07:00-09:00"`. In the paper's market,
    `relax_island` removes the limits of the lines within "NI" or "SI". Of a daily file's cases, each
    trading period keeps the one whose prices stood longest, unless `every_case` is set. With
    `by_time_of_day` the case has a period for each half-hour of the day, whose scenarios are its dates.
    """
    site = Consumer.among(locals())
    relax_island = relax_island and relax_island.upper()
    _check_options(market, relax_island)
    files = [Path(path).expanduser() for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    original, labels = _read_files(files, PeriodFilter.parse(dates, weekdays, times), every_case)

    tables, node, own = original, None, {}
    if consumer is not None:
        node = find_node(tables, consumer, labels)
        tables, load = without_consumer(tables, node)
        own = {"consumer": site.table(node, load.max())}
    settings = {
        "title": f"New Zealand, {market} market, {min(labels.values())[:16]} to {max(labels.values())[:16]}",
        "description": CREDIT,
        **site.settings,
    }
    if market == "full":
        case = make_case(tables | own, labels, settings | PENALTIES)
    else:
        cleared = clear_full_market(original, labels, jobs)
        case = make_case(paper_tables(tables, cleared, node, relax_island) | own, labels, settings)
    return scenarios.by_time_of_day(case) if by_time_of_day else case


def _check_options(market: str, relax_island: str | None) -> None:
    if market not in MARKETS:
        raise InputError(f"Unknown market {market!r}.{suggest(market, MARKETS)} Use full or paper.")
    if relax_island is not None and relax_island not in ISLANDS:
        raise InputError(f"Unknown island {relax_island!r} in --relax-island. Use NI or SI.")
    if relax_island and market != "paper":
        raise InputError("--relax-island applies only to the paper's market. Add --market paper.")


def _read_files(paths: list[Path], chosen: PeriodFilter, every_case: bool) -> tuple[Tables, dict[int, str]]:
    """The tables of all chosen periods, and each period's label, in time order."""
    if not paths:
        raise InputError("No GDX file is given. Name at least one.")
    parts: list[Tables] = []
    kept: list[pd.DataFrame] = []
    seen: list[pd.Timestamp] = []
    for path in progress.track(paths, len(paths), "Reading GDX files"):
        file = InputFile(read_gdx(path))
        first = len(seen)
        seen += list(file.periods.time)
        wanted = choose_periods(file, chosen, every_case)
        if len(wanted):
            tables = read_periods(file, list(wanted.index))
            parts.append(
                {name: table.assign(scenario=table.scenario + first) for name, table in tables.items()}
            )
            kept.append(wanted.set_axis(wanted.index + first))
    if not kept:
        raise none_passes(seen)
    periods = pd.concat(kept).sort_values(["hour", "repeat", "time"], kind="stable")
    tables = {name: pd.concat([part[name] for part in parts], ignore_index=True) for name in parts[0]}
    probability = periods.seconds / periods.seconds.sum() if periods.seconds.nunique() > 1 else np.nan
    tables["scenarios"] = periods[["source"]].assign(probability=probability).reset_index(names="scenario")
    return tables, unique_labels(periods).to_dict()
