"""Days with a target, against hand arithmetic, brute force and the bound."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from markets import random_tables
from small import one_node, rows

from linopy_dr import InputError, simulate, solve
from linopy_dr.case import case_from_tables

pytestmark = pytest.mark.filterwarnings("ignore::linopy_dr.errors.DrmodelWarning", "error:THIS IS A BUG")
KINDS = list(product(("divisible", "flat", "blocks", "wide"), ("exact", "upper", "lower", "penalised")))
VALUE, MAX_LOAD, BLOCKS, MIN_TRANCHE = 30, 20, (13, 7), 6


class RandomDay:
    """One node, and periods of an hour. Brute force takes a bid on a step of supply to be a tick short."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.plant, kind = KINDS[seed % len(KINDS)]
        self.demand = random.integers(0, 40, (random.integers(1, 4), random.integers(2, 4))) + 0.5
        self.prices = np.sort(random.choice(np.arange(5, 45), 4, replace=False))
        self.widths = np.append(random.integers(8, 20, 3), 100)
        if self.plant == "flat":  # The plant cannot move the price.
            self.widths, self.demand = 100 * self.widths, 100 * self.demand.round() + 50
        self.totals = self._totals()
        energy = random.choice(sorted(self.totals)[1:-1])
        self.target = {
            "exact": (energy, energy, None),
            "upper": (None, energy, None),
            "lower": (energy, None, None),
            "penalised": (energy, energy + 1, int(random.integers(3, 30))),
        }[kind]

    def _cost(self, demand):
        begins = self.widths.cumsum() - self.widths
        return np.clip(demand[..., None] - begins, 0, self.widths) @ self.prices

    def _bids(self, demand):
        """Each bid's possible loads, what it offers for them, and its price for the next MW."""
        if self.plant == "blocks":
            taken = np.array(list(product((0, 1), repeat=2))) * BLOCKS
            for prices in product(np.arange(4.25, 46), repeat=2):
                yield taken.sum(axis=1), taken @ prices, np.zeros(4)
            return
        corners = (self.widths.cumsum() - demand[:, None]).clip(0, MAX_LOAD)
        narrowest = MIN_TRANCHE if self.plant == "wide" else 0
        for middle, end in combinations(np.union1d(corners, range(0, MAX_LOAD + 1, 2)), 2):
            if not 0 < middle < narrowest and end - middle >= narrowest:
                load = np.arange(0, end + 0.1, 0.5)
                for second, first in combinations(self.prices + 0.01, 2):
                    offered = second * load + (first - second) * load.clip(max=middle)
                    yield load, offered, np.where(load < middle, first, second) * (load < end)

    def _totals(self):
        """The best profit at each expected energy, over bids of two tranches."""
        totals = {0.0: 0.0}
        for demand in self.demand:
            best = {0.0: 0.0}
            for loads, offered, next_price in self._bids(demand):
                cleared = (offered - self._cost(demand[:, None] + loads)).argmax(axis=1)
                load = loads[cleared]
                step = np.searchsorted(self.widths.cumsum(), demand + load)
                profit = np.mean((VALUE - np.maximum(self.prices[step], next_price[cleared])) * load)
                best[load.mean()] = max(profit, best.get(load.mean(), -np.inf))
            before, totals = totals, {}
            for (used, earned), (load, profit) in product(before.items(), best.items()):
                energy = round(used + load, 10)
                totals[energy] = max(earned + profit, totals.get(energy, -np.inf))
        return totals

    def missed(self, energy):
        lower, upper, _ = self.target
        return max((lower or 0) - energy, energy - (np.inf if upper is None else upper), 0)

    def brute_force(self):
        penalty = self.target[2] or 1e9
        return max(profit - penalty * round(self.missed(energy), 8) for energy, profit in self.totals.items())

    def case(self, mw=1.0, price=1.0):
        lower, upper, penalty = self.target
        target = (lower and mw * lower, upper and mw * upper, penalty and price * penalty)
        periods = np.repeat(list("abc")[: len(self.demand)], self.demand.shape[1])
        tables = {
            "scenarios": rows("scenario period", *((f"s{n}", p) for n, p in enumerate(periods, 1))),
            "targets": rows("node min_energy max_energy penalty", ("A", *target)),
            "settings": {
                "period_hours": 1,
                "quantity_tick": 0.001 * mw,
                "price_tick": 0.01 * price,
                "min_tranche": mw * MIN_TRANCHE * (self.plant == "wide"),
                **{f"{name}_price": 500 * price for name in ("energy_shortfall", "energy_surplus")},
            },
        }
        if self.plant == "blocks":
            blocks = (("A", mw * width, price * VALUE, 1) for width in BLOCKS)
            tables["utility"] = rows("node quantity value all_or_nothing", *blocks)
        offers = list(zip(price * self.prices, mw * self.widths, strict=True))
        return one_node(mw * self.demand.ravel(), offers, (price * VALUE, mw * MAX_LOAD, 0, 0), **tables)


def seeds(quick, most):
    return [pytest.param(seed, marks=[] if seed in quick else pytest.mark.slow) for seed in range(most)]


@pytest.mark.parametrize("seed", seeds({0, 8}, 64))
def test_a_small_day_earns_what_brute_force_does(seed):
    day = RandomDay(seed)
    solution, best = solve(day.case()), day.brute_force()
    assert best - 5e-4 * abs(best) - 0.2 <= solution.total_profit <= solution.total_bound
    assert (
        day.target[2]
        or day.missed(solution.expected_energy) <= 0.00051 * (day.target[0] == day.target[1]) + 1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 5, 10, 15])
@pytest.mark.parametrize(("mw", "price"), [(1000, 1), (0.01, 1), (1, 1000), (1, 0.01)])
def test_units_do_not_change_the_answer(seed, mw, price):
    day = RandomDay(seed)
    plain, scaled = solve(day.case()), solve(day.case(mw, price))
    assert scaled.total_profit / (mw * price) == pytest.approx(plain.total_profit, rel=5e-4, abs=0.05)


def flat_day(target):
    """Two periods of an hour, in which the plant cannot move the price of $10 or $40, and then $20 or $50."""
    scenarios = rows("scenario period", *((f"s{n}", p) for n, p in enumerate("aabb", 1)))
    offers = [(10, 1000), (20, 1000), (40, 1000), (50, 1000)]
    targets = rows("node min_energy max_energy", ("A", *target))
    return one_node(
        (0, 2500, 1500, 3500), offers, scenarios=scenarios, targets=targets, settings={"period_hours": 1}
    )


def test_at_flat_prices_only_the_marginal_scenario_is_cut():
    # 30 MWh earn $20 each and 30 earn $10. The last 15 come from the scenario at $40, and lose $10 each.
    solution = solve(flat_day((75, None)))
    assert solution.total_profit == pytest.approx(600 + 300 - 150, abs=0.02)
    assert solution.status == "optimal"


def test_a_day_with_no_time_still_meets_its_target():
    solution = solve(flat_day((75, 76)), time_limit=1e-6)
    assert (solution.bid_quantity.sum("tranche") > 0).all()
    assert 75 - 1e-5 <= solution.expected_energy <= 76 + 1e-5


@pytest.mark.slow
def test_the_multiplier_is_found_exactly():
    # Energy is worth just what it costs, so the bound is zero only at a multiplier of zero.
    solution = solve(one_node((0,), [(30, 1000)], targets=rows("node min_energy max_energy", ("A", 11, 11))))
    assert solution.status == "optimal" and solution.total_profit == pytest.approx(0, abs=1e-3)


def test_planning_again_past_a_hard_limit_says_by_how_much():
    with pytest.raises(InputError, match=r"already 7\.00 MWh over"):
        solve(flat_day((33, 33)), from_period="b", energy_used=40)


@pytest.mark.slow
def test_the_bound_is_no_looser_than_the_cheapest_energy_allows():
    case = one_node(
        (42.5, 43.5, 64.5),
        site=(90, 40, 0, 0),
        targets=rows("node min_energy max_energy", ("A", 9, 9)),
        settings={"period_hours": 1},
    )
    case["site_max_load"][2] = 10
    solution = solve(case)
    assert solution.total_profit <= solution.total_bound <= 9 * (90 - 10) + 0.1


def test_a_target_between_two_ticks_is_met_to_the_nearest():
    solution = solve(flat_day((40.00012, 40.00012)))
    assert solution.expected_energy == pytest.approx(40.00012, abs=0.0005)
    assert 600 + 100 - 0.02 <= solution.total_profit <= solution.total_bound


def test_a_target_that_no_blocks_add_up_to_says_how_near_they_came():
    utility = rows("node quantity value all_or_nothing", ("A", 40, 30, 1), ("A", 20, 30, 1))
    targets = rows("node min_energy max_energy", ("A", 24, 26))
    with pytest.raises(InputError, match=r"is 20\.00 MWh, which misses it by 4\."):
        solve(one_node(utility=utility, targets=targets, settings={"period_hours": 1}))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_two_sites_meet_exact_targets_no_worse_than_flat_bids(seed):
    tables = random_tables(seed, 4, sites=2, ilr=seed % 2 == 1)
    tables["scenarios"] = [{"scenario": f"s{n + 1}", "period": "ab"[n % 2]} for n in range(4)]
    free = case_from_tables(tables)
    firm, most = free.site_firm_load.values[0], free.site_max_load.values[0]
    flat = (0.4 * (most - firm)).round(2)
    energy = 2 * float(free.period_hours) * (firm + flat)
    sites = free.site.values
    case = case_from_tables(
        tables | {"targets": rows("node min_energy max_energy", *zip(sites, energy, energy, strict=True))}
    )
    bids = [
        (period, site, "bid", 1, 90, width)
        for period in "ab"
        for site, width in zip(sites, flat, strict=True)
    ]
    plain = simulate(case, pd.DataFrame(rows("period node kind tranche price quantity", *bids)))
    solution = solve(case, gap=0.01)
    assert solution.site_energy.values == pytest.approx(energy, abs=0.0003)
    assert plain.site_energy.values == pytest.approx(energy)
    assert plain.total_profit - 0.05 <= solution.total_profit <= solution.total_bound
