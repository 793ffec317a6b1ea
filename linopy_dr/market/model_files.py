"""Load the model files: the bundled ones, or a user's folder laid over them."""

import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from hashlib import sha256
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import spec_from_file_location
from pathlib import Path
from types import ModuleType

import linopy
import xarray as xr

from linopy_dr.errors import InputError, warn
from linopy_dr.market import overlay
from linopy_dr.market.known_files import BUNDLED, ROOMS


class ModelFiles:
    """`ModelFiles(folder)["market"]` is that folder's market.py, or the bundled one if it has none.

    The files form one package, so they import each other relatively. A file is known by its name alone,
    whichever room it is in, because the folders of release 0.1.0 have no rooms. A file that is
    just as `init` wrote it is no edit, and today's takes its place; but consumer.py is always the user's.
    """

    def __init__(self, folder: str | Path | None = None) -> None:
        self.folder = None if folder is None else _model_folder(Path(folder))
        self._bundled = _files_in(BUNDLED)
        self.own = {} if self.folder is None else overlay.files_to_use(_files_in(self.folder), self._bundled)
        self.files = self._bundled | self.own
        self.edited = {name for name, file in self.own.items() if not overlay.is_copy(file, self._bundled)}
        self.edited |= overlay.edited_in_place() - self.own.keys()
        digest = sha256()
        for name, file in [*sorted(self.files.items()), *self._own_packages()]:
            digest.update(name.encode() + file.read_bytes())
        self.fingerprint = digest.hexdigest()
        self.unused: list[str] = []
        if self.folder or self.edited:
            self.unused += overlay.unused_code(self.files, self.edited, self._bundled, self.folder)
        for message in self.unused:
            warn(message)

    def _own_packages(self) -> Iterator[tuple[str, Path]]:
        for inner in sorted(self.folder.iterdir()) if self.folder else ():
            if inner.is_dir() and inner.name not in ROOMS and inner.name.isidentifier():
                yield from ((f"{inner.name}/{file.name}", file) for file in sorted(inner.glob("*.py")))

    @property
    def is_bundled(self) -> bool:
        """Whether nothing is edited."""
        return not self.edited

    @cached_property
    def market_edits(self) -> list[str]:
        """The edited files that the market is built from."""
        return sorted(self.edited & overlay.market_reads(self.files)) if self.edited else []

    def unused_data(self, case: xr.Dataset) -> list[str]:
        """What the case holds that the bundled market would use, and these files do not."""
        return overlay.unused_data(case, self.files, self._bundled) if self.market_edits else []

    @property
    def source(self) -> str:
        """Where the market's edits are, for messages."""
        return ", ".join(str(self.files[name]) for name in self.market_edits or ["market"])

    def __getitem__(self, name: str) -> ModuleType:
        # The name holds the fingerprint, so an edit counts at once, in a notebook too.
        package = f"drmodel_models_{sha256(f'{self.files}{self.fingerprint}'.encode()).hexdigest()[:16]}"
        if package not in _FINDER.packages:
            _FINDER.packages[package] = self
        with self.running():
            return import_module(f"{package}.{name}")

    @contextmanager
    def running(self) -> Iterator[None]:
        """Run model code with linopy's v1 semantics, and name the user's file if it fails."""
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
            fault = f"{type(error).__name__}: {str(error).rstrip('.')}"
            raise InputError(f"{place}: {fault}. Correct the model file.") from error

    def _place_in_users_files(self, error: Exception) -> str | None:
        frames = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
        if isinstance(error, SyntaxError) and error.filename:
            frames.append((error.filename, error.lineno))
        edited = {self.files[name] for name in self.edited}
        own = [
            f"{file}, line {line}"
            for file, line in frames
            if self.folder in Path(file).parents or Path(file) in edited
        ]
        # What is missing from a user's file is found out in ours.
        lacking = getattr(getattr(error, "obj", None), "__file__", None) or getattr(error, "path", None)
        if not own and isinstance(error, AttributeError | ImportError) and Path(lacking or "") in edited:
            return lacking
        return own[-1] if own else None


class _FreshLoader(SourceFileLoader):
    """Ignores stored bytecode, which misses an edit of equal length made within the same second."""

    def path_stats(self, path: str) -> dict[str, float]:
        raise OSError


class _Alias(Loader):
    """Gives a module that is imported under another room's name."""

    def __init__(self, name: str) -> None:
        self.name = name

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(self.name)


class _Finder(MetaPathFinder):
    def __init__(self) -> None:
        self.packages: dict[str, ModelFiles] = {}

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        package, *inside = name.split(".")
        if (models := self.packages.get(package)) is None:
            return None
        if not inside or (len(inside) == 1 and inside[0] in ROOMS):
            spec = ModuleSpec(name, None, is_package=True)
            if models.folder is not None:  # Where Python finds any packages of the user's own.
                spec.submodule_search_locations = [str(models.folder.joinpath(*inside))]
            return spec
        if (file := models.files.get(inside[-1])) is None or (len(inside) > 1 and inside[-2] not in ROOMS):
            return None
        is_top = file.parent in (models.folder, BUNDLED)
        proper = ".".join([package, *([] if is_top else [file.parent.name]), file.stem])
        if name != proper:
            return ModuleSpec(name, _Alias(proper))
        loader = _FreshLoader if file.stem in models.edited | models.own.keys() else SourceFileLoader
        return spec_from_file_location(name, file, loader=loader(name, str(file)))


_FINDER = _Finder()
sys.meta_path.insert(0, _FINDER)


def _files_in(folder: Path) -> dict[str, Path]:
    files: dict[str, Path] = {}
    for file in (file for room in ("", *ROOMS) for file in sorted((folder / room).glob("*.py"))):
        if file.stem != "__init__" and files.setdefault(file.stem, file) != file:
            raise InputError(f"{files[file.stem]} and {file} are the same model file. Keep only one.")
    return files


def _model_folder(folder: Path) -> Path:
    """The folder itself, or the `models` folder that `drmodel init` made inside it."""
    for candidate in (folder, folder / "models"):
        if _files_in(candidate).keys() & _files_in(BUNDLED).keys():
            return candidate.resolve()
    raise InputError(f"{folder}: no model files here. `drmodel init DIR` copies them to DIR/models.")
