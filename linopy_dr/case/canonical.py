"""The one form of a case dataset that the rest of the program sees."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from linopy_dr.case.declarations import SETTINGS, TABLES, TARGETS
from linopy_dr.case.netcdf import format_version
from linopy_dr.case.schema import Arrays, Coords, Table
from linopy_dr.runtime.datasets import variable_of


def packed(table: Table, arrays: Arrays, coords: Coords) -> Arrays:
    """Move each stack's rows to its front, in merit order where the table has one. Works in place."""
    marker = table.marks_rows
    if not table.stack or marker is None:
        return arrays
    blank = marker.is_blank(arrays[marker.variable])
    rank = blank
    if table.sort_by:
        sign = np.where(coords[table.keys[-1].dim].isin(table.falling), -1.0, 1.0)[:, None]
        rank = arrays[table.column(table.sort_by).variable] * sign
        rank[blank] = np.inf
    if (unsorted := (rank[..., 1:] < rank[..., :-1]).any(axis=-1)).any():
        order = np.argsort(rank[unsorted], axis=-1, kind="stable")
        for array in arrays.values():
            array[unsorted] = np.take_along_axis(array[unsorted], order, axis=-1)
    return arrays


def assemble(arrays: Arrays, coords: Coords, attrs: Mapping[str, Any]) -> xr.Dataset:
    if all(np.isnan(arrays[name]).all() for name in TARGETS if name in arrays):
        arrays = {name: array for name, array in arrays.items() if name not in TARGETS}
    variables: dict[str, Any] = {}
    for table in TABLES.values():
        for column in table.columns:
            if column.variable in arrays:
                variables[column.variable] = variable_of(table.dims, arrays[column.variable], column.attrs)
    for name, setting in SETTINGS.items():
        if name in arrays:
            variables[name] = variable_of((), arrays[name], setting.attrs)
    case = xr.Dataset(variables, {dim: coordinate(dim, labels) for dim, labels in coords.items()})
    case.attrs = {**attrs, "format_version": format_version(case)}
    return case


def coordinate(dim: str, labels: pd.Index) -> tuple[str, pd.Index, dict[str, str]]:
    return dim, labels, {"units": "1", "long_name": dim.replace("_", " ")}
