"""Sums of plane waves, Σ_j a_j · cos 2π(φ_j + k_j·x), with phases in turns.

They are summed directly at points, or spread onto a plane of wavenumbers for a non-uniform FFT
(Barnett, Magland and af Klinteberg 2019). Whole turns are dropped in float64, and the cosine of the
rest is a polynomial, which unlike the maths library's vectorises.
"""

import math

import numpy as np

from dgrf.kernels.cpu.compiler import kernel
from dgrf.kernels.cpu.vectors import add_patch

Real = float | np.floating
Series = tuple[Real, ...]  # a polynomial's coefficients

# Taylor terms of sin 2πx, highest first: good to 6e-8 and to 3e-16 for |x| ≤ 1/4.
SINE: dict[np.dtype, Series] = {
    np.dtype(dtype): tuple(
        dtype((-1) ** n * math.tau ** (2 * n + 1) / math.factorial(2 * n + 1))
        for n in reversed(range(terms))
    )
    for dtype, terms in ((np.float32, 6), (np.float64, 10))
}


def _cosine_series(dtype: type[np.floating], terms: int) -> Series:
    """cos 2πx for |x| ≤ 1/2 as a polynomial in x², highest power first."""
    fit = np.polynomial.Chebyshev.interpolate(
        lambda s: np.cos(math.tau * np.sqrt(s)), terms - 1, [0, 0.25]
    )
    return tuple(fit.convert(kind=np.polynomial.Polynomial).coef[::-1].astype(dtype))


# The direct sum needs no folding with these, which are good to 2e-6 and to 2e-12.
_COSINE = {
    np.dtype(t): _cosine_series(t, terms) for t, terms in ((np.float32, 6), (np.float64, 10))
}

# Waves and points are taken in tiles that stay in the first-level cache.
_TILE = 512
# Summing a patch's waves in short runs keeps float32 round-off from piling up in it.
_LONGEST_RUN = 128


@kernel()
def _horner(x: Real, series: Series) -> Real:
    total = series[0]
    for coefficient in series[1:]:
        total = total * x + coefficient
    return total


@kernel()
def odd_polynomial(x: Real, series: Series) -> Real:
    """With `SINE` this is sin 2πx."""
    return _horner(x * x, series) * x


def spread(planes: np.ndarray, *arrays: np.ndarray) -> None:
    real = planes.view(planes.real.dtype)
    _spread(real, *arrays, SINE[real.dtype])


def sum_waves(out: np.ndarray, *arrays: np.ndarray) -> None:
    _sum_waves(out, *arrays, _COSINE[out.dtype])


@kernel()
def _spread(
    planes: np.ndarray,
    amplitudes: np.ndarray,
    phases: np.ndarray,
    rates: np.ndarray,
    positions: np.ndarray,
    corners: np.ndarray,
    row_taps: np.ndarray,
    column_taps: np.ndarray,
    series: Series,
) -> None:
    real = planes.dtype.type
    values = np.empty((2, _TILE), planes.dtype)
    cosines, sines = values[0], values[1]
    starts = corners[0] * planes.shape[2] + 2 * corners[1]
    for p in range(len(planes)):
        plane, (u, v, w) = planes[p], positions[p]
        for first in range(0, len(phases), _TILE):
            count = min(_TILE, len(phases) - first)
            for i in range(count):
                j = np.uintp(first + i)
                turns = phases[j] + rates[0, j] * u + rates[1, j] * v + rates[2, j] * w
                turns -= np.rint(turns)
                back = turns - 0.25
                cosines[i] = amplitudes[j] * odd_polynomial(real(0.25 - abs(turns)), series)
                sines[i] = amplitudes[j] * odd_polynomial(
                    real(0.25 - abs(back - np.rint(back))), series
                )
            k, last = first, first + count
            while k < last:
                stop, start = k + 1, starts[np.uintp(k)]
                while stop < min(last, k + _LONGEST_RUN) and starts[np.uintp(stop)] == start:
                    stop += 1
                add_patch(plane, start, values, row_taps, column_taps, (k, stop), first)
                k = stop


@kernel()
def _sum_waves(
    out: np.ndarray,
    points: np.ndarray,
    amplitudes: np.ndarray,
    phases: np.ndarray,
    rates: np.ndarray,
    series: Series,
) -> None:
    real = out.dtype.type
    values = np.empty(_TILE, out.dtype)
    for first in range(0, len(phases), _TILE):
        count = min(_TILE, len(phases) - first)
        for p in range(len(out)):
            x, y, z = points[p, 0], points[p, 1], points[p, 2]
            for i in range(count):
                j = np.uintp(first + i)
                turns = phases[j] + rates[0, j] * x + rates[1, j] * y + rates[2, j] * z
                values[i] = real(turns - np.rint(turns))
            out[p] += _weighted_cosines(values, amplitudes, first, count, series)


@kernel(reorder=True)
def _weighted_cosines(
    values: np.ndarray, amplitudes: np.ndarray, first: int, count: int, series: Series
) -> Real:
    total = values.dtype.type(0)
    for i in range(count):
        total += amplitudes[np.uintp(first + i)] * _horner(values[i] * values[i], series)
    return total
