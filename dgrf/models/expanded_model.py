"""The normal form of every model: a sum of stretched isotropic correlations, and a nugget.

    C(h) = Σ_terms sill · ρ(|metric @ h|) + nugget · [h = 0]

Sills and the nugget are matrices over the variables, as in a linear model of coregionalisation
(Wackernagel 2003, Multivariate Geostatistics), except that a sill need not be valid alone.
One variable is the case of 1×1 matrices, so methods and kriging have a single path.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dgrf.core import checks
from dgrf.core.errors import DgrfError, warn
from dgrf.core.values import cache_key
from dgrf.models.correlation import SpectralCorrelation, UnitCorrelation
from dgrf.models.sampling import spectral_sample

Band = tuple[float, float]
ALL_WAVENUMBERS: Band = (0.0, math.inf)


@dataclass(frozen=True, eq=False)
class Term:
    """`sill[i, j] · unit(|metric @ lag|)`, less any wavenumbers |k| outside `band`."""

    unit: UnitCorrelation
    metric: np.ndarray
    sill: np.ndarray
    band: Band = ALL_WAVENUMBERS

    @property
    def limited(self) -> bool:
        return self.band != ALL_WAVENUMBERS

    @property
    def has_formula(self) -> bool:
        return self.unit.has_formula and not self.limited

    @property
    def direct(self) -> bool:
        """Whether it adds to some variable's own variance, and not just to a cross-covariance."""
        return bool(self.sill.diagonal().any())

    @property
    def radial(self) -> bool:
        """Whether the covariance depends on the scaled distance alone."""
        rates = np.linalg.svd(self.metric, compute_uv=False)
        return not self.limited or rates[0] - rates[-1] <= 1e-12 * rates[0]

    @property
    def lengths(self) -> np.ndarray:
        """The lag along each coordinate axis that has a scaled distance of 1."""
        return 1 / np.linalg.norm(self.metric, axis=0)

    def wavevectors(self, scaled: np.ndarray) -> np.ndarray:
        """From scaled wavevectors (n, d or more) to those of the domain."""
        # Spelt out, since a matrix product may round differently from one machine to the next.
        first, *others = (row[:, None] * scaled[:, a] for a, row in enumerate(self.metric))
        return sum(others, first).T

    def passes(self, wavevectors: np.ndarray) -> np.ndarray:
        if not self.limited:
            return np.ones(wavevectors.shape[:-1], bool)
        size = _sizes(wavevectors)
        # Half open, so that adjoining bands add up to the whole.
        return (size >= self.band[0]) & (size < self.band[1])

    def density(self, wavevectors: np.ndarray) -> np.ndarray:
        """The spectral density for a unit sill, before the band is applied."""
        radii = _sizes(wavevectors @ np.linalg.inv(self.metric))
        return self.unit.spectrum.density(radii) / abs(np.linalg.det(self.metric))

    def correlation(self, lags: np.ndarray) -> np.ndarray:
        """The covariance for a unit sill."""
        if not self.limited:
            return self.unit.correlation(np.linalg.norm(lags @ self.metric.T, axis=-1))
        if self.radial:
            unit, share = self._passed(np.linalg.norm(self.metric, 2))
            return share * unit.correlation(np.linalg.norm(lags @ self.metric.T, axis=-1))
        wavevectors, weights = self.quadrature()
        return np.array([np.cos(wavevectors @ lag) @ weights for lag in lags])

    def quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        """Wavevectors and weights that integrate over the spectrum, to about 1e-4."""
        scaled, weights = spectral_sample(self.unit.spectrum, 2**16, np.full(3, 0.5))
        wavevectors = self.wavevectors(scaled)
        return wavevectors, weights * self.passes(wavevectors)

    def unlimited(self) -> "Term":
        """The same covariance with the band folded into the unit correlation."""
        if not self.limited:
            return self
        if not self.radial:
            raise DgrfError(
                "A band-limited model with unequal lengths cannot be kriged. Condition the model "
                "without its band limit, or give it one length."
            )
        unit, share = self._passed(np.linalg.norm(self.metric, 2))
        return Term(unit, self.metric, self.sill * share)

    def reach(self, tolerance: float) -> np.ndarray:
        """The lag along each axis beyond which |correlation| is below `tolerance`."""
        distance = self.unit.reach(tolerance)
        if self.limited:
            # A sharp cut rings, the most along one of the principal axes.
            passed = map(self._passed, np.linalg.svd(self.metric, compute_uv=False))
            distance = max(unit.reach(tolerance) for unit, _ in passed)
        return distance * np.linalg.norm(np.linalg.inv(self.metric), axis=1)

    def _passed(self, rate: float | np.floating) -> tuple[UnitCorrelation, float]:
        spectrum = self.unit.spectrum.between(*(float(end / rate) for end in self.band))
        if spectrum.total > 0:
            return SpectralCorrelation(spectrum), spectrum.total
        return self.unit, 0.0


@dataclass(frozen=True, eq=False)
class ExpandedModel:
    """A model in `ndim` dimensions. `names` is None for a single unnamed variable."""

    ndim: int
    terms: tuple[Term, ...]
    nugget: np.ndarray
    names: tuple[str, ...] | None = None

    @property
    def variables(self) -> int:
        return len(self.nugget)

    @cached_property
    def digest(self) -> str:
        terms = [(t.unit, t.metric, t.sill, t.band) for t in self.terms]
        return cache_key(self.ndim, terms, self.nugget)

    @cached_property
    def sigmas(self) -> np.ndarray:
        """Each variable's standard deviation."""
        return np.sqrt(self.covariance(np.zeros((1, self.ndim)))[0].diagonal())

    @cached_property
    def separable(self) -> bool:
        """Whether each term is a valid model alone, so that independent fields can be mixed."""
        return all(smallest_eigenvalue(term.sill) > -1e-9 for term in self.terms)

    @cached_property
    def axis_aligned(self) -> bool:
        """Whether the covariance is even along each axis alone."""
        units = (term.metric * term.lengths for term in self.terms)
        return all(np.abs(np.triu(unit.T @ unit, 1)).max() < 1e-13 for unit in units)

    def covariance(self, lags: ArrayLike) -> np.ndarray:
        """Matrices of shape (n, variables, variables) for lags of shape (n, d)."""
        lags = checks.places("lags", lags)
        total = (lags == 0).all(axis=1)[:, None, None] * self.nugget
        for term in self.terms:
            total = total + term.correlation(lags)[:, None, None] * term.sill
        return total

    def density(self, wavevectors: np.ndarray) -> np.ndarray:
        """The cross-spectral matrix, of shape (variables, variables, ...), without the nugget."""
        return sum(  # type: ignore[return-value]
            np.multiply.outer(t.sill, t.density(wavevectors) * t.passes(wavevectors))
            for t in self.terms
        )

    def direct_terms(self) -> list[Term]:
        """The terms from whose spectra waves and lines are drawn."""
        return [term for term in self.terms if term.direct]

    def spectral_sill(self, term: Term, wavevectors: np.ndarray) -> np.ndarray:
        """The covariance matrix, of shape (variables, variables, ...), of a direct term's waves.

        Where terms are not valid alone, each direct term's waves take a share of the whole
        cross-spectral matrix, in proportion to that term's density.
        """
        if self.separable:
            return np.multiply.outer(term.sill, term.passes(wavevectors))
        drawn = sum(t.density(wavevectors) for t in self.direct_terms())
        return self.density(wavevectors) / np.maximum(drawn, 1e-300)

    def reach(self, tolerance: float) -> np.ndarray:
        """The lag along each axis beyond which all correlations are below `tolerance`."""
        scale = np.outer(self.sigmas, self.sigmas)
        weight = sum(np.abs(term.sill) / scale for term in self.terms)
        each = [term.reach(tolerance / np.max(weight)) for term in self.terms]
        return np.max([np.zeros(self.ndim), *each], axis=0)

    def check_extent(self, sides: np.ndarray) -> None:
        """Warn if a box with these sides holds lags at which a user's function is not known."""
        for term in self.terms:
            farthest = np.linalg.norm(np.abs(term.metric) @ sides)
            if farthest > term.unit.known_within:
                warn(
                    f"The covariance never stops oscillating, and is followed to 1% only up to "
                    f"{term.unit.known_within:.3g} lengths, but lags here reach {farthest:.3g}. "
                    "Damp it, as by a factor exp(-t / 100), or use a smaller domain."
                )

    def unlimited(self) -> "ExpandedModel":
        """The same covariance with each band folded into its unit correlation, for kriging."""
        return replace(self, terms=tuple(term.unlimited() for term in self.terms))

    def scaled(self, factors: np.ndarray) -> "ExpandedModel":
        """The model with every sill multiplied, element by element, by `factors`."""
        terms = (replace(term, sill=term.sill * factors) for term in self.terms)
        return replace(
            self, terms=tuple(t for t in terms if t.sill.any()), nugget=self.nugget * factors
        )


def _sizes(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("...i,...i", vectors, vectors))


def merged(terms: Sequence[Term]) -> tuple[Term, ...]:
    """Terms with those that differ only in their sills added up."""
    kept: list[Term] = []
    for term in terms:
        for i, other in enumerate(kept):
            if alike(term, other):
                kept[i] = replace(other, sill=other.sill + term.sill)
                break
        else:
            kept.append(term)
    return tuple(term for term in kept if term.sill.any())


def alike(a: Term, b: Term) -> bool:
    """Whether two terms have the same correlation."""
    first, second = a.metric.T @ a.metric, b.metric.T @ b.metric
    same_metric = np.abs(first - second).max() <= 1e-14 * np.abs(first).max()
    return a.unit == b.unit and a.band == b.band and same_metric


def smallest_eigenvalue(matrix: np.ndarray) -> np.ndarray:
    """The smallest eigenvalue of covariance matrices (..., m, m) scaled to a unit diagonal."""
    scale = np.sqrt(np.maximum(np.einsum("...ii->...i", matrix), 1e-150))
    scaled = np.clip(matrix / scale[..., None] / scale[..., None, :], -1e6, 1e6)
    return np.linalg.eigvalsh(scaled)[..., 0]
