"""A case's arrays while they are checked, and the one form of dataset that they then make."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import xarray as xr

from linopy_dr.case.declarations import TABLES, TARGETS, VARIABLES
from linopy_dr.case.netcdf import format_version
from linopy_dr.case.schema import Arrays, Coords, Table
from linopy_dr.errors import InputError
from linopy_dr.runtime.datasets import variable_of


@dataclass
class Draft:
    """`where(table, positions)` names the place to correct: a table's row, or a dataset's labels."""

    arrays: Arrays
    coords: Coords
    where: Callable[[str, dict[str, int]], str]

    def refuse(self, table: str, at: tuple[int, ...], fault: str) -> NoReturn:
        """`at` has positions along the table's first dimensions."""
        raise InputError(f"{self.where(table, dict(zip(TABLES[table].dims, at, strict=False)))}: {fault}")

    def refuse_any(self, table: str, wrong: np.ndarray, fault: str) -> None:
        if at := first(wrong):
            self.refuse(table, at, fault)

    def positions(self, variable: str, dim: str) -> np.ndarray:
        """Of a variable's labels along a dimension, with -1 for any that is not there."""
        labels = self.arrays[variable]
        return self.coords[dim].get_indexer(pd.Index(labels.ravel(), dtype=object)).reshape(labels.shape)

    def dataset(self, attrs: Mapping[str, Any]) -> xr.Dataset:
        arrays = self.arrays
        if all(np.isnan(arrays[name]).all() for name in TARGETS if name in arrays):
            arrays = {name: array for name, array in arrays.items() if name not in TARGETS}
        variables = {
            name: variable_of(dims, arrays[name], column.attrs)
            for name, (column, dims) in VARIABLES.items()
            if name in arrays
        }
        case = xr.Dataset(variables, {dim: coordinate(dim, labels) for dim, labels in self.coords.items()})
        case.attrs = {**attrs, "format_version": format_version(case)}
        return case


def first(mask: np.ndarray) -> tuple[int, ...] | None:
    """The position of the first true value."""
    return tuple(map(int, np.unravel_index(mask.argmax(), mask.shape))) if mask.any() else None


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


def coordinate(dim: str, labels: pd.Index) -> tuple[str, pd.Index, dict[str, str]]:
    return dim, labels, {"units": "1", "long_name": dim.replace("_", " ")}
