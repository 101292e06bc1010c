"""Outside `dgrf.domains`, code asks a domain what it can do, and never which kind it is."""

import ast
from pathlib import Path

import pytest

import dgrf
from dgrf.core import values
from dgrf.domains import Domain

PACKAGE = Path(dgrf.__file__).parent
KINDS = values.kinds(Domain)
CLASSES = {cls.__name__ for cls in KINDS.values()} | {"Mapped", "Wrapped"}


def words_in(node):
    keys = ("id", "attr", "value")
    return {getattr(part, key, None) for part in ast.walk(node) for key in keys}


def questions_of_kind(source):
    """The lines that test a domain's class or kind, or that name the dimension of `Points`."""
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Call(ast.Name("isinstance" | "issubclass"), [_, cls]) | ast.MatchClass(cls):
                asks = words_in(cls) & CLASSES
            case ast.Compare():
                words = words_in(node)
                asks = words & {"type", "__class__", "kind"} and words & {*CLASSES, *KINDS}
            case ast.Constant("point"):
                asks = True
            case _:
                asks = False
        if asks:
            yield source.splitlines()[node.lineno - 1].strip()


@pytest.mark.parametrize(
    "line",
    [
        "isinstance(domain, Grid | Points)",
        "isinstance(domain, (list, dgrf.Sphere))",
        "type(domain) is Layers",
        "domain.kind == 'rotated_grid'",
        "field.sizes['point']",
    ],
)
def test_the_search_finds_a_question(line):
    assert list(questions_of_kind(line)) == [line]


@pytest.mark.slow
def test_no_other_package_asks_for_the_kind_of_a_domain():
    found = [
        f"{path.relative_to(PACKAGE)}: {line}"
        for path in PACKAGE.rglob("*.py")
        if not path.is_relative_to(PACKAGE / "domains")
        for line in questions_of_kind(path.read_text("utf-8"))
        if not line.startswith("_RESERVED =")  # the names that no variable may take
    ]
    assert not found
