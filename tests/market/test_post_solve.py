"""Invented losses, soft ratings, shortfalls and dead nodes, against hand arithmetic and brute force."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog
from small import rows

import linopy_dr
from linopy_dr import DrmodelWarning
from linopy_dr.case import case_from_tables
from linopy_dr.lp.highs import Highs
from linopy_dr.market import disjunctions, model
from linopy_dr.market.dispatch import dispatch
from linopy_dr.market.integers import best_integers
from linopy_dr.market.model_files import ModelFiles
from linopy_dr.market.program import Program
from linopy_dr.results import replay
from linopy_dr.stacks.arrays import Stacks

pytestmark = pytest.mark.filterwarnings("error::linopy_dr.errors.DrmodelWarning")
ARC = "scenario arc from to capacity reverse_capacity reactance resistance"
STEEPEST = 0.18912875  # the last segment's marginal loss, at 100 MW and a resistance of 0.1
THIRD = 0.082247


def market(arcs, price=-10, demand=40, **tables):
    """A plant at A, which may pay to generate, feeds demand at B."""
    scenarios = dict.fromkeys(arc["scenario"] for arc in arcs if arc["scenario"]) or ["s"]
    return case_from_tables(
        {
            "scenarios": [{"scenario": name} for name in scenarios],
            "nodes": rows("node island", ("A", "X"), ("B", "X"), ("spur", "X")),
            "arcs": arcs,
            "units": rows("unit node", ("plant", "A")),
            "offers": rows("unit kind price quantity", ("plant", "generation", price, 300)),
            "demand": rows("node demand", ("B", demand)),
        }
        | tables
    )


@pytest.mark.parametrize("from_the_first_basis", [False, True])
def test_at_a_negative_price_a_link_keeps_to_its_curve_and_a_line_sends_one_way(
    monkeypatch, from_the_first_basis
):
    if from_the_first_basis:
        monkeypatch.setattr(replay, "WORTH_BORROWING", 0)
        monkeypatch.setattr(model, "NODES_PER_BATCH", 6)
    arcs = rows(
        ARC,
        ("link", "AB", "A", "B", 100, None, None, 0.1),
        ("poles", "AB", "A", "B", 100, 0, None, 0.1),
        ("poles", "BA", "B", "A", 100, 0, None, 0.1),
        ("line", "AB", "A", "B", 100, None, 1, 0.1),
        ("line", "to spur", "spur", "B", 100, None, 1, 0.1),
    )
    result = linopy_dr.clear(market(arcs, settings={"arc_violation_price": 900}), jobs=1)
    on_curve = (40 + 14.495 * 0.01087125 + 17.752 * 0.046742 - 32.247 * THIRD) / (1 - THIRD)
    assert result.flow.sel(arc="AB").values == pytest.approx([on_curve, on_curve, 40 / (1 - STEEPEST)])
    prices = -10 / (1 - np.array([THIRD, THIRD, STEEPEST]))
    assert result.node_price.sel(node="B").values == pytest.approx(prices)
    assert result.node_price.sel(scenario="line", node="spur") == pytest.approx(prices[2], rel=0.25)


def test_a_model_folder_of_the_first_release_invents_no_losses():
    case = market(rows(ARC, ("", "AB", "A", "B", 100, None, None, 0.1)), settings={"arc_violation_price": 9})
    result = linopy_dr.clear(case, models=Path(__file__).parents[1] / "releases/0.1.0/init", jobs=1)
    assert result.node_price.sel(node="B").item() == pytest.approx(-10 / (1 - THIRD))


def test_the_first_clearing_stands_with_a_warning_if_no_other_is_found(monkeypatch):
    monkeypatch.setattr(disjunctions, "_best_enforcing", lambda *given: None)
    with pytest.warns(DrmodelWarning, match="invented losses.*'s'"):
        result = linopy_dr.clear(market(rows(ARC, ("", "AB", "A", "B", 100, None, None, 0.1))), jobs=1)
    assert result.segment_flow.sel(direction="reverse").sum() > 1


@pytest.mark.parametrize(("price", "is_linear"), [(10, True), (-10, False)])
def test_run_sees_no_invented_losses_and_proves_its_bound_on_the_true_market(price, is_linear):
    consumer = rows("node value max_load max_ilr firm_load", ("B", 30, 40, 0, 0))
    case = market(rows(ARC, ("", "AB", "A", "B", 100, None, None, 0.1)), price, 0, consumer=consumer)
    with pytest.warns(DrmodelWarning, match="Too few scenarios"):
        solution = linopy_dr.solve(case, jobs=1, cache=False)
    best = 40 * (30 - price / (1 - THIRD))
    assert solution.expected_profit == pytest.approx(best, rel=1e-3)
    assert ("cell_load" in solution) == is_linear
    assert not (solution.attrs.get("bound") or np.inf) < best - 1e-3


def test_a_line_is_overloaded_where_that_is_cheaper_than_a_shortfall_but_a_link_is_not():
    arcs = rows(
        ARC,
        ("forward", "AB", "A", "B", 100, 30, 1, 0.1),
        ("reverse", "AB", "B", "A", 30, 100, 1, 0.1),
        ("link", "AB", "A", "B", 100, None, None, 0.1),
    )
    with pytest.warns(DrmodelWarning) as told:
        result = linopy_dr.clear(market(arcs, 10, 120, settings={"arc_violation_price": 900}), jobs=1)
    assert [str(warning.message) for warning in told] == [
        "The market is short of energy in scenario 'link'.",
        "The market overloads a line in scenarios 'forward', 'reverse'.",
        "Prices in scenario 'link' are at or near the energy shortfall price of 10,000 $/MWh, which is a "
        "setting and not an offer.",
    ]
    assert result.node_price.sel(node="B").values == pytest.approx([910 / (1 - STEEPEST)] * 2 + [10000])
    sent = 100 + 30 / (1 - STEEPEST)
    assert result.flow.values[:, 0] == pytest.approx([sent, -sent, 100], abs=1e-3)


def test_a_dead_node_has_its_stand_ins_price_or_its_own():
    arcs = rows(ARC, *((name, "AB", "A", "B") for name in ("blank", "stand-in", "stated")))
    dead = rows("scenario node price stand_in", ("stand-in", "spur", 0, "B"), ("stated", "spur", 7))
    result = linopy_dr.clear(market(arcs, 10, dead_nodes=dead), jobs=1)
    assert result.node_price.sel(node="spur").values == pytest.approx([np.nan, 10, 7], nan_ok=True)


def random_program(seed):
    """Eight variables and a binary in three soft rows, with five conditions between pairs."""
    rng = np.random.default_rng(seed)
    matrix = np.hstack([rng.integers(-3, 4, (3, 9)), np.eye(3), -np.eye(3)])
    sides = np.zeros((10, 15))
    for first in range(0, 10, 2):
        columns = rng.choice(8, 4, replace=False).reshape(2, 2)
        sides[[[first], [first + 1]], columns] = rng.choice([-1, 1], (2, 2))
    target = rng.uniform(-3, 8, 3)
    return Program(
        scenario="s",
        cost=np.append(rng.integers(-3, 4, 9), np.full(6, 9.0)),
        lower=np.append(rng.choice([0.0, -1.0], 8), np.zeros(7)),
        upper=np.concatenate([rng.uniform(1, 4, 8), [1], np.full(6, np.inf)]),
        matrix=sparse.csc_array(matrix),
        row_lower=target,
        row_upper=target,
        integers=np.array([8]),
        conditions=sparse.csr_array(sides),
    )


def least_cost(program):
    costs, sides = [np.inf], program.conditions.toarray()
    for binary, *taken in product((0, 1), repeat=6):
        held = sides[np.arange(0, 10, 2) + taken]
        lower = np.where((held < 0).any(axis=0), program.upper, program.lower)
        upper = np.where((held > 0).any(axis=0), program.lower, program.upper)
        lower[8] = upper[8] = binary
        if (lower <= upper).all():
            bounds = np.column_stack([lower, upper])
            costs.append(
                linprog(program.cost, A_eq=program.matrix, b_eq=program.row_lower, bounds=bounds).fun
            )
    return min(costs)


@pytest.mark.parametrize("by_branching", [True, False])
def test_enforcing_only_broken_conditions_gives_the_least_cost_of_all_choices(monkeypatch, by_branching):
    if not by_branching:
        monkeypatch.setattr(disjunctions, "branch", lambda *given: [])
    enforced = 0
    for seed in range(25 if by_branching else 12):
        program = random_program(seed)
        highs, best = Highs(program.relaxed()), least_cost(program)
        taken = disjunctions.enforce(highs, program, best_integers(highs, program)[0])
        is_broken = disjunctions.violated(program, np.array(highs.getSolution().col_value)).any()
        assert is_broken == np.isinf(best)
        if not is_broken:
            enforced += taken.size > 1
            assert highs.getObjectiveValue() == pytest.approx(best, abs=1e-6)
            again = Highs(program.with_integers_at(taken))
            again.run()
            assert again.getObjectiveValue() == pytest.approx(best, abs=1e-6)
    assert enforced > 3


def test_stacks_enforce_only_the_conditions_that_matter_at_firm_or_full_load():
    arc = rows(ARC, ("", "AB", "A", "B", 100, None, None, 0.1))
    consumer = rows("node value max_load max_ilr firm_load", ("B", 30, 40, 0, 0))
    program = model.Market(market(arc, -10, 0, consumer=consumer), ModelFiles()).programs[0]
    bid = Stacks.empty(1, 2).with_stack(0, 0, np.array([30.0]), np.array([20.0]))
    assert disjunctions.always_enforced(program).any()
    assert not disjunctions.violated(program, dispatch(program, bid).values).any()

    # With a price above zero at both ends of the load's range, nothing is watched.
    dear = model.Market(market(arc, 10, 0, consumer=consumer), ModelFiles()).programs[0]
    assert not disjunctions.always_enforced(dear).any()


def test_a_condition_that_is_not_watched_stays_broken(monkeypatch):
    arc = rows(ARC, ("", "AB", "A", "B", 100, None, None, 0.1))
    consumer = rows("node value max_load max_ilr firm_load", ("B", 30, 40, 0, 0))
    program = model.Market(market(arc, -10, 0, consumer=consumer), ModelFiles()).programs[0]
    monkeypatch.setattr(
        "linopy_dr.market.dispatch.always_enforced",
        lambda _: np.zeros_like(disjunctions.always_enforced(program)),
    )
    bid = Stacks.empty(1, 2).with_stack(0, 0, np.array([30.0]), np.array([20.0]))
    assert disjunctions.violated(program, dispatch(program, bid).values).any()
    assert not disjunctions.violated(program, dispatch(program, Stacks.empty(1, 2)).values).any()
