"""The tables and settings of a case."""

from dataclasses import replace

from linopy_dr.case import full_market
from linopy_dr.case.schema import PRICE, Column, Key, Table, setting

KINDS = ("generation", "consumption", "reserve", "ilr")
DEFAULT_TAIL = 0.1

# fmt: off
CORE_TABLES = [
    Table("scenarios", (Key("scenario", "scenario", defines=True),), (
        Column("period", "scenario_period", "period of the scenario", type="label", defines="period",
               extra=True),
        Column("probability", "probability", "probability of the scenario", minimum=0),
    ), by_scenario=False, required=True),
    Table("nodes", (Key("node", "node", defines=True),), (
        Column("island", "node_island", "island of the node", type="label", required=True, defines="island"),
    ), by_scenario=False, required=True, complete=True),
    Table("arcs", (Key("arc", "arc", defines=True),), (
        Column("from", "arc_from", "node that the arc leaves", type="label", required=True, among=("node",)),
        Column("to", "arc_to", "node that the arc enters", type="label", required=True, among=("node",)),
        Column("capacity", "arc_capacity", "limit on forward flow", "MW", minimum=0, limit=True),
        Column("reverse_capacity", "arc_reverse_capacity", "limit on reverse flow, if not the forward limit",
               "MW", minimum=0),
        Column("reactance", "arc_reactance", "reactance; none for a controllable link", "per unit"),
        Column("in_service", "arc_in_service", "arc is in service", type="flag", default=True, absent=False),
        Column("phase_shift", "arc_phase_shift", "phase shift, with the reactance on a 100 MVA base",
               "degrees", default=0, minimum=-360, maximum=360, extra=True),
    )),
    Table("units", (Key("unit", "unit", defines=True),), (
        Column("node", "unit_node", "node of the unit", type="label", required=True, among=("node",)),
        Column("reserve_share", "unit_reserve_share", "most reserve per MW generated", minimum=0, limit=True),
        Column("capacity", "unit_capacity", "limit on generation plus reserve", "MW", minimum=0, limit=True),
        Column("firm_load", "unit_firm_load", "consumption that cannot back ILR", "MW", default=0, minimum=0),
        Column("intermittent", "unit_intermittent", "the unit's output depends on the weather", type="flag",
               extra=True),
    ), required=True),
    Table("offers", (Key("unit", "unit"), Key("kind", "kind", choices=KINDS)), (
        Column("price", "offer_price", "price of the tranche", PRICE, required=True),
        Column("quantity", "offer_quantity", "width of the tranche", "MW", required=True, minimum=0),
    ), required=True, stack="tranche", sort_by="price", falling=("consumption",), marker="quantity"),
    Table("demand", (Key("node", "node"),), (
        Column("demand", "demand", "inelastic demand", "MW", required=True, absent=0),
    )),
    Table("reserve", (Key("island", "island"),), (
        Column("requirement", "reserve_requirement", "reserve requirement", "MW", required=True, absent=0,
               minimum=0),
    )),
    Table("consumer", (Key("node", "site", defines=True, among=("node",)),), (
        Column("value", "site_value", "value of energy to the site", PRICE),
        Column("max_load", "site_max_load", "largest load", "MW", required=True, minimum=0),
        Column("max_ilr", "site_max_ilr", "largest ILR", "MW", required=True, minimum=0),
        Column("firm_load", "site_firm_load", "load that is always consumed", "MW", required=True, minimum=0),
        Column("hedge_quantity", "site_hedge_quantity", "quantity hedged", "MW", default=0),
        Column("hedge_price", "site_hedge_price", "strike price of the hedge", PRICE, default=0),
    ), complete=True),
    Table("utility", (Key("node", "site"),), (
        Column("quantity", "utility_quantity", "width of the block of load", "MW", required=True, minimum=0),
        Column("value", "utility_value", "value of energy in the block", PRICE, required=True),
        Column("all_or_nothing", "utility_all_or_nothing", "the block runs whole or not at all", type="flag",
               extra=True),
    ), extra=True, stack="block"),
    Table("contracts", (Key("node", "site"),), (
        Column("kind", "contract_kind", "kind of contract", type="label", required=True,
               choices=("swap", "cap", "floor")),
        Column("quantity", "contract_quantity", "quantity bought, or sold if negative", "MW", required=True),
        Column("strike", "contract_strike", "strike price of the contract", PRICE, required=True),
        Column("premium", "contract_premium", "premium that the buyer pays", PRICE, default=0),
    ), extra=True, stack="contract", marker="quantity"),
    Table("targets", (Key("node", "site"),), (
        Column("min_energy", "target_min_energy", "least energy over all periods", "MWh", minimum=0),
        Column("max_energy", "target_max_energy", "most energy over all periods", "MWh", minimum=0,
               limit=True),
        Column("penalty", "target_penalty", "cost of energy outside the target", PRICE, minimum=0,
               limit=True),
    ), by_scenario=False, extra=True),
]

CORE_SETTINGS = [
    setting("energy_shortfall_price", "cost of energy missing at a node", PRICE, default=10000, minimum=0),
    setting("energy_surplus_price", "cost of energy dumped at a node", PRICE, default=10000, minimum=0),
    setting("reserve_shortfall_price", "cost of reserve an island lacks", PRICE, default=3000, minimum=0),
    setting("max_bid_tranches", "most bid tranches per site", minimum=0, whole=True, limit=True),
    setting("max_ilr_tranches", "most ILR tranches per site", minimum=0, whole=True, limit=True),
    setting("max_ilr_price", "cap on the consumer's ILR prices", PRICE, minimum=0, limit=True),
    setting("ilr_linked", "1 if the market holds ILR within the cleared bid, 0 if the stacks must", default=1,
            minimum=0, maximum=1, whole=True),
    setting("period_hours", "length of a period", "h", default=0.5, minimum=1e-6),
    setting("price_tick", "resolution of submitted prices", PRICE, default=0.01, minimum=1e-6),
    setting("quantity_tick", "resolution of submitted quantities", "MW", default=0.001, minimum=1e-6),
    setting("min_tranche", "least width of a submitted tranche", "MW", default=0, minimum=0, extra=True),
    setting("risk_weight", "weight on the tail's profit, against the mean", default=0, minimum=0, maximum=1,
            extra=True),
    setting("risk_tail", "share of probability in the worst tail", default=DEFAULT_TAIL, minimum=1e-6,
            maximum=1, extra=True),
]
# fmt: on


def _with_extra_columns(table: Table) -> Table:
    extras = (replace(column, extra=True) for column in full_market.COLUMNS.get(table.name, ()))
    return replace(table, columns=(*table.columns, *extras))


TABLES = {table.name: _with_extra_columns(table) for table in CORE_TABLES} | {
    table.name: replace(table, extra=True) for table in full_market.TABLES
}
SETTINGS = {s.name: s for s in CORE_SETTINGS} | {s.name: replace(s, extra=True) for s in full_market.SETTINGS}

# Each row is read by its own setting's declaration, so the settings table is not among TABLES.
SETTINGS_TABLE = Table(
    "settings", (Key("name", "name"),), (Column("value", "value", "value", required=True),), by_scenario=False
)
ALL_TABLES = TABLES | {"settings": SETTINGS_TABLE}
# Each variable of a case, with its declaration and dimensions.
VARIABLES = {column.variable: (column, table.dims) for table in TABLES.values() for column in table.columns}
VARIABLES |= {name: (column, ()) for name, column in SETTINGS.items()}
TARGETS = tuple(column.variable for column in TABLES["targets"].columns)
# Data that release 0.1.0 would ignore, wherever it is not zero or blank.
SINCE_VERSION_2 = ["arc_phase_shift", "offer_must_run", "min_tranche", "risk_weight"]
SINCE_VERSION_2 += ["utility_all_or_nothing", "bid_all_or_nothing", "contract_quantity", "contract_profit"]
# Text in the settings table, and attributes of the dataset.
DESCRIPTIONS = ("title", "description", "assumed_errors")
