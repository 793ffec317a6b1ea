"""The finished steps of a run or a study, kept on disk until its results are safe."""

import json
import os
import pickle
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd
import xarray as xr
from platformdirs import user_cache_path

import linopy_dr
from linopy_dr.errors import warn

SUFFIX = ".journal"
SECONDS_KEPT = 30 * 24 * 3600
CHECKSUM_BYTES = sha256().digest_size
# For each `until_saved` block that is open, the journals whose work has finished inside it.
_awaiting_output: list[list["Journal"]] = []


def cache_folder() -> Path:
    return Path(os.environ.get("DRMODEL_CACHE_DIR") or user_cache_path("drmodel", appauthor=False))


@cache
def _code_digest() -> bytes:
    files = sorted(Path(linopy_dr.__file__).parent.rglob("*.py"))
    return sha256(b"".join(file.read_bytes() for file in files)).digest()


def fingerprint(case: xr.Dataset, *context: Any) -> str:
    """Differs if the case, the context or drmodel's own code does."""
    digest = sha256(_code_digest() + json.dumps(context, sort_keys=True, default=str).encode())
    for name in sorted(case.variables, key=str):
        values = case.variables[name].values
        digest.update(repr((name, case.variables[name].dims, values.shape)).encode())
        if values.dtype.kind in "OUT":
            values, labels = pd.factorize(values.ravel().astype(object))
            digest.update(repr(labels.tolist()).encode())
        digest.update(np.ascontiguousarray(values).tobytes())
    return digest.hexdigest()


class Journal:
    """A folder with a checksummed file for each step, so that a killed process loses only its last step.

    A journal can be sent to a worker. Where the worker cannot see the folder, it keeps nothing.
    """

    def __init__(self, key: str, resume: bool = True) -> None:
        self.path = cache_folder() / f"{key}{SUFFIX}"
        if not resume:
            self.discard()
        try:
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            self._warn(error)

    @property
    def has_steps(self) -> bool:
        return any(self.path.glob("*"))

    def read(self) -> dict[str, Any]:
        """Each finished step's record. A damaged one is left out, and so is done again."""
        records = {}
        with suppress(OSError):
            for file in self.path.iterdir() if self._is_own() else ():
                content = file.read_bytes()
                checksum, pickled = content[:CHECKSUM_BYTES], content[CHECKSUM_BYTES:]
                if checksum == sha256(pickled).digest():
                    with suppress(Exception):  # A library has changed since.
                        step, record = pickle.loads(pickled)
                        records[step] = record
        return records

    def add(self, step: str, record: Any) -> None:
        file = self.path / sha256(step.encode()).hexdigest()[:32]
        if not self._is_own():
            return
        pickled = cloudpickle.dumps((step, record))
        try:
            file.write_bytes(sha256(pickled).digest() + pickled)
        except OSError as error:
            self._warn(error)
            with suppress(OSError):
                file.unlink()

    def finish(self) -> None:
        """The work is done: discard the journal, but inside `until_saved` only once that block ends well."""
        if _awaiting_output:
            _awaiting_output[-1].append(self)
        else:
            self.discard()

    def discard(self) -> None:
        """Remove this journal, and those that were abandoned long ago."""
        with suppress(OSError):
            for path in self.path.parent.glob(f"*{SUFFIX}"):
                if path == self.path or path.stat().st_mtime < time.time() - SECONDS_KEPT:
                    shutil.rmtree(path, ignore_errors=True)

    def _is_own(self) -> bool:
        """Reading a record can run code, so in a shared cache another user's journal is never used."""
        try:
            owner = self.path.stat().st_uid
        except OSError:
            return False
        return not hasattr(os, "getuid") or owner == os.getuid()

    def _warn(self, error: OSError) -> None:
        warn(
            f"Cannot write to {self.path.parent} ({error.strerror or error}), so this work could not be "
            "resumed if it were stopped. Set DRMODEL_CACHE_DIR to a folder that can be written."
        )


@contextmanager
def until_saved() -> Iterator[None]:
    """Around work and the writing of its outputs: if that fails, the same command resumes."""
    finished: list[Journal] = []
    _awaiting_output.append(finished)
    try:
        yield
    finally:
        _awaiting_output.pop()
    for journal in finished:
        journal.finish()
