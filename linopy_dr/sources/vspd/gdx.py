"""A GDX file's symbols as data frames, without GAMS."""

import pickle
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from linopy_dr.errors import InputError

SIGNATURE = b"GAMSGDX"
# GAMS's explicit zero, as its libraries hand it over.
EPS = 5e300


@dataclass
class Gdx:
    """Symbols by case-folded name. Each has a row of label numbers, and a value, per record."""

    path: Path
    labels: np.ndarray
    symbols: dict[str, tuple[np.ndarray, np.ndarray]]

    def __contains__(self, name: str) -> bool:
        return name.casefold() in self.symbols

    def records(self, name: str, keys: Sequence[str]) -> pd.DataFrame:
        """The records under these key names, with a `value` (1 in a set). An absent symbol has none."""
        numbers, values = self.symbols.get(name.casefold(), (np.zeros((0, 0), int), np.zeros(0)))
        if not len(values):
            numbers = np.zeros((0, len(keys)), int)
        if numbers.shape[1] != len(keys):
            raise InputError(
                f"{self.path}: {name} has {numbers.shape[1]} keys where vSPD's has {len(keys)}. "
                "Use an input file as the Electricity Authority publishes it."
            )
        labels = pd.array(self.labels, dtype="str")
        columns = {key: labels.take(numbers[:, position]) for position, key in enumerate(keys)}
        return pd.DataFrame({**columns, "value": np.where(values == EPS, 0.0, values)})

    def dimension(self, name: str) -> int | None:
        """How many keys the symbol has; None if it has no records."""
        numbers, _ = self.symbols.get(name.casefold(), (np.zeros((0, 0)), None))
        return numbers.shape[1] if len(numbers) else None

    def populated(self, name: str) -> bool:
        _, values = self.symbols.get(name.casefold(), (None, np.zeros(0)))
        return bool(((values != 0) & (values != EPS)).any())


def read_gdx(path: Path) -> Gdx:
    try:
        with path.open("rb") as file:
            start = file.read(64)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error
    if SIGNATURE not in start:
        raise InputError(f"{path}: not a GDX file, or cut off at its start. Download it again.")
    script = Path(__file__).with_name("_dump.py")
    done = subprocess.run([sys.executable, "-P", str(script), str(path)], capture_output=True, check=False)
    if done.returncode:
        complaint = (done.stderr.decode(errors="replace").strip().splitlines() or [""])[-1]
        if complaint.startswith(("ImportError", "ModuleNotFoundError")):
            raise ImportError(f"The GDX reader polars-gdx cannot be loaded: {complaint}")
        raise InputError(f"{path}: this GDX file is cut off or damaged. Download it again.")
    labels, symbols = pickle.loads(done.stdout)
    return Gdx(
        path, np.array(labels, dtype=object), {name.casefold(): data for name, data in symbols.items()}
    )
