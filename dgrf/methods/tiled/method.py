"""The tiled moving average: FFT-MA with no communication between chunks.

A moving average of white noise is exactly Gaussian, and a box of it needs only the noise under its
filter (Oliver 1995). That filter is as long as the correlation, so the spectrum is split into
octaves, each with its own noise on its own lattice, and a filter of a few nodes. Hahn and Abel
(2011) use a like hierarchy of noise to zoom into cosmological fields.
"""

import contextlib
import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dgrf.core import checks
from dgrf.core.errors import DgrfError, warn
from dgrf.core.parallel import SizedCache
from dgrf.core.values import digest
from dgrf.lazy import Chunks, choose_chunks
from dgrf.methods.accuracy import VARIOGRAM_TOLERANCE, Gauge
from dgrf.methods.base import Capabilities, Method, Prior, Request
from dgrf.methods.fft.stencils import Stencils
from dgrf.methods.fft.torus import Torus
from dgrf.methods.pointwise import Ensemble
from dgrf.methods.srm.method import SRM, WaveSampler
from dgrf.methods.tiled.conditioning import at_data, law_of
from dgrf.methods.tiled.cutting import HaloTooLong
from dgrf.methods.tiled.design import design, meets
from dgrf.methods.tiled.field import TiledField
from dgrf.methods.tiled.levels import Levels
from dgrf.models import ExpandedModel

_ADVICE = "Lower the tolerance, or use method='srm'."
_DESIGNS = SizedCache(2**27)
# A model's spectrum is a table, which is itself no more exact than this.
_LEAST_TOLERANCE = 1e-4


class Tiled(Method, kind="tiled"):
    """A true Gaussian field on an even grid, of which any chunk or slice is computed alone.

    A larger grid with the same origin and spacing continues the same field, and one seed gives
    nearly the same picture for nearly the same model.

    Parameters
    ----------
    tolerance : float
        The largest error in the covariance at any lag, as a share of the variance. The variogram
        is held to ten times the tolerance, as a share of its own value. From 1e-4 to 0.1.

    Examples
    --------
    >>> import dgrf
    >>> model = dgrf.Exponential(20)
    >>> small = dgrf.simulate(model, dgrf.Grid(100), method="tiled", seed=1)
    >>> large = dgrf.simulate(model, dgrf.Grid(10**9), method=dgrf.Tiled(), seed=1)
    >>> bool(abs(large[:100] - small).max() < 1e-4)
    True
    """

    tolerance: float

    def __init__(self, tolerance: float = 1e-3) -> None:
        if not _LEAST_TOLERANCE <= checks.share("tolerance", tolerance) <= 0.1:
            raise DgrfError(
                f"tolerance must be from {_LEAST_TOLERANCE:g} to 0.1, not {tolerance:g}. For a "
                "smaller one, use FFTMA."
            )
        self.define(tolerance=float(tolerance))

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(any_domain=False)

    def prior(self, request: Request) -> Prior:
        model, gauge = request.model, Gauge(request.model, request.domain, request.observed)
        torus, levels = self._designed(request)
        gentle = False
        if request.observed is not None and any(t.unit.smooth for t in model.direct_terms()):
            # Close data magnify the little roughness that the filters' cuts leave.
            law = law_of(request, torus, levels)
            law = replace(law, stencils=Stencils(model, law.torus, len(request.observed)))
            if gauge.conditional_error(law, 0.0) > VARIOGRAM_TOLERANCE / 4:
                with contextlib.suppress(HaloTooLong):
                    levels, gentle = self._levels(model, torus, True), True
        law = law_of(request, torus, levels)
        law = law if request.observed is None else law.for_data(gauge)
        if not meets(levels, self.tolerance):
            warn(
                f"The tiled field's covariance is off by {levels.covariance_error:.2g} of the "
                f"variance and its variogram by {levels.variogram_error:.2%}, which misses the "
                f"tolerance of {self.tolerance:g}. Raise the tolerance, or use method='fftma'."
            )
        nugget = Ensemble(WaveSampler(SRM(), model), replace(model, terms=()), request.stream)
        name = digest(self, model.digest, torus.steps, gentle)
        stream = request.stream.child("tiled")
        field = TiledField(name, levels, torus.origin, torus.steps, stream, nugget)
        chunks = _chunks(request, levels)
        return Prior(
            chunks,
            evaluate=field,
            at_data=None if request.observed is None else at_data(request, law, field, chunks[0]),
            noise_floor=law.noise_floor,
            working_bytes=_working_bytes(chunks, levels, request.dtype),
            report={"halo": list(levels.halos[::-1]), "largest_error": levels.covariance_error},
            accuracy=gauge.measure(law, _ADVICE, law.noise_floor),
        )

    def _designed(self, request: Request) -> tuple[Torus, Levels]:
        section = Torus.unpadded(request.domain, request.model, "The tiled method")
        # An axis of one node keeps its spacing, so that the grid can grow along it. If no thicker
        # grid could be served, the axis takes the step that suits the model instead.
        own = replace(section, steps=np.array([axis.even_step for axis in request.domain.axes]))
        if (own.steps != section.steps).any():
            with contextlib.suppress(HaloTooLong):
                return own, self._levels(request.model, own)
        return section, self._levels(request.model, section)

    def _levels(self, model: ExpandedModel, torus: Torus, gentle: bool = False) -> Levels:
        key = digest(self, model.digest, torus.steps, gentle)
        return _DESIGNS.get(key, lambda: design(model, torus.steps, self.tolerance, gentle))


def _chunks(request: Request, levels: Levels) -> Chunks:
    """Chunks shaped like the halo, so that it adds as little as it can to each."""
    dims, shape = request.domain.dims, request.domain.shape
    cells = math.prod(shape)
    # A halo weighs most in three dimensions, where small chunks cost more than idle cores do.
    least, most = (2**21, 2**24) if len(shape) == 3 else (2**19, 2**22)
    target = int(np.clip(cells * request.realizations // 4, least, most))
    wanted = request.chunks
    given = dict(wanted) if isinstance(wanted, Mapping) else dict.fromkeys(dims, wanted)
    if given.get("realization", "auto") == "auto":
        padded = math.prod(n + 4 * halo for n, halo in zip(shape, levels.halos, strict=True))
        given["realization"] = max(1, target // (padded + 2**13))
    sides, halos = np.array(shape), np.maximum(levels.halos, 1)
    while sides.prod(dtype=float) > target:
        sides[(sides / halos).argmax()] -= sides[(sides / halos).argmax()] // 2
    preferred = dict(zip(dims, sides.tolist(), strict=True))
    return choose_chunks(given, request.sizes, preferred, target)


def _working_bytes(chunks: Chunks, levels: Levels, dtype: np.dtype) -> int:
    """A pair of tiles, the transforms of the filters, and the coarser levels."""
    sides = np.array([sizes[0] for sizes in chunks[1:]], float)
    padded, least = (
        np.prod(n + 2.0 * np.array(levels.halos)) for n in (sides, np.array(levels.halos))
    )
    tiles = min(padded, 2 * max(2**24, least))
    return int((2.2 * tiles + 0.75 * chunks[0][0] * sides.prod()) * dtype.itemsize)
