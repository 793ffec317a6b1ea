"""What the command line does to start sooner. A program that imports drmodel is left alone."""

import sys

import xarray as xr


def spare_dask_arrays() -> None:
    """Keep xarray from importing `dask.array`, which takes a tenth of a small run.

    It does so once, only to recognise dask's masked arrays, and no case holds any.
    """
    if "dask.array" not in sys.modules:
        sys.modules["dask.array"] = None  # type: ignore[assignment]  # The import then fails at once.
        try:
            xr.Variable("any", [0])
        finally:
            del sys.modules["dask.array"]
