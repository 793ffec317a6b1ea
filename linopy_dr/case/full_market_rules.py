"""What must hold across the full market's tables."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from linopy_dr.case.full_market import ARC_TERMS, UNIT_TERMS
from linopy_dr.errors import InputError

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


@dataclass
class _Case:
    arrays: Mapping[str, np.ndarray]
    coords: Mapping[str, pd.Index]
    where: Callable[..., str]

    def refuse(self, wrong: np.ndarray, table: str, dims: str, fault: str) -> None:
        """Blame the first row where `wrong` holds. It runs over scenario and the spaced `dims`."""
        if wrong.any():
            at = map(int, np.unravel_index(wrong.argmax(), wrong.shape))
            place = self.where(table, **dict(zip(["scenario", *dims.split()], at, strict=True)))
            raise InputError(f"{place}: {fault}")

    def positions(self, variable: str, dim: str) -> np.ndarray:
        labels = self.arrays[variable]
        return self.coords[dim].get_indexer(pd.Index(labels.ravel(), dtype=object)).reshape(labels.shape)


def check_full_market(
    arrays: Mapping[str, np.ndarray], coords: Mapping[str, pd.Index], where: Callable[..., str]
) -> None:
    case = _Case(arrays, coords, where)
    for variable, table, needed, addition in NEEDS:
        if variable in arrays and needed not in arrays:
            raise InputError(f"{where(table)}: {variable} has no effect on its own. Add {addition}.")
    if "reserve_fast_requirement" in arrays and "reserve_class" not in coords:
        fault = "no offer is of fast reserve. Add the column reserve_class to the offers table."
        case.refuse(arrays["reserve_fast_requirement"] > 0, "reserve", "island", fault)
    if not np.isnan(arrays.get("arc_violation_price", np.nan)) and "arc_resistance" not in arrays:
        raise InputError(
            f"{where('arcs')}: arc_violation_price is for lossy lines. Add the column resistance."
        )
    _check_offers(case)
    if "unit_primary" in arrays:
        primary = case.positions("unit_primary", "unit")
        chained = (primary >= 0) & (np.take_along_axis(primary, primary, axis=1) >= 0)
        case.refuse(chained, "units", "unit", "its primary has a primary too. Name a unit that has none.")
    if "risk_while_importing" in arrays and arrays["risk_while_importing"].any():
        _check_one_way_links(case, arrays["risk_while_importing"].any(axis=(1, 2)), "while_importing")
    if "arc_resistance" in arrays:
        _check_losses(case)
    if "pricing_share" in arrays:
        _check_pricing_nodes(case)
    if "constraint_upper" in arrays:
        crossed = arrays["constraint_lower"] > arrays["constraint_upper"]
        case.refuse(crossed, "constraints", "constraint", "lower is above upper. Swap or correct them.")
    for owner in ("constraint", "risk"):
        if f"{owner}_term_factor" in arrays:
            _check_terms(case, owner)
    if "sharing_forward_limit" in arrays:
        _check_sharing(case)


def _check_offers(case: _Case) -> None:
    kind = np.asarray(case.coords["kind"])[:, None]
    for name, blank, kinds in (
        ("reserve_class", "", ["reserve", "ilr"]),
        ("reserve_share", np.nan, ["reserve"]),
        ("capacity_weight", 1, ["reserve"]),
    ):
        if (values := case.arrays.get(f"offer_{name}")) is not None:
            given = ~np.isnan(values) if name == "reserve_share" else values != blank
            fault = f"{name} applies only to tranches of {' or '.join(kinds)}. Leave it blank here."
            case.refuse(given & ~np.isin(kind, kinds), "offers", "unit kind tranche", fault)


def _check_losses(case: _Case) -> None:
    arrays = case.arrays
    unrated = (arrays["arc_resistance"] > 0) & arrays["arc_in_service"] & np.isnan(arrays["arc_capacity"])
    fault = "loss segments are fractions of the capacity, which is blank. Give one, or clear resistance."
    case.refuse(unrated, "arcs", "arc", fault)
    if (segments := arrays.get("arc_loss_segments")) is not None:
        case.refuse(np.isin(segments, (2, 4, 5)), "arcs", "arc", "loss_segments must be 1, 3 or 6.")


def _check_pricing_nodes(case: _Case) -> None:
    share = case.arrays["pricing_share"]
    given = ~np.isnan(share).all(axis=-1)
    unbalanced = given & (np.abs(np.nansum(share, axis=-1) - 1) > SHARE_TOLERANCE)
    case.refuse(
        unbalanced, "pricing_nodes", "pricing_node", "the node's shares do not sum to 1. Rescale them."
    )

    # The spare last column is where blank labels point.
    spread = np.zeros((len(share), len(case.coords["node"]) + 1), bool)
    spread[:, case.coords["node"].get_indexer(case.coords["pricing_node"])] = given
    scenario = np.arange(len(share))[:, None]
    nested = spread[scenario[..., None], case.positions("pricing_bus", "node")]
    fault = "the bus is itself a pricing node. Name the buses under it."
    case.refuse(nested, "pricing_nodes", "pricing_node pricing_part", fault)
    for end in ("arc_from", "arc_to"):
        misplaced = spread[scenario, case.positions(end, "node")] & case.arrays["arc_in_service"]
        case.refuse(misplaced, "arcs", "arc", "the arc ends at a pricing node. Name one of its buses.")


def _check_terms(case: _Case, owner: str) -> None:
    kind = case.arrays[f"{owner}_term_kind"]
    for dim, kinds in (("arc", ARC_TERMS), ("unit", UNIT_TERMS)):
        of_kind = pd.Series(kind.ravel(), dtype=object).isin(kinds).to_numpy().reshape(kind.shape)
        wrong = of_kind & (case.positions(f"{owner}_term_member", dim) < 0)
        fault = f"a term of this kind needs a member from the {dim}s table. Correct the kind or the member."
        case.refuse(wrong, f"{owner}_terms", f"{owner} {owner}_term", fault)


def _check_sharing(case: _Case) -> None:
    arrays = case.arrays
    if (count := len(case.coords["island"])) != 2:
        raise InputError(
            f"{case.where('sharing')}: sharing needs two islands, not {count}. Remove the table."
        )
    shares = ~np.isnan(arrays["sharing_forward_limit"])
    fault = "the other island has no row for this reserve class. Add one, with limits of 0 if need be."
    case.refuse(shares & ~shares[:, ::-1], "sharing", "island reserve_class", fault)
    unrated = shares & np.isnan(arrays["link_capacity"])[..., None]
    case.refuse(
        unrated, "sharing", "island reserve_class", "the island has no row in sharing_links. Add one."
    )
    _check_one_way_links(case, shares.any(axis=(1, 2)), "sharing")


def _check_one_way_links(case: _Case, scenarios: Any, what: str) -> None:
    arrays = case.arrays
    start, end = (arrays["node_island"][case.positions(name, "node")] for name in ("arc_from", "arc_to"))
    reverse = np.where(
        np.isnan(arrays["arc_reverse_capacity"]), arrays["arc_capacity"], arrays["arc_reverse_capacity"]
    )
    two_way = arrays["arc_in_service"] & (start != end) & (reverse != 0) & scenarios[:, None]
    fault = f"{what} needs one-way links between the islands. Give an arc each way, with reverse_capacity 0."
    case.refuse(two_way, "arcs", "arc", fault)
