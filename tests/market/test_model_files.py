"""A user's folder: which files count, and what is said of those that do not."""

import json
import shutil
import warnings
from pathlib import Path

import pytest
from market_edits import edited_market
from small import one_node
from typer.testing import CliRunner

from linopy_dr import DrmodelWarning, InputError, clear
from linopy_dr.case import export_case
from linopy_dr.cli import app
from linopy_dr.market import known_files, model_files
from linopy_dr.market.model import Market
from linopy_dr.market.model_files import BUNDLED, ModelFiles

RELEASES = Path(__file__).parents[1] / "releases"
CASE = one_node()


@pytest.fixture
def old(tmp_path):
    return shutil.copytree(RELEASES / "0.1.0" / "init" / "models", tmp_path / "models")


def append(file, text="EDITED = True"):
    file.write_text(f"{file.read_text(encoding='utf-8')}\n{text}\n", encoding="utf-8")


def unused(folder):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DrmodelWarning)
        ModelFiles(folder)
    return [str(each.message) for each in caught]


def test_the_table_of_known_files_is_up_to_date():
    hint = "After changing a market file in models/, run `python -m linopy_dr.market.known_files`."
    assert known_files.known() == known_files.afresh(RELEASES), hint


def test_unedited_copies_give_way_whatever_their_line_endings(old):
    for file in old.glob("*.py"):
        file.write_bytes(b"\r\n".join(file.read_bytes().splitlines()) + b"\r\n")
    assert unused(old) == []
    assert (list(ModelFiles(old).own), ModelFiles(old).is_bundled) == (["consumer"], True)
    append(old / "market.py")
    files = ModelFiles(old)
    assert files.market_edits == ["market"]
    assert files.files["full_market"] == BUNDLED / "blocks" / "full_market.py"


def test_a_copy_stays_if_an_edited_file_needs_what_only_it_has(old, tmp_path, monkeypatch):
    today = shutil.copytree(BUNDLED, tmp_path / "today")
    penalties = today / "blocks" / "penalties.py"
    penalties.write_text(penalties.read_text().replace("violation(m: Model,", "violation(m: Model, more,"))
    monkeypatch.setattr(model_files, "BUNDLED", today)
    assert "penalties" not in ModelFiles(old).own
    append(old / "security.py")
    assert ModelFiles(old).files["penalties"] == old / "penalties.py"


def test_an_edited_old_file_names_the_data_that_it_cannot_use(old):
    case = CASE.assign(arc_violation_price=100.0)
    assert ModelFiles(old).unused_data(case) == []
    append(old / "losses.py")
    assert ModelFiles(old).unused_data(CASE) == []
    with pytest.warns(DrmodelWarning, match=r"losses\.py: the case's arc_violation_price will not count"):
        list(Market(case, ModelFiles(old)))


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        ("river.py", "def build(m, case): ...", "river.py is not used"),
        ("blocks/river.py", "def build(m, case): ...", "river.py is not used"),
        ("mine/river.py", "X = 1", "mine are not used"),
        ("__init__.py", "X = 1", "__init__.py is never run"),
        ("market.py", "def share_river(m, case):\n    return share_river", "nothing calls `share_river`"),
        ("consumer.py", "def add_boiler(m, case): ...", "nothing calls `add_boiler`"),
        ("full_market.py", "def more(m, case): ...\nOTHER_BLOCKS = {'x': more}", "nothing calls `more`"),
    ],
)
def test_code_that_nothing_runs_is_named(file, text, message, old):
    (old / file).parent.mkdir(exist_ok=True)
    (old / file).touch()
    append(old / file, text)
    [said] = unused(old)
    assert message in said


@pytest.mark.parametrize(
    "call",
    [
        "from . import river\nriver.build(m, case)",
        "from .river import build as flow\nflow(m, case)",
        "from .blocks import river as water\nfor block in [water]:\n    block.build(m, case)",
    ],
)
def test_code_that_is_run_goes_unremarked(call, tmp_path):
    (tmp_path / "river.py").write_text("def build(m, case):\n    inner()\ndef inner(): ...")
    assert unused(edited_market(tmp_path, call)) == []


def test_leaving_out_a_bundled_function_is_no_oversight(old):
    market = old / "market.py"
    market.write_text(market.read_text().replace("    close_loops(m, case)\n", ""))
    assert unused(old) == []


def test_a_function_that_the_engine_needs_is_asked_for(tmp_path):
    (tmp_path / "market.py").write_text("")
    with pytest.raises(InputError, match=r"market\.py.*'build'"):
        clear(CASE, models=tmp_path)


def test_check_says_what_is_new_and_whether_a_bound_can_be_proven(tmp_path):
    edit = """
        on = m.add_variables(coords=each, name="on", binary=True)
        m.add_constraints(output(m, "plant") <= 200 * on, name="off")
        m.remove_constraints("unit_capacity")
        add_cost(m, 2 * m["generation"])
    """
    export_case(one_node(demands=(30, 40)), tmp_path / "case")
    command = ["check", str(tmp_path / "case"), "--models", str(edited_market(tmp_path / "models", edit))]
    found = json.loads(CliRunner().invoke(app, [*command, "--json"], catch_exceptions=False).stdout)["model"]
    assert (found["variables"]["generation"], found["variables"]["on"], found["constraints"]["off"]) == (
        6,
        2,
        2,
    )
    assert (found["new"], found["changed"], found["removed"]) == (
        ["on", "off"],
        ["generation"],
        ["unit_capacity"],
    )
    assert (found["integers"], found["bound_can_be_proven"]) == (["on"], True)
    edited_market(tmp_path / "models", "")
    assert "A bound can be proven." in CliRunner().invoke(app, command, catch_exceptions=False).stdout
