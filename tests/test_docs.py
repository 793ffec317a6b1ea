"""Run the `python` and `sh` examples of each manual page, in order, in an empty folder.

A figure that a page quotes from its examples is followed by `<!-- = expression -->`, a hidden comment.
The expression may use the examples' names and `result(path)`, and must round to the last number before it.
"""

import re
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

from linopy_dr.cli import app
from linopy_dr.files import read_netcdf
from linopy_dr.runtime import compiling

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FIRST_READ = ("README", "tutorial")
EXAMPLE = re.compile(
    r"^```(python|sh)\n(.*?)^```|([-\N{MINUS SIGN}]?\$?\d(?:[\d,.]*\d)?)[^\d\n]*?<!-- = (.*?) -->",
    re.MULTILINE | re.DOTALL,
)


def examples(page):
    """Each as (language, code), or as (a quoted number, its expression)."""
    found = EXAMPLE.findall(page.read_text(encoding="utf-8"))
    return [(language or number, code or expression) for language, code, number, expression in found]


def rounds_to(value, quoted):
    decimals = len(quoted.partition(".")[2])
    number = float(quoted.replace(",", "").replace("$", "").replace("\N{MINUS SIGN}", "-"))
    return abs(float(value) - number) <= 0.5001 * 10**-decimals


def test_a_quoted_figure_is_compared_to_its_last_digit(tmp_path):
    (tmp_path / "page.md").write_text(
        "Of 12 runs, one earns -$1,234.5 an hour<!-- = x -->.", encoding="utf-8"
    )
    assert examples(tmp_path / "page.md") == [("-$1,234.5", "x")]
    assert rounds_to(-1234.54, "-$1,234.5") and not rounds_to(-1234.56, "-$1,234.5")


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[] if page.stem in FIRST_READ else [pytest.mark.thorough])
        for page in PAGES
        if examples(page)
    ],
)
@pytest.mark.filterwarnings("ignore::linopy_dr.errors.DrmodelWarning")
def test_examples_run(page, shared, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(compiling, "use_second_core", lambda: None)

    def located(text):
        return re.sub(r"\.\./shared/([\w./-]+)", lambda found: shared(found[1]).as_posix(), text)

    names = {"result": read_netcdf}
    for language, code in examples(page):
        if language not in ("python", "sh"):
            assert rounds_to(value := eval(code, names), language), f"{code} is {value}, not {language}"
            continue
        if language == "python":
            if "import pypsa" in code:
                pytest.importorskip("pypsa", reason="PyPSA, an extra, is not installed")
            exec(compile(located(code), page.name, "exec"), names)
            continue
        for line in code.replace("\\\n", " ").splitlines():
            if words := [located(word) for word in shlex.split(line, comments=True)]:
                assert words[0] == "drmodel"
                result = CliRunner().invoke(app, words[1:], catch_exceptions=False)
                assert result.exit_code == 0, f"{line}\n{result.output}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
