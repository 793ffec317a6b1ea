"""The relaxation by boxes (docs/proof.md, lemmas 13 to 15), against clearings by HiGHS and against maps."""

from itertools import islice
from typing import NamedTuple

import numpy as np
import pytest
from market_edits import INTEGER, edited_market, random_edit
from markets import random_market
from two_classes import random_stacks, two_class_market

from linopy_dr.formulation.options import Options
from linopy_dr.market.dispatch import dispatch
from linopy_dr.pricemap.bound.bounds import Bounds
from linopy_dr.pricemap.bound.boxes.optima import bound_optima
from linopy_dr.pricemap.bound.boxes.outcomes import HIGH, LOW, box_outcomes
from linopy_dr.pricemap.bound.tree import BranchAndBound
from linopy_dr.pricemap.value_function import OnDemandValueFunction
from linopy_dr.solving.solution import open_problem

pytestmark = pytest.mark.filterwarnings("ignore::linopy_dr.errors.DrmodelWarning")
NEAR = 1e-6


class Trial(NamedTuple):
    """The clearings and gains of good and of random stacks, and a tree that was told of none of them."""

    dispatches: list
    gains: np.ndarray
    tree: BranchAndBound


def worked_tree(bounds, cutoff):
    tree = bounds.branch_and_bound(bounds.value_function.rules, cutoff, absolute_gap=0.0)
    list(islice(tree.tighten(lambda: True), 40))
    return tree


@pytest.fixture(
    scope="module",
    params=[
        pytest.param((1, ["machines"]), id="machines"),
        pytest.param((0, ["start-up", "either"]), id="start-up and either", marks=pytest.mark.slow),
        pytest.param(
            (2, ["minimum run", "indicator"]), id="minimum run and indicator", marks=pytest.mark.slow
        ),
        pytest.param((3, []), id="two sites"),
    ],
)
def trial(request, tmp_path_factory):
    seed, edits = request.param
    models = edited_market(tmp_path_factory.mktemp("models"), random_edit(seed, INTEGER, len(edits), edits))
    case = (
        two_class_market(seed, max_bid_tranches=2, max_ilr_tranches=2) if edits else random_market(seed, 2, 2)
    )
    with open_problem(case, Options(gap=0.2), models, jobs=1) as problem:
        random, upper, payoff = (
            np.random.default_rng(seed),
            problem.value_function.rules.upper,
            problem.value_function.payoff,
        )
        stacks = [problem.price_map.fit().stacks, *(random_stacks(random, upper) for _ in range(40))]
        dispatches = [[dispatch(program, each) for program in problem.market] for each in stacks]
        outcomes = np.array([[np.append(each.cleared, each.price) for each in own] for own in dispatches])
        gains = np.array([payoff.probability * payoff.at(np.arange(len(own)), own)[0] for own in outcomes])
        yield Trial(
            dispatches, gains, worked_tree(Bounds(problem.value_function), gains.sum(axis=1).max() - 0.01)
        )


def test_every_clearing_lies_in_a_box_that_gains_as_much(trial):
    partition = trial.tree.relaxation.partition
    boxes = box_outcomes(partition, np.arange(partition.roots), (), with_theta=True)
    assert partition.count > 2 * partition.roots
    for dispatches, gains in zip(trial.dispatches, trial.gains, strict=True):
        for scenario, (cleared, gain) in enumerate(zip(dispatches, gains, strict=True)):
            x, b = cleared.cleared.ravel(), -partition.signs * cleared.price.ravel()
            level = b + np.column_stack([cleared.theta.sum(axis=1), -cleared.theta]).ravel()
            conditions = [boxes.base + boxes.per_x * x + boxes.per_b * b >= gain - 1e-5]
            for ranges, value in ((boxes.x, x), (boxes.b, b), (boxes.level, level)):
                conditions += [ranges[..., LOW] <= value + NEAR, ranges[..., HIGH] >= value - NEAR]
            for end in (LOW, HIGH):
                area = (b - boxes.asymptote[..., end]) * (x - boxes.face[..., end])
                conditions.append(area <= boxes.error[..., end] + NEAR)
            contains = np.all(conditions, axis=(0, 2))
            assert (contains & (boxes.scenario == scenario) & (boxes.top >= gain - 1e-5)).any()


def test_no_stacks_beat_the_bound_even_if_it_is_not_told_of_them(trial):
    assert trial.gains.sum(axis=1).max() - NEAR <= trial.tree.value < np.inf


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_boxes_agree_with_a_map(seed):
    with open_problem(random_market(seed, tight=True), Options(cache=False), jobs=1) as problem:
        best, clairvoyant = (
            problem.price_map.fit().objective,
            Bounds(problem.value_function).clairvoyant.value,
        )
        around = problem.replayer.clear(problem.value_function.truthful, False)
        bounds = Bounds(OnDemandValueFunction(problem.replayer.plant, around, problem.workers, problem.clock))
        assert best - NEAR <= worked_tree(bounds, best - 0.01).value <= 1.1 * clairvoyant
        assert clairvoyant - NEAR <= bound_optima(bounds.partition(0.0), lambda: True) <= 1.1 * clairvoyant
