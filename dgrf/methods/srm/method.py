"""The spectral randomisation method: a field is a sum of plane waves.

    Z(x) = Σ_j √(2·w_j) · cos(k_j·x + φ_j)

The wavevectors k sample the model's spectrum with weights w that add up to the variance, and the
phases φ are uniform. Then E Z(x)·Z(x + h) = Σ w·cos(k·h), which tends to C(h) (Räss, Kolyukhin and
Minakov 2019). For several variables, √w is a Cholesky factor of the cross-spectral matrix at k.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from dgrf.core import checks
from dgrf.core.random import Stream, uniform_of_each
from dgrf.core.types import Array
from dgrf.core.values import digest
from dgrf.domains import Block, GridBlock
from dgrf.kernels import Backend, padded, shortcuts
from dgrf.methods.accuracy import Accuracy, Gauge
from dgrf.methods.base import Method, Prior, Request
from dgrf.methods.cholesky import cholesky
from dgrf.methods.pointwise import pointwise_prior
from dgrf.methods.srm import lattice, wave_sums
from dgrf.methods.srm.law import WaveLaw
from dgrf.models import ExpandedModel, Term
from dgrf.models.sampling import scaled_wavevectors, spectral_sample

# What a task holds besides its block: the planes of the transform, and each wave with its windows.
_PLANE_BYTES, _WAVE_BYTES = 2**25, 600
# And for each point of a lattice: a few copies of its place.
_POINT_BYTES = 160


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
            # Each chunk searches for its lattice, which takes as long as some 10⁴ points do.
            target = int(np.clip(max(cells // 16, min(cells // 4, 2**17)), 2**12, 2**20))
        waves = self.harmonics * len(request.model.terms)
        sampler, draw_bytes = WaveSampler(self, request.model), 40 * waves * request.model.variables
        prior = pointwise_prior(request, sampler, {"y": side, "x": side}, target, draw_bytes)
        accuracy = request.once("srm", lambda: _accuracy(request))
        working_bytes = _PLANE_BYTES + _WAVE_BYTES * waves
        if not request.domain.axes:
            working_bytes += lattice.LATTICE_BYTES + _POINT_BYTES * min(target, cells)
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
        elif block.exact or not shortcuts.available(backend):
            wave_sums.at_points(out, waves, padded(block.points), backend)
        else:
            lattice.at_points(out, waves, padded(block.points), backend)


@dataclass(frozen=True)
class WaveSampler:
    method: SRM
    model: ExpandedModel

    @cached_property
    def identity(self) -> str:
        return digest(self.method, self.model.digest)

    def draw(self, stream: Stream) -> Waves:
        return self.draw_each([stream])[0]

    def draw_each(self, streams: list[Stream]) -> list[Waves]:
        """The realisation of each stream. Drawn together, they need no more calls than one does."""
        direct_terms = self.model.direct_terms()
        # Unless the terms are independent, each one's waves draw a share of the whole model. So
        # together they need no more waves than one term does.
        count = -(-self.method.harmonics // (1 if self.model.separable else len(direct_terms)))
        drawn = [
            self._draw(term, count, [stream.child("waves", i) for stream in streams])
            for i, term in enumerate(direct_terms)
        ]
        # Each is (realisation, axis or variable, wave).
        split = [[a.reshape(len(a), -1, count).swapaxes(0, 1) for a in one] for one in drawn]
        wavevectors, amplitudes, phases = (
            np.concatenate(parts, axis=2) if len(parts) > 1 else parts[0]
            for parts in zip(*split, strict=True)
        )
        rates = np.zeros((len(streams), 3, wavevectors.shape[2]))
        np.divide(wavevectors[:, ::-1], math.tau, out=rates[:, 3 - self.model.ndim :])
        each = [
            Waves([own] * len(sizes), list(sizes), list(starts))
            for own, sizes, starts in zip(rates, amplitudes, phases, strict=True)
        ]
        for i, v in np.argwhere(~amplitudes.all(axis=2)):
            for part in each[i].rates, each[i].amplitudes, each[i].phases:
                part[v] = part[v].compress(amplitudes[i, v] != 0, axis=-1)
        return each

    def _draw(self, term: Term, count: int, streams: list[Stream]) -> tuple[np.ndarray, ...]:
        """Wavevectors (d, n), and amplitudes and phases (variable, n): `count` for each stream."""

        def uniform(purpose: str, rows: int, columns: int = count) -> np.ndarray:
            return uniform_of_each([stream.child(purpose) for stream in streams], rows, columns)

        spectrum, variables = term.unit.spectrum, self.model.variables
        phase = uniform("phases", variables)
        if self.method.sampling == "stratified":
            scaled, weights = spectral_sample(spectrum, count, uniform("wavevectors", 3, 1))
        else:
            where = uniform("wavevectors", spectrum.ndim)
            scaled = scaled_wavevectors(spectrum, where[0], where[1:])
            weights = -np.log(uniform("amplitudes", variables)) / count
        wavevectors = term.wavevectors(scaled)
        sizes = np.sqrt(2 * weights)
        factors = cholesky(self.model.spectral_sill(term, wavevectors))
        if variables == 1:  # nothing to mix, so no need of complex numbers
            return wavevectors.T, factors[0] * sizes, phase - np.rint(phase)
        coefficients = (factors * (sizes * np.exp(1j * math.tau * phase))).sum(axis=1)
        return wavevectors.T, np.abs(coefficients), np.angle(coefficients) / math.tau
