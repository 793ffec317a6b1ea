"""Write files whole or not at all, and keep tables safe in them."""

import errno
import os
import re
import secrets
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from linopy_dr.errors import InputError
from linopy_dr.runtime.file_types import TEXT_TABLE, WORKBOOK, type_to_write

FORMULA = re.compile(r"'*[=+\-@\t\r]")
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
PathLike = str | os.PathLike[str]


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """A temporary path to write, which replaces `path` only when the block ends without an error."""
    target = Path(os.path.realpath(path))
    check_writable(Path(path))
    temporary = target.with_name(f".{secrets.token_hex(6)}{target.suffix}")
    try:
        yield temporary
        _flush(temporary)
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except OSError as error:
        raise _unwritable(path, error) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_folder(tables: Mapping[Path, pd.DataFrame]) -> None:
    """Write text tables, and replace none until all are written."""
    with ExitStack() as written:
        for path, frame in tables.items():
            temporary = written.enter_context(atomic_path(path))
            write_csv(frame, temporary)
            _flush(temporary)


def _flush(path: Path) -> None:
    """Some disks say only now that they are full."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def same_file(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:
        return os.path.normcase(os.path.realpath(one)) == os.path.normcase(os.path.realpath(other))


def check_writable(path: Path) -> None:
    folder = Path(os.path.realpath(path)).parent
    try:
        if path.is_dir():
            raise InputError(f"Cannot write {path}: it is a folder. Give the name of a file.")
        if not folder.is_dir():
            raise InputError(f"Cannot write {path}: there is no folder {path.parent}. Create it first.")
        if path.exists():
            if not path.is_file():
                raise InputError(f"Cannot write {path}: it is not an ordinary file. Give the name of a file.")
            path.open("r+b").close()  # fails if it is read-only, or open in Excel
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise _unwritable(path, error) from error


def _unwritable(path: PathLike, error: OSError) -> InputError:
    fix = "Make room on the disk" if error.errno in NO_ROOM else "Close it if another program has it open"
    return InputError(f"Cannot write {path}: {error.strerror or error}. {fix}, or choose another path.")


def escape_formula(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if FORMULA.match(text) else text


def unescape_formula(text: str) -> str:
    return text[1:] if text.startswith("'") and FORMULA.match(text) else text


def write_table(frame: pd.DataFrame, path: PathLike) -> None:
    """Write a table as its name says, without the index. Numbers keep every digit, and text stays text."""
    if type_to_write(path, TEXT_TABLE, WORKBOOK) is WORKBOOK:
        write_sheets({"table": frame}, path)
    else:
        with atomic_path(path) as temporary:
            write_csv(frame, temporary)


def write_sheets(tables: Mapping[str, pd.DataFrame], path: PathLike) -> None:
    from linopy_dr.runtime.spreadsheets import Worksheet, save_workbook  # slow to import

    with atomic_path(path) as temporary:
        save_workbook({name: Worksheet(frame) for name, frame in tables.items()}, temporary, path)


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    columns, is_ascii = {}, True
    for name, series in frame.items():
        codes, values = pd.factorize(series)
        texts = [_cell_text(value) for value in values.tolist()]
        is_ascii &= all(map(str.isascii, texts))
        columns[escape_formula(str(name))] = np.array([*texts, ""], object)[codes]
    # Excel reads UTF-8 only after a byte-order mark, which plain ASCII can do without.
    encoding = "utf-8" if is_ascii else "utf-8-sig"
    delimiter = "\t" if path.suffix.lower() == ".tsv" else ","
    table = pd.DataFrame(columns, dtype=object)
    table.to_csv(path, sep=delimiter, index=False, encoding=encoding, lineterminator="\n")


def _cell_text(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return str(int(value))
    if isinstance(value, float):
        return repr(float(value) + 0.0).removesuffix(".0")
    return escape_formula(value) if isinstance(value, str) else str(value)
