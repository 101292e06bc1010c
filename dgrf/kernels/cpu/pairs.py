"""Sums over pairs of data, by class of distance."""

import math

import numpy as np

from dgrf.kernels.cpu.compiler import kernel


@kernel(fuse=False)
def accumulate(
    sums: np.ndarray,
    anchors: np.ndarray,
    axes: np.ndarray,
    groups: np.ndarray,
    values: np.ndarray,
    seen: np.ndarray,
    weights: np.ndarray,
    edges: np.ndarray,
    buckets: np.ndarray,
    cone: np.ndarray,
    across: bool,
    robust: bool,
) -> None:
    """Add each anchor's pairs with the later points of its group to `sums`.

    `axes` (3, n) are sorted by group and then by the first. `sums[bin, pair of variables]` gains
    (1, distance, each axis's squared lag, w, w·a·b, 0) wherever both variables are `seen` at both
    ends. There a and b are their differences, and w is the product of the ends' `weights`. If
    `robust`, the last two are w·√|a + b| and w·√|a - b|. Bucket n holds the bin of n / len(buckets)
    of the last edge, or an earlier one.

    `cone` is a unit vector, the squared sine of the largest angle from it, and the square of the
    largest distance from its line. With `across`, both limits are from the plane normal to it.
    """
    x, y, z = axes[0], axes[1], axes[2]
    ux, uy, uz, sine, width = cone[0], cone[1], cone[2], cone[3], cone[4]
    nearest, farthest, variables = edges[0], edges[-1], values.shape[1]
    scale, beyond = len(buckets) / farthest, farthest * farthest * (1 + 1e-12)
    for i in anchors:
        for j in range(i + 1, len(x)):
            dx, dy, dz = x[j] - x[i], y[j] - y[i], z[j] - z[i]
            if groups[j] != groups[i] or dx >= farthest:
                break
            square = dx * dx + dy * dy + dz * dz
            along = (dx * ux + dy * uy + dz * uz) ** 2
            aside = (along if across else square - along) - 1e-14 * square
            if (square > beyond) | (aside > sine * square) | (aside > width):
                continue
            distance = math.sqrt(square)
            if distance < nearest or distance >= farthest:
                continue
            k = buckets[min(int(distance * scale), len(buckets) - 1)]
            while distance >= edges[k + 1]:
                k += 1
            pair, weight = 0, weights[i] * weights[j]
            for a in range(variables):
                for b in range(a + 1):
                    if seen[i, a] & seen[j, a] & seen[i, b] & seen[j, b]:
                        first, second = values[j, a] - values[i, a], values[j, b] - values[i, b]
                        sums[k, pair, 0] += 1.0
                        sums[k, pair, 1] += distance
                        sums[k, pair, 2] += dx * dx
                        sums[k, pair, 3] += dy * dy
                        sums[k, pair, 4] += dz * dz
                        sums[k, pair, 5] += weight
                        if robust:
                            sums[k, pair, 6] += weight * math.sqrt(abs(first + second))
                            sums[k, pair, 7] += weight * math.sqrt(abs(first - second))
                        else:
                            sums[k, pair, 6] += weight * first * second
                    pair += 1
