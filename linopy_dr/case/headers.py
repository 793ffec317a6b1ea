"""The names and units that people give to columns, and which column each means."""

import re
from collections.abc import Iterable
from difflib import get_close_matches
from functools import cache
from typing import Any

from linopy_dr.case.schema import Table

LONGEST_NAME = 200
_ENERGY = r"[kmg]wh?"
_PER = rf"[ _]*(?:/|per|_)[ _]*{_ENERGY}"
_UNIT = rf"{_ENERGY}|(?:[a-z]{{0,2}}\$|€|£|nzd|usd|aud|eur|gbp)(?:{_PER})?|(?:c|cents){_PER}|p\.?u\.?|%"
_IN_BRACKETS = rf"{_UNIT}|per unit|h|hrs?|hours|min|minutes"
_WITH_UNIT = re.compile(rf"(.+?)(?: ?[(\[] ?({_IN_BRACKETS}) ?[)\]]|[ _,]+(?:in )?({_UNIT}))")
_ONLY_UNIT = re.compile(rf"[(\[]? ?({_IN_BRACKETS}) ?[)\]]?")
# What may be written for each of our units. No other is converted: kW must not be read as MW.
_SPELLINGS = {
    "MW": ("mw",),
    "MWh": ("mwh",),
    "$/MWh": ("$mwh", "$mw", "$"),
    "h": ("h", "hr", "hrs", "hours"),
    "per unit": ("pu", "unit"),
    "1": ("pu",),
}

# Other names that can mean only one thing, in any table that has the column, or else in one table.
_OTHER_NAMES = {
    "scenario": "scenario name, scenario id, scenario label",
    "period": "trading period, tp, trading interval, interval",
    "node": "bus, gxp, poc, point of connection, site, node name",
    "island": "region",
    "kind": "type",
    "quantity": "mw, megawatts, qty, volume",
    "price": "$/mwh, offer price, bid price",
    "probability": "prob, likelihood",
    "arc": "line, branch",
    "from": "from node, from bus",
    "to": "to node, to bus",
    "arcs.capacity": "rating, limit",
    "demand.demand": "load, mw, quantity",
    "reserve.requirement": "reserve requirement, mw",
    "hedge_quantity": "hedge, hedged, hedge volume, hedge qty, cfd quantity, cfd volume, swap quantity",
    "hedge_price": "strike, strike price, hedge strike, cfd price, cfd strike, swap price",
    "strike": "strike price",
    "max_load": "maximum load",
    "max_ilr": "maximum ilr",
    "min_energy": "minimum energy",
    "max_energy": "maximum energy",
    "stacks.tranche": "band",
    "settings.name": "setting, parameter",
}


def _tidy(text: Any) -> str:
    return " ".join(re.sub("[\ufeff\u200b]", "", str(text)[:LONGEST_NAME]).casefold().split())


def _split(text: Any) -> tuple[str, str]:
    text = _tidy(text)
    found = _WITH_UNIT.fullmatch(text)
    return (found[1], found[2] or found[3]) if found else (text, "")


def plain_name(text: Any) -> str:
    """A header, table or setting name without its letter case, spacing and units."""
    return re.sub(r"[ _\-]+", "", _split(text)[0])


def without_unit(header: str) -> str:
    return " ".join(header.split())[: len(_split(header)[0])] if unit_in(header) else header.strip()


def unit_in(header: Any) -> str:
    return _split(header)[1]


def as_unit(cell: Any) -> str:
    """The unit that a cell holds, if it holds nothing else."""
    found = _ONLY_UNIT.fullmatch(_tidy(cell))
    return found[1] if found else ""


def is_our_unit(unit: str, ours: str) -> bool:
    return not unit or re.sub(r"[ _/.]|per", "", re.sub(r"nz[d$]", "$", unit)) in _SPELLINGS.get(ours, ())


def unit_fix(name: str, ours: str) -> str:
    if ours == "1":
        return f"{name} has no unit. Remove it, and write any share as 0.25 or 25%."
    return f"none is converted. Give {name} in {ours}."


def nearest(name: Any, known: Iterable[str], cutoff: float = 0.0) -> str | None:
    spelling = {plain_name(label): label for label in known}
    near = get_close_matches(plain_name(name)[:100], spelling, n=1, cutoff=cutoff)
    return spelling[near[0]] if near else None


@cache
def spellings(table: Table) -> dict[str, str]:
    """The column that each plain name means."""
    others = {
        plain_name(other): name
        for name in table.headers
        for other in _OTHER_NAMES.get(f"{table.name}.{name}", _OTHER_NAMES.get(name, name)).split(",")
    }
    return others | {plain_name(name): name for name in table.headers}


def columns_named(row: Iterable[Any], table: Table) -> set[str]:
    known = spellings(table)
    return {known[name] for name in map(plain_name, row) if name in known}
