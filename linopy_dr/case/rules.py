"""What must hold across a case's variables, whether it came from tables or from a dataset."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from linopy_dr.case.blocks import check_blocks
from linopy_dr.case.declarations import KINDS, TABLES, TARGETS
from linopy_dr.case.draft import Draft, first
from linopy_dr.case.full_market import ARC_TERMS, UNIT_TERMS
from linopy_dr.case.schema import Coords
from linopy_dr.errors import suggest

QUANTITY_TOLERANCE = 1e-9
SHARE_TOLERANCE = 1e-6
# A variable, its table, the variable that it needs, and what to add.
NEEDS = [
    ("constraint_term_factor", "constraint_terms", "constraint_upper", "the table constraints"),
    ("constraint_upper", "constraints", "constraint_term_factor", "the table constraint_terms"),
    ("risk_term_factor", "risk_terms", "risk_island", "the table risks"),
    ("reserve_scarcity_price", "reserve_scarcity", "risk_island", "the table risks"),
    ("sharing_forward_limit", "sharing", "risk_island", "the table risks"),
    ("sharing_forward_limit", "sharing", "link_capacity", "the table sharing_links"),
    ("unit_ramp_up", "units", "unit_initial_generation", "the column initial_generation"),
    ("unit_ramp_down", "units", "unit_initial_generation", "the column initial_generation"),
    ("unit_movement_cost", "units", "unit_initial_generation", "the column initial_generation"),
    ("unit_primary", "units", "unit_initial_generation", "the column initial_generation"),
]


def labelled(coords: Coords, at: Mapping[str, int]) -> list[str]:
    return [f"{dim} {coords[dim].tolist()[index]!r}" for dim, index in at.items()]


def unknown_label(
    name: str, labels: Iterable[str], dims: tuple[str, ...], coords: Coords, within: str = "table"
) -> tuple[str, str] | None:
    """The first label along none of the dimensions, and a message with its likely cause and the fix."""
    known, dim = {label for dim in dims for label in coords.get(dim, ())}, dims[0]
    if not (label := next((label for label in labels if label and label not in known), "")):
        return None
    home = next((t.name for t in TABLES.values() if any(k.defines and k.dim == dim for k in t.keys)), "")
    home = home or ("scenarios" if dim == "period" else "nodes")
    hint = suggest(label, sorted(known))
    for other in sorted(known):
        if other.isdigit() and other.lstrip("0") == label.lstrip("0"):
            hint = f" Did you mean {other!r}? A spreadsheet drops leading zeros unless the column is text."
        elif len(other) == len(label) and not (other + label).isascii():
            pairs = [a + b for a, b in zip(other, label, strict=True) if a != b]
            if all("?" in pair or min(pair) > "\x7f" for pair in pairs):
                hint = f" Did you mean {other!r}? A code page loses such letters: save tables as CSV UTF-8."
    subject = f"unknown {dim} {label!r}" + ("" if name == dim else f" in {name!r}")
    return (
        label,
        f"{subject}.{hint} Correct it, or add it to the {home if within == 'table' else dim} {within}.",
    )


def check_rules(case: Draft) -> None:
    """Refuse a case that makes no sense."""
    arrays = case.arrays
    _check_complete(case)
    # A unit's standing offers lapse in the scenarios that lack the unit.
    absent = arrays["unit_node"] == ""
    for column in TABLES["offers"].columns:
        if column.variable in arrays:
            arrays[column.variable][absent] = column.when_absent
    fault = "the arc has a phase_shift but no reactance. Give its reactance, or delete the shift."
    case.refuse_any(
        "arcs", np.isnan(arrays["arc_reactance"]) & (arrays.get("arc_phase_shift", 0) != 0), fault
    )
    _check_units(case)
    _check_sites(case)
    if "utility_value" in arrays:
        _check_utility(case)
    if "utility_all_or_nothing" in arrays:
        check_blocks(case)
    if "target_penalty" in arrays:
        _check_targets(case)
    _check_full_market(case)


def _check_complete(case: Draft) -> None:
    for name, table in TABLES.items():
        marker = table.marks_rows
        if table.complete and marker and (at := first(marker.is_blank(case.arrays[marker.variable]))):
            other = ", or one with a blank scenario" if table.by_scenario else ""
            what = labelled(case.coords, dict(zip(table.dims, at, strict=True)))
            case.refuse(name, at, f"{', '.join(what)} has no row. Add a row for it{other}.")


def _check_units(case: Draft) -> None:
    firm = case.arrays["unit_firm_load"]
    if not firm.any():
        return
    bids = case.arrays["offer_quantity"][:, :, KINDS.index("consumption")]
    total = np.nansum(bids, axis=-1)
    if at := first(~np.isnan(bids[..., 0]) & (firm > total + QUANTITY_TOLERANCE)):
        fault = f"firm_load {firm[at]:g} is more than the {total[at]:g} MW that the unit bids for"
        case.refuse("units", at, f"{fault}, so the market cannot clear. Lower it, or bid for more.")


def _check_sites(case: Draft) -> None:
    firm, largest = case.arrays["site_firm_load"], case.arrays["site_max_load"]
    if at := first(firm > largest):
        fault = f"firm_load {firm[at]:g} is above max_load {largest[at]:g}"
        case.refuse("consumer", at, f"{fault}. Lower firm_load, or raise max_load.")
    unvalued = np.isnan(case.arrays["site_value"])
    if "utility_value" in case.arrays:
        unvalued &= np.isnan(case.arrays["utility_value"][..., 0])
    if at := first(unvalued):
        fix = "Give a number in the column 'value', or rows in the utility table."
        case.refuse("consumer", at, f"the site at {case.coords['site'][at[1]]!r} has no value. {fix}")


def _check_targets(case: Draft) -> None:
    least, most, penalty = (case.arrays[name] for name in TARGETS)
    if at := first(least > most):
        fault = f"min_energy {least[at]:g} is above max_energy {most[at]:g}"
        case.refuse("targets", at, f"{fault}. Lower min_energy, or raise max_energy.")
    fault = "there is a penalty but no target. Give min_energy or max_energy, or delete the penalty."
    case.refuse_any("targets", np.isnan(least) & np.isnan(most) & ~np.isnan(penalty), fault)


def _check_utility(case: Draft) -> None:
    value, largest = case.arrays["utility_value"], case.arrays["site_max_load"]
    if at := first(np.diff(value, axis=-1) > 0):
        following = (*at[:2], at[2] + 1)
        fault = f"value rises from {value[at]:g} to {value[following]:g}, so the utility is not concave."
        fix = "List the blocks of load from zero upwards, each worth no more than the one before."
        case.refuse("utility", following, f"{fault} {fix}")
    blocks = np.count_nonzero(~np.isnan(value), axis=-1)
    covered = np.nansum(case.arrays["utility_quantity"], axis=-1)
    if at := first((blocks > 0) & (covered < largest - QUANTITY_TOLERANCE)):
        fault = f"the blocks of {case.coords['site'][at[1]]!r} cover {covered[at]:g} MW"
        fix = "Widen the last block, add one, or lower max_load."
        case.refuse(
            "utility", (*at, blocks[at] - 1), f"{fault}, short of its max_load of {largest[at]:g}. {fix}"
        )


def _check_full_market(case: Draft) -> None:
    arrays = case.arrays
    for variable, table, needed, addition in NEEDS:
        if variable in arrays and needed not in arrays:
            case.refuse(table, (), f"{variable} has no effect on its own. Add {addition}.")
    if "reserve_fast_requirement" in arrays and "reserve_class" not in case.coords:
        fault = "no offer is of fast reserve. Add the column reserve_class to the offers table."
        case.refuse_any("reserve", arrays["reserve_fast_requirement"] > 0, fault)
    if not np.isnan(arrays.get("arc_violation_price", np.nan)) and "arc_resistance" not in arrays:
        case.refuse("arcs", (), "arc_violation_price is for lossy lines. Add the column resistance.")
    _check_offers(case)
    if "unit_primary" in arrays:
        primary = case.positions("unit_primary", "unit")
        chained = (primary >= 0) & (np.take_along_axis(primary, primary, axis=1) >= 0)
        case.refuse_any("units", chained, "its primary has a primary too. Name a unit that has none.")
    if "risk_while_importing" in arrays:
        _check_one_way_links(case, arrays["risk_while_importing"], "while_importing")
    if "arc_resistance" in arrays:
        _check_losses(case)
    if "pricing_share" in arrays:
        _check_pricing_nodes(case)
    if "constraint_upper" in arrays:
        crossed = arrays["constraint_lower"] > arrays["constraint_upper"]
        case.refuse_any("constraints", crossed, "lower is above upper. Swap or correct them.")
    for owner in ("constraint", "risk"):
        if f"{owner}_term_factor" in arrays:
            _check_terms(case, owner)
    if "sharing_forward_limit" in arrays:
        _check_sharing(case)


def _check_offers(case: Draft) -> None:
    kind = np.asarray(case.coords["kind"])[:, None]
    for name, blank, kinds in (
        ("reserve_class", "", ["reserve", "ilr"]),
        ("reserve_share", np.nan, ["reserve"]),
        ("capacity_weight", 1, ["reserve"]),
    ):
        if (values := case.arrays.get(f"offer_{name}")) is not None:
            given = ~np.isnan(values) if name == "reserve_share" else values != blank
            fault = f"{name} applies only to tranches of {' or '.join(kinds)}. Leave it blank here."
            case.refuse_any("offers", given & ~np.isin(kind, kinds), fault)


def _check_losses(case: Draft) -> None:
    arrays = case.arrays
    unrated = (arrays["arc_resistance"] > 0) & arrays["arc_in_service"] & np.isnan(arrays["arc_capacity"])
    fault = "loss segments are fractions of the capacity, which is blank. Give one, or clear resistance."
    case.refuse_any("arcs", unrated, fault)
    if (segments := arrays.get("arc_loss_segments")) is not None:
        case.refuse_any("arcs", np.isin(segments, (2, 4, 5)), "loss_segments must be 1, 3 or 6.")


def _check_pricing_nodes(case: Draft) -> None:
    share = case.arrays["pricing_share"]
    given = ~np.isnan(share).all(axis=-1)
    unbalanced = given & (np.abs(np.nansum(share, axis=-1) - 1) > SHARE_TOLERANCE)
    case.refuse_any("pricing_nodes", unbalanced, "the node's shares do not sum to 1. Rescale them.")

    # The spare last column is where blank labels point.
    spread = np.zeros((len(share), len(case.coords["node"]) + 1), bool)
    spread[:, case.coords["node"].get_indexer(case.coords["pricing_node"])] = given
    scenario = np.arange(len(share))[:, None]
    nested = spread[scenario[..., None], case.positions("pricing_bus", "node")]
    fault = "the bus is itself a pricing node. Name the buses under it."
    case.refuse_any("pricing_nodes", nested, fault)
    for end in ("arc_from", "arc_to"):
        misplaced = spread[scenario, case.positions(end, "node")] & case.arrays["arc_in_service"]
        case.refuse_any("arcs", misplaced, "the arc ends at a pricing node. Name one of its buses.")


def _check_terms(case: Draft, owner: str) -> None:
    kind = case.arrays[f"{owner}_term_kind"]
    for dim, kinds in (("arc", ARC_TERMS), ("unit", UNIT_TERMS)):
        of_kind = pd.Series(kind.ravel(), dtype=object).isin(kinds).to_numpy().reshape(kind.shape)
        wrong = of_kind & (case.positions(f"{owner}_term_member", dim) < 0)
        fault = f"a term of this kind needs a member from the {dim}s table. Correct the kind or the member."
        case.refuse_any(f"{owner}_terms", wrong, fault)


def _check_sharing(case: Draft) -> None:
    arrays = case.arrays
    if (count := len(case.coords["island"])) != 2:
        case.refuse("sharing", (), f"sharing needs two islands, not {count}. Remove the table.")
    shares = ~np.isnan(arrays["sharing_forward_limit"])
    fault = "the other island has no row for this reserve class. Add one, with limits of 0 if need be."
    case.refuse_any("sharing", shares & ~shares[:, ::-1], fault)
    unrated = shares & np.isnan(arrays["link_capacity"])[..., None]
    case.refuse_any("sharing", unrated, "the island has no row in sharing_links. Add one.")
    _check_one_way_links(case, shares, "sharing")


def _check_one_way_links(case: Draft, rows: np.ndarray, what: str) -> None:
    """In the scenarios in which any of the `rows` holds."""
    if not rows.any():
        return
    arrays = case.arrays
    start, end = (arrays["node_island"][case.positions(name, "node")] for name in ("arc_from", "arc_to"))
    forward, reverse = arrays["arc_capacity"], arrays["arc_reverse_capacity"]
    can_reverse = np.where(np.isnan(reverse), forward, reverse) != 0
    applies = rows.reshape(len(rows), -1).any(axis=1, keepdims=True)
    two_way = applies & arrays["arc_in_service"] & (start != end) & can_reverse
    fault = f"{what} needs one-way links between the islands. Give an arc each way, with reverse_capacity 0."
    case.refuse_any("arcs", two_way, fault)
