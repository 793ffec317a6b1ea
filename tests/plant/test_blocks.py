"""All-or-nothing blocks, against hand arithmetic and brute force on a second formulation."""

import numpy as np
import pytest
from plants import CONTRACTS, UTILITY, adjusted, block_case, brute_force, outcomes, replayed, tables_in
from reference import stacks_table
from small import one_node, rows

from linopy_dr import simulate, solve
from linopy_dr.errors import DrmodelWarning, InputError
from linopy_dr.stacks.files import read_stacks

PRICES = np.append([-20, -5], np.arange(0, 26)) + 0.517


def plant(*blocks, demands=(30,), site=(30, 60, 0, 0), **tables):
    return one_node(demands, site=site, utility=rows(UTILITY, *(("A", *each) for each in blocks)), **tables)


def blocks_table(*bid):
    return stacks_table("A", bid).assign(all_or_nothing=1)


@pytest.mark.parametrize(("price", "load", "paid"), [(13.4, 30, 20), (13.3, 0, 10)])
def test_the_market_takes_a_block_that_covers_its_mean_cost(price, load, paid):
    """20 MW at $10 and 10 MW at $20 cost $13.33 each. The price may then be above the bid."""
    result = simulate(plant((30, 30, 1), (30, 30, 1)), blocks_table((price, 30)))
    assert (result["load"].item(), result.energy_price.item()) == pytest.approx((load, paid))
    assert not result.over_limit.any()


def test_the_market_may_skip_a_block_for_a_smaller_one():
    result = simulate(plant((45, 30, 1), (15, 25, 1)), blocks_table((12, 45), (11, 15)))
    assert (result["load"].item(), result.profit.item()) == pytest.approx((15, 15 * (25 - 10)))


def test_a_block_at_exactly_its_cost_is_a_tie():
    with pytest.warns(DrmodelWarning, match="has a tie"):
        simulate(plant((15, 30, 1), (45, 30, 1)), blocks_table((10, 15)))


def test_part_of_a_block_breaks_the_limits_even_beside_firm_load():
    case = plant((20, 30, 0), (40, 30, 1), site=(30, 60, 0, 20))
    with pytest.warns(DrmodelWarning, match="break the plant's limits"):
        assert simulate(case, stacks_table("A", [(100, 25)])).over_limit.all()


@pytest.mark.parametrize(
    ("seed", "widths", "divisible", "weight"),
    [
        (0, [7.3, 7.3, 7.3], 0, 0),
        pytest.param(13, [11.1, 6.2], 0, 0.7, marks=pytest.mark.slow),
        *(
            pytest.param(seed, *kind, seed % 2 * 0.6, marks=pytest.mark.slow)
            for seed, kind in enumerate(3 * [([7.3] * 3, 0), ([11.1, 6.2], 0), ([9.4, 9.4], 8.3)], 20)
        ),
    ],
)
def test_blocks_with_ilr_match_brute_force(seed, widths, divisible, weight):
    case = block_case(seed, widths, divisible, tight=True)
    solution = solve(case, risk_weight=weight, risk_tail=0.4)
    profit = replayed(case, solution)
    assert solution.profit.values[:, 0] == pytest.approx(profit)
    ilrs = [(), *([(price, quantity)] for price in (0.013, 4.98, 49.9) for quantity in (4.99, 9.99))]
    bids = [(), *([(price, divisible)] for price in (7.03, 12.03) if divisible)]
    best = brute_force(case, widths, PRICES, bids, ilrs, weight, 0.4)
    assert adjusted(profit, case.probability.values, weight, 0.4) >= best - 0.002 * abs(best)
    assert solution.bound >= best - 1e-6 and not solution.over_limit.any()


def test_blocks_share_a_tranche_where_there_are_too_few():
    case = plant(*4 * [(4, 30, 1)], site=(30, 16, 0, 0), settings={"max_bid_tranches": 1})
    stacks = read_stacks(solution := solve(case), case)
    assert stacks[["quantity", "all_or_nothing"]].values.tolist() == [[16, 1]]
    assert solution.expected_profit == pytest.approx(16 * (30 - 10))


@pytest.mark.slow
def test_four_potlines_in_new_zealand(shared):
    potlines = rows(UTILITY, ("TWI2201", 100, 380, 0), *4 * [("TWI2201", 125, 380, 1)])
    case = tables_in(shared("cases/nz-8"), utility=potlines)
    solution = solve(case, ilr=False)
    assert np.isin(solution["load"].round(6), 100 + 125 * np.arange(5)).all()
    assert solution.profit.values[:, 0] == pytest.approx(replayed(case, solution))
    # Only a price's place among the scenarios' costs for each block matters, so only those are tried.
    sets, cost, profit = outcomes(case, np.full(4, 125))
    in_turn = [sets.sum(axis=1).tolist().index(count) for count in range(5)]
    thresholds, rises = np.diff(cost[in_turn], axis=0) / 125, np.diff(profit[in_turn], axis=0)
    prices = np.unique(np.ceil(np.append(thresholds, 0) * 100) / 100)
    gains = ((thresholds[:, None] < prices[:, None]) * rises[:, None]).mean(axis=2)
    chosen = np.indices(4 * [prices.size]).reshape(4, -1)
    best = (
        gains[np.arange(4)[:, None], chosen[:, (np.diff(chosen, axis=0) <= 0).all(axis=0)]].sum(axis=0).max()
    )
    assert (
        solution.expected_profit == pytest.approx(profit[0].mean() + best)
        and solution.expected_profit > 23_600
    )


@pytest.mark.thorough
def test_everything_together_on_a_day_with_a_target():
    periods = rows("scenario period", ("s1", "p1"), ("s2", "p1"), ("s3", "p2"), ("s4", "p2"))
    case = plant(
        *[(11, 30, 1), (11, 30, 1), (6, 28, 0)],
        demands=(10.5, 30.5, 45.5, 60.5),
        site=(30, 28, 0, 0),
        scenarios=periods,
        contracts=rows(CONTRACTS, ("A", "cap", 5, 15, 1)),
        targets=rows("node max_energy", ("A", 14)),
        settings={"min_tranche": 2, "risk_weight": 0.5, "risk_tail": 0.5},
    )
    solution = solve(case)
    assert solution.expected_energy <= 14 + 1e-4 and not solution.over_limit.any()
    assert read_stacks(solution, case).quantity.min() >= 2
    profit = solution.profit.values.reshape(2, 2)
    assert solution.tail_profit == solution.worst_profit == pytest.approx(profit.min(axis=1).mean())
    assert (
        solution.bound >= solution.objective == pytest.approx((profit.mean() + profit.min(axis=1).mean()) / 2)
    )
    # 28 MW in the first period alone would meet the target, and earn 555 and 300 there and -5 and 20 after.
    assert solution.objective >= (870 / 4 + 295 / 2) / 2
    assert solution.gain is None and "hard limit" in solution.truthful_note


@pytest.mark.parametrize(
    ("blocks", "options", "fault"),
    [
        ([(30, 30, 1)] * 2, {"site": (30, 60, 0, 10)}, "row.*firm_load 10 cuts.*Set firm_load to 0 or 30"),
        ([(40, 30, 1)] * 2, {}, "row.*max_load 60 cuts.*Set max_load to 40 or 80"),
        ([(30, 30, 1)], {}, "cover 30 MW, short of its max_load"),
        ([(30, 30, 1)] * 2, {"settings": {"min_tranche": 31}}, "under min_tranche, 31"),
        ([(30, 30, 1)] * 2, {"settings": {"quantity_tick": 7}}, "no multiple of quantity_tick"),
        ([*((width, 30, 1) for width in range(1, 10)), (15, 30, 0)], {}, "512 combinations"),
    ],
)
def test_blocks_that_do_not_fit_are_refused(blocks, options, fault):
    with pytest.raises(InputError, match=f"utility.*{fault}"):
        plant(*blocks, **options)


def test_blocks_that_differ_between_scenarios_are_refused():
    utility = rows(f"scenario {UTILITY}", ("s1", "A", 60, 30, 1), *2 * [("s2", "A", 30, 30, 1)])
    with pytest.raises(InputError, match=r"30 MW wide in scenario 's2'.*same widths"):
        one_node((30, 40), utility=utility)


@pytest.mark.parametrize("options", [{"formulation": "big-m"}, {"as_published": True}])
def test_formulations_without_binaries_in_the_market_refuse_blocks(options):
    with pytest.raises(InputError, match="all-or-nothing blocks"):
        solve(plant((30, 30, 1), (30, 30, 1)), **options)
