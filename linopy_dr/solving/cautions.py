"""What a user should know before submitting stacks."""

import numpy as np
import xarray as xr

from linopy_dr.case import has_periods, periods_of
from linopy_dr.case.periods import of_period
from linopy_dr.errors import warn

NEAR_SHORTFALL = 0.9
ENOUGH_SCENARIOS = 5
NOTABLE_SHARE = 0.02  # Of a site's flexible load


def caution(results: xr.Dataset, case: xr.Dataset) -> None:
    _warn_of_scarcity_pricing(results, case)
    _warn_of_few_scenarios(case)
    _warn_of_no_room(case)
    _warn_of_unbid_load(results, case)


def _warn_of_unbid_load(results: xr.Dataset, case: xr.Dataset) -> None:
    """A bid's floor takes a tranche, so a bid that needs them all has none."""
    limit, room = float(case.max_bid_tranches), case.site_max_load - case.site_firm_load
    for label, own in periods_of(case).items():
        width = results.bid_quantity.sel(period=label) if has_periods(case) else results.bid_quantity
        flexible = room.isel(scenario=own).min("scenario")
        unbid = flexible - width.sum("tranche")
        is_short = (unbid > NOTABLE_SHARE * flexible) & (width.count("tranche") >= max(limit, 1))
        for site, left in unbid[is_short].to_series().items():
            warn(
                f"The bid of {site}{of_period(label)} needs all of max_bid_tranches ({limit:g}), and leaves "
                f"{left:,.1f} MW unbid. That load is not bought, however cheap power turns out to be."
            )
            return


def _warn_of_no_room(case: xr.Dataset) -> None:
    least = float(case.get("min_tranche", 0.0))
    for site, room in (
        (case.site_max_load - case.site_firm_load).max("scenario").to_series().items() if least else ()
    ):
        if 0 < room < least:
            warn(
                f"{site} can bid nothing: it has {room:g} MW of flexible load, and min_tranche is {least:g}."
            )


def _warn_of_few_scenarios(case: xr.Dataset) -> None:
    counts = [np.count_nonzero(case.probability.values[own]) for own in periods_of(case).values()]
    if min(counts) < ENOUGH_SCENARIOS:
        warn(
            f"Too few scenarios to trust ({min(counts)} for a pair of stacks): the market will differ, "
            "and the stacks may earn less than is shown. `drmodel scenarios` makes more from a forecast."
        )


def _warn_of_scarcity_pricing(results: xr.Dataset, case: xr.Dataset) -> None:
    shortfall = min(
        float(case.reserve_shortfall_price), float(np.nanmin(case.get("reserve_scarcity_price", np.inf)))
    )
    highest = float(results.ilr_price.fillna(0).max())
    if highest >= NEAR_SHORTFALL * shortfall > 0:
        warn(
            f"ILR is offered at {highest:,.2f} $/MWh, near or above the reserve shortfall price of "
            f"{shortfall:,.0f}. Market conduct rules may forbid that; the setting max_ilr_price caps it."
        )
