"""What sets the prices at each site, gathered over the scenarios."""

import pandas as pd
import xarray as xr

from linopy_dr.report.market_words import SHARING, in_words
from linopy_dr.runtime.formatting import Table, number, percent

MOST_ROWS = 5
FIELDS = ("site", "product", "role", "name", "label", "share", "price")


def commonest_setters(result: xr.Dataset, site: str, product: str) -> list[Table]:
    """The marginal offers and the limits behind one price, in the market's words."""
    rows = _rows(result, site, product)
    return [
        Table(f"{_title(site, product)}: {title}", ["What", "Where", "How often", unit], _commonest(part), 2)
        for role, title, unit in (
            ("tranche", "marginal offers", "Mean price $/MWh"),
            ("limit", "limits", "Mean worth $/MWh"),
        )
        if len(part := rows[rows["role"] == role])
    ]


def scenario_setters(result: xr.Dataset, site: str, product: str, scenario: str) -> list[Table]:
    rows = _rows(result.sel(scenario=[scenario]), site, product)
    cells = [
        [row["words"], f"{row['name']} [{row['label']}]", number(row["share"], 3), number(row["price"])]
        for row in rows.sort_values("role", ascending=False, kind="stable").to_dict("records")
    ]
    header = ["What", "In the model", "Share of the next MW", "$/MWh"]
    return [Table(_title(site, product), header, cells, 2)] if cells else []


def _title(site: str, product: str) -> str:
    return f"{product[0].upper()}{product[1:]} price at {site}"


def _rows(result: xr.Dataset, site: str, product: str) -> pd.DataFrame:
    columns = {field: result[f"setter_{field}"].values.ravel() for field in FIELDS}
    columns["scenario"] = pd.RangeIndex(result.sizes["scenario"]).repeat(result.sizes["setter"]).to_numpy()
    rows = pd.DataFrame(columns)
    rows = rows[(rows["site"] == site) & (rows["product"] == product)]
    rows = rows[rows["price"].abs() >= 0.005]  # Anything less is a cost that only breaks ties.
    said = [in_words(name, label) for name, label in zip(rows["name"], rows["label"], strict=True)]
    return rows.assign(
        probability=result.probability.values[rows["scenario"]],
        words=[words for words, _ in said],
        place=[place for _, place in said],
    )


def _commonest(rows: pd.DataFrame) -> list[list[str]]:
    once = rows.groupby(["words", "place", "scenario"])[["probability", "price"]].mean()
    sums = once.assign(price=once.price * once.probability).groupby(["words", "place"]).sum().round(9)
    sums = sums[sums.probability > 0].sort_values(["probability", "price"], ascending=False).reset_index()
    # Sharing is many rows, of which some switch a mode on or off and have no worth per MW.
    return [
        [
            words,
            place,
            percent(chance, 0 if chance >= 0.01 else 2),
            number(None if words == SHARING else price / chance),
        ]
        for words, place, chance, price in sums.head(MOST_ROWS).itertuples(index=False)
    ]
