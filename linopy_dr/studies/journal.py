"""A study's finished steps, kept on disk until the study ends."""

import json
import os
import time
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from platformdirs import user_cache_path

import linopy_dr
from linopy_dr.errors import warn

Record = dict[str, Any]
SUFFIX = ".study"
SECONDS_KEPT = 30 * 24 * 3600


@cache
def _code() -> bytes:
    files = sorted(Path(linopy_dr.__file__).parent.rglob("*.py"))
    return sha256(b"".join(file.read_bytes() for file in files)).digest()


def fingerprint(case: xr.Dataset, *context: Any) -> str:
    """Differs if the case, the context or drmodel's own code does."""
    digest = sha256(_code() + json.dumps(context, sort_keys=True, default=str).encode())
    for name in sorted(case.variables, key=str):
        values = case.variables[name].values
        digest.update(repr((name, case.variables[name].dims, values.shape)).encode())
        if values.dtype.kind in "OUT":
            values, labels = pd.factorize(values.ravel().astype(object))
            digest.update(repr(labels.tolist()).encode())
        digest.update(np.ascontiguousarray(values).tobytes())
    return digest.hexdigest()


class Journal:
    """One line for each step, with a checksum, so that even a killed process loses only its last step."""

    def __init__(self, key: str, resume: bool = True) -> None:
        folder = Path(os.environ.get("DRMODEL_CACHE_DIR") or user_cache_path("drmodel", appauthor=False))
        self.key, self.path = key, folder / f"{key}{SUFFIX}"
        self.records: dict[str, Record] = {}
        self._writable = True
        if not resume:
            self.discard()
            return
        with suppress(OSError):
            for line in self.path.read_bytes().splitlines():
                checksum, _, text = line.partition(b" ")
                if checksum == self._checksum(text):
                    step, record = json.loads(text)
                    self.records[step] = record

    def _checksum(self, text: bytes) -> bytes:
        return sha256(self.key.encode() + text).hexdigest()[:16].encode()

    def add(self, step: str, record: Record) -> None:
        text = json.dumps([step, record], default=lambda array: array.tolist()).encode()
        self.records[step] = json.loads(text)[1]
        if not self._writable:
            return
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("ab") as file:
                # The line break comes first, to end any line that a crash cut short.
                file.write(b"\n" + self._checksum(text) + b" " + text)
        except OSError as error:
            self._writable = False
            warn(
                f"Cannot write to {self.path.parent} ({error.strerror or error}), so this study could not be "
                "resumed. Set DRMODEL_CACHE_DIR to a folder that can be written."
            )

    def discard(self) -> None:
        """Remove this journal, and those of studies abandoned long ago."""
        with suppress(OSError):
            for path in self.path.parent.glob(f"*{SUFFIX}"):
                if path == self.path or path.stat().st_mtime < time.time() - SECONDS_KEPT:
                    path.unlink()
