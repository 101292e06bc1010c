"""The covariance of SRM's waves: C(h) = Σ weight · cos(k·h), on average over seeds.

The waves are an unbiased sample of each term's tabulated spectrum, so two things can set C apart
from the model. The table ends at a highest wavenumber, and may miss a user's function. And each
wavenumber is rounded to 24 bits: within an octave they are all multiples of one δ, so on a line
their part of the covariance repeats every 2π/δ. In more dimensions the directions break that up.
"""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from dgrf.domains import Domain
from dgrf.methods.accuracy import Law
from dgrf.models import ExpandedModel, Term
from dgrf.models.sampling import WAVENUMBER_BITS
from dgrf.models.spectrum import RadialSpectrum

# An octave with a smaller share of the variance cannot matter when it repeats.
_LEAST_SHARE = 1e-3


@dataclass(frozen=True, eq=False)
class WaveLaw(Law):
    model: ExpandedModel
    domain: Domain
    distorts_spectrum = False

    def error(self, lags: np.ndarray) -> np.ndarray:
        total = np.zeros((len(lags), *self.model.nugget.shape))
        for term in self.model.terms:
            distances = np.linalg.norm(lags @ term.metric.T, axis=1)
            error = self._repeats(term, distances)
            # Without a formula, or with a band, the spectrum is what defines the model.
            if term.has_formula:
                error += term.unit.spectrum.covariance(distances) - term.unit.correlation(distances)
            total += error[:, None, None] * term.sill
        return total

    def suspect_lags(self, lags: np.ndarray) -> np.ndarray:
        """On a line, the multiples of the step that come nearest to a repeat."""
        if self.model.ndim > 1 or not lags.size or self.domain.lazy_points is not None:
            return lags
        step = np.abs(lags).min()
        most, found = max(1, round(np.ptp(self.domain.bounds) / step)), []
        for term in self.model.terms:
            for period, _ in self._octaves(term):
                # The best rational approximation, by continued fractions.
                turns = Fraction(step * abs(term.metric[0, 0]) / period)
                found.append(turns.limit_denominator(most).denominator * step)
        return np.vstack([lags, np.reshape(found, (-1, 1))])

    def _repeats(self, term: Term, distances: np.ndarray) -> np.ndarray:
        """What each octave's covariance at the nearest repeat adds."""
        added = np.zeros(len(distances))
        for period, octave in self._octaves(term) if self.model.ndim == 1 else ():
            turns = np.rint(distances / period)
            if turns.any():
                added += (turns > 0) * octave.covariance(np.abs(distances - turns * period))
        return added

    def _octaves(self, term: Term) -> list[tuple[float, RadialSpectrum]]:
        """The period in scaled distance, and the spectrum, of each octave that may matter."""
        spectrum, rate = term.unit.spectrum, abs(term.metric[0, 0])
        low, high = (end / rate for end in term.band)
        top = math.ceil(math.log2(spectrum.edges[-1]))
        edges = np.clip(2.0 ** np.arange(top - WAVENUMBER_BITS, top + 1), low, high)
        return [
            (
                math.tau * 2.0 ** (2 * WAVENUMBER_BITS - top - n - 1),
                spectrum.between(*edges[n:][:2]),
            )
            for n in np.flatnonzero(np.diff(spectrum.cumulative(edges)) > _LEAST_SHARE).tolist()
        ]
