"""The matrices of a MATPOWER case.

matpowercaseframes reads a matrix, but passes over whatever else a file says, such as a later line that
rescales it. So every statement must be one that is understood here.
"""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

import numpy as np
import pandas as pd
from matpowercaseframes.constants import COLUMNS
from matpowercaseframes.reader import parse_file

from linopy_dr.case.limits import check_file_size
from linopy_dr.errors import InputError, warn
from linopy_dr.sources.matpower.statements import Statement, statements

# The fewest columns of each matrix that is read.
WIDTHS = {"bus": 13, "gen": 10, "branch": 11, "gencost": 5, "dcline": 17, "dclinecost": 5}
REQUIRED = ("baseMVA", "bus", "gen", "branch", "gencost")
# Names and results, which have no bearing on prices.
NOTES = re.compile(r"areas|gentype|(\w+_)?names?|f|et|success|iterations")
FIELD = re.compile(r"(\w+)\.([\w.]+)\s*=\s*(.*)", re.DOTALL)
TEXT = r"""'(?:[^'\n]|'')*'|"[^"\n]*\""""
LITERAL = re.compile(rf"\[[^\[\]]*\]|\{{(?:{TEXT}|[^{{}}'\"])*\}}|{TEXT}|[-+.\deE]+")
FUNCTION = re.compile(r"function\s*\[?\s*(\w+)\s*\]?\s*=\s*[\w.-]+\s*(\(\s*\))?")
# MATPOWER's feeders end with these lines, here without spaces. They are recognised, and not run.
DECLARATIONS = re.compile(r"\[[A-Z_,\d]+\]=idx_(bus|brch|gen|cost)|define_constants|end|endfunction")
BASES = {"Vbase=mpc.bus(1,BASE_KV)*1e3", "Sbase=mpc.baseMVA*1e6"}
FROM_OHMS = "mpc.branch(:,[BR_RBR_X])=mpc.branch(:,[BR_RBR_X])/(Vbase^2/Sbase)"
FROM_KILOWATTS = "mpc.bus(:,[PD,QD])=mpc.bus(:,[PD,QD])/1e3"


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
    source, struct = str(path), "mpc"
    file, unused = CaseFile(source, np.nan, {}, []), []
    seen: set[str] = set()
    for number, statement in enumerate(statements(_text(path), source)):
        plain, field = re.sub(r"\s", "", statement.text[:1000]), FIELD.fullmatch(statement.text)
        if number == 0 and (function := FUNCTION.fullmatch(statement.text)):
            struct = function[1]
        elif field and field[1] == struct and LITERAL.fullmatch(field[3]):
            seen.add(field[2])
            if not _read_field(file, field[2], field[3], f"{source}, line {statement.line}"):
                unused.append(f"mpc.{field[2]}")
        elif plain in BASES and {"bus", "baseMVA"} <= seen:
            seen.add(plain)
        elif plain == FROM_OHMS and {"branch", *BASES} <= seen:
            file.matrices["branch"]["BR_X"] *= file.base_mva / file.matrices["bus"].BASE_KV.iloc[0] ** 2
        elif plain == FROM_KILOWATTS and "bus" in seen:
            file.matrices["bus"]["PD"] /= 1e3
        elif not DECLARATIONS.fullmatch(plain):
            _refuse_code(source, statement)
    if missing := [f"mpc.{name}" for name in REQUIRED if name not in seen]:
        fix = (
            "Prices need the generators' costs: add them"
            if missing == ["mpc.gencost"]
            else "Add what is missing"
        )
        raise InputError(
            f"{source} has no {', '.join(missing)}. {fix}, or get a whole copy if it is cut off."
        )
    if unused:
        warn(f"{source}: {', '.join(unused)} cannot be carried over, so prices may differ from the source's.")
    return file


def _text(path: Path) -> str:
    try:
        check_file_size(path.stat().st_size, str(path))
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    text = re.sub(r"\r\n?", "\n", data.decode(encoding, errors="replace"))
    if "\0" in text:
        raise InputError(f"{path} is damaged, or is not text. Give a MATPOWER case file.")
    return text


def _refuse_code(source: str, statement: Statement) -> NoReturn:
    text = re.sub(r"\s+", " ", statement.text)
    shown = text if len(text) < 70 else f"{text[:40]} ... {text[-20:]}"
    raise InputError(
        f"{source}, line {statement.line}: {shown!r} is not plain data of a version 2 case, and code is "
        "never run. Put its result in the matrices, or let MATPOWER do so with "
        "`savecase('plain.m', loadcase(...))`."
    )


def _read_field(file: CaseFile, name: str, value: str, place: str) -> bool:
    """Whether the field is understood."""
    if name in WIDTHS:
        file.matrices[name] = _matrix(name, value, place)
    elif name == "baseMVA":
        file.base_mva = float(pd.to_numeric(value.strip("[ ]"), errors="coerce"))
        if not 0 < file.base_mva < np.inf:
            raise InputError(f"{place}: mpc.baseMVA is {value[:20]}. Give a number above 0.")
    elif name == "version":
        if value.strip("'\"") != "2":
            raise InputError(f"{place}: the case has version {value[:20]}. Save it as version 2 in MATPOWER.")
    elif name == "genfuel":
        file.fuels = [text[1:-1].strip().lower() for text in re.findall(TEXT, value)]
    else:
        return bool(NOTES.fullmatch(name)) or (not value[1:-1].strip() and value[0] in "[{")
    return True


def _matrix(name: str, value: str, place: str) -> pd.DataFrame:
    if not value.startswith("["):
        raise InputError(f"{place}: mpc.{name} is not a matrix. Write its rows between [ and ].")
    # The reader wants a row to a line, and takes a comma for a decimal mark.
    rows = parse_file(name, f"mpc.{name} = " + value.replace(";", "\n").replace(",", " ") + ";")
    if not rows and name in REQUIRED and name != "branch":
        raise InputError(f"{place}: mpc.{name} has no rows. Add them.")
    widths = [len(row) for row in rows] or [WIDTHS[name]]
    usual = max(int(np.bincount(widths).argmax()), WIDTHS[name])
    for number, row in enumerate(rows, 1):
        where = f"{place}, row {number} of mpc.{name}"
        if words := [cell for cell in row if isinstance(cell, str)]:
            raise InputError(f"{where}: {words[0][:20]!r} is not a number, and is not worked out. Give one.")
        if len(row) != usual:
            raise InputError(f"{where} has {len(row)} numbers, not {usual}. Mend the row.")
    names = [*COLUMNS[name], *map(str, range(usual))][:usual]
    return pd.DataFrame(np.array(rows, float).reshape(-1, usual), range(1, len(rows) + 1), names)
