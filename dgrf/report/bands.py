"""The range that sampling alone explains, from a statistic's values in the references.

With n references of mean m and standard deviation s, one more draw lies within Student's prediction
interval, m ± t·s·√(1 + 1/n). Each statistic gets an equal share of the false alarms (Bonferroni).
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

# The chance, over all of a report's statistics together, that a right field leaves some band.
_FALSE_ALARM = 0.01


@dataclass(frozen=True)
class Curve:
    """A statistic at several lags or wavenumbers, or at one. Without references it has no band."""

    name: str
    at: np.ndarray
    measured: np.ndarray
    model: np.ndarray | None = None  # by the model's formula
    typical: np.ndarray | None = None  # the references' mean
    low: np.ndarray | None = None  # NaN where it is not judged
    high: np.ndarray | None = None

    @property
    def outside(self) -> np.ndarray:
        if self.low is None or self.high is None:
            return np.zeros(self.measured.shape, bool)
        return (self.measured < self.low) | (self.measured > self.high)


@dataclass(frozen=True)
class Judge:
    """Makes bands wide enough for a field to stay within all of `statistics` at once."""

    statistics: int

    def symmetric(self, name: str, values: np.ndarray, model: float | None, slack: float) -> Curve:
        """For one statistic that scatters evenly: the field's value, and then the references'."""
        model_curve = None if model is None else np.array([model])
        measured, references = values[:1], values[1:, None]
        if not len(references):
            return Curve(name, np.zeros(1), measured, model_curve)
        low, high = self._interval(references)
        typical = references.mean(axis=0)
        return Curve(name, np.zeros(1), measured, model_curve, typical, low - slack, high + slack)

    def power(
        self,
        name: str,
        at: np.ndarray,
        values: np.ndarray,
        model: np.ndarray | None,
        tolerance: float,
        slack: float,
    ) -> Curve:
        """For sums of squares (fields, points), to within a relative `tolerance` and a `slack`.

        They are skewed, so the interval is made on a scale where they are near normal: the cube
        root (Wilson and Hilferty 1931) for its lower end, and the logarithm for its upper end.
        Each is the more cautious of the two there.
        """
        measured, references = values[0], values[1:]
        if not len(references):
            return Curve(name, at, measured, model)
        typical = references.mean(axis=0)
        low = np.maximum(self._interval(np.cbrt(references))[0], 0) ** 3
        high = np.exp(self._interval(np.log(references + 1e-3 * typical + 1e-300))[1].clip(max=700))
        low = typical - np.hypot(typical - low, tolerance * typical)
        high = typical + np.hypot(high - typical, tolerance * typical)
        return Curve(name, at, measured, model, typical, np.maximum(low - slack, 0), high + slack)

    def _interval(self, references: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Student's interval for one more draw."""
        count = len(references)
        factor = -special.stdtrit(count - 1, _FALSE_ALARM / 2 / self.statistics)
        width = factor * references.std(axis=0, ddof=1) * np.sqrt(1 + 1 / count)
        return references.mean(axis=0) - width, references.mean(axis=0) + width
