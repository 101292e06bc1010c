"""Excel workbooks, through openpyxl."""

import io
import warnings
import zipfile
from typing import TYPE_CHECKING

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.io.tables.header import find_header
from dgrf.io.tables.numerals import as_cell
from dgrf.io.tables.rows import SAMPLE, is_empty, table_of
from dgrf.io.tables.table import DataTable, Options, Row, matches
from dgrf.io.text import LARGEST_FILE

if TYPE_CHECKING:
    from openpyxl.worksheet.worksheet import Worksheet

_OLD_FORMAT = b"\xd0\xcf\x11\xe0"


def recognises(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", _OLD_FORMAT))


def read(source: str, content: bytes, options: Options) -> DataTable:
    if content.startswith(_OLD_FORMAT):
        raise DgrfError(f"{source} is an old or locked workbook; save it as .xlsx or CSV.")
    sheets = _sheets(source, content, options.sheet)
    if len(sheets) > 1 and options.names:
        named = {title: rows for title, rows in sheets.items() if _has_names(rows, options.names)}
        sheets = named or sheets
    if len(sheets) > 1:
        raise DgrfError(f"{source} has the sheets {list(sheets)}; choose one with sheet=.")
    if not sheets:
        raise DgrfError(f"{source} has no rows of numbers. Check that it is the right file.")
    ((title, rows),) = sheets.items()
    source = f"{source}, sheet {title!r}"
    header = find_header(source, rows[:SAMPLE], [], options.names)
    return table_of(source, lambda: rows, header, options.decimal, "row")


def _sheets(source: str, content: bytes, choice: str | int | None) -> dict[str, list[Row]]:
    """The chosen sheet, or else all that are visible and not empty."""
    openpyxl = checks.installed("openpyxl", "excel", f"Reading {source}")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > LARGEST_FILE:
                raise DgrfError(f"{source} unpacks to over {LARGEST_FILE >> 20:,} MiB; thin it.")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles that it skips
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = {sheet.title: _rows(sheet) for sheet in _chosen(book.worksheets, choice)}
    except DgrfError:
        raise
    except Exception:  # a damaged workbook fails in zipfile, in the XML parser, or in openpyxl
        raise DgrfError(
            f"{source} is not a readable .xlsx workbook; save it again as .xlsx or CSV."
        ) from None
    return {title: rows for title, rows in sheets.items() if rows}


def _chosen(sheets: list["Worksheet"], choice: str | int | None) -> list["Worksheet"]:
    if choice is None:
        return [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    if not isinstance(choice, str):
        return [sheets[checks.count("sheet", choice, 0, len(sheets) - 1)]]
    titles = [sheet.title for sheet in sheets]
    found = matches(choice, titles) or [titles.index(checks.choice("sheet", choice, titles))]
    return [sheets[found[0]]]


def _rows(sheet: "Worksheet") -> list[Row]:
    sheet.reset_dimensions()  # some programs record a smaller sheet than they write
    every = (list(map(as_cell, values)) for values in sheet.iter_rows(values_only=True))
    rows = [(number, cells) for number, cells in enumerate(every, 1) if not is_empty(cells)]
    width = max((len(cells) for _, cells in rows), default=0)
    return [(number, cells + [""] * (width - len(cells))) for number, cells in rows]


def _has_names(rows: list[Row], names: tuple[str, ...]) -> bool:
    return any(all(matches(name, cells) for name in names) for _, cells in rows[:SAMPLE])
