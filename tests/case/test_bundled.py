"""The bundled cases are what their generators make, and show what they are meant to show."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import linopy_dr
from linopy_dr.case import bundled_cases, load_case, select_scenarios
from linopy_dr.cases.generate import GENERATORS
from linopy_dr.cases.paper import four_node, single_node


@pytest.mark.parametrize("name", sorted({*GENERATORS, *bundled_cases()}))
def test_each_file_matches_its_generator(name):
    xr.testing.assert_identical(load_case(name), GENERATORS[name]())


def test_four_node_is_the_reference_market(case_folder):
    reference = load_case(case_folder("four-node-5"))
    xr.testing.assert_equal(four_node().drop_vars("demand"), reference.drop_vars("demand"))


def test_four_node_draws_demand_at_b_and_c():
    demand = four_node(400, seed=1).demand
    assert demand.mean("scenario").values == pytest.approx([0, 12.5, 12.5, 0], abs=1)
    assert demand.min() >= 0 and demand.max() <= 25
    assert not demand[:5].equals(four_node().demand)


def best_on_one_node(case, max_ilr):
    """Profit, load and ILR by trying every whole MW, with prices read off the generator's stacks."""
    stacks = case.isel(scenario=0, unit=0)
    load, ilr = np.mgrid[: int(case.site_max_load.item()) + 1, : max_ilr + 1]
    generation, reserve = case.demand.item() + load, case.reserve_requirement.item() - ilr

    def price(kind, quantity, side):
        stack = stacks.sel(kind=kind).dropna("tranche", subset=["offer_price"])
        return np.append(stack.offer_price, 300)[
            np.searchsorted(stack.offer_quantity.cumsum(), quantity, side)
        ]

    profit = (case.site_value.item() - price("generation", generation, "left")) * load
    profit += price("reserve", reserve, "right") * ilr
    profit[(ilr > load) | (generation + reserve > stacks.unit_capacity.item())] = -np.inf
    best = profit.argmax()
    return profit.flat[best], load.flat[best], ilr.flat[best]


def test_single_node_behaves_as_the_paper_describes():
    demands = np.arange(65, 131)
    cases = [single_node(demand) for demand in demands]
    alone, load_alone, _ = np.transpose([best_on_one_node(case, 0) for case in cases])
    profit, load, ilr = np.transpose([best_on_one_node(case, 40) for case in cases])
    assert (profit > alone).all() and (np.diff(profit) <= 0).all()
    assert (load_alone + demands == 135).all()
    assert (ilr[demands <= 110] == 25).all()
    assert list(demands[1:][np.diff(load) > 0]) == list(demands[1:][np.diff(ilr) > 0]) == [122]


def test_two_island_has_congestion_and_occasional_tight_reserve():
    cleared = linopy_dr.clear("two-island", jobs=1)
    separated = cleared.node_price.max("node") - cleared.node_price.min("node") > 1
    tight = cleared.island_reserve_price.sel(island="south") > 100
    assert 10 <= separated.sum() <= 38
    assert 4 <= tight.sum() <= 12
    assert cleared.energy_shortfall.sum() == pytest.approx(0)


@pytest.mark.slow
def test_full_market_loses_energy_shares_reserve_and_reverses_its_link():
    cleared = linopy_dr.clear("full-market", jobs=1)
    consumed = load_case("full-market").demand.sum("node") + 60
    assert (cleared.generation.sum(["unit", "offer_tranche"]) > consumed + 1).all()
    assert (cleared.forward_received.sum(["scenario", "island"]) > 0).values.tolist() == [True, True]
    assert cleared.reverse_received.max() > 0
    assert cleared.flow.sel(arc="northward").max() > 100
    hungry = linopy_dr.simulate("full-market", stacks_of([(2000, 160)], [], []), jobs=1)
    assert hungry.flow.sel(arc="southward").max() > 0


def stacks_of(bid, fast, sustained):
    """The smelter's stacks, from the price and the quantity of each tranche."""
    parts = [("bid", "", sorted(bid, reverse=True)), ("ilr", "FIR", sorted(fast))]
    rows = [
        ("smelter", kind, reserve_class, number, round(price, 2), round(quantity, 3))
        for kind, reserve_class, tranches in [*parts, ("ilr", "SIR", sorted(sustained))]
        for number, (price, quantity) in enumerate(tranches, 1)
    ]
    return pd.DataFrame(rows, columns=["node", "kind", "reserve_class", "tranche", "price", "quantity"])


@pytest.mark.parametrize(
    ("scenarios", "tries"),
    [
        pytest.param([0, 3], 12, marks=pytest.mark.thorough),
        pytest.param([0, 1, 2, 3], 300, marks=pytest.mark.slow),
    ],
)
@pytest.mark.filterwarnings("ignore::linopy_dr.errors.DrmodelWarning")
def test_no_stacks_beat_the_bound_in_the_full_market(scenarios, tries):
    """A random walk uphill that knows nothing of the search, with every step cleared afresh."""
    case = select_scenarios(load_case("full-market"), load_case("full-market").scenario.values[scenarios])
    solution = linopy_dr.solve(case, gap=0.03, jobs=1)
    rng = np.random.default_rng(0)
    prices, quantities = np.array([[170, 120], [1, 25], [1, 25]]), np.array([[110, 50], [18, 8], [24, 2]])
    most, best = np.array([[159.99], [49.99], [49.99]]), -np.inf
    for _ in range(tries):
        price, quantity = (each * rng.lognormal(0, 0.15, each.shape) for each in (prices, quantities))
        quantity *= np.minimum(1, most / quantity.sum(axis=1, keepdims=True))
        stacks = stacks_of(*np.stack([price, quantity], axis=-1).tolist())
        profit = linopy_dr.simulate(case, stacks, jobs=1).expected_profit
        if profit > best:
            prices, quantities, best = price, quantity, profit
    assert 0.9 * solution.bound < best <= solution.bound
    assert 0.99 * best <= solution.expected_profit <= solution.bound
