"""Interpolation onto a lattice of half the step, along one axis."""

import numpy as np

from dgrf.kernels.cpu.compiler import kernel

# So many values of each row are taken at a time, so that a stencil's rows stay in the cache.
_RUN = 2048


def refine(out: np.ndarray, coarse: np.ndarray, halves: np.ndarray, weights: np.ndarray) -> None:
    """See `Backend.refine`."""
    taps = tuple(weights.astype(out.dtype))
    if out.shape[2] == 1:
        _along_rows(out.reshape(out.shape[:2]), coarse.reshape(coarse.shape[:2]), halves, taps)
    else:
        _across_rows(out, coarse, halves, taps)


@kernel()
def _between(out: np.ndarray, flat: np.ndarray, start: int, step: int, taps: tuple) -> None:
    """out[k] = Σ_j taps[j] · (flat[start + k - j·step] + flat[start + k + (j + 1)·step])."""
    for k in range(len(out)):
        total = out.dtype.type(0)
        for j in range(len(taps)):
            before, after = np.uintp(start + k - j * step), np.uintp(start + k + (j + 1) * step)
            total += taps[j] * (flat[before] + flat[after])
        out[k] = total


@kernel()
def _across_rows(out: np.ndarray, coarse: np.ndarray, halves: np.ndarray, taps: tuple) -> None:
    width = out.shape[2]
    for n in range(len(out)):
        flat = coarse[n].reshape(-1)
        for first in range(0, width, _RUN):
            for i in range(len(halves)):
                line, start = out[n, i, first : first + _RUN], (halves[i] >> 1) * width + first
                if halves[i] & 1:
                    _between(line, flat, start, width, taps)
                else:
                    same = flat[start:]
                    for k in range(len(line)):
                        line[k] = same[k]


@kernel()
def _along_rows(out: np.ndarray, coarse: np.ndarray, halves: np.ndarray, taps: tuple) -> None:
    size, pairs = coarse.shape[1], len(taps)
    both = np.empty(2 * size, out.dtype)  # the nodes, and then the values after each
    picks = ((halves >> 1) + (halves & 1) * size).astype(np.uintp)
    for n in range(len(out)):
        line, row = out[n], coarse[n]
        for k in range(size):
            both[k] = row[k]
        _between(both[size + pairs - 1 : 2 * size - pairs], row, pairs - 1, 1, taps)
        for i in range(len(picks)):
            line[i] = both[picks[i]]
