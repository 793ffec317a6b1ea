"""Columns that a table lacks, and those that it does not have: ignored only where that is harmless."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from linopy_dr.case.cells import FLAGS, as_label
from linopy_dr.case.headers import nearest, plain_name
from linopy_dr.case.schema import Table
from linopy_dr.case.sheet import Cells, Sheet
from linopy_dr.case.timestamps import are_among, is_time
from linopy_dr.errors import InputError, warn
from linopy_dr.runtime.formatting import listed

_NOTES = re.compile("notes?|comments?|remarks?|meaning")
_PLACES = re.compile("(tranche|band|block|step|tier)(no|number)?")
_WHEN = re.compile("scenario|case|sample|(trading)?(period|interval|hour)|tp|halfhour|(date)?time(stamp)?")
_DATES = re.compile(".*(date|day|week|month|quarter|year|season|start|end|expiry)")
_SWITCHES = re.compile("active|included?|enabled?|used?|status|inservice|on|online|available")
_OFF = {word for word, flag in FLAGS.items() if not flag} | {"inactive", "expired", "cancelled", "out"}
# Words that suggest an optional column, but do not say which or in what form.
_LIKE = {
    "probability": "weight|chance|likel",
    "hedge_quantity": "hedge|contract|cfd|swap",
    "hedge_price": "hedge|contract|cfd|swap|fixedprice",
    "capacity": "rating|limit|mva|^mw$|^max",
    "reactance": "^x$|impedance|susceptance",
    "min_energy": "target|^min|least",
    "max_energy": "target|^max|most",
    "penalty": "cost|shortfall",
    "premium": "fee|cost|price",
    "all_or_nothing": "whole|binary|divisible",
}
_SOLD = {"sell", "sold", "seller", "short"}


def check_columns(sheet: Sheet, table: Table, labels: Collection[str] = ()) -> None:
    """`labels` are the case's scenarios and periods."""
    at, unused = sheet.header_at, [name for name in table.headers if name not in sheet.columns]
    others = {name.strip(): cells for name, cells in sheet.others.items()}
    others = {name: cells for name, cells in others.items() if not _NOTES.fullmatch(plain_name(name))}
    for name in others:
        if table.name == "targets" and _WHEN.fullmatch(plain_name(name)):
            raise InputError(
                f"{at}: a target holds over all periods and scenarios. Delete the column {name!r}."
            )
        # Ignoring a misspelt optional column would silently change the market.
        if meant := nearest(re.sub(r"[(\[].*", "", name), unused, cutoff=0.7):
            has_unit = re.search(r"[(\[]", name)
            units = " Quantities must be in MW, energy in MWh and prices in $/MWh." if has_unit else ""
            raise InputError(f"{at}: unknown column {name!r}. Did you mean {meant!r}?{units}")
    if missing := [name for name in table.required_headers if name in unused]:
        rename = f", or rename {' or '.join(map(repr, list(others)[:5]))}" if others else ""
        raise InputError(f"{at}: the column {missing[0]!r} is missing. Add it to the header{rename}.")
    for name, cells in others.items():
        if harm := _harm(sheet, table, plain_name(name), cells, labels):
            raise InputError(f"{at}: the column {name!r} {harm}")
    optional = [name for name in unused if name not in ("scenario", "period")]
    optional = [name for name in optional if not table.column(name).extra]
    for name in others:
        hint = f" The table may also have {listed(optional)}." if optional else ""
        warn(f"{at}: unknown column {name!r} is ignored.{hint}")


def _harm(sheet: Sheet, table: Table, name: str, cells: Cells, labels: Collection[str]) -> str:
    """Why ignoring a column would change the answer, and what to do."""
    values = {as_label(cell) for cell in cells.values} - {""}
    words = {value.casefold() for value in values}
    if _SWITCHES.fullmatch(name) and words & _OFF:
        return "switches rows off, and is not read. Delete those rows, and then the column."
    if table.name == "contracts" and words & _SOLD:
        return "marks contracts as sold, and is not read. Make their quantities negative, and delete it."
    lacking = (c for c in table.headers if c not in sheet.columns or sheet.columns[c].blank().all())
    like = [repr(column) for column in lacking if column in _LIKE and re.search(_LIKE[column], name)]
    if like and any(re.fullmatch(r"[-$]*[\d.,]*[1-9][\d.,]*%?|yes|true", word) for word in words):
        return f"is not read, but looks like {' or '.join(like)}. Give it such a name, or delete it."
    is_dates = _DATES.fullmatch(name) or all(map(is_time, values))
    when = _groups(sheet, ["scenario", "period"])
    if table.name == "stacks" and (_WHEN.fullmatch(name) or is_dates) and _varies(cells, when):
        return (
            "gives several sets of stacks, but one pair of stacks serves all the scenarios of a period. "
            "Keep one set and delete the column, or head it 'period' and give a case with periods."
        )
    if not table.by_scenario or _PLACES.fullmatch(name):
        return ""
    stack = _groups(sheet, ["scenario", "period", *(key.name for key in table.keys)])
    is_labels = are_among(values, labels) and not all(map(str.isdigit, values))
    is_blank = all(sheet.columns[dim].blank().all() for dim in ("scenario", "period") if dim in sheet.columns)
    if (
        (is_labels and is_blank)
        or ((is_labels or _WHEN.fullmatch(name)) and _varies(cells, when))
        or (is_dates and _varies(cells, stack))
        or (table.stack and _repeats_stacks(cells, stack))
    ):
        return (
            "seems to say when each row holds, and without it the rows would all hold at once. Head it "
            "'scenario' or 'period', with the labels of the scenarios table, or delete it if they do."
        )
    return ""


def _groups(sheet: Sheet, names: list[str]) -> np.ndarray:
    group = np.zeros(len(sheet), np.int64)
    for cells in (sheet.columns[name] for name in names if name in sheet.columns):
        group = pd.factorize(group * len(cells.values) + cells.codes)[0]
    return group


def _varies(cells: Cells, group: np.ndarray) -> bool:
    filled = ~cells.blank()
    return bool((pd.Series(cells.codes[filled]).groupby(group[filled]).nunique() > 1).any())


def _repeats_stacks(cells: Cells, stack: np.ndarray) -> bool:
    """Whether each of the column's values heads a whole copy of the table's stacks."""
    sizes = pd.Series(stack).groupby([cells.codes, stack]).size()
    shape = len(cells.values), stack.max(initial=0) + 1
    return min(shape) > 1 and len(sizes) == shape[0] * shape[1] and sizes.max() > 1
