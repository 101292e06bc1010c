"""The code in the README, the docs and the examples runs."""

import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import dgrf
from dgrf.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SCRIPTS = sorted([*ROOT.glob("examples/*.py"), *ROOT.glob("examples/gallery/*.py")])


def code_of(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if code_of(page) and page.name != "tutorial.md"],  # see test_recipes.py
    ids=lambda page: page.name,
)
def test_a_page_s_code_runs(page):
    namespace = {"__name__": "__docs__"}
    for block in code_of(page):
        exec(compile(block, page.name, "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_s_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!\w+://)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_index_lists_every_page_and_the_api_page_every_name():
    docs = ROOT / "docs"
    index, api = ((docs / name).read_text(encoding="utf-8") for name in ("index.md", "api.md"))
    pages = {page.relative_to(docs).as_posix() for page in docs.rglob("*.md")}
    unlisted = {page for page in pages if f"]({page})" not in index}
    assert unlisted <= {"index.md", "generated/changelog.md"}
    assert [name for name in dgrf.__all__ if f"`{name}`" not in api] == []


def test_the_page_of_commands_lists_them_all(capsys):
    with pytest.raises(SystemExit):
        main(["--help"])
    commands = re.findall(r"^  (\w+)  ", capsys.readouterr().out.split("Commands:")[1], re.M)
    page = (ROOT / "docs/commands.md").read_text(encoding="utf-8")
    assert set(re.findall(r"^\| `dgrf (\w+)", page, re.M)) == set(commands) != set()


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.name)
def test_an_example_imports_only_public_names(script):
    text = script.read_text(encoding="utf-8")
    assert not re.search(r"(from|import) dgrf\.", text)
    assert set(re.findall(r"\bdgrf\.(\w+)", text)) <= set(dgrf.__all__)


@pytest.mark.slow
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.name)
def test_an_example_draws_its_figure(script, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    assert list(tmp_path.glob("*.png"))
