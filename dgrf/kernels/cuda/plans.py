"""The tree of a kriging sum, which the host lays out and the GPU evaluates.

Boxes are halved and sources admitted by the CPU's own rules; see `fast_sum.tree`. The walk here
sums nothing, and goes level by level so that each level is one launch.
"""

import math
from dataclasses import dataclass

import numpy as np

from dgrf.kernels.cpu.compiler import kernel
from dgrf.kernels.cpu.fast_sum.admission import admit
from dgrf.kernels.cpu.fast_sum.tree import Axes, outline, walk_arguments
from dgrf.kernels.cuda.source import MOST_NODES
from dgrf.kernels.radial import RadialTable

# A row of `Plan.boxes`, which is a `Box` in kriging.cu.
PARENT, LEVEL, LEAF, FAR, NEAR, STOP, START, SHAPE, NODES, _COLUMNS = 0, 1, 2, 3, 4, 5, 6, 9, 12, 15

# A leaf's polynomial costs a target about as much as this many sources.
_WORTH = 48


@dataclass(frozen=True)
class Plan:
    """Each box sums the sources `chosen[FAR:NEAR]` on its nodes, and adds its parent's polynomial.

    A leaf then adds `chosen[NEAR:STOP]` at its targets, which are SHAPE nodes of the grid from
    START, or that range of `labels` along the last axis.
    """

    boxes: np.ndarray
    sides: np.ndarray  # (box, axis): a scale, the nodes, and the norms of their Lagrange basis
    chosen: np.ndarray
    labels: np.ndarray

    @classmethod
    def of(
        cls,
        targets: Axes | np.ndarray,
        table: RadialTable,
        metric: np.ndarray,
        sources: np.ndarray,
        weights: np.ndarray,
        tolerance: float,
    ) -> "Plan":
        """`targets` are a grid's axes, or points (n, 3). Nodes are relative to the first one."""
        if isinstance(targets, np.ndarray):
            origin, shape = targets[0], (1, 1, len(targets))
            axes, points = (np.empty(0),) * 3, np.array((targets - origin).T, order="C")
        else:
            origin = np.array([axis[0] for axis in targets])
            shape = len(targets[0]), len(targets[1]), len(targets[2])
            axes, points = tuple(axis - axis[0] for axis in targets), np.empty((3, 0))
        labels = np.arange(points.shape[1])
        if len(sources) <= 4 * _WORTH or math.prod(shape) <= 2048:
            only = np.zeros((1, _COLUMNS), np.int64)  # a leaf with no nodes: the direct sum
            only[0, LEAF], only[0, STOP], only[0, SHAPE:NODES] = 1, len(sources), shape
            return cls(only, np.zeros((1, 3, 1 + 2 * MOST_NODES)), np.arange(len(sources)), labels)
        sources, _, sizes, (_, first, metric), envelope, errors, order, budget = walk_arguments(
            table, metric, sources - origin, weights, tolerance, points if points.size else axes
        )
        assert order <= MOST_NODES
        rules = metric, envelope, first, errors, budget
        boxes, sides, chosen = _walk(shape, axes, points, labels, sources, sizes, order, rules)
        return cls(np.array(boxes), np.array(sides), np.concatenate(chosen), labels)


@kernel()
def _walk(
    shape: tuple[int, int, int],
    axes: Axes,
    points: np.ndarray,
    labels: np.ndarray,
    sources: np.ndarray,
    sizes: np.ndarray,
    order: int,
    rules: tuple[np.ndarray, np.ndarray, int, np.ndarray, float],
) -> tuple[list[np.ndarray], list[np.ndarray], list[np.ndarray]]:
    metric, envelope, first, errors, budget = rules
    rates = [math.sqrt(metric[0, a] ** 2 + metric[1, a] ** 2 + metric[2, a] ** 2) for a in range(3)]
    root = np.zeros(_COLUMNS, np.int64)
    root[PARENT], root[SHAPE], root[SHAPE + 1], root[SHAPE + 2] = -1, shape[0], shape[1], shape[2]
    boxes, candidates = [root], [np.arange(len(sources))]
    sides, chosen = [np.empty((0, 0))][:0], candidates[:0]  # empty, but Numba sees their types
    listed = n = 0
    while n < len(boxes):
        box, span = boxes[n], np.empty((2, 3), np.intp)
        for a in range(3):
            span[0, a], span[1, a] = box[START + a], box[START + a] + box[SHAPE + a]
        k = slice(span[0, 2], span[1, 2])
        if points.size:
            targets = points[0, k], points[1, k], points[2, k]
        else:
            targets = axes[0][span[0, 0] : span[1, 0]], axes[1][span[0, 1] : span[1, 1]], axes[2][k]
        low, high, nodes, widest, half = outline(targets, points.size > 0, rates, order)
        far, near = admit(
            candidates[n], sources, sizes, low, high, half, metric, envelope, first, errors, budget
        )
        sides.append(_sides(nodes))
        chosen.append(far)
        count = cost = 1
        for a in range(3):
            box[NODES + a] = len(nodes[a])
            count, cost = count * box[SHAPE + a], cost * len(nodes[a])
        box[FAR], box[NEAR] = listed, listed + len(far)
        box[STOP] = box[NEAR]
        if half == 0 or len(near) <= _WORTH or count <= max(8 * cost, 512):
            box[LEAF], box[STOP] = 1, box[NEAR] + len(near)
            chosen.append(near)
        else:
            axis, size = widest, box[SHAPE + widest] // 2
            if points.size:
                cut = (low[widest] + high[widest]) / 2
                axis, size = 2, _partition(points, labels, span, widest, cut) - span[0, 2]
            for start, length in (0, size), (size, box[SHAPE + axis] - size):
                child = box.copy()
                child[PARENT], child[LEVEL] = n, box[LEVEL] + 1
                child[START + axis], child[SHAPE + axis] = box[START + axis] + start, length
                boxes.append(child)
                candidates.append(near)
        listed, n = box[STOP], n + 1
    return boxes, sides, chosen


@kernel()
def _partition(
    points: np.ndarray, labels: np.ndarray, box: np.ndarray, axis: int, cut: float
) -> int:
    """Put the box's points below `cut` first, and return where the others start."""
    middle = box[0, 2]
    for p in range(box[0, 2], box[1, 2]):
        if points[axis, p] < cut:
            labels[p], labels[middle] = labels[middle], labels[p]
            for a in range(3):
                points[a, p], points[a, middle] = points[a, middle], points[a, p]
            middle += 1
    return middle


@kernel()
def _sides(nodes: Axes) -> np.ndarray:
    sides = np.zeros((3, 1 + 2 * MOST_NODES))
    for a in range(3):
        along = nodes[a]
        # Scaled differences keep their products in range, whatever the unit of length.
        sides[a, 0] = scale = 1 / (along[-1] - along[0]) if len(along) > 1 else 1.0
        for j in range(len(along)):
            product = 1.0
            for k in range(len(along)):
                product *= (along[j] - along[k]) * scale if k != j else 1.0
            sides[a, 1 + j], sides[a, 1 + MOST_NODES + j] = along[j], 1 / product
    return sides
