"""From a MATPOWER case file to a case."""

import os
from pathlib import Path

import xarray as xr

from linopy_dr.sources.consumer import Consumer
from linopy_dr.sources.grid.reserve import ReserveRule
from linopy_dr.sources.grid.tables import make_case
from linopy_dr.sources.matpower.case_file import read_case
from linopy_dr.sources.matpower.conventions import as_grid


def import_matpower(
    path: str | os.PathLike[str],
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
) -> xr.Dataset:
    """A case with one scenario, from the MATPOWER `.m` file at `path`. Its arithmetic is worked out here.

    `consumer` is the number of a bus, whose load the site replaces, and needs a `value` in $/MWh.
    `max_load` defaults to that load, and `max_ilr` and `firm_load` to zero. `hedge_quantity` and
    `hedge_price` are its contract for differences. `max_ilr_price`, `max_bid_tranches`, `max_ilr_tranches`
    and `ilr_linked` are the case's settings of those names.

    The market buys reserve only with a `reserve_requirement`, in MW. Each dispatchable generator then offers
    the fraction `reserve_offer` (0.1) of its capacity, at the fraction `reserve_cost` (0.2) of its dearest
    energy price. Quadratic costs become tranches, priced within the fraction `cost_error` (0.0005) of the
    marginal cost. The attribute `description` says what was assumed.
    """
    site, reserve = Consumer.among(locals()), ReserveRule(reserve_requirement, reserve_offer, reserve_cost)
    return make_case(as_grid(read_case(Path(path).expanduser())), site, reserve, cost_error)
