"""Functions of distance from a `RadialTable`, and their direct sums Σ_s w_s · f(|x - s|)."""

from collections.abc import Iterable

import numpy as np

from dgrf.core.parallel import spans
from dgrf.kernels.plain.twins import PIECE, twin_of
from dgrf.kernels.radial import SHIFT, RadialTable

Axes = tuple[np.ndarray, np.ndarray, np.ndarray]

_EVALUATION = 20  # nanoseconds


@twin_of("radial.fill_box", lambda out, *_: 2 * _EVALUATION * out.size)
def fill_box(
    out: np.ndarray, pieces: np.ndarray, first: int, metric: np.ndarray, *axes: np.ndarray
) -> None:
    out[...] = _at(_squared(_scaled(metric, np.ix_(*axes))), pieces, first)


@twin_of("radial.add_matrices", lambda out, *_: 2 * _EVALUATION * out.size)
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
    for rows in spans(out.shape[1], PIECE // max(1, len(out) * out.shape[2])):
        lags = [left[:, rows, None, a] - right[:, None, :, a] for a in range(3)]
        sills = sill[left_variable[:, rows, None], right_variable[:, None]]
        out[:, rows] += sills * _at(_squared(_scaled(metric, lags)), pieces, first)


def _summing(
    out: np.ndarray,
    table: RadialTable,
    metric: np.ndarray,
    _: object,
    sources: np.ndarray,
    *rest: object,
) -> float:
    return len(sources) * (_EVALUATION * out.size / len(out) + out.size / 4)


@twin_of("fast_sum.tree.sum_on_box", _summing)
def sum_on_box(
    out: np.ndarray,
    table: RadialTable,
    metric: np.ndarray,
    axes: Axes,
    sources: np.ndarray,
    weights: np.ndarray,
    tolerance: float,
) -> None:
    nodes = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
    out += _sum(table, metric, nodes, sources, weights).reshape(out.shape)


@twin_of("fast_sum.multipole.sum_at_points", _summing)
def sum_at_points(
    out: np.ndarray,
    table: RadialTable,
    metric: np.ndarray,
    points: np.ndarray,
    sources: np.ndarray,
    weights: np.ndarray,
    tolerance: float,
) -> None:
    out += _sum(table, metric, points, sources, weights)


def _sum(
    table: RadialTable,
    metric: np.ndarray,
    points: np.ndarray,
    sources: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    # Map coordinates would lose digits to the metric, so measure from amid the places.
    middle = np.median(sources, axis=0)
    here, there = (_scaled(metric, (each - middle).T) for each in (points, sources))
    sums = np.empty((len(points), weights.shape[1]))
    for part in spans(len(points), PIECE // len(sources)):
        squares = _squared(x[part, None] - s for x, s in zip(here, there, strict=True))
        sums[part] = _at(squares, table.pieces, table.first) @ weights
    return sums.T


def _scaled(metric: np.ndarray, components: Iterable[np.ndarray]) -> list[np.ndarray]:
    """metric @ a vector, less the rows of zeros. Unlike BLAS, this rounds equal places equally."""
    a, b, c = components
    return [u * a + v * b + w * c for u, v, w in metric if u or v or w]


def _squared(components: Iterable[np.ndarray]) -> np.ndarray:
    total, *others = (np.square(each, out=each) for each in components)
    for other in others:
        total += other
    return total


def _at(squares: np.ndarray, pieces: np.ndarray, first: int) -> np.ndarray:
    """f at squared distances, which are overwritten."""
    least, most = (np.array([first, first + len(pieces) - 1]) << SHIFT).view(np.float64)
    bits = np.clip(squares, least, most, out=squares).view(np.int64) >> SHIFT
    squares -= (bits << SHIFT).view(np.float64)
    cubics = pieces.take(bits - first, axis=0)
    values = cubics[..., 3].copy()
    for power in (2, 1, 0):
        values *= squares
        values += cubics[..., power]
    return values
