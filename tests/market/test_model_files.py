"""A user's folder: which files count, and what is said of those that do not."""

import json
import shutil
import warnings
from pathlib import Path

import pytest
from market_edits import edited_market
from small import one_node
from typer.testing import CliRunner

from linopy_dr import DrmodelWarning, InputError, clear, load_case
from linopy_dr.case import export_case
from linopy_dr.cli import app
from linopy_dr.market import model_folder
from linopy_dr.market.model import Market
from linopy_dr.market.model_files import ModelFiles
from linopy_dr.market.model_folder import BUNDLED
from linopy_dr.market.unused import unused_data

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


def test_the_code_that_is_vouched_for_is_the_bundled_code():
    parts = model_folder.separable_parts(ModelFiles().bundled)
    today = {part: model_folder.code_digest(files) for part, files in parts.items()}
    hint = f"If each scenario still reads only its own data, set SEPARABLE = {today} in model_folder.py."
    assert today == model_folder.SEPARABLE, hint


@pytest.mark.parametrize("name", ["four-node", pytest.param("full-market", marks=pytest.mark.thorough)])
def test_the_bundled_market_is_separable(name):
    case = load_case(name)
    together = Market(case, ModelFiles()).programs
    for s in (0, -1):
        [alone] = Market(case.isel(scenario=[s]), ModelFiles())
        assert alone.fingerprint() == together[s].fingerprint()


@pytest.mark.parametrize("source", [*sorted(RELEASES.glob("*/init/models")), BUNDLED])
def test_comments_docstrings_and_line_endings_change_nothing(source, tmp_path):
    def meaning(files):
        return files.edited, files.own.keys(), files.is_separable, files.fingerprint, files.unused

    folder = shutil.copytree(source, tmp_path / "models")
    before = meaning(ModelFiles(folder))
    for file in folder.rglob("*.py"):
        lines = file.read_bytes().replace(b'    """', b'    # Why?\n    """Mine. ', 1).splitlines()
        file.write_bytes(b"\r\n".join([b"# A note.", *lines, b""]))
    files = ModelFiles(folder)
    assert meaning(files) == before
    assert (files.edited, files.is_separable, files.unused) == (set(), True, [])


def test_an_old_folders_copies_give_way_to_todays_files(old):
    append(old / "market.py")
    files = ModelFiles(old)
    assert (files.market_edits, files.is_separable) == (["market"], False)
    assert files.files["full_market"] == BUNDLED / "blocks" / "full_market.py"


def test_a_folder_of_todays_version_is_used_as_it_is(tmp_path):
    folder = shutil.copytree(BUNDLED, tmp_path / "models")
    shutil.copy(RELEASES / "0.1.0" / "init" / "models" / "losses.py", folder / "blocks")
    assert ModelFiles(folder).files["losses"] == folder / "blocks" / "losses.py"


@pytest.mark.parametrize(
    ("version", "message"), [("99", "Upgrade drmodel"), ("'new'", "line 2.*whole number")]
)
def test_a_version_that_is_not_understood_is_refused(version, message, old):
    (old / "__init__.py").write_text(f"# Mine.\nMODEL_VERSION = {version}")
    with pytest.raises(InputError, match=message):
        ModelFiles(old)


def test_an_edited_old_file_names_the_data_that_it_cannot_use(old):
    case = CASE.assign(arc_violation_price=100.0)
    assert unused_data(ModelFiles(old), case) == []
    append(old / "losses.py")
    assert unused_data(ModelFiles(old), CASE) == []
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


def test_leaving_out_a_bundled_function_is_no_oversight(tmp_path):
    text = (BUNDLED / "market.py").read_text(encoding="utf-8")
    (tmp_path / "market.py").write_text(text.replace("    close_loops(m, case)\n", ""), encoding="utf-8")
    assert unused(tmp_path) == []


def test_what_an_edit_takes_from_a_bundled_file_is_named(tmp_path):
    (tmp_path / "reserve_classes.py").write_text("def of_class(*_): ...\ndef requirement(case): ...")
    with pytest.raises(InputError, match=r"market\.py, line \d+, after the edits in .*reserve_classes\.py"):
        clear(CASE, models=tmp_path)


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
