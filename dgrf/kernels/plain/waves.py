"""Sums of plane waves, Σ_j a_j · cos 2π(φ_j + k_j·x), with phases in turns."""

import math

import numpy as np
from scipy import sparse

from dgrf.core.parallel import spans
from dgrf.kernels.plain.twins import PIECE, twin_of


def _spreading(planes: np.ndarray, *arrays: np.ndarray) -> float:
    rows, columns = arrays[-2:]
    return columns.size * rows.shape[1] * (8 + 2 * len(planes))


@twin_of("waves.spread", _spreading)
def spread(
    planes: np.ndarray,
    amplitudes: np.ndarray,
    phases: np.ndarray,
    rates: np.ndarray,
    positions: np.ndarray,
    corners: np.ndarray,
    row_taps: np.ndarray,
    column_taps: np.ndarray,
) -> None:
    """One sparse matrix, with a column of taps for each wave, serves all planes."""
    _, height, width = planes.shape
    patch = np.add.outer(width * np.arange(row_taps.shape[1]), np.arange(column_taps.shape[1]))
    cells = (corners[0] * width + corners[1])[:, None] + patch.ravel().astype(np.int32)
    taps = np.einsum("ja,jb->jab", row_taps.astype(float), column_taps.astype(float))
    starts = np.arange(len(phases) + 1, dtype=np.int32) * patch.size
    matrix = sparse.csc_array((taps.ravel(), cells.ravel(), starts), (height * width, len(phases)))
    angles = _angles(phases[:, None] + rates.T @ positions.T, amplitudes.dtype)
    values = np.stack([np.cos(angles), np.sin(angles)], axis=-1) * amplitudes[:, None, None]
    sums = matrix @ values.reshape(len(phases), 2 * len(planes)).astype(float)
    planes += sums.view(complex).T.reshape(planes.shape)


# NumPy's cosine is vectorised in single precision only.
@twin_of("waves.sum_waves", lambda out, _, a, *rest: out.size * a.size * (4 * out.itemsize - 10))
def sum_waves(
    out: np.ndarray,
    points: np.ndarray,
    amplitudes: np.ndarray,
    phases: np.ndarray,
    rates: np.ndarray,
) -> None:
    for part in spans(len(out), PIECE // max(1, len(phases))):
        turns = points[part] @ rates
        turns += phases
        out[part] += (np.cos(_angles(turns, out.dtype)) * amplitudes).sum(axis=1)


def _angles(turns: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Radians in `dtype`. Whole turns are dropped first, in float64."""
    turns -= np.rint(turns)
    turns *= math.tau
    return turns.astype(dtype, copy=False)
