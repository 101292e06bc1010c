"""Many small FFT-MA fields on a CPU, two realisations to a complex transform.

The values are those of `Filtering`'s stages to round-off, in a third of the time. The formula is in
`dgrf.kernels.cpu.circular`.
"""

import math

import numpy as np

from dgrf.core.random import index_codes
from dgrf.kernels import Backend, shortcuts
from dgrf.lazy.fft_blocks import folded
from dgrf.methods.fft.torus import Torus, fast_size

# A smaller batch gains too little to wait for the kernels to compile.
_LEAST_BATCH = 2**20
# A pair of larger fields would need much more memory than the stages do.
_MOST_VALUES = 2**22
# The kernels work on so many rows, and columns, at once.
_LEAST_SIDE = 16


def serves(torus: Torus, variables: int, count: int, backend: Backend) -> bool:
    """Whether `fill` can make `count` realisations, and is the quicker way."""
    values, columns = variables * torus.cells, torus.period[0]
    return (
        count > 1
        and _LEAST_BATCH / count <= values <= _MOST_VALUES
        and min(columns, torus.cells // columns) >= _LEAST_SIDE
        and all(size == fast_size(size) for size in torus.period)
        and shortcuts.available(backend)
    )


def fill(
    out: np.ndarray, members: np.ndarray, torus: Torus, factors: np.ndarray, backend: Backend
) -> None:
    """Set `out` (variable, realisation, A, B, C), whose noises have the codes `members`."""
    period, starts = torus.arranged(torus.period), torus.arranged(torus.start, 0)
    kept = [start + np.arange(count) for start, count in zip(starts, out.shape[2:], strict=True)]
    convolution = shortcuts.convolution(_unfolded(factors, period), len(out), kept)
    rows = index_codes(np.arange(period[0]), 0)[:, None] + index_codes(np.arange(period[1]), 1)
    columns = index_codes(convolution.columns, 2)
    for first in range(0, out.shape[1], 2):
        pair = slice(first, first + 2)
        for variable, codes in enumerate(members[:, pair]):
            # The last of an odd number is its own partner.
            codes = codes.take(convolution.parts, mode="clip")
            backend.noise(convolution.noise(variable), rows.ravel(), columns + codes)
        convolution.apply(out[:, pair])


def _unfolded(factors: np.ndarray, period: tuple[int, int, int]) -> np.ndarray:
    """A real transform's factors at all wavevectors, and exactly even."""
    a, b, c = period
    for axis, size in (1, a), (2, b):
        factors = factors.take(folded(size, factors.shape[axis]), axis)
    opposite = factors.take(-np.arange(a) % a, 1).take(-np.arange(b) % b, 2)
    whole = np.concatenate([factors, opposite[..., math.ceil(c / 2) - 1 : 0 : -1]], axis=3)
    # These planes hold both a wavevector and its opposite.
    for k in (0,) if c % 2 else (0, c // 2):
        whole[..., k] = (factors[..., k] + opposite[..., k]) / 2
    return whole
