"""GSLIB and Geo-EAS: a title, the number of columns, a line to name each, and then the rows."""

import itertools
import re

from dgrf.io.tables import delimited
from dgrf.io.tables.header import Header
from dgrf.io.tables.numerals import is_number, is_word
from dgrf.io.tables.rows import table_of
from dgrf.io.tables.table import DataTable, Options, matches

# A grid's size may follow the number of columns.
_COUNT = re.compile(r".*\n[ \t]*([1-9][0-9]{0,3})(?:[ \t].*)?\n")


def recognises(text: str) -> bool:
    return _names(text) is not None


def read(source: str, text: str, options: Options) -> DataTable:
    names = _names(text) or []
    # Geo-EAS lets a unit or a description follow the name.
    short = [name.split()[0].rstrip(":,") for name in names]
    for wanted in options.names:
        for i in [] if matches(wanted, names) else matches(wanted, short):
            names[i] = short[i]
    skipped = 2 + len(names)
    body = "\n" * skipped + "".join(text.split("\n", skipped)[skipped:])
    delimiter = options.delimiter or delimited.delimiter_of(body)
    delimiter = delimited.BLANK if delimiter == "\t" else delimiter
    header = Header(names, skipped + 1, len(names))
    return table_of(
        source, lambda: delimited.split(source, body, delimiter), header, options.decimal
    )


def _names(text: str) -> list[str] | None:
    if not (match := _COUNT.match(text)):
        return None
    count = int(match[1])
    lines = text[match.end() : match.end() + 2**20].split("\n")
    names = [line.strip() for line in itertools.islice(lines, count)]
    starts = [re.split(r"[\s,;]+", name)[0] for name in names]
    # A plain table's second line may start with a whole number too, but no list of names follows.
    worded = all(start and start[0] != "#" and not is_number(start) for start in starts)
    worded = worded and any(map(is_word, starts))
    return names if worded and len(names) == count else None
