"""Two additions to xarray: a dataset that holds a result, and variables that hold text cheaply."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr


class Dataset(xr.Dataset):
    """An `xarray.Dataset` that can be saved although a figure which was not established is None."""

    __slots__ = ()

    def to_netcdf(self, *arguments: Any, **options: Any) -> Any:
        """As xarray's, without the attributes that are None."""
        plain = xr.Dataset(self.data_vars, self.coords)
        plain.attrs = {name: value for name, value in self.attrs.items() if value is not None}
        return plain.to_netcdf(*arguments, **options)


def savable(result: xr.Dataset) -> xr.Dataset:
    variables = {name: result.variables[name] for name in result.data_vars}  # These need no aligning.
    return Dataset(variables, result.coords, result.attrs)


def variable_of(dims: tuple, values: np.ndarray, attrs: Mapping | None = None) -> xr.Variable:
    """A variable that holds this very array.

    But for `fastpath`, which is not public, xarray passes text through pandas and copies each cell's label.
    """
    return xr.Variable(dims, values, attrs, fastpath=True)
