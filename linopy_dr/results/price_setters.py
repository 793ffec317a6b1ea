"""Give names to what sets each of the consumer's prices."""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr

from linopy_dr.market.model import Market
from linopy_dr.market.setters import BOUND, INDEX, PRICE, ROLE, ROW, TRANCHE
from linopy_dr.runtime.arrays import Floats
from linopy_dr.stacks.arrays import BID, Stacks, reserve_classes

MOST_LIMITS = 6  # For each price in each scenario; those with the largest shadow prices are kept.


def label_setters(market: Market, stacks: Sequence[Stacks], tables: Sequence[Floats]) -> xr.Dataset:
    """The tables of every scenario, with names, over (scenario, setter)."""
    programs, sites = market.programs, market.case.site.values
    products = ["energy", *(name or "reserve" for name in reserve_classes(market.case))]
    columns = _names(market.label_columns, [p.cost.size for p in programs], tables, (TRANCHE, BOUND))
    rows = _names(market.label_rows, [p.row_lower.size for p in programs], tables, (ROW,))
    found = []
    for s, (program, table) in enumerate(zip(programs, tables, strict=True)):
        entries, limits = [], np.zeros(program.decisions.size)
        for decision, role, index, share, price in table[np.argsort(-table[:, PRICE], kind="stable")]:
            decision, index = int(decision), int(index)
            if role == ROW:
                name, labels = rows.get((s, index)) or _own_cap(market, index - program.row_lower.size)
            elif index < program.cost.size:
                name, labels = columns[s, index]
            else:
                site, product, tranche = map(
                    int, np.unravel_index(index - program.cost.size, stacks[s].width.shape)
                )
                name = "own bid" if product == BID else f"own {products[product]} offer"
                labels = [str(sites[site]), str(tranche + 1)]
            if role == TRANCHE and name in ("own bid", "consumption"):
                share, price = -share, -price  # A bid supplies by giving way.
            if role != TRANCHE:
                # A full tranche or loss segment is no limit: the next one takes over.
                is_step = role == BOUND and (len(labels) > 1 or index >= program.cost.size)
                if is_step or limits[decision] >= MOST_LIMITS:
                    continue
                limits[decision] += 1
            site, product = divmod(decision, len(products))
            kind = "tranche" if role == TRANCHE else "limit"
            entries.append((str(sites[site]), products[product], kind, name, ", ".join(labels), share, price))
        found.append(entries)
    fields = ("site", "product", "role", "name", "label", "share", "price")
    padded = np.empty((len(found), max(1, *map(len, found)), len(fields)), object)
    padded[:] = np.array(["", "", "", "", "", np.nan, np.nan], object)
    for s, entries in enumerate(found):
        for place, entry in enumerate(entries):
            padded[s, place] = entry
    return xr.Dataset(
        {
            f"setter_{field}": (("scenario", "setter"), padded[..., f].astype(str if f < 5 else float))
            for f, field in enumerate(fields)
        },
        coords={"scenario": market.case.scenario.variable},
    )


def _own_cap(market: Market, row: int) -> tuple[str, list[str]]:
    classes = reserve_classes(market.case)
    site, product = divmod(row, len(classes))
    return "own ILR within own bid", [
        text for text in (str(market.case.site.values[site]), classes[product]) if text
    ]


def _names(
    label: Callable[[Sequence[Floats]], xr.Dataset],
    sizes: list[int],
    tables: Sequence[Floats],
    roles: tuple[int, ...],
) -> dict[tuple[int, int], tuple[str, list[str]]]:
    """The array and labels of each (scenario, index) that the tables mention."""
    marks = [np.full(size, np.nan) for size in sizes]
    for mark, table in zip(marks, tables, strict=True):
        index = table[np.isin(table[:, ROLE], roles) & (table[:, INDEX] < mark.size), INDEX].astype(int)
        mark[index] = index
    names = {}
    for name, array in label(marks).items():
        values, labels = array.values, [array[dim].values for dim in array.dims[1:]]
        for s, *at in np.argwhere(~np.isnan(values)):
            texts = [str(each[i]) for each, i in zip(labels, at, strict=True)]
            names[int(s), int(values[s, *at])] = (str(name), texts)
    return names
