"""What sets the prices at each site, gathered over the scenarios."""

import pandas as pd
import xarray as xr

from linopy_dr.runtime.formatting import Table, number, percent

MOST_ROWS = 8
FIELDS = ("site", "product", "role", "name", "label", "share", "price")
_NAMES = {"ilr": "ILR", "flow": "Line limit"}


def setter_tables(result: xr.Dataset, site: str, product: str, scenario: str | None = None) -> list[Table]:
    """The marginal tranches and the limits behind one price: in one scenario, or the commonest in all."""
    result = result if scenario is None else result.sel(scenario=[scenario])
    columns = {field: result[f"setter_{field}"].values.ravel() for field in FIELDS}
    columns["scenario"] = pd.RangeIndex(result.sizes["scenario"]).repeat(result.sizes["setter"]).to_numpy()
    rows = pd.DataFrame(columns)
    rows = rows[(rows["site"] == site) & (rows["product"] == product)]
    rows = rows[rows["price"].abs() >= 0.005]  # Anything less is a cost that only breaks ties.
    rows["probability"] = result.probability.values[rows["scenario"]]
    price = f"{product[0].upper()}{product[1:]} price at {site}"
    tranches, limits = (rows[rows["role"] == role] for role in ("tranche", "limit"))
    if scenario is not None:
        cells = [
            [_name(row["name"]), row["label"], number(row["share"], 3), number(row["price"])]
            for _, row in pd.concat([tranches, limits]).iterrows()
        ]
        return [Table(price, ["Set by", "Where", "Share", "$/MWh"], cells, 2)] if cells else []
    # A unit's tranches count as one: their numbers mean different things in different scenarios.
    tranches = tranches.assign(label=tranches["label"].str.replace(r", \d+(, \w+)?$", r"\1", regex=True))
    return [
        Table(f"{price}: {title}", [what, "Where", "How often", unit], _commonest(part), 2)
        for part, title, what, unit in (
            (tranches, "marginal tranches", "Kind", "Mean $/MWh"),
            (limits, "limits' shadow prices", "Limit", "Mean $/MWh"),
        )
        if len(part)
    ]


def _commonest(rows: pd.DataFrame) -> list[list[str]]:
    once = rows.groupby(["name", "label", "scenario"])[["probability", "price"]].mean()
    sums = once.assign(price=once.price * once.probability).groupby(["name", "label"]).sum().round(9)
    sums = sums[sums.probability > 0].sort_values(["probability", "price"], ascending=False).reset_index()
    return [
        [_name(name), label, percent(chance, 0 if chance >= 0.01 else 2), number(price / chance)]
        for name, label, chance, price in sums.head(MOST_ROWS).itertuples(index=False)
    ]


def _name(name: str) -> str:
    words = " ".join("ILR" if word == "ilr" else word for word in name.split("_"))
    return _NAMES.get(name, words[0].upper() + words[1:])
