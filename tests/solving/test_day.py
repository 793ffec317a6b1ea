"""Days: periods, targets, re-planning and the backtest. Values are by hand unless they say otherwise."""

from itertools import product

import pytest
import reference
import xarray as xr
from market_edits import edited_market
from markets import random_tables
from plant_edits import edited_consumer
from reference import stacks_table
from small import one_node, rows

from linopy_dr import DrmodelWarning, InputError, NoSolutionError, clear, load_case, simulate, solve
from linopy_dr.case import case_from_tables, one_period
from linopy_dr.present import studies as summary
from linopy_dr.pricemap.value_function import mapped as mapping
from linopy_dr.runtime.clock import Clock
from linopy_dr.solving.day import batches
from linopy_dr.solving.day.fits import Budget
from linopy_dr.stacks.files import read_stacks
from linopy_dr.studies import study

pytestmark = pytest.mark.filterwarnings("ignore::linopy_dr.errors.DrmodelWarning", "error:THIS IS A BUG")
TICKS = 0.3


def day(demands=(30, 5, 55), period_of="abc", target=None, **more):
    """Energy costs $10 up to 50 MW of all demand, $20 up to 80 and $40 beyond. The site values it at $30."""
    scenarios = rows("scenario period", *((f"s{n}", p) for n, p in enumerate(period_of, 1)))
    targets = {"targets": rows("node min_energy max_energy penalty", ("A", *target))} if target else {}
    return one_node(demands, scenarios=scenarios, settings={"period_hours": 2}, **targets, **more)


@pytest.mark.slow
def test_each_period_gets_the_stacks_that_it_would_alone():
    case = day((30, 5, 55, 12), "abba")
    solution = solve(case)
    alone = [solve(one_period(case, label)).expected_profit for label in "ab"]
    assert solution.period_profit.values == pytest.approx(alone, abs=0.01)
    assert solution.total_profit == pytest.approx(2 * sum(alone), abs=0.1) == 4 * solution.expected_profit
    assert solution.total_profit <= solution.total_bound and solution.status == "optimal"
    table = read_stacks(solution, case)
    for label, profit in zip("ab", solution.period_profit.values, strict=True):
        own = table[table.period == label]
        assert reference.expected_profit(one_period(case, label), own) == pytest.approx(profit)
    assert simulate(case, table).total_profit == pytest.approx(solution.total_profit)
    assert clear(case).node_price.values.ravel().tolist() == [10, 10, 20, 10]


@pytest.mark.parametrize(
    ("target", "profit", "energy"),
    [
        ((None, 1000), 2 * (500 + 900 + 250), 2 * (50 + 45 + 25)),  # It does not bind.
        ((None, 100), 20 * 100, 100),  # All of it is bought at $10.
        ((None, 150), 20 * 130 + 10 * 20, 150),  # The first two periods have 65 MW at $10.
        ((None, 100, 12), 20 * 130 - 12 * 30, 130),  # Only the cheapest energy is worth the penalty.
        ((260, None), 2 * (500 + 600 + 250), 270),  # The second period goes on into the $20 tranche.
    ],
)
def test_a_target(target, profit, energy):
    solution = solve(day(target=target))
    assert solution.total_profit == pytest.approx(profit, abs=TICKS)
    assert solution.total_bound >= solution.total_profit
    assert solution.expected_energy == pytest.approx(energy, abs=0.02)


def test_the_bound_on_a_day_covers_brute_force():
    case = day((30, 45, 5, 55), "aabb", (None, 90, 25))
    corners = [(price + 0.01, most - 0.001) for price in (10, 20) for most in (5, 20, 25, 35, 45, 50, 60)]
    tried = []
    for label in "ab":
        plain = one_period(case, label)
        dearer = plain.assign(site_value=plain.site_value + 1)
        pairs = [
            [reference.expected_profit(c, stacks_table("A", [bid])) for c in (plain, dearer)]
            for bid in corners
        ]
        tried.append([(profit, more - profit) for profit, more in pairs])
    best = max(2 * (p + q) - 25 * max(2 * (x + y) - 90, 0) for (p, x), (q, y) in product(*tried))
    solution = solve(case)
    assert best - TICKS <= solution.total_profit <= solution.total_bound


@pytest.mark.slow
def test_a_mip_pays_the_targets_price():
    # One period of two hours. Cutting from 50 MW at $20 to 20 MW at $10 meets the target, and earns 800.
    case = one_node(targets=rows("node max_energy", ("A", 40)), settings={"period_hours": 2})
    solution = solve(case, formulation="big-m")
    assert (
        800 - TICKS <= solution.total_profit <= solution.total_bound <= 801 and "period" not in solution.dims
    )


@pytest.mark.slow
def test_two_sites_with_targets():
    tables = random_tables(3, 4, sites=2, ilr=False)
    tables["scenarios"] = [{"scenario": f"s{n + 1}", "period": "ab"[n % 2]} for n in range(4)]
    free = solve(case_from_tables(tables), gap=0.01)
    limits = 0.7 * free.site_energy.to_series()
    solution = solve(
        case_from_tables(tables | {"targets": rows("node max_energy", *limits.items())}), gap=0.01
    )
    assert (solution.site_energy.values <= limits.values + 1e-4).all() and limits.min() > 0
    assert 0.69 * free.total_profit <= solution.total_profit <= min(solution.total_bound, free.total_bound)


@pytest.mark.parametrize(
    ("given", "limit", "with_grace"), [({}, 3 * 500, 6 * 500), ({"time_limit": 300.0}, 300, 300)]
)
def test_only_the_default_time_limit_grows_with_the_day(monkeypatch, given, limit, with_grace):
    def stop(planned, clock, journal):
        raise LookupError(planned.options.time_limit, clock.remaining_with_grace - clock.remaining)

    monkeypatch.setattr("linopy_dr.solving.solution.SECONDS_PER_PERIOD", 500)
    monkeypatch.setattr("linopy_dr.solving.solution.plan", stop)
    with pytest.raises(LookupError) as stopped:
        solve(day(), **given)
    assert stopped.value.args == pytest.approx((limit, with_grace - limit), rel=0.01, abs=3)


def test_a_periods_share_allows_for_the_work_around_every_search_to_come(monkeypatch):
    for module in ("solving.day.fits.time", "runtime.clock.monotonic"):
        monkeypatch.setattr(f"linopy_dr.{module}", lambda: 0.0)
    budget = Budget.of(Clock(400), list("abcd"), 1)
    clock = budget.clock("a", ["a", "b"], mapping=10, building=25)
    # Of 360 s, three more explorations, four replays and two builds leave 240 for the four searches.
    assert clock.remaining == pytest.approx(60)
    # With grace it may take all 400 s but its own replay, and 70% of 90 s for each of the others.
    assert clock.remaining_with_grace == pytest.approx(400 - 10 - 3 * 63)


@pytest.mark.parametrize("risk_weight", [0, pytest.param(0.5, marks=pytest.mark.thorough)])
def test_a_period_whose_share_of_the_time_is_spent_still_gets_a_bound(monkeypatch, tmp_path, risk_weight):
    start_up = """
        on = m.add_variables(coords=each, name="on", binary=True)
        m.add_constraints(m["generation"].sum(["unit", "tranche"]) - 1000 * on <= 0, name="off")
        add_cost(m, 3000 * on)
    """
    case, models = day((30, 5, 55, 12), "abba"), edited_market(tmp_path, start_up)
    unhurried = solve(case, models=models, risk_weight=risk_weight)
    monkeypatch.setattr(Budget, "clock", lambda *_: Clock(0, grace=600))
    hurried = solve(case, models=models, risk_weight=risk_weight)
    assert hurried.truthful_profit < hurried.expected_profit
    assert unhurried.risk_adjusted_profit <= hurried.bound <= 1.05 * unhurried.bound
    assert hurried.risk_adjusted_profit >= 0.95 * unhurried.risk_adjusted_profit


@pytest.mark.slow
def test_a_large_day_in_batches_on_workers(monkeypatch):
    monkeypatch.setattr(batches, "SMALL", 1)
    solution = solve(day(target=(None, 150)), jobs=2)
    assert solution.total_profit == pytest.approx(20 * 130 + 10 * 20, abs=TICKS)
    assert "node_price" in solution and "generation" not in solution


@pytest.mark.slow
def test_an_edited_plant_sees_one_period_at_a_time(tmp_path):
    limit = "m.add_constraints(load <= float(case.demand.max()), name='as_the_town')"
    solution = solve(day(target=(None, 1000)), models=edited_consumer(tmp_path, limit))
    assert solution["load"].values.ravel() == pytest.approx([20, 5, 25], abs=0.01)


@pytest.mark.parametrize(
    ("target", "site", "said"),
    [((None, 50), (30, 60, 0, 10), "firm load alone takes 60"), ((400, None), (30, 60, 0, 0), "only 360")],
)
def test_a_target_that_cannot_be_met_is_explained(target, site, said):
    with pytest.raises(InputError, match=said):
        solve(day(target=target, site=site))


def test_limits_that_no_stacks_keep_are_not_hidden_by_a_target(tmp_path):
    limit = "m.add_constraints(load == 10 + 30 * (case.demand.sum('node') > 40), name='backwards')"
    with pytest.raises(NoSolutionError, match="break the plant's limits"):
        solve(day((30, 80), "aa", (None, 20, 5)), models=edited_consumer(tmp_path, limit))


def test_planning_again_maps_only_what_has_changed(monkeypatch):
    case, mapped, original = day(target=(None, 100)), [], mapping.map_prices
    solve(case)
    monkeypatch.setattr(
        mapping, "map_prices", lambda p, *rest: (mapped.append(p.scenario), original(p, *rest))[1]
    )
    case["demand"][2] = 40
    solution = solve(case, from_period="b", energy_used=70)
    assert mapped == ["s3"] and solution.period.values.tolist() == ["b", "c"]
    assert solution.total_profit == pytest.approx(20 * 30, abs=TICKS)
    with pytest.raises(InputError, match="--energy-used"):
        solve(case, from_period="b")


def test_a_target_that_outlives_some_of_its_periods_is_warned_of():
    with pytest.warns(DrmodelWarning, match="leaves out 2 periods"):
        solution = solve(day(target=(None, 30)), scenarios=["s2"])
    assert solution.total_profit == pytest.approx(20 * 30, abs=TICKS)


def happened(demands):
    return one_node(demands).assign_coords(scenario=list("abc"))


def test_the_backtest_reprices_what_is_left_and_never_looks_ahead():
    case = day((30, 28, 5, 8, 35, 38), "aabbcc", (None, 100, 30))
    result, other = (study("backtest", case, actual=happened(each)) for each in ((45, 6, 20), (45, 6, 70)))
    assert summary.figures(result)["clairvoyant"]["profit"] == pytest.approx(20 * 100, abs=TICKS)
    assert (result.total_profit <= 20 * 100).all()
    assert result.total_profit.values == pytest.approx(
        2 * result.profit.sum("period").values - 30 * (result.total_energy.values - 100).clip(0)
    )
    blind = {"policy": ["stochastic", "expected_value", "truthful"]}
    xr.testing.assert_equal(result.target_price.sel(blind), other.target_price.sel(blind))
    xr.testing.assert_equal(*(each["load"].sel(blind | {"period": ["a", "b"]}) for each in (result, other)))
    assert (result.target_price.sel(blind).std("period") > 0).any()


def test_what_a_day_cannot_be_used_for_is_refused():
    with pytest.raises(InputError, match="0 scenarios for the period 'a'"):
        study("backtest", day(), actual=one_node())
    with pytest.raises(InputError, match="this case has periods"):
        study("policies", day())
    with pytest.raises(InputError, match="Unknown period 'd'"):
        study("policies", day(), period="d")
    with pytest.raises(InputError, match="The case has no periods"):
        study("policies", one_node(), period="a")
    with pytest.raises(InputError, match="does not apply to the study backtest"):
        study("backtest", day(), actual=happened((45, 6, 20)), period="a")
    with pytest.raises(InputError, match="no more than the 1 scenarios of period 'a'"):
        solve(day(), validate=2)


def test_a_study_of_one_period_is_that_of_the_period_alone():
    case = day((30, 5, 55, 12, 44), "abbab", (None, 100, 30))
    with pytest.warns(DrmodelWarning, match="leaves out the day's targets"):
        result = study("policies", case, period="b")
    assert result.studied_period == "b"
    xr.testing.assert_allclose(result, study("policies", one_node((5, 55, 44))).assign_coords(result.coords))


def test_a_day_is_validated_within_each_period():
    case = day((30, 5, 55, 12), "abba")
    solution = solve(case, validate=2)
    alone = [solve(one_period(case, label), validate=2) for label in "ab"]
    assert solution.validated_profit == pytest.approx(sum(each.validated_profit for each in alone) / 2)
    assert solution.validated_profit < solution.expected_profit - 1


def test_validation_under_a_target_gains_nothing_by_missing_it():
    # A period's scenarios are the same, so unseen ones are no surprise. Each of the 60 MWh earns 30 - 10.
    solution = solve(day((5, 5, 8, 8), "aabb", (None, 60, None)), validate=2)
    assert 4 * solution.validated_profit == pytest.approx(60 * 20, abs=10 * TICKS)


@pytest.mark.slow
def test_a_day_of_the_test_system(shared):
    # A separate implementation found stacks that earn 446,617, and proved that none earn over 446,671.
    solution = solve(load_case(shared("cases/rts-day")))
    assert 446_000 <= solution.total_profit <= 446_671 and 446_617 <= solution.total_bound <= 447_000
