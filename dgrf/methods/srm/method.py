"""The spectral randomisation method: a field is a sum of plane waves.

    Z(x) = Σ_j √(2·w_j) · cos(k_j·x + φ_j)

The wavevectors k sample the model's spectrum with weights w that add up to the variance, and the
phases φ are uniform. Then E Z(x)·Z(x + h) = Σ w·cos(k·h), which tends to C(h) (Räss, Kolyukhin and
Minakov 2019). For several variables, √w is a Cholesky factor of the cross-spectral matrix at k.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from dgrf.core import checks
from dgrf.core.random import Stream
from dgrf.core.types import Array
from dgrf.core.values import digest
from dgrf.domains import Block, GridBlock
from dgrf.kernels import Backend, padded
from dgrf.methods.accuracy import Accuracy, Gauge
from dgrf.methods.base import Method, Prior, Request
from dgrf.methods.cholesky import cholesky
from dgrf.methods.pointwise import pointwise_prior
from dgrf.methods.srm import wave_sums
from dgrf.methods.srm.law import WaveLaw
from dgrf.models import ExpandedModel, Term
from dgrf.models.sampling import scaled_wavevectors, spectral_sample

# What a task holds besides its block: the planes of the transform, and each wave with its windows.
_PLANE_BYTES, _WAVE_BYTES = 2**25, 600


class SRM(Method, kind="srm"):
    """Spectral randomisation: a sum of plane waves, on any domain. It is the default method.

    A seed names one field over all of space, and any grid or set of points shows a part of it.

    Parameters
    ----------
    harmonics : int
        The number of waves for each structure of the model. On a grid it hardly changes the cost.
    sampling : "stratified" or "random"
        "stratified" spreads the waves evenly over the spectrum, with fixed amplitudes, so that each
        single realisation has the model's variogram. "random" draws wavevectors and Gaussian
        amplitudes independently, as Räss et al. (2019) do.

    Examples
    --------
    >>> import dgrf
    >>> model, options = dgrf.Exponential(10), {"method": dgrf.SRM(4096), "seed": 1}
    >>> on_grid = dgrf.simulate(model, dgrf.Grid((64, 64)), **options).sel(x=7, y=3)
    >>> at_point = dgrf.simulate(model, dgrf.Points([[7, 3]]), **options)[0]
    >>> bool(abs(on_grid - at_point) < 1e-3)
    True
    """

    harmonics: int
    sampling: str

    def __init__(self, harmonics: int = 16384, sampling: str = "stratified") -> None:
        self.define(
            harmonics=checks.count("harmonics", harmonics, 1, 2**24),
            sampling=checks.choice("sampling", sampling, ("stratified", "random")),
        )

    def prior(self, request: Request) -> Prior:
        # Each plane of a chunk is one transform, so chunks are wide and thin.
        side = 512 if request.domain.ndim == 3 else 2048
        cells = math.prod(request.domain.shape) * request.realizations
        # The kriging sum is quicker in thick chunks, and a huge graph is lighter with few.
        largest = 2**25 if cells > 2**36 else 2**23 if request.observed is None else 2**24
        target = int(np.clip(cells // 8, 2**20, largest))
        if not request.domain.axes:
            target = int(np.clip(cells // 16, 2**12, 2**20))
        waves = self.harmonics * len(request.model.terms)
        prior = pointwise_prior(
            request, WaveSampler(self, request.model), {"y": side, "x": side}, target
        )
        accuracy = request.once("srm", lambda: _accuracy(request))
        working_bytes = _PLANE_BYTES + _WAVE_BYTES * waves
        return replace(prior, working_bytes=working_bytes, accuracy=accuracy)


def _accuracy(request: Request) -> Accuracy:
    model, domain = request.model, request.domain
    other = "fftma" if domain.axes else "turning_bands"
    advice = (
        "SRM is too smooth at lags under 1e-5 lengths, and on a line its shortest waves repeat. "
        f"Use method={other!r}, or a PowerLaw or a shorter length."
    )
    return Gauge(model, domain).measure(WaveLaw(model, domain), advice)


@dataclass(frozen=True, eq=False)
class Waves:
    """Variable v is Σ_j amplitudes[v][j] · cos 2π(phases[v][j] + rates[v][:, j] · (z, y, x))."""

    rates: list[np.ndarray]
    amplitudes: list[np.ndarray]
    phases: list[np.ndarray]
    _name: object = field(default_factory=object, init=False)

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in (*self.rates, *self.amplitudes, *self.phases))

    def evaluate(self, out: Array, block: Block, variable: int, backend: Backend) -> None:
        if not self.phases[variable].size:
            out[...] = 0
            return
        rates, amplitudes, phases = (
            backend.share(part[variable]) for part in (self.rates, self.amplitudes, self.phases)
        )
        waves = wave_sums.WaveSet(
            rates, amplitudes.astype(out.dtype), phases, (self._name, variable)
        )
        if isinstance(block, GridBlock):
            wave_sums.on_grid(out, waves, block.axes, backend)
        else:
            wave_sums.at_points(out, waves, padded(block.points), backend)


@dataclass(frozen=True)
class WaveSampler:
    method: SRM
    model: ExpandedModel

    @property
    def identity(self) -> str:
        return digest(self.method, self.model.digest)

    def draw(self, stream: Stream) -> Waves:
        direct_terms = self.model.direct_terms()
        # Unless the terms are independent, each one's waves draw a share of the whole model. So
        # together they need no more waves than one term does.
        count = -(-self.method.harmonics // (1 if self.model.separable else len(direct_terms)))
        drawn = [self._draw(t, count, stream.child("waves", i)) for i, t in enumerate(direct_terms)]
        rates = padded(np.concatenate([k for k, _ in drawn]) / math.tau).T
        coefficients = np.concatenate([c for _, c in drawn], axis=1)
        used = coefficients != 0
        return Waves(
            [np.ascontiguousarray(rates[:, keep]) for keep in used],
            [np.abs(c[keep]) for c, keep in zip(coefficients, used, strict=True)],
            [np.angle(c[keep]) / math.tau for c, keep in zip(coefficients, used, strict=True)],
        )

    def _draw(self, term: Term, count: int, stream: Stream) -> tuple[np.ndarray, np.ndarray]:
        """Wavevectors (n, d), and a complex coefficient for each variable and wave."""
        spectrum, variables = term.unit.spectrum, self.model.variables
        where, phase = stream.child("wavevectors"), stream.child("phases").uniform(variables, count)
        if self.method.sampling == "stratified":
            scaled, weights = spectral_sample(spectrum, count, where.uniform(3))
        else:
            uniform = where.uniform(spectrum.ndim, count)
            scaled = scaled_wavevectors(spectrum, uniform[0], uniform[1:])
            weights = -np.log(stream.child("amplitudes").uniform(variables, count)) / count
        wavevectors = term.wavevectors(scaled)
        sources = np.sqrt(2 * weights) * np.exp(1j * math.tau * phase)
        factors = cholesky(self.model.spectral_sill(term, wavevectors))
        return wavevectors, (factors * sources).sum(axis=1)
