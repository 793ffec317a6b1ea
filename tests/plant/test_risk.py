"""The worst tail. Expected numbers are hand arithmetic, brute force, or a separate big-M model's."""

import numpy as np
import pytest
from markets import random_market
from plants import adjusted, four_node
from reference import stacks_table
from small import one_node, rows

from linopy_dr import simulate, solve
from linopy_dr.errors import InputError
from linopy_dr.formulation.options import Options
from linopy_dr.plant.risk import Risk
from linopy_dr.pricemap.bound.polygons.outcomes import OUTCOME_COLUMNS
from linopy_dr.pricemap.bound.polygons.tails import OWN, Bracket
from linopy_dr.solving.solution import open_problem
from linopy_dr.studies import sweep

OPTIMUM, RISK = 319.0735, {"risk_weight": 0.8, "risk_tail": 0.3}


def test_the_tail_takes_part_of_the_scenario_on_its_border():
    chances = rows("scenario probability", ("s1", 0.7), ("s2", 0.2), ("s3", 0.1), ("s4", 0))
    case = one_node((20, 50, 90, 200), scenarios=chances)  # Profits of 200, 100, -100 and -4700.
    result = simulate(case, stacks_table("A", [(600, 10)]), risk_weight=0.5, risk_tail=0.25)
    assert (result.expected_profit, result.worst_profit) == pytest.approx((150, -100))
    assert result.tail_profit == pytest.approx((0.1 * -100 + 0.15 * 100) / 0.25)
    assert result.risk_adjusted_profit == pytest.approx(85)


def test_a_bracket_never_understates_the_tail_and_is_exact_at_its_threshold():
    random = np.random.default_rng(0)
    for _ in range(200):
        risk, probability = Risk(1, random.uniform(0.05, 0.95)), random.dirichlet(np.ones(6))
        profit, other = random.normal(size=(2, 6))
        true, threshold = adjusted(profit, probability, 1, risk.tail), risk.threshold(profit, probability)
        for below, above in (random.exponential(size=2), (0, 0)):
            shares = risk.shares(other, probability)
            bracket = Bracket(risk, probability, shares, threshold - below, threshold + above)
            chosen = np.zeros((6, OUTCOME_COLUMNS + 2))
            chosen[:, OWN] = profit
            excess = bracket.term(np.arange(6), profit).sum() - true
            assert excess == pytest.approx(bracket.error(chosen), abs=1e-9)
            assert -1e-9 <= excess <= (below + above) / risk.tail + 1e-9


def test_price_map_is_proven_near_the_exact_optimum():
    solution = solve(four_node(), **RISK)
    assert 0.995 * OPTIMUM <= solution.risk_adjusted_profit <= OPTIMUM <= solution.bound <= 1.01 * OPTIMUM
    profit = solution.profit.sum("site").values
    assert solution.risk_adjusted_profit == pytest.approx(adjusted(profit, np.full(5, 0.2), 0.8, 0.3))


@pytest.mark.slow
@pytest.mark.parametrize("formulation", ["big-m", "strengthened", "piecewise"])
def test_the_mip_gives_the_exact_optimum(formulation):
    solution = solve(four_node(), formulation=formulation, gap=1e-7, **RISK)
    assert solution.objective == pytest.approx(OPTIMUM, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_price_map_brackets_the_mip(seed):
    case = random_market(seed, 4, sites=1 + (seed > 5))
    risk = {"risk_weight": (0.4, 0.8, 1)[seed % 3], "risk_tail": (0.2, 0.45)[seed % 2]}
    exact, found = solve(case, formulation="strengthened", gap=1e-7, **risk), solve(case, **risk)
    assert found.risk_adjusted_profit - 1e-4 <= exact.objective <= found.bound + 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_the_bound_holds_with_a_price_on_the_expected_energy(seed):
    """As each period of a day with a target is solved."""
    case, found = random_market(seed, sites=1 + (seed == 3), settings=RISK), []
    for formulation, gap in (("strengthened", 1e-7), ("price-map", 5e-4)):
        with open_problem(case, Options(formulation, gap=gap)) as problem:
            charged = problem.charged(np.full(case.sizes["site"], 4.0), problem.clock)
            found.append(charged.propose())
    exact, mapped = found
    assert charged.replayer.objective(mapped.stacks) - 1e-4 <= exact.objective <= mapped.bound + 1e-4
    assert charged.replayer.objective(mapped.stacks) == pytest.approx(mapped.objective, abs=0.5)


def test_a_sweep_shows_what_safety_costs():
    """Energy costs $10. One bid serves load that is worth $30 in one scenario, and nothing in the other."""
    site = rows(
        "scenario node value max_load max_ilr firm_load", ("s1", "A", 30, 10, 0, 0), ("s2", "A", 0, 10, 0, 0)
    )
    result = sweep(one_node((5, 5), consumer=site), vary="risk-weight", risk_tail=0.5, stop=0.5)
    own = result.sel(version="without_ilr")  # 10 MW earn 50 - 150 W, which is a loss beyond a third.
    assert own.expected_profit.values == pytest.approx([50, 50, 0], abs=1e-6)
    assert own.tail_profit.values == pytest.approx([-100, -100, 0], abs=1e-6)


@pytest.mark.parametrize(
    ("options", "fault"),
    [
        ({"risk_weight": 1.5}, "--risk-weight is 1.5. Give a weight from 0 to 1"),
        ({"risk_weight": float("nan")}, "--risk-weight is nan"),
        ({"risk_tail": 0}, "--risk-tail is 0. Give a share"),
    ],
)
def test_a_weight_or_a_tail_out_of_range_is_refused(options, fault):
    with pytest.raises(InputError, match=fault):
        solve(one_node(), **options)
