"""The model files as Python modules, and their faults as messages that name the file and the line."""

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
from itertools import chain
from pathlib import Path
from types import ModuleType

import linopy
import xarray as xr

from linopy_dr.case import has_periods
from linopy_dr.errors import InputError, warn
from linopy_dr.market.model_folder import BUNDLED, SUBFOLDERS, ModelFolder
from linopy_dr.market.unused import unused_code


class ModelFiles(ModelFolder):
    """`ModelFiles(folder)["market"]` is that folder's market.py, or the bundled one if it has none.

    The files form one package, so they import each other relatively. Code in them that nothing would run is
    listed in `unused`, and warned of.
    """

    def __init__(self, folder: str | Path | None = None) -> None:
        super().__init__(folder)
        self.unused = list(unused_code(self)) if self.folder or self.edited else []
        for message in self.unused:
            warn(message)

    def __getitem__(self, name: str) -> ModuleType:
        _FINDER.packages.setdefault(self._package, self)
        with self.running():
            return import_module(f"{self._package}.{name}")

    @cached_property
    def _package(self) -> str:
        """A name that changes with the files' text, so that an edit counts at once, in a notebook too."""
        every_file = chain(self.files.values(), *self.packages.values())
        texts = [(file, file.read_bytes()) for file in every_file]
        return f"drmodel_models_{sha256(repr((self.home, texts)).encode()).hexdigest()[:16]}"

    @contextmanager
    def running(self, case: xr.Dataset | None = None) -> Iterator[None]:
        """Run model code with linopy's v1 semantics, and name the user's file if it fails.

        Args:
            case: What the code is given, so that a fault can name the period.
        """
        try:
            with linopy.options as options:
                options["semantics"] = "v1"
                yield
        except (InputError, MemoryError):
            raise
        except Exception as error:
            place = self._place_of(error)
            if place is None:
                raise
            fault = f"{type(error).__name__}: {str(error).rstrip('.')}."
            if case is not None and has_periods(case):
                fault += f" It is given one period at a time, and this was {str(case.period.values[0])!r}."
            raise InputError(f"{place}: {fault} Correct the model file.") from error

    def _place_of(self, error: Exception) -> str | None:
        """The innermost line of the user's that led to the error. None if the fault must be ours."""
        frames = [(Path(each.filename), each.lineno) for each in traceback.extract_tb(error.__traceback__)]
        if isinstance(error, SyntaxError) and error.filename:
            frames.append((Path(error.filename), error.lineno))
        edited = {self.files[name] for name in self.edited}
        for file, line in reversed(frames):
            if file in edited or self.folder in file.parents:
                return f"{file}, line {line}"
        # What is missing from a user's file is found out in ours.
        if isinstance(error, AttributeError | ImportError):
            lacking = getattr(getattr(error, "obj", None), "__file__", None) or getattr(error, "path", None)
            if lacking and Path(lacking) in edited:
                return str(lacking)
        # So is what an edit has taken from the model. A formulation in a checkout may be edited too.
        for file, line in reversed(frames):
            if file in self.files.values() and (edited or file.parent.name == "mip"):
                places = ", ".join(self.places(sorted(self.edited)))
                return f"{file}, line {line}" + (f", after the edits in {places}" if places else "")
        return None


class _FreshLoader(SourceFileLoader):
    """Ignores stored bytecode, which misses an edit of equal length made within the same second."""

    def path_stats(self, path: str) -> dict[str, float]:
        raise OSError


class _Alias(Loader):
    """Gives a module that is imported from another subfolder than the one that it is in."""

    def __init__(self, name: str) -> None:
        self.name = name

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(self.name)


class _Finder(MetaPathFinder):
    """Tells Python's import system which file each module of a `ModelFiles` package is."""

    def __init__(self) -> None:
        self.packages: dict[str, ModelFiles] = {}

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        package, *inside = name.split(".")
        models = self.packages.get(package)
        if models is None:
            return None
        if not inside or (len(inside) == 1 and inside[0] in SUBFOLDERS):
            spec = ModuleSpec(name, None, is_package=True)
            spec.submodule_search_locations = [str(models.home.joinpath(*inside))]  # For the user's packages.
            return spec
        *subfolders, stem = inside
        if stem not in models.files or (subfolders and subfolders[-1] not in SUBFOLDERS):
            return None
        file = models.files[stem]
        is_at_top = file.parent in (models.folder, BUNDLED)
        proper_name = f"{package}.{stem}" if is_at_top else f"{package}.{file.parent.name}.{stem}"
        if name != proper_name:
            return ModuleSpec(name, _Alias(proper_name))
        loader = _FreshLoader if stem in models.edited or stem in models.own else SourceFileLoader
        return spec_from_file_location(name, file, loader=loader(name, str(file)))


_FINDER = _Finder()
sys.meta_path.insert(0, _FINDER)
