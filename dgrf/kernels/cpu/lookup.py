"""Piecewise linear functions with uneven knots, without a binary search for each value."""

import numpy as np

from dgrf.kernels.cpu.compiler import kernel


@kernel()
def interpolate(
    out: np.ndarray, values: np.ndarray, pieces: np.ndarray, buckets: np.ndarray, scale: float
) -> None:
    """Fill `out` with the function at `values`, which is constant beyond its end knots.

    `pieces` has rows of (knot, level, slope), and a last row whose knot no value reaches. Bucket b
    holds the piece in which `pieces[0, 0] + b / scale` lies, or an earlier one.
    """
    low, high, last = pieces[0, 0], pieces[-2, 0], len(buckets) - 1
    for n in range(len(values)):
        value = min(max(np.float64(values[n]), low), high)
        i = buckets[min(max(int((value - low) * scale), 0), last)]
        i += value >= pieces[i + 1, 0]  # the usual case, without a branch to mispredict
        while value >= pieces[i + 1, 0]:
            i += 1
        out[n] = pieces[i, 1] + (value - pieces[i, 0]) * pieces[i, 2]
