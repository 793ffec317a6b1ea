"""A file's name decides its type."""

import os
from pathlib import Path
from typing import NamedTuple

from linopy_dr.errors import InputError


class FileType(NamedTuple):
    name: str
    suffixes: tuple[str, ...]


NETCDF = FileType("NetCDF", (".nc", ".nc4", ".netcdf", ".cdf", ".h5"))
WORKBOOK = FileType("a workbook", (".xlsx",))
TEXT_TABLE = FileType("a text table", (".csv", ".tsv", ".txt"))
PAGE = FileType("a web page", (".html", ".htm"))
FOLDER = FileType("a folder of tables", ())
_NEVER_WRITTEN = (
    ".7z .db .doc .docx .feather .gdx .gif .gz .ipynb .jpeg .jpg .json .lp .m .mat .md .mps .numbers .ods "
    ".odt .parquet .pdf .pickle .pkl .png .ppt .pptx .py .rtf .sqlite .svg .tar .tex .toml .xls .xlsb .xlsm "
    ".xml .yaml .yml .zarr .zip"
)
_TELLING = {
    *_NEVER_WRITTEN.split(),
    *NETCDF.suffixes,
    *WORKBOOK.suffixes,
    *TEXT_TABLE.suffixes,
    *PAGE.suffixes,
}


def type_to_write(path: str | os.PathLike[str], *types: FileType, hint: str = "") -> FileType:
    """Which of the types a name asks for. One that tells nothing, such as `plan.v2`, gets the first."""
    suffix = Path(path).suffix.lower()
    if suffix not in _TELLING:
        return types[0]
    for each in types:
        if suffix in each.suffixes:
            return each
    choices = [f"{each.suffixes[0] if each.suffixes else 'no such ending'} for {each.name}" for each in types]
    raise InputError(
        f"Cannot write {path}: this output is never a {suffix} file. "
        f"Give a name with {', or '.join(choices)}. {hint}".strip()
    )
