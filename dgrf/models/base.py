"""What all models of one variable share: sums, band limits, lengths, angles and variance."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.core.values import Value
from dgrf.models.correlation import UnitCorrelation
from dgrf.models.expanded_model import Band, ExpandedModel, Term, merged

PerAxis = float | Sequence[float]
Length = float | timedelta | np.timedelta64
Lengths = Length | Sequence[Length]
Wavelengths = Sequence[Length | None]


class Model(Value, ABC):
    """The covariance of one variable. Models are immutable, and ``a + b`` nests them.

    Attributes
    ----------
    variance, sigma : float or None
        C(0) and its square root, or None where they depend on the number of dimensions.

    Examples
    --------
    >>> import dgrf
    >>> dgrf.Exponential(10).replace(sigma=3).variance
    9.0
    """

    variance: float | None
    # By parameter, on a model that `fit(method="likelihood")` returned. The intervals hold 90%.
    standard_errors: Mapping[str, float] | None = None
    intervals: Mapping[str, tuple[float, float]] | None = None

    @abstractmethod
    def expand(self, ndim: int) -> ExpandedModel:
        """The normal form in `ndim` dimensions, which methods and kriging read."""

    @property
    def ndim(self) -> int | None:
        """The number of dimensions, if the lengths or angles fix it."""
        return None

    @property
    def sigma(self) -> float | None:
        return None if self.variance is None else math.sqrt(self.variance)

    def covariance(self, lags: ArrayLike) -> np.ndarray:
        """The covariance between places that are `lags` apart.

        Parameters
        ----------
        lags : array of shape (n, d)
            Separations, in the domain's unit. A flat array is n lags in one dimension.

        Returns
        -------
        array of shape (n,)

        Examples
        --------
        >>> import dgrf
        >>> dgrf.Spherical(10).covariance([[3, 4]]).tolist()
        [0.3125]
        """
        lags = checks.places("lags", lags)
        return self.expand(lags.shape[1]).covariance(lags)[:, 0, 0]

    def variogram(self, lags: ArrayLike) -> np.ndarray:
        """The semivariogram, C(0) - C(lag).

        Parameters
        ----------
        lags : array of shape (n, d)
            Separations, in the domain's unit. A flat array is n lags in one dimension.

        Returns
        -------
        array of shape (n,)

        Examples
        --------
        >>> import dgrf
        >>> dgrf.Spherical(10).variogram([[3, 4]]).tolist()
        [0.6875]
        """
        lags = checks.places("lags", lags)
        covariance = self.covariance(np.vstack([0 * lags[0], lags]))
        return covariance[0] - covariance[1:]

    def band_limited(self, shortest: Length = 0.0, longest: Length = math.inf) -> "Model":
        """This model without the wavelengths outside a band, and without their variance.

        Parameters
        ----------
        shortest, longest : float or timedelta
            Wavelengths, in the domain's unit.

        Returns
        -------
        Model

        Examples
        --------
        >>> import dgrf
        >>> dgrf.Exponential(10).band_limited(2, 50)
        Exponential(length=10.0, variance=1.0).band_limited(2.0, 50.0)
        """
        return BandLimited(self, (shortest, longest))

    def replace(self, **changes: object) -> Self:
        """A copy with some of the constructor's arguments changed."""
        return super().replace(**({"variance": None} if "sigma" in changes else {}) | changes)

    def scaled_by(self, factor: float) -> "Model":
        """The model whose covariance is `factor` times this one's."""
        return self.replace(variance=factor * (self.variance or 0.0))

    def __add__(self, other: "Model") -> "Model":
        return Nested([self, other]) if isinstance(other, Model) else NotImplemented

    def __radd__(self, other: int) -> "Model":
        return self if other == 0 else NotImplemented  # for sum()


class Structure(Model):
    """A `UnitCorrelation`, stretched by `length`, turned by `angles` and given a variance.

    `angles` are degrees anticlockwise about z, y and x, and the principal axes are the columns of
    Rz·Ry·Rx. One number turns about z.
    """

    length: float | tuple[float, ...]
    angles: float | tuple[float, ...] | None

    def __init__(
        self,
        length: Lengths = 1.0,
        *,
        angles: PerAxis | None = None,
        sigma: float | None = None,
        variance: float | None = None,
    ) -> None:
        lengths = checks.per_axis("length", checks.days(length), checks.positive)
        turns = None if angles is None else checks.per_axis("angles", angles, checks.number)
        if isinstance(turns, tuple) and len(turns) == 2:
            raise DgrfError(f"angles takes one number, or three about z, y and x, not {turns}.")
        self.define(length=lengths, angles=turns, variance=_variance(sigma, variance))
        if self.ndim is not None:
            self._metric(self.ndim)

    @abstractmethod
    def unit_correlation(self, ndim: int) -> UnitCorrelation:
        """The isotropic correlation of unit length, in `ndim` dimensions."""

    def _sill(self, ndim: int) -> float:
        return self.variance or 0.0

    @property
    def ndim(self) -> int | None:
        return len(self.length) if isinstance(self.length, tuple) else None

    def expand(self, ndim: int) -> ExpandedModel:
        metric = self._metric(ndim)
        term = Term(self.unit_correlation(ndim), metric, np.array([[self._sill(ndim)]]))
        return ExpandedModel(ndim, merged([term]), np.zeros((1, 1)))

    def _metric(self, ndim: int) -> np.ndarray:
        if self.ndim not in (None, ndim):
            raise DgrfError(
                f"length {self.length} is for {self.ndim} dimensions, but here there are {ndim}; "
                "give one length, or one per axis."
            )
        angles = np.zeros(3)
        angles[: np.size(self.angles or 0.0)] = self.angles or 0.0
        if angles[{1: 0, 2: 1, 3: 3}[ndim] :].any():
            allowed = "none" if ndim == 1 else "one, about z"
            raise DgrfError(f"angles {self.angles} do not fit {ndim} dimensions; give {allowed}.")
        return rotation(*angles)[:ndim, :ndim].T / np.broadcast_to(self.length, ndim)[:, None]


class Nugget(Model, kind="nugget"):
    """White noise: C = variance at lag 0, and 0 elsewhere.

    It is part of the field, so kriging honours the data. Measurement error goes in `Data`.

    Parameters
    ----------
    variance, sigma : float, optional
        The variance, or the standard deviation in the field's unit. Give at most one.
        The default is 1.

    Examples
    --------
    >>> import dgrf
    >>> dgrf.Nugget(0.2).covariance([0, 1e-6]).tolist()
    [0.2, 0.0]
    """

    def __init__(self, variance: float | None = None, *, sigma: float | None = None) -> None:
        self.define(variance=_variance(sigma, variance))

    def expand(self, ndim: int) -> ExpandedModel:
        return ExpandedModel(ndim, (), np.array([[self.variance]]))


class Nested(Model, kind="nested"):
    """A sum of independent structures, C = C₁ + C₂ + ..., as `a + b` makes it.

    Parameters
    ----------
    parts : sequence of Model
        Each has its own lengths, angles and variance.

    Examples
    --------
    >>> import dgrf
    >>> (dgrf.Spherical(30, variance=3) + dgrf.Nugget(0.5)).variance
    3.5
    """

    parts: tuple[Model, ...]

    def __init__(self, parts: Sequence[Model]) -> None:
        if not parts or not all(isinstance(part, Model) for part in parts):
            raise DgrfError(f"Only models can be nested, not {checks.show(parts)}.")
        flat = [p for part in parts for p in (part.parts if isinstance(part, Nested) else [part])]
        self.define(parts=tuple(flat))
        variances = [part.variance for part in flat]
        vars(self)["variance"] = None if None in variances else sum(v or 0.0 for v in variances)
        common_ndim(flat)

    @property
    def ndim(self) -> int | None:
        return common_ndim(self.parts)

    def expand(self, ndim: int) -> ExpandedModel:
        parts = [part.expand(ndim) for part in self.parts]
        terms = merged([term for part in parts for term in part.terms])
        return ExpandedModel(ndim, terms, np.sum([part.nugget for part in parts], axis=0))

    def scaled_by(self, factor: float) -> Model:
        return Nested([part.scaled_by(factor) for part in self.parts])

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))


class BandLimited(Model, kind="band_limited"):
    """A model without the wavelengths outside a band, as `model.band_limited()` makes it.

    The spectrum is cut sharply and not renormalised, so the variance depends on the dimension.

    Parameters
    ----------
    model : Model
        Any model without a nugget.
    band : (shortest, longest)
        Wavelengths, in the domain's unit or as timedeltas. 0 and None leave an end open.

    Examples
    --------
    >>> import dgrf
    >>> dgrf.Exponential(2).band_limited(3).covariance([0]).round(3).tolist()
    [0.851]
    """

    model: Model
    band: tuple[float, float | None]
    variance = None

    def __init__(self, model: Model, band: Wavelengths) -> None:
        if not isinstance(model, Model):
            raise DgrfError(f"Only a model can be band-limited, not {checks.show(model)}.")
        if any(isinstance(part, Nugget) for part in getattr(model, "parts", [model])):
            raise DgrfError("A Nugget has no wavelengths to limit; add it after band_limited().")
        self.define(model=model, band=wavelengths(band))

    @property
    def ndim(self) -> int | None:
        return self.model.ndim

    def expand(self, ndim: int) -> ExpandedModel:
        whole = self.model.expand(ndim)
        if whole.nugget.any():
            raise DgrfError(
                "The covariance jumps at lag 0. The jump is a nugget, which has no wavelengths to "
                "limit; take it out, and add a Nugget after band_limited()."
            )
        low, high = wavenumbers(self.band)
        terms = (replace(t, band=(max(low, t.band[0]), min(high, t.band[1]))) for t in whole.terms)
        return replace(whole, terms=tuple(t for t in terms if t.band[0] < t.band[1]))

    def scaled_by(self, factor: float) -> Model:
        return self.replace(model=self.model.scaled_by(factor))

    def __repr__(self) -> str:
        inner = f"({self.model!r})" if isinstance(self.model, Nested) else repr(self.model)
        return f"{inner}.band_limited({', '.join(repr(w) for w in self.band if w is not None)})"


def rotation(about_z: float, about_y: float, about_x: float) -> np.ndarray:
    """Rz·Ry·Rx, for angles in degrees."""
    radians = np.radians([about_z, about_y, about_x])
    (cz, cy, cx), (sz, sy, sx) = np.cos(radians), np.sin(radians)
    rz = np.array([[cz, -sz, 0], [sz, cz, 0], [0, 0, 1]])
    ry = np.array([[cy, 0, sy], [0, 1, 0], [-sy, 0, cy]])
    rx = np.array([[1, 0, 0], [0, cx, -sx], [0, sx, cx]])
    return rz @ ry @ rx


def wavelengths(band: object) -> tuple[float, float | None]:
    """A checked (shortest, longest), where an open long end is None."""
    band = checks.days(band)
    if not isinstance(band, list | tuple | np.ndarray) or len(band) != 2:
        raise DgrfError(f"band must be (shortest, longest) wavelength, not {checks.show(band)}.")
    shortest = checks.non_negative("the band's shortest wavelength", band[0] or 0.0)
    if band[1] is None or band[1] == math.inf:
        return shortest, None
    longest = checks.positive("the band's longest wavelength", band[1])
    if longest <= shortest:
        raise DgrfError(f"band ({shortest:g}, {longest:g}) is empty; give (shortest, longest).")
    return shortest, longest


def wavenumbers(band: tuple[float, float | None]) -> Band:
    shortest, longest = band
    return math.tau / longest if longest else 0.0, math.tau / shortest if shortest else math.inf


def common_ndim(models: Sequence[Model]) -> int | None:
    fixed = sorted({model.ndim for model in models if model.ndim})
    if len(fixed) > 1:
        raise DgrfError(
            f"These models have lengths for {fixed[0]} and for {fixed[1]} dimensions; "
            "give them all the same number, or one length."
        )
    return fixed[0] if fixed else None


def _variance(sigma: float | None, variance: float | None) -> float:
    if sigma is not None and variance is not None:
        raise DgrfError(f"Give sigma ({sigma}) or variance ({variance}), not both.")
    if sigma is not None:
        return checks.non_negative("sigma", sigma) ** 2
    return 1.0 if variance is None else checks.non_negative("variance", variance)
