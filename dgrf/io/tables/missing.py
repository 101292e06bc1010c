"""Numbers that stand for "no value", and must never enter a field unnoticed."""

from collections.abc import Callable, Sequence

import numpy as np

from dgrf.core.errors import DgrfError, warn

# Of loggers, GSLIB, SGeMS, Surfer, NetCDF and GIS rasters.
_CODES = (
    *(-999.0, -999.25, -999.9, -999.99, -9999.0, -9999.25, -9999.9, -9999.99, -99999.0, -999999.0),
    *(-1e21, -1e30, -9966699.0, 1.70141e38, 9.96921e36, -3.402823e38),
)
# These are codes as often as they are measurements.
_SUSPECTS = (-9.0, -99.0, -99.9, -99.99, -32768.0, 999.0, 999.25, 9999.0, 99999.0, 1e20, 1e21, 1e30)


def blank_codes(
    values: np.ndarray,
    declared: Sequence[float] | None,
    where: Callable[[int], str],
    is_place: bool,
) -> None:
    """Set a column's codes to NaN: those `declared`, or if that is None the usual ones."""
    for code in declared or ():
        values[_equal(values, code)] = np.nan
    found = {code: rows for code in (*_CODES, *_SUSPECTS) if (rows := _equal(values, code)).any()}
    if not found:
        return
    others = values[~np.logical_or.reduce([np.isnan(values), *found.values()])]
    for code, rows in found.items():
        count = int(rows.sum())
        start = f"{where(int(rows.argmax()))}: {code:.7g}"
        start += f", here and in {count - 1:,} more rows," if count > 1 else ""
        if code in _SUSPECTS or declared is not None:
            if _is_far(code, others):
                warn(f"{start} is far from the other values. If it means none, add it to missing=.")
        elif not _is_among(code, others):
            values[rows] = np.nan
            warn(f"{start} is taken to mean no value. Give missing= to say which numbers do.")
        else:
            doubt = f"{start} may be a true value or a code for none"
            remedy = f"Give missing=[{code:.7g}] to leave it out, or missing=[] to keep it."
            if not is_place:
                raise DgrfError(f"{doubt}. {remedy}")
            warn(f"{doubt}, and is kept. {remedy}")


def _equal(values: np.ndarray, code: float) -> np.ndarray:
    # Codes that have been through single precision come back slightly changed.
    if abs(code) >= 1e19:
        return np.abs(values - code) <= 1e-5 * abs(code)
    return (values == code) | (values == float(np.float32(code)))


def _is_among(code: float, others: np.ndarray) -> bool:
    """Whether other values come so near that the code could well be one of them."""
    if not others.size:
        return False
    ratios = others / code
    near = ((ratios > 0.5) & (ratios < 2)).any()
    return bool(near or np.count_nonzero(ratios > 1) > 0.1 * others.size)


def _is_far(code: float, others: np.ndarray) -> bool:
    return others.size > 2 and bool(np.abs(others - code).min() > 3 * np.ptp(others) > 0)
