"""The mean and variance of T⁻¹(Y), where Y is a mixture of Gaussians N(mⱼ, v) at each place.

Classes have exact probabilities, from Φ. Any other chain is integrated over the score by the
trapezoid rule, which for a smooth map such as exp is exact to round-off.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from dgrf.core.parallel import spans
from dgrf.transforms.base import ArrayMean, Coordinates, Transform
from dgrf.transforms.trends import Trend

# The square of a log-normal exp(s·Z) has its weight near the score 2s, and s may be 3.
_REACH = 11
# Scores in each unit. The members of a mixture share them out, and take at least one each.
_PER_UNIT = 16
_MOST_CLASSES = 256  # more are so narrow that the rule above does as well
_AT_ONCE = 2**19  # values

Backgrounds = Sequence[np.ndarray | None]


def backward(
    steps: Sequence[Transform], values: np.ndarray, where: Coordinates, backgrounds: Backgrounds
) -> np.ndarray:
    """From the Gaussian side to the data's units, with a background or None for each step."""
    for step, background in zip(steps[::-1], backgrounds[::-1], strict=True):
        values = step.from_gaussian(values, where, background)
    return values


def moments(
    steps: Sequence[Transform],
    means: np.ndarray,
    variance: np.ndarray,
    where: Coordinates,
    backgrounds: Backgrounds,
    shares: np.ndarray | None = None,
) -> np.ndarray:
    """The mean and the variance, as (2, place).

    `means` and any `shares`, which add up to 1, are (member, place). The rest are along places.
    """
    shares = np.broadcast_to(1 / len(means) if shares is None else shares, means.shape)
    # Steps on the Gaussian side that only add something leave it Gaussian.
    count = len(steps)
    while count and isinstance(steps[count - 1], ArrayMean | Trend):
        count -= 1
    means = backward(steps[count:], means, where, backgrounds[count:])
    if not count:
        result = _weighted(means, shares)
        result[1] += variance
        return result
    thresholds, sigma = steps[count - 1].thresholds, np.sqrt(variance).clip(min=1e-12)
    result = np.empty((2, len(sigma)))
    for part in spans(len(sigma), _AT_ONCE // (2 * _REACH * max(len(means), _PER_UNIT))):
        mixture = means[:, part], sigma[part], shares[:, part]
        if thresholds is not None and len(thresholds) < _MOST_CLASSES:
            scores, weights = _by_class(thresholds, *mixture)
        else:
            scores, weights = _by_score(*mixture)
        own = [None if array is None else array[part] for array in backgrounds[:count]]
        values = backward(steps[:count], scores, tuple(c[part] for c in where), own)
        result[:, part] = _weighted(values, weights)
    return result


def _weighted(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    mean = np.einsum("ij,ij->j", values, weights)
    return np.array([mean, np.einsum("ij,ij->j", (values - mean) ** 2, weights)])


def _by_class(
    thresholds: np.ndarray, means: np.ndarray, sigma: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A score within each class, and the class's probability."""
    below = [(special.ndtr((t - means) / sigma) * shares).sum(axis=0) for t in thresholds]
    edges = np.r_[thresholds[:1] - 1, thresholds, thresholds[-1:] + 1]
    scores = np.repeat((edges[1:] + edges[:-1])[:, None] / 2, len(sigma), axis=1)
    return scores, np.diff(below, axis=0, prepend=0, append=1).clip(min=0)


def _by_score(
    means: np.ndarray, sigma: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    members = len(means)
    step = 1 / max(1, _PER_UNIT // members)
    offsets = step * (np.arange(members) + 0.5) / members
    normals = np.arange(-_REACH, _REACH, step)[:, None, None] + offsets[:, None]
    density = np.exp(-(normals**2) / 2)
    weights = density / density.sum(axis=0) * shares
    return (means + normals * sigma).reshape(-1, len(sigma)), weights.reshape(-1, len(sigma))
