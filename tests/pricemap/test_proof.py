"""The lemmas of docs/proof.md, one at a time, against clearings by HiGHS and against brute force."""

import ast
import re
from dataclasses import dataclass
from itertools import combinations_with_replacement, islice, pairwise, product
from pathlib import Path

import numpy as np
import pytest
from markets import random_market
from small import one_node

from linopy_dr.formulation.options import Options
from linopy_dr.pricemap import tolerances
from linopy_dr.pricemap.bound import tuning
from linopy_dr.pricemap.bound.bounds import Bounds
from linopy_dr.pricemap.bound.chart import Chart, Lines, Quadrant, lattice_for
from linopy_dr.pricemap.bound.longest_path import Moves, longest_path
from linopy_dr.pricemap.bound.polygons.chart_bound import PolygonBound, envelopes_of
from linopy_dr.pricemap.bound.polygons.faces import faces
from linopy_dr.pricemap.bound.polygons.outcomes import (
    BID_LEVEL,
    ENERGY_PRICE,
    GAIN,
    ILR_LEVEL,
    NET_LEVEL,
    RESERVE_PRICE,
    Q,
    R,
    outcomes,
)
from linopy_dr.pricemap.bound.polygons.relaxation import PolygonRelaxation, charts_for, outside
from linopy_dr.pricemap.bound.splits import Split
from linopy_dr.pricemap.bound.tree import BranchAndBound
from linopy_dr.pricemap.tolerances import FAR
from linopy_dr.pricemap.value_function import OnDemandValueFunction
from linopy_dr.pricemap.value_function.polygons import AT_LEAST, AT_MOST, Pieces, join, trim
from linopy_dr.solving.solution import open_problem
from linopy_dr.stacks.arrays import Stacks

pytestmark = pytest.mark.filterwarnings("ignore::linopy_dr.errors.DrmodelWarning")
ROOT = Path(__file__).resolve().parents[2]
SCENARIOS, NEAR = 4, 1e-6


@dataclass
class Replay:
    """Stacks, and for each scenario the prices that HiGHS gave them and the outcome that those make."""

    stacks: Stacks
    price: np.ndarray
    theta: np.ndarray
    points: np.ndarray

    @property
    def profit(self):
        return self.points[:, GAIN].sum()


@dataclass
class Sample:
    value_function: object
    outcomes: Pieces
    charts: list
    replays: list

    def rivals(self):
        """Only the replayed outcomes. With so few, the bound has no slack in which to hide a fault."""
        return join(*(alone(replay.points) for replay in self.replays))


def alone(points):
    return Pieces(points, np.arange(len(points) + 1), np.arange(len(points)))


def replayed(problem, stacks):
    dispatches = problem.replayer.clear(stacks, False)
    cleared, price = (np.array([getattr(each, name) for each in dispatches]) for name in ("cleared", "price"))
    gain = (
        problem.replayer.plant.earnings(cleared, price).profit.values[:, 0] * problem.case.probability.values
    )
    (q, r), (energy, reserve) = cleared[:, 0].T, price[:, 0].T
    # Where nothing clears, any large theta is a dual solution.
    theta = np.minimum([each.theta.item() for each in dispatches], reserve)
    points = np.column_stack([q, r, theta - energy, reserve - theta, reserve - energy, gain])
    return Replay(stacks, price[:, 0], theta, points)


@pytest.fixture(scope="module")
def samples():
    """Random markets, each with random stacks that use every tranche allowed."""
    found = []
    for seed, tranches in enumerate([1, 2, 3, 1, 2, 1]):
        rules = {"max_bid_tranches": tranches, "max_ilr_tranches": tranches, "max_ilr_price": 9}
        case, random = (
            random_market(seed, SCENARIOS, tight=seed != 3, settings=rules),
            np.random.default_rng(seed),
        )
        with open_problem(case, Options(cache=False), jobs=1) as problem:
            value_function, replays = problem.value_function, []
            for _ in range(14):
                bid, ilr = np.sort(random.uniform(0, [[25], [9]], (2, tranches)))
                width = random.uniform(0.1, value_function.rules.upper[0, :, None] / tranches, (2, tranches))
                replays.append(replayed(problem, Stacks(np.array([[bid[::-1], ilr]]), width[None])))
            pieces = outcomes(Bounds(value_function).pieces, case.probability.values)
            found.append(Sample(value_function, pieces, charts_for(value_function.rules), replays))
    return found


def each_replay(samples):
    return [(sample, replay) for sample in samples for replay in sample.replays]


def parts_at(pieces, columns, values):
    """The parts of the pieces that have each scenario's values in these columns."""
    own = values[pieces.scenario].T
    limits = [
        (column, side, value + side * NEAR)
        for column, value in zip(columns, own, strict=True)
        for side in (AT_LEAST, AT_MOST)
    ]
    return trim(pieces, limits)


def contains(pieces, replay):
    """Whether each scenario has an outcome that meets the stacks in the same places, and gains as much."""
    columns = [Q, R, BID_LEVEL, ILR_LEVEL, NET_LEVEL]
    there, best = parts_at(pieces, columns, replay.points[:, columns]), np.full(SCENARIOS, -np.inf)
    np.maximum.at(best, there.corner_scenarios(), there.corners[:, GAIN])
    return (best >= replay.points[:, GAIN] - 1e-3).all()


def random_bound(random, pieces, chart, cutoff, barred=()):
    xs, ys = (random.uniform(low, high, random.integers(1, 40)) for low, high in ((-5, 40), (-30, 20)))
    return PolygonBound(pieces, chart, lattice_for(chart, xs, ys), cutoff, barred)


@pytest.mark.slow
def test_every_clearing_lies_on_a_face(samples):
    set_by_the_consumer = np.zeros(3, dtype=int)
    for sample, replay in each_replay(samples):
        wanted = np.column_stack([replay.points[:, [Q, R]], replay.price])
        there = parts_at(faces(sample.value_function.price_maps), [Q, R, ENERGY_PRICE, RESERVE_PRICE], wanted)
        assert set(there.scenario) == set(range(SCENARIOS))
        at_a_tranche = np.isclose(replay.price[:, :, None], replay.stacks.price[0]).any(axis=2)
        np.add.at(set_by_the_consumer, at_a_tranche.sum(axis=1), 1)
    assert set_by_the_consumer.all()  # Regions, edges and vertices all came up.


def test_every_clearing_has_an_outcome_as_good(samples):
    assert all(contains(sample.outcomes, replay) for sample, replay in each_replay(samples))
    assert sum(((each.theta > 0.01) & (each.points[:, R] > 0)).sum() for _, each in each_replay(samples)) > 20


def path_level(stacks, chart, x):
    """Minus infinity before a stack begins, and infinity after it ends."""
    total = 0.0
    for kind in {BID_LEVEL: [0], ILR_LEVEL: [1], NET_LEVEL: [0, 1]}[chart.level]:
        price, width = stacks.stack(0, kind)
        levels = np.concatenate([[-np.inf], price if kind else -price, [np.inf]])
        total = total + levels[np.searchsorted(np.append(0, width.cumsum()), x)]
    return total


def test_every_outcome_touches_the_three_paths(samples):
    for sample, replay in each_replay(samples):
        for chart in sample.charts:
            left, right, own = replay.points[:, [chart.left, chart.right, chart.level]].T
            assert (path_level(replay.stacks, chart, left - NEAR) <= own + NEAR).all()
            assert (path_level(replay.stacks, chart, right + NEAR) >= own - NEAR).all()
            levels = np.unique(path_level(replay.stacks, chart, np.linspace(0, 40, 4000)))
            assert np.isfinite(levels).sum() <= chart.tranches


def lattice_paths(columns, rows):
    """Every rising path, as the rectangles that it visits and the row of each move across."""
    for last in range(columns):
        for crossings in combinations_with_replacement(range(rows), last):
            turns = pairwise([0, *crossings, rows - 1])
            yield [(i, j) for i, (low, high) in enumerate(turns) for j in range(low, high + 1)], crossings


def length(visited, across, up):
    return up[0, 0] + sum((across if now[0] > then[0] else up)[now] for then, now in pairwise(visited))


@pytest.mark.parametrize(
    "chart", [Chart(Q, Q, BID_LEVEL), Chart(R, Q, NET_LEVEL)], ids=["points", "segments"]
)
def test_rises_along_a_path_reach_the_best_outcome_touched(chart):
    random, lines = np.random.default_rng(0), np.array([-FAR, 1, 2, 3, FAR])
    for _ in range(15):
        corners = random.uniform(0, 4, (9, 6))
        corners[:, R] *= corners[:, Q] / 4
        triangles = Pieces(corners, np.array([0, 3, 6, 9]), np.array([0, 1, 1]))
        found = envelopes_of(triangles, chart, Lines(lines, lines), np.full(2, -1.0))
        # The best outcome in each rectangle, from a dense sample of each triangle.
        touched = np.full((2, 4, 4), -1.0)
        for triangle, scenario in zip(corners.reshape(3, 3, 6), triangles.scenario, strict=True):
            points = random.dirichlet([0.3] * 3, 3000) @ triangle
            left, right, row = points[:, list(chart[:3])].astype(int).T
            for i in range(4):
                reaches = (left <= i) & (i <= right)
                np.maximum.at(touched[scenario, i], row[reaches], points[reaches, GAIN])
        for visited, _ in lattice_paths(4, 4):
            best = touched[:, *np.transpose(visited)].max(axis=1).sum()
            assert best - 1e-9 <= length(visited, found.across, found.up) - 2 <= 8


@pytest.mark.parametrize("max_runs", [0, 1, 2])
def test_the_longest_path_beats_every_path(max_runs):
    random = np.random.default_rng(max_runs)
    for _ in range(20):
        moves = Moves(*random.exponential(size=(2, 5, 4)) ** 2, random.random(4) < 0.8)
        through = np.full((5, 4), -np.inf)
        for visited, crossings in lattice_paths(5, 4):
            if moves.flat_allowed[list(crossings)].all() and len(set(crossings)) <= (max_runs or 4):
                at = tuple(np.transpose(visited))
                through[at] = np.maximum(through[at], length(visited, moves.across, moves.up))
        found = longest_path(moves, max_runs)
        assert found.length == pytest.approx(through.max())
        assert (found.through >= through - 1e-9).all()
        visited = [
            at for i0, i1, j0, j1 in found.runs for at in product(range(i0, i1 + 1), range(j0, j1 + 1))
        ]
        assert length(visited, moves.across, moves.up) == pytest.approx(found.length)


def test_a_charts_bound_on_the_stacks_own_outcomes_is_their_profit(samples):
    random = np.random.default_rng(0)
    for sample, replay in each_replay(samples):
        for chart in sample.charts:
            bound = random_bound(random, alone(replay.points), chart, replay.profit - 50).bound
            assert bound == pytest.approx(replay.profit, abs=1e-4)


def test_the_filter_keeps_the_outcomes_of_stacks_above_the_cutoff(samples):
    random, dropped = np.random.default_rng(0), 0
    for sample, replay in each_replay(samples):
        cutoff = replay.profit - 0.01
        for pieces, chart in product((sample.outcomes, sample.rivals(), alone(replay.points)), sample.charts):
            survivors = random_bound(random, pieces, chart, cutoff).survivors(cutoff)
            assert contains(survivors, replay)
            dropped += len(survivors.scenario) < len(pieces.scenario)
    assert dropped > 100


def test_one_child_of_a_split_keeps_all_the_outcomes_of_any_stacks(samples):
    random, parted = np.random.default_rng(0), 0
    for sample, replay in each_replay(samples):
        for chart, pieces in product(sample.charts, [sample.outcomes, *[alone(replay.points)] * 2]):
            among = replay.points[:, [chart.left, chart.right]], replay.points[:, chart.level]
            x, y = (random.uniform(values.min() - 0.1, values.max() + 0.1) for values in among)
            kept = [contains(outside(pieces, each), replay) for each in Split(1, chart, x, y).quadrants()]
            assert kept[0 if path_level(replay.stacks, chart, x) <= y else 1]
            parted += not all(kept)
    assert parted > 100


def test_barring_a_quadrant_that_the_path_misses_costs_it_nothing(samples):
    random, ruled_out = np.random.default_rng(0), 0
    for sample, replay in each_replay(samples):
        for chart in sample.charts:
            points = random.uniform([0, -25], [30, 10], (5, 2))
            missed = [Quadrant(chart, x, y, path_level(replay.stacks, chart, x) <= y) for x, y in points]
            entered = [each._replace(is_upper_left=not each.is_upper_left) for each in missed]
            kept, lost = (
                random_bound(random, alone(replay.points), chart, replay.profit - 50, barred).bound
                for barred in (missed, entered)
            )
            assert kept == pytest.approx(replay.profit, abs=1e-4)
            ruled_out += lost < replay.profit - 1
    assert ruled_out > 100


def rounds(tree, count):
    """The tree's bound after each of so many rounds."""
    return [tree.value for _ in islice(tree.tighten(lambda: True), count)]


@pytest.mark.parametrize("max_rounds", [tuning.MAX_ROUNDS, 1])
def test_the_trees_bound_holds_at_every_moment(samples, monkeypatch, max_rounds):
    monkeypatch.setattr(tuning, "MAX_ROUNDS", max_rounds)
    for sample in samples:
        best = max(replay.profit for replay in sample.replays)
        tree = BranchAndBound(PolygonRelaxation(sample.rivals(), sample.charts), best - 20)
        bounds = [tree.value, *rounds(tree, 30), tree.value]
        assert min(bounds) >= best - NEAR
        assert bounds == sorted(bounds, reverse=True)


def test_a_tree_that_is_stopped_and_resumed_loses_no_node(samples):
    for sample in samples:
        best = max(replay.profit for replay in sample.replays)
        tree = BranchAndBound(PolygonRelaxation(sample.rivals(), sample.charts), best - 20)
        for count in (1, 3, 1, 5, 20):
            rounds(tree, count)
            assert tree.value >= best - NEAR


def test_a_lower_cutoff_does_not_bring_back_what_was_dropped(samples):
    for sample in samples:
        best = max(replay.profit for replay in sample.replays)
        tree = BranchAndBound(PolygonRelaxation(sample.rivals(), sample.charts), best + 0.01)
        rounds(tree, 30)
        tree.raise_cutoff(best - 1000)
        assert tree.value >= best


def on_demand(problem):
    around = problem.replayer.clear(problem.value_function.truthful, False)
    return OnDemandValueFunction(problem.replayer.plant, around, problem.workers, problem.clock)


def own_optima(value_function):
    points = Bounds(value_function).clairvoyant.points
    return value_function.plant.earnings(points.cleared, points.price).profit.values.sum(axis=1)


def test_no_clearing_beats_its_scenarios_own_optimum(samples):
    for sample in samples:
        best = own_optima(sample.value_function) * sample.value_function.market.case.probability.values
        assert (np.max([replay.points[:, GAIN] for replay in sample.replays], axis=0) <= best + NEAR).all()


@pytest.mark.parametrize("seed", range(3))
def test_vertices_give_the_maps_optima_and_the_surplus_is_no_less(seed):
    case = random_market(seed)
    case["site_hedge_quantity"] = case.site_hedge_quantity + 6 * seed
    with open_problem(case, Options(cache=False), jobs=1) as problem:
        unmapped, best = on_demand(problem), own_optima(problem.value_function)
        np.testing.assert_allclose(own_optima(unmapped), best, atol=1e-4)
        assert Bounds(unmapped).surplus.value >= best @ case.probability.values - NEAR


def test_the_surplus_is_the_worth_less_the_added_cost():
    # Beyond the demand there are 20 MW at $10 and 30 MW at $20. The site values them at $30; 5 MW are firm.
    with open_problem(one_node(site=(30, 60, 0, 5)), Options(cache=False), jobs=1) as problem:
        assert Bounds(on_demand(problem)).surplus.value == pytest.approx(20 * 20 + 30 * 10)


def test_each_tolerance_forgives_the_one_before():
    t = tolerances
    assert t.FEASIBLE < t.SAME_PLACE < t.CLIP_SLACK < t.BLUR < t.ASIDE / 4 < t.APART / 4 < t.BORDER / 100
    assert t.DUAL_FEASIBLE < t.SAME_PRICE <= t.CLIP_SLACK
    assert t.FLAT >= 2 * t.SAME_COST


def test_each_lemma_names_functions_and_tests_that_exist():
    lemmas = re.split(r"^### ", (ROOT / "docs/proof.md").read_text(encoding="utf-8"), flags=re.MULTILINE)[1:]
    assert len(lemmas) >= 11
    for lemma in lemmas:
        named = re.findall(r"\[`([\w.]+)`\]\(\.\./([\w/]+\.py)\)", lemma)
        assert {path.startswith("tests/") for _, path in named} == {True, False}, lemma.splitlines()[0]
        for name, path in named:
            scope = ast.parse((ROOT / path).read_text(encoding="utf-8"))
            for part in name.split("."):
                scope = {getattr(node, "name", None): node for node in scope.body}.get(part)
                assert scope is not None, f"{path} has no {name}"
