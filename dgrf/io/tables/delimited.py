"""CSV, TSV and blank-separated text."""

import csv
import itertools
import re
import statistics
from collections.abc import Iterator
from functools import partial

from dgrf.core.errors import DgrfError, warn
from dgrf.io.tables.header import Header, find_header
from dgrf.io.tables.numerals import is_number, is_word
from dgrf.io.tables.rows import SAMPLE, is_empty, table_of
from dgrf.io.tables.table import DataTable, Options, Row

BLANK = " "
# A spreadsheet's errors start with # too, but they stand in rows of data.
_COMMENT = re.compile(r"\s*(#(?!N/A|NV\b|[A-Z/0]+[!?]|###+[,;\t])|%|//|```|!)[#%!]*")
_WORDS = re.compile(r'"([^"]*)"|([^ \t]+)')
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.I)
_LABEL = re.compile(r"^\s*(columns?|fields|variables|names)\s*[:=]", re.I)
_LONGEST_LINE = 2**20


def read(source: str, text: str, options: Options) -> DataTable:
    declared = _DECLARED.match(text)
    text = text[declared.end() - 1 :] if declared else text
    given = options.delimiter or (declared[1] if declared else None)
    delimiter = given or delimiter_of(text)
    if not given and delimiter == "\t" and _is_aligned_by_tabs(source, text):
        delimiter = BLANK
    head = list(itertools.islice(split(source, text, delimiter), SAMPLE))
    head, comments = _with_headings(text, delimiter, head, guess=not options.delimiter)
    if delimiter == BLANK:
        head = [(line, _with_units_joined(cells)) for line, cells in head]
        comments = [(line, _with_units_joined(cells)) for line, cells in comments]
    header = find_header(source, head, comments, options.names, delimiter == BLANK)
    _check_comments(source, text, delimiter, header, dict(head)[header.start])
    rows = partial(split, source, text, delimiter)
    return table_of(source, rows, header, options.decimal, continental=delimiter == ";")


def split(source: str, text: str, delimiter: str) -> Iterator[Row]:
    """The rows that are neither empty nor comments."""
    lines = (
        "" if line.lstrip()[:1] in "#%/`!" and _COMMENT.match(line) else line
        for line in lines_of(source, text)
    )
    if delimiter == BLANK:
        simple = text.isascii() and '"' not in text and "#" not in text
        cells = map(str.split if simple else _words, lines)
        yield from (row for row in enumerate(cells, 1) if row[1])
        return
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 0
    try:
        for row in reader:
            line += 1
            if reader.line_num > line:
                # A stray quote would swallow whole rows, and leave one that looks sound.
                swallowed = max(cell.count(delimiter) for cell in row)
                if swallowed >= max(len(row) - 1, 1):
                    raise csv.Error
            if row and (row[0].strip() or not is_empty(row)):
                yield line, row
            line = reader.line_num
    except csv.Error:
        line = min(line + 1, reader.line_num) if line == reader.line_num else max(line, 1)
        raise DgrfError(
            f"{source}, near line {line}: a quoted field runs on over other rows. Close its quote."
        ) from None


def lines_of(source: str, text: str) -> Iterator[str]:
    """A piece at a time, as a list of all lines would take several times the text's memory."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + 2**18)
        end = len(text) if end < 0 else end
        if end - start > 2**18 + _LONGEST_LINE:
            raise DgrfError(
                f"{source} has a line of over {_LONGEST_LINE:,} characters, so it is no table."
            )
        yield from text[start:end].split("\n")
        start = end + 1


def delimiter_of(text: str) -> str:
    """The first mark that splits most lines of numbers, and leaves no numbers stuck together."""
    lines = [line[:4096] for line in text[: 2**17].split("\n")[:SAMPLE]]
    lines = [line for line in lines if re.search(r"\d", line) and not _COMMENT.match(line)]
    lines = lines[len(lines) // 2 :]
    for delimiter in "\t;|,":
        rows = (_cells(line, delimiter) for line in lines)
        sound = sum(
            len(cells) > 1 and any(map(is_number, cells)) and not _is_stuck(cells, line, delimiter)
            for cells, line in zip(rows, lines, strict=True)
        )
        if lines and 2 * sound >= len(lines):
            return delimiter
    return BLANK


def _is_stuck(cells: list[str], line: str, delimiter: str) -> bool:
    for cell in cells:
        parts = re.split(r"[\s;|]+", cell.strip())
        # Only among semicolons is a plain blank in a number surely one between thousands.
        whole = is_number(cell) and delimiter == ";"
        if len(parts) > 1 and all(map(is_number, parts)) and not whole and f'"{cell}"' not in line:
            return cell.isascii()
    return False


def _is_aligned_by_tabs(source: str, text: str) -> bool:
    """Whether runs of tabs line up the columns, rather than mark empty cells."""
    by_tabs, by_blanks = (
        {len(cells) for _, cells in itertools.islice(split(source, text, delimiter), SAMPLE)}
        for delimiter in ("\t", BLANK)
    )
    return len(by_blanks) == 1 < len(by_tabs)


def _words(line: str) -> list[str]:
    words = (quoted or bare for quoted, bare in _WORDS.findall(line))
    return list(itertools.takewhile(lambda word: word != "#", words)) if line.strip() else []


def _with_units_joined(cells: list[str]) -> list[str]:
    """In a header such as `x (m) y (m)`, a unit belongs to the name before it."""
    names: list[str] = []
    for cell in cells:
        is_unit = cell.startswith(("(", "["))
        if is_unit and names and is_word(names[-1]) and not names[-1].endswith((")", "]")):
            names[-1] += f" {cell}"
        else:
            names.append(cell)
    return cells if any(map(is_number, cells)) else names


def _with_headings(
    text: str, delimiter: str, head: list[Row], guess: bool
) -> tuple[list[Row], list[Row]]:
    """The first rows, and the comments among them as rows, since one of them may be the header.

    `np.savetxt` writes a header as it was typed, so its delimiter need not be that of the rows.
    """
    numbered = [row for row in head if any(map(is_number, row[1]))]
    widths = [len(cells) for _, cells in numbered[len(numbered) // 2 :]]
    width = statistics.mode(widths) if widths else 0
    rows, comments = dict(head), []
    above = [line for line in rows if numbered and line < numbered[0][0]]
    if delimiter != BLANK and (not guess or any(len(rows[line]) > 1 for line in above)):
        above = []  # they have the rows' delimiter, so any other line is a title
    for number, line in enumerate(itertools.islice(lines_of("", text), max(rows, default=0)), 1):
        if mark := _COMMENT.match(line):
            rest = line[mark.end() :][:65536]
            comments.append((number, _names(rest, delimiter, width) or _cells(rest, delimiter)))
        elif number in above:
            rows[number] = _names(line[:65536], delimiter, width) or rows[number]
    return list(rows.items()), comments


def _names(line: str, delimiter: str, width: int) -> list[str] | None:
    """The line as `width` names, by any delimiter, and less a label such as "Columns:"."""
    line = _LABEL.sub("", line)
    for mark in (delimiter * (delimiter != BLANK) + ",;|\t" + BLANK) if width > 1 else "":
        cells = _with_units_joined(_words(line)) if mark == BLANK else _cells(line, mark)
        if len(cells) == width and (mark == delimiter or all(map(is_word, cells))):
            return cells
    return None


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == BLANK:
        return _words(line)
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


def _check_comments(
    source: str, text: str, delimiter: str, header: Header, first: list[str]
) -> None:
    """Where rows start with a label, #7 may be a label and not a comment."""
    if is_number(first[0]) or "#" not in text:
        return
    for match in re.finditer(r"^#.*", text, re.M):
        cells = match[0].split(None if delimiter == BLANK else delimiter)
        fits = len(cells) == len(header.names) and 2 * sum(map(is_number, cells)) >= len(cells)
        if fits and _COMMENT.match(match[0]):
            line = text.count("\n", 0, match.start()) + 1
            warn(f"{source}, line {line} is left out as a comment; quote its label if it is data.")
            return
