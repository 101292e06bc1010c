"""Values at points from a lattice, by a window that is a product over the axes.

    out[p] += Σ_abc ψ_a(t_0)·ψ_b(t_1)·ψ_c(t_2) · lattice[i_0 + a, i_1 + b, i_2 + c]

Along each axis, i is the first node under the window and t the point's place between two nodes.
"""

import math

import numpy as np

from dgrf.kernels.cpu.compiler import kernel
from dgrf.kernels.cpu.windows import combine, window


def interpolate(
    out: np.ndarray, lattice: np.ndarray, places: np.ndarray, series: np.ndarray
) -> None:
    """Add to `out` the values at `places` (3, n), which count nodes from the lattice's first.

    Tap a is ψ_a(t) = Σ_n series[n, a]·tⁿ. Any axis but the last may have one node, and no window.
    """
    # Points are visited by neighbourhood, so that their nodes are still in the cache.
    keys = np.zeros(len(out), np.uint16)
    for along, size in zip(places, lattice.shape, strict=True):
        keys = keys * np.uint16(32) + (along * (32 / size)).astype(np.uint16)
    _interpolate(out, lattice, places, np.argsort(keys, kind="stable"), series)


@kernel()
def _interpolate(
    out: np.ndarray, lattice: np.ndarray, places: np.ndarray, order: np.ndarray, series: np.ndarray
) -> None:
    real, taps, (depth, height, width) = out.dtype.type, series.shape[1], lattice.shape
    weights = np.ones(3 * taps, out.dtype)
    rows, row = np.empty(taps * taps, out.dtype), np.empty(taps, out.dtype)
    planes, lines = min(depth, taps), min(height, taps)
    for p in order:
        start = 0
        for axis in range(3):
            size = lattice.shape[axis]
            if size > 1:
                first = max(0, min(math.ceil(places[axis, p] - taps / 2), size - taps))
                start = start * size + first
                t = real(first - places[axis, p] + (taps - 1) / 2)
                window(weights, axis * taps, series, t, real(1))
        for a in range(planes):
            corner = start + a * height * width
            combine(rows, a * taps, lattice, corner, width, weights, taps, lines)
        combine(row, 0, rows, 0, taps, weights, 0, planes)
        total = real(0)
        for c in range(taps):
            total += row[c] * weights[2 * taps + c]
        out[p] += total
