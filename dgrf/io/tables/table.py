"""What every format is turned into: named columns that can be read as numbers."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from dgrf.core import checks
from dgrf.core.errors import DgrfError

MOST_ROWS = 10_000_000

Column = str | int
Row = tuple[int, list[str]]  # a line number and that line's cells
# From positions to the rows' line numbers and an array (rows, positions), NaN where empty.
# It is complex if it holds limits, as `Notation.parse` says.
# The second argument says how many of the first positions are coordinates, which may be dates.
Reader = Callable[[Sequence[int], int], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Options:
    """What the caller knows of a file. `names` are the columns that will be asked for by name."""

    names: tuple[str, ...] = ()
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | int | None = None


@dataclass(frozen=True)
class DataTable:
    """A file's columns. Their cells are parsed only when `read` asks for them."""

    source: str
    names: list[str]  # empty where a column has none
    read: Reader
    units: list[str] | None = None
    indexed: bool = False  # whether the first column is an unnamed row number
    row_word: str = "line"
    # A well log's header: numbers by name, and the names of those that give its position.
    constants: dict[str, float] = field(default_factory=dict)
    position: tuple[str, ...] | None = None
    constant_units: dict[str, str] = field(default_factory=dict)

    def find(self, column: Column) -> int | None:
        """A column's position, or None for a constant of the header."""
        if not isinstance(column, str):
            if not 0 <= column < len(self.names):
                raise DgrfError(
                    f"{self.source} has no column at position {column}; its {len(self.names)} "
                    f"columns count from 0 to {len(self.names) - 1}."
                )
            return column
        found = matches(column, self.names)
        if len(found) > 1:
            raise DgrfError(
                f"{self.source}: {column!r} names the columns at positions {found}; "
                "give the position of the one you mean."
            )
        if found:
            return found[0]
        if plain(column) in self.constants:
            return None
        named = [name for name in self.names if name]
        if not named:
            raise DgrfError(
                f"{self.source} has no header that names its {len(self.names)} columns, so no "
                f"{column!r}; give positions, counted from 0."
            )
        raise DgrfError(f"{self.source} has no column {column!r}. {_choices(column, named)}")

    def where(self, line: int, position: int) -> str:
        return place(self.source, self.row_word, line, self.names, position)


def place(source: str, row_word: str, line: int, names: Sequence[str], position: int) -> str:
    name = repr(names[position]) if names[position] else f"at position {position}"
    return f"{source}, {row_word} {line}, column {name}"


def plain(name: object) -> str:
    """A name without regard to letter case, spaces, or how its accents are composed."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


def matches(name: str, names: Sequence[str]) -> list[int]:
    """The positions that `name` fits best: exactly, in any case, or less a unit in brackets."""
    forms: tuple[Callable[[str], str], ...] = (str.strip, plain, _without_unit)
    for form, wanted in zip(forms, (name.strip(), plain(name), plain(name)), strict=True):
        if found := [i for i, other in enumerate(names) if other and form(other) == wanted]:
            return found
    return []


def check_length(source: str, rows: int) -> None:
    if rows > MOST_ROWS:
        raise DgrfError(f"{source} is beyond the limit of {MOST_ROWS:,} rows; thin it first.")


def _without_unit(name: str) -> str:
    return re.sub(r" ?[(\[][^()\[\]]*[)\]]$", "", plain(name))


def _choices(column: str, names: list[str]) -> str:
    names = [name[:40] for name in names]
    hint = checks.suggest(column, names)
    if len(hint) > 400:
        hint = f"Its {len(names)} columns start with {', '.join(map(repr, names[:12]))}."
    return hint
