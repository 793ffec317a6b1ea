"""Read, check and write the consumer's stacks."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from linopy_dr.case.cells import read_column, settle_decimal_marks
from linopy_dr.case.netcdf import read_netcdf
from linopy_dr.case.schema import Column, Table
from linopy_dr.case.sheet import Sheet, sheet_from_frame
from linopy_dr.case.text_files import read_text_table
from linopy_dr.errors import InputError, suggest
from linopy_dr.runtime.writing import PathLike, write_table

TOLERANCE = 1e-6  # MW, for tranches that add up to a limit
DEFAULT_RESERVE_CLASS = "SIR"
STACKS = Table(
    "stacks",
    keys=(),
    columns=(
        Column("node", "node", "site", type="label", required=True),
        Column("kind", "kind", "stack", type="label", required=True, choices=("bid", "ilr")),
        Column("reserve_class", "reserve_class", "class of ILR", type="label", choices=("FIR", "SIR")),
        Column("tranche", "tranche", "place in the stack", required=True, minimum=1, whole=True),
        Column("price", "price", "price of the tranche", "$/MWh", required=True),
        Column("quantity", "quantity", "width of the tranche", "MW", required=True),
    ),
    by_scenario=False,
)


def read_stacks(source: PathLike | pd.DataFrame | xr.Dataset, case: xr.Dataset) -> pd.DataFrame:
    """Stacks that this case's sites could submit, from a table, a solution, or the file of either.

    The columns are node, kind, tranche, price and quantity, with reserve_class after kind where the case has
    classes. The rows are in order of site, kind, class and tranche.
    """
    sheet = _sheet(source)
    settle_decimal_marks([(sheet, ["tranche", "price", "quantity"])])
    frame = pd.DataFrame({column.name: read_column(sheet, column) for column in STACKS.columns})
    frame = frame.astype({"tranche": "int64", "node": "str", "kind": "str", "reserve_class": "str"})
    sites = list(case["site"].values)
    has_classes = "reserve_class" in case.coords
    for index, row in enumerate(frame.itertuples()):
        if fault := _row_fault(row, sites, has_classes):
            sheet.refuse(index, fault)
    if has_classes:
        frame.loc[(frame["kind"] == "ilr") & (frame["reserve_class"] == ""), "reserve_class"] = (
            DEFAULT_RESERVE_CLASS
        )
    else:
        frame = frame.drop(columns="reserve_class")
    keys = [name for name in ("node", "kind", "reserve_class") if name in frame]
    frame = frame.sort_values(
        [*keys, "tranche"], key=lambda column: column.map(sites.index) if column.name == "node" else column
    )
    for _, stack in frame.groupby(keys, sort=False):
        _check_order(stack, sheet)
        _check_limits(stack, sheet, case)
    frame["tranche"] = frame.groupby(keys).cumcount() + 1
    return frame.reset_index(drop=True)


def write_stacks(frame: pd.DataFrame, path: PathLike) -> None:
    """Write stacks.csv. Rounding removes the dust that whole ticks gather in floating point."""
    columns = [name for name in STACKS.headers if name in frame]
    write_table(frame[columns].round({"price": 10, "quantity": 10}), path)


def _sheet(source: Any) -> Sheet:
    if isinstance(source, xr.Dataset):
        return sheet_from_frame(_solution_rows(source, "The dataset"), STACKS, "The solution's stacks")
    if not isinstance(source, str | os.PathLike):
        return sheet_from_frame(source, STACKS, "The stacks")
    path = Path(os.path.expanduser(source))
    if path.suffix.lower() == ".nc":
        return sheet_from_frame(_solution_rows(read_netcdf(path), str(path)), STACKS, f"The stacks in {path}")
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        from linopy_dr.case.workbook import read_one_table  # openpyxl is slow to import

        return read_one_table(path, STACKS)
    return read_text_table(path, STACKS)


def _solution_rows(solution: xr.Dataset, place: str) -> list[dict[str, Any]]:
    rows = []
    for kind in ("bid", "ilr"):
        names = {f"{kind}_price": "price", f"{kind}_quantity": "quantity"}
        if not all(name in solution for name in names) or not {"site", "tranche"} <= set(solution.dims):
            raise InputError(f"{place} holds no stacks. Give a stacks.csv, or a solution from `drmodel run`.")
        frame = solution[list(names)].reset_coords(drop=True).to_dataframe().dropna(how="all").reset_index()
        rows += frame.rename(columns=names | {"site": "node"}).assign(kind=kind).to_dict("records")
    return rows


def _row_fault(row: Any, sites: list[str], has_classes: bool) -> str:
    if row.node not in sites:
        fix = f"Its sites are {', '.join(sites)}." if sites else "Add a consumer table to the case."
        return f"the case has no site at node {row.node!r}.{suggest(row.node, sites)} {fix}"
    if row.quantity <= 0:
        return f"quantity {row.quantity:g} is not above zero. Give the tranche's width, or delete the row."
    if row.kind == "ilr" and row.price < 0:
        return f"the ILR price {row.price:g} is negative. Give 0 or more."
    if row.kind == "bid" and row.reserve_class:
        return "a bid has no reserve_class. Leave it blank."
    if not has_classes and row.reserve_class not in ("", DEFAULT_RESERVE_CLASS):
        return f"the case has one class of reserve, and no {row.reserve_class}. Delete the row."
    return ""


def _check_order(stack: pd.DataFrame, sheet: Sheet) -> None:
    """A stack's index holds its positions in the sheet."""
    is_bid = stack["kind"].iloc[0] == "bid"
    tranche, price = stack["tranche"].to_numpy(), stack["price"].to_numpy()
    for place, index in enumerate(stack.index):
        if place and tranche[place] == tranche[place - 1]:
            before = sheet.rows[stack.index[place - 1]]
            sheet.refuse(index, f"tranche {tranche[place]} is a duplicate of row {before}. Renumber it.")
        if place and (price[place] > price[place - 1] if is_bid else price[place] < price[place - 1]):
            rule = "Bid prices must fall" if is_bid else "ILR prices must rise"
            sheet.refuse(
                index,
                f"the stack is not monotone: price {price[place]:.12g} follows {price[place - 1]:.12g}. "
                f"{rule} from one tranche to the next.",
            )


def _check_limits(stack: pd.DataFrame, sheet: Sheet, case: xr.Dataset) -> None:
    node, kind = stack["node"].iloc[0], stack["kind"].iloc[0]
    most = float(case[f"max_{kind}_tranches"])
    if len(stack) > most:
        sheet.refuse(
            stack.index[int(most)],
            f"{node} has {len(stack)} {kind} tranches, and max_{kind}_tranches is {most:g}. Merge some.",
        )
    cap = float(case["max_ilr_price"])
    if kind == "ilr" and (dear := stack["price"] > cap + 1e-9).any():
        price = stack["price"][dear].iloc[0]
        sheet.refuse(dear.idxmax(), f"price {price:.12g} is above max_ilr_price, {cap:g}. Lower it.")
    site = list(case["site"].values).index(node)
    if kind == "bid":
        name, limits = "max_load less firm_load", case["site_max_load"].values - case["site_firm_load"].values
    else:
        name, limits = "max_ilr", case["site_max_ilr"].values
    limit, total = np.max(limits[:, site]), stack["quantity"].cumsum()
    if (over := total > limit + TOLERANCE).any():
        sheet.refuse(
            over.idxmax(),
            f"the {kind} tranches of {node} reach {total[over].iloc[0]:.12g} MW here, which exceeds its "
            f"{name}, {limit:.12g} MW. Give each tranche's own width, and keep their sum within that limit.",
        )
