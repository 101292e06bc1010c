"""The 1-D processes of turning bands: how finely to sample them, and how to draw them."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from dgrf.errors import DgrfError
from dgrf.kernels import select
from dgrf.methods.torus import fast_size
from dgrf.models import Expansion, Term
from dgrf.models.expansion import cholesky
from dgrf.models.sampling import directions
from dgrf.parallel import spans
from dgrf.random import Stream, index_codes

_RESOLUTIONS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
_VARIOGRAM_ERROR = 0.01
_NEGATIVE_SHARE = 1e-4
_LONGEST_PERIOD = 2**21


@dataclass(frozen=True, eq=False)
class Lines:
    """Periodic processes of `period` samples, `spacing` apart in the term's scaled distance.

    `powers` is the variance at each wavenumber from zero up. Where each line has a spectrum of its
    own, `beyond` samples the wavenumbers above those. Only `length` samples are kept.
    """

    model: Expansion
    term: Term
    ndim: int  # of the space that the lines turn in
    resolution: float
    spacing: float
    period: int
    length: int
    powers: np.ndarray
    beyond: tuple[np.ndarray, np.ndarray] | None
    roughness: float  # the variance that the steps between samples add to a smooth field

    @classmethod
    def design(
        cls, model: Expansion, term: Term, step: float, extent: np.ndarray, resolution: float | None
    ) -> "Lines":
        """Lines for a box of `extent` whose variogram is right at the scaled lag `step`."""
        embedded = model.separable and term.has_formula and term.shape.valid_in_3d
        ndim = 3 if embedded else model.ndim
        if resolution is None:
            errors = ((r, _variogram_error(term, step, r, embedded)) for r in _RESOLUTIONS)
            resolution = next(
                (r for r, error in errors if error < _VARIOGRAM_ERROR), _RESOLUTIONS[-1]
            )
        spacing = step / resolution
        corners = np.array(list(itertools.product(*((-side, side) for side in extent))))
        length = math.ceil(np.linalg.norm(corners @ term.metric.T, axis=1).max() / spacing) + 8
        beyond = None
        if embedded:
            period, powers = _embed(term, spacing, length)
        else:
            longest = math.tau / term.shape.spectrum.quantile(0.05) / spacing
            period = _checked_period(term, max(2 * length, 4 * longest))
            powers, beyond = _bin(term, spacing, period)
        half, whole = 1 - _line_correlation(term, np.array([0.5, 1]) * spacing, embedded)
        roughness = max(0.0, whole / 2 - half) if term.shape.smooth else 0.0
        return cls(
            model, term, ndim, resolution, spacing, period, length, powers, beyond, roughness
        )

    def draw(self, slopes: np.ndarray, stream: Stream) -> np.ndarray:
        """Samples (variable, line, length), for lines whose scaled distance is slope · place."""
        m, count, bins = self.model.variables, len(slopes), len(self.powers)
        samples = np.empty((m, count, self.length), np.float32)
        columns, cpu = index_codes(np.arange(2 * bins), 0), select("cpu")
        keys = np.array([stream.child(source).key() for source in range(m)])
        # The real FFT doubles each term but the first and last, and drops their imaginary parts.
        scale = np.r_[1.0, np.full(bins - 2, 0.5), 1.0] / math.sqrt(count)
        for part in spans(count, 2**17 // bins):
            rows = keys[:, None] + index_codes(np.arange(part.start, part.stop), 1)
            noise = np.empty((rows.size, 2 * bins))
            cpu.noise(noise, rows.ravel(), columns)
            sources = noise.view(complex).reshape(m, -1, bins)
            spectra = (self._factors(slopes[part]) * scale * sources).sum(axis=1)
            samples[:, part] = scipy.fft.irfft(spectra, norm="forward")[..., : self.length]
        return samples

    def _factors(self, slopes: np.ndarray) -> np.ndarray:
        """Square roots (variable, variable, line, wavenumber) of the lines' spectra."""
        if self.beyond is None:
            return cholesky(self.term.sill)[..., None, None] * np.sqrt(self.powers)
        radii = np.arange(len(self.powers)) * (math.tau / (self.period * self.spacing))
        radii[0] = radii[1] / 4
        radii, masses = np.r_[radii, self.beyond[0]], np.r_[self.powers, self.beyond[1]]
        if self.model.separable and not self.term.limited:
            slopes = slopes[:1]
        spectra = self.model.spectral_sill(self.term, slopes[:, None] * radii[:, None]) * masses
        bins = len(self.powers)
        # What the samples cannot resolve is white noise to them.
        return cholesky(
            spectra[..., :bins] + spectra[..., bins:].sum(axis=-1, keepdims=True) * _flat(bins)
        )


def _flat(bins: int) -> np.ndarray:
    return np.r_[0.5, np.ones(bins - 2), 0.5] / (bins - 1)


def _line_correlation(term: Term, lags: np.ndarray, embedded: bool) -> np.ndarray:
    if embedded:  # d(t·ρ)/dt, for lines that turn in three dimensions
        rho = term.shape.correlation
        return rho(lags) + (rho(lags * (1 + 1e-4)) - rho(lags * (1 - 1e-4))) / 2e-4
    spectrum = term.shape.spectrum
    centres, widths = (spectrum.edges[1:] + spectrum.edges[:-1]) / 2, np.diff(spectrum.edges)
    waves = np.cos(lags[:, None] * centres) * np.sinc(lags[:, None] * widths / math.tau)
    return waves @ spectrum.masses


def _variogram_error(term: Term, step: float, resolution: int, embedded: bool) -> float:
    """The relative error at one step. Taking the nearest sample interpolates a line's variogram."""
    lags, ndim = np.linspace(0, step, resolution + 1), 3 if embedded else term.shape.ndim
    if embedded:
        sampled = _line_correlation(term, lags, embedded)
    else:
        spectrum = term.shape.spectrum.between(0, math.pi * resolution / step)
        centres = (spectrum.edges[1:] + spectrum.edges[:-1]) / 2
        sampled = np.r_[1, np.cos(lags[1:, None] * centres) @ spectrum.masses]
    cosines = np.abs(directions(np.tile((np.arange(512) + 0.5) / 512, (ndim - 1, 1)))[:, -1])
    exact = 1 - term.shape.correlation(np.array([step]))[0]
    return abs(np.interp(cosines * step, lags, 1 - sampled).mean() / max(exact, 1e-300) - 1)


def _embed(term: Term, spacing: float, length: int) -> tuple[int, np.ndarray]:
    """Circulant embedding, lengthened until next to none of its spectrum is negative."""
    period = _checked_period(term, length + min(length, term.shape.reach(1e-5) / spacing))
    while True:
        correlation = _line_correlation(term, np.arange(period // 2 + 1) * spacing, True)
        powers = scipy.fft.dct(correlation, type=1) * _flat(period // 2 + 1)
        # Clipping must be small beside the variogram at each lag, and not just beside the variance.
        added = scipy.fft.dct(np.minimum(powers, 0) / _flat(len(powers)), type=1) / period
        part = slice(1, min(length, len(powers)))
        error = np.abs(added[0] - added[part]) / (1 - correlation[part])
        if -added[0] < _NEGATIVE_SHARE and error.max() < _VARIOGRAM_ERROR / 4:
            return period, np.maximum(powers, 0)
        period = _checked_period(term, 1.5 * period)


def _bin(
    term: Term, spacing: float, period: int
) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
    """The variance nearest to each of a line's wavenumbers, and a sample of what lies above."""
    spectrum, nyquist = term.shape.spectrum, math.pi / spacing
    edges = np.clip((np.arange(period // 2 + 2) - 0.5) * 2 * nyquist / period, 0, nyquist)
    upper = np.geomspace(nyquist, max(nyquist, spectrum.edges[-1]), 65)
    beyond = np.sqrt(upper[1:] * upper[:-1]), np.diff(spectrum.cumulative(upper))
    return np.diff(spectrum.cumulative(edges)), beyond


def _checked_period(term: Term, least: float) -> int:
    if least > _LONGEST_PERIOD:
        raise DgrfError(
            f"Turning bands would need lines of over {_LONGEST_PERIOD:,} samples to span this domain "
            f"and a length of {term.lengths.max():g} at this resolution. Use method='srm'."
        )
    return 2 * fast_size(math.ceil(least / 2))
