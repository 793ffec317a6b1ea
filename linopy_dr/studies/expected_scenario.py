"""The one scenario that the expected-value policy plans for."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import isotonic_regression

from linopy_dr.case import load_case
from linopy_dr.case.declarations import TABLES
from linopy_dr.plant.truthful import expected_values
from linopy_dr.runtime.arrays import Floats
from linopy_dr.solving.problem import Problem
from linopy_dr.stacks.arrays import has_blocks

TRANCHES = 5
ENDS_AT_ONCE = 512
AVERAGED = (
    *("demand", "reserve_requirement", "reserve_fast_requirement"),
    *("site_value", "site_firm_load", "site_hedge_quantity", "site_hedge_price"),
)


def expected_scenario(problem: Problem) -> xr.Dataset:
    """Mean demand, requirements and unit limits, and fitted offers, on the most typical scenario's network.

    The sites' limits are the smallest of any scenario, since a bid that ignores the price always clears.
    """
    case = problem.case.isel(scenario=np.flatnonzero(problem.case.probability.values > 0))
    probability = case.probability.values
    mean = case.isel(scenario=[_typical(case)]).assign_coords(scenario=["expected"])
    mean["probability"] = ("scenario", [1.0])
    for name in (name for name in AVERAGED if name in case):
        mean[name] = case[name].weighted(case.probability).mean("scenario")

    present = case.unit_node.values != ""
    usual = [_likeliest(nodes, probability * (nodes != "")) for nodes in case.unit_node.values.T]
    nodes = np.where(mean.unit_node.values[0] != "", mean.unit_node.values[0], np.array(usual, object))
    mean["unit_node"] = ("unit", nodes)
    weights = case.probability * xr.DataArray(present, dims=("scenario", "unit"))
    for column in TABLES["units"].columns:
        if column.type == "number" and column.variable in case:
            mean[column.variable] = case[column.variable].weighted(weights).mean("scenario")
    offers = _fitted_offers(case)
    mean = mean.drop_dims("tranche").assign(offers)
    bids = mean.offer_quantity.sel(kind="consumption", drop=True).sum("tranche")
    mean["unit_firm_load"] = np.minimum(mean.unit_firm_load, bids)

    mean["site_max_load"] = mean.site_firm_load + (case.site_max_load - case.site_firm_load).min("scenario")
    mean["site_max_ilr"] = case.site_max_ilr.min("scenario")
    if has_blocks(case):  # They cannot be averaged, so they are those of the scenario with the least room.
        least = case.isel(scenario=(case.site_max_load - case.site_firm_load).argmin("scenario"), drop=True)
        mean = mean.assign(
            least[["site_firm_load", "site_max_load", "utility_quantity", "utility_all_or_nothing"]]
        )
        values = case.utility_value.weighted(case.probability).mean("scenario")
        mean["utility_value"] = values.copy(data=np.minimum.accumulate(values.values, axis=-1))
    elif "utility_value" in case:
        mean = mean.drop_dims("block").assign(_mean_utility(problem, mean))
    return load_case(mean)


def _likeliest(labels: np.ndarray, probability: Floats) -> object:
    codes, distinct = pd.factorize(labels)
    return distinct[np.bincount(codes, probability).argmax()]


def _typical(case: xr.Dataset) -> int:
    """Of the scenarios with the likeliest network, the one whose demand is nearest the mean."""
    arcs = zip(case.arc_from.values, case.arc_to.values, case.arc_in_service.values, strict=True)
    networks = np.array(
        [repr((start[used].tolist(), end[used].tolist())) for start, end, used in arcs], object
    )
    probability, demand = case.probability.values, case.demand.values
    distance = np.abs(demand - probability @ demand).sum(axis=1)
    return int(np.where(networks == _likeliest(networks, probability), distance, np.inf).argmin())


def _mean_utility(problem: Problem, mean: xr.Dataset) -> dict[str, tuple]:
    """The firm load is consumed whatever it is worth, so it joins the first flexible block."""
    blocks = [expected_values(problem.value_function.payoff, site) for site in range(mean.sizes["site"])]
    width, value = np.full((2, len(blocks), 1 + max(ends.size for ends, _ in blocks)), np.nan)
    for site, (ends, values) in enumerate(blocks):
        ends = np.append(ends[:-1] + mean.site_firm_load.values[site], mean.site_max_load.values[site])
        width[site, : ends.size] = np.diff(ends, prepend=0).clip(0)
        value[site, : ends.size] = np.minimum.accumulate(values) if values.size else 0
    return {"utility_quantity": (("site", "block"), width), "utility_value": (("site", "block"), value)}


def _fitted_offers(case: xr.Dataset) -> dict[str, tuple]:
    """A fitted stack for each unit and kind; reserve has one for each class, part-loaded or not."""
    columns = [column for column in TABLES["offers"].columns if column.variable in case]
    given = {column.variable: case[column.variable].values for column in columns}
    quantity, probability = np.nan_to_num(given["offer_quantity"]), case.probability.values
    group = np.zeros(quantity.shape, int)
    if "offer_reserve_class" in given:
        group += 2 * (given["offer_reserve_class"] == "FIR")
    if "offer_reserve_share" in given:
        group += ~np.isnan(given["offer_reserve_share"])
    shape = (*quantity.shape[1:3], TRANCHES * (group.max(initial=0) + 1))
    offers = {column.variable: np.full(shape, column.when_absent, column.dtype) for column in columns}
    for unit, kind in np.argwhere(quantity.any(axis=(0, 3))):
        own = (slice(None), unit, kind)
        sign = -1 if case.kind.values[kind] == "consumption" else 1
        for number in np.unique(group[own][quantity[own] > 0]):
            width = quantity[own] * (group[own] == number)
            prices, widths = fit_stack(sign * given["offer_price"][own], width, probability)
            place, used = (unit, kind, slice(number * TRANCHES, number * TRANCHES + widths.size)), width > 0
            offers["offer_price"][place], offers["offer_quantity"][place] = sign * prices, widths
            for name in offers.keys() & {"offer_reserve_share", "offer_capacity_weight"}:
                weights = (probability[:, None] * width)[used]
                offers[name][place] = np.average(given[name][own][used], weights=weights).round(9)
            if "offer_reserve_class" in offers:
                offers["offer_reserve_class"][place] = given["offer_reserve_class"][own][used][0]
    return {name: (("unit", "kind", "tranche"), values) for name, values in offers.items()}


def fit_stack(
    price: Floats, width: Floats, probability: Floats, tranches: int = TRANCHES
) -> tuple[Floats, Floats]:
    """The rising stack nearest in price, by least squares, to stacks over (scenario, tranche).

    It is as long as their mean. At each quantity, only the scenarios that offer that much count.
    """
    ends = width.cumsum(axis=1).round(9)
    total = probability @ ends[:, -1]
    edges = np.unique(np.append(ends, [0, total]).clip(0, total).round(9))
    if edges.size < 2:
        return np.zeros(0), np.zeros(0)
    middles, weight, mean = (edges[:-1] + edges[1:]) / 2, *np.zeros((2, edges.size - 1))
    for prices, own_ends, chance in zip(price, ends, probability, strict=True):
        offered = middles < own_ends[-1]
        weight[offered] += chance
        mean[offered] += chance * prices[np.searchsorted(own_ends, middles[offered])]
    # The best rising stack of few tranches only merges steps of the best rising curve.
    curve = isotonic_regression((mean / weight).round(9), weights=weight * np.diff(edges))
    level, edges = curve.x[curve.blocks[:-1]], edges[curve.blocks]
    cuts = _best_cuts(level, curve.weights, min(tranches, level.size))
    prices = np.add.reduceat(level * curve.weights, cuts[:-1]) / np.add.reduceat(curve.weights, cuts[:-1])
    return prices.round(9), np.diff(edges[cuts]).round(9)


def _best_cuts(level: Floats, weight: Floats, pieces: int) -> list[int]:
    """Split the steps into runs with the least weighted variance, by dynamic programming."""
    level = level - np.average(level, weights=weight)
    mass, moment = (np.append(0, values.cumsum()) for values in (weight, weight * level))
    explained, starts = np.append(0, np.full(level.size, -np.inf)), []
    for _ in range(pieces):
        best, start = [], []
        for ends in np.array_split(np.arange(mass.size), 1 + mass.size // ENDS_AT_ONCE):
            run_mass = mass[ends, None] - mass
            gain = np.full(run_mass.shape, -np.inf)
            np.divide((moment[ends, None] - moment) ** 2, run_mass, out=gain, where=run_mass > 0)
            best.append((explained + gain).max(axis=1))
            start.append((explained + gain).argmax(axis=1))
        explained = np.concatenate(best)
        starts.append(np.concatenate(start))
    cuts = [level.size]
    for start_of in reversed(starts):
        cuts.insert(0, int(start_of[cuts[0]]))
    return cuts
