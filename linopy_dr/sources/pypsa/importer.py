"""From a PyPSA network to a case."""

from typing import Any

import xarray as xr

from linopy_dr.sources.consumer import Consumer
from linopy_dr.sources.grid.reserve import ReserveRule
from linopy_dr.sources.grid.tables import make_case
from linopy_dr.sources.period_filter import Choice, PeriodFilter
from linopy_dr.sources.pypsa.components import as_grid
from linopy_dr.sources.pypsa.network_file import opened
from linopy_dr.sources.pypsa.snapshots import Snapshots
from linopy_dr.sources.pypsa.unmodelled import check_network


def import_pypsa(
    network: Any,
    *,
    consumer: str | int | None = None,
    value: float | None = None,
    max_load: float | None = None,
    max_ilr: float | None = None,
    firm_load: float | None = None,
    hedge_quantity: float | None = None,
    hedge_price: float | None = None,
    max_ilr_price: float | None = None,
    max_bid_tranches: int | None = None,
    max_ilr_tranches: int | None = None,
    ilr_linked: bool = True,
    reserve_requirement: float | None = None,
    reserve_offer: float | None = None,
    reserve_cost: float | None = None,
    cost_error: float | None = None,
    dates: Choice = None,
    weekdays: Choice = None,
    times: Choice = None,
) -> xr.Dataset:
    """A case with a scenario for each snapshot of `network`: a `pypsa.Network`, or the path of a saved one.

    Where snapshots are linked, a copy of the network is solved. Storage then offers and bids at the worth of
    its energy, global constraints add their shadow prices to costs, and extendable capacities are held.
    What cannot be carried over is named in a warning, or refused.

    The filters `dates`, `weekdays` and `times` choose snapshots, and take values and ranges such as
    "2011-01-01..2011-01-31", "tue-thu" and "07:00-09:00".

    `consumer` is the name of a bus, whose load the site replaces. `value`, `max_load`, `max_ilr`,
    `firm_load`, `hedge_quantity`, `hedge_price`, `max_ilr_price`, `max_bid_tranches`, `max_ilr_tranches`,
    `ilr_linked`, `reserve_requirement`, `reserve_offer`, `reserve_cost` and `cost_error` are as in
    `import_matpower`.
    """
    site, reserve = Consumer.among(locals()), ReserveRule(reserve_requirement, reserve_offer, reserve_cost)
    chosen = PeriodFilter.parse(dates, weekdays, times)
    with opened(network) as (own, source):
        check_network(own, source)
        grid = as_grid(Snapshots(own, source, chosen))
    return make_case(grid, site, reserve, cost_error)
