"""The optional tables, columns and settings of New Zealand's full market, and the rules across them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from linopy_dr.case.schema import PRICE, Arrays, Column, Coords, Key, Table, Where, setting
from linopy_dr.errors import InputError

RESERVE_CLASSES = ("FIR", "SIR")
ARC_TERMS = ("flow", "loss")
UNIT_TERMS = ("generation", "consumption", "reserve", "part_loaded", "ilr")
ISLAND = Key("island", "island")
RESERVE_CLASS = Key("reserve_class", "reserve_class", choices=RESERVE_CLASSES)


# fmt: off
def _terms(owner: str) -> tuple[Column, ...]:
    return (
        Column("kind", f"{owner}_term_kind", "what the term measures", type="label", required=True,
               choices=ARC_TERMS + UNIT_TERMS),
        Column("member", f"{owner}_term_member", "arc or unit of the term", type="label", required=True,
               among=("unit", "arc")),
        Column("factor", f"{owner}_term_factor", "coefficient of the term", required=True),
    )


TABLES: list[Table] = [
    Table("pricing_nodes", (Key("node", "pricing_node", defines=True, among=("node",)),), (
        Column("bus", "pricing_bus", "bus under the pricing node", type="label", required=True,
               among=("node",)),
        Column("share", "pricing_share", "share of the pricing node on the bus", required=True, minimum=0,
               maximum=1),
    ), stack="pricing_part", marker="share"),
    Table("dead_nodes", (Key("node", "node"),), (
        Column("price", "dead_price", "price of the dead node, if it has no stand-in", PRICE, required=True),
        Column("stand_in", "dead_stand_in", "node whose price the dead node takes", type="label",
               among=("node",)),
    )),
    Table("constraints", (Key("constraint", "constraint", defines=True),), (
        Column("lower", "constraint_lower", "least that the terms may sum to", "MW"),
        Column("upper", "constraint_upper", "most that the terms may sum to", "MW", limit=True),
        Column("penalty", "constraint_penalty", "cost of breaking the constraint", PRICE, minimum=0,
               limit=True),
    )),
    Table("constraint_terms", (Key("constraint", "constraint"),), (
        *_terms("constraint"),
        Column("reserve_class", "constraint_term_class", "reserve class of the term, if only one",
               type="label", choices=RESERVE_CLASSES),
    ), stack="constraint_term", marker="factor"),
    Table("risks", (Key("risk", "risk", defines=True), RESERVE_CLASS), (
        Column("island", "risk_island", "island that the event hits", type="label", required=True,
               among=("island",)),
        Column("offset", "risk_offset", "constant added to the risk's terms", "MW", default=0),
        Column("factor", "risk_factor", "reserve needed per MW at risk", default=1, minimum=0),
        Column("shared_cover", "risk_shared_cover", "cover per MW of reserve from the other island",
               default=0, minimum=0),
        Column("extended", "risk_extended", "the event is an extended one", type="flag"),
        Column("while_importing", "risk_while_importing", "the risk counts only while its island imports",
               type="flag", extra=True),
    )),
    Table("risk_terms", (Key("risk", "risk"),), _terms("risk"), stack="risk_term", marker="factor"),
    Table("sharing", (ISLAND, RESERVE_CLASS), (
        Column("forward_limit", "sharing_forward_limit", "most reserve sent along the island's exports",
               "MW", required=True, minimum=0),
        Column("reverse_limit", "sharing_reverse_limit", "most reserve sent against the island's exports",
               "MW", required=True, minimum=0),
        Column("reverse_threshold", "sharing_reverse_threshold", "export that reverse sharing must leave",
               "MW", default=0, minimum=0),
        Column("round_power_limit", "sharing_round_power_limit", "largest export with round power", "MW",
               minimum=0),
        Column("free_reserve", "sharing_free_reserve", "unpaid reserve that the island can share", "MW",
               default=0, minimum=0),
    )),
    Table("sharing_links", (ISLAND,), (
        Column("capacity", "link_capacity", "rating of the island's outward links", "MW", required=True,
               minimum=0),
        Column("resistance", "link_resistance", "resistance of the island's outward links", "per unit",
               default=0, minimum=0),
        Column("limit", "link_limit", "limit on export plus forward reserve", "MW", minimum=0, limit=True),
    )),
    Table("energy_scarcity", (), (
        Column("price", "energy_scarcity_price", "cost of shedding this step of demand", PRICE,
               required=True),
        Column("share", "energy_scarcity_share", "share of each demand in the step", required=True,
               minimum=0, maximum=1),
    ), stack="energy_step", marker="share"),
    Table("reserve_scarcity", (ISLAND, RESERVE_CLASS), (
        Column("price", "reserve_scarcity_price", "cost of leaving this step of a risk uncovered", PRICE,
               required=True, minimum=0),
        Column("quantity", "reserve_scarcity_quantity", "width of the step", "MW", required=True, minimum=0),
    ), stack="reserve_step", marker="quantity"),
]

# Further columns of the core tables, by table name.
COLUMNS: dict[str, list[Column]] = {
    "scenarios": [
        Column("source", "scenario_source", "where the scenario comes from", type="label"),
    ],
    "arcs": [
        Column("resistance", "arc_resistance", "resistance on a 100 MVA base", "per unit", minimum=0),
        Column("loss_segments", "arc_loss_segments", "segments of the loss curve, if not 6", minimum=1,
               maximum=6, whole=True),
        Column("fixed_loss", "arc_fixed_loss", "loss at any flow", "MW", default=0),
    ],
    "units": [
        Column("initial_generation", "unit_initial_generation", "generation as the period starts", "MW"),
        Column("ramp_up", "unit_ramp_up", "largest rise within the period", "MW", minimum=0, limit=True),
        Column("ramp_down", "unit_ramp_down", "largest fall within the period", "MW", minimum=0, limit=True),
        Column("movement_cost", "unit_movement_cost", "cost of each MW of rise or fall", PRICE, default=0,
               minimum=0),
        Column("primary", "unit_primary", "unit whose ramp limits this one counts towards", type="label",
               among=("unit",)),
    ],
    "offers": [
        Column("reserve_class", "offer_reserve_class", "reserve class of the tranche, if not SIR",
               type="label", choices=RESERVE_CLASSES, defines="reserve_class"),
        Column("reserve_share", "offer_reserve_share", "most of the tranche cleared per MW generated",
               minimum=0, limit=True),
        Column("capacity_weight", "offer_capacity_weight", "capacity used per MW of the reserve tranche",
               default=1, minimum=0),
        Column("all_or_nothing", "offer_all_or_nothing", "the tranche clears wholly or not at all",
               type="flag"),
        Column("must_run", "offer_must_run", "the tranche clears wholly at any price", type="flag"),
    ],
    "reserve": [
        Column("fast_requirement", "reserve_fast_requirement", "fast reserve requirement", "MW", default=0,
               minimum=0),
    ],
}

SETTINGS: list[Column] = [
    setting("arc_violation_price", "cost of overloading a lossy line", PRICE, minimum=0, limit=True),
    setting("ramp_violation_price", "cost of ramping too far", PRICE, minimum=0, limit=True),
    setting("risk_shortfall_price", "cost of leaving ordinary risks uncovered", PRICE, minimum=0, limit=True),
    setting("extended_risk_shortfall_price", "cost of leaving extended risks uncovered", PRICE, minimum=0,
            limit=True),
]
# fmt: on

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
    arrays: Arrays
    coords: Coords
    where: Where

    def refuse(self, wrong: np.ndarray, table: str, dims: str, fault: str) -> None:
        """Blame the first row where `wrong` holds. It runs over scenario and the spaced `dims`."""
        if wrong.any():
            at = map(int, np.unravel_index(wrong.argmax(), wrong.shape))
            place = self.where(table, **dict(zip(["scenario", *dims.split()], at, strict=True)))
            raise InputError(f"{place}: {fault}")

    def positions(self, variable: str, dim: str) -> np.ndarray:
        labels = self.arrays[variable]
        return self.coords[dim].get_indexer(pd.Index(labels.ravel(), dtype=object)).reshape(labels.shape)


def check_full_market(arrays: Arrays, coords: Coords, where: Where) -> None:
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
