"""Names and units for the variables of a result."""

import xarray as xr

from linopy_dr import __version__
from linopy_dr.case.netcdf import format_version
from linopy_dr.runtime.datasets import savable

MW, PRICE, PROFIT = "MW", "$/MWh", "$/h"
# How the names begin of what a result keeps from its case.
ASSUMED = ("site_", "utility_", "contract_", "max_bid_", "max_ilr_", "min_tranche", "ilr_linked")

MEANINGS = {
    "probability": ("probability of the scenario", "1"),
    "load": ("the site's load, firm load included", MW),
    "ilr": ("the site's cleared ILR", MW),
    "energy_price": ("energy price at the site", PRICE),
    "reserve_price": ("reserve price at the site", PRICE),
    "theta": ("how far both prices lie above the stacks, where ILR equals the cleared bid", PRICE),
    "profit": ("profit", PROFIT),
    "energy_profit": ("value of the load less its cost, with the hedge", PROFIT),
    "reserve_profit": ("payment for ILR", PROFIT),
    "contract_profit": ("settlement of the contracts, after their premiums", PROFIT),
    "energy_price_gain": ("gain over truthful bidding from moving the energy price", PROFIT),
    "reserve_price_gain": ("gain over truthful bidding from moving the reserve price", PROFIT),
    "quantity_gain": ("gain over truthful bidding from other quantities, at the truthful prices", PROFIT),
    "tie_range": ("difference in profit between equally cheap clearings", PROFIT),
    "over_limit": ("whether the outcome breaks a limit of the plant", "1"),
    "bid_price": ("price of the bid tranche", PRICE),
    "bid_quantity": ("width of the bid tranche", MW),
    "bid_all_or_nothing": ("whether the market takes the bid tranche whole or not at all", "1"),
    "ilr_price": ("price of the ILR tranche", PRICE),
    "ilr_quantity": ("width of the ILR tranche", MW),
    "node_price": ("energy price", PRICE),
    "island_reserve_price": ("reserve price", PRICE),
    "market_ilr": ("other participants' cleared ILR", MW),
    "market_cost": ("the market's objective, without the consumer's tranches", PROFIT),
    "scenario_period": ("period of the scenario", "1"),
    "period_profit": ("expected profit in the period", PROFIT),
    "period_truthful_profit": ("expected profit in the period when bidding truthfully", PROFIT),
    "period_energy": ("expected energy in the period, firm load included", "MWh"),
    "site_energy": ("expected energy over all periods", "MWh"),
    "site_energy_std": ("standard deviation of the energy over all periods, if they are independent", "MWh"),
    "site_energy_std_most": ("standard deviation of that energy, if the periods move together", "MWh"),
    "target_price": (
        "what one more MWh of the target would earn, by which the site's value is lowered",
        PRICE,
    ),
    "site_island": ("island of the site", "1"),
    "setter_site": ("site whose price is set", "1"),
    "setter_product": ("price that is set: energy, reserve or a reserve class", "1"),
    "setter_role": ("a marginal tranche, or a binding limit that bears on one", "1"),
    "setter_name": ("variable or constraint that sets the price", "1"),
    "setter_label": ("labels of that variable or constraint", "1"),
    "setter_share": ("move of the marginal tranche per MW at the site", "1"),
    "setter_price": ("price of the tranche, or shadow price of the limit", PRICE),
    "cell_load": ("load at a corner of a region of the price map", MW),
    "cell_ilr": ("ILR at a corner of a region of the price map", MW),
    "cell_energy_price": ("energy price in a region of the price map", PRICE),
    "cell_reserve_price": ("reserve price in a region of the price map", PRICE),
    "bid_staircase_quantity": ("cleared bid at a corner of the supply curve that the bid faces", MW),
    "bid_staircase_price": ("bid price at a corner of the supply curve that the bid faces", PRICE),
    "ilr_staircase_quantity": ("ILR at a corner of the supply curve that the ILR stack faces", MW),
    "ilr_staircase_price": ("ILR price at a corner of the supply curve that the ILR stack faces", PRICE),
}
VARIANTS = {
    "truthful_": "when bidding truthfully",
    "clairvoyant_": "when clairvoyant: at the scenario's own optimum",
    "model_": "at the formulation's optimum, before ticks",
    "validated_": "with stacks fitted to the other folds",
}


def described(result: xr.Dataset, kind: str) -> xr.Dataset:
    """Give every variable its `long_name` and `units`, and mark what kind of result this is."""
    for name in result.data_vars:
        variable = result.variables[name]
        if not (str(name).startswith((*ASSUMED, "target_")) and "units" in variable.attrs):
            long_name, units = _meaning(str(name))
            variable.attrs = {"long_name": long_name, "units": units}
    result.attrs = {
        "format_version": format_version(result),
        "result": kind,
        "drmodel_version": __version__,
    } | result.attrs
    return savable(result)


def prefixed(outcome: xr.Dataset, prefix: str) -> xr.Dataset:
    """Another outcome's variables, named so that they can stand beside the stacks' own."""
    # A variable named `truthful_profit` would hide the attribute of that name.
    renamed = {name: "site_profit" if name == "profit" else name for name in outcome}
    return outcome.rename({name: f"{prefix}{new}" for name, new in renamed.items()})


def _meaning(name: str) -> tuple[str, str]:
    if name in MEANINGS:
        return MEANINGS[name]
    for prefix, when in VARIANTS.items():
        if (base := name.removeprefix(prefix).replace("site_profit", "profit")) in MEANINGS:
            return f"{MEANINGS[base][0]}, {when}", MEANINGS[base][1]
    if name.startswith("dual_"):
        return f"shadow price of {name.removeprefix('dual_').replace('_', ' ')}", PRICE
    return name.replace("_", " "), "1" if name.endswith(("_segment", "_zone", "_taken", "no_import")) else MW
