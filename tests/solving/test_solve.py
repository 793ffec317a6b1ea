"""What `solve` finds, against hand arithmetic, brute force, a second formulation and reference values."""

import signal

import numpy as np
import pytest
import reference
import xarray as xr
from markets import random_market
from reference import stacks_table
from reuse import built_ahead
from small import one_node, rows

from linopy_dr import DrmodelWarning, InputError, NoSolutionError, load_case, simulate, solve
from linopy_dr.case import select_scenarios
from linopy_dr.case.netcdf import write_netcdf
from linopy_dr.pricemap.bound.tree import BranchAndBound
from linopy_dr.results.replay import scenario_results
from linopy_dr.sources.vspd import import_gdx
from linopy_dr.stacks.files import read_stacks

TICKS = 0.25  # $/h that stepping a tick back from a corner may cost in these small markets.


# From the reference notes (../shared/method.md), whose own implementation found stacks that earn `stacks`,
# an optimum of at most `most`, and the clairvoyant profit.
@pytest.mark.parametrize(
    ("name", "stacks", "most", "clairvoyant"),
    [
        ("four-node-5", 343.885, 345.3944, 351.5406),
        ("four-node-30", 345.865, 346.74, 354.1675),
        ("nz-8", 25_335.00, 25_342, 27_268.49),
        ("nz-72", 55_555.40, 55_564, 57_257.48),
        ("nz-72-tight", 226_484.29, 226_755, 231_891.78),
        ("nz-24-mill", 16_269.35, 16_311, 18_582.18),
    ],
)
@pytest.mark.filterwarnings("ignore:ILR is offered")
@pytest.mark.thorough
def test_reference_values(case_folder, name, stacks, most, clairvoyant):
    case = load_case(case_folder(name))
    solution = solve(case)
    assert stacks * (1 - 2e-4) <= solution.expected_profit <= solution.objective <= min(solution.bound, most)
    assert solution.clairvoyant_profit == pytest.approx(clairvoyant, abs=0.01)
    assert solution.status == "optimal"
    assert solution.tie_range.max() < 1e-4
    table = read_stacks(solution, case)  # Refuses stacks that are not monotone or exceed a limit.
    np.testing.assert_allclose(table.price, table.price.round(2), rtol=0, atol=1e-9)
    np.testing.assert_allclose(table.quantity, table.quantity.round(3), rtol=0, atol=1e-9)


def test_any_correct_clearing_of_new_zealand_gives_the_same_profit(shared):
    case = load_case(shared("cases/nz-8"))
    case = select_scenarios(case, case.scenario.values[:3])
    solution = solve(case)
    profit = reference.expected_profit(case, read_stacks(solution, case), "highs-ipm", shuffle=1)
    assert profit == pytest.approx(solution.expected_profit, rel=1e-4)


# The last four have a price step along the cap, or a vertex on it.
@pytest.mark.parametrize(
    "seed", [*(pytest.param(seed, marks=pytest.mark.thorough) for seed in (0, 1, 2, 3, 5)), 6, 9, 21, 62, 68]
)
@pytest.mark.filterwarnings("error:The market has a tie")
def test_any_correct_clearing_gives_the_same_profit(seed):
    case = random_market(seed, 4)
    solution = solve(built_ahead(case), time_limit=3)
    for method, shuffle in (("highs-ipm", None), ("highs-ds", 1), ("highs-ipm", 2)):
        profit = reference.expected_profit(case, read_stacks(solution, case), method, shuffle)
        assert profit == pytest.approx(solution.expected_profit, rel=1e-4)


def test_a_firm_load_on_a_price_step_is_warned_of():
    with pytest.warns(DrmodelWarning, match="firm load or a stack sits exactly on a price step"):
        solve(one_node(site=(5, 60, 0, 20)))


def test_one_scenario_withholds_demand():
    # 20 MW at $10 earn 400; 50 MW at $20 earn 500. Truthful bidding buys 50 MW and sets the price at $30.
    solution = solve(one_node())
    assert solution.expected_profit == pytest.approx(500, abs=0.02)
    assert solution.expected_profit < solution.bound == pytest.approx(500)
    assert solution.truthful_profit == pytest.approx(0)


@pytest.mark.parametrize("chance", [0.1, 0.5, 0.9])
def test_unequal_probabilities_against_brute_force(chance):
    case = one_node(demands=(30, 12), site=(33, 70, 0, 0), settings={"max_bid_tranches": 1})
    case["probability"][:] = [chance, 1 - chance]
    corners = [(price + 0.01, most - 0.001) for price in (10, 20) for most in (20, 38, 50, 68, 70)]
    best = max(reference.expected_profit(case, stacks_table("A", [corner])) for corner in corners)
    assert solve(case).expected_profit == pytest.approx(best, abs=TICKS)


def test_a_value_below_every_price_is_bid_and_buys_nothing():
    case = one_node(site=(5, 60, 0, 4))
    with pytest.warns(DrmodelWarning, match="Too few scenarios"):
        solution = solve(case)
    assert read_stacks(solution, case)[["price", "quantity"]].values.tolist() == [[5, 56]]
    assert solution.expected_profit == pytest.approx((5 - 10) * 4)


def test_load_that_the_tranche_limit_leaves_unbid_is_warned_of():
    # 50 MW keeps the price at 20, and a bid for all 60 MW would set the price itself.
    with pytest.warns(DrmodelWarning, match="leaves 10.0 MW unbid"):
        solve(one_node(settings={"max_bid_tranches": 1}))


@pytest.mark.parametrize("tranches", [2, 10])
def test_power_cheaper_than_any_seen_is_bought(tranches):
    # The fitted bid stops at 20 MW, to keep the price at $10.
    site = (25, 60, 0, 0)
    solution = solve(one_node(site=site, settings={"max_bid_tranches": tranches}))
    assert solution["load"].item() == pytest.approx(20, abs=0.01)
    assert simulate(one_node(offers=[(9.9, 500)], site=site), solution)["load"].item() == pytest.approx(60)


def test_a_bid_fitted_to_free_power_still_buys_cheap_power():
    solution = solve(one_node(offers=[(0, 500)]))
    assert simulate(one_node(offers=[(8, 500)]), solution)["load"].item() == pytest.approx(60)


def test_the_rest_of_the_load_is_bid_well_above_the_lowest_price_seen():
    # The fitted bid stops at 50 MW and $20. The first 10 MW cost next to nothing.
    site = (100, 60, 0, 0)
    solution = solve(one_node((0,), [(0.1, 10), (20, 40), (200, 100)], site))
    assert solution["load"].item() == pytest.approx(50, abs=0.01)
    assert simulate(one_node((0,), [(11, 500)], site), solution)["load"].item() == pytest.approx(60)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::linopy_dr.errors.DrmodelWarning")
@pytest.mark.parametrize(
    ("date", "time", "truthful"),
    # Beside a sliver of cheap power; below a steep step; and where reserve lowers the energy price.
    [("2025-02-26", "23:30", 269_650), ("2025-02-27", "01:00", 100_843), ("2025-02-27", "07:30", 210_156)],
)
def test_stacks_for_one_real_period_survive_a_slump(shared, date, time, truthful):
    site = {"consumer": "TWI2201", "value": 450, "max_load": 600, "max_ilr": 200, "firm_load": 100}
    case = import_gdx(shared("vspd/NRSL_202502261200.gdx"), dates=date, times=time, **site)
    assert simulate(case.assign(demand=0.85 * case.demand), solve(case)).expected_profit > 0.99 * truthful


def test_negative_prices():
    solution = solve(one_node(offers=[(-30, 50), (20, 100)], site=(-5, 60, 0, 0)))
    assert solution.expected_profit == pytest.approx(25 * 20, abs=TICKS)
    assert -30 < solution.bid_price.max() <= -5


def test_a_scenario_in_shortfall():
    solution = solve(one_node(demands=(30, 200), site=(30, 60, 0, 2)))
    assert solution.expected_profit == pytest.approx((500 + (30 - 500) * 2) / 2, abs=TICKS)


def scarce_reserve(**settings):
    """Others have 10 MW of reserve, at $8. The last 15 or 10 MW are the consumer's, or short at $100."""
    case = one_node(demands=(30, 30), site=(100, 18, 18, 0), reserve=[(8, 10)], settings=settings)
    case["reserve_requirement"][:] = [[25], [20]]
    return case


def test_scarce_reserve_is_offered_just_under_the_shortfall_price():
    with pytest.warns(DrmodelWarning, match="Market conduct"):
        assert solve(scarce_reserve()).expected_profit == pytest.approx(90 * 18 + 100 * 12.5, abs=TICKS)


def test_no_ilr():
    solution = solve(scarce_reserve(), ilr=False)
    assert solution.expected_profit == pytest.approx(90 * 18) and solution.ilr_price.isnull().all()


@pytest.mark.filterwarnings("error:ILR is offered")
def test_the_ilr_price_cap():
    # Only withholding can now keep the price at $100, so both scenarios get the smaller 10 MW.
    solution = solve(scarce_reserve(max_ilr_price=20))
    assert solution.ilr_price.max() <= 20
    assert solution.expected_profit == pytest.approx(90 * 18 + 100 * 10, abs=TICKS)
    assert solution.status == "optimal"


@pytest.mark.slow
def test_a_hedge_changes_the_bid():
    # With 70 MW hedged at $10, a high price pays: 50 MW at just under $40 lose 500 and collect 2,100.
    case = one_node(site=(30, 60, 0, 0, 70, 10))
    assert solve(case).expected_profit == pytest.approx(-10 * 50 + 30 * 70, abs=TICKS)
    assert solve(case, formulation="big-m").objective == pytest.approx(1600)


@pytest.mark.slow
def test_a_concave_utility():
    utility = rows("node quantity value", ("A", 10, 50), ("A", 25, 35), ("A", 25, 15))
    solution = solve(one_node(utility=utility))
    # 20 MW at $10 earn 850 - 200; 35 MW at $20 earn 1375 - 700.
    assert solution.expected_profit == pytest.approx(675, abs=TICKS)
    assert solution["load"].item() == pytest.approx(35)
    assert solve(one_node(utility=utility), formulation="big-m").objective == pytest.approx(675)


@pytest.mark.slow
def test_values_and_limits_by_scenario():
    case = one_node(demands=(30, 10))
    case["site_value"][:], case["site_max_load"][:] = [[60], [30]], [[60], [35]]
    solution = solve(case)
    # The second scenario, with the lower price, takes whatever the first does, and may take only 35 MW.
    assert solution.expected_profit == pytest.approx((40 * 35 + 20 * 35) / 2, abs=TICKS)
    assert not solution.over_limit.any()
    case["site_max_load"][:] = 35
    assert solve(case, formulation="big-m").objective == pytest.approx(solve(case).objective, abs=0.01)


def test_two_sites(case_folder):
    """367.34 is the optimum in the reference notes, by a separate big-M model."""
    solution = solve(case_folder("two-sites-4"))
    assert 367 <= solution.expected_profit <= solution.bound == pytest.approx(367.34, abs=1e-4)


def test_without_monotonicity_there_are_points_but_no_stacks():
    solution = solve(one_node(demands=(30, 5)), monotone=False)
    assert solution.expected_profit is None and "bid_price" not in solution
    assert solution.objective == pytest.approx((10 * 50 + 20 * 45) / 2)


@pytest.mark.parametrize("formulation", ["price-map", "strengthened"])
def test_unseen_spikes_shed_load_and_unseen_low_prices_buy(formulation):
    solution = solve(one_node(demands=(30, 35), site=(30, 80, 0, 0)), formulation=formulation)
    assert solution.bid_price.max() <= 30
    assert simulate(one_node(offers=[(31, 500)], site=(30, 80, 0, 0)), solution)["load"].item() == 0
    assert simulate(one_node(offers=[(2, 500)], site=(30, 80, 0, 0)), solution)[
        "load"
    ].item() == pytest.approx(80)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.filterwarnings("ignore::linopy_dr.errors.DrmodelWarning")
def test_a_bid_above_the_value_always_earns_its_place(seed):
    case = random_market(seed, 4, tight=True)
    solution = solve(built_ahead(case), time_limit=3)
    stacks, value = read_stacks(solution, case), case.site_value.max().item()
    above = (stacks.kind == "bid") & (stacks.price > value)
    lowered = reference.expected_profit(case, stacks.assign(price=stacks.price.mask(above, value)))
    assert (lowered < solution.expected_profit - 1e-7) == above.any()


def test_a_margin_buys_distance_from_the_corner():
    # Buying at $20 in the second scenario takes a bid that stops at the first one's corner, 20 MW.
    case, busier = (
        one_node(demands=(30, 55), site=(25, 60, 0, 0)),
        one_node(demands=(30.3,), site=(25, 60, 0, 0)),
    )
    tight, safe = solve(case), solve(case, margin=0.1)
    assert tight.expected_profit == pytest.approx((15 + 5) * 20 / 2, abs=TICKS)
    assert 0.9 * tight.expected_profit <= safe.expected_profit < tight.expected_profit - 1
    assert simulate(busier, tight).expected_profit < 110 < 250 < simulate(busier, safe).expected_profit


@pytest.mark.slow
def test_cross_validation_judges_each_scenario_by_the_others_stacks():
    case = one_node(demands=(30, 5, 42), site=(25, 60, 0, 0))
    solution = solve(case, validate=3)
    for held_out in case.scenario.values:
        fitted = solve(case, scenarios=[s for s in case.scenario.values if s != held_out])
        profit = simulate(select_scenarios(case, [held_out]), fitted).expected_profit
        assert solution.validated_site_profit.sel(scenario=held_out).item() == pytest.approx(profit)
    assert solution.validated_profit == pytest.approx(solution.validated_site_profit.mean().item())


def test_ctrl_c_while_branching_gives_the_best_stacks_with_a_valid_bound(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    finished = solve("four-node", gap=1e-6)
    monkeypatch.setattr(BranchAndBound, "_solve", interrupt)
    stopped = solve("four-node", gap=1e-6)
    assert stopped.interrupted and stopped.status == "feasible"
    assert stopped.truthful_profit < stopped.expected_profit <= finished.bound < stopped.bound


def test_ctrl_c_during_the_replay_loses_nothing(monkeypatch):
    def interrupted_replay(*arguments):
        signal.raise_signal(signal.SIGINT)
        return scenario_results(*arguments)

    monkeypatch.setattr("linopy_dr.solving.day.batches.scenario_results", interrupted_replay)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job starts with Ctrl-C ignored.
    solution = solve(one_node())
    assert solution.interrupted and solution.expected_profit == pytest.approx(500, abs=TICKS)


def test_a_time_out_before_any_stacks_is_no_solution():
    with pytest.raises(NoSolutionError):
        solve(one_node(), time_limit=1e-9)


@pytest.mark.parametrize(
    "options",
    [
        {"gap": -1},
        {"time_limit": 0},
        {"margin": float("nan")},
        {"validate": 2},
        {"solver": "scip"},
        {"jobs": 0},
    ],
)
def test_bad_options_name_their_flag(options):
    with pytest.raises(InputError, match=f"--{next(iter(options)).replace('_', '-')}"):
        solve(one_node(), **options)


def test_a_stored_solution_opens_plainly_and_is_described(tmp_path):
    write_netcdf(solve("four-node"), tmp_path / "solution.nc")
    stored = xr.load_dataset(tmp_path / "solution.nc")
    assert stored.format_version == 1 and stored.profit.dims == ("scenario", "site")
    assert all({"units", "long_name"} <= set(variable.attrs) for variable in stored.values())
