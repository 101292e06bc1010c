"""Which sources are far enough from a box for their sum to be interpolated across it.

Interpolating source s costs an error of at most c_s = |w_s| · E(size of box, distance). E is
measured on the function itself and not assumed, so a kink, a narrow peak or a ripple gets as much
care as it needs. Sources are admitted up to the largest cost at which, for a budget B,

    min(Σ c_s, 2·√Σ c_s²) ≤ B,     |Σ sign(w_s)·c_s| ≤ 2·B,     Σ c_s ≤ 16·B.

The first treats the errors as random, the second guards against weights that share a sign, and the
third limits the worst case. The factors are empirical: the tests hold the fast sum to its budget
against a direct one. For the interpolation, see Berrut and Trefethen (2004), SIAM Review 46.
"""

import math
from functools import lru_cache

import numpy as np

from dgrf.kernels.cpu.compiler import kernel
from dgrf.kernels.cpu.radial import piece_of, scaled, squared_length, value_at
from dgrf.kernels.radial import RadialTable

# The table has a row for each half octave of a box's half side, from 2^_SMALLEST up, and a column
# for each quarter of that half side in distance. So it covers boxes from 1e-12 to 1e9 lengths, and
# sources up to 40 half sides away.
_SMALLEST, _ROWS, _COLUMNS, _PER_SIDE = -40, 140, 160, 4

# Sources are dropped if all the candidates, were they as weak, would add this share of the budget.
_UNFELT = 1 / 16
# A polynomial through values of size f stays within a few f, which bounds the error on a far tail.
_OVERSHOOT = 4
# The three factors above. Random errors must fit in the budget at two standard deviations. The
# others may exceed it, as each cost is a bound that holds at one place in the box only.
_DEVIATIONS, _IN_STEP, _WORST_CASE = 2, 2, 16


@kernel()
def chebyshev(low: float, high: float, order: int) -> np.ndarray:
    nodes = np.empty(order)
    for i in range(order):
        nodes[i] = (low + high - (high - low) * math.cos(math.pi * (i + 0.5) / order)) / 2
    return nodes


@kernel()
def lagrange(nodes: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The matrix that takes values on `nodes` to their polynomial's values `at` other places."""
    order = len(nodes)
    scale = 1 / (nodes[-1] - nodes[0]) if order > 1 else 1.0
    norms = np.ones(order)
    for j in range(order):
        for k in range(order):
            if k != j:
                norms[j] *= (nodes[j] - nodes[k]) * scale
        norms[j] = 1 / norms[j]
    matrix = np.empty((len(at), order))
    for i in range(len(at)):
        before = after = 1.0
        for j in range(order):
            matrix[i, j] = before * norms[j]
            before *= (at[i] - nodes[j]) * scale
        for j in range(order - 1, -1, -1):
            matrix[i, j] *= after
            after *= (at[i] - nodes[j]) * scale
    return matrix


@lru_cache(maxsize=32)
def error_table(table: RadialTable, order: int) -> np.ndarray:
    """The worst error along a segment that points at the source, passes it, or ends beside it."""
    nodes, tests = chebyshev(-1.0, 1.0, order), np.cos(np.linspace(0, np.pi, order + 1))
    return _measure(table.pieces, table.first, nodes, tests, lagrange(nodes, tests))


@kernel()
def _measure(
    pieces: np.ndarray, first: int, nodes: np.ndarray, tests: np.ndarray, matrix: np.ndarray
) -> np.ndarray:
    errors, values = np.zeros((_ROWS, _COLUMNS)), np.empty(len(nodes))
    for row in range(_ROWS):
        unit = 4.0 ** (_SMALLEST + row / 2)
        for column in range(_COLUMNS):
            gap = column / _PER_SIDE
            for along, across in ((gap + 1, 0.0), (0.0, gap), (1.0, gap)):
                for j in range(len(nodes)):
                    square = unit * ((along + nodes[j]) ** 2 + across**2)
                    values[j] = value_at(square, pieces, first)
                for i in range(len(tests)):
                    error = value_at(unit * ((along + tests[i]) ** 2 + across**2), pieces, first)
                    for j in range(len(nodes)):
                        error -= matrix[i, j] * values[j]
                    errors[row, column] = max(errors[row, column], abs(error))
    return errors


@kernel()
def admit(
    candidates: np.ndarray,
    sources: np.ndarray,
    sizes: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    half_side: float,
    metric: np.ndarray,
    envelope: np.ndarray,
    first: int,
    errors: np.ndarray,
    budget: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Split candidates into far and near ones, and drop those that cannot be felt in the box.

    `half_side` is that of the longest scaled edge along which the box interpolates. `sizes` are
    each source's largest weight, with the sign of its first.
    """
    count = len(candidates)
    costs = np.empty(count)
    edges, squares, centre = np.empty((3, 3)), np.zeros(3), np.empty(3)
    for a in range(3):
        centre[a] = (low[a] + high[a]) / 2
        for b in range(3):
            edges[a, b] = metric[b, a] * (high[a] - low[a]) / 2
            squares[a] += edges[a, b] ** 2
    x, y, z = high[0] - centre[0], high[1] - centre[1], high[2] - centre[2]
    corners = [(x, y, z), (-x, y, z), (x, -y, z), (x, y, -z)]
    radius = math.sqrt(max([squared_length(metric, a, b, c) for a, b, c in corners]))
    row = max(0, math.ceil(2 * (math.log2(max(half_side, 1e-300)) - _SMALLEST)))
    unit = 2.0 ** (_SMALLEST + row / 2)
    for n in range(count):
        s = candidates[n]
        a, b, c = sources[s, 0] - centre[0], sources[s, 1] - centre[1], sources[s, 2] - centre[2]
        u, v, w = scaled(metric, a, b, c)
        nearest = _distance(u, v, w, edges, squares)
        felt = abs(sizes[s]) * envelope[piece_of(nearest * nearest, len(envelope), first)]
        if count * felt < _UNFELT * budget:
            costs[n] = -1.0  # dropped
        elif half_side == 0:
            costs[n] = 0.0
        else:
            farthest = math.sqrt(u * u + v * v + w * w) + radius
            error = abs(sizes[s]) * _error(errors, row, unit, nearest, farthest)
            costs[n] = min(error, _OVERSHOOT * felt)

    threshold = budget
    while True:
        worst = squares_sum = net = 0.0
        for n, cost in enumerate(costs):
            if 0 <= cost <= threshold:
                worst, squares_sum = worst + cost, squares_sum + cost * cost
                net += math.copysign(cost, sizes[candidates[n]])
        likely = min(worst**2, _DEVIATIONS**2 * squares_sum)
        if likely <= budget**2 and max(worst / _WORST_CASE, abs(net) / _IN_STEP) <= budget:
            break
        threshold /= 2
    far, near = np.empty(count, np.intp), np.empty(count, np.intp)
    far_count = near_count = 0
    for n in range(count):
        if costs[n] > threshold:
            near[near_count] = candidates[n]
            near_count += 1
        elif costs[n] >= 0:
            far[far_count] = candidates[n]
            far_count += 1
    return far[:far_count], near[:near_count]


@kernel()
def _distance(u: float, v: float, w: float, edges: np.ndarray, squares: np.ndarray) -> float:
    """A lower bound on the distance from (u, v, w) to the box, exact if the box is not skew."""
    # Walk towards the nearest point, then measure to the plane that supports the box there.
    p, q, r = u, v, w
    for a in range(3):
        if squares[a] > 0:
            along = (p * edges[a, 0] + q * edges[a, 1] + r * edges[a, 2]) / squares[a]
            along = min(max(along, -1.0), 1.0)
            p, q, r = p - along * edges[a, 0], q - along * edges[a, 1], r - along * edges[a, 2]
    return max(_clearance(u, v, w, p, q, r, edges), _clearance(u, v, w, u, v, w, edges))


@kernel()
def _clearance(
    u: float, v: float, w: float, p: float, q: float, r: float, edges: np.ndarray
) -> float:
    """How far (u, v, w) lies beyond the box in the direction (p, q, r)."""
    gap = u * p + v * q + w * r
    for a in range(3):
        gap -= abs(p * edges[a, 0] + q * edges[a, 1] + r * edges[a, 2])
    return gap / math.sqrt(p * p + q * q + r * r) if gap > 0 else 0.0


def cube_errors(
    table: RadialTable, order: int, half_side: float, offsets: np.ndarray
) -> np.ndarray:
    """The error of interpolating in both of two cubes, `offsets` sides apart, for a unit weight."""
    row = max(0, math.ceil(2 * (math.log2(half_side) - _SMALLEST)))
    nearest, farthest = (
        2 * half_side * np.linalg.norm(np.maximum(np.abs(offsets) + step, 0), axis=1)
        for step in (-1, 1)
    )
    errors, unit = error_table(table, order), 2.0 ** (_SMALLEST + row / 2)
    return 2 * _errors(errors, row, unit, nearest, farthest)


@kernel()
def _errors(
    errors: np.ndarray, row: int, unit: float, nearest: np.ndarray, farthest: np.ndarray
) -> np.ndarray:
    result = np.empty_like(nearest)
    for i in range(len(result)):
        result[i] = _error(errors, row, unit, nearest[i], farthest[i])
    return result


@kernel()
def _error(errors: np.ndarray, row: int, unit: float, nearest: float, farthest: float) -> float:
    """The worst error over a range of distances. Beyond a row's end, a coarser row bounds it."""
    share = 1.0
    while farthest * _PER_SIDE >= unit * (_COLUMNS - 1):
        row, unit, share = row + 2, unit * 2, share / 2
    if row >= _ROWS:
        return 1e30  # never admitted; kernels are compiled without infinities
    worst = 0.0
    for column in range(int(nearest * _PER_SIDE / unit), int(farthest * _PER_SIDE / unit) + 1):
        worst = max(worst, errors[row, column])
    return share * worst
