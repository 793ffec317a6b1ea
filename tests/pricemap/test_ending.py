"""Every search ends, and stops when its time is up."""

import runpy
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pytest

from linopy_dr import load_case, solve
from linopy_dr.formulation.options import Options
from linopy_dr.pricemap.bound import branching
from linopy_dr.pricemap.bound.charts import charts_for
from linopy_dr.pricemap.bound.outcomes import outcomes
from linopy_dr.pricemap.closing import FINE_TICK, Incumbent
from linopy_dr.pricemap.search.improving import Scored, Search
from linopy_dr.pricemap.search.seeds import submit_points
from linopy_dr.solving.solution import open_problem

pytestmark = pytest.mark.filterwarnings("ignore::linopy_dr.errors.DrmodelWarning")


@pytest.fixture(scope="module")
def survey():
    with open_problem(load_case("four-node"), Options(cache=False), jobs=1) as problem:
        return problem.survey


@dataclass
class Creeping(Search):
    """Each search ends a hair from the last, and finer ticks always promise 1% more."""

    creep: float = 0.0
    searches: list = field(default_factory=list)

    def improve(self, stacks, size=None, first=0):
        self.searches.append(stacks)
        assert len(self.searches) < 200, "The search does not end."
        value = 1e4 + self.creep * len(self.searches)
        return Scored(value * (1.01 if self.rules.price_tick == FINE_TICK else 1), stacks)


@pytest.mark.parametrize("creep", [-1e-3, 1e-3])
def test_rounding_onto_ticks_ends_although_profit_creeps(survey, creep):
    search = Creeping(survey.steps, survey.payoff, survey.rules, creep=creep)
    incumbent = Incumbent(search)
    incumbent.consider(survey.truthful)
    assert incumbent.best.value == pytest.approx(1e4, abs=1)
    assert incumbent.before_ticks == pytest.approx(1.01e4, abs=1)


def test_nothing_is_polished_once_the_time_is_up(survey):
    search = Creeping(survey.steps, survey.payoff, survey.rules, keep_going=lambda: False, creep=1e-3)
    Incumbent(search).consider(survey.truthful)
    assert len(search.searches) == 1


def test_the_search_near_points_makes_one_round_once_the_time_is_up(survey, monkeypatch):
    responses, respond = [], Search.respond
    monkeypatch.setattr(Search, "respond", lambda *given: responses.append(given) or respond(*given))
    search, points = Search(survey.steps, survey.payoff, survey.rules, lambda: False), survey.clairvoyant
    submit_points(search, points.cleared, points.levels_up())
    assert len(responses) == 2


@pytest.mark.parametrize("has_time", [False, True])
def test_branching_ends_at_the_time_limit_or_the_node_limit(survey, monkeypatch, has_time):
    monkeypatch.setattr(branching, "MOST_NODES", 1)
    pieces = outcomes(survey.pieces, survey.market.case.probability.values)
    tree = branching.Tree(pieces, charts_for(survey.rules), 0.0, lambda: has_time)
    list(tree.explore())
    assert tree.nodes == has_time
    assert tree.target < tree.bound < np.inf


@pytest.mark.parametrize("seed", [513, 637])
def test_few_tranches_leave_no_gap(shared, seed):
    # In the first, a split that dropped no outcome came back for ever. The second needs the net path's limit.
    soak = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/soak.py"))
    assert solve(soak["draw"](shared("cases"), seed)[0], time_limit=30).status == "optimal"


def test_a_value_near_the_going_price_is_proven(shared):
    solution = solve(shared("cases/rts-creep"))
    assert solution.status == "optimal"
    assert solution.truthful_profit < solution.expected_profit <= solution.bound
