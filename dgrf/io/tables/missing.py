"""Numbers that stand for "no value", and must never enter a field unnoticed.

Distance alone cannot tell one: in skewed data, such as permeabilities, the largest true value may
be a hundred times the next. So a number counts as a code if it both looks like one and lies beyond
the other values by more than their own skew explains. That skew is measured by the largest
magnitude over the median one.
"""

from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from dgrf.core.errors import DgrfError, warn

# Surely a code; far from the rest, yet perhaps true; or a usual code among like values.
Verdict = Literal["code", "far", "either"]

# The codes of loggers, GSLIB, SGeMS, Surfer, NetCDF and GIS rasters, unless other values lie near.
_STANDARD = (
    *(-999.0, -999.25, -999.9, -999.99, -9999.0, -9999.25, -9999.9, -9999.99, -99999.0, -999999.0),
    *(-1e21, -1e30, -9966699.0, 1.70141e38, 9.96921e36, -3.402823e38),
)
# What people type for a missing value, and the limits of integer types. They may be measurements.
_TYPED = [float("9" * n + end) for n in range(2, 11) for end in ("", ".9", ".99", ".999", ".25")]
_TYPED += [float(digits[:n]) for digits in ("8888888", "7777777") for n in range(4, 8)]
_SUSPECTS = (*_TYPED, *(-code for code in _TYPED), -9, 255, 32767, -32767, -32768, 65535)
_SUSPECTS += (-777, -888, -997, -998, -9998, -1e4, -1e5, -1e6, -12345, 2**31, -(2**31), 2**32)

# Fewer values than this say too little of their spread to judge by.
_FEW = 4
# A suspect is far at this many times the others' range from them. Coordinates, which cluster, and
# short numbers, which arise by chance, must be further.
_FAR, _FURTHER = 3, 10
# Within this factor of the others a suspect is a value, however little they spread: 999 hPa.
_NEAR = 1.5
# A number of any digits stands apart at this many times the next magnitude.
_APART = 1e3


def blank_codes(
    values: np.ndarray,
    declared: Sequence[float] | None,
    where: Callable[[int], str],
    is_place: bool,
) -> None:
    """Set a column's codes to NaN: those `declared`, or if that is None all that are found."""
    for code in declared or ():
        values[_equal(values, code)] = np.nan
    for code, verdict in _verdicts(values, is_place).items():
        rows = values == code
        count = int(rows.sum())
        start = f"{where(int(rows.argmax()))}: {code:.7g}"
        start += f", here and in {count - 1:,} more rows," if count > 1 else ""
        if verdict == "code" and declared is None:
            values[rows] = np.nan
            warn(f"{start} is taken to mean no value. To choose such codes, give missing=.")
        elif verdict != "either":
            glaring = abs(code) >= 1e9 or _is_far(code, _without(values, [code]), _FAR)
            if declared is None or glaring:
                warn(
                    f"{start} is far from the other values. If it marks a gap, add it to missing=."
                )
        elif declared is None:
            doubt = f"{start} may be a true value or a missing-value code"
            remedy = f"Give missing=[{code:.7g}] to leave it out, or missing=[] to keep it."
            if not is_place:
                raise DgrfError(f"{doubt}. {remedy}")
            warn(f"{doubt}, and is kept. {remedy}")


def find_codes(values: np.ndarray) -> list[tuple[int, float]]:
    """The first index and the value of each number that is surely a code."""
    sure = (code for code, verdict in _verdicts(values, True).items() if verdict == "code")
    return [(int((values == code).argmax()), code) for code in sure]


def _verdicts(values: np.ndarray, is_place: bool) -> dict[float, Verdict]:
    distinct = np.unique(values[~np.isnan(values)])
    standard = distinct[np.logical_or.reduce([_equal(distinct, code) for code in _STANDARD])]
    rounded = distinct.clip(-1e30, 1e30).astype(np.float32)
    suspects = np.setdiff1d(distinct[np.isin(rounded, np.array(_SUSPECTS, np.float32))], standard)
    verdicts = _apart(_without(values, [*standard, *suspects]))
    others = _without(values, [*standard, *suspects, *verdicts])
    for code in sorted(suspects.tolist(), key=abs):
        if _is_code(code, others, is_place):
            verdicts[code] = "code"
        elif not 0 < code < 999 and _is_far(code, others, _FAR):
            verdicts[code] = "far"
        else:
            others = np.append(others, code)
    for code in standard.tolist():
        verdicts[code] = "either" if _is_among(code, others) else "code"
    return verdicts


def _without(values: np.ndarray, codes: Sequence[float]) -> np.ndarray:
    return values[~np.isnan(values) & ~np.isin(values, codes)]


def _equal(values: np.ndarray, code: float) -> np.ndarray:
    # Codes that have been through single precision come back slightly changed.
    if abs(code) >= 1e19:
        return np.abs(values - code) <= 1e-5 * abs(code)
    return (values == code) | (values == float(np.float32(code)))


def _apart(values: np.ndarray) -> dict[float, Verdict]:
    """The numbers above a wide gap in magnitude, such as 1e31 among concentrations."""
    sizes = np.abs(values)
    largest = np.unique(sizes)[-_FEW:]  # a column may mix a few codes
    for size in largest[largest >= _APART].tolist():
        rest = sizes[(sizes < size) & (sizes > 0)]
        gap = size / float(rest.max()) if rest.size else np.inf
        skew = _skew(rest) if rest.size else 1.0
        if gap <= max(_APART, skew) or (not rest.size and size < largest[-1]):
            continue
        judged = {
            code: _across_gap(code, gap, skew, rest.size)
            for code in set(values[sizes >= size].tolist())
        }
        if found := {code: verdict for code, verdict in sorted(judged.items()) if verdict}:
            return found
    return {}


def _across_gap(number: float, gap: float, skew: float, count: int) -> Verdict | None:
    """For a number that is `gap` times the largest of `count` others, or more."""
    size = abs(number)
    is_round = f"{size:.4e}"[:6] in ("1.0000", "9.0000", "9.9000", "9.9900", "9.9990", "9.9999")
    if size >= 1e20 and gap > 1e10 and (is_round or count):
        return "code"
    # Between shales and sands, true permeabilities may have any gap, but they stay below 1e6 mD.
    if count < _FEW or -1e4 < number < 1e6:
        return None
    is_wild = gap > max(10 * _APART, skew**2)
    if is_round and (is_wild or not 0 < number < 1e9):
        return "code"
    return None if not is_wild else "code" if size >= 1e15 and gap > _APART**2 else "far"


def _is_code(suspect: float, others: np.ndarray, is_place: bool) -> bool:
    if not others.any():
        return False
    ratio = abs(suspect) / np.abs(others).max()
    if others.size < _FEW:
        return bool(ratio > 10 * _APART)
    if not (others * np.sign(suspect) > 0).any():  # such as -99 among concentrations
        if suspect <= -99 and not is_place:
            return True
    else:
        # Skew may explain 9999, but five nines hardly arise by chance.
        skew = _skew(np.abs(others[others != 0])) if abs(suspect) < 99999 else 1.0
        if 1 / _NEAR < ratio < max(_NEAR, skew) or (abs(suspect) < 999 and others.size < 2 * _FEW):
            return False
    return _is_far(suspect, others, _FURTHER if is_place or abs(suspect) < 999 else _FAR)


def _skew(sizes: np.ndarray) -> float:
    return min(float(sizes.max()) / float(np.median(sizes)), 1e100)


def _is_among(code: float, others: np.ndarray) -> bool:
    """Whether other values come so near that the code could well be one of them."""
    ratios = others / code
    near = ((ratios > 0.5) & (ratios < 2)).any()
    return bool(near or np.count_nonzero(ratios > 1) > 0.1 * others.size)


def _is_far(code: float, others: np.ndarray, ranges: float) -> bool:
    return others.size > 2 and bool(np.abs(others - code).min() > ranges * np.ptp(others) > 0)
