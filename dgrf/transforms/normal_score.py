"""The normal-score transform, which gives a field the histogram of a sample.

The i-th smallest value gets the score Φ⁻¹(w₁ + … + wᵢ - wᵢ/2), for weights w that add up to 1, and
the map is linear in between. See Deutsch and Journel (1998), GSLIB, programs nscore and backtr.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.core.types import Array
from dgrf.data.declustering import decluster
from dgrf.transforms.base import Coordinates, Transform
from dgrf.transforms.score_table import REACH, ScoreTable

# The table is flat this far to each side of a datum's score. That is more than the error of kriging
# in float32, which a steep table would otherwise magnify.
_MARGIN = 1e-4


class NormalScore(Transform, kind="normal_score"):
    """Give a field of mean 0 and variance 1 the histogram of a sample.

    Tied values keep their share of the field, and each realisation draws their scores anew.

    Parameters
    ----------
    values : array, optional
        The sample, in the units of the result. By default the data.
    weights : array or "decluster", optional
        One for each value. By default they are equal, and "decluster" lowers them in clusters.
    tails : "clip", "gaussian" or (low, high)
        What happens beyond the sample's extremes. "clip" keeps the field within them, "gaussian"
        extrapolates linearly in the score, and bounds spread the remaining probability evenly out
        to `low` and `high`.

    Examples
    --------
    >>> import dgrf
    >>> scores = dgrf.NormalScore([1, 2, 2, 5, 40])
    >>> field = dgrf.simulate(dgrf.Exponential(2), dgrf.Grid(500), seed=1, transform=scores)
    >>> float(field.min()), float(field.max())
    (1.0, 40.0)
    """

    values: np.ndarray | None
    weights: np.ndarray | str | None
    tails: str | tuple[float, float]
    standard = True

    def __init__(
        self,
        values: ArrayLike | None = None,
        *,
        weights: ArrayLike | str | None = None,
        tails: str | Sequence[float] = "clip",
    ) -> None:
        self.define(
            values=None if values is None else checks.floats("values", values).reshape(-1),
            weights=_weights(weights, values is not None),
            tails=_tails(tails),
        )
        if self.values is not None:
            self._check_sample(self.values)

    def _check_sample(self, values: np.ndarray) -> None:
        if self.weights is not None and len(self.weights) != len(values):
            raise DgrfError(
                f"NormalScore has {len(self.weights)} weights for {len(values)} values; give one "
                "for each value that is not missing."
            )
        if not values.size or values.min() == values.max():
            raise DgrfError(
                f"NormalScore needs two different values or more, not {checks.show(values)}."
            )
        if not isinstance(self.tails, str) and not (
            self.tails[0] <= values.min() and values.max() <= self.tails[1]
        ):
            raise DgrfError(
                f"tails {self.tails} must enclose the values that reach NormalScore, which run "
                f"from {values.min():g} to {values.max():g}."
            )

    def fit_to_data(self, coordinates: Coordinates | None, values: np.ndarray | None) -> Transform:
        if self.values is not None:
            return self
        if values is None:
            raise DgrfError("NormalScore has no histogram to follow; give it values=, or data.")
        if isinstance(self.weights, str) and coordinates is not None:
            return self.replace(values=values, weights=decluster(np.column_stack(coordinates)))
        return self.replace(values=values)

    def to_gaussian(
        self, values: np.ndarray, coordinates: Coordinates, background: Array
    ) -> np.ndarray:
        return self._table.scores_of(values)

    def bounds_to_gaussian(
        self, bounds: np.ndarray, coordinates: Coordinates, background: Array
    ) -> np.ndarray:
        return self._table.ranges_of(bounds)

    def from_gaussian(
        self, values: np.ndarray, coordinates: Coordinates, background: Array
    ) -> np.ndarray:
        return self._table.at(values)

    @cached_property
    def _table(self) -> ScoreTable:
        assert self.values is not None
        assert not isinstance(self.weights, str)
        values, which, counts = np.unique(self.values, return_inverse=True, return_counts=True)
        shares = np.bincount(which, self.weights)
        shares = shares / shares.sum()
        # From the score of the first of some tied values to that of the last.
        above, half = np.cumsum(shares), shares / counts / 2
        scores = special.ndtri(np.c_[above - shares + half, above - half].clip(1e-14, 1 - 1e-14))
        scores = _with_margins(scores, np.diff(values) / self.values.std()).ravel()
        values = np.repeat(values, 2)
        bounds = (None, None) if isinstance(self.tails, str) else (-self.tails[0], self.tails[1])
        low = self._upper_tail(-scores[::-1], -values[::-1], bounds[0])
        high = self._upper_tail(scores, values, bounds[1])
        return ScoreTable(
            np.maximum.accumulate(np.r_[-low[0][::-1], scores, high[0]]),
            np.maximum.accumulate(np.r_[-low[1][::-1], values, high[1]]),
        )

    def _upper_tail(
        self, scores: np.ndarray, values: np.ndarray, bound: float | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The scores and values that go on beyond the largest value."""
        score, last = scores[-1], values[-1]
        if self.tails == "clip" or bound == last:
            return np.empty(0), np.empty(0)
        if bound is None:
            # The slope over the last unit of score. The last two values would give an erratic one.
            inner = max(score - 1, scores[0])
            slope = (last - np.interp(inner, scores, values)) / (score - inner)
            far = np.array([score + REACH] if slope > 0 else [])
            return far, last + slope * (far - score)
        # It ends on the bound where a millionth of the tail is left, so a datum can lie there.
        left = np.geomspace(1, 1e-6, 257)[1:]
        far = -special.ndtri(special.ndtr(-score) * left)
        return far, bound - (bound - last) * np.r_[left[:-1], 0.0]


def _with_margins(scores: np.ndarray, rises: np.ndarray) -> np.ndarray:
    """Widen each value's (first, last) score. `rises` lead to the next value, in units of σ."""
    gaps = scores[1:, 0] - scores[:-1, 1]
    # A large sample's scores are too close for margins, so make room where the values jump.
    room = np.maximum(np.minimum(4 * _MARGIN, rises / 25) - gaps, 0.0)
    shifts = np.r_[0.0, np.cumsum(room)]
    margins = np.minimum(_MARGIN, (gaps + room) / 4)
    scores = scores + (shifts - shifts[-1] / 2)[:, None]
    return scores + np.c_[-np.r_[_MARGIN, margins], np.r_[margins, _MARGIN]]


def _weights(given: ArrayLike | str | None, has_values: bool) -> np.ndarray | str | None:
    if given is None:
        return None
    if isinstance(given, str):
        checks.choice("weights", given, ["decluster"])
        if has_values:
            raise DgrfError('weights="decluster" needs the places of data; leave out values=.')
        return given
    weights = checks.floats("weights", given).reshape(-1)
    if (weights <= 0).any():
        raise DgrfError(f"weights must be greater than 0, not {weights.min():g}.")
    return weights


def _tails(tails: str | Sequence[float]) -> str | tuple[float, float]:
    if isinstance(tails, str):
        return checks.choice("tails", tails, ("clip", "gaussian"))
    bounds = checks.floats("tails", tails)
    if bounds.shape != (2,) or bounds[0] >= bounds[1]:
        raise DgrfError(
            f'tails must be "clip", "gaussian" or bounds (low, high), not {checks.show(tails)}.'
        )
    return float(bounds[0]), float(bounds[1])
