"""The parts of a result that a person wants first, as pandas tables."""

import numpy as np
import pandas as pd
import xarray as xr

from linopy_dr.case import has_periods, periods_of
from linopy_dr.errors import InputError
from linopy_dr.present.result import OUTCOMES, Result, open_result
from linopy_dr.results.periods import period_means
from linopy_dr.stacks.files import STACKS

_OUTCOMES = {
    "probability": "probability",
    "load": "load",
    "energy_price": "energy_price",
    "ilr": "ilr",
    "reserve_price": "reserve_price",
    "energy_profit": "energy_profit",
    "reserve_profit": "reserve_profit",
    "contract_profit": "contract_profit",
    "profit": "profit",
    "truthful_load": "truthful_load",
    "truthful_energy_price": "truthful_energy_price",
    "truthful_ilr": "truthful_ilr",
    "truthful_reserve_price": "truthful_reserve_price",
    "truthful_profit": "truthful_site_profit",
    "energy_price_gain": "energy_price_gain",
    "reserve_price_gain": "reserve_price_gain",
    "quantity_gain": "quantity_gain",
    "clairvoyant_profit": "clairvoyant_site_profit",
}


def stack_table(result: Result) -> pd.DataFrame:
    """The stacks, with a row for each tranche, as in stacks.csv. Prices are in $/MWh, and quantities in MW.

    Args:
        result: A solution or a simulation, or the path of its NetCDF file.
    """
    result = open_result(result, OUTCOMES)
    if "bid_price" not in result:
        raise InputError("The result has no stacks. Give one that was found without --no-monotone.")
    parts = []
    for kind in ("bid", "ilr"):
        names = {f"{kind}_{name}": name for name in STACKS.headers if f"{kind}_{name}" in result}
        rows = result[list(names)].reset_coords(drop=True).to_dataframe().reset_index()
        rows = rows.rename(columns=names | {"site": "node"}).assign(kind=kind)
        parts.append(rows[rows["quantity"] > 0])
    table = pd.concat(parts, ignore_index=True).fillna({"reserve_class": ""})
    if "all_or_nothing" in table:
        table["all_or_nothing"] = table["all_or_nothing"].fillna(0).astype(int)
    ranks = {"node": result.indexes["site"], "period": result.indexes.get("period")}
    table = table.sort_values(
        [name for name in ("period", "node", "kind", "reserve_class", "tranche") if name in table],
        key=lambda column: column.map(ranks[column.name].get_loc) if column.name in ranks else column,
    )
    table = table[[name for name in STACKS.headers if name in table]].reset_index(drop=True)
    return table.round({"price": 10, "quantity": 10})


def band_table(result: Result) -> pd.DataFrame:
    """The stacks, with a row for each period and stack, and a price and a quantity for each band.

    Args:
        result: A solution or a simulation, or the path of its NetCDF file.
    """
    return in_bands(stack_table(result))


def in_bands(stacks: pd.DataFrame) -> pd.DataFrame:
    keys = [name for name in ("period", "node", "kind", "reserve_class") if name in stacks]
    fields = [name for name in stacks if name not in (*keys, "tranche")]
    rows = [
        dict(zip(keys, labels, strict=True))
        | {f"{name}_{row['tranche']}": row[name] for row in stack.to_dict("records") for name in fields}
        for labels, stack in stacks.groupby(keys, sort=False)
    ]
    bands = range(1, int(np.max(stacks["tranche"].to_numpy(), initial=1)) + 1)
    return pd.DataFrame(rows, columns=[*keys, *(f"{name}_{band}" for band in bands for name in fields)])


def outcome_table(result: Result) -> pd.DataFrame:
    """What happens at each site in each scenario: load, ILR, prices and profit, beside truthful bidding's.

    Quantities are in MW, prices in $/MWh and profits in $/h.

    Args:
        result: A solution or a simulation, or the path of its NetCDF file.
    """
    result = open_result(result, OUTCOMES)
    columns = {"period": result.scenario_period} if has_periods(result) else {}
    table = xr.Dataset(columns | outcomes(result)).to_dataframe(["scenario", "site"]).reset_index()
    return table[[*columns, *(name for name in table if name not in columns)]]


def period_table(result: xr.Dataset) -> pd.DataFrame:
    """The outcome table's expected values in each period."""
    arrays = outcomes(result)
    del arrays["probability"]
    means = {
        name: period_means(result, a.transpose("scenario", "site").values).ravel()
        for name, a in arrays.items()
    }
    index = pd.MultiIndex.from_product(
        [list(periods_of(result)), result.site.values], names=["period", "site"]
    )
    return pd.DataFrame(means, index).reset_index()


def outcomes(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """The columns of the outcome table, with one for each reserve class."""
    columns = {}
    for name, variable in _OUTCOMES.items():
        if variable in result and "reserve_class" in result[variable].dims:
            for each in result.reserve_class.values:
                columns[f"{name}_{each}"] = result[variable].sel(reserve_class=each, drop=True)
        elif variable in result:
            columns[name] = result[variable]
    return columns
