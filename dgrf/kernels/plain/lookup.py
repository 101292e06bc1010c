"""Piecewise linear functions with uneven knots."""

import numpy as np

from dgrf.kernels.plain.twins import twin_of


@twin_of("lookup.interpolate", lambda out, *_: 150 * out.size)
def interpolate(
    out: np.ndarray, values: np.ndarray, pieces: np.ndarray, buckets: np.ndarray, scale: float
) -> None:
    """Fill `out` with the function at `values`, for `pieces` that are rows (knot, level, slope)."""
    knots = pieces[:-1, 0]
    inside = values.astype(float).clip(knots[0], knots[-1])
    knot, level, slope = pieces[np.searchsorted(knots, inside, "right") - 1].T
    out[...] = level + (inside - knot) * slope
