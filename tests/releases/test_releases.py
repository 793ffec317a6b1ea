"""What each release gave its users still works. Each folder here was written by that release."""

import json
import shutil
from pathlib import Path

import pytest
import xarray as xr
from releases import surface
from small import one_node
from typer.testing import CliRunner

from linopy_dr import clear, load_case, simulate, solve
from linopy_dr.cli import app
from linopy_dr.files import read_netcdf
from linopy_dr.market.model_files import ModelFiles
from linopy_dr.mip import build_model
from linopy_dr.report import write_report

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.json"))
FIRST = Path(__file__).parent / "0.1.0"
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def pinned(release, section):
    return json.loads((release / "surface.json").read_text(encoding="utf-8"))[section]


@every_release
def test_commands_and_flags_stay(release):
    today = surface.commands()
    for command, flags in pinned(release, "commands").items():
        assert {flag: today[command].get(flag) for flag in flags} == flags
        assert not [flag for flag, now in today[command].items() if now["required"] and flag not in flags]


@every_release
def test_functions_take_the_same_calls(release):
    for path, then in pinned(release, "functions").items():
        now = surface.parameters(surface.find(path))
        in_order = [p for p in then if p["kind"] in POSITIONAL]
        assert now[: len(in_order)] == in_order, path
        assert all(p in now for p in then), path
        assert all(p["default"] is not None or "VAR_" in p["kind"] for p in now if p not in then), path


@every_release
def test_classes_keep_their_members(release):
    for path, members in pinned(release, "classes").items():
        assert set(members) <= set(surface.members(surface.find(path))), path


@every_release
@pytest.mark.parametrize(
    ("name", "read"), [("case", load_case), ("solution", read_netcdf), ("study", read_netcdf)]
)
def test_stored_files_open_whole(release, name, read):
    stored, opened = xr.load_dataset(release / f"{name}.nc"), read(release / f"{name}.nc")
    for variable in stored.variables:
        xr.testing.assert_equal(opened[variable].astype(stored[variable].dtype), stored[variable])


@every_release
@pytest.mark.parametrize("name", ["solution", "study"])
def test_stored_results_make_a_page(release, name, tmp_path):
    assert "<svg" in write_report(release / f"{name}.nc", tmp_path / "page.html").read_text(encoding="utf-8")


def test_a_stored_solution_earns_what_it_did():
    earned = simulate(one_node(demands=(30, 5)), FIRST / "solution.nc").expected_profit
    assert earned == pytest.approx(xr.load_dataset(FIRST / "solution.nc").expected_profit)


@every_release
@pytest.mark.parametrize("formulation", ["price-map", pytest.param("strengthened", marks=pytest.mark.slow)])
@pytest.mark.parametrize("touched", [False, True])
def test_a_folder_from_init_gives_the_bundled_answer(release, formulation, touched, tmp_path):
    folder = shutil.copytree(release / "init", tmp_path / "mine")
    for file in folder.rglob("*.py") if touched else ():
        file.write_text(file.read_text(encoding="utf-8") + "\nEDITED = True\n", encoding="utf-8")
    command = ["run", str(folder / "case.xlsx"), "--models", str(folder), "--formulation", formulation]
    figures = json.loads(CliRunner().invoke(app, [*command, "--json"], catch_exceptions=False).stdout)
    assert figures["status"] == "optimal"
    assert figures["expected_profit"] == pytest.approx(solve("four-node").expected_profit, rel=1e-3)


@pytest.mark.parametrize("whole_folder", [False, True])
def test_an_edit_to_a_block_of_the_first_release_counts(whole_folder, tmp_path):
    if whole_folder:
        shutil.copytree(FIRST / "init" / "models", tmp_path, dirs_exist_ok=True)
    text = (FIRST / "init" / "models" / "reserve_classes.py").read_text(encoding="utf-8")
    doubled = text.replace("return case.reserve_requirement\n", "return 2 * case.reserve_requirement\n")
    (tmp_path / "reserve_classes.py").write_text(doubled, encoding="utf-8")
    case = one_node(reserve=[(3, 10), (7, 10)], requirement=6)
    assert clear(case).island_reserve_price.item() == 3
    assert clear(case, models=tmp_path).island_reserve_price.item() == 7


@pytest.mark.slow
@pytest.mark.parametrize(
    "file",
    [file for release in RELEASES for file in sorted((release / "init" / "models").rglob("[!_]*.py"))],
    ids=lambda file: "/".join(part for part in file.parts[-5:] if part[0] == "0" or part == file.name),
)
def test_one_edited_file_of_a_release_works_among_todays(file, tmp_path):
    """The other files give way, so today's must keep what this one calls, and call only what it has."""
    source = next(folder for folder in file.parents if folder.name == "models")
    folder = shutil.copytree(source, tmp_path / "models")
    with (folder / file.relative_to(source)).open("a", encoding="utf-8") as edited:
        edited.write("\nEDITED = True\n")
    files = ModelFiles(folder)
    assert (files.edited, files.unused) == ({file.stem}, [])
    if files.bundled[file.stem].parent.name == "mip":
        is_shared = file.stem in ("bilevel", "monotonicity")
        for name in ("bilinear", "strengthened") if is_shared else [file.stem.replace("_", "-")]:
            assert build_model(one_node(demands=(30, 5)), name, models=folder).objective.sense == "max"
    else:
        case = load_case("full-market").isel(scenario=[0]).assign(probability=("scenario", [1.0]))
        assert clear(case, models=folder).node_price.notnull().any()
