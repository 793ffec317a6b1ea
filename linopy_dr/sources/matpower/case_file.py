"""The matrices of a MATPOWER case file."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from linopy_dr.case.limits import read_bytes
from linopy_dr.errors import InputError, warn
from linopy_dr.sources.matpower.columns import COLUMNS
from linopy_dr.sources.matpower.expressions import Value
from linopy_dr.sources.matpower.script import case_fields

# The fewest columns of each matrix that is read.
WIDTHS = {"bus": 13, "gen": 10, "branch": 11, "gencost": 5, "dcline": 17, "dclinecost": 5}
REQUIRED = ("baseMVA", "bus", "gen", "branch", "gencost")
# Names and results, which have no bearing on prices.
NOTES = re.compile(r"areas|gentype|(\w+_)?names?|f|et|success|iterations")


@dataclass
class CaseFile:
    """Each matrix has MATPOWER's names for its columns, and its rows are counted from 1."""

    source: str
    base_mva: float
    matrices: dict[str, pd.DataFrame]
    fuels: list[str]

    def refuse(self, matrix: str, wrong: pd.Series, fault: str) -> None:
        """Refuse the first row that is wrong, if any. `fault` may name its cells, as {PMAX:g}."""
        if wrong.any():
            row = wrong.idxmax()
            cells = {str(name): cell for name, cell in self.matrices[matrix].loc[row].items()}
            raise InputError(f"{self.source}, row {row} of mpc.{matrix}: {fault.format(**cells)}")


def read_case(path: Path) -> CaseFile:
    source = str(path)
    fields = case_fields(_text(path), source)
    file, unused = CaseFile(source, np.nan, {}, []), []
    for name, (value, line) in fields.items():
        if not _read_field(file, name, value, f"{source}, line {line}"):
            unused.append(f"mpc.{name}")
    if missing := [f"mpc.{name}" for name in REQUIRED if name not in fields]:
        is_costless = missing == ["mpc.gencost"]
        fix = "Prices need the generators' costs: add them" if is_costless else "Add what is missing"
        raise InputError(
            f"{source} has no {', '.join(missing)}. {fix}, or get a whole copy if it is cut off."
        )
    if file.fuels and len(file.fuels) != len(file.matrices["gen"]):
        warn(
            f"{source}: mpc.genfuel does not have a row for each generator, so none counts as wind or solar."
        )
        file.fuels = []
    if unused:
        warn(f"{source}: {', '.join(unused)} cannot be carried over, so prices may differ from the source's.")
    return file


def _text(path: Path) -> str:
    data = read_bytes(path)
    encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    text = re.sub(r"\r\n?", "\n", data.decode(encoding, errors="replace"))
    if "\0" in text:
        raise InputError(f"{path} is damaged, or is not text. Give a MATPOWER case file.")
    return text


def _read_field(file: CaseFile, name: str, value: Value, place: str) -> bool:
    """Whether the field is understood."""
    single = value.item() if isinstance(value, np.ndarray) and value.size == 1 else None
    if name in WIDTHS:
        file.matrices[name] = _matrix(name, value, place)
    elif name == "baseMVA":
        if single is None or not 0 < single < np.inf:
            shown = "no single number" if single is None else f"{single:g}"
            raise InputError(f"{place}: mpc.baseMVA is {shown}. Give a number above 0.")
        file.base_mva = single
    elif name == "version":
        if single != 2 and str(value) != "2":
            raise InputError(f"{place}: the case is not of version 2. Save it as version 2 in MATPOWER.")
    elif name == "genfuel" and isinstance(value, list):
        file.fuels = [text.strip().lower() for text in value]
    else:
        return bool(NOTES.fullmatch(name)) or len(value) == 0
    return True


def _matrix(name: str, value: Value, place: str) -> pd.DataFrame:
    if not isinstance(value, np.ndarray):
        raise InputError(f"{place}: mpc.{name} is not a matrix. Write its rows between [ and ].")
    if not value.size and name in REQUIRED and name != "branch":
        raise InputError(f"{place}: mpc.{name} has no rows. Add them.")
    cells = value.astype(float) if value.size else np.zeros((0, WIDTHS[name]))
    rows, width = cells.shape
    if width < WIDTHS[name]:
        raise InputError(
            f"{place}: mpc.{name} has {width} columns, not {WIDTHS[name]} or more. Add the rest."
        )
    names = [*COLUMNS[name], *map(str, range(width))][:width]
    return pd.DataFrame(cells, range(1, rows + 1), names)
