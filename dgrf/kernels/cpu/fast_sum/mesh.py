"""The kriging sum among places that fill a volume, where `multipole` has too many near pairs.

Within a reach a, f is replaced by a polynomial in r² that joins it smoothly. The result g has no
peak, so it can be interpolated on a mesh at both ends, and the rest is zero beyond a:

    f(|x - s|) ≈ Σ_m Σ_n L_m(x) · g(|x_m - x_n|) · L_n(s)  +  (f - g)(|x - s|)

The first part is a convolution, done by FFT, and the second is summed directly. This is the
particle-particle, particle-mesh method of Hockney and Eastwood (Computer Simulation Using
Particles). The error is measured on g itself, so a model with a kink farther out is declined.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft

from dgrf.kernels.cpu.compiler import kernel
from dgrf.kernels.cpu.fast_sum.admission import lagrange
from dgrf.kernels.cpu.fast_sum.lattice import DEPTH, Cloud, Cubes, add_pairs
from dgrf.kernels.cpu.radial import fill_box
from dgrf.kernels.radial import SHIFT, RadialTable


@dataclass(frozen=True)
class _Grade:
    steps: int  # of the mesh, in the reach
    order: int  # nodes of the interpolation, along an axis
    degree: int  # of the polynomial in r²


# From coarse to fine. Each is some ten times as accurate as the one before.
_GRADES = (
    _Grade(3, 4, 2),
    _Grade(4, 6, 3),
    _Grade(5, 8, 4),
    _Grade(7, 8, 5),
    _Grade(9, 10, 7),
    _Grade(11, 12, 8),
    _Grade(14, 12, 8),
    _Grade(19, 14, 8),
)
# The polynomial meets f at places between this share of a² and a².
_JOINT = 0.8
# With fewer sources, or so many times as many targets, other sums are as quick.
_LEAST_SOURCES, _MOST_TARGETS = 8000, 4
# Costs, in evaluations of f: a node of the padded mesh, and a node of one place's interpolation.
_NODE_COST, _STENCIL_COST = 6, 0.25
_MULTIPOLE_COST = 8000  # for each source and target, at the tolerances that need a fine mesh
_MOST_NODES = 2**24  # of the padded mesh, which then takes 300 MB
# A sum's largest error, over the root of the sum of its terms' squared worst errors. Empirical: the
# tests hold the sum to its tolerance against a direct one.
_PEAK = 2
_BALL = 4 * math.pi / 3  # the volume within reach of a place, in cubes
_BEYOND_CHANCE = 3  # weights share a sign if their sum is this many standard deviations from zero


def sum_by_mesh(
    out: np.ndarray,
    table: RadialTable,
    metric: np.ndarray,
    points: np.ndarray,
    sources: np.ndarray,
    weights: np.ndarray,
    tolerance: float,
) -> bool:
    """Add the sum to `out`, or return False if a mesh would be too coarse or too slow."""
    if len(sources) < _LEAST_SOURCES or len(points) > _MOST_TARGETS * len(sources):
        return False
    sides = np.ptp(metric @ np.concatenate([points, sources]).T, axis=1)
    if not sides.all():
        return False
    columns, places = weights.shape[1], len(points) + len(sources)
    squares = np.square(weights).sum(axis=0).max()
    affordable = min(len(points) * len(sources) / 2, _MULTIPOLE_COST * places)
    for grade in _GRADES:
        reach, nodes = _best_reach(sides, grade, len(points) * len(sources), columns)
        cost = columns * (_NODE_COST * nodes + _STENCIL_COST * grade.order**3 * places)
        if (
            cost > affordable
            or nodes > _MOST_NODES
            or table.beyond(np.array([reach]))[0] < tolerance
        ):
            return False
        split = _Split.of(table, reach, grade)
        errors = split.errors(math.ceil(math.hypot(*sides) / reach))
        # No cube's weights are below the mean, which rules out most grades before any sorting.
        if _PEAK * errors[0] * math.sqrt(_BALL * squares / np.prod(sides / reach + 1)) > tolerance:
            continue
        # Places are in reaches, so that the cubes of one level are a reach wide.
        targets, origins = Cloud.pair(metric / reach, points, sources)
        level = round(math.log2(targets.side))
        if not 0 < level <= DEPTH:
            return False
        here, there, ordered = targets.cubes(level), origins.cubes(level), weights[origins.order]
        if _error(errors, there, ordered) <= tolerance:
            break
    else:
        return False
    a, b = _touching(here, there)
    if cost + here.counts[a] @ there.counts[b] > affordable:
        return False
    values = _convolved(split, targets.places, origins.places, ordered)
    near = split.peak.pieces, split.peak.first, reach * np.eye(3)
    add_pairs(
        values, (targets.places, here.starts, a), (origins.places, there.starts, b), ordered, near
    )
    for row, own in zip(out, values, strict=True):
        row[targets.order] += own
    return True


def _best_reach(sides: np.ndarray, grade: _Grade, pairs: int, columns: int) -> tuple[float, float]:
    """The reach that costs least if places are spread evenly, and the padded mesh's nodes."""
    # Few distinct reaches recur, and the square of each starts a piece of a table.
    squares = np.outer(2.0 ** np.arange(-20, 1), [1, 1.25, 1.625]).ravel()
    reaches = np.sqrt(squares * 4.0 ** math.frexp(sides.max())[1])
    across = sides / reaches[:, None]
    nodes = np.prod(2 * (across * grade.steps + grade.order), axis=1)
    costs = columns * _NODE_COST * nodes + pairs * np.prod(np.minimum(3 / (across + 1), 1), axis=1)
    best = np.where(nodes <= _MOST_NODES, costs, np.inf).argmin()
    return float(reaches[best]), float(nodes[best])


@dataclass(frozen=True, eq=False)
class _Split:
    """f as the sum of a `smooth` part g, and a `peak` that is zero beyond the reach."""

    smooth: RadialTable
    peak: RadialTable
    reach: float
    grade: _Grade

    @staticmethod
    @lru_cache(maxsize=32)
    def of(table: RadialTable, reach: float, grade: _Grade) -> "_Split":
        squares = reach**2 * np.linspace(_JOINT, 1, grade.degree + 1)
        values = _on_axes(table, np.sqrt(squares), np.zeros(1), np.zeros(1)).ravel()
        polynomial = np.polynomial.Chebyshev.fit(squares, values, grade.degree)
        # Round-off must not leave the reach in the piece before its own.
        count = int(np.float64(reach**2 * (1 + 1e-9)).view(np.int64) >> SHIFT) - table.first
        count = min(max(count, 1), len(table.pieces) - 1)
        starts = ((table.first + np.arange(count)) << SHIFT).view(np.float64)
        inner = np.stack([polynomial.deriv(n)(starts) / math.factorial(n) for n in range(4)], 1)
        smooth = np.concatenate([inner, table.pieces[count:]])
        peak = np.concatenate([table.pieces[:count] - inner, np.zeros((1, 4))])
        return _Split(
            RadialTable(smooth, table.first), RadialTable(peak, table.first), reach, grade
        )

    def errors(self, count: int) -> np.ndarray:
        """The worst error of interpolating g, in each of `count` shells that are a reach thick."""
        steps, order = self.grade.steps, self.grade.order
        # Half steps along a line through the source: a place lies midway between its nodes.
        line = np.arange(1 - order, 2 * steps * count + order - 1) * self.reach / steps / 2
        values = _on_axes(self.smooth, line, np.zeros(1), np.zeros(1)).ravel()
        stencil = np.zeros(2 * order - 1)
        stencil[::2] = lagrange(np.arange(float(order)), np.array([(order - 1) / 2]))[0]
        stencil[order - 1] = -1
        return np.abs(np.convolve(values, stencil, "valid")).reshape(count, -1).max(axis=1)


def _error(errors: np.ndarray, cubes: Cubes, weights: np.ndarray) -> float:
    """About the largest error, were every cube's weights as large as those of the worst."""
    starts = cubes.starts[:-1]
    squares = np.add.reduceat(np.square(weights), starts)
    alike = np.abs(np.add.reduceat(weights, starts)) - _BEYOND_CHANCE * np.sqrt(squares)
    shells = np.diff(_BALL * np.arange(len(errors) + 1) ** 3)  # in cubes

    def in_shells(amounts: np.ndarray) -> np.ndarray:
        return np.minimum(shells * amounts.max(), amounts.sum(axis=0).max())

    random = math.sqrt(errors**2 @ in_shells(squares))
    return _PEAK * (random + errors @ in_shells(alike.clip(min=0)))


def _touching(here: Cubes, there: Cubes) -> tuple[np.ndarray, np.ndarray]:
    """All pairs of a cube of each that are the same or touch, sorted by the first."""
    strides = (2 + max(here.corners.max(), there.corners.max())) ** np.arange(3)
    keys, around = there.corners @ strides, (np.indices((3, 3, 3)).reshape(3, -1).T - 1) @ strides
    wanted, order = (here.corners @ strides)[:, None] + around, np.argsort(keys)
    found = order.take(np.searchsorted(keys, wanted, sorter=order), mode="clip")
    a, which = np.nonzero(keys[found] == wanted)
    return np.ascontiguousarray(a), found[a, which]


def _convolved(
    split: _Split, targets: np.ndarray, sources: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """The sum of g, with a row for each column of weights. Places (3, n) are in reaches."""
    here, there = (_stencils(places, split.grade) for places in (targets, sources))
    shape = np.maximum(here[0].max(axis=1), there[0].max(axis=1)) + split.grade.order
    # g is even, so on a mesh twice as long its transform is the cosine transform of one corner.
    halves = [scipy.fft.next_fast_len(n - 1, real=True) for n in shape]
    lags = (np.arange(n + 1) * split.reach / split.grade.steps for n in halves)
    spectrum = scipy.fft.dctn(_on_axes(split.smooth, *lags), 1)
    slow, middle = (np.r_[: n + 1, n - 1 : 0 : -1] for n in halves[:2])
    values = np.zeros((weights.shape[1], targets.shape[1]))
    for row, column in zip(values, weights.T, strict=True):
        mesh = np.zeros(shape)
        _exchange(mesh, column.copy(), *there, True)
        # Axis by axis, and a plane at a time, so that little of the padding is transformed.
        waves = scipy.fft.fft(scipy.fft.rfft(mesh, 2 * halves[2]), len(middle), 1)
        for j, mirrored in enumerate(middle):
            plane = scipy.fft.fft(waves[:, j], len(slow), 0) * spectrum[slow, mirrored]
            waves[:, j] = scipy.fft.ifft(plane, axis=0, overwrite_x=True)[: shape[0]]
        waves = scipy.fft.ifft(waves, axis=1, overwrite_x=True)[:, : shape[1]]
        _exchange(scipy.fft.irfft(waves), row, *here, False)
    return values


def _stencils(places: np.ndarray, grade: _Grade) -> tuple[np.ndarray, np.ndarray]:
    """On each axis, each place's first node, and its share of each node from there."""
    shares, first = np.modf(places * grade.steps)
    shares = lagrange(np.arange(float(grade.order)), shares.ravel() + (grade.order // 2 - 1))
    return first.astype(np.intp), shares.reshape(3, -1, grade.order)


def _on_axes(table: RadialTable, *axes: np.ndarray) -> np.ndarray:
    values = np.empty([len(axis) for axis in axes])
    fill_box(values, table.pieces, table.first, np.eye(3), *axes)
    return values


@kernel(reorder=True)
def _exchange(
    mesh: np.ndarray, values: np.ndarray, first: np.ndarray, shares: np.ndarray, to_mesh: bool
) -> None:
    """Interpolate from the mesh to places, or by the transpose go `to_mesh`."""
    order = np.uintp(shares.shape[2])
    for p in range(len(values)):
        left, total = np.uintp(first[2, p]), 0.0
        for i in range(order):
            for j in range(order):
                slow, middle = np.uintp(first[0, p]) + i, np.uintp(first[1, p]) + j
                share = shares[0, p, i] * shares[1, p, j]
                if to_mesh:
                    share *= values[p]
                    for k in range(order):
                        mesh[slow, middle, left + k] += share * shares[2, p, k]
                else:
                    for k in range(order):
                        total += share * shares[2, p, k] * mesh[slow, middle, left + k]
        values[p] += total
