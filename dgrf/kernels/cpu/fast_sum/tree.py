"""The kriging sum u(x) = Σ_s w_s · f(|x - s|) on a grid, by halving its box again and again.

Across a box, the part of the sum from far sources is smooth, and so nearly a polynomial:

    u_far(x) ≈ Σ_n L_n(x) · Σ_s w_s · f(|x_n - s|)

with Chebyshev nodes x_n and their Lagrange basis L_n (Fong and Darve 2009, here on the targets'
side only). That polynomial is handed down to the box's halves, which add the sources that are far
from them in turn. Only those left near a smallest box are summed at each of its targets.
"""

import math
from collections.abc import Sequence

import numpy as np

from dgrf.kernels.cpu.compiler import kernel
from dgrf.kernels.cpu.fast_sum.admission import admit, chebyshev, error_table, lagrange
from dgrf.kernels.cpu.radial import add_direct
from dgrf.kernels.radial import RadialTable

Axes = tuple[np.ndarray, np.ndarray, np.ndarray]
Function = tuple[np.ndarray, int, np.ndarray]  # a table's `pieces` and `first`, and the metric

# A box with no near sources left still splits down to this, to stay in the cache.
_LARGEST_LEAF = 2**15
# Nodes along a side. In 3-D they cost their cube, so a box has more only for a tolerance that is
# below `_TIGHT` times a typical weight.
_ORDER_FLAT, _ORDER_SOLID, _ORDER_TIGHT, _TIGHT = 12, 8, 10, 1e-6


def sum_on_box(
    out: np.ndarray,
    table: RadialTable,
    metric: np.ndarray,
    axes: Axes,
    sources: np.ndarray,
    weights: np.ndarray,
    tolerance: float,
) -> None:
    corner = np.array([axis[0] for axis in axes])
    local = tuple(axis - axis[0] for axis in axes)
    shared = walk_arguments(table, metric, sources - corner, weights, tolerance, local)
    _walk(out, local, *shared)


def walk_arguments(
    table: RadialTable,
    metric: np.ndarray,
    sources: np.ndarray,
    weights: np.ndarray,
    tolerance: float,
    axes: Sequence[np.ndarray] | np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, Function, np.ndarray, np.ndarray, int, float]:
    """What a walk needs beside its targets, on the CPU or in planning for the GPU."""
    sizes = np.abs(weights).max(axis=1)
    in_3d = _ORDER_TIGHT if tolerance < _TIGHT * np.median(sizes) else _ORDER_SOLID
    order = in_3d if all(axis.any() for axis in axes) else _ORDER_FLAT
    sizes = np.copysign(sizes, weights[:, 0])
    # Copies are writable and contiguous, so that Numba compiles one version.
    metric, weights, pieces = (np.array(a, order="C") for a in (metric, weights, table.pieces))
    errors = error_table(table, order)
    function = pieces, table.first, metric
    return sources, weights, sizes, function, table.envelope, errors, order, tolerance


@kernel()
def _walk(
    out: np.ndarray,
    axes: Axes,
    sources: np.ndarray,
    weights: np.ndarray,
    sizes: np.ndarray,
    function: Function,
    envelope: np.ndarray,
    errors: np.ndarray,
    order: int,
    budget: float,
) -> None:
    """A box is a range of indices on each of the `axes`."""
    _, first, metric = function
    rates = [math.sqrt(metric[0, a] ** 2 + metric[1, a] ** 2 + metric[2, a] ** 2) for a in range(3)]
    whole = np.zeros((2, 3), np.intp)
    for a in range(3):
        whole[1, a] = out.shape[a + 1]
    constant = (np.zeros(1), np.zeros(1), np.zeros(1))
    stack = [(whole, np.arange(len(sources)), constant, np.zeros((len(out), 1, 1, 1)))]
    while stack:
        box, candidates, parent_nodes, parent_values = stack.pop()
        targets = (
            axes[0][box[0, 0] : box[1, 0]],
            axes[1][box[0, 1] : box[1, 1]],
            axes[2][box[0, 2] : box[1, 2]],
        )
        low, high, nodes, widest, half_side = outline(targets, False, rates, order)
        far, near = admit(
            candidates,
            sources,
            sizes,
            low,
            high,
            half_side,
            metric,
            envelope,
            first,
            errors,
            budget,
        )
        values = _interpolate(parent_values, parent_nodes, nodes)
        _add_on_grid(values, nodes, far, sources, weights, function)

        count = (box[1, 0] - box[0, 0]) * (box[1, 1] - box[0, 1]) * (box[1, 2] - box[0, 2])
        # Splitting costs about as much as summing the near sources at twice the nodes.
        small = count <= 4 * values[0].size or (len(near) == 0 and count <= _LARGEST_LEAF)
        if half_side > 0 and not small:
            lower, upper = box.copy(), box.copy()
            lower[1, widest] = upper[0, widest] = (box[0, widest] + box[1, widest]) // 2
            stack.append((upper, near, nodes, values))
            stack.append((lower, near, nodes, values))
        else:
            values = _interpolate(values, nodes, targets)
            _add_on_grid(values, targets, near, sources, weights, function)
            _deposit(out, box, values)


@kernel()
def outline(
    targets: Axes, scattered: bool, rates: list[float], order: int
) -> tuple[np.ndarray, np.ndarray, Axes, int, float]:
    """A box's corners and nodes, its widest interpolated axis, and half its scaled length."""
    low, high, nodes = np.empty(3), np.empty(3), []
    widest, half_side = 0, 0.0
    for a in range(3):
        along = targets[a]
        low[a] = high[a] = along[0]
        for value in along:
            low[a], high[a] = min(low[a], value), max(high[a], value)
        if not scattered and len(along) <= order:
            nodes.append(along.copy())
        elif high[a] - low[a] <= 1e-14 * abs(high[a]):
            nodes.append(along[:1].copy())
        else:
            nodes.append(chebyshev(low[a], high[a], order))
            if (high[a] - low[a]) / 2 * rates[a] > half_side:
                widest, half_side = a, (high[a] - low[a]) / 2 * rates[a]
    return low, high, (nodes[0], nodes[1], nodes[2]), widest, half_side


@kernel()
def _same(a: np.ndarray, b: np.ndarray) -> bool:
    same = len(a) == len(b)
    for i in range(len(a) if same else 0):
        same &= a[i] == b[i]
    return same


@kernel()
def _interpolate(values: np.ndarray, old: Axes, new: Axes) -> np.ndarray:
    """A new array of a polynomial's values (realisation, *axes) on other nodes."""
    count, result = len(values), values
    if not _same(old[2], new[2]):
        product = np.dot(result.reshape(-1, len(old[2])), lagrange(old[2], new[2]).T)
        result = product.reshape(count, len(old[0]), len(old[1]), len(new[2]))
    for a in (1, 0):
        if not _same(old[a], new[a]):
            matrix = lagrange(old[a], new[a])
            stacked = result.reshape(count * (len(old[0]) if a else 1), len(old[a]), -1)
            products = np.empty((len(stacked), len(new[a]), stacked.shape[2]))
            for n in range(len(stacked)):
                np.dot(matrix, stacked[n], products[n])
            result = products.reshape(count, -1, len(new[1]), len(new[2]))
    return result.copy() if result is values else result


@kernel()
def _add_on_grid(
    values: np.ndarray,
    axes: Axes,
    chosen: np.ndarray,
    sources: np.ndarray,
    weights: np.ndarray,
    function: Function,
) -> None:
    if len(chosen) == 0:
        return
    size = values[0].size
    points, p = (np.empty(size), np.empty(size), np.empty(size)), 0
    for a in axes[0]:
        for b in axes[1]:
            for c in axes[2]:
                points[0][p], points[1][p], points[2][p] = a, b, c
                p += 1
    add_direct(values.reshape(len(values), size), points, chosen, sources, weights, function)


@kernel()
def _deposit(out: np.ndarray, box: np.ndarray, values: np.ndarray) -> None:
    left = np.uintp(box[0, 2])
    for r in range(len(out)):
        for i in range(values.shape[1]):
            for j in range(values.shape[2]):
                row = out[r, box[0, 0] + i, box[0, 1] + j]
                for k in range(values.shape[3]):
                    row[left + np.uintp(k)] += values[r, i, j, k]
