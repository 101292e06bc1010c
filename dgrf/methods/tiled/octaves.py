"""How a spectrum is shared among lattices of 1, 2, 4, ... steps, and how they are joined again.

Level l lives on every 2^l-th node. With k in radians per step of that lattice, it takes the share

    W(k) = T(k/2) - T(k),    T(k) = exp(-x)·(1 + x + x²/2 + x³/6),    x = |k|² / 0.135

of the spectrum. The first level has 1 in place of T(k/2), and the last has 0 in place of T(k), so
the shares add up to 1. W is smooth and vanishes as k⁸ at 0, which keeps each level's filter short.

Nothing here depends on the model. That is why one seed gives similar pictures for similar models.
Any change here changes every seed's field.
"""

import math
from functools import cache

import numpy as np

# T is a half at k = 0.70. Higher would shorten the filters, but need a longer interpolator.
_WIDTH = 0.135
# Beyond this wavenumber T is below 1e-7.
PASSBAND_END = 1.8
# The interpolator is exact for polynomials below this degree, so that smooth fields stay smooth.
_EXACT_DEGREE = 8


def low_pass(squares: np.ndarray) -> np.ndarray:
    """T, given |k|²."""
    x = squares / _WIDTH
    return np.exp(-x) * (1 + x * (1 + x * (1 / 2 + x / 6)))


@cache
def interpolator(tolerance: float) -> np.ndarray:
    """Weights w such that Σ_j w[j]·(f[-j] + f[1 + j]) is f at 1/2, for a level's field f.

    They are Lagrange's, plus the eighth differences that best flatten the response where T passes.
    """
    # Eight pairs change a covariance by 4e-4 at the very worst, and more by less.
    pairs = 8 if tolerance > 9e-4 else 12 if tolerance else 16
    nodes = np.arange(_EXACT_DEGREE) - (_EXACT_DEGREE - 1) / 2
    lagrange = [math.prod(b / (b - a) for b in nodes if b != a) for a in nodes]
    free = pairs - _EXACT_DEGREE // 2
    base = np.pad(lagrange, free)[pairs:]
    difference = [(-1) ** n * math.comb(_EXACT_DEGREE, n) for n in range(_EXACT_DEGREE + 1)]
    even = np.hstack([np.eye(free)[:, ::-1], np.eye(free)])
    changes = np.array([np.convolve(row, difference)[pairs:] for row in even]).T

    k = np.linspace(0, math.pi / 2, 256)
    response = 2 * np.cos(np.outer(k, 2 * np.arange(pairs) + 1))
    weight = low_pass(k * k) ** 0.75
    amounts = np.linalg.lstsq(weight[:, None] * response @ changes, weight * (1 - response @ base))
    return base + changes @ amounts[0]


def coarser_nodes(nodes: np.ndarray, pairs: int) -> np.ndarray:
    """The nodes of the next level from which rising `nodes` of one axis are interpolated."""
    return widened(nodes >> 1, pairs - 1, pairs)


def widened(nodes: np.ndarray, before: int, after: int) -> np.ndarray:
    """Rising `nodes`, and all within `before` and `after` of one."""
    gaps = np.flatnonzero(nodes[1:] - nodes[:-1] > before + after + 1)
    if not gaps.size:
        return np.arange(nodes[0] - before, nodes[-1] + after + 1)
    starts, stops = nodes[np.r_[0, gaps + 1]] - before, nodes[np.r_[gaps, -1]] + after + 1
    lengths = stops - starts
    return np.arange(lengths.sum()) + np.repeat(stops - lengths.cumsum(), lengths)
