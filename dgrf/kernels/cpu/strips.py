"""The DFT of a strip, X_k = Σ_j x_j·exp(-2πi·jk/n), by mixed-radix decimation in frequency.

A strip holds a cache line of sequences: see `butterflies`. The inverse transform is the forward one
with the real and imaginary parts swapped.
"""

import math
from functools import lru_cache

import numpy as np

from dgrf.kernels.cpu.butterflies import VECTOR_BYTES, butterfly
from dgrf.kernels.cpu.compiler import kernel

_RADICES = (8, 6, 5, 7, 4, 3, 2)
_BY_8, _BY_6, _BY_5, _BY_7, _BY_4, _BY_3, _BY_2 = map(butterfly, _RADICES)

# The radices of a length, its roots of unity, and where each wavenumber ends up in a flat strip.
Plan = tuple[np.ndarray, np.ndarray, np.ndarray]


def aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An empty array that starts on a cache line."""
    size = math.prod(shape)
    room = np.empty(size + VECTOR_BYTES, dtype)
    return room[-room.ctypes.data % VECTOR_BYTES // dtype.itemsize :][:size].reshape(shape)


@lru_cache(maxsize=256)
def plan_of(length: int, dtype: np.dtype) -> Plan:
    radices, left = [], length
    for radix in _RADICES:
        while left % radix == 0:
            radices.append(radix)
            left //= radix
    places = np.arange(length).reshape(radices).T.ravel() * (2 * VECTOR_BYTES // dtype.itemsize)
    turns = np.exp(-1j * math.tau * np.arange(length) / length).view(np.float64).astype(dtype)
    return np.array(radices, np.intp), turns, places


@kernel()
def transform(strip: np.ndarray, plan: Plan) -> None:
    """The DFT of a flat strip, in place. Wavenumber k ends up at the plan's `places[k]`."""
    radices, turns, places = plan
    entry, span, blocks = 2 * VECTOR_BYTES // strip.itemsize, len(places), 1
    for radix in radices:
        part = span // radix
        for block in range(blocks):
            for j in range(part):
                start, step, rate = (block * span + j) * entry, part * entry, 2 * j * blocks
                if radix == 8:
                    _BY_8(strip, start, step, turns, rate)
                elif radix == 6:
                    _BY_6(strip, start, step, turns, rate)
                elif radix == 5:
                    _BY_5(strip, start, step, turns, rate)
                elif radix == 7:
                    _BY_7(strip, start, step, turns, rate)
                elif radix == 4:
                    _BY_4(strip, start, step, turns, rate)
                elif radix == 3:
                    _BY_3(strip, start, step, turns, rate)
                else:
                    _BY_2(strip, start, step, turns, rate)
        span, blocks = part, blocks * radix
