"""Well logs in the Log ASCII Standard, 1.2 to 3.0. lasio reads the lines of the header.

The rows take the same path as any other table's, so that a damaged one is refused by its line.
LAS 3.0 may hold several sections of data, each of a kind such as Log or Core and with its own
curves. Sections of one kind are joined, and the columns that are asked for choose the kind.
"""

import io
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from dgrf.core import checks
from dgrf.core.errors import DgrfError, warn
from dgrf.io.tables import delimited
from dgrf.io.tables.header import Header
from dgrf.io.tables.rows import table_of
from dgrf.io.tables.table import DataTable, Options, Reader, Row, matches, plain

if TYPE_CHECKING:
    from lasio import LASFile

_POSITIONS = (
    *(("x", "y"), ("xcoord", "ycoord"), ("xcoor", "ycoor"), ("x_coord", "y_coord")),
    *(("xwell", "ywell"), ("xloc", "yloc"), ("easting", "northing"), ("east", "north")),
    *(("utmx", "utmy"), ("utme", "utmn")),
)
_TITLE = re.compile(r"^[ \t]*~(.*)", re.M)
# LAS 3.0 has titles such as Core_Data[2]. Earlier versions go by the first letter.
_NAME = re.compile(r"(\w+?)_(data|definition|parameter)s?(\[\d+\])?")
_LETTERS = {"v": "version", "w": "well", "c": "definition", "p": "parameter", "a": "data"}


@dataclass(frozen=True)
class _Section:
    kind: str  # "log", "core" and so on
    role: str  # "data", "definition", "parameter", "version", "well" or "other"
    name: str
    definition: str  # the name after the bar in its title, if any
    line: int  # of its title
    body: str  # from the end of that line


def recognises(text: str) -> bool:
    lines = (line.strip() for line in text[: 2**16].split("\n"))
    return next((line for line in lines if line and line[0] != "#"), "").upper().startswith("~V")


def read(source: str, text: str, options: Options) -> DataTable:
    sections = list(_sections(text))
    if again := [s.line for s in sections if s.role == "version"][1:]:
        raise DgrfError(f"{source}, line {again[0]} starts another LAS file; save each by itself.")
    common = [s for s in sections if s.role in ("version", "well", "parameter") and s.kind == "log"]
    header = _header(source, common)
    items = {plain(item.mnemonic): item.value for item in (*header.params, *header.well)}
    item_units = {plain(item.mnemonic): item.unit for item in (*header.params, *header.well)}
    constants = {name: n for name, value in items.items() if (n := _number(value)) is not None}
    # lasio numbers a name that comes twice, and takes the value of NULL.-1 for a unit.
    stated = (i for i in (*header.well, *header.params) if plain(i.original_mnemonic) == "null")
    nulls = (_number(text) for item in stated for text in (item.value, item.unit))
    null = next((number for number in nulls if number is not None), math.nan)
    constants = {name: value for name, value in constants.items() if value != null}
    version = {plain(item.mnemonic): plain(item.value) for item in header.version}
    delimiter = options.delimiter or ("," if version.get("dlm") == "comma" else delimited.BLANK)

    def rows(section: _Section, width: int) -> Iterator[Row]:
        lines = delimited.split(source, "\n" * (section.line - 1) + section.body, delimiter)
        return _unwrapped(lines, width) if version.get("wrap") == "yes" else lines

    kinds: dict[str, list[DataTable]] = {}
    for section in sections:
        if section.role == "data" and next(rows(section, 1), None):
            curves = _header(source, [sections[0], _definition(source, section, sections)]).curves
            names, units = [c.original_mnemonic for c in curves], [c.unit for c in curves]
            if not names:
                raise DgrfError(f"{source} is a LAS file that lists no curves; export it again.")
            if section.kind == "log":  # some files give the unit of depth only with its range
                units[0] = units[0] or item_units.get("strt", "")
            above, cells = Header(names, 1, len(names), units), partial(rows, section, len(names))
            table = table_of(source, cells, above, options.decimal)
            if version.get("wrap") == "yes" and section.kind == "log" and len(names) == 2:
                _check_order(table, null)
            kinds.setdefault(section.kind, []).append(table)
    if not kinds:
        raise DgrfError(f"{source} is a LAS file with no ~A section of data; export it again.")
    names, units, read_rows = _joined(source, _chosen(source, kinds, options.names), null)
    # Programs write 0, 0 for a position that nobody entered.
    known = (p for p in _POSITIONS if constants.keys() >= {*p} and any(map(constants.get, p)))
    return DataTable(
        source,
        names,
        read_rows,
        units,
        constants=constants,
        position=next(known, ()),
        constant_units=item_units,
    )


def _sections(text: str) -> Iterator[_Section]:
    titles = list(_TITLE.finditer(text))
    line, counted = 1, 0
    for title, end in zip(titles, [*(t.start() for t in titles[1:]), len(text)], strict=True):
        line, counted = line + text.count("\n", counted, title.start()), title.start()
        before, _, after = title[1].lower().partition("|")
        name, definition = ("".join(part.split()[:1]) for part in (before, after))
        if match := _NAME.fullmatch(name):
            kind, role = match[1], match[2]
        elif match := _NAME.fullmatch(definition):
            kind, role = match[1], "data"
        else:
            kind, role = "log", "data" if definition == "curve" else _LETTERS.get(name[:1], "other")
        if kind in ("version", "well"):
            role = kind
        kind = "log" if kind in ("ascii", "curve", "version", "well") else kind
        yield _Section(kind, role, name, definition, line, text[title.end() : end])


def _definition(source: str, data: _Section, sections: list[_Section]) -> _Section:
    """The section that lists the curves of `data`: the one named, or else the last of its kind."""
    every = [s for s in sections if s.role == "definition"]
    name = data.definition or data.name.replace("_data", "_definition")
    found = [s for s in every if s.name == name] or [s for s in every if s.kind == data.kind]
    if not found:
        raise DgrfError(f"{source} lists no curves for the data at line {data.line}; add them.")
    return ([s for s in found if s.line < data.line] or found)[-1]


def _chosen(
    source: str, kinds: dict[str, list[DataTable]], wanted: Sequence[str]
) -> list[DataTable]:
    """The sections of the kind that has the wanted columns, with logs before all others."""
    held = {
        kind: {name for name in wanted if any(matches(name, table.names) for table in tables)}
        for kind, tables in kinds.items()
    }
    complete = [kind for kind in kinds if held[kind] == set().union(*held.values())]
    if "log" not in complete and len(complete) != 1:
        contents = "; ".join(
            f"{kind} data with {tables[0].names}" for kind, tables in kinds.items()
        )
        raise DgrfError(f"{source} has {contents}. Ask by name for the columns of one of them.")
    return kinds["log" if "log" in complete else complete[0]]


def _joined(
    source: str, tables: list[DataTable], null: float
) -> tuple[list[str], list[str], Reader]:
    """The names and units of all sections' curves, and a reader of all their rows.

    The first curve of each is its index, such as depth. A curve that a section lacks is NaN there.
    """
    # A name may come twice in one section, so a curve is a name and a count.
    curves = [
        [
            (plain(name), [*map(plain, t.names[:i])].count(plain(name)))
            for i, name in enumerate(t.names)
        ]
        for t in tables
    ]
    every = list(dict.fromkeys(curve for own in curves for curve in own))
    spelling: dict[tuple[str, int], str] = {}
    unit: dict[tuple[str, int], str] = {}
    for table, own in zip(tables[::-1], curves[::-1], strict=True):
        spelling |= dict(zip(own, table.names, strict=True))
        unit |= dict(zip(own, table.units or (), strict=True))

    def read_rows(positions: Sequence[int], places: int) -> tuple[np.ndarray, np.ndarray]:
        wanted, lines, parts = [every[i] for i in positions], [], []
        measured = set(wanted) - {own[0] for own in curves} or set(wanted)
        for table, own in zip(tables, curves, strict=True):
            if measured.isdisjoint(own):
                continue
            if lost := [c for c in wanted if c not in own and c not in measured]:
                raise DgrfError(
                    f"{source} has sections along {spelling[lost[0]]} and along {table.names[0]}. "
                    "Give them one name, or save each by itself."
                )
            columns = [i for i, curve in enumerate(wanted) if curve in own]
            found = [own.index(wanted[i]) for i in columns]
            for i in found:
                mine, first = (table.units or [])[i], unit[own[i]]
                if mine and first and plain(mine) != plain(first):
                    raise DgrfError(
                        f"{source} has {table.names[i]} in {first} in one section and in {mine} in "
                        "another. Convert one, or save each by itself."
                    )
            numbers, values = table.read(found, sum(i < places for i in columns))
            lines.append(numbers)
            parts.append(np.full((len(numbers), len(wanted)), math.nan, values.dtype))
            parts[-1][:, columns] = np.where(values == null, math.nan, values)
        return np.concatenate(lines), np.concatenate(parts)

    return [spelling[curve] for curve in every], [unit[curve] for curve in every], read_rows


def _header(source: str, sections: list[_Section]) -> "LASFile":
    """lasio gets the sections under the titles of LAS 2.0, as it knows only some of 3.0's."""
    lasio = checks.installed("lasio", "las", f"Reading {source}")
    bodies = {
        letter: "\n".join(s.body for s in sections if s.role == role)
        for letter, role in _LETTERS.items()
    }
    text = "".join(f"~{letter.upper()}{body}\n" for letter, body in bodies.items() if body)
    try:
        return lasio.read(io.StringIO(text), ignore_data=True, mnemonic_case="preserve")
    except Exception as error:  # lasio has no one class of error
        reason = " ".join(str(error).split())[-200:]
        raise DgrfError(f"{source} has a LAS header that cannot be read: {reason}") from None


def _number(value: str | float) -> float | None:
    try:
        return float(value) if math.isfinite(float(value)) else None
    except (TypeError, ValueError):
        return None


def _check_order(table: DataTable, null: float) -> None:
    """With one number to a line, only the order of the depths shows that a value was lost."""
    lines, index = table.read([0], 1)
    known = np.isfinite(index[:, 0]) & (index[:, 0] != null)
    steps = np.diff(index[known, 0].real)
    if (steps > 0).any() and (steps < 0).any():
        turn = max((steps > 0).argmax(), (steps < 0).argmax())
        warn(
            f"{table.source}: {table.names[0]} turns back at line {lines[known][turn + 1]}. If a "
            "value is missing above it, values are read as depths; write NULL's number there."
        )


def _unwrapped(lines: Iterator[Row], width: int) -> Iterator[Row]:
    first, held = 0, list[str]()
    for line, cells in lines:
        # A row starts with its depth alone. Otherwise an earlier row has lost a value.
        if not held and 1 < len(cells) < width:
            yield line, cells
        first, held = first if held else line, held + cells
        if len(held) >= width:
            yield first, held
            held = []
    if held:
        yield first, held
