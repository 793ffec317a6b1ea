"""Which file or sheet holds each table, and whether one that is left over was meant as a table."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from linopy_dr.case.declarations import CORE_TABLES
from linopy_dr.case.headers import columns_named, nearest, plain_name
from linopy_dr.case.schema import Table
from linopy_dr.case.sheet import is_blank
from linopy_dr.errors import InputError, warn

_NOT_INPUTS = ("about", "help", "readme", "notes", "stacks", "prices")
_OTHER_NAMES = {
    "demand": "load",
    "contracts": "hedge",
    "arcs": "line branch branche",
    "consumer": "plant site",
}
_OF_RESULTS = {"price", "stack", "bid", "result", "outcome", "solution", "sweep", "study", "note"}
TopRows = Callable[[str], Iterable[Sequence[Any]]]


def match_tables(
    names: Iterable[str], tables: Mapping[str, Table], place: str, noun: str, top_rows: TopRows | None = None
) -> dict[str, str]:
    """The name that holds each table. `top_rows` shows the start of what a name holds."""
    known = {plain_name(name): name for name in tables}
    found: dict[str, str] = {}
    unknown = {}
    for name in (name for name in names if not name.startswith("_")):
        stem = re.sub(r"(\.(csv|tsv|txt))+$", "", name, flags=re.IGNORECASE)
        table = known.get(plain_name(stem))
        if table is None:
            unknown[name] = stem
        elif found.setdefault(table, name) != name:
            raise InputError(f"{place}: {found[table]!r} and {name!r} are both the {table} table. Keep one.")
    absent = tables.keys() - found.keys()
    for name, stem in unknown.items():
        if plain_name(stem) in _NOT_INPUTS:
            continue
        meant = nearest(stem, absent, cutoff=0.8) or named_in(stem, absent)
        if meant := meant or (top_rows and _headed_as(top_rows(name), absent)):
            raise InputError(
                f"{place}: the {noun} {name!r} is not a case table. Did you mean {meant!r}, which the case "
                f"lacks? If so, give the {noun} that name. If not, start its name with _."
            )
        if found:
            warn(f"{place}: the {noun} {name!r} is not a case table, and is ignored.")
    return found


def named_in(stem: str, tables: Iterable[str]) -> str | None:
    """The table that a name is, or the common one that is a word of it, as in 'Demand forecast'."""
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", stem).lower()
    words = {word.removesuffix("s") for word in re.findall("[a-z]+", spaced)}
    common = {table.name for table in CORE_TABLES if not words & _OF_RESULTS}
    for table in sorted(tables):
        own = {table.removesuffix("s"), *_OTHER_NAMES.get(table, "").split()}
        if plain_name(stem) == plain_name(table) or (table in common and words & own):
            return table
    return None


def _headed_as(rows: Iterable[Sequence[Any]], absent: set[str]) -> str | None:
    for row in rows:
        cells = [cell for cell in row if not is_blank(cell)]
        for table in (table for table in CORE_TABLES if table.name in absent):
            named = columns_named(cells, table)
            has_values = named & {column.name for column in table.columns}
            if len(named) == len(cells) and has_values and named >= {*table.required_headers}:
                return table.name
    return None
