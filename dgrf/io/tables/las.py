"""Well logs in the Log ASCII Standard. lasio reads the header.

The rows take the same path as any other table's, so that a damaged one is refused by its line.
"""

import io
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from dgrf.core.errors import DgrfError
from dgrf.io.tables import delimited
from dgrf.io.tables.header import Header
from dgrf.io.tables.rows import table_of
from dgrf.io.tables.table import DataTable, Options, Row, plain

_POSITIONS = (
    *(("x", "y"), ("xcoord", "ycoord"), ("xcoor", "ycoor"), ("x_coord", "y_coord")),
    *(("xwell", "ywell"), ("xloc", "yloc"), ("easting", "northing"), ("east", "north")),
    *(("utmx", "utmy"), ("utme", "utmn")),
)
_DATA = re.compile(r"^[ \t]*~(?:A|Log_Data).*", re.M | re.I)


def recognises(text: str) -> bool:
    lines = (line.strip() for line in text[: 2**16].split("\n"))
    return next((line for line in lines if line and line[0] != "#"), "").upper().startswith("~V")


def read(source: str, text: str, options: Options) -> DataTable:
    if not (section := _DATA.search(text)):
        raise DgrfError(f"{source} is a LAS file with no ~A section of data; export it again.")
    header = _header(source, text[: section.end()] + "\n")
    names = [curve.original_mnemonic for curve in header.curves]
    if not names:
        raise DgrfError(f"{source} is a LAS file that lists no curves; export it again.")
    items = {plain(item.mnemonic): item.value for item in (*header.params, *header.well)}
    constants = {name: n for name, value in items.items() if (n := _number(value)) is not None}
    null = constants.pop("null", math.nan)
    constants = {name: value for name, value in constants.items() if value != null}
    version = {plain(item.mnemonic): plain(item.value) for item in header.version}
    delimiter = options.delimiter or ("," if version.get("dlm") == "comma" else delimited.BLANK)
    body = "\n" * text.count("\n", 0, section.end()) + text[section.end() :].partition("\n~")[0]

    def rows() -> Iterator[Row]:
        lines = delimited.split(source, body, delimiter)
        return _unwrapped(lines, len(names)) if version.get("wrap") == "yes" else lines

    layout = Header(names, 1, len(names), [curve.unit for curve in header.curves])
    table = table_of(source, rows, layout, options.decimal)

    def without_nulls(positions: Any) -> Any:
        lines, values = table.read(positions)
        values[values == null] = math.nan
        return lines, values

    # Programs write 0, 0 for a position that nobody entered.
    known = (p for p in _POSITIONS if constants.keys() >= {*p} and any(map(constants.get, p)))
    return replace(table, read=without_nulls, constants=constants, position=next(known, ()))


def _header(source: str, text: str) -> Any:
    try:
        import lasio
    except ImportError:
        raise DgrfError(f"Reading {source} needs lasio: pip install 'dgrf[las]'.") from None
    try:
        return lasio.read(io.StringIO(text), ignore_data=True, mnemonic_case="preserve")
    except Exception as error:  # lasio has no one class of error
        reason = " ".join(str(error).split())[-200:]
        raise DgrfError(f"{source} has a LAS header that cannot be read: {reason}") from None


def _number(value: Any) -> float | None:
    try:
        return float(value) if math.isfinite(float(value)) else None
    except (TypeError, ValueError):
        return None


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
