"""The loop of search and bound: it obeys its rules, says why it stopped, and almove ends."""

import runpy
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from small import one_node

from linopy_dr import solve
from linopy_dr.formulation.options import Options
from linopy_dr.pricemap.bound.interface import Bound
from linopy_dr.pricemap.driver import Run, StoppingRule, search_and_bound
from linopy_dr.pricemap.search import moves
from linopy_dr.pricemap.search.incumbent import PolishingIncumbent
from linopy_dr.pricemap.search.local_search import Scored, Search
from linopy_dr.pricemap.stopping import GapClosed, Patience, RestartQuota, StartsOnly, TimeLimit, WorkLimit
from linopy_dr.runtime.clock import Clock
from linopy_dr.solving.solution import open_problem

pytestmark = pytest.mark.filterwarnings("ignore::linopy_dr.errors.DrmodelWarning")


@pytest.fixture(scope="module")
def problem():
    """The best stacks take 20 MW at $10, less a tick, and earn 335 $/h."""
    case = one_node(offers=[(10, 50), (40, 90)], site=(26.75, 60, 0, 0))
    with open_problem(case, Options(cache=False), jobs=1) as problem:
        yield problem


def fit(search, bound, *rules, move=moves.through_hints, clock=None):
    clock = clock or Clock(np.inf)
    run = Run(PolishingIncumbent(search), 0.01, list(search.starts(10.0)))
    almove = GapClosed(), TimeLimit(clock, lambda: clock.remaining > 0)
    return search_and_bound(run, move, [lambda _: bound], [*almove, *rules], clock)


class Halving(Bound):
    """From 400, each round halves the distance to `limit`, for 1,000 solves. Ctrl-C may come in one."""

    nodes, is_exhausted = 1, False

    def __init__(self, limit, interrupted_at=None):
        self.value, self.limit, self.interrupted_at = 400.0, limit, interrupted_at

    def tighten(self, keep_going):
        while keep_going() and self.work < 100_000:
            if self.work == self.interrupted_at:
                raise KeyboardInterrupt
            self.value, self.work = (self.value + self.limit) / 2, self.work + 1000
            yield []


def test_the_loop_ends_in_the_round_that_closes_the_gap(problem):
    found = fit(problem.price_map.search(), Halving(336), StartsOnly())
    assert (found.bound, found.stopped_by) == (337, "")  # 338 would leave too little of 1% for safety.


def test_a_new_stopping_rule_ends_the_bound_and_gives_its_reason(problem):
    class TwoRounds(StoppingRule):
        def allows_bounding(self, run):
            return run.rounds < 2

        def reason(self, run):
            return "work limit"

    found = fit(problem.price_map.search(), Halving(336), RestartQuota(), TwoRounds())
    assert (found.bound, found.stopped_by) == (352, "work limit")


def test_a_bound_that_has_stalled_is_given_up(problem):
    stalled, limit = Halving(1000), WorkLimit(Clock(np.inf), scenarios=4, is_small=False)
    stalled.value = 1000.0  # So wide a gap would be worth a million solves.
    found = fit(problem.price_map.search(), stalled, limit, StartsOnly())
    assert found.stopped_by == "work limit" and stalled.work < 100_000
    assert found.bound == 1000


def test_ctrl_c_keeps_the_stacks_and_the_bound_so_far(problem):
    found = fit(problem.price_map.search(), Halving(336, interrupted_at=1000), StartsOnly())
    assert (found.bound, found.stopped_by) == (368, "interrupt")
    assert problem.replayer.objective(found.stacks) == pytest.approx(335, abs=0.02)


def test_there_are_stacks_although_the_time_is_up(problem):
    found = fit(problem.price_map.search(), Halving(336), RestartQuota(), clock=Clock(0))
    assert (found.bound, found.stopped_by) == (400, "time limit")
    assert 0 < problem.replayer.objective(found.stacks) <= found.objective + 1e-6


@dataclass
class Creeping(Search):
    """Each search ends a little above the last, and finer ticks almove seem to give 1% more."""

    def improve(self, stacks, *_):
        value = next(self.values) * (1.01 if self.rules.price_tick < 0.01 else 1)
        return Scored(value, stacks)


@pytest.mark.parametrize(
    ("move", "rule"), [(moves.through_hints, RestartQuota()), (moves.perturb, Patience(3, 20))]
)
def test_the_restarts_end_although_the_profit_creeps_up(problem, monkeypatch, move, rule):
    monkeypatch.setattr(Creeping, "values", iter(np.linspace(1e4, 2e4, 2000)), raising=False)
    search = problem.price_map.search()
    found = fit(Creeping(search.curves, search.payoff, search.rules), None, rule, move=move)
    assert (found.bound, found.stopped_by) == (None, "loose bound")
    assert 1e4 < found.objective < 2e4


@pytest.mark.parametrize("seed", [513, 637])
def test_few_tranches_leave_no_gap(shared, seed):
    # In the first, a split can drop no outcome. The second needs the net path's limit.
    soak = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/soak.py"))
    assert solve(soak["draw"](shared("cases"), seed)[0], time_limit=30).status == "optimal"


def test_a_value_near_the_going_price_is_proven(shared):
    solution = solve(shared("cases/rts-creep"))
    assert solution.status == "optimal"
    assert solution.truthful_profit < solution.expected_profit <= solution.bound
