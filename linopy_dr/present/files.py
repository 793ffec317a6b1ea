"""Write a result, or its stacks, as the type of file that the name asks for."""

from collections.abc import Iterable

import pandas as pd
import xarray as xr

from linopy_dr.case.netcdf import write_netcdf
from linopy_dr.runtime.file_types import NETCDF, TEXT_TABLE, WORKBOOK, type_to_write
from linopy_dr.runtime.writing import PathLike
from linopy_dr.stacks.files import write_stacks


def check_names(result: PathLike | None, tables: Iterable[PathLike | None] = ()) -> None:
    """Refuse, before any work is done, a name that promises a type of file which is not written."""
    if result is not None:
        type_to_write(result, NETCDF, WORKBOOK)
    for path in filter(None, tables):
        type_to_write(path, TEXT_TABLE, WORKBOOK)


def write_result(result: xr.Dataset, path: PathLike) -> None:
    """Save a solution, a simulation, a clearing or a study, whole or not at all.

    Args:
        result: What `solve`, `simulate`, `clear` or a study returned.
        path: A name that ends in .nc keeps everything, and can be read again. One that ends in .xlsx gets a
            workbook of the summary, the stacks and the outcomes.
    """
    if type_to_write(path, NETCDF, WORKBOOK) is NETCDF:
        write_netcdf(result, path)
    else:
        from linopy_dr.present.workbook import write_result_workbook  # slow to import

        write_result_workbook(result, path)


def save_stacks(stacks: pd.DataFrame, path: PathLike) -> None:
    """As stacks.csv, or as a workbook that also has them in bands."""
    if type_to_write(path, TEXT_TABLE, WORKBOOK) is TEXT_TABLE:
        write_stacks(stacks, path)
    else:
        from linopy_dr.present.workbook import write_stacks_workbook  # slow to import

        write_stacks_workbook(stacks, path)
