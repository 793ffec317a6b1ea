"""Price maps kept on disk, so that another value or tranche limit needs no mapping."""

import os
import secrets
from contextlib import suppress
from hashlib import sha256
from io import BytesIO
from pathlib import Path

import numpy as np

from linopy_dr.errors import InputError
from linopy_dr.lp import parametric as lp_parametric
from linopy_dr.lp import scaling, simplex
from linopy_dr.market.program import Program
from linopy_dr.market.starts import Start
from linopy_dr.pricemap import tolerances
from linopy_dr.pricemap.value_function import parametric, polygons, regions, tuning
from linopy_dr.pricemap.value_function.regions import PriceMap
from linopy_dr.runtime.arrays import Floats
from linopy_dr.runtime.journal import cache_folder

SUFFIX = ".pricemap"
# Every key covers their source, so a map that was made before a correction to any of them is never used.
_MAPPING_MODULES = (simplex, scaling, lp_parametric, parametric, polygons, regions, tolerances)
_DIGEST = sha256().digest_size


class MapCache:
    """An entry is a checksum and some arrays. A damaged or unwritable cache only costs time."""

    def __init__(self) -> None:
        self.folder = cache_folder()
        megabytes = os.environ.get("DRMODEL_CACHE_MB") or tuning.CACHE_MEGABYTES
        try:
            self.max_bytes = int(float(megabytes) * 1e6)
        except (ValueError, OverflowError):
            raise InputError(f"DRMODEL_CACHE_MB is {megabytes!r}. Set it to a number of megabytes.") from None
        files = [__file__, *(str(module.__file__) for module in _MAPPING_MODULES)]
        self._context = sha256(b"".join(Path(file).read_bytes() for file in files)).digest()

    def key(self, program: Program, polygon: Floats) -> str:
        """The name of the entry for this scenario's `program`, mapped over this `polygon`."""
        return sha256(self._context + program.fingerprint().encode() + polygon.tobytes()).hexdigest()

    def load(self, key: str) -> tuple[PriceMap, Start] | None:
        """What was stored under this `key`, unless it is missing or damaged."""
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
        planes, start, corners, column_status, row_status = (np.load(stream) for _ in range(5))
        return PriceMap(planes, start, corners), Start(np.zeros(0), column_status, row_status)

    def store(self, key: str, price_map: PriceMap, start: Start) -> None:
        """Keep a map and its basis under this `key`. No reader sees the entry until it is complete."""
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
            if kept > self.max_bytes:
                with suppress(OSError):
                    path.unlink()
