"""Stacks and outcomes as tables of text, for the terminal and the page."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from linopy_dr.case import periods_of
from linopy_dr.present.result import reserves, tranches, whole_tranches
from linopy_dr.results.periods import period_means, period_quantiles
from linopy_dr.runtime.formatting import Table, exact, number, percent

SMALL_PROFIT = 1000  # $/h. Below it, profits are shown with their cents.


def stack_tables(result: xr.Dataset, site: str) -> Iterator[Table]:
    """The bid and each ILR stack at one site, in a result for one period."""
    own = result.sel(site=site)
    stacks = {"Bid": tranches(own, "bid")} | {
        name: tranches(part, "ilr") for name, part in reserves(own).items()
    }
    for name, (price, width) in stacks.items():
        columns = enumerate(zip(price, width, width.cumsum(), strict=True), 1)
        rows = [[str(n), exact(p, 2), exact(q, 3), exact(t, 3)] for n, (p, q, t) in columns]
        header = ["Tranche", "Price $/MWh", "Quantity MW", "Total MW"] if rows else [""]
        if name == "Bid" and (whole := whole_tranches(own)).any():
            header.append("All or nothing")
            rows = [[*row, "yes" if flag else "no"] for row, flag in zip(rows, whole, strict=True)]
        yield Table(f"{name} at {site}", header, rows or [["Nothing"]])


def day_stack_table(result: xr.Dataset, site: str) -> Table:
    """A line for each period, with each of its stacks in a cell."""

    def spelt(own: xr.Dataset, kind: str) -> str:
        texts = [
            f"{exact(width, 0)} at {exact(price, 2)}"
            for price, width in zip(*tranches(own, kind), strict=True)
        ]
        for at in np.flatnonzero(whole_tranches(own)) if kind == "bid" else ():
            texts[at] += " (all or nothing)"
        return "; ".join(texts) or "Nothing"

    stacks = result[["ilr", *(name for name in result if "tranche" in result[name].dims)]].sel(site=site)
    rows = []
    for period in stacks.period.values:
        own = stacks.sel(period=period)
        rows.append(
            [str(period), spelt(own, "bid"), *(spelt(part, "ilr") for part in reserves(own).values())]
        )
    header = ["Period", "Bid", *reserves(stacks)]
    return Table(f"Tranches at {site}, as MW at $/MWh", header, rows, len(header))


def period_table(result: xr.Dataset, site: str) -> Table:
    """A line for each period, of what is expected at one site."""
    own = result.sel(site=site)
    arrays = outcome_columns(own, with_truthful=False)
    means = {name: period_means(own, array.values) for name, array in arrays.items()}
    least, most = period_quantiles(own, own["load"].values, [0, 1])
    columns = {"Load MW": means.pop("Load MW"), "Least MW": least, "Most MW": most} | means
    cells = outcome_cells(list(columns), np.transpose(list(columns.values())))
    rows = [[label, *row] for label, row in zip(periods_of(result), cells, strict=True)]
    return Table(f"Expected at {site}", ["Period", *columns], rows)


def scenario_table(result: xr.Dataset, with_truthful: bool = True) -> Table:
    """A line for each scenario and site."""
    columns = outcome_columns(result, with_truthful)
    values = np.stack([array.transpose("scenario", "site").values for array in columns.values()], axis=-1)
    labels = {"Scenario": result.scenario.values.repeat(result.sizes["site"])}
    if result.sizes["site"] > 1:
        labels["Site"] = np.tile(result.site.values, result.sizes["scenario"])
    chances = result.probability.values.repeat(result.sizes["site"])
    rows = [
        [*map(str, names), percent(chance, 1), *cells]
        for *names, chance, cells in zip(
            *labels.values(), chances, outcome_cells(list(columns), values), strict=True
        )
    ]
    return Table("", [*labels, "Probability", *columns], rows, len(labels))


def outcome_columns(result: xr.Dataset, with_truthful: bool = True) -> dict[str, xr.DataArray]:
    """Load, any ILR, their prices and the profit, each followed by truthful bidding's where there is room."""
    ours = [("Load MW", result, "load"), ("Price $/MWh", result, "energy_price")]
    for name, part in reserves(result).items():
        if part.ilr.any() or np.any(part.get("truthful_ilr", 0)):
            short = name.removeprefix("ILR (").removesuffix(")")
            ours += [(f"{short} MW", part, "ilr"), (f"{short} price $/MWh", part, "reserve_price")]
    has_room = len(ours) <= 4
    if "contract_profit" in result and not with_truthful:
        ours.append(("Contracts $/h", result, "contract_profit"))
    columns = {}
    for name, part, variable in [*ours, ("Profit $/h", result, "profit")]:
        columns[name] = part[variable]
        truthful = "truthful_site_profit" if variable == "profit" else f"truthful_{variable}"
        if (
            with_truthful
            and truthful in part
            and (has_room or variable in ("load", "energy_price", "profit"))
        ):
            is_acronym = name[1].isupper()
            columns[f"Truthful {name if is_acronym else name[0].lower() + name[1:]}"] = part[truthful]
    return columns


def outcome_cells(names: list[str], values: np.ndarray) -> list[list[str]]:
    """A row of text for each row of values, whose last column is a profit."""
    values = values.reshape(-1, len(names))
    profit_decimals = 2 if np.abs(values[:, -1]).max() < SMALL_PROFIT else 0
    decimals = [{"MW": 1, "$/MWh": 2}.get(name.split()[-1], profit_decimals) for name in names]
    return [list(map(number, row, decimals)) for row in values]
