"""Results as the command line prints them."""

import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from rich.console import Console
from rich.table import Table
from rich.text import Text

from linopy_dr.case import has_periods
from linopy_dr.present.energy import energy_sentences
from linopy_dr.present.summary import Summary, caveats_of
from linopy_dr.present.text_tables import period_table, scenario_table, stack_tables
from linopy_dr.results.periods import hours_of, period_means
from linopy_dr.runtime.formatting import Table as TextTable
from linopy_dr.runtime.formatting import counted, number, percent

_NOT_FIGURES = ("format_version", "result", "drmodel_version", "title", "description")


def print_json(figures: dict[str, Any]) -> None:
    print(
        json.dumps(
            _plain({key: value for key, value in figures.items() if key not in _NOT_FIGURES}), indent=2
        )
    )


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(each) for each in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_table(title: str, header: list[str], rows: list[list[str]], left: int = 1) -> None:
    """The first `left` columns are text, and the rest numbers. Nothing is read as markup."""
    table = Table(box=None, show_header=any(header), pad_edge=False)
    for place, name in enumerate(header):
        table.add_column(Text(name), justify="left" if place < left else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    console = Console()
    if not console.is_terminal:
        console.width = 200
    if title:
        console.print(Text(title, style="bold"), soft_wrap=True)
    console.print(table)
    console.print()


def print_result(result: xr.Dataset) -> None:
    """A solution or a simulation."""
    summary = Summary.of(result)
    print_sentences(summary.caveats)
    is_solution = result.attrs["result"] == "solution"
    if is_solution and "bid_price" not in result:
        print_sentences(["Clairvoyant: each scenario's own optimum."])
    for table in _main_tables(result):
        print_table(*table)
    if "site_energy" in result:
        print_sentences([each for site in result.site.values for each in energy_sentences(result, site)])
    rows = [
        [summary.names[key], percent(value, 3) if key == "gap" else f"{number(value)} {summary.units}"]
        for key, value in summary.figures.items()
    ]
    if is_solution:
        rows += [] if "gap" in summary.figures else [["Gap", "not proven"]]
        rows.append(["Status", f"{result.attrs['status']}, {result.attrs['seconds']:.1f} s"])
    print_table(f"Over {hours_of(result):g} h" if has_periods(result) else "", ["", ""], rows)
    print_sentences([*summary.headline, *summary.proof])


def _main_tables(result: xr.Dataset) -> Iterator[TextTable]:
    """A day's periods, a solution's stacks, or else the scenarios."""
    sites = result.site.values
    if has_periods(result):
        tables = [period_table(result, site) for site in sites]
    elif result.attrs["result"] == "solution" and "bid_price" in result:
        yield from (table for site in sites for table in stack_tables(result, site))
        return
    else:
        tables = [scenario_table(result, with_truthful=False)]
    for table in tables:  # With a word of the header to a line, they fit 80 columns.
        yield table._replace(header=[name.replace(" ", "\n") for name in table.header])


def print_sentences(sentences: list[str]) -> None:
    if sentences:
        print(*sentences, sep="\n", end="\n\n")


def print_clearing(cleared: xr.Dataset) -> None:
    print_sentences(caveats_of(cleared))
    energy, reserve = (
        array.transpose("scenario", ...) for array in (cleared.node_price, cleared.island_reserve_price)
    )
    energy = energy.stack(place=energy.dims[1:])
    columns = [
        energy.min("place"),
        energy.median("place"),
        energy.max("place"),
        reserve.max(reserve.dims[1:]),
    ]
    title, by, values = "Prices, $/MWh", "scenario", np.transpose([column.values for column in columns])
    if has_periods(cleared):
        title, by = f"{title}, each averaged over a period's scenarios", "period"
        values = period_means(cleared, values)
    rows = [
        [str(label), *(f"{value:,.2f}" for value in row)]
        for label, row in zip(cleared[by].values, values, strict=True)
    ]
    print_table(title, [by.capitalize(), "Lowest", "Median", "Highest", "Highest reserve"], rows)


def print_written(path: object, case: xr.Dataset) -> None:
    scenarios, nodes = (counted(case.sizes[name], name) for name in ("scenario", "node"))
    periods = f" in {counted(case.sizes['period'], 'period')}" if has_periods(case) else ""
    print(f"Wrote {path}: {scenarios}{periods} on {nodes}.")


def print_summary(title: str, summary: dict[str, Any]) -> None:
    def lines(name: str, value: Any) -> list[list[str]]:
        if isinstance(value, dict) and set(value) != {"min", "max"}:
            return [line for key, each in value.items() for line in lines(f"{name} {key}".strip(), each)]
        return [[name, _brief(value)]]

    print_table(title, ["", ""], lines("", summary), left=2)


def print_model(found: dict[str, Any]) -> None:
    marks = {name: mark for mark in ("new", "changed") for name in found[mark]}
    for kind in ("variables", "constraints"):
        rows = [
            [name, marks.get(name, ""), "integer" if name in found["integers"] else "", f"{size:,}"]
            for name, size in found[kind].items()
        ]
        print_table(f"The market's {kind}", ["Name", "", "", "In all scenarios"], rows, left=3)
    if "plant" in found:
        print_summary("The plant", found["plant"])
    for title, key in (("Edited", "edited_files"), ("Removed", "removed"), ("Unused", "unused")):
        for line in found[key]:
            print(f"{title}: {line}")
    obstacles = "; ".join(found["obstacles_to_a_bound"])
    provisos = "".join(f", if {proviso}" for proviso in found["provisos_of_a_bound"])
    print(f"No bound can be proven: {obstacles}." if obstacles else f"A bound can be proven{provisos}.")


def _brief(value: Any) -> str:
    if isinstance(value, dict):
        return " to ".join(dict.fromkeys(_brief(value[end]) for end in ("min", "max")))
    if isinstance(value, list):
        return ", ".join(map(_brief, value))
    return "none" if value is None else f"{value:,.10g}" if isinstance(value, float) else str(value)
