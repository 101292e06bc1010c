"""A correlation known as a table of (lag, value), and the spectrum that follows from it.

A function is a covariance only if its spectrum is nowhere negative (Bochner's theorem), so the
variance within a wavenumber, from `hankel.py`, must never fall. Three things need care: a jump at
lag 0, which is a nugget; scales that lie far apart; and a hole effect that outlasts the table.
"""

import math
from functools import cached_property

import numpy as np
import scipy

from dgrf.core.errors import DgrfError
from dgrf.models.correlation import UnitCorrelation
from dgrf.models.hankel import cumulative_spectrum
from dgrf.models.spectrum import FLAT_BELOW, WAVENUMBER_CAP, RadialSpectrum, log_edges
from dgrf.models.tables import NEGLIGIBLE, SMALLEST

# The transform's range in e-folds either way, and its size. It resolves size / (4·range) periods of
# an oscillation, so a long hole effect takes the second pair.
_TRANSFORM, _FINE_TRANSFORM = (60, 2**18), (40, 2**20)
# The usual shells serve a spectrum unless its covariance misses the table by this much.
_MISS = 5e-3
# A structure this much finer than the main one would be cut by the wavenumber cap, so gets its own.
_FINER, _FINER_CAP = 3e-4, 1e4
# The spectrum ends where less variance than this is left, as round-off would place the rest. The
# limit rises with the wavenumber, since a shorter wave's phase is more easily moved.
_END_WAVENUMBERS, _END_VARIANCES = (500, 1e5), (2e-10, 3e-8)
# A hole effect is long if it has this many peaks and troughs.
_MANY_TURNS = 150
# A hole effect that outlasts the table is faded by exp(-(_FADE·t / last lag)²), to 5e-6 at the end.
# The fade is itself a covariance, so the product is valid wherever the function is.
_FADE = 3.5


def split_nugget(table: np.ndarray) -> tuple[np.ndarray, float]:
    """The table without its jump at lag 0, and the share of the variance that the jump holds."""
    lags, values = table.T
    drops = 1 - values / values[0]
    first = int(np.argmax(np.abs(drops) > 1e-9))
    if drops[first] < 1e-6 or not _jumps(lags[first:], values[first:], values[0], first == 1):
        return table, 0.0
    rest = table[first:]
    limit = rest[0, 1]
    if len(rest) > 3 and 0 < rest[0, 0] < 0.7 * rest[1, 0]:  # rows as far apart as from 0
        limit = np.clip(scipy.interpolate.CubicSpline(*rest[:4].T)(0), limit, values[0])
    return np.vstack([[0, limit], rest[rest[:, 0] > 0]]), float(1 - limit / values[0])


def _jumps(lags: np.ndarray, values: np.ndarray, peak: float, at_once: bool) -> bool:
    """Whether rows that start below the `peak` would still be below it at lag 0."""
    if values[0] < 0 or lags[0] == 0:
        return bool(values[0] >= 0)
    if not values.any():
        return bool(lags[0] < 1e9 * SMALLEST)
    if not at_once or len(lags) < 3:  # such as np.where(t < 1e-9, ...)
        if lags[0] > 1e-4 * lags[np.argmax(values < values[0] / 2)]:
            return False
        if len(lags) < 3:
            return True
    # A rough function falls steeply too, as c·t^α, which is its fall per e-fold divided by α.
    logs = np.log(lags[:3])
    rates = np.maximum(-np.diff(values[:3]) / np.diff(logs), 1e-300)
    alpha = np.clip(2 * np.diff(np.log(rates))[0] / (logs[2] - logs[0]), 0.01, 2)
    return bool(rates[0] / alpha < (peak - values[0]) / 2)


def oscillates(values: np.ndarray) -> bool:
    """Whether a table holds a long hole effect."""
    turns = values[1:-1][np.diff(np.sign(np.diff(values))) != 0]
    return bool(np.count_nonzero(np.abs(np.diff(turns)) > 2e-5 * values[0]) >= _MANY_TURNS)


class TableCorrelation(UnitCorrelation):
    """A spline through a table that has no jump, and zero beyond its end."""

    table: np.ndarray

    def __init__(self, table: np.ndarray, ndim: int) -> None:
        self.define(table=table, ndim=ndim)

    def correlation(self, lags: np.ndarray) -> np.ndarray:
        last = self.table[-1, 0]
        return np.where(lags < last, self._spline(np.minimum(lags, last)), 0.0)

    @cached_property
    def valid_in_3d(self) -> bool:
        if self._oscillates or self.ndim == 3:
            return not self._oscillates
        # Turning bands otherwise draws lines from the spectrum, and those must be longer than the
        # longest scale. So it is worth a transform to find out only where scales lie far apart.
        if not self._finer_scale and self.spectrum.quantile(0.05) * self._scale > _FINER:
            return False
        try:
            return TableCorrelation(self.table, 3).spectrum.total > 0
        except DgrfError:
            return False

    @property
    def finest_scale(self) -> float:
        return self._finer_scale or super().finest_scale

    @cached_property
    def known_within(self) -> float:
        if not self._outlasts_table:
            return math.inf
        lags, values = self.table.T
        felt = np.abs(values) * (1 - self._fade(lags)) > 0.01 * values[0]
        return float(lags[felt.argmax()]) if felt.any() else math.inf

    def radial_spectrum(self) -> RadialSpectrum:
        radii, tail = self._tail()
        low, high = FLAT_BELOW * (1 / self._scale), WAVENUMBER_CAP * (1 / self._scale)
        edges = log_edges(low, high)
        if self._finer_scale:
            edges = np.r_[edges, log_edges(high, _FINER_CAP / self._finer_scale)[1:]]
        spectrum = self._shells(edges, radii, tail)
        lags = np.geomspace(1e-3 * self._scale, self.table[-1, 0], 256)
        miss = np.abs(spectrum.covariance(lags) - self.correlation(lags)).max()
        if miss < _MISS and not self._oscillates:
            return spectrum
        # There is a much longer scale, or a peak that is narrower than a shell.
        lowest = radii[np.argmax(tail < 1 - 1e-6)]
        if lowest < low:
            edges = np.r_[log_edges(lowest, low)[:-1], edges]
        for _ in range(7):  # down to the step of the transform
            middles, at_edges = (edges[1:] + edges[:-1]) / 2, np.interp(edges, radii, tail)
            bends = np.interp(middles, radii, tail) - (at_edges[1:] + at_edges[:-1]) / 2
            edges = np.sort(np.r_[edges, middles[np.abs(bends) > 1e-5]])
        return self._shells(edges, radii, tail)

    def _shells(self, edges: np.ndarray, radii: np.ndarray, tail: np.ndarray) -> RadialSpectrum:
        beyond = np.interp(edges, radii, tail)
        least = np.interp(edges * self._scale, _END_WAVENUMBERS, _END_VARIANCES)
        beyond = np.r_[1.0, beyond * (beyond >= least)]
        masses = np.maximum(-np.diff(beyond), 0)
        return RadialSpectrum(np.r_[0, edges], masses, self.ndim).with_tail(beyond[-1]).rounded()

    def _tail(self) -> tuple[np.ndarray, np.ndarray]:
        """Wavenumbers, and the share of the variance beyond each."""
        highest = max(WAVENUMBER_CAP, _FINER_CAP * self._scale / (self._finer_scale or math.inf))
        size = _FINE_TRANSFORM if self._oscillates else _TRANSFORM
        radii, within = cumulative_spectrum(self._extended, self.ndim, *size)
        lowest = 0.1 * min(FLAT_BELOW, self._scale / self.table[-1, 0])
        used = (radii > lowest) & (radii < 2 * highest)
        radii, within = radii[used].astype(np.float64) / self._scale, within[used]
        rising = np.maximum.accumulate(np.maximum(within, 0))
        worst = np.argmax(rising - within)
        if (rising - within)[worst] > NEGLIGIBLE or rising[-1] > 1 + 2 * NEGLIGIBLE:
            raise DgrfError(
                f"The covariance is not positive definite in {self.ndim}-D: its spectrum is "
                f"negative near k = {radii[worst]:.3g}. Give a valid one, or a Spectrum."
            )
        return radii, np.maximum(1 - rising, 0).astype(np.float64)

    def _extended(self, scaled: np.ndarray) -> np.ndarray:
        """The spline at long doubles, in units of the main scale, and faded if need be."""
        knots, values = self._spline.x, np.zeros_like(scaled)
        lags = scaled[scaled * self._scale < knots[-1]] * self._scale
        pieces = np.searchsorted(knots, lags.astype(np.float64), side="right") - 1
        pieces = np.minimum(pieces, len(knots) - 2)
        offsets, inside = lags - knots[pieces], values[: len(lags)]
        for coefficients in self._spline.c:
            inside[:] = inside * offsets + coefficients[pieces]
        if self._outlasts_table:
            inside *= self._fade(lags)
        return values

    def _fade(self, lags: np.ndarray) -> np.ndarray:
        return np.exp(-((_FADE * lags / self.table[-1, 0]) ** 2))

    @cached_property
    def _spline(self) -> "scipy.interpolate.PPoly":
        lags, values = self.table.T
        if self._oscillates:  # a cubic's small errors would add up, in step, to a false peak
            quintic = scipy.interpolate.make_interp_spline(lags, values / values[0], k=5)
            powers = [quintic(lags[:-1], n) / math.factorial(n) for n in range(5, -1, -1)]
            spline = scipy.interpolate.PPoly(np.array(powers), lags)
        else:  # Lowering it to end at zero avoids a step, which no covariance can have.
            spline = scipy.interpolate.CubicSpline(
                lags, (values - values[-1]) / (values[0] - values[-1])
            )
        if len(lags) > 2 and lags[1] > 100 * (lags[2] - lags[1]):
            # Across the gap before a function's first sample, a spline magnifies round-off by
            # 100² or more. A parabola with that sample's value and slope does not.
            slope, chord = spline.c[-2, 1], (spline.c[-1, 1] - 1) / lags[1]
            spline.c[:, 0] = 0
            spline.c[-3:, 0] = (slope - chord) / lags[1], 2 * chord - slope, 1
        return spline

    @cached_property
    def _oscillates(self) -> bool:
        return oscillates(self.table[:, 1])

    @cached_property
    def _outlasts_table(self) -> bool:
        """Whether a hole effect is still alive at the table's end, and not dying exponentially."""
        lags, values = self.table.T
        half, end = (np.abs(values[lags >= share * lags[-1]]).max() for share in (0.5, 0.95))
        return self._oscillates and bool(end > min(half / 10, NEGLIGIBLE * values[0]))

    @cached_property
    def _scale(self) -> float:
        """The lag at which the correlation first falls below a half."""
        lags, values = self.table.T
        return float(lags[np.argmax(values < values[0] / 2) or -1])

    @cached_property
    def _finer_scale(self) -> float | None:
        """The shortest lag at which a structure levels off, if it is far below the main scale."""
        octaves = math.floor(math.log2(self._scale / self.table[1, 0]))
        lags = self._scale * 2.0 ** np.arange(-max(octaves, 1), 1)
        falls = -np.diff(self.correlation(lags))
        peaks = (falls[:-1] > falls[1:]) & (falls[:-1] > 1e-5) & (lags[1:-1] < _FINER * self._scale)
        return float(lags[1 + peaks.argmax()]) if peaks.any() else None
