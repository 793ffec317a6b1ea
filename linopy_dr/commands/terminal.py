"""Results as the command line prints them."""

import json
import math
from typing import Any

import numpy as np
import xarray as xr
from rich.console import Console
from rich.table import Table
from rich.text import Text

from linopy_dr.case import has_periods
from linopy_dr.output.figures import mean_of
from linopy_dr.results.day_summary import (
    energy_sentences,
    hours_of,
    period_means,
    period_table,
    truthful_caveat,
)
from linopy_dr.runtime.formatting import counted, exact, shown_gap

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


def print_solution(solution: xr.Dataset) -> None:
    print_caveats(solution)
    figures = solution.attrs
    profit, bound, gap = figures["expected_profit"], figures["bound"], figures["gap"]
    if profit is None:
        print_outcomes(
            solution, "Clairvoyant: each scenario's own optimum, which no pair of stacks need reach"
        )
    elif has_periods(solution):
        print_outcomes(solution, "")
    else:
        _print_stacks(solution)
    _print_energy(solution)
    of_risk = ", risk-adjusted" if figures.get("risk_weight") else ""
    at_most = "" if _clairvoyant_is_reached(solution) else ", at most"
    rows = [
        ("Expected profit", profit),
        *_further_figures(figures),
        ("Gain over bidding truthfully", figures["gain"]),
        ("  from moving the energy price", figures.get("gain_from_energy_price")),
        ("  from moving the reserve price", figures.get("gain_from_reserve_price")),
        ("  from other quantities", figures.get("gain_from_quantities")),
        (f"Profit in {figures.get('folds')}-fold cross-validation", figures.get("validated_profit")),
        ("Truthful profit", figures["truthful_profit"]),
        (f"Clairvoyant profit{at_most}", figures["clairvoyant_profit"]),
        (f"Proven bound{of_risk}" + " on the paper's model" * figures["as_published"], bound),
        ("Bound with the integer decisions fixed", figures["conditional_bound"]),
        ("Solver's bound, not proven", figures["solver_bound"] if bound is None else None),
    ]
    shown = [[name, _profit(solution, value)] for name, value in rows if value is not None]
    if gap is not None and profit is not None and not figures["as_published"]:
        gap = shown_gap(figures["risk_adjusted_profit"] if figures.get("risk_weight") else profit, bound)
    shown.append(["Gap", "not proven" if gap is None else f"{gap:.3%}"])
    shown.append(["Status", f"{figures['status']}, {figures['seconds']:.1f} s"])
    print_table(_over(solution).strip().capitalize(), ["", ""], shown)
    for note in filter(None, (figures["gap_reason"], figures["truthful_note"])):
        print(note)


def print_caveats(result: xr.Dataset) -> None:
    if caveats := result.attrs.get("caveats"):
        print(caveats, end="\n\n")


def _clairvoyant_is_reached(solution: xr.Dataset) -> bool:
    """In the real market, and under a target, the figure is a bound that the outcomes found may not reach."""
    name = "clairvoyant_site_profit" if "bid_price" in solution else "profit"
    figure = solution.attrs["clairvoyant_profit"]
    return (
        name in solution
        and figure is not None
        and math.isclose(mean_of(solution, name), figure, abs_tol=0.005)
    )


def _further_figures(figures: dict[str, Any]) -> list[tuple[str, float | None]]:
    each, weight = " of each period" * ("total_profit" in figures), figures.get("risk_weight", 0)
    return [
        ("Contracts' part of the profit", figures.get("contract_settlement")),
        (f"Worst scenario{each}", figures.get("worst_profit")),
        (f"Mean of the worst {100 * figures.get('risk_tail', 0):g}%{each}", figures.get("tail_profit")),
        (f"Risk-adjusted profit, at weight {weight:g}", figures["risk_adjusted_profit"] if weight else None),
    ]


def _profit(result: xr.Dataset, per_hour: float) -> str:
    per_hour = 0.0 if abs(per_hour) < 1e-6 else per_hour  # Dust would print as -0.00.
    if not has_periods(result):
        return f"{per_hour:,.2f} $/h"
    return f"{per_hour * hours_of(result):,.2f} $"


def _over(result: xr.Dataset) -> str:
    return f" over {hours_of(result):g} h" if has_periods(result) else ""


def _print_energy(result: xr.Dataset) -> None:
    if "site_energy" in result:
        said = [sentence for site in result.site.values for sentence in energy_sentences(result, site)]
        print(*said, *truthful_caveat(result), sep="\n", end="\n\n")


def _print_stacks(solution: xr.Dataset) -> None:
    for site in solution.site.values:
        own = solution.sel(site=site)
        stacks = {f"Bid at {site}": (own.bid_price, own.bid_quantity)}
        if "reserve_class" in own.ilr_price.dims:
            for name in own.reserve_class.values:
                part = own.sel(reserve_class=name)
                stacks[f"ILR ({name}) at {site}"] = (part.ilr_price, part.ilr_quantity)
        else:
            stacks[f"ILR at {site}"] = (own.ilr_price, own.ilr_quantity)
        for title, (price, quantity) in stacks.items():
            width = quantity.dropna("tranche").values
            columns = zip(price.values[: width.size], width, width.cumsum(), strict=True)
            rows = [[str(n), exact(p, 2), exact(q, 3), exact(t, 3)] for n, (p, q, t) in enumerate(columns, 1)]
            header = ["Tranche", "Price $/MWh", "Quantity MW", "Total MW"]
            if price.name == "bid_price" and "bid_all_or_nothing" in own:
                header.append("All or nothing")
                for row, whole in zip(rows, own.bid_all_or_nothing.values, strict=False):
                    row.append("yes" if whole else "no")
            print_table(title if rows else f"{title}: nothing", header if rows else [""], rows, left=0)


def print_outcomes(result: xr.Dataset, title: str) -> None:
    if has_periods(result):
        for site in result.site.values:
            table = period_table(result, site)
            header = [name.replace(" ", "\n") for name in table.header]  # so that a line fits 80 columns
            print_table(". ".join(filter(None, [title, table.title])), header, table.rows)
        return
    columns = {"Load MW": result["load"], "Energy $/MWh": result.energy_price}
    for name in result.reserve_class.values if "reserve_class" in result.ilr.dims else [None]:
        part = result if name is None else result.sel(reserve_class=name)
        columns |= {f"{name or 'ILR'} MW": part.ilr, f"{name or 'Reserve'} $/MWh": part.reserve_price}
    if "contract_profit" in result:
        columns["Contracts $/h"] = result.contract_profit
    columns["Profit $/h"] = result.profit
    values = np.stack([array.transpose("scenario", "site").values for array in columns.values()], axis=-1)
    rows = [
        [str(scenario), str(site), *(f"{round(value, 2) + 0.0:,.2f}" for value in values[s, i])]
        for s, scenario in enumerate(result.scenario.values)
        for i, site in enumerate(result.site.values)
    ]
    print_table(title, ["Scenario", "Site", *columns], rows, left=2)


def print_simulation(result: xr.Dataset) -> None:
    print_caveats(result)
    print_outcomes(result, "")
    _print_energy(result)
    rows = [(name, value) for name, value in _further_figures(result.attrs) if value is not None]
    print_table("", ["", ""], [[name, _profit(result, value)] for name, value in rows])
    print(f"Expected profit {_profit(result, result.expected_profit)}{_over(result)}")


def print_clearing(cleared: xr.Dataset) -> None:
    print_caveats(cleared)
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
            [name, marks.get(name, ""), "integer" * (name in found["integers"]), f"{size:,}"]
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
