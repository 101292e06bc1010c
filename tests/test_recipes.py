"""The tutorial and the recipes work as typed. `tests/pages.py` says how a page is followed."""

import re
import tomllib

import pytest

from tests.native.support import MISSING
from tests.pages import PAGES, ROOT, assert_printed, follow, missing_programs, pictures_of, text_of

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pytest.mark.slow
@each_page
def test_a_page_works_as_typed_and_draws_its_pictures(page, tmp_path, capfd):
    if "mpirun" in text_of(page) and MISSING:
        pytest.skip(f"not installed: {', '.join(MISSING)}")
    folder = follow(page, tmp_path)
    assert "Warning:" not in capfd.readouterr().err
    assert [path.name for path in pictures_of(page) if not (folder / path.name).exists()] == []
    if missing := missing_programs(page):
        pytest.skip(f"followed without the steps that need {', '.join(missing)}")


@each_page
def test_a_page_has_small_pictures(page):
    assert 0 < max(path.stat().st_size for path in pictures_of(page)) < 80_000


@each_page
def test_a_page_asks_only_for_extras_that_exist(page):
    project = tomllib.loads(text_of(ROOT / "pyproject.toml"))["project"]
    extras = ",".join(re.findall(r'pip install "\.\[(.*?)\]"', text_of(page)))
    assert set(re.findall(r"\w+", extras)) <= set(project["optional-dependencies"])


def test_the_cluster_s_rehearsal_differs_from_its_job_only_in_size_and_output():
    corner, whole = (
        tomllib.loads(text_of(ROOT / "examples" / "cluster" / name))
        for name in ("corner.toml", "terabyte.toml")
    )
    corner["output"], corner["grid"]["size"] = whole["output"], whole["grid"]["size"]
    assert corner == whole


@pytest.mark.parametrize("shown", ["error 0.6 m", "error 0.5 km", "error -0.5 m", "error m"])
def test_output_that_was_not_printed_is_noticed(shown):
    assert_printed("error  0.5 m", "first\nerror 0.501 m")
    with pytest.raises(AssertionError):
        assert_printed(shown, "first\nerror 0.501 m")
