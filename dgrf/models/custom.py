"""Models from a power law, or from a user's own spectrum or covariance.

A function is sampled once, finely, into a table. The model is then plain data: it travels to
workers without the user's code, and a store's provenance holds all of it.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft, interpolate

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.models.base import Model, PerAxis, Structure, wavelengths, wavenumbers
from dgrf.models.correlation import SpectralCorrelation, UnitCorrelation
from dgrf.models.spectrum import WAVENUMBER_CAP, RadialSpectrum, log_edges

Function = Callable[[np.ndarray], Any]

# Functions are sampled over this range, which must hold all that matters of them.
_SMALLEST, _LARGEST = 1e-15, 1e15
_SAMPLES_PER_E_FOLD = 256
# The share of variance that may be lost off a table's end, or to a negative spectrum.
_NEGLIGIBLE = 1e-3


class PowerLaw(Structure, kind="power_law"):
    """S(k) ∝ |k|^index in d dimensions, over `band` = (shortest, longest) wavelength.

    `sigma` fixes the amplitude. `length` stretches the field, band and all, along each axis.
    """

    index: float
    band: tuple[float, float | None]

    def __init__(
        self,
        index: float,
        band: Sequence[float | None],
        *,
        length: PerAxis = 1.0,
        angles: PerAxis | None = None,
        sigma: float | None = None,
        variance: float | None = None,
    ) -> None:
        self.define(index=checks.number("index", index), band=wavelengths(band))
        super().__init__(length, angles=angles, sigma=sigma, variance=variance)
        if self.band == (0.0, None):
            raise DgrfError("A power law over all wavelengths has no finite variance; give a band.")

    def unit_correlation(self, ndim: int) -> UnitCorrelation:
        low, high = wavenumbers(self.band)
        power = self.index + ndim  # the variance within k grows as k^power
        if (low == 0 and power <= 0) or (high == math.inf and power >= 0):
            end = "longest" if low == 0 else "shortest"
            raise DgrfError(
                f"A power law of index {self.index:g} in {ndim}-D has no finite variance in "
                f"band {self.band}; give the band a {end} wavelength."
            )
        edges = log_edges(low or high / WAVENUMBER_CAP, min(high, (low or high) * _cap(high)))
        reference = edges[-1] if power > 0 else edges[0]
        within = (edges / reference) ** power / power if power else np.log(edges)
        masses = np.diff(within)
        if low == 0:
            return SpectralCorrelation(
                RadialSpectrum(np.r_[0, edges], np.r_[within[0], masses], ndim)
            )
        beyond = -within[-1] if high == math.inf else 0.0
        return SpectralCorrelation(RadialSpectrum(edges, masses, ndim).with_tail(beyond))


def _cap(high: float) -> float:
    return WAVENUMBER_CAP if high == math.inf else math.inf


class Spectrum(Structure, kind="spectrum"):
    """An isotropic power spectrum P(k), with C(r) = ∫ P(k)·exp(ik·r) dᵈk / (2π)ᵈ.

    `f` is a function of |k|, in radians per unit length, or a table of (k, P), which is
    interpolated in log-log and zero outside. `band` = (shortest, longest) wavelength. The spectrum
    keeps its own amplitude unless `sigma` or `variance` is given.
    """

    f: np.ndarray
    band: tuple[float, float | None]

    def __init__(
        self,
        f: Function | Any,
        band: Sequence[float | None] | None = None,
        *,
        length: PerAxis = 1.0,
        angles: PerAxis | None = None,
        sigma: float | None = None,
        variance: float | None = None,
    ) -> None:
        limits = wavelengths((0.0, None) if band is None else band)
        low, high = wavenumbers(limits)
        # An open end is sampled far beyond the other.
        ends = low or _SMALLEST * min(1, high), _LARGEST * max(1, low) if high == math.inf else high
        table = _sample(f, *ends) if callable(f) else _table(f)
        k, power = table.T
        bad = ~(np.isfinite(power) & (power >= 0))
        if bad.any():
            raise DgrfError(
                f"A spectrum must be finite and not negative, but is {power[bad][0]:g} at "
                f"k = {k[bad][0]:g}. Mend it, or leave that wavenumber out with band=."
            )
        self.define(f=table, band=limits)
        super().__init__(length, angles=angles, sigma=sigma, variance=variance)
        if sigma is None and variance is None:
            self.define(variance=None)
        if not self.radial_spectrum(1).total > 0:
            raise DgrfError(f"The spectrum is zero throughout band {limits}; widen the band.")

    def _power(self, k: np.ndarray) -> np.ndarray:
        at, power = self.f.T
        logs = np.log(np.maximum(self.f, 1e-300))
        smooth = np.exp(np.interp(np.log(k), *logs.T))
        touches_zero = np.interp(k, at, (self.f == 0).any(axis=1)) > 0
        return np.where(touches_zero, np.interp(k, at, power), smooth)

    def radial_spectrum(self, ndim: int) -> RadialSpectrum:
        low, high = wavenumbers(self.band)
        k = self.f[:, 0]
        low, high = max(low, k[0] or k[1] * 1e-6), min(high, k[-1])
        if low >= high:
            return RadialSpectrum(np.array([0.0, 1.0]), np.zeros(1), ndim)
        return RadialSpectrum.from_density(self._power, log_edges(low, high), ndim)

    def scaled_by(self, factor: float) -> Model:
        own = self.variance is None and factor > 0
        return self.replace(f=self.f * [1, factor]) if own else super().scaled_by(factor)

    def _sill(self, ndim: int) -> float:
        own = self.variance is None
        return self.radial_spectrum(ndim).total / math.tau**ndim if own else self.variance

    def unit_correlation(self, ndim: int) -> UnitCorrelation:
        shells = self.radial_spectrum(ndim).normalized()
        (first, last), (shortest, longest) = self.f[[0, -1], 0], self.band
        from_zero, endless = not longest and first <= _SMALLEST, not shortest and last >= _LARGEST
        ends = shells.cumulative(np.array([10 * first, last / 10]))
        for end, share in ("longest", from_zero * ends[0]), ("shortest", endless * (1 - ends[1])):
            if not share < _NEGLIGIBLE:
                raise DgrfError(
                    f"The spectrum has no finite variance in {ndim}-D over band {self.band}; "
                    f"give the band a {end} wavelength."
                )
        low, middle, high = shells.quantile(np.array([1e-14, 0.5, 1 - 1e-14]))
        kept = shells.between(low, min(high, middle * WAVENUMBER_CAP))
        if from_zero:
            inner = shells.cumulative(kept.edges[:1])
            kept = RadialSpectrum(np.r_[0, kept.edges], np.r_[inner, kept.masses], ndim)
        return SpectralCorrelation(kept.with_tail(max(0.0, 1 - kept.total)))


class Covariance(Structure, kind="covariance"):
    """An isotropic covariance C(t), where t = |lag / length|.

    `f` is a function of t, or a table of (t, C) from t = 0, which is interpolated by a cubic spline
    and zero beyond its end. C(0) is the variance unless `sigma` or `variance` is given.
    """

    f: np.ndarray

    def __init__(
        self,
        f: Function | Any,
        *,
        length: PerAxis = 1.0,
        angles: PerAxis | None = None,
        sigma: float | None = None,
        variance: float | None = None,
    ) -> None:
        table = _sample_covariance(f) if callable(f) else _table(f)
        (first, peak), (last, end) = table[0], table[-1]
        if first != 0 or not peak > 0:
            raise DgrfError(
                f"A covariance must start at lag 0 and above 0, not {peak:g} at {first:g}."
            )
        if abs(end) > _NEGLIGIBLE * peak:
            raise DgrfError(
                f"The covariance is still {end:g} at lag {last:g}; continue it until it is below "
                f"{_NEGLIGIBLE * peak:g}."
            )
        self.define(f=table)
        own = sigma is None and variance is None
        super().__init__(length, angles=angles, sigma=sigma, variance=peak if own else variance)
        self.unit_correlation(self.ndim or 1)

    def unit_correlation(self, ndim: int) -> UnitCorrelation:
        shape = _TableCorrelation(self.f, ndim)
        shape.spectrum  # noqa: B018 - refuses an invalid covariance now, not inside a task
        return shape


class _TableCorrelation(UnitCorrelation):
    table: np.ndarray

    def __init__(self, table: np.ndarray, ndim: int) -> None:
        self.define(table=table, ndim=ndim)

    @property
    def valid_in_3d(self) -> bool:
        return self.ndim == 3

    @cached_property
    def _spline(self) -> interpolate.CubicSpline:
        lags, values = self.table.T
        # Lowering it to end at zero avoids a step, which no covariance can have.
        return interpolate.CubicSpline(lags, (values - values[-1]) / (values[0] - values[-1]))

    def correlation(self, lags: np.ndarray) -> np.ndarray:
        last = self.table[-1, 0]
        return np.where(lags < last, self._spline(np.minimum(lags, last)), 0.0)

    def radial_spectrum(self) -> RadialSpectrum:
        lags, values = self.table.T
        scale = lags[np.argmax(values < values[0] / 2)]
        radii, within = self._cumulative(scale)
        rising = np.maximum.accumulate(np.maximum(within, 0))
        worst = np.argmax(rising - within)
        if (rising - within)[worst] > _NEGLIGIBLE:
            raise DgrfError(
                f"The covariance is not positive definite in {self.ndim}-D: its spectrum is "
                f"negative near k = {radii[worst]:.3g}. Give a valid one, or a Spectrum."
            )
        tail = np.maximum(1 - rising, 0)
        return RadialSpectrum.from_tail(
            lambda u: np.interp(u, radii, tail, left=1.0), self.ndim, 1 / scale
        ).normalized()

    def _cumulative(self, scale: float) -> tuple[np.ndarray, np.ndarray]:
        """The variance within each wavenumber, by the logarithmic Hankel transform (FFTLog).

        It is 2^(1 - d/2) / Γ(d/2) · ∫ ρ(r) (ur)^(d/2) J_{d/2}(ur) dr / r.
        """
        half, logs = self.ndim / 2, np.linspace(-60, 60, 2**18)
        lags = np.exp(logs)  # symmetric, so these are the wavenumbers too
        weighted = self.correlation(lags * scale) * lags ** (half - 1)
        transform = fft.fht(weighted, logs[1] - logs[0], half, bias=half - 1.4)
        within = 2 ** (1 - half) / math.gamma(half) * lags ** (half - 1) * transform
        used = (lags > 1e-4) & (lags < 2 * WAVENUMBER_CAP)
        return lags[used] / scale, within[used]


def _table(table: Any) -> np.ndarray:
    """Rows (argument, value), from two columns or a pair of arrays."""
    array = checks.floats("The table", table)
    if array.ndim == 2 and len(array) == 2 and (array.shape[1] != 2 or isinstance(table, tuple)):
        array = checks.floats("The table", array.T)
    if array.ndim != 2 or array.shape[1] != 2 or len(array) < 2:
        raise DgrfError(
            f"Give a function, or a table of two columns and two rows or more, not {array.shape}."
        )
    wrong = np.flatnonzero(np.diff(array[:, 0], prepend=-1e-300) <= 0)
    if wrong.size:
        raise DgrfError(
            f"The table's first column must rise from 0 or more, but row {wrong[0] + 1} has "
            f"{array[wrong[0], 0]:g}. Sort it and remove repeats."
        )
    return array


def _sample(function: Function, low: float, high: float) -> np.ndarray:
    at = np.geomspace(low, high, math.ceil(math.log(high / low) * _SAMPLES_PER_E_FOLD) + 2)
    return np.column_stack([at, _call(function, at)])


def _call(function: Function, at: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        try:
            return np.broadcast_to(function(at.copy()), at.shape).astype(np.float64)
        except (TypeError, ValueError):  # written for one number at a time
            return np.array([function(value) for value in at], dtype=np.float64)


def _sample_covariance(function: Function) -> np.ndarray:
    """The function from where it leaves its peak to where it has died away."""
    lags, values = _sample(function, _SMALLEST, _LARGEST).T
    peak = _call(function, np.zeros(1))[0]
    peak = values[0] if np.isnan(peak) else peak  # as for sin(t) / t
    start = max(0, int(np.argmax(np.abs(values - peak) > 1e-9 * abs(peak))) - 8)
    alive = np.flatnonzero(np.abs(values) > 1e-14 * abs(peak))
    part = slice(start, alive[-1] + 2 if alive.size else None)
    table = np.column_stack([np.r_[0, lags[part]], np.r_[peak, values[part]]])
    return checks.floats("The covariance", table)
