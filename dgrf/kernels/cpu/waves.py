"""Sums of plane waves, Σ_j a_j · cos 2π(φ_j + k_j·x), with phases in turns.

They are summed directly at points, or spread onto a plane of wavenumbers for a non-uniform FFT
(Barnett, Magland and af Klinteberg 2019). Whole turns are dropped in float64, and the cosine of the
rest is a polynomial, which unlike the maths library's vectorises.
"""

import math

import numpy as np

from dgrf.kernels.cpu import single_waves
from dgrf.kernels.cpu.compiler import kernel
from dgrf.kernels.cpu.vectors import add_patch, use_widest_vectors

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
    # Any error in its mean, which should be 0, would add up over the waves. So each coefficient
    # makes up for what the fit and the rounding of the lower ones have left.
    series, powers = fit.convert(kind=np.polynomial.Polynomial).coef, np.arange(terms)
    means = 0.25**powers / (2 * powers + 1)
    for n in powers:
        series[n] = dtype(series[n] - series @ means / means[n])
    return tuple(series[::-1].astype(dtype))


# The direct sum needs no folding with these, which are good to 2e-6 and to 2e-12.
_COSINE = {
    np.dtype(t): _cosine_series(t, terms)
    for t, terms in ((np.float32, single_waves.TERMS), (np.float64, 10))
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
    series = _COSINE[out.dtype]
    fills_vectors = out.dtype == np.float32 and len(out) >= 2 * single_waves.POINTS
    if not (fills_vectors and single_waves.add(series, out, *arrays)):
        _sum_waves(out, *arrays, series)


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
    waves = amplitudes, phases, rates, row_taps, column_taps
    starts = corners[0] * planes.shape[2] + 2 * corners[1]
    for p in range(len(planes)):
        spread_some(planes[p], starts, waves, 0, len(phases), positions[p], series)


@kernel()
def spread_some(
    plane: np.ndarray,
    starts: np.ndarray,
    waves: tuple[np.ndarray, ...],
    begin: int,
    end: int,
    position: np.ndarray,
    series: Series,
) -> None:
    """Add the waves from `begin` to `end` to the patches at the flat `starts` of a real plane."""
    use_widest_vectors()
    (amplitudes, phases, rates, row_taps, column_taps), real = waves, plane.dtype.type
    values, u, v, w = np.empty((2, _TILE), plane.dtype), position[0], position[1], position[2]
    cosines, sines = values[0], values[1]
    for first in range(begin, end, _TILE):
        count = min(_TILE, end - first)
        for i in range(count):
            j = np.uintp(first + i)
            turns = _fraction(phases[j], rates[0, j], u, rates[1, j], v, rates[2, j], w)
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


@kernel(reorder=True)
def _sum_waves(
    out: np.ndarray,
    points: np.ndarray,
    amplitudes: np.ndarray,
    phases: np.ndarray,
    rates: np.ndarray,
    series: Series,
) -> None:
    use_widest_vectors()
    real = out.dtype.type
    for first in range(0, len(phases), _TILE):
        count = min(_TILE, len(phases) - first)
        for p in range(len(out)):
            x, y, z, total = points[p, 0], points[p, 1], points[p, 2], real(0)
            for i in range(count):
                j = np.uintp(first + i)
                turns = real(_fraction(phases[j], rates[0, j], x, rates[1, j], y, rates[2, j], z))
                total += amplitudes[j] * _horner(turns * turns, series)
            out[p] += total


@kernel()
def _fraction(phase: float, u: float, x: float, v: float, y: float, w: float, z: float) -> float:
    """A wave's phase less its whole turns. It is a kernel apart so that it is never reordered."""
    turns = phase + u * x + v * y + w * z
    return turns - np.rint(turns)
