"""Load a case from any of its sources."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from linopy_dr import HOME
from linopy_dr.case.declarations import ALL_TABLES
from linopy_dr.case.from_dataset import normalise
from linopy_dr.case.from_tables import build_case
from linopy_dr.case.layout import sheet_from_frame
from linopy_dr.case.netcdf import read_netcdf
from linopy_dr.case.table_names import match_tables
from linopy_dr.case.text_files import read_folder
from linopy_dr.errors import InputError, suggest
from linopy_dr.runtime.file_types import TEXT_TABLE

WORKBOOKS = (".xlsx", ".xlsm")
IMPORTED = {".gdx": "a market file", ".m": "a MATPOWER file"}


class PyPSANetworkError(InputError):
    """What was given as a case is a PyPSA network, which only its contents show."""


def bundled_cases() -> dict[str, Path]:
    """The file of each bundled case, by name."""
    return {path.stem: path for path in sorted((HOME / "cases").glob("*.nc"), key=lambda path: path.stem)}


def load_case(source: str | os.PathLike[str] | xr.Dataset) -> xr.Dataset:
    """Read and check a case.

    `source` is a NetCDF file, a folder of tables, a workbook, a bundled case's name or a dataset.
    The result is a new dataset in memory, free to edit and to pass back.
    """
    if isinstance(source, xr.Dataset):
        return _from_dataset(source, "The case")
    if any(kind.__module__.startswith("pypsa.") for kind in type(source).__mro__):
        raise PyPSANetworkError("A PyPSA network is not a case. Make one from it first, with `import_pypsa`.")
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"A case is a path, a bundled name or an xarray.Dataset, not {type(source).__name__}."
        )
    path = Path(os.path.expanduser(source))
    if not os.path.exists(path) or not os.fspath(source):
        bundled = bundled_cases()
        if str(source) not in bundled:
            raise InputError(
                f"There is no file, folder or bundled case {str(source)!r}.{suggest(source, bundled)} "
                f"The bundled cases are {', '.join(bundled)}."
            )
        path = bundled[str(source)]
    suffix = path.suffix.lower()
    if path.is_dir():
        if (path / "buses.csv").exists() and (path / "network.csv").exists():
            raise _must_be_imported(str(path))
        return build_case(read_folder(path), str(path))
    if suffix in WORKBOOKS:
        from linopy_dr.case.workbook import read_workbook  # openpyxl is slow to import

        return build_case(read_workbook(path), str(path))
    if suffix in TEXT_TABLE.suffixes:
        raise InputError(f"{path} is one table, not a case. Give the folder that holds all the tables.")
    if suffix in (".xls", ".xlsb", ".ods", ".numbers"):
        raise InputError(f"{path}: {suffix} files are not read. Save it as an Excel workbook (.xlsx).")
    if suffix in IMPORTED:
        raise InputError(f"{path} is {IMPORTED[suffix]}. Make a case from it first, with `drmodel import`.")
    return _from_dataset(read_netcdf(path), str(path))


def _from_dataset(dataset: xr.Dataset, place: str) -> xr.Dataset:
    if "buses_i" in dataset.dims or "network_pypsa_version" in dataset.attrs:
        raise _must_be_imported(place)
    return normalise(dataset, place)


def _must_be_imported(place: str) -> PyPSANetworkError:
    return PyPSANetworkError(f"{place} is a PyPSA network. Make a case from it first, with `drmodel import`.")


def case_from_tables(tables: Mapping[str, Any]) -> xr.Dataset:
    """Build and check a case from its tables, each a DataFrame or a list of dicts.

    `settings` may also be a dict of name to value.
    """
    sheets = {}
    for table, name in match_tables(tables, ALL_TABLES, "The case", "table").items():
        data = tables[name]
        if table == "settings" and isinstance(data, Mapping) and "name" not in data:
            data = [{"name": setting, "value": value} for setting, value in data.items()]
        sheets[table] = sheet_from_frame(data, ALL_TABLES[table], f"Table {table}")
    return build_case(sheets, "The case")
