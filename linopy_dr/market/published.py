"""The prices that the market publishes, and whether the sites are paid at them."""

import numpy as np
import xarray as xr

from linopy_dr.errors import InputError, warn
from linopy_dr.market.model import Market
from linopy_dr.market.model_files import ModelFiles
from linopy_dr.runtime.arrays import Floats

PLACES = {"node_price": "node", "island_reserve_price": "island"}


def published_prices(market: Market, duals: xr.Dataset, settled: Floats) -> xr.Dataset:
    """What the market's `prices` makes of the duals, with a warning if an edit parts those from the sites'.

    Args:
        market: The market that has been cleared.
        duals: Its constraints' duals, by name.
        settled: The sites' prices over (scenario, site, product): what one more MW costs the market.
    """
    case, files = market.case, market.files
    with files.running(case):
        prices = files["market"].prices(case, duals)
    for name, place in PLACES.items():
        if not isinstance(prices, xr.Dataset) or name not in prices or "scenario" not in prices[name].dims:
            raise InputError(
                f"{files.files['market']}: `prices` must return a Dataset with {name} "
                f"over scenario and {place}."
            )
    if files.market_edits and case.sizes["site"]:
        _warn_if_not_settled(market, prices, duals, settled)
    return prices


def _warn_if_not_settled(market: Market, prices: xr.Dataset, duals: xr.Dataset, settled: Floats) -> None:
    case = market.case
    try:
        published = _at_sites(case, prices)
    except (KeyError, ValueError):
        published = np.full(settled.shape, np.nan)
    half_a_tick = float(case.price_tick) / 2
    apart = ~np.isclose(published, settled, rtol=0, atol=half_a_tick)
    if apart.any() and {"energy_balance", "reserve_requirement"} <= duals.keys():
        # A row or a cost on the site's own load parts them too, and that edit does count.
        ours = ModelFiles()
        if not ours.market_edits:
            with ours.running():
                unedited = _at_sites(case, ours["market"].prices(case, duals))
            apart &= ~np.isclose(published, unedited, rtol=0, atol=half_a_tick, equal_nan=True)
    if apart.any():
        s, site, product = np.argwhere(apart)[0]
        warn(
            f"{market.files.source}: the site {str(case.site.values[site])!r} is not settled at the prices "
            f"that `prices` publishes. In scenario {str(case.scenario.values[s])!r} its "
            f"{'reserve' if product else 'energy'} is settled at the market's marginal cost, "
            f"{settled[s, site, product]:,.2f} $/MWh, not {published[s, site, product]:,.2f}. To change "
            "what the site pays, edit its profit in consumer.py."
        )


def _at_sites(case: xr.Dataset, prices: xr.Dataset) -> Floats:
    prices, sites = prices.sel(scenario=case.scenario.values), case.site.values
    energy = prices.node_price.transpose("scenario", ...)
    energy = energy.sel({energy.dims[1]: sites})
    reserve = prices.island_reserve_price.sel(island=case.node_island.sel(node=sites).values)
    return np.dstack([energy.values, reserve.transpose("scenario", "island", ...).values])
