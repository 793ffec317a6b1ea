"""The dataset that holds a result."""

from typing import Any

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
    return Dataset(result.data_vars, result.coords, result.attrs)
