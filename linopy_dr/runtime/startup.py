"""What the command line does to start and run sooner. A program that imports drmodel is left alone.

Neither step changes a result. tests/runtime/test_compiling.py fails if a library no longer allows one.
"""

import ctypes
import platform
import sys

import xarray as xr

MALLOC_OPTIONS = {-1: 256 << 20, -2: 16 << 20, -3: 32 << 20}  # M_TRIM_THRESHOLD, M_TOP_PAD, M_MMAP_THRESHOLD


def keep_freed_memory() -> None:
    """glibc would hand each large array back to the system, which must then zero it again for the next."""
    if sys.platform == "linux" and platform.libc_ver()[0] == "glibc":
        for option, value in MALLOC_OPTIONS.items():
            ctypes.CDLL(None).mallopt(option, value)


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
