"""Follow the tutorial or a recipe as its reader would, block by block.

A page starts in a scratch folder that holds a copy of `examples/`, and moves with `cd`.

| Block | What happens |
|---|---|
| `sh` | It runs. A `pip install` line is skipped. |
| `python` | It runs, and shares its names with the page's other blocks. |
| after `<!-- file: NAME -->` | It must be the text of the shipped file NAME, or else is saved so. |
| after `<!-- output -->` | The last block that ran must have printed these lines. |
| after `<!-- needs: PROGRAM -->` | It runs if the program is installed. |
| after `<!-- not run -->` | Nothing: it needs a cluster, say. |

Each picture that a page shows must be left, under the same name, in the folder where the page ends.
`python -m tests.pages [PAGE.md ...]` follows pages and copies their pictures into `docs/images/`.
"""

import contextlib
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from PIL import Image

from tests.native.support import MPI_SETTINGS
from tests.stores import command

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "docs" / "tutorial.md", *sorted(ROOT.glob("docs/recipes/*.md"))]

_BLOCK = re.compile(r"^(?:<!-- ([^\n]*) -->\n+)?```(\w+)\n(.*?)^```", re.M | re.S)
_NUMBER = re.compile(r"(?<![\w.])(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)")
_PLAIN_COMMAND = re.compile(r"(cd|dgrf) [^|&;<>$*`]*")
_RESULTS = shutil.ignore_patterns("*.zarr", "*.png", "output", "__pycache__")
_WIDEST_PICTURE = 900  # pixels: about a page's column


def text_of(page):
    return page.read_text(encoding="utf-8")


def pictures_of(page):
    return [page.parent / path for path in re.findall(r"!\[[^]]*\]\(([^)]+)\)", text_of(page))]


def missing_programs(page):
    needed = re.findall(r"<!-- needs: (\S+) -->", text_of(page))
    return sorted({program for program in needed if not shutil.which(program)})


def follow(page, scratch):
    """Run the page's blocks in `scratch`, and return the folder that they end in."""
    shutil.copytree(ROOT / "examples", scratch / "examples", ignore=_RESULTS)
    names, printed = {"__name__": "__main__"}, ""
    with contextlib.chdir(scratch), plt.rc_context():
        for marker, language, text in _BLOCK.findall(text_of(page)):
            if marker.startswith("file: "):
                _compare_or_save(Path(marker.removeprefix("file: ")), text)
            elif marker == "output":
                if printed is not None:
                    assert_printed(text, printed)
            elif marker.startswith("needs: "):
                installed = shutil.which(marker.removeprefix("needs: "))
                printed = _run(language, text, names) if installed else None
            elif marker != "not run":
                assert not marker, f"unknown marker {marker!r}"
                printed = _run(language, text, names)
        plt.close("all")
        return Path.cwd()


def assert_printed(shown, printed):
    """Each shown line was printed, with numbers to 2%, since fits differ between processors."""
    lines = [_words_and_numbers(line) for line in printed.splitlines()]
    for line in shown.splitlines():
        words, numbers = _words_and_numbers(line)
        assert not line or (words, pytest.approx(numbers, rel=0.02)) in lines, (
            f"{line!r} is not in:\n{printed}"
        )


def _words_and_numbers(line):
    parts = _NUMBER.split(line)
    return [part.split() for part in parts[::2]], [float(part) for part in parts[1::2]]


def _compare_or_save(path, text):
    if path.exists():
        assert text == path.read_text(encoding="utf-8"), f"the page's {path} is not the shipped one"
    else:
        path.write_text(text, encoding="utf-8")


def _run(language, text, names):
    assert language in {"sh", "python"}, f"this {language} block needs a marker:\n{text}"
    printed = io.StringIO()
    try:
        with contextlib.redirect_stdout(printed):
            if language == "sh":
                _run_shell(text)
            else:
                exec(compile(text, "the page", "exec"), names)
    finally:
        print(printed.getvalue(), end="")
    return printed.getvalue()


def _run_shell(text):
    lines = [line for line in text.replace("\\\n", " ").splitlines() if "pip install" not in line]
    if all(_PLAIN_COMMAND.fullmatch(line) for line in lines):
        # In this process, which saves seconds of imports for each command.
        for program, *arguments in (shlex.split(line, comments=True) for line in lines):
            if program == "cd":
                os.chdir(*arguments)
            else:
                assert not command(*arguments), f"dgrf {shlex.join(arguments)} failed"
        return
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["bash", "-euc", "\n".join(lines)],
        env=os.environ | MPI_SETTINGS | {"PATH": path},
        stdout=subprocess.PIPE,
        text=True,
    )
    print(done.stdout, end="")
    done.check_returncode()


def _publish(made, shown):
    """Copy a picture into the docs, with a palette to keep it small."""
    picture = Image.open(made).convert("RGB")
    picture.thumbnail((_WIDEST_PICTURE, _WIDEST_PICTURE), Image.Resampling.LANCZOS)
    picture.quantize(128, Image.Quantize.MAXCOVERAGE, kmeans=2).save(shown, optimize=True)


if __name__ == "__main__":
    plt.switch_backend("Agg")
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        with tempfile.TemporaryDirectory() as scratch:
            folder = follow(page, Path(scratch))
            for picture in pictures_of(page):
                _publish(folder / picture.name, picture)
