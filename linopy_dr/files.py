"""Write files whole or not at all, and keep datasets and tables safe in them."""

import os
import re
import secrets
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from linopy_dr.errors import InputError

FORMAT_VERSION = 1
FORMULA = re.compile(r"'*[=+\-@\t\r]")
SMALLEST_COMPRESSED = 512  # values; below this, compression's own overhead makes a variable larger
PathLike = str | os.PathLike[str]


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """A temporary path to write, which replaces `path` only when the block ends without an error."""
    target = Path(os.path.realpath(path))
    _check_writable(Path(path))
    temporary = target.with_name(f".{secrets.token_hex(6)}{target.suffix}")
    try:
        yield temporary
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except OSError as error:
        raise _unwritable(path, error) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def check_outputs(outputs: Iterable[PathLike | None], inputs: Iterable[Any] = ()) -> None:
    """Refuse, before any work is done, outputs that cannot be written or that would replace an input.

    Outputs that are None, and inputs that are not paths on disk, are skipped.
    """
    from linopy_dr.case.loading import bundled_cases
    from linopy_dr.case.text_files import table_of

    sources = [Path(source) for source in inputs if isinstance(source, str | os.PathLike)]
    sources += [path for name, path in bundled_cases().items() if Path(name) in sources]
    earlier: list[Path] = []
    for path in (Path(output) for output in outputs if output is not None):
        for source in sources:
            if same_file(path, source):
                raise InputError(f"{path} is an input, and is never overwritten. Choose another output path.")
            folder = Path(os.path.realpath(path)).parent
            is_read = table_of(path.name) or path.suffix == ".py"
            if is_read and os.path.isdir(source) and same_file(folder, source):
                raise InputError(
                    f"{path} is part of the input {source}, which is never overwritten. "
                    "Choose another output path."
                )
        if any(same_file(path, other) for other in earlier):
            raise InputError(f"Two outputs would both be written to {path}. Give each its own path.")
        _check_writable(path)
        earlier.append(path)


def same_file(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:
        return os.path.normcase(os.path.realpath(one)) == os.path.normcase(os.path.realpath(other))


def _check_writable(path: Path) -> None:
    folder = Path(os.path.realpath(path)).parent
    try:
        if path.is_dir():
            raise InputError(f"Cannot write {path}: it is a folder. Give the name of a file.")
        if not folder.is_dir():
            raise InputError(f"Cannot write {path}: there is no folder {path.parent}. Create it first.")
        if path.exists():
            if not path.is_file():
                raise InputError(f"Cannot write {path}: it is not an ordinary file. Give the name of a file.")
            path.open("r+b").close()  # fails if it is read-only, or open in Excel
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise _unwritable(path, error) from error


def _unwritable(path: PathLike, error: OSError) -> InputError:
    return InputError(
        f"Cannot write {path}: {error.strerror or error}. "
        "Close it if another program has it open, or choose another path."
    )


def escape_formula(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if FORMULA.match(text) else text


def unescape_formula(text: str) -> str:
    return text[1:] if text.startswith("'") and FORMULA.match(text) else text


def write_table(frame: pd.DataFrame, path: PathLike) -> None:
    """Write a CSV file, without the index. Numbers keep every digit, and text stays text."""
    with atomic_path(path) as temporary:
        write_csv(frame, temporary)


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    columns, is_ascii = {}, True
    for name, series in frame.items():
        codes, values = pd.factorize(series)
        texts = [_cell_text(value) for value in values.tolist()]
        is_ascii &= all(map(str.isascii, texts))
        columns[escape_formula(str(name))] = np.array([*texts, ""], object)[codes]
    # Excel reads UTF-8 only after a byte-order mark, which plain ASCII can do without.
    encoding = "utf-8" if is_ascii else "utf-8-sig"
    pd.DataFrame(columns, dtype=object).to_csv(path, index=False, encoding=encoding, lineterminator="\n")


def _cell_text(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return str(int(value))
    if isinstance(value, float):
        return repr(float(value) + 0.0).removesuffix(".0")
    return escape_formula(value) if isinstance(value, str) else str(value)


def write_netcdf(dataset: xr.Dataset, path: PathLike) -> None:
    """Write a case or a result so that plain `xarray.open_dataset` reads it."""
    variables = {name: _storable(variable) for name, variable in dataset.variables.items()}
    stored = xr.Dataset(
        {name: variables[name] for name in dataset.data_vars},
        {name: variables[name] for name in dataset.coords},
        _storable_attrs({"format_version": FORMAT_VERSION, **dataset.attrs}),
    )
    with atomic_path(path) as temporary:
        try:
            # `to_netcdf` would import dask's scheduler only to ask it for a lock.
            with xr.backends.NetCDF4DataStore.open(str(temporary), mode="w", lock=False) as store:
                stored.dump_to_store(store)
        except RuntimeError as error:  # how the NetCDF library reports a full disk
            raise InputError(f"Cannot write {path}: {error}. Check that the disk has room.") from error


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
    from linopy_dr.case.limits import check_size

    if not os.path.isfile(path):
        raise InputError(f"There is no file {path}. Check the path.")
    try:
        # Naming the backend's store skips xarray's search for plug-ins, which imports them all.
        with xr.backends.NetCDF4DataStore.open(os.path.abspath(path)) as store:
            stored, attrs = store.load()
            check_format_version(attrs, str(path))
            sizes = {str(dim): size for v in stored.values() for dim, size in v.sizes.items()}
            count = sum(v.size // 8 if v.dtype == "S1" else v.size for v in stored.values())
            check_size({dim: n for dim, n in sizes.items() if not dim.startswith("string")}, count, str(path))
            return _decoded(stored, attrs)
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from error
    except (OSError, RuntimeError, ValueError, KeyError, AttributeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"{path} is not a NetCDF file, or is damaged ({reason}). Give a file that drmodel wrote."
        ) from error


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
        variables[name] = xr.Variable(variable.dims, values, variable.attrs, fastpath=True)
    dataset = xr.decode_cf(xr.Dataset(variables, attrs=dict(attrs)), decode_timedelta=False).load()
    for name, labels in texts.items():
        coded = dataset.variables[name]
        dataset[name] = xr.Variable(coded.dims, labels[coded.values], coded.attrs, fastpath=True)
    return dataset


def check_format_version(attrs: Mapping[Any, Any], place: str) -> None:
    try:
        version = float(attrs.get("format_version", FORMAT_VERSION))
    except (TypeError, ValueError):
        version = np.inf
    if version > FORMAT_VERSION:
        raise InputError(
            f"{place} has format version {attrs['format_version']}, from a later drmodel; this one reads "
            f"format version {FORMAT_VERSION}. Upgrade drmodel."
        )
