"""The optional tables, columns and settings of New Zealand's full market."""

from linopy_dr.case.schema import PRICE, Column, Key, Table, setting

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
