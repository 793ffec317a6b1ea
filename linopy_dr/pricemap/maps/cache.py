"""Price maps kept on disk, so that another value or tranche limit needs no mapping."""

import os
import secrets
from contextlib import suppress
from hashlib import sha256
from io import BytesIO
from pathlib import Path

import numpy as np
from platformdirs import user_cache_path

from linopy_dr.errors import InputError
from linopy_dr.market.dispatch import Start
from linopy_dr.market.program import Program
from linopy_dr.pricemap.maps.cells import PriceMap
from linopy_dr.runtime.arrays import Floats

DEFAULT_MEGABYTES = 500
SUFFIX = ".pricemap"
_MAPPING_FILES = (
    "tolerances.py",
    *(f"maps/{name}.py" for name in ("cache", "cells", "polygons", "response", "scaling", "tableau")),
)
_DIGEST = sha256().digest_size


class MapCache:
    """An entry is a checksum and some arrays. A damaged or unwritable cache only costs time."""

    def __init__(self, models_fingerprint: str) -> None:
        self.folder = Path(os.environ.get("DRMODEL_CACHE_DIR") or user_cache_path("drmodel", appauthor=False))
        megabytes = os.environ.get("DRMODEL_CACHE_MB") or DEFAULT_MEGABYTES
        try:
            self.most_bytes = int(float(megabytes) * 1e6)
        except (ValueError, OverflowError):
            raise InputError(f"DRMODEL_CACHE_MB is {megabytes!r}. Set it to a number of megabytes.") from None
        code = b"".join((Path(__file__).parent.parent / name).read_bytes() for name in _MAPPING_FILES)
        self._context = sha256(code + models_fingerprint.encode()).digest()

    def key(self, program: Program, polygon: Floats) -> str:
        return sha256(self._context + program.fingerprint().encode() + polygon.tobytes()).hexdigest()

    def load(self, key: str) -> tuple[PriceMap, Start] | None:
        path = self.folder / f"{key}{SUFFIX}"
        try:
            content = path.read_bytes()
        except OSError:
            return None
        if content[:_DIGEST] != sha256(key.encode() + content[_DIGEST:]).digest():
            return None
        with suppress(OSError):
            path.touch()
        stream = BytesIO(content[_DIGEST:])
        cells, start, corners, column_status, row_status = (np.load(stream) for _ in range(5))
        return PriceMap(cells, start, corners), Start(np.zeros(0), column_status, row_status)

    def store(self, key: str, price_map: PriceMap, start: Start) -> None:
        stream = BytesIO()
        for array in (*price_map, start.column_status, start.row_status):
            np.save(stream, array)
        temporary = self.folder / f"{secrets.token_hex(8)}{SUFFIX}"
        with suppress(OSError):
            self.folder.mkdir(parents=True, exist_ok=True)
            temporary.write_bytes(sha256(key.encode() + stream.getvalue()).digest() + stream.getvalue())
            temporary.replace(self.folder / f"{key}{SUFFIX}")

    def trim(self) -> None:
        """Remove the least recently used entries beyond the size limit."""
        entries = []
        for path in self.folder.glob(f"*{SUFFIX}"):
            with suppress(OSError):
                status = path.stat()
                entries.append((status.st_mtime, status.st_size, path))
        kept = 0
        for _, size, path in sorted(entries, reverse=True):
            kept += size
            if kept > self.most_bytes:
                with suppress(OSError):
                    path.unlink()
