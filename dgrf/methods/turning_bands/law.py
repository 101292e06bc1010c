"""The covariance of turning bands, from the lines that it really draws.

With c(j) the covariance of a line's samples, and J the number of samples between two places,

    C(h) = E c(J),    J = Σ over axes of (h·slope / spacing, rounded up or down at random)

on average over the lines' directions. With only one rounding, E c(J) is c interpolated linearly,
and its average over directions has a closed form. The other roundings add a little, which a
quadrature over directions gives.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft

from dgrf.methods.accuracy import Law
from dgrf.methods.kriging_probes import KrigingProbe
from dgrf.methods.turning_bands.lines import Lines
from dgrf.models.spectrum import RadialSpectrum

# Directions for the roundings, and for spectra that differ from line to line.
_DIRECTIONS, _SPECTRA = 256, 8
# For the many lags among data, whose errors are summed, fewer directions do.
_DIRECTIONS_AMONG_DATA = 32
# With more distances than this, the error is interpolated between so many.
_DISTANCES = 128


@dataclass(frozen=True, eq=False)
class BandsLaw(Law):
    """The sum over a family of lines for each term."""

    families: tuple["FamilyLaw", ...]

    def error(self, lags: np.ndarray) -> np.ndarray:
        return self._error(lags, _DIRECTIONS)

    def kriging_error(self, probe: KrigingProbe) -> float:
        return probe.variance_under(lambda lags: self._error(lags, _DIRECTIONS_AMONG_DATA))

    def _error(self, lags: np.ndarray, directions: int) -> np.ndarray:
        each = [f.radial_error(lags) + f.rounding_error(lags, directions) for f in self.families]
        return np.sum(each, axis=0)

    def block_error(self, lags: np.ndarray) -> np.ndarray:
        # The roundings move variance between short lags, and none into or out of a block's mean.
        return np.sum([f.radial_error(lags).mean(axis=0).diagonal() for f in self.families], 0)


@dataclass(frozen=True, eq=False)
class FamilyLaw:
    lines: Lines

    def radial_error(self, lags: np.ndarray) -> np.ndarray:
        """ΔC (n, variables, variables) if places were rounded to samples only once."""
        distances, which = np.unique(
            np.linalg.norm(lags @ self.lines.term.metric.T, axis=1), return_inverse=True
        )
        if len(distances) <= _DISTANCES:
            return self._error_at(distances)[which]
        knots, errors = self._table
        columns = [np.interp(distances, knots, c) for c in errors.reshape(len(knots), -1).T]
        return np.transpose(columns).reshape(-1, *errors.shape[1:])[which]

    def rounding_error(self, lags: np.ndarray, directions: int) -> np.ndarray:
        """What rounding each axis alone adds to that."""
        lines, c = self.lines, self._covariances
        samples = lags[:, None] * lines.even_slopes(directions) / lines.spacing

        def expected(samples: np.ndarray) -> np.ndarray:
            below, chance = np.divmod(samples, 1)
            total = np.zeros((len(lags), *c.shape[1:]))
            for up in itertools.product((0, 1), repeat=samples.shape[2]):
                j = np.minimum(np.abs(below.sum(axis=2) + sum(up)).astype(int), len(c) - 1)
                shares = np.where(up, chance, 1 - chance).prod(axis=2)
                total += np.einsum("ld,ldij->lij", shares, c[j])
            return total / samples.shape[1]

        return expected(samples) - expected(samples.sum(axis=2, keepdims=True))

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        """Distances from a fraction of a sample to the whole line, and the error at each."""
        knots = np.r_[0, np.geomspace(0.05, self.lines.length - 1, _DISTANCES)] * self.lines.spacing
        return knots, self._error_at(knots)

    @cached_property
    def _slopes(self) -> np.ndarray:
        return self.lines.even_slopes(_SPECTRA)

    @cached_property
    def _covariances(self) -> np.ndarray:
        """c, of shape (sample, variables, variables)."""
        powers = self.lines.spectra(self._slopes).mean(axis=2)
        powers[..., 1:-1] /= 2
        return scipy.fft.irfft(powers, norm="forward")[..., : self.lines.length].transpose(2, 0, 1)

    def _error_at(self, distances: np.ndarray) -> np.ndarray:
        # Interpolated linearly, c(s) = c(0) + Σ bend(j)·max(s - j, 0).
        c, ndim = self._covariances, self.lines.ndim
        bends = np.diff(np.diff(c, axis=0), axis=0, prepend=0)
        drawn = np.empty((len(distances), *c.shape[1:]))
        for row, samples in zip(drawn, distances / self.lines.spacing, strict=True):
            j = np.arange(min(math.ceil(samples), len(bends)))
            row[...] = c[0] + np.tensordot(_mean_ramp(samples, j, ndim), bends[: len(j)], 1)
        return drawn - self._wanted(distances)

    def _wanted(self, distances: np.ndarray) -> np.ndarray:
        """What lines with no samples and no period would give."""
        model, term = self.lines.model, self.lines.term
        if model.separable and term.radial:
            lags = distances[:, None] * np.linalg.inv(term.metric)[:, 0]
            return term.correlation(lags)[:, None, None] * term.sill
        # Each line has a spectrum of its own, so their average stands in for them.
        edges, masses = term.unit.spectrum.edges, term.unit.spectrum.masses
        centres = (edges[1:] + edges[:-1])[:, None] / 2
        sills = model.spectral_sill(term, self._slopes[:, None] * centres).mean(axis=2)
        wanted = np.zeros((len(distances), *sills.shape[:2]))
        for i, j in zip(*np.nonzero(np.triu(sills.any(axis=2))), strict=True):
            spectrum = RadialSpectrum(edges, masses * sills[i, j], model.ndim)
            wanted[:, i, j] = wanted[:, j, i] = spectrum.covariance(distances)
        return wanted


def _mean_ramp(x: float, j: np.ndarray, ndim: int) -> np.ndarray:
    """The mean of max(x·|cos θ| - j, 0) over directions θ in `ndim` dimensions, for j < x."""
    if ndim == 2:
        return (np.sqrt(x * x - j * j) - j * np.arccos(j / x)) * (2 / math.pi)
    return x - j if ndim == 1 else (x - j) ** 2 / (2 * x)
