"""Read, check and write the consumer's stacks."""

import os
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from linopy_dr.case.cells import read_column, read_labels, settle_decimal_marks
from linopy_dr.case.layout import sheet_from_frame
from linopy_dr.case.loading import WORKBOOKS
from linopy_dr.case.netcdf import read_netcdf
from linopy_dr.case.periods import has_periods, periods_of, some
from linopy_dr.case.rows import respelt
from linopy_dr.case.schema import Column, Table
from linopy_dr.case.sheet import Sheet
from linopy_dr.case.text_files import read_text_table
from linopy_dr.errors import InputError, suggest, warn
from linopy_dr.runtime.file_types import NETCDF
from linopy_dr.runtime.writing import PathLike, write_table
from linopy_dr.stacks.arrays import has_blocks

TOLERANCE = 1e-6  # MW, for tranches that add up to a limit
DEFAULT_RESERVE_CLASS = "SIR"
STACKS = Table(
    "stacks",
    keys=(),
    columns=(
        Column("period", "period", "trading period", type="label"),
        Column("node", "node", "site", type="label", required=True),
        Column("kind", "kind", "stack", type="label", required=True, choices=("bid", "ilr")),
        Column("reserve_class", "reserve_class", "class of ILR", type="label", choices=("FIR", "SIR")),
        Column("tranche", "tranche", "place in the stack", required=True, minimum=1, whole=True),
        Column("price", "price", "price of the tranche", "$/MWh", required=True),
        Column("quantity", "quantity", "width of the tranche", "MW", required=True),
        Column("all_or_nothing", "all_or_nothing", "the market takes it whole or leaves it", type="flag"),
    ),
    by_scenario=False,
)


def read_stacks(source: PathLike | pd.DataFrame | xr.Dataset, case: xr.Dataset) -> pd.DataFrame:
    """Stacks that this case's sites could submit, from a table, a solution, or the file of either.

    The columns are node, kind, tranche, price and quantity, with reserve_class after kind where the case has
    classes, period first where it has periods, and all_or_nothing last where it or the stacks have such
    blocks. The rows are in order of period, site, kind, class and tranche.
    """
    sheet, solved = _sheet(source)
    settle_decimal_marks([(sheet, STACKS)])
    frame = pd.DataFrame({column.name: read_column(sheet, column) for column in STACKS.columns})
    frame = frame.astype({"tranche": "int64", "node": "str", "kind": "str", "reserve_class": "str"})
    frame["period"] = pd.Series(_periods(sheet, solved, case), dtype="str")
    periods, sites = periods_of(case), list(case["site"].values)
    has_classes = "reserve_class" in case.coords
    for index, row in enumerate(frame.itertuples()):
        if fault := _row_fault(row, sites, has_classes):
            sheet.refuse(index, fault)
    if has_classes:
        is_unclassed = (frame["kind"] == "ilr") & (frame["reserve_class"] == "")
        frame.loc[is_unclassed, "reserve_class"] = DEFAULT_RESERVE_CLASS
    else:
        frame = frame.drop(columns="reserve_class")
    keys = [name for name in ("period", "node", "kind", "reserve_class") if name in frame]
    ranks = {"period": list(periods).index, "node": sites.index}
    frame = frame.sort_values(
        [*keys, "tranche"],
        key=lambda column: column.map(ranks[column.name]) if column.name in ranks else column,
    )
    for _, stack in frame.groupby(keys, sort=False):
        _check_order(stack, sheet)
        _check_limits(stack, sheet, case, periods[stack["period"].iloc[0]])
    frame["tranche"] = frame.groupby(keys).cumcount() + 1
    is_block = frame.pop("all_or_nothing")
    if has_blocks(case) or is_block.any():
        frame["all_or_nothing"] = is_block.astype("int64")
    return (frame if has_periods(case) else frame.drop(columns="period")).reset_index(drop=True)


def write_stacks(frame: pd.DataFrame, path: PathLike) -> None:
    """Write stacks.csv. Rounding removes the dust that whole ticks gather in floating point."""
    columns = [name for name in STACKS.headers if name in frame]
    write_table(frame[columns].round({"price": 10, "quantity": 10}), path)


def _sheet(source: Any) -> tuple[Sheet, list[str]]:
    """The rows, and a solution's periods, in which even no rows are a decision."""
    if isinstance(source, xr.Dataset):
        return _solution_sheet(source, "The dataset", "The solution's stacks")
    if not isinstance(source, str | os.PathLike):
        return sheet_from_frame(source, STACKS, "The stacks"), []
    path = Path(os.path.expanduser(source))
    if path.suffix.lower() in NETCDF.suffixes:
        return _solution_sheet(read_netcdf(path), str(path), f"The stacks in {path}")
    if path.suffix.lower() in WORKBOOKS:
        from linopy_dr.case.workbook import read_one_table  # openpyxl is slow to import

        return read_one_table(path, STACKS), []
    return read_text_table(path, STACKS), []


def _solution_sheet(solution: xr.Dataset, name: str, place: str) -> tuple[Sheet, list[str]]:
    frames = []
    for kind in ("bid", "ilr"):
        names = {f"{kind}_price": "price", f"{kind}_quantity": "quantity"}
        if not all(each in solution for each in names) or not {"site", "tranche"} <= set(solution.dims):
            raise InputError(f"{name} holds no stacks. Give a stacks.csv, or a solution from `drmodel run`.")
        if f"{kind}_all_or_nothing" in solution:
            names[f"{kind}_all_or_nothing"] = "all_or_nothing"
        frame = solution[list(names)].reset_coords(drop=True).to_dataframe().dropna(how="all").reset_index()
        frames.append(frame.rename(columns=names | {"site": "node"}).assign(kind=kind))
    periods = [str(label) for label in solution["period"].values] if "period" in frames[0] else []
    return sheet_from_frame(pd.concat(frames, ignore_index=True), STACKS, place), periods


def _periods(sheet: Sheet, solved: list[str], case: xr.Dataset) -> np.ndarray:
    """Each row's period, as the case spells it."""
    cells = read_labels(sheet, "period", required=has_periods(case))
    if not has_periods(case):
        if not cells.blank().all():
            row = cells.blank().argmin()
            sheet.refuse(
                row,
                f"the row is for period {cells.at(row)!r}, but the case has no periods. "
                "Keep one period's rows and delete the column 'period', or give a case with periods.",
            )
        return np.full(len(sheet), "", object)
    known = case.indexes["period"]
    if "period" not in sheet.columns:
        raise InputError(
            f"{sheet.place}: the column 'period' is missing, and the case has periods ({some(known)}). "
            "Add it, with rows for each period."
        )
    cells = respelt(sheet, cells, known, "period")
    for code, label in enumerate(cells.values):
        if label not in known:
            fault = f"the case has no period {label!r}.{suggest(label, known)} Its periods are {some(known)}"
            sheet.refuse(cells.first_row(code), fault)
    if idle := list(known[~known.isin([*cells.values, *solved])]):
        warn(
            f"{sheet.place}: there are no rows for {len(idle)} of the {len(known)} periods ({some(idle)}). "
            "In those, nothing is bid or offered."
        )
    return np.array(cells.values, object)[cells.codes]


def _row_fault(row: Any, sites: list[str], has_classes: bool) -> str:
    if row.node not in sites:
        fix = f"Its sites are {', '.join(sites)}." if sites else "Add a consumer table to the case."
        return f"the case has no site at node {row.node!r}.{suggest(row.node, sites)} {fix}"
    if row.quantity <= 0:
        return f"quantity {row.quantity:g} is not above zero. Give the tranche's width, or delete the row."
    if row.kind == "ilr" and row.price < 0:
        return f"the ILR price {row.price:g} is negative. Give 0 or more."
    if row.kind == "ilr" and row.all_or_nothing:
        return "only a bid can be all or nothing. Give 0, or leave it blank."
    if row.kind == "bid" and row.reserve_class:
        return "a bid has no reserve_class. Leave it blank."
    if not has_classes and row.reserve_class not in ("", DEFAULT_RESERVE_CLASS):
        return f"the case has one class of reserve, and no {row.reserve_class}. Delete the row."
    return ""


def _check_order(stack: pd.DataFrame, sheet: Sheet) -> None:
    """A stack's index holds its positions in the sheet."""
    rows: Iterable[Any] = stack.itertuples()
    for before, row in pairwise(rows):
        if row.tranche == before.tranche:
            fault = f"tranche {row.tranche} is a duplicate of row {sheet.rows[before.Index]}. Renumber it."
            sheet.refuse(row.Index, fault)
        if row.price > before.price if row.kind == "bid" else row.price < before.price:
            rule = "Bid prices must fall" if row.kind == "bid" else "ILR prices must rise"
            fault = f"the stack is not monotone: price {row.price:.12g} follows {before.price:.12g}."
            sheet.refuse(row.Index, f"{fault} {rule} from one tranche to the next.")


def _check_limits(stack: pd.DataFrame, sheet: Sheet, case: xr.Dataset, scenarios: np.ndarray) -> None:
    node, kind = stack["node"].iloc[0], stack["kind"].iloc[0]
    most = float(case[f"max_{kind}_tranches"])
    if len(stack) > most:
        fault = f"{node} has {len(stack)} {kind} tranches, and max_{kind}_tranches is {most:g}. Merge some."
        sheet.refuse(stack.index[int(most)], fault)
    least = float(case.get("min_tranche", 0.0))
    if (narrow := stack["quantity"] < least - TOLERANCE).any():
        fault = f"quantity {stack['quantity'][narrow].iloc[0]:.12g} is below min_tranche, {least:g}."
        sheet.refuse(narrow.idxmax(), f"{fault} Widen it, or merge it.")
    cap = float(case["max_ilr_price"])
    if kind == "ilr" and (dear := stack["price"] > cap + 1e-9).any():
        price = stack["price"][dear].iloc[0]
        sheet.refuse(dear.idxmax(), f"price {price:.12g} is above max_ilr_price, {cap:g}. Lower it.")
    site = list(case["site"].values).index(node)
    if kind == "bid":
        name, limits = "max_load less firm_load", case["site_max_load"].values - case["site_firm_load"].values
    else:
        name, limits = "max_ilr", case["site_max_ilr"].values
    limit, total = np.max(limits[scenarios, site]), stack["quantity"].cumsum()
    if (over := total > limit + TOLERANCE).any():
        when = f", in period {stack['period'].iloc[0]!r}" if has_periods(case) else ""
        sheet.refuse(
            over.idxmax(),
            f"the {kind} tranches of {node} reach {total[over].iloc[0]:.12g} MW here, which exceeds its "
            f"{name}, {limit:.12g} MW{when}. Give each tranche's own width, and keep their sum within that "
            "limit.",
        )
