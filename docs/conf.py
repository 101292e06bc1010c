"""Build the manual as a site: `sphinx-build -W docs build/site`.

The pages are plain Markdown, so that they also read well as files. What only a site needs is added
here: the menu, a page for each public name, each command's help, and the changelog.
"""

import contextlib
import io
import re
from pathlib import Path

from sphinx.application import Sphinx

import dgrf
from dgrf.cli import main

project, release = "dgrf", dgrf.__version__
copyright = "2026, the dgrf developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
myst_heading_anchors = 3
smartquotes = False  # quotes and dashes are often code
default_role = "literal"
napoleon_use_param = napoleon_use_rtype = False
autodoc_typehints = "none"  # the docstrings give each type in words
toc_object_entries_show_parents = "hide"
copybutton_exclude = ".linenos, .gp, .go"
html_theme, html_title = "furo", f"dgrf {release}"
html_static_path, html_css_files = ["_static"], ["manual.css"]
html_copy_source = False

DOCS = Path(__file__).parent
NAMES = [name for name in dgrf.__all__ if not name.startswith("_")]


def write_pages(app: Sphinx) -> None:
    """The pages in `generated/`, which git ignores."""
    changes = (DOCS.parent / "CHANGELOG.md").read_text(encoding="utf-8")
    pages = {"changelog.md": changes.replace("](docs/", "](../")}
    for name in NAMES:
        directive = f".. autofunction:: dgrf.{name}\n"
        if isinstance(getattr(dgrf, name), type):
            directive = f".. autoclass:: dgrf.{name}\n"
            directive += "".join(f"\n   .. automethod:: {method}\n" for method in methods(name))
        pages[f"{name}.rst"] = f"{name}\n{'=' * len(name)}\n\n{directive}"
    (DOCS / "generated").mkdir(exist_ok=True)
    for file, text in pages.items():
        (DOCS / "generated" / file).write_text(text, encoding="utf-8")


def methods(name: str) -> list[str]:
    """A class's public methods: the ones that api.md lists for it, or for all of its kind."""
    listed = re.findall(rf"`(?:{name})?\.(\w+)", (DOCS / "api.md").read_text(encoding="utf-8"))
    # Every class has `replace`, and api.md says so once.
    return [m for m in listed if m != "replace" and hasattr(getattr(dgrf, name), m)]


def menu(pages: list[str], caption: str = "") -> str:
    options = f":hidden:\n:caption: {caption}\n" if caption else ":hidden:\n"
    return "\n```{toctree}\n" + options + "\n" + "\n".join(pages) + "\n```\n"


def with_menu(text: str) -> str:
    """Each section of the index becomes a part of the menu, with the pages that its table lists."""
    for section in text.split("\n## ")[1:]:
        links = re.findall(r"^\| \[(.*?)\]\((.*?)\.md\)", section, re.M)
        text += menu([f"{title} <{page}>" for title, page in links], section.split("\n")[0])
    return text


def with_links_to_names(text: str) -> str:
    pattern = rf"`({'|'.join(NAMES)})\b[^`]*`"
    text = re.sub(pattern, lambda code: f"[{code[0]}](generated/{code[1]}.rst)", text)
    return text + menu([f"generated/{name}" for name in NAMES])


def with_help(text: str) -> str:
    for command in re.findall(r"^\| `dgrf (\w+)", text, re.M):
        with contextlib.redirect_stdout(io.StringIO()) as shown, contextlib.suppress(SystemExit):
            main([command, "--help"])
        text += f"\n## dgrf {command}\n\n```text\n{shown.getvalue()}```\n"
    return text


def complete_page(app: Sphinx, page: str, source: list[str]) -> None:
    text = source[0].replace("](../CHANGELOG.md", "](generated/changelog.md")
    text = text.replace("```python notest", "```python")
    text = re.sub(r"<!-- file: (.*) -->", r"**`\1`**", text)
    additions = {"index": with_menu, "api": with_links_to_names, "commands": with_help}
    source[0] = additions[page](text) if page in additions else text


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_pages)
    app.connect("source-read", complete_page)
