"""Load the model files: the bundled ones, or a user's folder laid over them."""

import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from hashlib import sha256
from importlib import import_module, invalidate_caches
from importlib.machinery import FileFinder, ModuleSpec, SourceFileLoader
from importlib.util import module_from_spec
from pathlib import Path
from types import ModuleType

from linopy_dr import HOME
from linopy_dr.errors import InputError

BUNDLED = HOME / "models"


class ModelFiles:
    """`ModelFiles(folder)["market"]` is that folder's market.py, or the bundled one if it has none.

    The files form one package, so they import each other relatively.
    """

    def __init__(self, folder: str | Path | None = None) -> None:
        self.folders = [BUNDLED] if folder is None else [_model_folder(Path(folder)), BUNDLED]
        digest = sha256()
        for file in (file for place in self.folders for file in sorted(place.glob("*.py"))):
            digest.update(file.name.encode() + file.read_bytes())
        self.fingerprint = digest.hexdigest()

    def __getitem__(self, name: str) -> ModuleType:
        # The name holds the fingerprint, so an edit counts at once, in a notebook too.
        package = f"drmodel_models_{sha256(f'{self.folders}{self.fingerprint}'.encode()).hexdigest()[:16]}"
        if package not in sys.modules:
            spec = ModuleSpec(package, None, is_package=True)
            spec.submodule_search_locations = [str(folder) for folder in self.folders]
            for folder in self.folders[:-1]:
                sys.path_importer_cache[str(folder)] = FileFinder(str(folder), (_FreshLoader, [".py"]))
            sys.modules[package] = module_from_spec(spec)
            invalidate_caches()
        with self.running():
            return import_module(f"{package}.{name}")

    @contextmanager
    def running(self) -> Iterator[None]:
        """Run model code with linopy's v1 semantics, and name the user's file if it fails."""
        import linopy

        try:
            with linopy.options as options:
                options["semantics"] = "v1"
                yield
        except InputError:
            raise
        except Exception as error:
            place = self._place_in_users_files(error)
            if place is None:
                raise
            raise InputError(f"{place}: {type(error).__name__}: {error}. Correct the model file.") from error

    def _place_in_users_files(self, error: Exception) -> str | None:
        frames = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
        if isinstance(error, SyntaxError) and error.filename:
            frames.append((error.filename, error.lineno))
        own = [f"{file}, line {line}" for file, line in frames if Path(file).parent in self.folders[:-1]]
        return own[-1] if own else None


class _FreshLoader(SourceFileLoader):
    """Ignores stored bytecode, which misses an edit of equal length made within the same second."""

    def path_stats(self, path: str) -> dict[str, float]:
        raise OSError


def _model_folder(folder: Path) -> Path:
    """The folder itself, or the `models` folder that `drmodel init` made inside it."""
    for candidate in (folder, folder / "models"):
        if any((candidate / file.name).is_file() for file in BUNDLED.glob("[!_]*.py")):
            return candidate.resolve()
    raise InputError(f"{folder}: no model files here. `drmodel init DIR` copies them to DIR/models.")
