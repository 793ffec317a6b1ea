"""What must hold across a case's variables, whether it came from tables or from a dataset."""

from collections.abc import Iterable

import numpy as np

from linopy_dr.case.blocks import check_blocks
from linopy_dr.case.declarations import KINDS, TABLES, TARGETS
from linopy_dr.case.full_market import check_full_market
from linopy_dr.case.schema import Arrays, Coords, Where
from linopy_dr.errors import InputError, suggest

PROBABILITY_TOLERANCE = 1e-6
QUANTITY_TOLERANCE = 1e-9


def unknown_label(name: str, label: str, dim: str, known: Iterable[str], within: str = "table") -> str:
    """Say that a label is not in a coordinate, with the likely cause and the fix."""
    home = next((t.name for t in TABLES.values() if any(k.defines and k.dim == dim for k in t.keys)), "")
    home = home or ("scenarios" if dim == "period" else "nodes")
    known = sorted(known)
    hint = suggest(label, known)
    for other in known:
        if other.isdigit() and other.lstrip("0") == label.lstrip("0"):
            hint = f" Did you mean {other!r}? A spreadsheet drops leading zeros unless the column is text."
        elif len(other) == len(label) and not (other + label).isascii():
            pairs = [a + b for a, b in zip(other, label, strict=True) if a != b]
            if all("?" in pair or min(pair) > "\x7f" for pair in pairs):
                hint = f" Did you mean {other!r}? A code page loses such letters: save tables as CSV UTF-8."
    subject = f"unknown {dim} {label!r}" + ("" if name == dim else f" in {name!r}")
    return f"{subject}.{hint} Correct it, or add it to the {home if within == 'table' else dim} {within}."


def first(mask: np.ndarray) -> tuple[int, ...] | None:
    """The position of the first true value."""
    return tuple(map(int, np.unravel_index(mask.argmax(), mask.shape))) if mask.any() else None


def check_rules(arrays: Arrays, coords: Coords, where: Where) -> None:
    """Refuse a case that makes no sense."""
    for table in TABLES.values():
        marker = table.marks_rows
        if table.complete and marker and marker.variable in arrays:
            _check_complete(table.name, marker.is_blank(arrays[marker.variable]), coords, where)
    # A unit's standing offers lapse in the scenarios that lack the unit.
    absent = arrays["unit_node"] == ""
    for column in TABLES["offers"].columns:
        if column.variable in arrays:
            arrays[column.variable][absent] = column.when_absent
    if at := first(np.isnan(arrays["arc_reactance"]) & (arrays.get("arc_phase_shift", 0) != 0)):
        raise InputError(
            f"{where('arcs', scenario=at[0], arc=at[1])}: the arc has a phase_shift but no reactance. "
            "Give its reactance, or delete the shift."
        )
    _check_units(arrays, where)
    _check_sites(arrays, coords, where)
    if "utility_value" in arrays:
        _check_utility(arrays, coords, where)
    if "utility_all_or_nothing" in arrays:
        check_blocks(arrays, coords, where)
    if "target_penalty" in arrays:
        _check_targets(arrays, where)
    check_full_market(arrays, coords, where)


def _check_complete(name: str, blank: np.ndarray, coords: Coords, where: Where) -> None:
    if at := first(blank):
        table = TABLES[name]
        what = ", ".join(f"{dim} {coords[dim][index]!r}" for dim, index in zip(table.dims, at, strict=True))
        fix = "Add a row for it, or one with a blank scenario." if table.by_scenario else "Add a row for it."
        raise InputError(f"{where(name, **dict(zip(table.dims, at, strict=True)))}: {what} has no row. {fix}")


def _check_units(arrays: Arrays, where: Where) -> None:
    firm = arrays["unit_firm_load"]
    if not firm.any():
        return
    bids = arrays["offer_quantity"][:, :, KINDS.index("consumption")]
    total = np.nansum(bids, axis=-1)
    if at := first(~np.isnan(bids[..., 0]) & (firm > total + QUANTITY_TOLERANCE)):
        raise InputError(
            f"{where('units', scenario=at[0], unit=at[1])}: firm_load {firm[at]:g} is more than the "
            f"{total[at]:g} MW that the unit bids for, so the market cannot clear. Lower it, or bid for more."
        )


def _check_sites(arrays: Arrays, coords: Coords, where: Where) -> None:
    firm, largest = arrays["site_firm_load"], arrays["site_max_load"]
    if at := first(firm > largest):
        raise InputError(
            f"{where('consumer', scenario=at[0], site=at[1])}: firm_load {firm[at]:g} is above max_load "
            f"{largest[at]:g}. Lower firm_load, or raise max_load."
        )
    unvalued = np.isnan(arrays["site_value"])
    if "utility_value" in arrays:
        unvalued &= np.isnan(arrays["utility_value"][..., 0])
    if at := first(unvalued):
        raise InputError(
            f"{where('consumer', scenario=at[0], site=at[1])}: the site at {coords['site'][at[1]]!r} has no "
            "value. Give a number in the column 'value', or rows in the utility table."
        )


def _check_targets(arrays: Arrays, where: Where) -> None:
    least, most, penalty = (arrays[name] for name in TARGETS)
    if at := first(least > most):
        raise InputError(
            f"{where('targets', site=at[0])}: min_energy {least[at]:g} is above max_energy {most[at]:g}. "
            "Lower min_energy, or raise max_energy."
        )
    if at := first(np.isnan(least) & np.isnan(most) & ~np.isnan(penalty)):
        raise InputError(
            f"{where('targets', site=at[0])}: there is a penalty but no target. "
            "Give min_energy or max_energy, or delete the penalty."
        )


def _check_utility(arrays: Arrays, coords: Coords, where: Where) -> None:
    value, largest = arrays["utility_value"], arrays["site_max_load"]
    if at := first(np.diff(value, axis=-1) > 0):
        scenario, site, block = at
        raise InputError(
            f"{where('utility', scenario=scenario, site=site, block=block + 1)}: value rises from "
            f"{value[at]:g} to {value[scenario, site, block + 1]:g}, so the utility is not concave. "
            "List the blocks of load from zero upwards, each worth no more than the one before."
        )
    blocks = np.count_nonzero(~np.isnan(value), axis=-1)
    covered = np.nansum(arrays["utility_quantity"], axis=-1)
    if at := first((blocks > 0) & (covered < largest - QUANTITY_TOLERANCE)):
        raise InputError(
            f"{where('utility', scenario=at[0], site=at[1], block=blocks[at] - 1)}: the blocks of "
            f"{coords['site'][at[1]]!r} cover {covered[at]:g} MW, short of its max_load of {largest[at]:g}. "
            "Widen the last block, add one, or lower max_load."
        )
