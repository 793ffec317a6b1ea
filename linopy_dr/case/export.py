"""From a case back to its tables, which read again as the identical case."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from linopy_dr.case.declarations import DESCRIPTIONS, SETTINGS, TABLES, VARIABLES
from linopy_dr.case.loading import bundled_cases, load_case
from linopy_dr.case.netcdf import write_netcdf
from linopy_dr.case.outputs import check_outputs
from linopy_dr.case.periods import has_periods, periods_of
from linopy_dr.case.schema import Column, Table
from linopy_dr.case.text_files import table_files, table_of
from linopy_dr.errors import InputError, warn
from linopy_dr.runtime.file_types import FOLDER, NETCDF, WORKBOOK, type_to_write
from linopy_dr.runtime.writing import PathLike, same_file, write_folder, write_sheets

STARTER_CASE = "four-node"
STARTER_FILE = "case.xlsx"


def save_case(case: xr.Dataset, path: PathLike) -> None:
    """Check `case`, and write it to `path` as NetCDF, with a checksum."""
    check_netcdf_name(path)
    write_netcdf(load_case(case), path)


def check_netcdf_name(path: PathLike) -> None:
    type_to_write(path, NETCDF, hint="`drmodel export` writes a case as tables or a workbook.")


def export_case(case: xr.Dataset, dest: PathLike, source: PathLike | None = None) -> None:
    """Write `case` as a workbook, if `dest` ends in .xlsx, or else as a folder of tables.

    `source` is where the case was read from, which is then never overwritten.
    """
    dest = Path(dest)
    if source is not None and same_file(dest, Path(source)) and dest.exists():
        raise InputError(f"{dest} is the input, and is never overwritten. Export to another path.")
    hint = "`drmodel import` writes NetCDF."
    is_workbook = not dest.is_dir() and type_to_write(dest, FOLDER, WORKBOOK, hint=hint) is WORKBOOK
    case = load_case(case)
    if own := [str(name) for name in case.data_vars if name not in VARIABLES]:
        warn(f"The tables have no column for {', '.join(own)}. Only a NetCDF case keeps your own variables.")
    if is_workbook:
        write_sheets(case_tables(case), dest)
    else:
        _write_folder(case_tables(case), dest)


def write_starter(folder: PathLike) -> Path:
    """Write a small workbook to edit, which opens on the plant's sheet and explains each column."""
    path = Path(folder) / STARTER_FILE
    if path.exists():
        raise InputError(f"{path} already exists, and is left as it is. Choose an empty folder.")
    _make_folder(path.parent)
    from linopy_dr.case.starter import write_starter_workbook  # openpyxl is slow to import

    write_starter_workbook(case_tables(load_case(bundled_cases()[STARTER_CASE])), path)
    return path


def case_tables(case: xr.Dataset) -> dict[str, pd.DataFrame]:
    """The tables of a canonical case. What most scenarios share is written once, with a blank scenario."""
    if has_periods(case):
        periods = list(periods_of(case).values())
        if (np.diff([positions[0] for positions in periods]) < 0).any():  # tables list periods in order
            case = case.isel(scenario=np.concatenate(periods))
    tables = {
        name: _table(case, table)
        for name, table in TABLES.items()
        if any(column.variable in case for column in table.columns)
    }
    settings = {name: case.attrs[name] for name in DESCRIPTIONS if name in case.attrs}
    settings |= {name: case[name].item() for name in SETTINGS if name in case}
    values = pd.Series(list(settings.values()), dtype=object)
    return tables | {"settings": pd.DataFrame({"name": list(settings), "value": values})}


def _table(case: xr.Dataset, table: Table) -> pd.DataFrame:
    key_shape = [case.sizes[key.dim] for key in table.keys]
    scenarios = case.sizes["scenario"] if table.by_scenario else 1
    shape = (scenarios, int(np.prod(key_shape)), case.sizes[table.stack] if table.stack else 1)
    arrays = {c: case[c.variable].values.reshape(shape) for c in table.columns if c.variable in case}
    periods = list(periods_of(case).values())
    by_period = periods if table.by_scenario and has_periods(case) else []
    scenario, subject, place, is_shared, is_periods = _rows(table, arrays, shape, by_period)

    columns = {}
    if table.by_scenario:
        columns["scenario"] = np.where(is_shared | is_periods, "", case["scenario"].values[scenario])
    if by_period:
        columns["period"] = np.where(is_periods, case["scenario_period"].values[scenario], "")
    positions = np.unravel_index(subject, [max(size, 1) for size in key_shape]) if table.keys else ()
    for key, position in zip(table.keys, positions, strict=True):
        columns[key.name] = case[key.dim].values[position]
    columns |= {column.name: array[scenario, subject, place] for column, array in arrays.items()}
    if table.name == "scenarios" and all((columns["probability"][at] == 1 / len(at)).all() for at in periods):
        columns["probability"] = np.full(len(subject), np.nan)  # so that rows can be added or deleted
    return pd.DataFrame(columns)


def _rows(
    table: Table, arrays: dict[Column, np.ndarray], shape: tuple[int, ...], periods: list[np.ndarray]
) -> tuple[np.ndarray, ...]:
    """Each row's scenario, subject (its keys) and place in a stack, and whether it is for all or a period."""
    defines = any(key.defines for key in table.keys)
    if marker := table.marks_rows:
        exists = ~marker.is_blank(arrays[marker])
    else:
        exists = np.logical_or.reduce([_differ(c, a, c.when_absent) for c, a in arrays.items()]) | defines

    # A blank scenario stands for the commonest of a few candidates, and can never mean "absent".
    model, agrees = np.zeros(shape[1], int), np.zeros(shape[:2], bool)
    for candidate in dict.fromkeys(np.linspace(0, shape[0] - 1, 3).astype(int)):
        same = ~np.logical_or.reduce([_differ(c, a, a[candidate]).any(axis=2) for c, a in arrays.items()])
        better = same.sum(axis=0) > agrees.sum(axis=0)
        model[better], agrees[:, better] = candidate, same[:, better]
    shares = exists.any(axis=2).all(axis=0) & (2 * agrees.sum(axis=0) > shape[0])
    is_model = np.arange(shape[0])[:, None] == model
    own = ~(shares & agrees)
    for_period = np.zeros(shape[:2], bool)
    for positions in (positions for positions in periods if len(positions) > 1):
        differences = [_differ(c, a[positions], a[positions[0]]).any(axis=(0, 2)) for c, a in arrays.items()]
        for_period[positions[0]] = alike = own[positions[0]] & ~np.logical_or.reduce(differences)
        own[positions[1:]] &= ~alike
    scenario, subject, place = np.nonzero(exists & (own | (shares & is_model))[..., None])
    is_shared = shares[subject] & is_model[scenario, subject]

    # Labels are read in order of first appearance, so a table that defines them is written label by label.
    by_scenario = np.where(is_shared, -1, scenario)
    order = np.lexsort((by_scenario, subject) if defines else (subject, by_scenario))
    return tuple(each[order] for each in (scenario, subject, place, is_shared, for_period[scenario, subject]))


def _differ(column: Column, values: np.ndarray, other: object) -> np.ndarray:
    differ = np.asarray(values != other)
    return differ & ~(np.isnan(values) & pd.isna(other)) if column.type == "number" else differ


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        fault = f"Cannot make the folder {folder}: {error.strerror}."
        raise InputError(f"{fault} Choose another path.") from error


def _write_folder(tables: dict[str, pd.DataFrame], folder: Path) -> None:
    is_new = not folder.exists()
    _make_folder(folder)
    files = {folder / f"{name}.csv": frame for name, frame in tables.items()}
    check_outputs(files)
    for path in table_files(folder):
        if table_of(path.name) and not any(same_file(path, file) for file in files):
            raise InputError(f"{path} would be read as part of this case. Delete it, or use an empty folder.")
    try:
        write_folder(files)
    finally:
        if is_new and not any(folder.iterdir()):
            folder.rmdir()
