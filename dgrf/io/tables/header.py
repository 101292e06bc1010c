"""Which of a sheet's first rows is the header, and where the data start."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from dgrf.core.errors import DgrfError, warn
from dgrf.io.tables.dates import is_date
from dgrf.io.tables.numerals import is_absent, is_number, is_word
from dgrf.io.tables.table import Row, matches


@dataclass(frozen=True)
class Header:
    """What stands above a table's data, and what that says of the rows."""

    names: list[str]
    start: int  # the first line that holds data
    least: int  # the fewest cells that a row may have
    units: list[str] | None = None
    indexed: bool = False  # whether the first column is an unnamed row number


def find_header(
    source: str, rows: list[Row], comments: list[Row], wanted: Sequence[str], blank: bool = False
) -> Header:
    """From a table's first rows that are not empty, and the comments among them.

    If cells are split at `blank`s, a line of words with another count of them is just a title.
    """
    rows = _with_dates_as_numbers(rows)
    numbered = [cells for _, cells in rows if any(map(is_number, cells))]
    if not numbered:
        raise DgrfError(f"{source} has no rows of numbers. Check that it is the right file.")
    body = numbered[len(numbered) // 2 :]
    late, overall = Counter(map(len, body)), Counter(len(cells) for _, cells in rows)
    width = max(late, key=lambda count: (late[count], overall[count]))
    body = [cells for cells in body if len(cells) == width]
    numeric = [
        i
        for i, column in enumerate(zip(*body, strict=True))
        if sum(map(is_number, column)) >= max(1, sum(map(is_word, column)))
    ]

    def count(cells: list[str]) -> tuple[int, int]:
        """The numbers and the words in columns of numbers."""
        mine = [cells[i] for i in numeric if i < len(cells)]
        return sum(map(is_number, mine)), sum(map(is_word, mine))

    def is_heading(cells: list[str]) -> bool:
        numbers, words = count(cells)
        if not numbers or _is_pandas_header(cells):
            return words > 0 or not any(map(is_number, cells)) or _is_pandas_header(cells)
        return words >= numbers and (len(cells) != width or words > numbers)

    solid = next(
        (line for line, cells in rows if len(cells) == width and _is_solid(*count(cells), numeric)),
        rows[-1][0] + 1,
    )
    above = [row for row in rows if row[0] < solid and is_heading(row[1])]
    remarks = [row for row in comments if row[0] < solid and len(row[1]) == width]
    header = _named(sorted(rows + remarks), wanted, width) or _likeliest(above, remarks, width)
    if header and blank and len(header[1]) != width and not _has_row_names(header, body):
        _check_groups(source, header, body)
        header = None

    if header and solid < header[0]:
        raise DgrfError(
            f"{source}, line {solid} looks like data, but stands above the header on line "
            f"{header[0]}. Move it, or start it with #."
        )
    below = [row for row in rows if row[0] > (header[0] if header else 0)]
    units = None
    for line, cells in below:
        if header is None and is_heading(cells):
            continue
        # Under a header only units and rules may stand: a damaged row of data must not pass as one.
        if header is None or not _is_units(cells, *count(cells)):
            start = line
            break
        units = units or [cell.strip() for cell in cells]
    else:
        raise DgrfError(f"{source} has no rows of numbers under its header.")
    if header is None:
        _check_counting(source, start, dict(rows)[start])
        return Header([""] * width, start, min(width, max(map(_filled, numbered))))

    names = [""] * _has_row_names(header, body) + [name.strip() for name in header[1]]
    least = max(_filled(names), *(min(len(names), _filled(cells)) for cells in body))
    indexed = not names[0] and _rises([cells[0] for cells in body])
    return Header(
        names, start, least, units if units and len(units) == len(names) else None, indexed
    )


def _with_dates_as_numbers(rows: list[Row]) -> list[Row]:
    """Only in columns of dates: anywhere else a date belongs to a title."""
    counts = Counter(i for _, cells in rows for i, cell in enumerate(cells) if is_date(cell))
    dated = {i for i, count in counts.items() if count > 1 and 3 * count > len(rows)}
    return [
        (line, ["0" if i in dated and is_date(cell) else cell for i, cell in enumerate(cells)])
        for line, cells in rows
    ]


def _is_solid(numbers: int, words: int, numeric: list[int]) -> bool:
    """Whether a row is surely data: most columns of numbers hold one, and none holds a word."""
    return not words and 2 * numbers > len(numeric)


def _is_units(cells: list[str], numbers: int, words: int) -> bool:
    # 1 is the unit of a ratio.
    ratios = all(cell.strip() == "1" for cell in cells if is_number(cell))
    return not any(map(is_number, cells)) or (ratios and words >= max(numbers, 1))


def _is_pandas_header(cells: list[str]) -> bool:
    return len(cells) > 2 and cells == ["", *map(str, range(len(cells) - 1))]


def _named(rows: list[Row], wanted: Sequence[str], width: int) -> Row | None:
    """The row that holds the most of the wanted names."""
    if not wanted:
        return None

    def score(row: Row) -> tuple[int, bool, int]:
        cells = row[1]
        found = sum(bool(matches(name, cells)) for name in wanted)
        return found, len(cells) == width, sum(map(is_word, cells))

    worded = [row for row in rows if any(map(is_word, row[1])) or _is_pandas_header(row[1])]
    best = max(worded, key=score, default=None)
    return best if best and score(best)[0] == len(wanted) else None


def _likeliest(above: list[Row], remarks: list[Row], width: int) -> Row | None:
    """Of the last rows above the data, the one with the most distinct cells: units repeat."""

    def distinct(row: Row) -> int:
        return len({cell.strip() for cell in row[1] if not is_absent(cell)})

    near = [row for row in above[-3:] if distinct(row) >= min(2, width)]
    fitting = [row for row in near if len(row[1]) == width]
    words = [row for row in remarks[-2:] if not any(map(is_number, row[1]))]
    return max(fitting or near[-1:] or words, key=distinct, default=None)


def _has_row_names(header: Row, body: list[list[str]]) -> bool:
    """R writes a first column of row numbers, and leaves it out of the header."""
    short = len(header[1]) == len(body[0]) - 1 and bool(body[0][-1].strip())
    first = [cells[0].strip() for cells in body]
    return short and _rises(first) and int(first[-1]) - int(first[0]) == len(first) - 1


def _rises(cells: list[str]) -> bool:
    if not all(re.fullmatch(r"\s*[0-9]{1,15}\s*", cell) for cell in cells):
        return False
    numbers = list(map(int, cells))
    return len(numbers) > 1 and sorted(set(numbers)) == numbers


def _filled(cells: list[str]) -> int:
    """The count of cells up to the last one that is not empty."""
    return next((i + 1 for i in reversed(range(len(cells))) if cells[i].strip()), 0)


def _check_groups(source: str, title: Row, body: list[list[str]]) -> None:
    groups = (
        all(re.fullmatch(r"\d{1,3} \d{3}([.,]\d+)?", f"{c[i - 1]} {c[i]}") for c in body)
        for i in range(1, len(body[0]))
    )
    if len(title[1]) < len(body[0]) and any(groups):
        raise DgrfError(
            f"{source}, line {title[0]} has {len(title[1])} names for {len(body[0])} columns. "
            "Remove any blanks between thousands, or start the line with # if it is a title."
        )


def _check_counting(source: str, line: int, cells: list[str]) -> None:
    if len(cells) > 2 and cells == list(map(str, range(len(cells)))):
        warn(f"{source}, line {line} is read as data; start it with # if it numbers the columns.")
