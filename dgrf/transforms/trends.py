"""A large-scale model that is added to the field: a polynomial Σ cᵢⱼₖ xⁱ yʲ zᵏ, or an array."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.core.types import Array
from dgrf.domains import AXIS_NAMES
from dgrf.transforms.background import Background
from dgrf.transforms.base import Coordinates, Transform

# Data closer than this to one line or plane, by `_spread`, would give a wild slope across it.
_LEAST_SPREAD = 0.01


class Trend(Transform, kind="trend"):
    """Take a trend out of the data, and add it to the field.

    Parameters
    ----------
    degree : int
        The degree of the polynomial, from 0 to 3.
    axes : str, optional
        The coordinates that it depends on, such as "z" or "xy". By default, the axes along which
        the data spread.
    coefficients : list of floats, optional
        They go with 1, x, y, z, x², xy, xz, y² and so on, leaving out other axes, and give values
        in the data's units. By default they are fitted to the data by least squares.
    origin : float or list of floats, optional
        The place from which coordinates are counted, with a number for each of `axes`.
    background : array, optional
        Values on the domain, in place of a polynomial.

    Examples
    --------
    >>> import dgrf
    >>> slope = dgrf.Trend(axes="x", coefficients=[100, 2])
    >>> model = dgrf.Exponential(2, sigma=0.01)
    >>> dgrf.simulate(model, dgrf.Grid(4), seed=1, transform=slope).values.round().tolist()
    [100.0, 102.0, 104.0, 106.0]
    """

    degree: int
    axes: str | None
    coefficients: tuple[float, ...] | None
    origin: tuple[float, ...] | None

    def __init__(
        self,
        degree: int = 1,
        *,
        axes: str | Sequence[str] | None = None,
        coefficients: Sequence[float] | None = None,
        origin: float | Sequence[float] | None = None,
        background: ArrayLike | Background | None = None,
    ) -> None:
        self.define(
            degree=checks.count("degree", degree, 0, 3),
            axes=None if axes is None else _axes(axes),
            coefficients=_numbers("coefficients", coefficients),
            origin=_numbers("origin", origin),
            background=None if background is None else Background.of(background),
        )
        if self.background and (degree != 1 or self.axes or self.coefficients or self.origin):
            raise DgrfError("A Trend is a polynomial or a background array; give one of them.")
        if self.origin and not (self.coefficients and len(self.origin) == len(self.axes or "")):
            raise DgrfError(f"origin {self.origin} needs coefficients, and a number for each axis.")
        if self.coefficients and self.axes is None and self.degree:
            raise DgrfError('A Trend with coefficients needs its axes, such as axes="z".')
        terms = _terms(self.axes or "", self.degree)
        if self.coefficients and len(self.coefficients) != len(terms):
            raise DgrfError(
                f"This Trend needs {len(terms)} coefficients, for "
                f"{', '.join(term or '1' for term in terms)}, not {len(self.coefficients)}."
            )

    def check_dimensions(self, ndim: int) -> None:
        if missing := [axis for axis in self.axes or "" if axis not in AXIS_NAMES[:ndim]]:
            raise DgrfError(
                f"The Trend is along {missing[0]}, but the only axes here are "
                f"{', '.join(AXIS_NAMES[:ndim])}."
            )

    def fit_to_data(self, coordinates: Coordinates | None, values: np.ndarray | None) -> "Trend":
        if self.background or self.coefficients:
            return self
        if coordinates is None or values is None:
            raise DgrfError("Trend needs data to be fitted to, or coefficients, or a background.")
        axes = (self.axes or _spanned(coordinates)) if self.degree else ""
        columns = _along(axes, coordinates)
        origin = {axis: float(c.mean()) for axis, c in columns.items()}
        scales = {axis: float(np.ptp(c)) or 1.0 for axis, c in columns.items()}
        scaled = {axis: (c - origin[axis]) / scales[axis] for axis, c in columns.items()}
        if axes and _spread(np.array(list(scaled.values()))) < _LEAST_SPREAD:
            raise _undetermined(self.degree, axes)
        terms = _terms(axes, self.degree)
        ones = np.ones(len(values))
        basis = np.transpose([math.prod((scaled[a] for a in term), start=ones) for term in terms])
        solution, _, rank, _ = np.linalg.lstsq(basis, values, rcond=1e-8)
        if rank < len(terms):
            raise _undetermined(self.degree, axes)
        return Trend(
            self.degree if axes else 0,
            axes=axes or None,
            coefficients=solution / [math.prod(scales[axis] for axis in term) for term in terms],
            origin=list(origin.values()) or None,
        )

    def at(self, coordinates: Coordinates) -> Array:
        """The polynomial's values, in an array that broadcasts against the coordinates."""
        axes = self.axes or ""
        columns = _along(axes, coordinates)
        starts = zip(axes, self.origin or [0.0] * len(axes), strict=True)
        shifted = {axis: columns[axis] - start for axis, start in starts}
        terms = zip(_terms(axes, self.degree), self.coefficients or (), strict=True)
        parts = [math.prod((shifted[axis] for axis in term), start=c) for term, c in terms]
        # On a grid most terms are lines or planes, so add those of one shape before broadcasting.
        by_shape: dict[tuple[int, ...], Array] = {}
        for part in parts:
            by_shape[np.shape(part)] = by_shape.get(np.shape(part), 0.0) + part
        return sum(sorted(by_shape.values(), key=np.size))

    def to_gaussian(
        self, values: np.ndarray, coordinates: Coordinates, background: Array
    ) -> np.ndarray:
        return values - (background if self.background else self.at(coordinates))

    def from_gaussian(
        self, values: np.ndarray, coordinates: Coordinates, background: Array
    ) -> np.ndarray:
        trend = background if self.background else self.at(coordinates)
        return values + np.asarray(trend, values.dtype)


def _terms(axes: str, degree: int) -> list[str]:
    """Products of axes, such as "", "x", "z", "xx", "xz" and "zz"."""
    powers = (itertools.combinations_with_replacement(axes, n) for n in range(degree + 1))
    return ["".join(term) for term in itertools.chain(*powers)]


def _along(axes: str, coordinates: Coordinates) -> dict[str, np.ndarray]:
    return {axis: coordinates[AXIS_NAMES.index(axis)] for axis in axes}


def _spanned(coordinates: Coordinates) -> str:
    """The axes along which data spread. The drift of one well from the vertical does not count."""
    extents = [np.ptp(column) for column in coordinates]
    least = extents[2] / 5 if len(extents) == 3 else 0.0
    return "".join(a for a, extent in zip(AXIS_NAMES, extents, strict=False) if extent > least)


def _spread(centred: np.ndarray) -> float:
    """The least eigenvalue of the coordinates' correlation: 0 if one follows from the others."""
    norms = np.linalg.norm(centred, axis=1, keepdims=True)
    unit = centred / np.where(norms > 1e-6, norms, np.inf)
    return float(np.linalg.eigvalsh(unit @ unit.T)[0])


def _undetermined(degree: int, axes: str) -> DgrfError:
    return DgrfError(
        f"The data's places cannot fix a trend of degree {degree} in {', '.join(axes)}. Give Trend "
        'a lower degree, or fewer axes, such as axes="z" for wells.'
    )


def _axes(axes: str | Sequence[str]) -> str:
    names = list(axes) if isinstance(axes, str | list | tuple) else [axes]
    text = "".join(checks.choice("axis", name, AXIS_NAMES) for name in names)
    if not text or list(text) != sorted(set(text)):
        raise DgrfError(f"axes must be some of x, y and z, in that order, not {checks.show(axes)}.")
    return text


def _numbers(name: str, given: ArrayLike | None) -> tuple[float, ...] | None:
    return None if given is None else tuple(checks.floats(name, given).ravel().tolist()) or None
