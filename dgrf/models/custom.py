"""Models from a power law, or from a user's own spectrum or covariance."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.models import tables
from dgrf.models.base import (
    Lengths,
    Model,
    PerAxis,
    Structure,
    Wavelengths,
    wavelengths,
    wavenumbers,
)
from dgrf.models.correlation import SpectralCorrelation, UnitCorrelation
from dgrf.models.expanded_model import ExpandedModel
from dgrf.models.spectrum import WAVENUMBER_CAP, RadialSpectrum, log_edges
from dgrf.models.tables import LARGEST, NEGLIGIBLE, SMALLEST, Function
from dgrf.models.tabulated import TableCorrelation, oscillates, split_nugget


class PowerLaw(Structure, kind="power_law"):
    """A spectrum S(k) ∝ k^index in the wavenumber k, within a band of wavelengths.

    Parameters
    ----------
    index : float
        The exponent, such as -11/3 for Kolmogorov turbulence in 3-D.
    band : (shortest, longest)
        Wavelengths, in the domain's unit or as timedeltas. 0 and None leave an end open.
        The variance must converge at an open end.
    length : float or timedelta, or one per axis, default 1
        Stretches the field and its band along each principal axis.
    angles : float or three floats, optional
        Degrees anticlockwise about z, or about z, y and x, that turn the principal axes.
    sigma, variance : float, optional
        The standard deviation, in the field's unit, or its square. Give at most one.
        The default is 1.

    Examples
    --------
    >>> import dgrf
    >>> dgrf.PowerLaw(0, band=(1, None)).covariance([0, 0.25]).round(3).tolist()
    [1.0, 0.637]
    """

    index: float
    band: tuple[float, float | None]

    def __init__(
        self,
        index: float,
        band: Wavelengths,
        *,
        length: Lengths = 1.0,
        angles: PerAxis | None = None,
        sigma: float | None = None,
        variance: float | None = None,
    ) -> None:
        self.define(index=checks.number("index", index), band=wavelengths(band))
        super().__init__(length, angles=angles, sigma=sigma, variance=variance)
        if self.band == (0.0, None):
            raise DgrfError("A power law over all wavelengths has no finite variance; give a band.")

    def unit_correlation(self, ndim: int) -> UnitCorrelation:
        low, high = wavenumbers(self.band)
        power = self.index + ndim  # the variance within k grows as k^power
        if (low == 0 and power <= 0) or (high == math.inf and power >= 0):
            end = "longest" if low == 0 else "shortest"
            raise DgrfError(
                f"A power law of index {self.index:g} in {ndim}-D has no finite variance in "
                f"band {self.band}; give the band a {end} wavelength."
            )
        edges = log_edges(
            low or high / WAVENUMBER_CAP, low * WAVENUMBER_CAP if high == math.inf else high
        )
        reference = edges[-1] if power > 0 else edges[0]
        within = np.float_power(edges / reference, power) / power if power else np.log(edges)
        masses = np.diff(within)
        if low == 0:
            return SpectralCorrelation(
                RadialSpectrum(np.r_[0, edges], np.r_[within[0], masses], ndim)
            )
        beyond = -within[-1] if high == math.inf else 0.0
        return SpectralCorrelation(RadialSpectrum(edges, masses, ndim).with_tail(beyond))


class Spectrum(Structure, kind="spectrum"):
    """Your own isotropic power spectrum P(k), with C(r) = ∫ P(k)·exp(ik·r) dᵈk / (2π)ᵈ.

    Parameters
    ----------
    f : callable or array of shape (n, 2)
        A function of the wavenumber k, in radians per unit length, or a table of (k, P). A table is
        interpolated in log-log, and is zero outside.
    band : (shortest, longest), optional
        Wavelengths, in the domain's unit or as timedeltas. 0 and None leave an end open.
    length : float or timedelta, or one per axis, default 1
        Stretches the field and its band along each principal axis.
    angles : float or three floats, optional
        Degrees anticlockwise about z, or about z, y and x, that turn the principal axes.
    sigma, variance : float, optional
        The standard deviation, in the field's unit, or its square. Give at most one.
        By default the spectrum keeps its own amplitude.

    Examples
    --------
    >>> import dgrf
    >>> dgrf.Spectrum(lambda k: 2 / (1 + k**2)).covariance([0, 1]).round(3).tolist()
    [1.0, 0.368]
    """

    f: np.ndarray
    band: tuple[float, float | None]

    def __init__(
        self,
        f: Function | ArrayLike,
        band: Wavelengths | None = None,
        *,
        length: Lengths = 1.0,
        angles: PerAxis | None = None,
        sigma: float | None = None,
        variance: float | None = None,
    ) -> None:
        limits = wavelengths((0.0, None) if band is None else band)
        low, high = wavenumbers(limits)
        # An open end is sampled far beyond the other.
        ends = low or SMALLEST * min(1, high), LARGEST * max(1, low) if high == math.inf else high
        table = tables.sample(f, *ends) if callable(f) else tables.checked_table(f)
        k, power = table.T
        bad = ~(np.isfinite(power) & (power >= 0))
        if bad.any():
            raise DgrfError(
                f"A spectrum must be finite and not negative, but is {power[bad][0]:g} at "
                f"k = {k[bad][0]:g}. Correct it, or leave this wavenumber out with band=."
            )
        self.define(f=table, band=limits)
        super().__init__(length, angles=angles, sigma=sigma, variance=variance)
        if sigma is None and variance is None:
            self.define(variance=None)
        if not self.radial_spectrum(1).total > 0:
            raise DgrfError(f"The spectrum is zero throughout band {limits}; widen the band.")

    def _power(self, k: np.ndarray) -> np.ndarray:
        at, power = self.f.T
        logs = np.log(np.maximum(self.f, 1e-300))
        smooth = np.exp(np.interp(np.log(k), *logs.T))
        touches_zero = np.interp(k, at, (self.f == 0).any(axis=1)) > 0
        return np.where(touches_zero, np.interp(k, at, power), smooth)

    def radial_spectrum(self, ndim: int) -> RadialSpectrum:
        low, high = wavenumbers(self.band)
        k = self.f[:, 0]
        low, high = max(low, k[0] or k[1] * 1e-6), min(high, k[-1])
        if low >= high:
            return RadialSpectrum(np.array([0.0, 1.0]), np.zeros(1), ndim)
        return RadialSpectrum.from_density(self._power, log_edges(low, high), ndim)

    def scaled_by(self, factor: float) -> Model:
        own = self.variance is None and factor > 0
        return self.replace(f=self.f * [1, factor]) if own else super().scaled_by(factor)

    def _sill(self, ndim: int) -> float:
        if self.variance is None:
            return self.radial_spectrum(ndim).total / math.tau**ndim
        return self.variance

    def unit_correlation(self, ndim: int) -> UnitCorrelation:
        spectrum = self.radial_spectrum(ndim).normalized()
        (first, last), (shortest, longest) = self.f[[0, -1], 0], self.band
        from_zero, endless = not longest and first <= SMALLEST, not shortest and last >= LARGEST
        ends = spectrum.cumulative(np.array([10 * first, last / 10]))
        for end, share in ("longest", from_zero * ends[0]), ("shortest", endless * (1 - ends[1])):
            if not share < NEGLIGIBLE:
                raise DgrfError(
                    f"The spectrum has no finite variance in {ndim}-D over band {self.band}; "
                    f"give the band a {end} wavelength."
                )
        spectrum = spectrum.rounded()
        low, middle, high = spectrum.quantile(np.array([1e-14, 0.5, 1 - 1e-14]))
        kept = spectrum.between(low, min(high, middle * WAVENUMBER_CAP))
        if from_zero:
            inner = spectrum.cumulative(kept.edges[:1])
            kept = RadialSpectrum(np.r_[0, kept.edges], np.r_[inner, kept.masses], ndim)
        return SpectralCorrelation(kept.with_tail(max(0.0, 1 - kept.total)).rounded())


class Covariance(Structure, kind="covariance"):
    """Your own isotropic covariance C(t).

    Here t = ‖lag / length‖, along the principal axes. A jump at t = 0 is a nugget. A function
    that is not positive definite, in the dimension at hand, is refused.

    Parameters
    ----------
    f : callable or array of shape (n, 2)
        A function of t, or a table of (t, C) from t = 0. A table is interpolated by a spline, and
        is zero beyond its end.
    length : float or timedelta, or one per axis, default 1
        The length scale along each principal axis, in the domain's unit. A timedelta is in days.
    angles : float or three floats, optional
        Degrees anticlockwise about z, or about z, y and x, that turn the principal axes.
    sigma, variance : float, optional
        The standard deviation, in the field's unit, or its square. Give at most one.
        The default variance is C(0).

    Examples
    --------
    >>> import dgrf
    >>> dgrf.Covariance(lambda t: 1 / (1 + t**2), length=10).variogram([10, 20]).round(3).tolist()
    [0.5, 0.8]
    """

    f: np.ndarray

    def __init__(
        self,
        f: Function | ArrayLike,
        *,
        length: Lengths = 1.0,
        angles: PerAxis | None = None,
        sigma: float | None = None,
        variance: float | None = None,
    ) -> None:
        table = tables.sample_covariance(f) if callable(f) else tables.checked_table(f, jump=True)
        (first, peak), (last, end) = table[0], table[-1]
        if first != 0 or not peak > 0:
            raise DgrfError(
                f"A covariance must start at lag 0 and above 0, not {peak:g} at {first:g}."
            )
        lag, largest = table[np.abs(table[:, 1]).argmax()]
        if abs(largest) > (1 + NEGLIGIBLE) * peak:
            raise DgrfError(
                f"The covariance is not positive definite: it is {largest:g} at lag {lag:g}, and "
                f"only {peak:g} at lag 0. Give a valid one; a variogram γ has C = sill - γ."
            )
        if abs(end) > NEGLIGIBLE * peak and not oscillates(table[:, 1]):
            raise DgrfError(
                f"The covariance is still {end:g} at lag {last:g}; continue it until it is below "
                f"{NEGLIGIBLE * peak:g}."
            )
        self.define(f=table)
        own = sigma is None and variance is None
        super().__init__(length, angles=angles, sigma=sigma, variance=peak if own else variance)
        if split_nugget(table)[1] < 1:
            self.unit_correlation(self.ndim or 1).spectrum  # noqa: B018 - refuses an invalid one

    def unit_correlation(self, ndim: int) -> UnitCorrelation:
        return TableCorrelation(split_nugget(self.f)[0], ndim)

    def expand(self, ndim: int) -> ExpandedModel:
        whole, share = super().expand(ndim), split_nugget(self.f)[1]
        continuous = whole.scaled(np.array([[1 - share]]))
        for term in continuous.terms:
            term.unit.spectrum  # noqa: B018 - refuses an invalid covariance now, not inside a task
        return replace(continuous, nugget=np.array([[share * self._sill(ndim)]]))
