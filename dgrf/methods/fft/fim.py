"""The Fourier integral method of SCARF3D and CSimMDMV."""

from dgrf.core import checks
from dgrf.methods.accuracy import Gauge
from dgrf.methods.base import Capabilities, Method, Prior, Request
from dgrf.methods.fft.filtering import Filtering
from dgrf.methods.fft.pipeline import Pipeline, torus_for
from dgrf.methods.fft.spectrum_filter import SpectrumFilter


class FIM(Method, kind="fim"):
    """Fixed amplitudes from the model's spectrum, random phases, and one inverse FFT.

    The field has no wavelengths shorter than two steps, and a mean of zero over its period. The
    share of variance that this leaves out is in `attrs["unresolved_variance"]`. Unless `periodic`,
    the grid is padded until opposite faces correlate by less than `tolerance`.
    """

    periodic: bool
    tolerance: float

    def __init__(self, periodic: bool = False, *, tolerance: float = 1e-3) -> None:
        self.define(
            periodic=checks.flag("periodic", periodic),
            tolerance=checks.share("tolerance", tolerance),
        )

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(any_domain=False, local=False, periodic=self.periodic)

    def prior(self, request: Request) -> Prior:
        torus = torus_for(request, "FIM", self.periodic, self.tolerance)
        source = SpectrumFilter.design(
            request.model, torus, self.periodic, self.tolerance, keep_mean=False
        )
        stages = Filtering(
            source,
            request.stream,
            request.dtype,
            request.device,
            fixed_amplitudes=True,
            starts_in_space=False,
        )
        pipeline = Pipeline(request, stages)
        gauge = Gauge(request.model, request.domain, request.observed, self.periodic)
        advice = source.advice("Use method='fftma', which keeps them.")
        return pipeline.prior(pipeline.run("fim"), gauge, advice)
