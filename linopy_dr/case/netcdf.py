"""Cases and results as NetCDF files."""

import os
from collections.abc import Mapping
from pathlib import Path
from threading import RLock
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from linopy_dr.case.declarations import SINCE_VERSION_2, TARGETS
from linopy_dr.case.integrity import append_checksum, find_damage
from linopy_dr.case.limits import check_size
from linopy_dr.errors import InputError
from linopy_dr.runtime.datasets import variable_of
from linopy_dr.runtime.file_types import NETCDF, type_to_write
from linopy_dr.runtime.writing import PathLike, atomic_path

FORMAT_VERSION = 1
LATEST_FORMAT_VERSION = 2  # with periods, targets or other data that a reader of version 1 would ignore
SMALLEST_COMPRESSED = 512  # values; below this, compression's own overhead makes a variable larger
_LIBRARY = RLock()  # The NetCDF library crashes if two threads are in it at once, even for different files.


def write_netcdf(dataset: xr.Dataset, path: PathLike) -> None:
    """Write a case or a result so that plain `xarray.open_dataset` reads it."""
    type_to_write(path, NETCDF)
    variables = {name: _storable(variable) for name, variable in dataset.variables.items()}
    stored = xr.Dataset(
        {name: variables[name] for name in dataset.data_vars},
        {name: variables[name] for name in dataset.coords},
        _storable_attrs({**dataset.attrs, "format_version": format_version(dataset)}),
    )
    with atomic_path(path) as temporary:
        try:
            # `to_netcdf` would import dask's scheduler only to ask it for a lock.
            with _LIBRARY, xr.backends.NetCDF4DataStore.open(str(temporary), mode="w", lock=False) as store:
                stored.dump_to_store(store)
        except (RuntimeError, OSError) as error:  # For a full disk it says "HDF error", or "denied".
            raise InputError(
                f"Cannot write {path}: the NetCDF library failed. Check that the disk has room."
            ) from error
        append_checksum(temporary)


def format_version(dataset: xr.Dataset) -> int:
    """The earliest version that can hold a case or a result."""
    is_day = "period" in dataset.dims or any(name in dataset for name in ("scenario_period", *TARGETS))
    is_new = any(
        np.nan_to_num(dataset.get(name, dataset.attrs.get(name, 0))).any() for name in SINCE_VERSION_2
    )
    needed = LATEST_FORMAT_VERSION if is_day or is_new else FORMAT_VERSION
    return max(needed, int(dataset.attrs.get("format_version", 0)))


def _storable(variable: xr.Variable) -> xr.Variable:
    values, attrs = np.asarray(variable.values), _storable_attrs(variable.attrs)
    if values.dtype.kind in "OUT" and variable.ndim > 1 and values.size:
        # As characters, which compress and load far faster than strings of varying length.
        codes, labels = pd.factorize(values.ravel().astype(object))
        values = np.array([*(str(label).encode() for label in labels), b""])[codes].reshape(values.shape)
        attrs["_Encoding"] = "utf-8"
    elif values.dtype.kind in "OUT":
        texts = ["" if pd.isna(label) else str(label) for label in values.ravel()]
        values = np.array(texts, object if texts else str).reshape(values.shape)
    compress = values.size >= SMALLEST_COMPRESSED and values.dtype.kind != "O"
    return xr.Variable(variable.dims, values, attrs, {"zlib": True, "complevel": 1} if compress else {})


def _storable_attrs(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    def storable(value: Any) -> Any:
        if isinstance(value, bool | np.bool_):
            return int(value)
        return value if isinstance(value, int | float | np.number | np.ndarray | list | tuple) else str(value)

    return {str(name): storable(value) for name, value in attrs.items() if value is not None}


def read_netcdf(path: PathLike) -> xr.Dataset:
    """Read a case or a result into memory, and close the file."""
    check_intact(path)
    try:
        # Naming the backend's store skips xarray's search for plug-ins, which imports them all.
        with _LIBRARY, xr.backends.NetCDF4DataStore.open(os.path.abspath(path)) as store:
            stored, attrs = store.load()
            check_format_version(attrs, str(path))
            sizes = {str(dim): size for v in stored.values() for dim, size in v.sizes.items()}
            count = sum(v.size // 8 if v.dtype == "S1" else v.size for v in stored.values())
            check_size({dim: n for dim, n in sizes.items() if not dim.startswith("string")}, count, str(path))
            return _decoded(stored, attrs)
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, KeyError, AttributeError) as error:
        raise _damaged(path, getattr(error, "strerror", None) or error) from error


def check_intact(path: PathLike) -> None:
    """Refuse a NetCDF file, ours or another program's, that is missing, damaged or unsafe to open."""
    if not os.path.isfile(path):
        raise InputError(f"There is no file {path}. Check the path.")
    try:
        with _LIBRARY:
            damage = find_damage(Path(path).absolute())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from error
    if damage:
        raise _damaged(path, damage)


def _damaged(path: PathLike, reason: object) -> InputError:
    return InputError(
        f"{path} is not a NetCDF file, or is damaged ({reason}). Get a whole copy, or write it again."
    )


def _decoded(stored: Mapping[Any, xr.Variable], attrs: Mapping[Any, Any]) -> xr.Dataset:
    """Decode arrays of text once per label; xarray would take them cell by cell, and then through pandas."""
    variables, texts = {}, {}
    for name, variable in stored.items():
        values = variable.values
        if values.dtype == "S1" and "_Encoding" in variable.attrs and values.size and values.ndim > 2:
            variable = variable[..., 0]
            encoding = variable.attrs.pop("_Encoding")
            cells = np.ascontiguousarray(values).view(f"S{values.shape[-1]}").ravel()
            codes, labels = pd.factorize(cells.astype(object))
            texts[name] = np.array([label.decode(encoding) for label in labels], object)
            values = codes.reshape(variable.shape)
        variables[name] = variable_of(variable.dims, values, variable.attrs)
    dataset = xr.decode_cf(xr.Dataset(variables, attrs=dict(attrs)), decode_timedelta=False).load()
    for name, labels in texts.items():
        coded = dataset.variables[name]
        dataset[name] = variable_of(coded.dims, labels[coded.values], coded.attrs)
    return dataset


def check_format_version(attrs: Mapping[Any, Any], place: str) -> None:
    try:
        version = float(attrs.get("format_version", FORMAT_VERSION))
    except (TypeError, ValueError):
        version = np.inf
    if version > LATEST_FORMAT_VERSION:
        raise InputError(
            f"{place} has format version {attrs['format_version']}, from a later drmodel; this one reads "
            f"format versions up to {LATEST_FORMAT_VERSION}. Upgrade drmodel."
        )
