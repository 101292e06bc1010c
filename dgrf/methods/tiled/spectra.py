"""One structure of a model as the levels see it: its spectrum at any lattice's wavenumbers.

Lengths are in steps and axes are slowest first. A scaled wavenumber is called u.

The nodes have the model's covariance only if the first level also takes the aliases Σ S(k + 2πn).
That sum converges slowly for a rough model, so it is done as Ewald (1921) did: the spectrum's high
part has a short covariance, and the transform of that covariance's samples includes every alias.

A short filter cannot follow a sharp edge or a fast ripple in a spectrum. Those are blurred first,
by as much as `blurring_error` allows.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np
import scipy
from scipy import special

from dgrf.methods.tiled.octaves import PASSBAND_END, low_pass
from dgrf.methods.tiled.wavenumbers import DesignBox, distances
from dgrf.models import Term
from dgrf.models.correlation import UnitCorrelation
from dgrf.models.spectrum import BALL_VOLUME, SHELLS_PER_E_FOLD, RadialSpectrum

# A share of the variance whose amplitude is far below what a seed promises.
NEGLIGIBLE = 1e-15
# Less than this is not worth aliasing. It is far above round-off, so all machines agree on that.
_LEAST_ALIASED = 1e-12
# Ewald's high part is the regularised gamma function P(8, |k|²/0.25): 1 from Nyquist on, to 1e-9.
_EWALD_ORDER, _EWALD_WIDTH = 8, 0.25
# In steps: about how far the high part's covariance reaches, along the model's shortest axis.
_THIN = 6
# Aliases are blurred at least this much, which bounds the cost of their covariance.
_LEAST_ALIAS_BLUR = 0.02


@dataclass(frozen=True, eq=False)
class Structure:
    """A term of unit sill. Its `band` is left only where the spectrum's shells cannot hold it."""

    term: Term
    steps: np.ndarray  # (x, y, z)
    _blurred: dict[float, RadialSpectrum] = field(default_factory=dict)

    @classmethod
    def of(cls, term: Term, steps: np.ndarray) -> "Structure":
        return cls(term.unlimited() if term.radial else term, steps)

    @cached_property
    def metric(self) -> np.ndarray:
        """From a lag to a scaled lag."""
        return (self.term.metric * self.steps)[:, ::-1]

    @cached_property
    def lengths(self) -> np.ndarray:
        """Along the principal axes, the longest first."""
        return 1 / np.linalg.svd(self.metric, compute_uv=False)[::-1]

    @cached_property
    def variance(self) -> float:
        return float(self.term.correlation(np.zeros((1, len(self.steps))))[0])

    @cached_property
    def smooth(self) -> bool:
        return self.term.has_formula and self.term.unit.smooth

    def variogram(self, lags: list[np.ndarray]) -> np.ndarray:
        """At lags whose components broadcast. It is only rough where a band is left."""
        term, scaled = self._round, distances(self.metric, lags)
        # A spline misses the far ringing of a sharp edge, which matters most along a line.
        correlation = term.unit.correlation if len(lags) == 1 else _interpolant(term.unit)
        return term.sill.item() * (1 - correlation(scaled))

    @cached_property
    def _round(self) -> Term:
        """The term with any band cut from its shells as if it had one length."""
        rate = abs(np.linalg.det(self.term.metric)) ** (1 / len(self.steps))
        unit = np.ones((1, 1))
        return replace(self.term, metric=rate * np.eye(len(self.steps)), sill=unit).unlimited()

    def variance_from(self, level: int) -> float:
        """An upper bound on what this level and all coarser ones hold."""
        k, scale = np.linspace(0, PASSBAND_END, 64), 2.0 ** (1 - level)
        within = self.term.unit.spectrum.cumulative(k[1:] * scale * self.lengths[0])
        passed = k[1:] * scale > self.term.band[0] * np.abs(self.steps).min()
        return float((within * passed) @ -np.diff(low_pass(k * k)))

    def likely_halos(self, level: int) -> np.ndarray:
        """A first guess: a filter is as elongated as the model, but never much longer than it."""
        extents = np.linalg.norm(np.linalg.inv(self.metric), axis=1) / 2.0**level
        return extents * min(4.4, 7.3 * 2.0**level / self.lengths[-1])

    def blurring_error(self, level: int, last: bool, blur: float) -> tuple[float, float]:
        """Estimates of what `blur` does to the level: to the covariance, and to the variogram."""
        if self.smooth:
            return 0.0, 0.0
        shells, scale = self.shells(blur), 2.0**level
        longest, shortest = self.lengths[[0, -1]] / scale
        u = np.sqrt(shells.edges[1:] * shells.edges[:-1])
        # The largest share that any direction has.
        share = low_pass((u / longest / 2) ** 2) if level else np.ones_like(u)
        share -= 0 if last else low_pass((u / shortest) ** 2)
        change = share * (shells.masses - np.diff(self.term.unit.spectrum.cumulative(shells.edges)))
        felt = np.flatnonzero((share > 1e-4) & (u < 30 * longest))
        if not felt.size:
            return 0.0, 0.0
        first, stop = felt[0], felt[-1] + 1
        changed = RadialSpectrum(shells.edges[first : stop + 1], change[first:stop], shells.ndim)
        lags = np.r_[0, np.geomspace(1 / longest, 8 / blur / shortest, 96)]
        errors = changed.covariance(lags)
        variogram = np.maximum(1 - _interpolant(self.term.unit)(lags[1:]), 1e-12)
        return np.abs(errors).max(), (np.abs(errors[0] - errors[1:]) / variogram).max()

    def shells(self, blur: float) -> RadialSpectrum:
        """The spectrum, blurred over a share `blur` of each wavenumber unless it is smooth."""
        if self.smooth:
            return self.term.unit.spectrum
        if blur not in self._blurred:
            self._blurred[blur] = _blurred(self.term.unit.spectrum, blur)
        return self._blurred[blur]

    def density(self, k: list[np.ndarray], level: int, blur: float, ramp: float) -> np.ndarray:
        """The spectrum on a level's lattice, where white noise of unit variance has 1.

        The edges of a band are ramps, whose width `ramp` is in the same unit as `k`.
        """
        metric = self.metric * 2.0**level
        u = distances(np.linalg.inv(metric).T, k)
        values = _density(self.shells(blur), u) * (math.tau ** len(k) / abs(np.linalg.det(metric)))
        if self.term.limited:
            steps = np.abs(self.steps[::-1]) * 2.0**level
            size = distances(np.diag(1 / steps), k)
            # A ramp of a given width on the lattice has this width in |k|.
            width = ramp * (distances(np.diag(steps**-2), k) + 1e-300) / (size + 1e-300)
            low, high = self.term.band
            values *= special.ndtr((high - size) / width) - (
                special.ndtr((low - size) / width) if low else 0
            )
        return values

    def aliases(self, box: DesignBox, blur: float, ramp: float) -> np.ndarray | float:
        """Σ S(k + 2πn) over all n but 0."""
        k, blur = box.wavenumbers, max(blur, _LEAST_ALIAS_BLUR)
        shells = self.shells(blur)
        beyond = np.cumsum(shells.masses[::-1])[::-1]
        top = shells.edges[np.count_nonzero(beyond > _LEAST_ALIASED)]
        rates = np.linalg.norm(self.metric, axis=0)
        reach = np.minimum(top * rates, self.term.band[1] * np.abs(self.steps[::-1]) + 4 * ramp)
        zones = np.floor(np.minimum(reach, 1e3) / math.tau + 0.5).astype(int)
        if np.prod(2 * zones + 1) <= (125 if self.term.limited else 27):
            shifts = itertools.product(*(range(-n, n + 1) for n in zones))
            shifted = (
                [a + math.tau * n for a, n in zip(k, s, strict=True)] for s in shifts if any(s)
            )
            return sum(self.density(other, 0, blur, ramp) for other in shifted)

        # A model thinner than a step is shorter than its own high part, and is best sampled whole.
        thin = self.term.has_formula and self.term.unit.reach(1e-3) < _THIN * rates.max()

        def high_pass(u: np.ndarray) -> np.ndarray:
            if thin:
                return np.ones_like(u)
            return special.gammainc(_EWALD_ORDER, (u * rates.max()) ** 2 / _EWALD_WIDTH)

        centres = np.sqrt(shells.edges[1:] * shells.edges[:-1])
        high = replace(shells, masses=shells.masses * high_pass(centres))
        lags = distances(self.metric, list(np.ix_(*box.lags)))
        logs = np.arange(-math.log(self.lengths[0]) - blur, math.log(lags.max()) + blur, blur / 4)
        spline = scipy.interpolate.CubicSpline(logs, high.covariance(np.exp(logs)))
        covariance = np.where(lags > 0, spline(np.log(np.maximum(lags, 1e-300))), high.total)
        whole = replace(self, term=replace(self.term, band=(0.0, math.inf)))
        own = whole.density(k, 0, blur, ramp) * high_pass(
            distances(np.linalg.inv(self.metric).T, k)
        )
        # A band that ends so far out takes away what is nearly white on the grid.
        cut = replace(self.term, band=(self.term.band[1], math.inf))
        lost = cut.quadrature()[1].sum() if self.term.band[1] < math.inf else 0.0
        return box.to_spectrum(covariance) - own - lost


@lru_cache(maxsize=64)
def _interpolant(unit: UnitCorrelation) -> Callable[[np.ndarray], np.ndarray]:
    correlation, far = unit.interpolant(), unit.span[1]
    return lambda t: correlation(np.minimum(t, far))


def _density(shells: RadialSpectrum, u: np.ndarray) -> np.ndarray:
    """As `shells.density`, but interpolated in logarithms, which suits steep tails."""
    low, high, ndim = shells.edges[:-1], shells.edges[1:], shells.ndim
    with np.errstate(divide="ignore"):
        centres = np.where(low > 0, np.sqrt(low * high), high / 2)
        volumes = np.where(low > 0, ndim * centres**ndim * np.log(high / low), high**ndim)
    logs = np.log(np.maximum(shells.masses / (BALL_VOLUME[ndim] * volumes), 1e-300))
    return np.exp(np.interp(np.log(np.maximum(u, 1e-300)), np.log(centres), logs, right=-np.inf))


def _blurred(spectrum: RadialSpectrum, blur: float) -> RadialSpectrum:
    """Blurred by a Gaussian in log u, then sharpened by two steps of Richardson (1972) and Lucy.

    Those keep the variance, and all but undo the blur wherever the spectrum was smooth already.
    """
    step = min(1 / SHELLS_PER_E_FOLD, blur / 2)
    low, high = np.log([spectrum.edges[0] or spectrum.edges[1] / 100, spectrum.edges[-1]])
    edges = np.exp(np.arange(math.floor((low - 7 * blur) / step), (high + 7 * blur) / step) * step)
    within = spectrum.cumulative(edges)
    masses = np.maximum(np.diff(within), 0)

    def smoothed(values: np.ndarray) -> np.ndarray:
        return scipy.ndimage.gaussian_filter1d(values, blur / step, mode="nearest", truncate=6)

    result = blurred = smoothed(masses)
    for _ in range(2):
        result = result * smoothed(blurred / np.maximum(smoothed(result), 1e-300))
    return RadialSpectrum(np.r_[0, edges], np.r_[within[0], result], spectrum.ndim)
