"""Numbers as the input files of SCARF3D and CSimMDMV spell them."""

import math
import re
from dataclasses import dataclass

from dgrf.core.errors import DgrfError

_NUMBER = re.compile(r"(?:([0-9]{1,3})\*)?([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[de][-+]?[0-9]+)?)")


@dataclass(frozen=True)
class Line:
    number: int
    text: str

    @property
    def is_comment(self) -> bool:
        return self.text.startswith("#")

    def error(self, fault: str) -> DgrfError:
        return DgrfError(f"Line {self.number}, {self.text[:60]!r}: {fault}")

    def numbers(self) -> list[float]:
        """The numbers that start the line, such as 3*100 or 1d-2. Text may follow them."""
        values: list[float] = []
        content = re.split(r"[!#]|(?<!\S)/|/(?!\S)", self.text.replace("−", "-").lower())[0]
        for word in re.findall(r"[^\s,;]+", content):
            if match := _NUMBER.fullmatch(word):
                values += [float(match[2].replace("d", "e"))] * int(match[1] or 1)
            elif re.match(r"[-+]?\.?\d", word):
                raise self.error(f"{word[:20]!r} is not a number.")
            else:
                break
        if not all(map(math.isfinite, values)):
            raise self.error("a number is too large.")
        return values


def lines_of(text: str) -> list[Line]:
    """The lines that are not blank."""
    each = (line.strip() for line in re.split(r"\r\n?|\n", re.sub("[\u200b\ufeff\x1a]", "", text)))
    return [Line(number, line) for number, line in enumerate(each, 1) if line]


def take(what: str, lines: list[Line], count: int) -> list[float]:
    """`count` numbers from as many of `lines` as they need."""
    values: list[float] = []
    for line in lines:
        values += (found := line.numbers())
        if len(values) >= count or not found:
            break
    if len(values) != count:
        hint = " Write decimals with a point." if re.search(r"\d,\d", line.text) else ""
        raise line.error(
            f"{what} takes {count} number{'s' * (count > 1)}, not {len(values)}.{hint}"
        )
    return values


def whole(value: float) -> int | float:
    """A whole number as an int, so that it counts, and prints, as one."""
    return int(value) if value.is_integer() and abs(value) < 2**53 else value
