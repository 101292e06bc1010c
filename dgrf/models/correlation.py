"""Isotropic correlations of unit variance and unit length, from which every model is built.

A correlation ρ(t) and its spectrum, the variance dF(u) at each wavenumber, determine each other:

    ρ(t) = ∫ Ω(ut) dF(u),   Ω(x) = cos x, J₀(x) or sin(x)/x in 1, 2 or 3 dimensions

(Schoenberg 1938). Kriging and FFT-MA read ρ; SRM and FIM read the spectrum.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import ClassVar

import numpy as np
import scipy

from dgrf.core.values import Value
from dgrf.models.spectrum import RadialSpectrum


class UnitCorrelation(Value, ABC):
    """Subclasses give `correlation` and `radial_spectrum`."""

    ndim: int
    # False where only the spectrum is given, and the correlation is derived from it.
    has_formula: ClassVar[bool] = True

    @abstractmethod
    def correlation(self, lags: np.ndarray) -> np.ndarray:
        """ρ(t), for scaled distances t ≥ 0."""

    @abstractmethod
    def radial_spectrum(self) -> RadialSpectrum:
        """Compute the spectrum. Callers read `spectrum`, which keeps the result."""

    @property
    def valid_in_3d(self) -> bool:
        """Whether the formula is also a correlation in three dimensions."""
        return self.has_formula

    @property
    def spectrum(self) -> RadialSpectrum:
        return _spectrum(self)

    @property
    def finest_scale(self) -> float:
        """The scaled distance over which the finest structure decorrelates."""
        return 1 / float(self.spectrum.quantile(0.5))

    @property
    def known_within(self) -> float:
        """The scaled distance up to which this is the user's function, to 1% of the variance."""
        return math.inf

    def interpolant(self) -> Callable[[np.ndarray], np.ndarray]:
        """ρ at 0 and within `span`, for when it is wanted at very many lags."""
        return self.correlation

    @property
    def span(self) -> tuple[float, float]:
        """The distances below which ρ is 1, and beyond which it is 0, as near as matters."""
        lags = np.geomspace(1e-15, 1, 16) * self.finest_scale
        flat = int(np.count_nonzero(np.abs(1 - self.correlation(lags)) < 1e-13))
        return float(lags[max(flat - 1, 0)]), 1.01 * self.reach(1e-14)

    @property
    def smooth(self) -> bool:
        """Whether fields are differentiable, or nearly so."""
        return self._rises_more_than(30)

    @property
    def rough(self) -> bool:
        """Whether the variogram starts no more gently than a straight line does."""
        return not self._rises_more_than(10.5)

    def _rises_more_than(self, factor: float) -> bool:
        """Whether the variogram does, from a short lag to one ten times as long."""
        near, far = 1 - self.correlation(np.array([1e-3, 1e-2]) * self.finest_scale)
        return bool(far > factor * near)

    def reach(self, tolerance: float) -> float:
        """The scaled distance beyond which |ρ| stays below `tolerance`."""
        lags, envelope = _envelope(self)
        return float(lags[np.count_nonzero(envelope[:-1] >= tolerance)])


class SpectralCorrelation(UnitCorrelation):
    """A correlation known by its spectrum alone."""

    has_formula = False
    edges: np.ndarray
    masses: np.ndarray

    def __init__(self, spectrum: RadialSpectrum) -> None:
        self.define(edges=spectrum.edges, masses=spectrum.normalized().masses, ndim=spectrum.ndim)

    def correlation(self, lags: np.ndarray) -> np.ndarray:
        return np.where(lags == 0, 1.0, self._table.covariance(lags))

    def interpolant(self) -> Callable[[np.ndarray], np.ndarray]:
        """A spline in log t, refined where it misses: each exact value is a sum over all shells."""
        low, high = np.log(self.span)
        logs = np.arange(low - 0.1, high + 0.2, 0.1)
        values, starts, step = self.correlation(np.exp(logs)), logs[:-1], 0.1
        # A smooth model's matrices are nearly singular, and feel the smallest errors.
        relative = 1e-10 if self.smooth else 3e-6
        while starts.size and step > 2e-3:
            step /= 2
            middles = starts + step
            exact = self.correlation(np.exp(middles))
            errors = np.abs(scipy.interpolate.CubicSpline(logs, values)(middles) - exact)
            missed = errors > relative * np.abs(1 - exact) + 1e-12
            order = np.argsort(np.r_[logs, middles])
            logs, values = np.r_[logs, middles][order], np.r_[values, exact][order]
            starts = np.r_[starts[missed], middles[missed]]
        spline = scipy.interpolate.CubicSpline(logs, values)
        return lambda t: np.where(t > 0, spline(np.log(np.maximum(t, math.exp(logs[0])))), 1.0)

    def radial_spectrum(self) -> RadialSpectrum:
        return self._table

    @cached_property
    def _table(self) -> RadialSpectrum:
        return RadialSpectrum(self.edges, self.masses, self.ndim)


@lru_cache(maxsize=64)
def _spectrum(unit: UnitCorrelation) -> RadialSpectrum:
    return unit.radial_spectrum()


@lru_cache(maxsize=64)
def _envelope(unit: UnitCorrelation) -> tuple[np.ndarray, np.ndarray]:
    """Lags, and the largest |ρ| at or beyond each."""
    low, high = unit.spectrum.quantile(np.array([1e-3, 0.5]))
    lags = np.geomspace(1e-2 / high, 1e3 / low, 2048)
    return lags, np.maximum.accumulate(np.abs(unit.correlation(lags))[::-1])[::-1]
