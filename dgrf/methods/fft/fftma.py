"""The FFT moving average: white noise W, convolved with the square root of the covariance.

    Z = IFFT[√(FFT C) · FFT W]

On a periodic grid the covariance matrix is circulant, so FFT C are its eigenvalues and Z is exactly
Gaussian (Le Ravalec, Noetinger and Hu 2000; revisited by de Figueiredo, Grana and Le Ravalec).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.core.types import Array
from dgrf.core.values import is_lazy, unlabelled
from dgrf.kernels import select
from dgrf.lazy import as_lazy, assemble, fft
from dgrf.lazy.chunks import regular
from dgrf.methods.accuracy import Gauge
from dgrf.methods.base import Capabilities, Method, Prior, Request
from dgrf.methods.fft.covariance_filter import CovarianceFilter
from dgrf.methods.fft.filtering import Filtering
from dgrf.methods.fft.noise_conditioning import correction
from dgrf.methods.fft.pipeline import Pipeline, law_of, torus_for
from dgrf.methods.fft.spectrum_filter import SpectrumFilter
from dgrf.methods.fft.torus import Torus

DEFAULT_TOLERANCE = 1e-3


class FFTMA(Method, kind="fftma"):
    """The FFT moving average: filtered white noise on an even grid, for ensembles of small fields.

    Parameters
    ----------
    periodic : bool
        Let the field wrap around. Otherwise the grid is padded.
    exact : bool
        Keep only the noise's phases, so that each realisation's circular covariance over the period
        is the model's.
    noise : array, dict of arrays or Dataset, optional
        Your own noise, shaped like the result of `white_noise`, in place of the seed's.
    conditioning : "kriging" or "noise"
        "noise" is the way of de Figueiredo et al. It honours data on the nodes, but is not the
        conditional Gaussian field. With ``noise=0`` it is their exact interpolator.
    tolerance : float
        The largest error in the covariance that the padding may leave, as a share of the variance.

    Examples
    --------
    >>> import dgrf
    >>> method = dgrf.FFTMA(periodic=True)
    >>> field = dgrf.simulate(dgrf.Gaussian(8), dgrf.Grid(128), method=method, seed=1)
    >>> bool(abs(field[0] - field[-1]) < 1)  # the two ends are neighbours
    True
    """

    periodic: bool
    exact: bool
    noise: Array  # or a dict of arrays, or None
    conditioning: str
    tolerance: float

    def __init__(
        self,
        periodic: bool = False,
        exact: bool = False,
        *,
        noise: ArrayLike | Mapping[str, ArrayLike] | None = None,
        conditioning: str = "kriging",
        tolerance: float = DEFAULT_TOLERANCE,
    ) -> None:
        if isinstance(noise, Mapping):  # as a Dataset is
            noise = {name: _checked_noise(values) for name, values in noise.items()}
        elif noise is not None:
            noise = _checked_noise(noise)
        self.define(
            periodic=checks.flag("periodic", periodic),
            exact=checks.flag("exact", exact),
            noise=noise,
            conditioning=checks.choice("conditioning", conditioning, ("kriging", "noise")),
            tolerance=checks.share("tolerance", tolerance),
        )

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(
            any_domain=False,
            local=False,
            periodic=self.periodic,
            kriged=self.conditioning == "kriging",
            seeded=self.noise is None,
        )

    def with_seeded_noise(self) -> "FFTMA":
        return self.replace(noise=None)

    def prior(self, request: Request) -> Prior:
        stages = self._stages(request)
        pipeline = Pipeline(request, stages)
        noise = None if self.noise is None else self._arranged_noise(request, pipeline.torus)
        fields = pipeline.run("fftma", noise)
        kriged = self.capabilities.kriged
        if request.observed is not None and not kriged:
            fields = fields + correction(pipeline, fields)
        observed = request.observed if kriged else None
        gauge = Gauge(request.model, request.domain, observed, self.periodic)
        remedy = "Use method='srm'."
        if isinstance(stages.filter, SpectrumFilter):
            remedy = stages.filter.advice("Narrow its band, or use method='srm'.")
        elif self.periodic or self.tolerance > DEFAULT_TOLERANCE:
            remedy = f"Use {'periodic=False' if self.periodic else 'a smaller tolerance'}."
        return pipeline.prior(fields, gauge, remedy)

    def _stages(self, request: Request) -> Filtering:
        model, settings = request.model, (self.periodic, self.tolerance)
        torus = torus_for(request, "FFT-MA", *settings)
        source: CovarianceFilter | SpectrumFilter
        if all(term.has_formula for term in model.direct_terms()):
            source = CovarianceFilter.design(model, torus, *settings)
            smooth = any(term.unit.smooth for term in model.direct_terms())
            if smooth and request.observed is not None and not self.periodic:
                source = source.tightened()
        else:
            source = SpectrumFilter.design(model, torus, *settings, keep_mean=True)
        if isinstance(source, CovarianceFilter) and self._may_pad_more(source.torus):
            source = request.once(
                ("padding", self.tolerance), partial(_padded_until_right, source, request)
            )
        drawing = request.stream, request.dtype, request.device, self.exact
        return Filtering(source, *drawing, delicate=request.magnifies_errors)

    def _may_pad_more(self, torus: Torus) -> bool:
        """Not if the user asked for less accuracy, or has a noise that fits this padding."""
        noises = self.noise.values() if isinstance(self.noise, dict) else [self.noise]
        fits = any(np.shape(n)[-len(torus.period) :] == torus.period[::-1] for n in noises)
        return not (self.periodic or fits or self.tolerance > DEFAULT_TOLERANCE)

    def white_noise(self, request: Request) -> Array:
        """The seed's noise, as (variable, realisation, z, y, x) over the padded grid."""
        stages = self._stages(request)
        m, (a, b, c) = stages.variables, stages.period
        rows, batch = (max(1, fft.BLOCK // (m * n * b * c)) for n in (1, a))
        chunks = (
            (m,),
            regular(request.realizations, batch),
            regular(a, rows),
            (b,),
            regular(c, fft.BLOCK),
        )
        noise = assemble(f"noise-{request.name}", _WhiteNoise(stages), chunks, request.dtype)
        slots = stages.filter.torus.slots
        return noise[:, :, *(slice(None) if slot in slots else 0 for slot in range(3))]

    def _arranged_noise(self, request: Request, torus: Torus) -> Array:
        """The user's noise, as (variable, realisation, A, B, C)."""
        names, shape = request.model.names, torus.period[::-1]
        given = self.noise if isinstance(self.noise, dict) else None
        if (sorted(given) if given else None) != (sorted(names) if names else None):
            wanted = f"a dict with one array for each of {names}" if names else "one array"
            raise DgrfError(f"noise must be {wanted}, as dgrf.white_noise gives it.")
        arrays = []
        for i, noise in enumerate(
            [given[name] for name in names] if given and names else [self.noise]
        ):
            if noise.ndim == 0:
                noise = np.broadcast_to(as_lazy(noise, f"given-{i}-{request.name}"), shape)
            if noise.shape not in (shape, (request.realizations, *shape)):
                raise DgrfError(
                    f"noise has shape {noise.shape}, but the padded grid has {shape}, after any "
                    "axis of realisations. Start from dgrf.white_noise, with the same data, or "
                    "use periodic=True."
                )
            noise = as_lazy(noise, f"given-{i}-{request.name}")
            noise = noise if noise.ndim > len(shape) else noise[None]
            arrays.append(noise[:, *(slice(None) if s in torus.slots else None for s in range(3))])
        return np.stack(np.broadcast_arrays(*arrays))


def _padded_until_right(source: CovarianceFilter, request: Request) -> CovarianceFilter:
    """The tolerance is a share of the sill, and a long model's variogram may be far below that."""
    gauge, tolerance = Gauge(request.model, request.domain), source.tolerance

    def excess(source: CovarianceFilter) -> float:
        return gauge.measure(law_of(request, source), "").excess

    best, least = source, excess(source)
    while least > 1 and (tolerance := tolerance / 10) > 1e-9:
        try:
            source = CovarianceFilter.design(request.model, source.torus, False, tolerance, True)
        except DgrfError:  # more padding would be absurd
            break
        if (error := excess(source)) < least:
            best, least = source, error
    return best


def _checked_noise(noise: Array) -> Array:
    if hasattr(noise, "dims"):
        noise = noise.transpose("realization", "z", "y", "x", ..., missing_dims="ignore")
    noise = unlabelled(noise)
    return noise if is_lazy(noise) else checks.floats("noise", noise)


@dataclass(frozen=True)
class _WhiteNoise:
    stages: Filtering

    def compute(self, window: tuple[slice, ...], *inputs: np.ndarray) -> np.ndarray:
        variables, realization_ids, *box = window
        indices = tuple(
            np.arange(*p.indices(n)) for p, n in zip(box, self.stages.period, strict=True)
        )
        run = slice(realization_ids.start, realization_ids.stop)
        return self.stages.noise("white", run, indices, select("cpu"))[
            variables, :: realization_ids.step
        ]
