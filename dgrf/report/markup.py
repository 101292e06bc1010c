"""HTML in which text is always escaped: only what `tag` made passes as markup."""

import base64
import html
from collections.abc import Iterable, Sequence

from matplotlib.figure import Figure

from dgrf.plotting.drawing import rendered

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
  max-width: 1040px; margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere }
h1 { font-size: 1.5em } h3 { font-size: 1em; margin: 1.4em 0 .3em }
h2 { font-size: 1.2em; margin-top: 1.8em; border-bottom: 1px solid #ddd }
img { max-width: 100%; height: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: .93em }
th, td { text-align: left; vertical-align: top; padding: .2em 1em .2em 0;
  border-bottom: 1px solid #eee }
th, td:first-child { overflow-wrap: normal }
.beside { display: flex; flex-wrap: wrap; gap: 1.5em; align-items: center }
.beside table { flex: 1 1 24em }
.verdict { padding: .1em 1em; border-left: 5px solid #888; background: #f4f4f4 }
.agrees { border-color: #2f855a; background: #eef8f1 }
.differs { border-color: #d1352b; background: #fdf0ef }
.outside { color: #d1352b; font-weight: bold }
"""
# The page loads nothing and runs nothing.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class Markup(str):
    """Text that is HTML already."""


def tag(name: str, *content: object, kind: str = "") -> Markup:
    inner = "".join(c if isinstance(c, Markup) else html.escape(str(c)) for c in content)
    attribute = f' class="{kind}"' if kind else ""
    return Markup(f"<{name}{attribute}>{inner}</{name}>\n")


def table(heading: Sequence[str], rows: Iterable[Sequence[object]]) -> Markup:
    head = [tag("tr", *(tag("th", cell) for cell in heading))] if heading else []
    return tag("table", *head, *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))


def image(figure: Figure, description: str) -> Markup:
    content = base64.b64encode(rendered(figure)).decode()
    width = round(100 * figure.get_figwidth())
    return Markup(
        f'<img width="{width}" alt="{html.escape(description)}" '
        f'src="data:image/png;base64,{content}">\n'
    )


def document(title: str, *body: Markup) -> str:
    head = Markup(
        '<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f"<style>{_STYLE}</style>\n"
    )
    page = tag("head", head, tag("title", title)) + tag("body", *body)
    return f'<!DOCTYPE html>\n<html lang="en">\n{page}</html>\n'
