"""Weighted least squares on experimental variograms.

With r the ratio of a bin's semivariance to the model's (plus any measurement error), and e its
relative error, it minimises Σ 2·(r - 1 - ln r) / e². Near r = 1 that is the sum of Cressie (1985,
Mathematical Geology 17), but with errors that also allow for long lags and for the model's misfit.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from dgrf.fitting.curves import Curve, Group
from dgrf.fitting.parameters import SMOOTHNESS_RANGE, Parameters

# No model is exact. Without this relative error, a dense log's shortest lags would decide alone.
_LEAST_MISFIT = 0.02
# A nugget is kept only if it lowers the sum of squared, standardised errors by this much.
_NUGGET_GAIN = 3.0


@dataclass(frozen=True)
class Solution:
    parameters: Parameters
    curves: Sequence[Curve]
    misfit: float = 0.0  # the variograms' relative difference from the model, beyond sampling error


def solve(wanted: Parameters, curves: Sequence[Curve]) -> Solution:
    """`wanted` with its gaps filled.

    A model that cannot follow the bins within their errors is fitted again with its misfit added to
    the errors, so that it gives way a little at all lags and not wholly at the long ones.
    """
    sampling = np.concatenate([_sampling_variance(curve) for curve in curves])
    misfit = _LEAST_MISFIT
    for _ in range(4):
        errors = np.sqrt(sampling + misfit**2)
        found, residuals = _search(replace(wanted, nugget=wanted.nugget or 0.0), curves, errors)
        if wanted.nugget is None:
            noisy, smaller = _search(wanted, curves, errors)
            if smaller @ smaller < residuals @ residuals - _NUGGET_GAIN:
                found, residuals = noisy, smaller
        used, misfit = misfit, _misfit(residuals * errors, sampling)
        if abs(math.log(misfit / used)) < 0.2:
            break
    return Solution(found, curves, misfit)


def lags_along(group: Group, curves: Sequence[Curve]) -> np.ndarray:
    """The lags of the bins that bear on the length of `group`."""
    bearing = (c for c in curves if set(c.axes) & set(group) or len(group) == c.lags.shape[1])
    lags = np.concatenate([[], *(np.linalg.norm(c.lags[:, group], axis=1) for c in bearing)])
    return lags[lags > 1e-12 * lags.max(initial=0)]


def _misfit(residuals: np.ndarray, sampling: np.ndarray) -> float:
    """The least relative error that, with that of sampling, explains the `residuals`."""
    trials = np.geomspace(_LEAST_MISFIT, 10, 200)
    excess = (residuals**2 / (sampling + trials[:, None] ** 2)).mean(axis=1) > 1
    return float(trials[min(excess.sum(), len(trials) - 1)])


def _sampling_variance(curve: Curve) -> np.ndarray:
    """Each bin's rough relative variance. A long lag has few independent pairs, however many."""
    return 2 / curve.pairs + 0.2 * curve.distance / curve.distance.max()


def _search(
    wanted: Parameters, curves: Sequence[Curve], errors: np.ndarray
) -> tuple[Parameters, np.ndarray]:
    """The best of several descents, and its standardised residuals."""
    if wanted.sill is not None and wanted.nugget is not None:
        wanted = replace(wanted, variance=wanted.sill - wanted.nugget, sill=None)
    lags = np.concatenate([curve.lags for curve in curves])
    gamma = np.concatenate([curve.gamma for curve in curves])
    gamma = gamma.clip(min=1e-12 * gamma.max())
    noise = np.concatenate([np.full(len(curve.gamma), curve.noise) for curve in curves])
    turns = wanted.angles.count(None)

    def filled(scaled: np.ndarray) -> Parameters:
        """From the unknowns' logarithms, and then any angles in radians."""
        logarithms, angles = np.split(scaled, [len(scaled) - turns])
        return wanted.filled([*np.exp(logarithms).tolist(), *np.degrees(angles).tolist()])

    def residuals(scaled: np.ndarray) -> np.ndarray:
        # The deviance of a mean of squares. Least squares on the ratio itself would settle too high
        # where there are few pairs, and on its logarithm too low.
        model = filled(scaled).variogram(lags) + noise
        ratio = gamma / model.clip(min=1e-14 * gamma.max())
        return np.sign(ratio - 1) * np.sqrt(2 * (ratio - 1 - np.log(ratio)).clip(min=0)) / errors

    best = np.empty(0)
    ranges = np.log(_ranges(wanted, curves, gamma)).tolist()
    # The first angle starts from three sides, and any tilts from level.
    ranges += [
        (-np.inf, *np.radians([0, 60, 120]) * (i == 0), np.inf)
        for i, angle in enumerate(wanted.angles)
        if angle is None
    ]
    if ranges:
        least, *starts, most = np.transpose(ranges)
        descents = (
            optimize.least_squares(residuals, start, bounds=(least, most), ftol=1e-7)
            for start in np.unique(starts, axis=0)
        )
        best = min(descents, key=lambda descent: descent.cost).x
    return wanted.rounded(wanted.tidied(filled(best))), residuals(best)


def _ranges(
    wanted: Parameters, curves: Sequence[Curve], gamma: np.ndarray
) -> list[tuple[float, ...]]:
    """Each unknown's least value, three to start from, and its largest, in `filled` order."""
    ranges: list[tuple[float, ...]] = []
    for i, part in enumerate(wanted.parts):
        # Structures start spread over the lags, from short to long.
        places = (i + np.array([0.3, 0.55, 0.8])) / len(wanted.parts)
        for group in wanted.open_groups:
            lags = lags_along(group, curves)
            low, high = lags.min(), lags.max()
            ranges.append((low / 20, *(low * (high / low) ** places), high * 20))
        if part.smoothness is None:
            ranges.append((SMOOTHNESS_RANGE[0], 1.0, 0.5, 0.3, SMOOTHNESS_RANGE[1]))
        if i:
            ranges.append((1e-6, 1.0, 2.0, 1.0, 1e6))
    level = gamma.max()
    if wanted.variance is None and wanted.sill is None:
        ranges.append((1e-6 * level, *[0.7 * level] * 3, 1e4 * level))
    if wanted.nugget is None:
        top = wanted.sill or 2 * level
        start = np.clip(gamma.min() / 2, 1e-8 * top, top / 2)
        ranges.append((1e-9 * top, start, start, start, top * (1 - 1e-4)))
    return ranges
