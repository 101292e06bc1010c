"""Evaluate a `RadialTable`. Kernels take it as its two fields, `pieces` and `first`."""

import numpy as np

from dgrf.kernels.cpu.compiler import kernel
from dgrf.kernels.cpu.vectors import four_cubics
from dgrf.kernels.radial import SHIFT

# For so many realisations, the direct sum is a matrix product with a group of sources at a time.
_MANY, _GROUP = 8, 32
# The most multiplications in one product. BLAS would start threads for more.
_PRODUCT = 2**18


@kernel()
def piece_of(square: float, count: int, first: int) -> np.uintp:
    piece = int(np.float64(square).view(np.int64) >> SHIFT) - first
    return np.uintp(min(max(piece, 0), count - 1))


@kernel()
def value_at(square: float, pieces: np.ndarray, first: int) -> float:
    """f at a squared distance."""
    i = piece_of(square, len(pieces), first)
    t = square - np.int64(np.float64(square).view(np.int64) & -(1 << SHIFT)).view(np.float64)
    return pieces[i, 0] + t * (pieces[i, 1] + t * (pieces[i, 2] + t * pieces[i, 3]))


@kernel()
def buffers(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Room for `evaluate` to work on `count` values."""
    return np.zeros(count + -count % 4), np.zeros(count + -count % 4, np.int64)


@kernel()
def evaluate(values: np.ndarray, which: np.ndarray, pieces: np.ndarray, first: int) -> None:
    """Replace squared distances by f of them."""
    least = np.int64(first << SHIFT).view(np.float64)
    most = np.int64((first + len(pieces) - 1) << SHIFT).view(np.float64)
    for p in range(len(values)):
        square = min(max(values[p], least), most)
        bits = np.float64(square).view(np.uint64) >> np.uint64(SHIFT)
        which[p] = np.int64(bits) - first
        values[p] = square - np.uint64(bits << np.uint64(SHIFT)).view(np.float64)
    for p in range(0, len(values), 4):
        four_cubics(values, which, pieces, p)


@kernel(fuse=False)
def scaled(metric: np.ndarray, a: float, b: float, c: float) -> tuple[float, float, float]:
    """metric @ (a, b, c), rounded the same way everywhere, so that equal places stay equal."""
    return (
        metric[0, 0] * a + metric[0, 1] * b + metric[0, 2] * c,
        metric[1, 0] * a + metric[1, 1] * b + metric[1, 2] * c,
        metric[2, 0] * a + metric[2, 1] * b + metric[2, 2] * c,
    )


@kernel()
def squared_length(metric: np.ndarray, a: float, b: float, c: float) -> float:
    u, v, w = scaled(metric, a, b, c)
    return u * u + v * v + w * w


@kernel()
def fill_box(
    out: np.ndarray,
    pieces: np.ndarray,
    first: int,
    metric: np.ndarray,
    slow: np.ndarray,
    middle: np.ndarray,
    fast: np.ndarray,
) -> None:
    values, which = buffers(len(fast))
    for i in range(len(slow)):
        for j in range(len(middle)):
            for k in range(len(fast)):
                values[k] = squared_length(metric, slow[i], middle[j], fast[k])
            evaluate(values, which, pieces, first)
            for k in range(len(fast)):
                out[i, j, k] = values[k]


@kernel()
def add_direct(
    values: np.ndarray,
    points: tuple[np.ndarray, np.ndarray, np.ndarray],
    chosen: np.ndarray,
    sources: np.ndarray,
    weights: np.ndarray,
    function: tuple[np.ndarray, int, np.ndarray],
) -> None:
    """The direct sum. Each covariance is evaluated once, for all realisations."""
    (pieces, first, metric), count = function, len(points[0])
    x, y, z = np.empty(count), np.empty(count), np.empty(count)
    for p in range(count):
        x[p], y[p], z[p] = scaled(metric, points[0][p], points[1][p], points[2][p])
    buffer, which = buffers(count)
    group = min(len(chosen), _GROUP) if len(values) >= _MANY else 0
    matrix, shares = np.empty((group, count)), np.empty((group, len(values)))
    for n, s in enumerate(chosen):
        a, b, c = scaled(metric, sources[s, 0], sources[s, 1], sources[s, 2])
        for p in range(count):
            buffer[p] = (x[p] - a) ** 2 + (y[p] - b) ** 2 + (z[p] - c) ** 2
        evaluate(buffer, which, pieces, first)
        if not group:
            for r in range(len(values)):
                weight = weights[s, r]
                for p in range(len(x)):
                    values[r, p] += weight * buffer[p]
            continue
        row = n % group
        for p in range(count):
            matrix[row, p] = buffer[p]
        for r in range(len(values)):
            shares[row, r] = weights[s, r]
        if row + 1 == group or n + 1 == len(chosen):
            _add_product(values, shares[: row + 1], matrix[: row + 1])


@kernel()
def _add_product(values: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    """values += leftᵀ · right."""
    step = max(1, _PRODUCT // right.size)
    rows = np.ascontiguousarray(left.T)
    for first in range(0, len(values), step):
        product = np.dot(rows[first : first + step], right)
        for r in range(len(product)):
            own, added = values[first + r], product[r]
            for p in range(len(own)):
                own[p] += added[p]


@kernel()
def add_matrices(
    out: np.ndarray,
    pieces: np.ndarray,
    first: int,
    metric: np.ndarray,
    sill: np.ndarray,
    left: np.ndarray,
    left_variable: np.ndarray,
    right: np.ndarray,
    right_variable: np.ndarray,
) -> None:
    """out[n, i, j] += sill[the two variables] · f(|metric @ (left[n, i] - right[n, j])|)."""
    values, which = buffers(out.shape[2])
    for n in range(len(out)):
        others, kinds = right[n], right_variable[n]
        for i in range(out.shape[1]):
            (a, b, c), sills, row = left[n, i], sill[left_variable[n, i]], out[n, i]
            for j in range(len(row)):
                values[j] = squared_length(
                    metric, a - others[j, 0], b - others[j, 1], c - others[j, 2]
                )
            evaluate(values, which, pieces, first)
            for j in range(len(row)):
                row[j] += sills[np.uintp(kinds[j])] * values[j]
