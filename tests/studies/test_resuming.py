"""An interrupted study keeps what it has finished, and only the same study takes it up."""

import os
from pathlib import Path

import pytest
import xarray as xr
from typer.testing import CliRunner

from linopy_dr.cases.paper import four_node
from linopy_dr.cli import app
from linopy_dr.market.model_files import BUNDLED
from linopy_dr.report import write_report
from linopy_dr.studies import sample_sizes, study, trials

pytestmark = pytest.mark.filterwarnings("ignore::linopy_dr.DrmodelWarning")
OPTIONS = {"sizes": [1], "draws": 3}


@pytest.fixture
def solves(monkeypatch):
    """Counts the solves. The one numbered `stop_at` is cut short, as Ctrl-C does it."""
    find_stacks = trials.find_stacks

    def counted(problem):
        counted.count += 1
        proposal = find_stacks(problem)
        problem.clock.interrupted = counted.count == counted.stop_at
        return proposal

    counted.count, counted.stop_at = 0, 2
    monkeypatch.setattr(trials, "find_stacks", counted)
    return counted


def journals():
    return list(Path(os.environ["DRMODEL_CACHE_DIR"]).glob("*.journal"))


def test_a_resumed_study_does_only_the_rest_and_gives_the_same(solves, tmp_path):
    command = ["study", "sample-size", "four-node", "--sizes", "1", "--draws", "3"]
    stopped = CliRunner().invoke(app, [*command, "--out", str(tmp_path / "part.nc")])
    assert stopped.exit_code == 130
    assert "after 2 of 4 steps" in stopped.stderr
    assert xr.load_dataset(tmp_path / "part.nc").expected_profit.notnull().values.tolist() == [
        [True, False, False]
    ]
    assert "interrupted after 2 of 4" in write_report(tmp_path / "part.nc").read_text(encoding="utf-8")

    resumed = study("sample-size", "four-node", **OPTIONS)
    assert (solves.count, resumed.steps_resumed, resumed.interrupted) == (4, 2, 0)
    assert not journals()
    xr.testing.assert_equal(resumed.profit, study("sample-size", "four-node", **OPTIONS).profit)


def test_other_cases_options_and_models_start_afresh(monkeypatch, tmp_path):
    def interrupt(*_):
        raise KeyboardInterrupt

    def resumed(case=None, **changes):
        return study("sample-size", case or four_node(3), **OPTIONS | changes).steps_resumed

    monkeypatch.setattr(sample_sizes, "_yardsticks", lambda run: {})
    monkeypatch.setattr(sample_sizes, "out_of_sample", interrupt)
    (tmp_path / "market.py").write_bytes((BUNDLED / "market.py").read_bytes() + b"EDITED = True\n")
    moved, renamed = four_node(3), four_node(3).assign_coords(scenario=list("abc"))
    moved["unit_node"][0, 0] = "C"
    assert (resumed(), resumed(), resumed(cache=False)) == (0, 1, 1)
    for case in (four_node(3, seed=1), four_node(3).assign(price_tick=0.1), moved, renamed):
        assert resumed(case) == 0
    for change in ({"seed": 1}, {"gap": 0.01}, {"time_limit": 9}, {"margin": 0.1}, {"models": tmp_path}):
        assert resumed(**change) == 0
    assert (resumed(), resumed(resume=False)) == (1, 0)


@pytest.mark.parametrize(
    ("name", "options"),
    [("sweep", {"start": 5, "stop": 6, "step": 1}), ("policies", {"sizes": [1], "draws": 1})],
)
def test_other_studies_resume_and_report_their_part(name, options, solves, tmp_path):
    part = study(name, four_node(2), **options)
    assert "interrupted" in write_report(part, tmp_path / "part.html").read_text(encoding="utf-8")
    whole = study(name, four_node(2), **options)
    assert whole.steps_resumed == part.steps_finished < whole.steps
    assert whole.profit.notnull().all()
    assert part.profit.fillna(whole.profit).equals(whole.profit)
