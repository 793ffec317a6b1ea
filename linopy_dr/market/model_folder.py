"""Which model files count: the bundled ones, with a user's folder laid over them. Nothing is run here."""

import ast
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path

from linopy_dr import HOME
from linopy_dr.compat.model_folders import released_copies, superseded
from linopy_dr.errors import InputError
from linopy_dr.runtime.syntax import digest, file_digest, parse

BUNDLED = HOME / "models"
SUBFOLDERS = ("blocks", "mip")
VERSION_NAME = "MODEL_VERSION"
UNDECLARED_VERSION = 2  # The latest whose folders did not say.

# The bundled code is declared separable: a scenario's algebra depends on that scenario's data alone. So it
# may be built for any batch of scenarios, which is faster and gives the same programs. The declaration names
# the code that it is about, so that an edit in a checkout ends it. A test gives its new value.
SEPARABLE = {"market": "50b74e8158e7", "consumer": "8f3ba9151613"}


class ModelFolder:
    """The model files by name. A name is the file's stem, whichever subfolder it is in.

    Args:
        folder: A user's folder, or one that holds it as `models`. None gives the bundled files alone.

    Attributes:
        home: Where edits are made: that folder, or else the bundled files' own.
        files: The file that counts, for each name.
        own: Those of them that are in the user's folder.
        edited: The names of the files whose code may not be ours, in that folder or in a checkout.
    """

    def __init__(self, folder: str | Path | None = None) -> None:
        self.folder = None if folder is None else _model_folder(Path(folder))
        self.home = self.folder or BUNDLED
        self.bundled = _files_in(BUNDLED)
        self.own = {} if self.folder is None else _files_in(self.folder)
        copies: set[str] = set()
        if self.folder is not None and _is_old(self.folder):
            copies, gone = released_copies(self.own), superseded(self.own)
            self.own = {name: file for name, file in self.own.items() if name not in gone}
        self.files = self.bundled | self.own

        differing = {name for name, file in self.own.items() if not _same_code(file, self.bundled.get(name))}
        self.edited = differing - copies
        for part, files in separable_parts(self.bundled).items():
            if code_digest(files) != SEPARABLE[part]:
                self.edited |= files.keys() - differing

    @cached_property
    def market_edits(self) -> list[str]:
        """The names of the edited files that the market may be built from."""
        market = separable_parts(self.bundled)["market"].keys()
        if not self.edited & market:
            return []
        return sorted(name for name in self.edited if name in market or name not in self.bundled)

    @property
    def is_separable(self) -> bool:
        """Whether the market and the plant may be built for several periods at once."""
        return not self.market_edits and "consumer" not in self.edited

    @property
    def source(self) -> str:
        """Where the market's edits are, for messages."""
        return ", ".join(self.places(self.market_edits)) or str(self.files["market"])

    def places(self, names: list[str]) -> list[str]:
        """Where these edited files are. In a checkout it is not known which of the market's has changed."""
        is_known = {"consumer", *self.own}
        return list(dict.fromkeys(str(self.files[name] if name in is_known else BUNDLED) for name in names))

    @cached_property
    def packages(self) -> dict[str, list[Path]]:
        """The files in each subfolder of the user's own making."""
        own = [each for each in sorted(self.home.iterdir()) if each.is_dir() and each.name not in SUBFOLDERS]
        return {each.name: sorted(each.rglob("*.py")) for each in own if each.name.isidentifier()}

    @cached_property
    def fingerprint(self) -> str:
        """The key of results that are stored for reuse. It changes with any of the code."""
        in_packages = [file_digest(file) for files in self.packages.values() for file in files]
        return digest(code_digest(self.files), *in_packages)


def separable_parts(bundled: Mapping[str, Path]) -> dict[str, dict[str, Path]]:
    """The bundled files of each part that SEPARABLE speaks of."""
    market = {
        name: file for name, file in bundled.items() if name != "consumer" and file.parent.name != "mip"
    }
    return {"market": market, "consumer": {"consumer": bundled["consumer"]}}


def code_digest(files: Mapping[str, Path]) -> str:
    return digest(*(name + file_digest(files[name]) for name in sorted(files)))


def declares_version(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.Assign) and ast.unparse(statement.targets[0]) == VERSION_NAME


def _version(folder: Path) -> int:
    file = folder / "__init__.py"
    for statement in parse(file).body if file.is_file() else ():
        if isinstance(statement, ast.Assign) and declares_version(statement):
            stated = ast.unparse(statement.value)
            if not stated.isdecimal():
                raise InputError(
                    f"{file}, line {statement.lineno}: {VERSION_NAME} is {stated}. "
                    "Restore the whole number that `drmodel init` wrote."
                )
            return int(stated)
    return UNDECLARED_VERSION


def _is_old(folder: Path) -> bool:
    version, latest = _version(folder), _version(BUNDLED)
    if version > latest:
        raise InputError(
            f"{folder / '__init__.py'}: {VERSION_NAME} is {version}, and this drmodel reads model folders "
            f"up to version {latest}. Upgrade drmodel."
        )
    return version <= UNDECLARED_VERSION


def _same_code(file: Path, other: Path | None) -> bool:
    return other is not None and file_digest(file) == file_digest(other)


def _files_in(folder: Path) -> dict[str, Path]:
    files: dict[str, Path] = {}
    for subfolder in ("", *SUBFOLDERS):
        for file in sorted((folder / subfolder).glob("*.py")):
            if file.stem != "__init__" and files.setdefault(file.stem, file) != file:
                raise InputError(f"{files[file.stem]} and {file} are the same model file. Keep only one.")
    return files


def _model_folder(folder: Path) -> Path:
    """The folder itself, or the `models` folder that `drmodel init` made inside it."""
    for candidate in (folder, folder / "models"):
        if _files_in(candidate).keys() & _files_in(BUNDLED).keys():
            return candidate.resolve()
    raise InputError(f"{folder}: no model files here. `drmodel init DIR` copies them to DIR/models.")
