"""The Fourier integral method: one inverse FFT of fixed amplitudes with random phases.

    Z(x) = Σ_k √(S(k)·Δk) · exp(i·(k·x + φ(k)))

over the grid's wavenumbers k ≠ 0, with φ(-k) = -φ(k) (Pardo-Igúzquiza and Chica-Olmo 1993).
"""

from dgrf.core import checks
from dgrf.methods.accuracy import Gauge
from dgrf.methods.base import Capabilities, Method, Prior, Request
from dgrf.methods.fft.filtering import Filtering
from dgrf.methods.fft.pipeline import Pipeline, torus_for
from dgrf.methods.fft.spectrum_filter import SpectrumFilter


class FIM(Method, kind="fim"):
    """The Fourier integral method of SCARF3D and CSimMDMV: fixed amplitudes and random phases.

    The field has no wavelengths under two steps, and a mean of zero over its period. The share of
    variance that this leaves out is in ``attrs["unresolved_variance"]``. For a rough model the
    variogram at one step is a third or more too low, and FIM warns of it.

    Parameters
    ----------
    periodic : bool
        Let the field wrap around. Otherwise the grid is padded.
    tolerance : float
        The largest correlation that the padding may leave between opposite faces.

    Examples
    --------
    >>> import dgrf
    >>> method = dgrf.FIM(periodic=True)
    >>> field = dgrf.simulate(dgrf.Gaussian(3), dgrf.Grid((128, 128)), method=method, seed=1)
    >>> round(float(field.var()), 2)  # in every realisation
    1.0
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
