"""The sums and the range of a block's values, in one pass."""

import numpy as np

from dgrf.kernels.cpu.compiler import kernel


@kernel(reorder=True)
def about_first(values: np.ndarray) -> tuple[float, float, np.float32, np.float32]:
    """Σ d and Σ d² for d = value - values[0], and the least and the greatest float32 value.

    The extremes are sought among integers in the order of the values, which vectorises. NaNs lie at
    the two ends of that order, so the extremes are finite only if all values are.
    """
    pivot, total, squares = np.float64(values[0]), 0.0, 0.0
    bits = values.view(np.int32)
    least = most = _ordered(bits[0])
    for i in range(len(values)):
        offset = values[i] - pivot
        total += offset
        squares += offset * offset
        least, most = min(least, _ordered(bits[i])), max(most, _ordered(bits[i]))
    low, high = np.array([_ordered(least), _ordered(most)], np.int32).view(np.float32)
    return total, squares, low, high


@kernel()
def _ordered(bits: np.int32) -> np.int32:
    """Flip all but the sign of a negative number. This is its own inverse."""
    return np.int32(bits ^ ((bits >> 31) & 0x7FFFFFFF))
