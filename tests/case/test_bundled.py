"""The bundled cases are what their generators make, and show what they are meant to show."""

import numpy as np
import pytest
import xarray as xr

import linopy_dr
from linopy_dr.case import bundled_cases, load_case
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
