"""The window that takes a wave to a few cells of a lattice, or a few nodes to a point.

    ψ(z) = exp(β·(√(1 - z²) - 1)),   |z| ≤ 1

It is that of FINUFFT (Barnett, Magland and af Klinteberg 2019). As there, each of its taps is
evaluated as a polynomial in the window's position between two cells.
"""

import math
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev, legendre, polynomial

# With this the largest error is about 2e-5 σ in single precision and 1e-8 σ in double. Less
# oversampling would magnify float32 round-off at a plane's corners.
OVERSAMPLING = 1.5

# β = _BANDWIDTH·π·taps·(1 - 1/(2·oversampling)). At 1, the window's transform would end just where
# the first alias of the wanted nodes begins; Barnett et al. find the least error a little below.
_BANDWIDTH = 0.975


def _bell(z: np.ndarray, taps: int) -> np.ndarray:
    beta = _BANDWIDTH * math.pi * taps * (1 - 0.5 / OVERSAMPLING)
    return np.exp(beta * (np.sqrt(1 - z * z) - 1))


@cache
def tap_series(taps: int) -> np.ndarray:
    """Tap i is Σ_n series[n, i]·tⁿ, where it lies i + t - (taps - 1)/2 cells from the centre.

    For |t| ≤ 1/2 the error is below the window's own height at its ends.
    """
    t = chebyshev.chebpts1(taps + 2)[:, None] / 2
    values = _bell((np.arange(taps) + t - (taps - 1) / 2) * (2 / taps), taps)
    return np.linalg.solve(polynomial.polyvander(t[:, 0], taps + 1), values)


def transform(turns: np.ndarray, taps: int) -> np.ndarray:
    """ψ̂: the factor by which the window scales a wave of so many `turns` for each cell."""
    return np.exp(chebyshev.chebval(8 * OVERSAMPLING**2 * turns**2 - 1, _log_transform(taps)))


@cache
def _log_transform(taps: int) -> np.ndarray:
    """log ψ̂ as a Chebyshev series in turns², from zero to the most that oversampling allows."""
    nodes, weights = legendre.leggauss(48)

    def by_quadrature(x: np.ndarray) -> np.ndarray:
        angles = np.sqrt((x + 1) / 8) * (math.pi * taps / OVERSAMPLING)
        return np.log(np.cos(angles[:, None] * nodes) @ (_bell(nodes, taps) * weights * taps / 2))

    return chebyshev.chebinterpolate(by_quadrature, taps)
