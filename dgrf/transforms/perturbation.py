"""A field as a relative perturbation of a background, as seismologists add one to a velocity model.

The value p₀·(1 + ξ) changes sign where ξ < -1. For a Gaussian ξ of mean m and standard deviation σ,
that happens at a share Φ(-(1 + m) / σ) of the nodes.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from dgrf.core import checks
from dgrf.core.errors import DgrfError, warn
from dgrf.core.types import Array
from dgrf.core.values import is_lazy
from dgrf.domains import Domain
from dgrf.transforms.background import Background
from dgrf.transforms.base import Coordinates, Transform
from dgrf.transforms.score_table import REACH
from dgrf.transforms.trends import Trend

# Negative values get a warning above this share, which σ = 0.21 gives, however small the field,
_NOTABLE_SHARE = 1e-6
# or if this many are expected in all. A single one can stop a wave solver.
_NOTABLE_COUNT = 0.1
_SCORES = 4000  # steps of 0.004, which find a share to within 1% at 4σ
_PLACES = 16


class Perturbation(Transform, kind="perturbation"):
    """Make the field ξ a relative perturbation of a background: p₀·(1 + ξ).

    Where ξ < -1 the result changes sign. `simulate` warns if negative values are expected.

    Parameters
    ----------
    background : float, array or Trend
        p₀, in the units of the result. An array lies on the domain.
    trend : Trend, optional
        A polynomial p₀, in place of `background`.
    bounds : (low, high), optional
        The least and the largest result, in its units. Values beyond them are clipped. Either
        may be None or infinite.

    Examples
    --------
    >>> import dgrf
    >>> speed = dgrf.Perturbation(3000, bounds=(2500, None))
    >>> model = dgrf.Exponential(2, sigma=0.25)
    >>> float(dgrf.simulate(model, dgrf.Grid(200), seed=1, transform=speed).min())
    2500.0
    """

    trend: Trend | None
    bounds: tuple[float | None, float | None] | None

    def __init__(
        self,
        background: ArrayLike | Background | Trend | None = None,
        *,
        trend: Trend | None = None,
        bounds: Sequence[float | None] | None = None,
    ) -> None:
        if isinstance(background, Trend) and trend is None:
            background, trend = None, background
        if (background is None) == (trend is None):
            raise DgrfError("Perturbation needs a background or a trend; give one of them.")
        if trend is not None and (not isinstance(trend, Trend) or trend.background):
            raise DgrfError(f"trend must be a polynomial dgrf.Trend, not {checks.show(trend)}.")
        self.define(
            background=None if trend else Background.of(background),
            trend=trend,
            bounds=None if bounds is None else _bounds(bounds),
        )

    def check_dimensions(self, ndim: int) -> None:
        if self.trend:
            self.trend.check_dimensions(ndim)

    def fit_to_data(self, coordinates: Coordinates | None, values: np.ndarray | None) -> Transform:
        return (
            self.replace(trend=self.trend.fit_to_data(coordinates, values)) if self.trend else self
        )

    def to_gaussian(
        self, values: np.ndarray, coordinates: Coordinates, background: Array
    ) -> np.ndarray:
        if self.bounds:  # float32 may have rounded a value on a bound to just beyond it
            inside = np.isclose(values, np.clip(values, *self.bounds), rtol=1e-7, atol=0)
            values = np.where(inside, values, np.nan)
        return values / (self.trend.at(coordinates) if self.trend else background) - 1

    def bounds_to_gaussian(
        self, bounds: np.ndarray, coordinates: Coordinates, background: Array
    ) -> np.ndarray:
        low, high = self.bounds or (None, None)
        low, high = -np.inf if low is None else low, np.inf if high is None else high
        # An interval that reaches a bound also holds all that was clipped to it.
        reached = np.c_[bounds[:, 0] <= low, bounds[:, 1] >= high] & (bounds[:, :1] < bounds[:, 1:])
        ends = np.where(reached, [-np.inf, np.inf], bounds)
        ends[(bounds[:, 0] > high) | (bounds[:, 1] < low)] = np.nan
        base = self.trend.at(coordinates) if self.trend else background
        return np.sort((ends.T / base - 1).T, axis=1)

    def from_gaussian(
        self, values: np.ndarray, coordinates: Coordinates, background: Array
    ) -> np.ndarray:
        result = values + 1
        result *= np.asarray(self.trend.at(coordinates) if self.trend else background, result.dtype)
        return np.clip(result, *self.bounds, out=result) if self.bounds else result


def warn_of_negatives(
    chain: Sequence[Transform], mean: float, sigma: float, domain: Domain, realizations: int
) -> None:
    """Warn if a `Perturbation` in a fitted `chain` is expected to give negative values.

    `mean` and `sigma` are those of the Gaussian field. What data do to it nearby is left out.
    """
    for i, step in enumerate(chain):
        if not isinstance(step, Perturbation) or (step.bounds and step.bounds[0] is not None):
            continue
        share = _share_below_minus_one(chain[i + 1 :], mean, sigma, domain)
        count = share * math.prod(domain.shape) * realizations
        if share > _NOTABLE_SHARE or count > _NOTABLE_COUNT:
            warn(
                f"Perturbation gives negative values at an expected share of {share:.2g} "
                f"({100 * share:.2g}%) of the nodes, or {count:.2g} in all, where the field is "
                "below -1. Give it bounds=(low, high), or the model a smaller sigma."
            )


def _share_below_minus_one(
    steps: Sequence[Transform], mean: float, sigma: float, domain: Domain
) -> float:
    """By passing a fine grid of scores through `steps`, at a few places across the domain."""
    edges = np.linspace(-REACH, REACH, _SCORES + 1)
    values = np.tile(mean + sigma * (edges[1:] + edges[:-1])[None, :, None] / 2, _PLACES)
    middles = (np.arange(_PLACES) + 0.5) / _PLACES
    for step in reversed(steps):
        low, high = domain.bounds if domain.lazy_points is None else np.zeros((2, domain.ndim))
        coordinates = tuple((low + middles[:, None] * (high - low)).T)
        array = step.background.values if step.background else 0.0
        background = 0.0 if is_lazy(array) else np.nanquantile(array, middles)
        values = step.for_realizations(range(1)).from_gaussian(values, coordinates, background)
    return float(np.diff(special.ndtr(edges)) @ (values[0] < -1).mean(axis=1))


def _bounds(given: Sequence[float | None]) -> tuple[float | None, float | None] | None:
    if isinstance(given, list | tuple | np.ndarray) and len(given) == 2:
        low, high = (
            None if end in (None, infinity) else checks.number("Each bound", end)
            for end, infinity in zip(given, (-math.inf, math.inf), strict=True)
        )
        if low is None or high is None or low < high:
            return None if low is None and high is None else (low, high)
    raise DgrfError(f"bounds must be (low, high), with low below high, not {checks.show(given)}.")
