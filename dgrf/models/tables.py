"""A user's function or table, as checked rows of (argument, value).

A function is sampled once, finely. The model is then plain data: it travels to workers without the
user's code, and a store's provenance holds all of it.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from dgrf.core import checks
from dgrf.core.errors import DgrfError

Function = Callable[[np.ndarray], ArrayLike]

# Functions are sampled over this range. A covariance that lies outside it is followed further.
SMALLEST, LARGEST = 1e-15, 1e15
# The share of variance that may be lost off a table's end, or to a negative spectrum.
NEGLIGIBLE = 1e-3
# With so many samples a cubic spline follows exp(-t) to about 1e-11.
SAMPLES_PER_E_FOLD = 256
# An oscillation is followed in even steps of this many radians, for 2,600 periods.
_RADIANS_PER_STEP, _EVEN_STEPS = 0.25, 2**16
# A kink spoils a handful of samples. With this many spoilt, the function varies too fast for them.
_MANY = 64


def checked_table(table: ArrayLike, *, jump: bool = False) -> np.ndarray:
    """Rows from two columns or a pair of arrays. With `jump`, the argument 0 may come twice."""
    array = checks.floats("The table", table)
    if array.ndim == 2 and len(array) == 2 and (array.shape[1] != 2 or isinstance(table, tuple)):
        array = checks.floats("The table", array.T)
    if array.ndim != 2 or array.shape[1] != 2 or len(array) < 2:
        raise DgrfError(
            f"Give a function, or a table of two columns and two rows or more, not {array.shape}."
        )
    wrong = np.diff(array[:, 0], prepend=-1e-300) <= 0
    wrong[1] &= not (jump and array[1, 0] == 0)
    if wrong.any():
        raise DgrfError(
            f"The table's first column must rise from 0 or more, but row {wrong.argmax() + 1} has "
            f"{array[wrong.argmax(), 0]:g}. Sort it and remove repeats."
        )
    return array


def sample(function: Function, low: float, high: float) -> np.ndarray:
    """Rows at even steps of the argument's logarithm."""
    count = math.ceil(math.log(high / low) * SAMPLES_PER_E_FOLD) + 2
    return _rows(function, np.geomspace(low, high, count))


def sample_covariance(function: Function) -> np.ndarray:
    """Rows at lag 0, and from where the function leaves its peak to where it has died away."""
    rows = sample(function, SMALLEST, LARGEST)
    peak, nearest, near = _rows(function, np.array([0, SMALLEST**3, 1e6 * SMALLEST]))[:, 1]
    if near < nearest / 2 and abs(nearest - rows[0, 1]) > 1e-4 * nearest:  # tiny units
        rows = np.vstack([sample(function, SMALLEST**3, SMALLEST)[:-1], rows])
    if abs(rows[-1, 1]) > NEGLIGIBLE * np.nanmax(np.r_[0, rows[:, 1]]):  # huge units
        rows = np.vstack([rows, sample(function, LARGEST, LARGEST**2)[1:]])
    rows, peak = _without_cancellation(rows, peak)
    lags, values = _following_oscillations(function, rows, abs(peak)).T
    start = max(0, int(np.argmax(np.abs(values - peak) > 1e-9 * abs(peak))) - 8)
    alive = np.flatnonzero(np.abs(values) > 1e-14 * abs(peak))
    part = slice(start, alive[-1] + 2 if alive.size else None)
    table = np.column_stack([np.r_[0, lags[part]], np.r_[peak, values[part]]])
    return checks.floats("The covariance", table)


def _without_cancellation(rows: np.ndarray, peak: float) -> tuple[np.ndarray, float]:
    """The rows and C(0), less the small lags at which a formula like (1 - cos t) / t² is noise."""
    windows = rows[: len(rows) // _MANY * _MANY, 1].reshape(-1, _MANY)
    with np.errstate(all="ignore"):
        noise = np.abs(np.diff(windows, 4)).max(axis=1)
        falling = (noise < 1e-9 * windows[:, 0]) & (np.diff(windows) < 0).all(axis=1)
        first = int(falling.argmax())
        noisy = np.count_nonzero(~(noise[:first] <= 1e-6 * windows[first, 0])) > 4
    if not noisy:
        return rows, rows[0, 1] if np.isnan(peak) else peak  # as for sin(t) / t
    rows = rows[first * _MANY :]
    if np.isnan(peak):  # such formulas are even in t
        lags, values = rows[: 2 * _MANY].T
        peak = np.polyfit((lags / lags[0]) ** 2, values, 2)[-1]
    return rows, peak


def _following_oscillations(function: Function, rows: np.ndarray, peak: float) -> np.ndarray:
    """The rows, with even steps from where their widening ones would lose a hole effect."""
    lags, values = rows.T
    with np.errstate(all="ignore"):
        # A cubic spline errs by up to 5/384 of the fourth difference.
        fourth = np.diff(values, 4)
        errors = np.abs(fourth) * (5 / 384) / peak
    if np.count_nonzero(errors > 1e-4) < _MANY:
        return rows
    # Each second difference multiplies a wave of θ radians a step by about θ².
    at = np.flatnonzero(errors[:-2] > 1e-5)[_MANY // 4 : _MANY]
    radians = math.sqrt(np.abs(np.diff(fourth, 2)[at]).sum() / np.abs(fourth[at]).sum())
    last = np.searchsorted(lags, np.median(lags[at]) * _RADIANS_PER_STEP / radians)
    even = lags[last] * (1 + np.arange(_EVEN_STEPS) / SAMPLES_PER_E_FOLD)
    return np.vstack([rows[:last], _rows(function, even)])


def _rows(function: Function, at: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        try:
            values = np.broadcast_to(function(at.copy()), at.shape).astype(np.float64)
        except (TypeError, ValueError):  # written for one number at a time
            values = np.array([function(value) for value in at], dtype=np.float64)
    return np.column_stack([at, values])
