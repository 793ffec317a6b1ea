"""Compiled kernels on disk. A damaged, full or unwritable cache only costs time."""

from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache

# For each source file, how the names of its kernels' files begin.
_current: defaultdict[Path, set[str]] = defaultdict(set)


class KernelCache(FunctionCache):
    """Raises RuntimeError if numba finds no folder that it can write to."""

    def __init__(self, function: Callable) -> None:
        super().__init__(function)
        self.source = Path(function.__code__.co_filename)
        _current[self.source].add(
            f"{self.source.stem}.{function.__qualname__}-{function.__code__.co_firstlineno}."
        )

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # numba's own method first imports all that it can compile, which finished code does not need.
            return self._load_overload(sig, target_context)
        except Exception:  # Unpickling a damaged file can raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)
        self._remove_old_files()

    def _remove_old_files(self) -> None:
        """Each version of a kernel has files of its own, which nothing else would ever remove."""
        current = tuple(_current[self.source])
        with suppress(OSError):
            for file in Path(self.cache_path).glob("*.nb[ic]*"):
                source = self.source.with_stem(file.name.partition(".")[0])
                if not (file.name.startswith(current) if source == self.source else source.exists()):
                    file.unlink(missing_ok=True)
