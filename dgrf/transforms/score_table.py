"""A function of a Gaussian score, as a table that is quick to read in both directions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from dgrf.kernels.plain.lookup import interpolate

# Tables end at this score. A standard normal value lies beyond it once in 10¹⁵ times.
REACH = 8.0
# A value whose scores span less than this counts as exact, which loses 2e-4 of the variance there.
_NARROW = 0.05
_MOST_BUCKETS = 2**18  # 1 MiB of int32, which stays in a core's cache


@dataclass(frozen=True, eq=False)
class ScoreTable:
    """Straight lines through (score, value), and constant beyond. Scores never fall."""

    scores: np.ndarray
    values: np.ndarray

    def at(self, scores: np.ndarray) -> np.ndarray:
        result = np.empty(scores.shape, scores.dtype)
        interpolate(result.reshape(-1), scores.ravel(), *self._index)
        return result

    def scores_of(self, values: np.ndarray) -> np.ndarray:
        """The inverse, if values never fall: NaN outside, and the median score of a flat part."""
        first = np.searchsorted(self.values, values, "left").clip(max=len(self.values) - 1)
        last = (np.searchsorted(self.values, values, "right") - 1).clip(min=0)
        flat = _median_score(self.scores[first], self.scores[last])
        # Between two knots, `last` is the lower one and `first` the upper.
        rise = self.values[first] - self.values[last]
        share = (values - self.values[last]) / np.where(rise > 0, rise, 1.0)
        between = self.scores[last] + share * (self.scores[first] - self.scores[last])
        inside = (values >= self.values[0]) & (values <= self.values[-1])
        return np.where(inside, np.where(rise > 0, between, flat), np.nan)

    def ranges_of(self, bounds: np.ndarray) -> np.ndarray:
        """The scores (n, 2) that give values within `bounds`, in a rising table; NaN for none."""
        low = _first_score(self.scores, self.values, bounds[:, 0])
        high = -_first_score(-self.scores[::-1], -self.values[::-1], -bounds[:, 1])
        point = (bounds[:, 0] == bounds[:, 1]) & (high - low < _NARROW)
        # The table is constant beyond its ends.
        ranges = np.c_[
            np.where(bounds[:, 0] <= self.values[0], -np.inf, low),
            np.where(bounds[:, 1] >= self.values[-1], np.inf, high),
        ]
        ranges[point] = low[point, None]
        ranges[~point & ~(ranges[:, 0] < ranges[:, 1])] = np.nan
        return ranges

    @cached_property
    def _index(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Rows of (score, value, slope); the row at which each of some even buckets of scores
        starts, which saves a binary search; and the buckets per unit of score."""
        widths = np.diff(self.scores)
        slopes = np.divide(np.diff(self.values), widths, out=0 * widths, where=widths > 0)
        pieces = np.c_[self.scores, self.values, np.r_[slopes, 0.0]]
        count = int(np.clip(4 * len(self.scores), 1024, _MOST_BUCKETS))
        scale = count / (self.scores[-1] - self.scores[0])
        # A hair early, so that rounding never starts the search beyond the right piece.
        starts = self.scores[0] + (np.arange(count + 1) - 1e-6) / scale
        buckets = (np.searchsorted(self.scores, starts, "right") - 1).clip(min=0)
        return np.vstack([pieces, [1e300, 0.0, 0.0]]), buckets.astype(np.int32), scale


def staircase(thresholds: np.ndarray, values: np.ndarray) -> ScoreTable:
    """The function that steps from each value to the next at a threshold."""
    edges = np.r_[-REACH, np.clip(thresholds, -REACH, REACH), REACH]
    return ScoreTable(np.repeat(edges, 2)[1:-1], np.repeat(values.astype(np.float64), 2))


def _first_score(scores: np.ndarray, values: np.ndarray, least: np.ndarray) -> np.ndarray:
    """Where a rising table first reaches `least`; NaN if it never does."""
    above = np.searchsorted(values, least).clip(1, len(values) - 1)
    rise = values[above] - values[above - 1]
    share = ((least - values[above - 1]) / np.where(rise > 0, rise, 1.0)).clip(0, 1)
    found = scores[above - 1] + share * (scores[above] - scores[above - 1])
    return np.where(least <= values[-1], found, np.nan)


def _median_score(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The median of a standard normal variable between two scores."""
    side = np.where(low + high > 0, -1.0, 1.0)  # small probabilities have all their digits
    return side * special.ndtri((special.ndtr(side * low) + special.ndtr(side * high)) / 2)
