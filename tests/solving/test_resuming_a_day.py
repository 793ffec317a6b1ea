"""A day that is stopped keeps the periods that it has finished, and only the same run takes them up."""

import os
import signal
from pathlib import Path

import pytest
import xarray as xr
from small import one_node, rows
from typer.testing import CliRunner

from linopy_dr import DrmodelWarning, InputError, save_case, solve
from linopy_dr.cli import app
from linopy_dr.runtime.journal import Journal
from linopy_dr.solving.problem import Problem

pytestmark = pytest.mark.filterwarnings("ignore::linopy_dr.errors.DrmodelWarning")


def day(**more):
    scenarios = rows("scenario period", ("s1", "a"), ("s2", "b"), ("s3", "c"))
    return one_node((30, 5, 55), scenarios=scenarios, **more)


def journals():
    return list(Path(os.environ["DRMODEL_CACHE_DIR"]).glob("*.journal"))


@pytest.fixture
def searched(monkeypatch):
    """The scenarios whose stacks are sought. Ctrl-C comes the first time that it is the second's turn."""
    propose, labels = Problem.propose, []

    def spied(problem):
        labels.append(problem.case.scenario.item())
        if labels == ["s1", "s2"]:
            signal.raise_signal(signal.SIGINT)
        return propose(problem)

    monkeypatch.setattr(Problem, "propose", spied)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job starts with Ctrl-C ignored.
    return labels


@pytest.mark.parametrize(
    "more", [{}, {"targets": rows("node max_energy", ("A", 25))}], ids=["free", "target"]
)
def test_a_resumed_day_does_only_the_rest_and_gives_the_same(searched, more):
    with pytest.raises(KeyboardInterrupt), pytest.warns(DrmodelWarning, match="same command resumes"):
        solve(day(**more))
    with pytest.warns(DrmodelWarning, match="Resuming after 1 of 3 periods"):
        resumed = solve(day(**more))
    assert searched[:4] == ["s1", "s2", "s2", "s3"] and not journals()
    xr.testing.assert_allclose(resumed, solve(day(**more)))


@pytest.mark.parametrize("change", [{"gap": 0.01}, {"resume": False}, {"risk_weight": 0.5}])
def test_another_run_starts_afresh(searched, change):
    with pytest.raises(KeyboardInterrupt):
        solve(day())
    solve(day(), **change)
    assert searched == ["s1", "s2", "s1", "s2", "s3"]


def test_a_run_whose_output_cannot_be_written_resumes(monkeypatch, tmp_path):
    def full_disk(*_):
        raise InputError("Cannot write: No space left on device.")

    save_case(day(), tmp_path / "day.nc")
    command = ["run", str(tmp_path / "day.nc"), "--out", str(tmp_path / "plan.nc")]
    with monkeypatch.context() as failing:
        failing.setattr("linopy_dr.files.write_result", full_disk)
        assert CliRunner().invoke(app, command).exit_code == 2
    monkeypatch.setattr(Problem, "propose", None)
    assert CliRunner().invoke(app, command).exit_code == 0 and not journals()
    # At $10 up to 50 MW of all demand and $20 up to 80, for a value of $30.
    assert xr.load_dataset(tmp_path / "plan.nc").period_profit.values == pytest.approx(
        [500, 900, 250], abs=0.1
    )


def test_a_damaged_step_is_done_again():
    journal = Journal("key")
    journal.add("one", {"profit": 1.5})
    (first,) = journal.path.iterdir()
    journal.add("two", {"profit": 2.5})
    first.write_bytes(first.read_bytes().replace(b"one", b"won"))
    assert Journal("key").read() == {"two": {"profit": 2.5}}


def test_a_cache_that_cannot_be_written_only_warns(monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("DRMODEL_CACHE_DIR", str(tmp_path / "file" / "cache"))
    with pytest.warns(DrmodelWarning, match="could not be resumed"):
        assert solve(one_node()).expected_profit == pytest.approx(500, abs=0.02)
