"""Results and stacks as workbooks."""

from collections.abc import Mapping

import pandas as pd
import xarray as xr

from linopy_dr.output.tables import in_bands, outcome_table, outcomes, stack_table
from linopy_dr.runtime.spreadsheets import Worksheet, save_workbook
from linopy_dr.runtime.writing import PathLike, atomic_path

_FORMATS = {"$/MWh": "#,##0.00####", "MW": "#,##0.000###"}


def write_stacks_workbook(stacks: pd.DataFrame, path: PathLike) -> None:
    _save(_stack_sheets(stacks), path)


def write_result_workbook(result: xr.Dataset, path: PathLike) -> None:
    sheets = _stack_sheets(stack_table(result)) if "bid_price" in result else {}
    units = {name: array.attrs.get("units", "1") for name, array in outcomes(result).items()}
    _save(sheets | {"outcomes": _with_units(outcome_table(result), units)}, path)


def _save(sheets: Mapping[str, Worksheet], path: PathLike) -> None:
    with atomic_path(path) as temporary:
        save_workbook(sheets, temporary, path)


def _stack_sheets(stacks: pd.DataFrame) -> dict[str, Worksheet]:
    return {"stacks": Worksheet(stacks), "bands": Worksheet(in_bands(stacks))}


def _with_units(table: pd.DataFrame, units: Mapping[str, str]) -> Worksheet:
    return Worksheet(table)
