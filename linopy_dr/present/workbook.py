"""Results and stacks as workbooks."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from linopy_dr.case import has_periods
from linopy_dr.present.assumptions import CONDUCT, assumptions
from linopy_dr.present.reasons import reasons
from linopy_dr.present.result import OUTCOMES, open_result
from linopy_dr.present.summary import Summary, summary_table
from linopy_dr.present.tables import in_bands, outcome_table, outcomes, period_table, stack_table
from linopy_dr.runtime.spreadsheets import Worksheet, save_workbook
from linopy_dr.runtime.writing import PathLike, atomic_path

Sheets = dict[str, Worksheet]
_FORMATS = {"$/MWh": "#,##0.00", "$/h": "#,##0.00", "$": "#,##0.00", "MW": "#,##0.000", "MWh": "#,##0.0"}
_LONGEST_NAME = 31  # of a sheet, in Excel


def write_stacks_workbook(stacks: pd.DataFrame, path: PathLike) -> None:
    _save(_stack_sheets(stacks), path)


def write_result_workbook(result: xr.Dataset, path: PathLike) -> None:
    if result.attrs.get("result") == "clearing":
        sheets = _by_dimensions(result[["node_price", "island_reserve_price"]])
    elif (result := open_result(result, (*OUTCOMES, "study"))).attrs["result"] == "study":
        about = {name: value if np.isscalar(value) else str(value) for name, value in result.attrs.items()}
        table = pd.DataFrame({"name": list(about), "value": pd.Series(list(about.values()), dtype=object)})
        sheets = _by_dimensions(result) | {"about": Worksheet(table)}
    else:
        sheets = _outcome_sheets(result)
    _save(sheets, path)


def _save(sheets: Sheets, path: PathLike) -> None:
    with atomic_path(path) as temporary:
        save_workbook(sheets, temporary, path)


def _outcome_sheets(result: xr.Dataset) -> Sheets:
    summary = Summary.of(result)
    about = [str(result.attrs[name]) for name in ("title", "description") if name in result.attrs]
    about = [*summary.caveats, *about, *summary.headline, *summary.proof]
    notes = [*assumptions(result).items(), *(("Why", text) for text in reasons(result)), ("Conduct", CONDUCT)]
    sheets = {
        "summary": Worksheet(summary_table(result).reset_index(), about, formats={"value": "#,##0.00"}),
        "notes": Worksheet(pd.DataFrame(notes, columns=["topic", "note"])),
    }
    if "bid_price" in result:
        sheets |= _stack_sheets(stack_table(result))
    units = {name: array.attrs.get("units", "1") for name, array in outcomes(result).items()}
    if has_periods(result):
        sheets["periods"] = _with_units(period_table(result), units)
    return sheets | {"outcomes": _with_units(outcome_table(result), units)}


def _stack_sheets(stacks: pd.DataFrame) -> Sheets:
    """Only the first is read again, so the second is locked against edits that would count for nothing."""

    def sheet(table: pd.DataFrame) -> Worksheet:
        known = {"price": "$/MWh", "quantity": "MW"}
        units = {name: known.get(re.sub(r"_\d+$", "", name), "1") for name in table}
        return _with_units(table.round(10), units, finer="######")

    return {"stacks": sheet(stacks), "bands": replace(sheet(in_bands(stacks)), is_locked=True)}


def _with_units(table: pd.DataFrame, units: Mapping[str, str], finer: str = "") -> Worksheet:
    units = {name: unit for name, unit in units.items() if unit != "1"}
    headers = {name: f"{name} ({unit})" for name, unit in units.items()}
    formats = {headers[name]: _FORMATS[unit] + finer for name, unit in units.items() if unit in _FORMATS}
    return Worksheet(table.rename(columns=headers), formats=formats)


def _by_dimensions(result: xr.Dataset) -> Sheets:
    """A sheet for each set of dimensions, the coarsest first."""
    groups: dict[tuple, list[str]] = {}
    for name, array in result.items():
        groups.setdefault(tuple(dim for dim in result.dims if dim in array.dims), []).append(str(name))
    groups.pop((), None)
    sheets: Sheets = {}
    for dims in sorted(groups, key=lambda dims: (dims in (("scenario",), ("site",)), len(dims))):
        table = result[groups[dims]].to_dataframe(list(dims)).reset_index()
        name = f"by {', '.join(dims)}"[:_LONGEST_NAME]
        name = f"{name[:-3]} {len(sheets)}" if name in sheets else name
        sheets[name] = _with_units(table, {each: result[each].attrs.get("units", "1") for each in table})
    return sheets
