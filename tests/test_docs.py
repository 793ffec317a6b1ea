"""Run the `python` and `sh` examples of each manual page, in order, in an empty folder."""

import re
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

from linopy_dr.cli import app
from linopy_dr.runtime import compiling

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FIRST_READ = ("README", "tutorial")


def examples(page):
    return re.findall(
        r"^```(python|sh)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL
    )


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

    names = {}
    for language, code in examples(page):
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
