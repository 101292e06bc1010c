"""An isotropic spectrum as thin shells of wavenumber, the form from which every method draws.

The density is constant within a shell, so the spectrum is a sum of uniform balls, and its
covariance is known exactly. A ball of radius u contributes, with x = u·t,

    sin(x)/x,   2·J₁(x)/x   or   3·(sin x - x·cos x)/x³   in 1, 2 or 3 dimensions.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from dgrf.core.parallel import spans

# Shells 0.8% thick change a covariance by about 1e-5 of its variance.
SHELLS_PER_E_FOLD = 128

# Beyond this scaled wavenumber k·x has too few digits left, so the variance there is moved to
# just below it. Only lags under about 1e-5 lengths can tell.
WAVENUMBER_CAP = 1e6
# Below this scaled wavenumber a spectrum of one scale is flat, and one ball holds all of it.
FLAT_BELOW = 1e-3
# Beyond this share of the variance, rounding a shell to 2⁻⁵³ changes it by under 1e-7 of itself.
_LIGHT = 2.0**-20

BALL_VOLUME = {1: 2.0, 2: math.pi, 3: 4 * math.pi / 3}


def log_edges(low: float, high: float) -> np.ndarray:
    """Radii of shells from `low` to `high`."""
    count = max(2, math.ceil(math.log(high / low) * SHELLS_PER_E_FOLD)) + 1
    # Not np.geomspace: unlike float_power, its last digit depends on the instruction set.
    edges = np.float_power(10, np.linspace(math.log10(low), math.log10(high), count))
    return np.r_[low, edges[1:-1], high]


@dataclass(frozen=True, eq=False)
class RadialSpectrum:
    """Variance `masses[j]`, spread evenly between the radii `edges[j]` and `edges[j + 1]`."""

    edges: np.ndarray
    masses: np.ndarray
    ndim: int

    @classmethod
    def from_density(
        cls, density: Callable[[np.ndarray], np.ndarray], edges: np.ndarray, ndim: int
    ) -> "RadialSpectrum":
        """Integrate a spectral density over each shell."""
        nodes, weights = np.polynomial.legendre.leggauss(4)
        half = np.diff(edges)[:, None] / 2
        radii = edges[:-1, None] + half * (1 + nodes)
        areas = ndim * BALL_VOLUME[ndim] * radii ** (ndim - 1)
        return cls(edges, (density(radii) * areas * half * weights).sum(axis=1), ndim)

    @classmethod
    def from_tail(cls, tail: Callable[[np.ndarray], np.ndarray], ndim: int) -> "RadialSpectrum":
        """From the share of variance beyond each radius, for a spectrum flat well below 1."""
        edges = np.r_[0, log_edges(FLAT_BELOW, WAVENUMBER_CAP)]
        beyond = tail(edges)
        return cls(edges, np.maximum(-np.diff(beyond), 0), ndim).with_tail(beyond[-1])

    def with_tail(self, mass: float) -> "RadialSpectrum":
        """Add `mass`, which lies beyond the last shell, to the last two octaves."""
        widths = np.diff(self.edges) * (self.edges[1:] > self.edges[-1] / 4)
        return RadialSpectrum(self.edges, self.masses + mass * widths / widths.sum(), self.ndim)

    @property
    def total(self) -> float:
        return float(self.masses.sum())

    def normalized(self) -> "RadialSpectrum":
        return RadialSpectrum(self.edges, self.masses / self.total, self.ndim)

    def rounded(self) -> "RadialSpectrum":
        """Normalised, in multiples of 2⁻⁵³, so that every partial sum is exact.

        Otherwise the last digits of the large masses, which differ between processors, would decide
        how the sums round in the far tail, and so where the shortest waves lie.
        """
        beyond = np.r_[np.cumsum(self.masses[::-1])[::-1], 0]
        masses = -np.diff(1 - (1 - beyond / beyond[0]))
        # The first shells are too light to round, yet they give the density near zero.
        within = np.cumsum(masses)
        if light := int(np.searchsorted(within, _LIGHT)):
            masses[:light] = self.masses[:light] / beyond[0]
            masses[light] = max(0.0, within[light] - np.cumsum(masses[:light])[-1])
        return RadialSpectrum(self.edges, masses, self.ndim)

    def between(self, low: float, high: float) -> "RadialSpectrum":
        """The part from `low` to `high`, with its variance unchanged."""
        edges = np.unique(np.clip(self.edges, low, high))
        return RadialSpectrum(edges, np.diff(self.cumulative(edges)), self.ndim)

    def projected(self, ndim: int) -> "RadialSpectrum":
        """The spectrum of a line or a plane through this three-dimensional field."""
        if ndim == 3:
            return self
        ratio = np.minimum(self.edges[:, None] / self._centres, 1.0)
        beyond = (np.sqrt(1 - ratio**2) if ndim == 2 else 1 - ratio) @ self.masses
        return RadialSpectrum(self.edges, np.maximum(-np.diff(beyond), 0), ndim)

    def cumulative(self, radii: np.ndarray) -> np.ndarray:
        """The variance within each radius."""
        return np.interp(radii**self.ndim, self.edges**self.ndim, self._within)

    def quantile(self, shares: np.ndarray | float) -> np.ndarray:
        """The radius that holds each share of the variance."""
        volumes = np.interp(shares * self._within[-1], self._within, self.edges**self.ndim)
        return volumes ** (1 / self.ndim)

    def density(self, radii: np.ndarray) -> np.ndarray:
        """Variance per unit volume of wavenumber space, smoothed from shell to shell."""
        inside = (radii >= self.edges[0]) & (radii <= self.edges[-1])
        return inside * np.interp(radii, self._centres, self._densities)

    def covariance(self, lags: np.ndarray) -> np.ndarray:
        """The exact transform: each step in density is a ball, whose transform is known."""
        steps = -np.diff(self._densities, prepend=0, append=0)
        weights = steps * BALL_VOLUME[self.ndim] * self.edges**self.ndim
        felt = np.abs(weights) > 1e-17 * self.total
        edges, weights, flat = self.edges[felt], weights[felt], np.ravel(lags)
        result = np.empty(flat.size)
        for part in spans(flat.size, 2**17 // edges.size):
            result[part] = _ball(flat[part, None] * edges, self.ndim) @ weights
        return result.reshape(np.shape(lags))

    @cached_property
    def _within(self) -> np.ndarray:
        return np.concatenate([[0.0], np.cumsum(self.masses)])

    @cached_property
    def _centres(self) -> np.ndarray:
        return (self.edges[1:] + self.edges[:-1]) / 2

    @cached_property
    def _densities(self) -> np.ndarray:
        return self.masses / (BALL_VOLUME[self.ndim] * np.diff(self.edges**self.ndim))


def _ball(x: np.ndarray, ndim: int) -> np.ndarray:
    """The mean of cos(k·r) over a ball of wavenumbers, where x is its radius times |r|."""
    square = x * x
    result = 1 - square / (2 * ndim + 4) * (
        1 - square / (4 * ndim + 16) * (1 - square / (6 * ndim + 36))
    )
    large = x > 0.05  # below, the closed forms cancel
    x = x[large]
    if ndim == 1:
        result[large] = np.sin(x) / x
    elif ndim == 2:
        result[large] = 2 * special.j1(x) / x
    else:
        result[large] = 3 * (np.sin(x) / x - np.cos(x)) / (x * x)
    return result
