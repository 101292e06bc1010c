"""The 1-D processes of turning bands: how finely to sample them, and how to draw them.

A line is a periodic sum Y(j) = Σ_b √power(b)·noise(b)·exp(2πi·b·j / period). For a model with a
formula that holds in three dimensions, the powers are the DFT of the line's correlation d(t·ρ)/dt,
which is circulant embedding (Dietrich and Newsam 1997). For any other they are the variance of the
model's spectrum nearest to each wavenumber, and the lines turn in the domain's own dimensions.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from dgrf.core.errors import DgrfError
from dgrf.core.parallel import spans
from dgrf.core.random import Stream, index_codes
from dgrf.kernels import select
from dgrf.methods.cholesky import cholesky
from dgrf.methods.fft.torus import fast_size
from dgrf.models import ExpandedModel, Term
from dgrf.models.sampling import GOLDEN_STEP, directions

# The first design takes the least of these that gets the variogram between neighbours this right.
_RESOLUTIONS, _VARIOGRAM_ERROR = (1, 2, 3, 4, 5, 6, 8, 12, 16, 24, 32), 0.01
# With data, it also keeps the steps between samples below this share of the variance, so that
# kriging has little to magnify, unless that would make the lines longer than this.
_ROUGHNESS, _LONGEST_SMOOTHED = 1e-5, 2**14
# The share of the variance that clipping an embedding's negative powers may add.
_NEGATIVE_SHARE = 1e-4
# A thousand FFTs of this length already take about a minute for each realisation.
_LONGEST_PERIOD = 2**21


@dataclass(frozen=True, eq=False)
class Lines:
    """Periodic processes of `period` samples, `spacing` apart in the term's scaled distance.

    `powers` is the variance at each wavenumber from zero up. Where each line has a spectrum of its
    own, `beyond` samples the wavenumbers above those. Only `length` samples are kept.
    """

    model: ExpandedModel
    term: Term
    ndim: int  # of the space that the lines turn in
    resolution: float
    spacing: float
    period: int
    length: int
    powers: np.ndarray
    beyond: tuple[np.ndarray, np.ndarray] | None
    roughness: float  # the variance that the steps between samples add to a smooth field
    dealiased: bool = False

    @classmethod
    def design(
        cls,
        model: ExpandedModel,
        term: Term,
        cell: np.ndarray,
        extent: np.ndarray,
        resolution: float | None,
        conditioned: bool,
        dealiased: bool = False,
    ) -> "Lines":
        """Lines for a box of `extent` whose variogram is right between nodes a `cell` apart."""
        embedded = model.separable and term.has_formula and term.unit.valid_in_3d
        ndim = 3 if embedded else model.ndim
        lags = _shortest_lags(term, cell)
        step = float(np.linalg.norm(lags[0] @ term.metric.T))
        corners = np.array(list(itertools.product(*((-side, side) for side in extent))))
        span = np.linalg.norm(corners @ term.metric.T, axis=1).max()

        def enough(spacing: float) -> bool:
            affordable = conditioned and span < _LONGEST_SMOOTHED * spacing
            if affordable and _roughness(term, spacing, embedded) > _ROUGHNESS:
                return False
            return _variogram_error(term, lags, spacing, embedded) < _VARIOGRAM_ERROR

        if resolution is None:
            resolution = next((r for r in _RESOLUTIONS if enough(step / r)), _RESOLUTIONS[-1])
        spacing = step / resolution
        length = math.ceil(span / spacing) + 8  # each axis may round up, and shift by one
        beyond = None
        if embedded:
            period, powers = _embed(term, spacing, length)
            powers = _dealias(term, spacing, powers) if dealiased else powers
        else:
            cut = term.band[0] / np.linalg.norm(term.metric, 2)
            longest = math.tau / max(term.unit.spectrum.quantile(0.05), cut) / spacing
            period = _checked_period(term, max(2 * length, 4 * longest))
            powers, beyond = _bin(term, spacing, period)
        roughness = _roughness(term, spacing, embedded)
        sizes = resolution, spacing, period, length
        return cls(model, term, ndim, *sizes, powers, beyond, roughness, dealiased)

    def even_slopes(self, count: int) -> np.ndarray:
        """Those of `count` lines that are spread evenly over the directions."""
        return _even_slopes(self.term, self.ndim, count)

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
            spectra = np.einsum("ij...,j...->i...", self._factors(slopes[part]) * scale, sources)
            samples[:, part] = scipy.fft.irfft(spectra, norm="forward")[..., : self.length]
        return samples

    def _factors(self, slopes: np.ndarray) -> np.ndarray:
        """Square roots (variable, variable, line, wavenumber) of the lines' spectra."""
        if self.beyond is None:
            return cholesky(self.term.sill)[..., None, None] * np.sqrt(self.powers)
        return cholesky(self.spectra(slopes))

    def spectra(self, slopes: np.ndarray) -> np.ndarray:
        """Covariances (variable, variable, line, wavenumber), with one line if all are alike."""
        if self.beyond is None:
            return self.term.sill[..., None, None] * self.powers
        radii = np.arange(len(self.powers)) * (math.tau / (self.period * self.spacing))
        radii[0] = radii[1] / 4
        radii, masses = np.r_[radii, self.beyond[0]], np.r_[self.powers, self.beyond[1]]
        felt = [self.term] if self.model.separable else self.model.terms
        if all(map(self._same_on_all_lines, felt)):
            slopes = slopes[:1]
        spectra = self.model.spectral_sill(self.term, slopes[:, None] * radii[:, None]) * masses
        bins = len(self.powers)
        # What the samples cannot resolve is white noise to them.
        white = _flat(bins) * (1 - _cosines(bins) * self.dealiased)
        return spectra[..., :bins] + spectra[..., bins:].sum(axis=-1, keepdims=True) * white

    def _same_on_all_lines(self, term: Term) -> bool:
        """Whether a term's spectrum is isotropic in the space in which the lines turn."""
        rates = np.linalg.svd(self.term.metric @ np.linalg.inv(term.metric), compute_uv=False)
        return not term.limited and rates[0] - rates[-1] <= 1e-12 * rates[0]


def _flat(bins: int) -> np.ndarray:
    """The powers of white noise of variance 1."""
    return np.r_[0.5, np.ones(bins - 2), 0.5] / (bins - 1)


def _cosines(bins: int) -> np.ndarray:
    return np.cos(np.linspace(0, math.pi, bins))


def _dealias(term: Term, spacing: float, powers: np.ndarray) -> np.ndarray:
    """`powers` with their aliased white noise moved from long waves to short ones.

    Sampling folds a rough line's shortest waves into white noise of some variance P. Turned through
    three dimensions, that gives the field a tail P·spacing / 2t: too faint for the variogram, yet
    it can outweigh the model in a large block's mean. Shaping the noise by 1 - cos ω removes it.
    """
    bins, period = len(powers), 2 * len(powers) - 2
    # P is what the samples' sum has over the integral of d(t·ρ)/dt.
    white = period * (powers[0] - term.unit.correlation(np.array([period / 2 * spacing]))[0])
    return np.maximum(powers - white * _flat(bins) * _cosines(bins), 0)


def _even_slopes(term: Term, ndim: int, count: int) -> np.ndarray:
    index = np.arange(count)
    uniform = np.array([(index + 0.5) / count, index * GOLDEN_STEP % 1])
    return term.wavevectors(directions(uniform[: ndim - 1]))


def _line_correlation(
    term: Term, lags: np.ndarray, embedded: bool, highest: float = math.inf
) -> np.ndarray:
    """That of a line. One drawn from the spectrum is white noise above its `highest` wavenumber."""
    if embedded:  # d(t·ρ)/dt, for lines that turn in three dimensions
        rho = term.unit.correlation
        return rho(lags) + (rho(lags * (1 + 1e-4)) - rho(lags * (1 - 1e-4))) / 2e-4
    spectrum = term.unit.spectrum.between(0, highest)
    centres, widths = (spectrum.edges[1:] + spectrum.edges[:-1]) / 2, np.diff(spectrum.edges)
    waves = np.cos(lags[:, None] * centres) * np.sinc(lags[:, None] * widths / math.tau)
    return np.where(lags == 0, 1.0, waves @ spectrum.masses)


def _roughness(term: Term, spacing: float, embedded: bool) -> float:
    """How much the variogram between two samples, a straight line, exceeds a smooth model's."""
    half, whole = 1 - _line_correlation(term, np.array([0.5, 1]) * spacing, embedded)
    return max(0.0, whole / 2 - half) if term.unit.smooth else 0.0


def _shortest_lags(term: Term, cell: np.ndarray) -> np.ndarray:
    """The lags between nearby nodes that are shortest to the model. They may well be diagonal."""
    shifts = np.array(list(itertools.product(range(-2, 3), repeat=len(cell))))
    lags = np.unique(shifts[len(shifts) // 2 + 1 :] * cell, axis=0)
    distances = np.linalg.norm(lags @ term.metric.T, axis=1)
    order = np.argsort(distances, kind="stable")[np.count_nonzero(distances == 0) :]
    return lags[order[distances[order] < 1.8 * distances[order[0]]]]


def _variogram_error(term: Term, lags: np.ndarray, spacing: float, embedded: bool) -> float:
    """The largest relative error at `lags`, where each axis rounds up or down to a whole sample."""
    slopes = _even_slopes(term, 3 if embedded else term.unit.ndim, 2048)
    below, chance = np.divmod(lags[:, None] * slopes / spacing, 1)
    most = int(np.abs(below.sum(axis=2)).max()) + 4
    line = 1 - _line_correlation(term, np.arange(most) * spacing, embedded, math.pi / spacing)
    mean = np.zeros(len(lags))
    for up in itertools.product((0, 1), repeat=lags.shape[1]):
        samples = np.abs((below + up).sum(axis=2)).astype(int)
        mean += (np.where(up, chance, 1 - chance).prod(axis=2) * line[samples]).mean(axis=1)
    exact = 1 - term.unit.correlation(np.linalg.norm(lags @ term.metric.T, axis=1))
    return float(np.abs(mean / np.maximum(exact, 1e-300) - 1).max())


def _embed(term: Term, spacing: float, length: int) -> tuple[int, np.ndarray]:
    """Circulant embedding, lengthened until next to none of its spectrum is negative."""
    period = _checked_period(term, length + min(length, term.unit.reach(1e-5) / spacing))
    while True:
        correlation = _line_correlation(term, np.arange(period // 2 + 1) * spacing, True)
        powers = scipy.fft.dct(correlation, type=1) * _flat(period // 2 + 1)
        # Clipping must be small beside the variogram at each lag, and not just beside the variance.
        added = scipy.fft.dct(np.minimum(powers, 0) / _flat(len(powers)), type=1) / period
        part = slice(1, min(length, len(powers)))
        error = np.abs(added[0] - added[part]) / np.maximum(1 - correlation[part], 1e-300)
        if -added[0] < _NEGATIVE_SHARE and error.max() < _VARIOGRAM_ERROR / 4:
            return period, np.maximum(powers, 0)
        period = _checked_period(term, 1.5 * period)


def _bin(
    term: Term, spacing: float, period: int
) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
    """The variance nearest to each of a line's wavenumbers, and a sample of what lies above."""
    spectrum, nyquist = term.unit.spectrum, math.pi / spacing
    edges = np.clip((np.arange(period // 2 + 2) - 0.5) * 2 * nyquist / period, 0, nyquist)
    upper = np.geomspace(nyquist, max(nyquist, spectrum.edges[-1]), 65)
    beyond = np.sqrt(upper[1:] * upper[:-1]), np.diff(spectrum.cumulative(upper))
    return np.diff(spectrum.cumulative(edges)), beyond


def _checked_period(term: Term, least: float) -> int:
    if least > _LONGEST_PERIOD:
        raise DgrfError(
            f"Turning bands would need lines of over {_LONGEST_PERIOD:,} samples to span this "
            f"domain and a length of {term.lengths.max():g} at this resolution. Use method='srm'."
        )
    return 2 * fast_size(math.ceil(least / 2))
