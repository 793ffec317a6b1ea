"""The workbook that `init` writes: a small case to edit, which explains itself."""

from pathlib import Path

import numpy as np
import pandas as pd

from linopy_dr.case.declarations import CORE_SETTINGS, TABLES
from linopy_dr.case.schema import Column
from linopy_dr.runtime.spreadsheets import Entry, Worksheet, save_workbook
from linopy_dr.runtime.writing import atomic_path

# In the workbook's order: the plant's own sheets come first.
_SHEETS = {
    "consumer": (
        "Your plant",
        "Give a row for each site. Change the yellow cells; help shows as you select one.",
    ),
    "utility": (
        "What each block of load is worth (optional)",
        "List blocks up to max_load, the most valuable first. They replace the site's value.",
    ),
    "contracts": (
        "Your contracts (optional)",
        "Give a row for each swap, cap or floor on a site's energy price.",
    ),
    "targets": (
        "Your production target (optional)",
        "Give the least or the most energy to use over all periods.",
    ),
    "settings": (
        "Rules for your stacks, and the market's penalty prices",
        "A blank value takes the default.",
    ),
    "scenarios": ("The ways that the market may turn out", "One pair of stacks must serve them all."),
    "demand": ("Everyone else's demand", "Leave out your own load. A column for each node is read too."),
    "offers": ("Everyone else's offers and bids", "Give a row for each tranche, in any order."),
    "reserve": ("The reserve that each island needs", "An island with no row needs none."),
    "units": ("The generators and loads that make those offers", "Give a row for each."),
    "arcs": ("The lines and links between nodes", "Give a row for each."),
    "nodes": ("The network's nodes", "Give a row for each. Reserve is bought for each island."),
}
_HELP = {
    "scenario": "Leave it blank for a row that holds in every scenario. A scenario's own rows replace those.",
    "node": "A node from the nodes sheet.",
    "site": "The node of one of your sites, as on the consumer sheet.",
    "island": "An island from the nodes sheet.",
    "unit": "A unit from the units sheet.",
    "consumer.node": "Where the site connects: a node from the nodes sheet.",
    "consumer.value": "What one MWh is worth to you, before you pay for it. Above this price you would stop.",
    "consumer.max_load": "The most that the site can draw, with its firm load.",
    "consumer.max_ilr": "The most that you can offer to drop at once, as interruptible load reserve (ILR).",
    "consumer.firm_load": "Load that runs at any price. It is not bid, and cannot be offered as ILR.",
    "consumer.hedge_quantity": "Load whose price is fixed by a contract for differences. Blank for none.",
    "consumer.hedge_price": "The strike price of that contract.",
    "utility.quantity": "The block's own width, not a running total.",
    "utility.value": "What one MWh in this block is worth to you.",
    "utility.all_or_nothing": "1 for a block, such as a potline, that runs whole or not at all.",
    "contracts.kind": "A swap pays the price less the strike. A cap pays that only above the strike. "
    "A floor pays the strike less the price, only below the strike.",
    "contracts.quantity": "Positive if you bought the contract, and negative if you sold it.",
    "contracts.strike": "The contract's strike price.",
    "contracts.premium": "What the buyer pays for each MWh of the contract. Blank for nothing.",
    "targets.min_energy": "The least energy to use, with the firm load. Blank for no least.",
    "targets.max_energy": "The most energy to use, with the firm load. Blank for no most.",
    "targets.penalty": "What each MWh outside the target costs you. Blank makes the target a hard limit.",
    "scenarios.scenario": "A name of your choice, which the other sheets use.",
    "scenarios.probability": "They must sum to 1. Leave all of them blank for equal ones.",
    "demand.demand": "Load that is taken at any price. It may be negative.",
    "offers.kind": "generation sells energy and consumption buys it; reserve is a unit's, and ilr a load's.",
    "offers.price": "The tranche's price.",
    "offers.quantity": "The tranche's own width, not a running total.",
    "reserve.requirement": "The reserve that the market must buy in the island.",
    "units.unit": "A name of your choice, which the offers sheet uses.",
    "units.reserve_share": "The most reserve for each MW generated. Blank for no limit.",
    "units.capacity": "The limit on generation and reserve together. Blank for no limit.",
    "units.firm_load": "The part of a load's consumption that cannot be offered as ILR.",
    "arcs.arc": "A name of your choice.",
    "arcs.from": "The node that a forward flow leaves.",
    "arcs.to": "The node that a forward flow enters.",
    "arcs.capacity": "The limit on flow. Blank for no limit.",
    "arcs.reverse_capacity": "The limit on flow in reverse. Blank for the same as forward.",
    "arcs.reactance": "It decides how flow divides in a loop. Blank for a controllable link, such as HVDC.",
    "arcs.in_service": "0 takes the arc out of the network.",
    "nodes.node": "A name of your choice, which the other sheets use.",
    "nodes.island": "The island that the node is in. Spell each island one way.",
}
_STEPS = (
    "How to use this workbook",
    "1. Describe your plant on the consumer sheet. The utility, contracts and targets sheets are optional.",
    "2. The other sheets hold a made-up market of four nodes. Keep it for a first try, or put in your own.",
    "3. Save, and then run: drmodel run {0} --out result.xlsx",
    "Quantities are in MW, energy in MWh and prices in $/MWh. Keep the names of the sheets and the columns.",
)


def write_starter_workbook(tables: dict[str, pd.DataFrame], path: Path) -> None:
    sheets = {name: _sheet(name, tables.get(name, pd.DataFrame())) for name in _SHEETS}
    rows = [
        (name, header, entry.help)
        for name, sheet in sheets.items()
        for header, entry in sheet.entries.items()
        if entry.help
    ]
    guide = pd.DataFrame(rows, columns=["sheet", "column", "what to enter"])
    sheets["help"] = Worksheet(guide, [line.format(path.name) for line in _STEPS])
    with atomic_path(path) as temporary:
        save_workbook(sheets, temporary, path)


def _with_units(column: Column) -> str:
    return column.name if column.units == "1" else f"{column.name} ({column.units})"


def _sheet(name: str, rows: pd.DataFrame) -> Worksheet:
    """The columns that have help of their own, or a key's."""
    if name == "settings":
        return _settings(rows)
    table, entries = TABLES[name], {}
    for key in table.keys:
        said = _HELP.get(f"{name}.{key.name}") or _HELP[key.dim]
        entries[key.name] = Entry(said, key.choices, is_text=True)
    for column in table.columns:
        if column.default == 0 and column.name in rows:
            rows = rows.replace({column.name: {0: np.nan}})  # A strike left at 0 would pass for a meant one.
        if said := _HELP.get(f"{name}.{column.name}") or _HELP.get(column.name, ""):
            choices = ("1", "0") if column.type == "flag" else column.choices
            entries[_with_units(column)] = Entry(said, choices, is_text=column.type == "label")
            rows = rows.rename(columns={column.name: _with_units(column)})
    if table.by_scenario:
        entries["scenario"] = Entry(_HELP["scenario"], is_text=True)
    # The scenario comes last, but on the one sheet where it is filled in.
    headers = ["scenario", *list(entries)[:-1]] if name == "demand" else list(entries)
    return Worksheet(rows.reindex(columns=headers), _SHEETS[name], entries)


def _settings(given: pd.DataFrame) -> Worksheet:
    values = dict(zip(given["name"], given["value"], strict=True))
    rows = [
        (name, values.get(name), f"The report's {use}.")
        for name, use in (("title", "subtitle"), ("description", "footer"))
    ]
    penalties = ("shortfall_price", "surplus_price")
    for setting in sorted(CORE_SETTINGS, key=lambda each: each.name.endswith(penalties)):
        blank = "no limit" if setting.default is None else f"{setting.default:,g}"
        meaning = f"{setting.long_name[0].upper()}{setting.long_name[1:]}. Blank for {blank}."
        rows.append((_with_units(setting), values.get(setting.name), meaning))
    table = pd.DataFrame(rows, columns=["name", "value", "meaning"], dtype=object)
    return Worksheet(table, _SHEETS["settings"], {"value": Entry()})
