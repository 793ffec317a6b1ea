"""Errors name arguments in Python, and flags on the command line."""

import pickle

import pytest
from typer.testing import CliRunner

import linopy_dr
from linopy_dr.cli import app
from linopy_dr.errors import DrmodelWarning, InputError, NoSolutionError, naming_flags


@pytest.fixture(autouse=True)
def messages_as_written():
    """Replaces conftest's: here they read as in a notebook."""


def test_one_mistake_names_the_argument_in_python_and_the_flag_in_a_command():
    with pytest.raises(InputError, match="`time_limit` is -1") as raised:
        linopy_dr.solve("single-node", time_limit=-1)
    assert "--" not in str(raised.value)
    assert "--time-limit is -1" in CliRunner().invoke(app, "run single-node --time-limit -1").stderr


@pytest.mark.parametrize("kind", [InputError, NoSolutionError, DrmodelWarning])
@pytest.mark.parametrize(
    ("written", "in_python"),
    [
        ("Give --from below --to.", "Give `start` below `stop`."),
        ("--no-monotone gives none.", "`monotone=False` gives none."),
        ("Use --formulation price-map, or --solver.", "Use `formulation='price-map'`, or `solver`."),
        ("Run `drmodel import x --out y`.", "Run `drmodel import x --out y`."),
        ("a--b.csv: '--x' is no number.", "a--b.csv: '--x' is no number."),
    ],
)
def test_only_flags_are_reworded(kind, written, in_python):
    from_a_worker = pickle.loads(pickle.dumps(kind(written)))
    assert str(from_a_worker) == in_python
    with naming_flags():
        assert str(from_a_worker) == written
