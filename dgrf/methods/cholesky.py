"""Cholesky factors of many small covariance matrices at once, which may be singular.

A *packed* matrix is its lower triangle, row by row, along the first axis.
"""

import numpy as np

from dgrf.core.types import Array
from dgrf.kernels import select


def packed(matrix: np.ndarray) -> np.ndarray:
    return matrix[np.tril_indices(len(matrix))]


def position(row: int, column: int) -> int:
    """Where an entry lies in a packed matrix."""
    return row * (row + 1) // 2 + column


def add_packed(out: Array, matrix: np.ndarray, values: Array) -> None:
    """Add each entry of `matrix`, times `values`, to the packed `out`."""
    for n, weight in enumerate(packed(matrix).tolist()):
        if weight:
            out[n] += weight * values


def cholesky(matrix: np.ndarray) -> np.ndarray:
    """Lower factors of matrices (m, m, ...)."""
    if len(matrix) == 1:  # so that one variable need not wait for a kernel to compile
        return np.sqrt(np.maximum(matrix, 0))
    entries, factor = np.array(packed(matrix), float, order="C"), np.zeros(matrix.shape)
    select("cpu").factor(lower := np.empty_like(entries), entries, np.zeros(len(matrix)))
    factor[np.tril_indices(len(matrix))] = lower
    return factor
