"""Dates as people write them. They count in days since 1970-01-01 UTC, as everywhere in dgrf."""

import datetime
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dgrf.core import checks
from dgrf.io.tables.numerals import NotANumber, is_absent

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAME = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*\.?"
_CLOCK = r"(?:(?:T|,? +)(?P<clock>\d{1,2}:\d\d.*))?"
_FORMS = [
    re.compile(date + _CLOCK, re.I)
    for date in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{4})",
        rf"(?P<day>\d\d?)[- ]{_NAME}[- ](?P<year>\d{{4}})",
        rf"{_NAME} (?P<day>\d\d?),? (?P<year>\d{{4}})",
        r"(?P<first>\d\d?)[-/](?P<second>\d\d?)[-/](?P<year>\d{4})",
    )
]


@dataclass(frozen=True)
class DateNotation:
    """How a column spells dates. `day_first` is None if nothing tells how to read 01/02/2024."""

    day_first: bool | None

    @classmethod
    def of(cls, cells: Sequence[str]) -> "DateNotation | None":
        """None unless most cells are dates: spreadsheets turn the odd number into one."""
        given = [_parts(cell) for cell in cells if not _is_absent(cell)]
        dates = [parts for parts in given if parts]
        if 2 * len(dates) <= len(given):
            return None
        first, second = (any(int(d.get(key, 0)) > 12 for d in dates) for key in ("first", "second"))
        return cls(None if first == second else first)

    def parse(self, cells: Sequence[str]) -> np.ndarray:
        """Days, with NaN for cells that are empty or say that there is no value."""
        return np.array([self._parse(i, cell) for i, cell in enumerate(cells)])

    def _parse(self, index: int, cell: str) -> float:
        if _is_absent(cell):
            return math.nan
        parts, shown = _parts(cell), repr(cell.strip()[:40])
        if "first" in parts:
            if self.day_first is None:
                raise NotANumber(
                    index, f"{shown} may have the day or the month first. Write it as 2024-01-31."
                )
            day, month = ("first", "second") if self.day_first else ("second", "first")
            parts |= {"day": parts[day], "month": parts[month]}
        try:
            month = parts["month"].lower()
            number = _MONTHS.index(month) + 1 if month in _MONTHS else int(month)
            date = datetime.date(int(parts["year"]), number, int(parts["day"]))
            return float(checks.days(datetime.datetime.combine(date, _time(parts.get("clock")))))
        except (KeyError, ValueError):
            raise NotANumber(
                index, f"{shown} is not a date such as 2024-01-31. Mend it, or leave it empty."
            ) from None


def is_date(cell: str) -> bool:
    return bool(_parts(cell))


def _parts(cell: str) -> dict[str, str]:
    """A date's parts by name; none if the cell is no date."""
    match = next((match for form in _FORMS if (match := form.fullmatch(cell.strip()))), None)
    return {name: part for name, part in match.groupdict().items() if part} if match else {}


def _time(clock: str | None) -> datetime.time:
    clock = (clock or "00:00").upper().replace(" ", "").removesuffix("UTC")
    clock = "0" + clock if clock[1] == ":" else clock
    if clock.endswith(("AM", "PM")):
        hour = int(clock[:2]) % 12 + 12 * clock.endswith("PM")
        clock = f"{hour:02}{clock[2:-2]}"
    return datetime.time.fromisoformat(clock)


def _is_absent(cell: str) -> bool:
    return is_absent(cell) or cell.strip() == "NaT"
