"""From rows of text cells to a `DataTable`, for all formats that have them."""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from dgrf.core.errors import DgrfError, warn
from dgrf.io.tables.dates import DateNotation, is_date
from dgrf.io.tables.header import Header
from dgrf.io.tables.numerals import NotANumber, Notation, is_number, is_word
from dgrf.io.tables.table import DataTable, Row, check_length, place

# The rows from which the header and the notation are judged.
SAMPLE = 500
_FIRST_BATCH = 2**14
# Rows that are held for longer make the garbage collector cost more than the parsing.
_BATCH = 128
_FOOTER = 12
_SUMMARY = re.compile(
    r"\s*((grand |sub)?totals?|totale|totaal|sum|summe|somme|suma|gesamt|mean|average)\s*:?\s*",
    re.I,
)


def table_of(
    source: str,
    rows: Callable[[], Iterable[Row]],
    header: Header,
    decimal: str | None,
    row_word: str = "line",
    continental: bool = False,
) -> DataTable:
    """`rows` gives the rows that are not empty, afresh on each call.

    A `continental` file may well use points between thousands.
    """

    def body() -> Iterator[Row]:
        below = itertools.dropwhile(lambda row: row[0] < header.start, rows())
        return _checked(source, row_word, below, header)

    def read(positions: Sequence[int], places: int) -> tuple[np.ndarray, np.ndarray]:
        lines, parts, remaining = [], [], body()
        notations: dict[int, Notation | DateNotation] = {}
        count = 0
        while batch := list(itertools.islice(remaining, _BATCH if count else _FIRST_BATCH)):
            if not notations:
                notations = notations_of(
                    batch[:: -(-len(batch) // (4 * SAMPLE))], positions, places
                )
            lines.append(np.array([line for line, _ in batch]))
            parts.append(np.column_stack([column(batch, i, notations[i]) for i in positions]))
            check_length(source, count := count + len(batch))
        if not lines:
            raise DgrfError(f"{source} has no rows of numbers under its header.")
        return np.concatenate(lines), np.concatenate(parts)

    def notations_of(
        sample: list[Row], positions: Sequence[int], places: int
    ) -> dict[int, Notation | DateNotation]:
        dates = {i: DateNotation.of([cells[i] for _, cells in sample]) for i in positions[:places]}
        mine = [cells[i] for _, cells in sample for i in positions if not dates.get(i)]
        notation = Notation.of(mine, decimal, (cell for _, cells in sample for cell in cells))
        pointed = next((cell for cell in mine if "." in cell and is_number(cell)), None)
        if continental and pointed and not notation.decimals:
            warn(f"{source}: the point in {pointed} is read as decimal; if not, give decimal=','.")
        return {i: dates.get(i) or notation for i in positions}

    def column(batch: list[Row], position: int, notation: Notation | DateNotation) -> np.ndarray:
        try:
            return notation.parse([cells[position] for _, cells in batch])
        except NotANumber as error:
            index, problem = error.args
            where = place(source, row_word, batch[index][0], header.names, position)
            raise DgrfError(f"{where}: {problem}") from None

    return DataTable(source, header.names, read, header.units, header.indexed, row_word)


def is_empty(cells: Sequence[str]) -> bool:
    return not "".join(cells).strip()


def _checked(source: str, row_word: str, rows: Iterator[Row], header: Header) -> Iterator[Row]:
    """Rows of the table's width, without repeats of its header, its totals, or notes below it."""
    width, names = len(header.names), header.names
    headings = [cells for cells in (names, header.units) if cells]
    for row in _without_footer(source, row_word, rows):
        line, cells = row
        if len(cells) != width:
            if len(cells) < header.least or not is_empty(cells[width:]):
                raise DgrfError(
                    f"{source}, {row_word} {line} has {len(cells)} fields, but the table has "
                    f"{width} columns. Give each row one field per column, with none split by its "
                    "thousands or decimal mark, or start the line with #."
                )
            row = line, [*cells, *[""] * width][:width]
        if cells not in headings:
            yield row


def _without_footer(source: str, row_word: str, rows: Iterator[Row]) -> Iterator[Row]:
    held: list[Row] = []
    while more := list(itertools.islice(rows, _BATCH)):
        held += more
        yield from held[:-_FOOTER]
        held = held[-_FOOTER:]
    while len(held) > 1:
        line, cells = held[-1]
        label = next((cell for cell in cells if cell.strip()), "")
        if _SUMMARY.fullmatch(label) and all(label not in other for _, other in held[:-1]):
            warn(f"{source}, {row_word} {line} is left out, as {label.strip()!r} marks a summary.")
        elif not _is_note(label, cells, held[0][1]):
            break
        held.pop()
    yield from held


def _is_note(label: str, cells: list[str], above: list[str]) -> bool:
    """Whether a row below the data is prose. One that may be a damaged row of data is not."""
    if len(cells) == len(above) and any(
        is_date(a) and is_date(b) for a, b in zip(cells, above, strict=True)
    ):
        return False
    if not any(map(is_number, cells)):
        return is_word(label)
    return len(cells) != len(above) and all(map(is_word, cells[:2]))
