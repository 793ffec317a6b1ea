"""The headline figures of a replay, and where its gain over truthful bidding comes from."""

import numpy as np
import xarray as xr

from linopy_dr.case import periods_of
from linopy_dr.market.decisions import by_product
from linopy_dr.plant.plant import Plant
from linopy_dr.plant.risk import Risk
from linopy_dr.stacks.arrays import BID

GAINS = {
    "energy_price_gain": "gain_from_energy_price",
    "reserve_price_gain": "gain_from_reserve_price",
    "quantity_gain": "gain_from_quantities",
}
RISK_FIGURES = ("expected_profit", "worst_profit", "tail_profit", "risk_adjusted_profit")


def profit_figures(case: xr.Dataset, outcome: xr.Dataset, penalty: float = 0.0) -> dict[str, float]:
    """In $/h, as the mean of the periods' own. A target's `penalty` is certain, so it comes off each."""
    risk, profit, probability = Risk.of(case), outcome.profit.values.sum(axis=1), case.probability.values
    by_period = [
        (
            probability[own] @ profit[own],
            profit[own][probability[own] > 0].min(),
            risk.tail_mean(profit[own], probability[own]),
        )
        for own in periods_of(case).values()
    ]
    mean, worst, tail = (np.mean(by_period, axis=0) - penalty).tolist()
    figures = dict(zip(RISK_FIGURES, (mean, worst, tail, mean + risk.weight * (tail - mean)), strict=True))
    if "contract_profit" in outcome:
        figures["contract_settlement"] = _mean(case, outcome.contract_profit)
    return figures | {"risk_weight": risk.weight, "risk_tail": risk.tail}


def gains(plant: Plant, own: xr.Dataset, truthful: xr.Dataset) -> xr.Dataset:
    """From the truthful outcome to this one in three steps: quantities, energy price, reserve price."""
    cleared = by_product(own["load"], own.ilr)
    cleared[..., BID] -= plant.case.site_firm_load.values
    at_truthful, at_own_energy_price = (
        plant.profits(cleared, by_product(energy_price, truthful.reserve_price))[0].sum(axis=0)
        for energy_price in (truthful.energy_price, own.energy_price)
    )
    steps = (
        at_own_energy_price - at_truthful,
        own.profit.values - at_own_energy_price,
        at_truthful - truthful.profit.values,
    )
    return xr.Dataset({name: own.profit.copy(data=step) for name, step in zip(GAINS, steps, strict=True)})


def gain_figures(case: xr.Dataset, result: xr.Dataset, penalty_saved: float = 0.0) -> dict[str, float | None]:
    """The expected gain and its parts, or None for each where there are no stacks."""
    if not GAINS.keys() <= result.keys():
        return dict.fromkeys(["gain", *GAINS.values()])
    parts = {figure: _mean(case, result[name]) for name, figure in GAINS.items()}
    parts["gain_from_quantities"] += penalty_saved
    return {"gain": sum(parts.values()), **parts}


def _mean(case: xr.Dataset, values: xr.DataArray) -> float:
    return float(case.probability.values @ values.values.sum(axis=1)) / len(periods_of(case)) + 0.0
