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
    edges: np.ndarray,
    buckets: np.ndarray,
    cone: np.ndarray,
    across: bool,
) -> None:
    """Add each anchor's pairs with the later points of its group to `sums`.

    `axes` (3, n) are sorted by group and then by the first. `sums[bin, pair of variables]` gains
    (1, distance, product of the two differences, and each axis's squared lag) wherever both
    variables are `seen` at both ends. Bucket b holds the bin of b / len(buckets) of the last edge,
    or an earlier one.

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
            pair = 0
            for a in range(variables):
                for b in range(a + 1):
                    if seen[i, a] & seen[j, a] & seen[i, b] & seen[j, b]:
                        product = (values[j, a] - values[i, a]) * (values[j, b] - values[i, b])
                        sums[k, pair, 0] += 1.0
                        sums[k, pair, 1] += distance
                        sums[k, pair, 2] += product
                        sums[k, pair, 3] += dx * dx
                        sums[k, pair, 4] += dy * dy
                        sums[k, pair, 5] += dz * dz
                    pair += 1
