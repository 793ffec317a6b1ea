"""The largest case that is read. Past these limits the answer is a refusal, not an exhausted machine."""

from collections.abc import Mapping
from pathlib import Path

import psutil

from linopy_dr.errors import InputError

MAX_SCENARIOS = 100_000
MAX_LABELS = 1_000_000  # along any other dimension
MAX_TRANCHES = 1_000  # in one stack of offers
MAX_VALUES = 2_000_000_000  # over all variables
MAX_ROWS = 100_000_000
MAX_COLUMNS = 1_000
MAX_FILE_BYTES = 4_000_000_000
MAX_LABEL_LENGTH = 200
BYTES_PER_VALUE = 12  # eight to hold it, and working space to check it
BYTES_PER_FILE_BYTE = 4


def check_size(sizes: Mapping[str, int], values: int, place: str) -> None:
    """Refuse a dataset with these dimensions and this many values, before it is allocated."""
    for dim, size in sizes.items():
        limit = {"scenario": MAX_SCENARIOS, "tranche": MAX_TRANCHES}.get(dim, MAX_LABELS)
        if size > limit:
            raise InputError(f"{place} has {size:,} {dim}s, past the limit of {limit:,}. Use fewer.")
    shape = ", ".join(f"{size:,} {dim}s" for dim, size in sizes.items() if size > 4)
    if values > MAX_VALUES:
        raise InputError(
            f"{place} would hold {values:,} values ({shape}), past the limit of {MAX_VALUES:,}. "
            "Use fewer scenarios."
        )
    _check_memory(values * BYTES_PER_VALUE, f"{place} ({shape})")


def check_file_size(size: int, place: str) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{place} is {size / 1e9:.1f} GB, past the limit of {MAX_FILE_BYTES / 1e9:g} GB for a table. "
            "Use fewer scenarios."
        )
    _check_memory(size * BYTES_PER_FILE_BYTE, place)


def read_bytes(path: Path) -> bytes:
    try:
        check_file_size(path.stat().st_size, str(path))
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def _check_memory(needed: int, place: str) -> None:
    if needed > 1e8 and needed > (free := psutil.virtual_memory().available):
        raise InputError(
            f"{place} needs about {needed / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB is free. "
            "Use fewer scenarios, or a larger machine."
        )
