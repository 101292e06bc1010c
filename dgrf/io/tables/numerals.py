"""Numbers as people write them. Only 1,234 and 1.234 can mean two things; their file decides."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

_ABSENT = frozenset(
    {"", "nan", "-nan", "na", "n/a", "n.a.", "#n/a", "#nv", "<na>", "null", "none", "-", "--"}
    | {"–", "—", ".", "?"}
)
_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "’": "'", "\xa0": "'", "\u202f": "'", "\u2009": "'"}
)
_TYPOGRAPHY |= {code + 0xFEE0: chr(code) for code in range(0x2B, 0x3A)}  # full-width forms
_SIMPLE = re.compile(r"[-+]?(?:\d+([.,])?\d*|([.,])\d+)(?:[eEdD][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_LIMIT = re.compile(r"\s*(?:([<≤＜])|[>≥＞])=?")
_OTHER = {".": ",", ",": "."}
_LONGEST = 400


class NotANumber(Exception):
    """Its arguments are the cell's index and the sentence that explains it."""


def as_cell(value: object) -> str:
    """A value of a workbook or a DataFrame, as the text that `Notation` reads."""
    # With an exponent, a true number cannot be taken for one that groups its thousands.
    return f"{value:.17e}" if isinstance(value, float) else "" if value is None else str(value)


def is_absent(cell: str) -> bool:
    return cell.strip().lower() in _ABSENT


def is_number(cell: str) -> bool:
    return _marks(_tidy(cell)) is not None


def is_word(cell: str) -> bool:
    return not is_absent(cell) and not is_number(_unsigned(cell))


@dataclass(frozen=True)
class Notation:
    """The decimal marks that a file's numbers prove, and the marks that they group digits by."""

    decimals: frozenset[str]
    groups: frozenset[str]

    @classmethod
    def of(
        cls, cells: Iterable[str], decimal: str | None, others: Iterable[str] = ()
    ) -> "Notation":
        """From the cells to be read. `others` may be labels such as 123.456.789, and prove less."""
        if decimal:
            return cls(frozenset(decimal), frozenset(_OTHER[decimal]))
        decimals, groups = set(), set()
        ungrouped = (cell for cell in map(_tidy, set(others)) if _SIMPLE.fullmatch(cell))
        for cell in (*map(_tidy, map(_unsigned, set(cells))), *ungrouped):
            if (marks := _marks(cell)) and not _EITHER.fullmatch(cell):
                decimals.add(marks[0] or _OTHER.get(marks[1]))
                groups.add(marks[1])
        return cls(frozenset(_OTHER.keys() & decimals), frozenset(_OTHER.keys() & groups))

    def parse(self, cells: Sequence[str]) -> np.ndarray:
        """Floats, with NaN for cells that are empty or say that there is no value.

        A limit travels as a complex number: <5 is 5 - 1j, and >5 is 5 + 1j.
        """
        values = self._parse_at_once(cells)
        if values is not None:
            return values
        values, known = np.empty(len(cells), complex), dict[str, complex]()
        for i, cell in enumerate(cells):
            if cell not in known:
                limit = _LIMIT.match(cell) if is_number(_unsigned(cell)) else None
                side = (-1 if limit[1] else 1) if limit else 0
                known[cell] = complex(self._parse(i, _unsigned(cell) if limit else cell), side)
            values[i] = known[cell]
        return values if values.imag.any() else values.real.copy()

    def _parse_at_once(self, cells: Sequence[str]) -> np.ndarray | None:
        text = "\0".join(cells)
        used = [mark for mark in _OTHER if mark in text]
        if "_" in text or not all(map(self._is_decimal, used)):
            return None
        cells = text.replace(",", ".").split("\0") if "," in used else cells
        try:
            values = np.array([float(cell or "nan") for cell in cells])
        except ValueError:
            return None
        return None if np.isinf(values).any() else values

    def _is_decimal(self, mark: str) -> bool:
        """Whether `mark` is the decimal one in a number that could be read either way."""
        return self.decimals == {mark} or (mark == "." and not self.decimals)

    def _parse(self, index: int, given: str) -> float:
        if is_absent(given):
            return math.nan
        cell, shown = _tidy(given), repr(given.strip()[:40])
        if (marks := _marks(cell)) is None:
            raise NotANumber(index, f"{shown} is not a number. Mend it, or leave it empty.")
        decimal, group = marks
        either = _EITHER.fullmatch(cell)
        if either and self._is_decimal(either[1]):
            decimal, group = either[1], ""
        elif either and either[1] in self.groups and either[1] not in self.decimals:
            decimal, group = "", either[1]
        elif either or (decimal == "," and "," not in self.decimals):
            raise NotANumber(
                index,
                f"it is not clear which mark is the decimal one in {shown}; "
                "give decimal='.' or decimal=','.",
            )
        cell = cell.replace(group, "") if group else cell
        value = float(cell.replace(",", ".").lower().replace("d", "e"))
        if math.isinf(value):
            raise NotANumber(index, f"{shown} is too large. Mend it, or leave it empty.")
        return value


def _unsigned(cell: str) -> str:
    """Without the < or > of a limit."""
    return cell[limit.end() :] if (limit := _LIMIT.match(cell)) else cell


def _tidy(cell: str) -> str:
    return cell.strip().translate(_TYPOGRAPHY)


def _marks(cell: str) -> tuple[str, str] | None:
    """A number's decimal and grouping marks, either of which may be empty; None if it is none."""
    if len(cell) > _LONGEST:
        return None
    if match := _SIMPLE.fullmatch(cell):
        return match[1] or match[2] or "", ""
    if match := _GROUPED.fullmatch(cell):
        return match[2] or "", match[1]
    return None
