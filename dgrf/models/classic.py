"""The models that have a formula. Each gives its correlation ρ(t), and the share of its variance
beyond each scaled wavenumber u, in closed form.
"""

import math

import numpy as np
from scipy import special

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.models.base import Lengths, PerAxis, Structure
from dgrf.models.correlation import UnitCorrelation
from dgrf.models.spectrum import RadialSpectrum

# K_ν overflows float64 at small lags beyond this, where the model is Gaussian in all but name.
_SMOOTHEST = 30.0


class Exponential(Structure, kind="exponential"):
    """The exponential covariance, C = variance · exp(-t).

    Here t = ‖lag / length‖, along the principal axes. Fields are continuous but rough. The
    correlation is 0.05 at three lengths, which GSLIB calls the range.

    Parameters
    ----------
    length : float or timedelta, or one per axis, default 1
        The length scale along each principal axis, in the domain's unit. A timedelta is in days.
    angles : float or three floats, optional
        Degrees anticlockwise about z, or about z, y and x, that turn the principal axes.
    sigma, variance : float, optional
        The standard deviation, in the field's unit, or its square. Give at most one.
        The default is 1.

    Examples
    --------
    >>> import dgrf
    >>> dgrf.Exponential(10, sigma=2).covariance([0, 10]).round(3).tolist()
    [4.0, 1.472]
    """

    def unit_correlation(self, ndim: int) -> UnitCorrelation:
        return _MaternCorrelation(0.5, ndim)


class Gaussian(Structure, kind="gaussian"):
    """The Gaussian covariance, C = variance · exp(-t²).

    Here t = ‖lag / length‖, along the principal axes. Fields are infinitely smooth, so add a
    small `Nugget` to krige data that lie close together.

    Parameters
    ----------
    length : float or timedelta, or one per axis, default 1
        The length scale along each principal axis, in the domain's unit. A timedelta is in days.
    angles : float or three floats, optional
        Degrees anticlockwise about z, or about z, y and x, that turn the principal axes.
    sigma, variance : float, optional
        The standard deviation, in the field's unit, or its square. Give at most one.
        The default is 1.

    Examples
    --------
    >>> import dgrf
    >>> dgrf.Gaussian((20, 5)).covariance([[20, 0], [0, 10]]).round(3).tolist()
    [0.368, 0.018]
    """

    def unit_correlation(self, ndim: int) -> UnitCorrelation:
        return _GaussianCorrelation(ndim)


class Spherical(Structure, kind="spherical"):
    """The spherical covariance, C = variance · (1 - 1.5t + 0.5t³) up to t = 1, and 0 beyond.

    Here t = ‖lag / length‖, along the principal axes. So the length is the range.

    Parameters
    ----------
    length : float or timedelta, or one per axis, default 1
        The length scale along each principal axis, in the domain's unit. A timedelta is in days.
    angles : float or three floats, optional
        Degrees anticlockwise about z, or about z, y and x, that turn the principal axes.
    sigma, variance : float, optional
        The standard deviation, in the field's unit, or its square. Give at most one.
        The default is 1.

    Examples
    --------
    >>> import dgrf
    >>> dgrf.Spherical(10).variogram([5, 10, 20]).tolist()
    [0.6875, 1.0, 1.0]
    """

    def unit_correlation(self, ndim: int) -> UnitCorrelation:
        return _SphericalCorrelation(ndim)


class Matern(Structure, kind="matern"):
    """The Matérn covariance, C = variance · 2^(1-ν) t^ν K_ν(t) / Γ(ν).

    Here t = ‖lag / length‖, along the principal axes. The spectrum is proportional to
    (1 + k²)^-(ν + d/2) (Stein 1999, Interpolation of Spatial Data).

    Parameters
    ----------
    length : float or timedelta, or one per axis, default 1
        The length scale along each principal axis, in the domain's unit. A timedelta is in days.
    nu : float
        The smoothness ν, above 0 and up to 30. With 0.5 this is the exponential model.
    angles : float or three floats, optional
        Degrees anticlockwise about z, or about z, y and x, that turn the principal axes.
    sigma, variance : float, optional
        The standard deviation, in the field's unit, or its square. Give at most one.
        The default is 1.

    Examples
    --------
    >>> import dgrf
    >>> dgrf.Matern(10, nu=1.5).covariance([10]).round(3).tolist()
    [0.736]
    """

    nu: float

    def __init__(
        self,
        length: Lengths = 1.0,
        *,
        nu: float,
        angles: PerAxis | None = None,
        sigma: float | None = None,
        variance: float | None = None,
    ) -> None:
        super().__init__(length, angles=angles, sigma=sigma, variance=variance)
        self.define(nu=_smoothness("nu", nu))

    def unit_correlation(self, ndim: int) -> UnitCorrelation:
        return _MaternCorrelation(self.nu, ndim)


class VonKarman(Structure, kind="von_karman"):
    """The von Kármán covariance, C = variance · 2^(1-H) t^H K_H(t) / Γ(H).

    Here t = ‖lag / length‖, along the principal axes. It is the `Matern` model under the name
    that seismologists use.

    Parameters
    ----------
    length : float or timedelta, or one per axis, default 1
        The length scale along each principal axis, in the domain's unit. A timedelta is in days.
    hurst : float
        The Hurst exponent H, above 0 and up to 30. The smaller it is, the rougher the field.
    angles : float or three floats, optional
        Degrees anticlockwise about z, or about z, y and x, that turn the principal axes.
    sigma, variance : float, optional
        The standard deviation, in the field's unit, or its square. Give at most one.
        The default is 1.

    Examples
    --------
    >>> import dgrf
    >>> dgrf.VonKarman(10, hurst=0.5).covariance([10]).round(3).tolist()
    [0.368]
    """

    hurst: float

    def __init__(
        self,
        length: Lengths = 1.0,
        *,
        hurst: float,
        angles: PerAxis | None = None,
        sigma: float | None = None,
        variance: float | None = None,
    ) -> None:
        super().__init__(length, angles=angles, sigma=sigma, variance=variance)
        self.define(hurst=_smoothness("hurst", hurst))

    def unit_correlation(self, ndim: int) -> UnitCorrelation:
        return _MaternCorrelation(self.hurst, ndim)


def _smoothness(name: str, value: float) -> float:
    if checks.positive(name, value) > _SMOOTHEST:
        raise DgrfError(f"{name} {value} is above {_SMOOTHEST:g}; use the Gaussian model.")
    return float(value)


class _MaternCorrelation(UnitCorrelation):
    nu: float

    def __init__(self, nu: float, ndim: int) -> None:
        self.define(nu=nu, ndim=ndim)

    def correlation(self, lags: np.ndarray) -> np.ndarray:
        nu = self.nu
        if nu == 0.5:
            return np.exp(-lags)
        t = np.minimum(lags, 1e3)
        with np.errstate(invalid="ignore", over="ignore"):
            value = 2 ** (1 - nu) / math.gamma(nu) * t**nu * special.kv(nu, t)
        return np.where(np.isfinite(value), value, 1.0)

    def radial_spectrum(self) -> RadialSpectrum:
        # 1 / (1 + u²) is Beta(ν, d/2).
        nu, ndim = self.nu, self.ndim
        return RadialSpectrum.from_tail(
            lambda u: special.betainc(nu, ndim / 2, 1 / (1 + u * u)), ndim
        )


class _GaussianCorrelation(UnitCorrelation):
    def __init__(self, ndim: int) -> None:
        self.define(ndim=ndim)

    def correlation(self, lags: np.ndarray) -> np.ndarray:
        return np.exp(-lags * lags)

    def radial_spectrum(self) -> RadialSpectrum:
        # u² / 4 is Gamma(d/2).
        return RadialSpectrum.from_tail(
            lambda u: special.gammaincc(self.ndim / 2, u * u / 4), self.ndim
        )


class _SphericalCorrelation(UnitCorrelation):
    def __init__(self, ndim: int) -> None:
        self.define(ndim=ndim)

    def correlation(self, lags: np.ndarray) -> np.ndarray:
        t = np.minimum(lags, 1.0)
        return 1 - t * (1.5 - 0.5 * t * t)

    def radial_spectrum(self) -> RadialSpectrum:
        return RadialSpectrum.from_tail(_spherical_tail, 3).projected(self.ndim)


def _spherical_tail(u: np.ndarray) -> np.ndarray:
    """The share beyond u in 3-D, where x = u/2 has the density (6/π)·j₁(x)²."""
    x = np.maximum(u / 2, 1e-30)
    j0, j1 = np.sin(x) / x, special.spherical_jn(1, x)
    rest = -special.exp1(2j * x).imag  # π/2 - Si(2x), without the cancellation
    return 2 / np.pi * (rest + x * (2 * j0 * j0 + j1 * j1))
