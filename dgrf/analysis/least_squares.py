"""One structure and a nugget, fitted to experimental variograms by weighted least squares."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from dgrf.analysis.curves import Curve, Group
from dgrf.models import Matern, Model, Nugget, Structure, VonKarman

SMOOTHNESS = {Matern: "nu", VonKarman: "hurst"}
SMOOTHNESS_RANGE = (0.01, 10.0)
# A nugget is kept only if it lowers the sum of squared, standardised errors by this much.
_NUGGET_GAIN = 3.0


@dataclass(frozen=True)
class Parameters:
    """A model's numbers. None is one that is still to be fitted."""

    kind: type[Structure]
    groups: tuple[Group, ...]
    lengths: tuple[float | None, ...]  # one for each group
    smoothness: float | None  # 0 for a kind that has none
    variance: float | None
    nugget: float | None
    sill: float | None = None  # what variance and nugget must add up to, if both are fitted

    @property
    def by_axis(self) -> np.ndarray:
        """NaN where a length is still to be fitted."""
        return np.repeat(np.array(self.lengths, float), [len(group) for group in self.groups])

    @property
    def unknowns(self) -> int:
        return [*self.lengths, self.smoothness, self.variance].count(None)

    def variogram(self, lags: np.ndarray) -> np.ndarray:
        """At lags other than 0, along the principal axes."""
        assert self.variance is not None
        assert self.nugget is not None
        shape = self.kind(**self._shape_arguments())._shape(lags.shape[1])
        correlation = shape.correlation(np.linalg.norm(lags / self.by_axis, axis=1))
        return self.nugget + self.variance * (1 - correlation)

    def model(self, angles: float | tuple[float, ...] | None) -> Model:
        length = self.by_axis.tolist() if len(self.groups) > 1 else self.by_axis[0]
        model = self.kind(length, angles=angles, variance=self.variance, **self._shape_arguments())
        return model + Nugget(self.nugget) if self.nugget else model

    def _shape_arguments(self) -> dict[str, float | None]:
        return {SMOOTHNESS[self.kind]: self.smoothness} if self.kind in SMOOTHNESS else {}


def solve(wanted: Parameters, curves: Sequence[Curve]) -> Parameters:
    """`wanted` with its gaps filled."""
    if wanted.nugget is not None:
        return _search(wanted, curves)[0]
    plain, plain_cost = _search(replace(wanted, nugget=0.0), curves)
    noisy, noisy_cost = _search(wanted, curves)
    return noisy if noisy_cost < plain_cost - _NUGGET_GAIN else plain


def lags_along(group: Group, curves: Sequence[Curve]) -> np.ndarray:
    """The lags of the bins that bear on the length of `group`."""
    bearing = (curve for curve in curves if set(curve.axes) & set(group))
    lags = np.concatenate([[], *(np.linalg.norm(c.lags[:, group], axis=1) for c in bearing)])
    return lags[lags > 0]


def _search(wanted: Parameters, curves: Sequence[Curve]) -> tuple[Parameters, float]:
    """The best of several descents in the logarithms of the unknowns, and its cost."""
    if wanted.sill is not None and wanted.nugget is not None:
        wanted = replace(wanted, variance=wanted.sill - wanted.nugget, sill=None)
    lags = np.concatenate([curve.lags for curve in curves])
    level = float(np.concatenate([curve.gamma for curve in curves]).max())
    gamma = np.concatenate([curve.gamma for curve in curves]).clip(min=1e-12 * level)
    errors = np.concatenate([_relative_errors(curve) for curve in curves])

    ranges = []  # the least value, a low and a high start, and the largest, in the order of `fill`
    for group, length in zip(wanted.groups, wanted.lengths, strict=True):
        if length is None:
            reach = lags_along(group, curves)
            low, high = reach.min(), reach.max()
            ranges.append((low / 20, low**0.7 * high**0.3, low**0.2 * high**0.8, high * 20))
    count = len(ranges)
    if wanted.smoothness is None:
        ranges.append((SMOOTHNESS_RANGE[0], 0.3, 1.0, SMOOTHNESS_RANGE[1]))
    if wanted.variance is None and wanted.sill is None:
        ranges.append((1e-6 * level, 0.7 * level, 0.7 * level, 1e4 * level))
    if wanted.nugget is None:
        top = wanted.sill or 2 * level
        start = float(np.clip(gamma.min() / 2, 1e-8 * top, top / 2))
        ranges.append((1e-9 * top, start, start, top * (1 - 1e-6)))

    def fill(logarithms: np.ndarray) -> Parameters:
        found = iter(np.exp(logarithms).tolist())
        lengths = tuple(length or next(found) for length in wanted.lengths)
        smoothness = next(found) if wanted.smoothness is None else wanted.smoothness
        variance = wanted.variance or wanted.sill or next(found)
        nugget = next(found) if wanted.nugget is None else wanted.nugget
        variance -= nugget if wanted.sill else 0.0
        return Parameters(wanted.kind, wanted.groups, lengths, smoothness, variance, nugget)

    def residuals(logarithms: np.ndarray) -> np.ndarray:
        # The deviance of a mean of squares. Least squares on the ratio itself would settle too high
        # where there are few pairs, and on its logarithm too low.
        ratio = gamma / fill(logarithms).variogram(lags).clip(min=1e-14 * level)
        deviance = 2 * (ratio - 1 - np.log(ratio))
        return np.sign(ratio - 1) * np.sqrt(deviance.clip(min=0)) / errors

    if not ranges:
        return fill(np.empty(0)), float((residuals(np.empty(0)) ** 2).sum())
    least, *starts, most = np.log(ranges).T
    tries = {(*a[:count], *b[count:]) for a, b in itertools.product(starts, repeat=2)}
    results = (
        optimize.least_squares(residuals, start, bounds=(least, most)) for start in sorted(tries)
    )
    best = min(results, key=lambda result: result.cost)
    return fill(best.x), 2 * best.cost


def _relative_errors(curve: Curve) -> np.ndarray:
    """Roughly how far each bin may lie from the model.

    A bin has few pairs; data hold few independent stretches of a long lag, however many pairs they
    give; and no model is exact, so that the shortest lags of a dense log must not decide alone.
    """
    distance = curve.distance
    return np.sqrt(2 / curve.pairs + 0.2 * distance / distance.max(initial=-math.inf) + 0.02**2)
