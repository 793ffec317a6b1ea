"""A GDX file's symbols as data frames, without GAMS."""

import pickle
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from linopy_dr.errors import InputError

SIGNATURE = b"GAMSGDX"
# GAMS's explicit zero, as its libraries hand it over.
EPS = 5e300
# Records. The larger symbols of a large file are not read until it is known which periods are wanted.
LARGE_FILE, SMALL_SYMBOL = 500_000, 20_000
NO_RECORDS = np.zeros((0, 0), int), np.zeros(0)


@dataclass
class Gdx:
    """Symbols by case-folded name. Each has a row of label numbers, and a value, per record.

    The large symbols of a large file wait in `unread`, with their number of keys, for `keep`.
    """

    path: Path
    labels: np.ndarray
    symbols: dict[str, tuple[np.ndarray, np.ndarray]]
    unread: dict[str, int] = field(default_factory=dict)
    spellings: dict[str, str] = field(default_factory=dict)

    def __contains__(self, name: str) -> bool:
        return name.casefold() in self.symbols or name.casefold() in self.unread

    def keep(self, prefix: str, leading: Sequence[Sequence[str]]) -> None:
        """Of the symbols whose names start so, hold only the records whose first keys have these labels."""
        if names := [name for name in self.unread if name.startswith(prefix.casefold())]:
            request = [self.spellings[name] for name in names], [list(labels) for labels in leading]
            self.symbols |= {name.casefold(): data for name, data in _dumped(self.path, *request)[1].items()}
            self.unread = {name: keys for name, keys in self.unread.items() if name not in names}

    def records(self, name: str, keys: Sequence[str], among: Sequence[Sequence[str]] = ()) -> pd.DataFrame:
        """The records under these key names, with a `value` (1 in a set). An absent symbol has none.

        `among` lists the labels wanted of the first keys.
        """
        if name.casefold() in self.unread:
            self.keep(name, among)
        numbers, values = self.symbols.get(name.casefold(), NO_RECORDS)
        if not len(values):
            numbers = np.zeros((0, len(keys)), int)
        if numbers.shape[1] != len(keys):
            raise InputError(
                f"{self.path}: {name} has {numbers.shape[1]} keys where vSPD's has {len(keys)}. "
                "Use an input file as the Electricity Authority publishes it."
            )
        labels = pd.array(self.labels, dtype="str")
        for position, wanted in enumerate(among):
            kept = pd.Index(self.labels, dtype=object).isin(wanted)[numbers[:, position]]
            numbers, values = numbers[kept], values[kept]
        columns = {key: labels.take(numbers[:, position]) for position, key in enumerate(keys)}
        return pd.DataFrame({**columns, "value": np.where(values == EPS, 0.0, values)})

    def dimension(self, name: str) -> int | None:
        """How many keys the symbol has; None if it has no records."""
        numbers, _ = self.symbols.get(name.casefold(), NO_RECORDS)
        return numbers.shape[1] if len(numbers) else self.unread.get(name.casefold())

    def populated(self, name: str) -> bool:
        _, values = self.symbols.get(name.casefold(), NO_RECORDS)
        return name.casefold() in self.unread or bool(((values != 0) & (values != EPS)).any())

    def labels_in_use(self, name: str, position: int) -> list[str]:
        """The labels of one key, over the records that are not zero."""
        numbers, values = self.symbols.get(name.casefold(), NO_RECORDS)
        if not len(values) or not -numbers.shape[1] <= position < numbers.shape[1]:
            return []
        return list(self.labels[np.unique(numbers[(values != 0) & (values != EPS), position])])


def read_gdx(path: Path) -> Gdx:
    try:
        with path.open("rb") as file:
            start = file.read(64)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
    if SIGNATURE not in start:
        raise InputError(f"{path}: not a GDX file, or cut off at its start. Download it again.")
    labels, symbols, unread = _dumped(path, None, [])
    return Gdx(
        path,
        np.array(labels, dtype=object),
        {name.casefold(): data for name, data in symbols.items()},
        {name.casefold(): keys for name, keys in unread.items()},
        {name.casefold(): name for name in [*symbols, *unread]},
    )


def _dumped(path: Path, names: list[str] | None, kept: list[list[str]]) -> Any:
    request = (LARGE_FILE, SMALL_SYMBOL), names, kept
    command = [sys.executable, "-P", str(Path(__file__).with_name("_dump.py")), str(path)]
    done = subprocess.run(command, input=pickle.dumps(request), capture_output=True, check=False)
    if done.returncode:
        complaint = (done.stderr.decode(errors="replace").strip().splitlines() or [""])[-1]
        if complaint.startswith(("ImportError", "ModuleNotFoundError")):
            raise ImportError(f"The GDX reader polars-gdx cannot be loaded: {complaint}")
        raise InputError(f"{path}: this GDX file is cut off or damaged. Download it again.")
    return pickle.loads(done.stdout)
