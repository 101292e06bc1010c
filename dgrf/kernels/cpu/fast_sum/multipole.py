"""The kriging sum Σ_s w_s · f(|x - s|) at scattered targets x, in time linear in both counts.

Sources and targets lie in one lattice of cubes, which is halved level by level. Between two cubes
that are far enough apart, f is interpolated on Chebyshev nodes in both (Fong and Darve, 2009):

    f(|x - s|) ≈ Σ_m Σ_n L_m(x) · f(|x_m - s_n|) · L_n(s)

All pairs at one offset share the matrix in the middle. Other pairs are halved again, or summed
directly if that is quicker. Places that fill a volume go to `mesh` instead.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dgrf.kernels.cpu.compiler import kernel
from dgrf.kernels.cpu.fast_sum.admission import chebyshev, cube_errors, lagrange
from dgrf.kernels.cpu.fast_sum.lattice import DEPTH, Cloud, add_pairs
from dgrf.kernels.cpu.fast_sum.mesh import sum_by_mesh
from dgrf.kernels.cpu.radial import add_matrices
from dgrf.kernels.radial import RadialTable

# The numbers of nodes along a side to choose from, by the number of dimensions.
_ORDERS = {1: (4, 8, 12, 16), 2: (4, 6, 8, 10, 12, 14, 16), 3: (3, 4, 5, 6, 7, 8)}
# Up to this many pairs of places, the direct sum is quicker than setting anything up.
_DIRECT = 2**22
# The most pairs of cubes that are halved at once, times the pairs that each may become.
_MOST_PAIRS = 2**20
# Costs, in evaluations of f: to handle a pair of cubes at all, and the number of realisations at
# which its matrix product runs at half speed. They affect the time taken, and not the accuracy.
_PAIR_COST, _HALF_SPEED = 150, 12
# A pair is dropped if all of a cube's partners, were they as weak, would add this share of the
# tolerance.
_UNFELT = 1 / 4
# Errors are assumed to cancel to no less than this share of their bound, as in `admission`.
_CANCELLED = 1 / 16
# Weights share a sign if their sum is this many standard deviations from zero.
_BEYOND_CHANCE = 3
# The share of the pairs that do not touch which an order must serve. The rest are halved.
_SERVED = 0.9


def sum_at_points(
    out: np.ndarray,
    table: RadialTable,
    metric: np.ndarray,
    points: np.ndarray,
    sources: np.ndarray,
    weights: np.ndarray,
    tolerance: float,
) -> None:
    if sum_by_mesh(out, table, metric, points, sources, weights, tolerance):
        return
    targets, origins = Cloud.pair(metric, points, sources)
    total = _Sum(table, targets, origins, np.array(weights[origins.order], order="C"), tolerance)
    whole = np.zeros(1, np.intp)
    if len(points) * len(sources) <= _DIRECT or not targets.axes:
        total.add_directly(0, whole, whole)
    else:
        total.add(0, whole, whole)
    for row, values in zip(out, total.values, strict=True):
        row[targets.order] += values


@dataclass(frozen=True, eq=False)
class _Sum:
    """A pair is a cube of targets `a[i]` and a cube of sources `b[i]`. Pairs are sorted by `a`."""

    table: RadialTable
    targets: Cloud
    sources: Cloud
    weights: np.ndarray
    tolerance: float

    @cached_property
    def values(self) -> np.ndarray:
        return np.zeros((self.weights.shape[1], len(self.targets.order)))

    @cached_property
    def _sizes(self) -> np.ndarray:
        return np.abs(self.weights).max(axis=1)

    def add(self, level: int, a: np.ndarray, b: np.ndarray) -> None:
        here, there = self.targets.cubes(level), self.sources.cubes(level)
        offsets, kind = _distinct(here.corners[a] - there.corners[b])
        nearest = 2 * here.half_side * np.linalg.norm(np.maximum(np.abs(offsets) - 1, 0), axis=1)
        whole, random, alike = (each[b] for each in self._strengths(level))
        partners = np.bincount(a)[a]
        felt = whole * self.table.beyond(nearest)[kind]
        keep = partners * felt > _UNFELT * self.tolerance
        a, b, kind = a[keep], b[keep], kind[keep]

        # Random errors from different cubes add in squares, and few come near their bound.
        strength = random * np.sqrt(1 + _CANCELLED * partners) + 2 * alike * partners
        allowed = self.tolerance / strength[keep]
        order, accurate = self._choose_order(here.half_side, offsets, kind, allowed)
        # Costs are in evaluations of f. A pair takes one product, and an offset its matrix.
        entries, columns = order ** (2 * len(self.targets.axes)), len(self.values)
        direct = here.counts[a] * there.counts[b]
        product = _PAIR_COST + entries * columns / (_HALF_SPEED + columns)
        far = accurate & (direct > product)
        far &= (np.bincount(kind, far * (direct - product), len(offsets)) > entries)[kind]
        if far.any():
            self._add_interpolated(level, a[far], b[far], offsets, kind[far], order)

        halved = np.zeros_like(far)
        if level < DEPTH:
            below = self.targets.children(level), self.sources.children(level)
            halved = ~far & (direct > 2 * product * np.diff(below[0])[a] * np.diff(below[1])[b])
        self.add_directly(level, a[~far & ~halved], b[~far & ~halved])
        a, b, step = a[halved], b[halved], _MOST_PAIRS >> 2 * len(self.targets.axes)
        # Batches end between cubes of targets, so that each cube counts all of its partners.
        starts = np.unique(np.searchsorted(a, a[::step]))
        for start, stop in itertools.pairwise([*starts, len(a)]):
            self.add(level + 1, *_pairs_of_children(a[start:stop], b[start:stop], *below))

    def add_directly(self, level: int, a: np.ndarray, b: np.ndarray) -> None:
        add_pairs(
            self.values,
            (self.targets.places, self.targets.cubes(level).starts, a),
            (self.sources.places, self.sources.cubes(level).starts, b),
            self.weights,
            (self.table.pieces, self.table.first, np.eye(3)),
        )

    def _strengths(self, level: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each cube's weights: in all, as their errors add at random, and as those add in step."""
        starts = self.sources.cubes(level).starts[:-1]
        whole, squares = (np.add.reduceat(self._sizes**n, starts) for n in (1, 2))
        alike = np.zeros(len(starts))
        # Neighbours that share a sign beyond chance, in the cube or in its parts, do not cancel.
        for parts in starts, self.sources.cubes(min(level + 2, DEPTH)).starts[:-1]:
            net = np.abs(np.add.reduceat(self.weights, parts)).max(axis=1)
            chance = _BEYOND_CHANCE * np.sqrt(np.add.reduceat(self._sizes**2, parts))
            excess = np.maximum(net - chance, 0)
            alike = np.maximum(alike, np.add.reduceat(excess, np.searchsorted(parts, starts)))
        return whole, np.clip(2 * np.sqrt(squares), _CANCELLED * whole, whole), alike

    def _choose_order(
        self, half_side: float, offsets: np.ndarray, kind: np.ndarray, allowed: np.ndarray
    ) -> tuple[int, np.ndarray]:
        """The fewest nodes that serve nearly all cubes that do not touch, and which they serve."""
        apart = np.count_nonzero((np.abs(offsets).max(axis=1) > 1)[kind])
        for order in _ORDERS[len(self.targets.axes)]:
            accurate = cube_errors(self.table, order, half_side, offsets)[kind] <= allowed
            if np.count_nonzero(accurate) >= _SERVED * apart:
                break
        return order, accurate

    def _add_interpolated(
        self,
        level: int,
        a: np.ndarray,
        b: np.ndarray,
        offsets: np.ndarray,
        kind: np.ndarray,
        order: int,
    ) -> None:
        here, there = self.targets.cubes(level), self.sources.cubes(level)
        line = chebyshev(-here.half_side, here.half_side, order)
        nodes = tuple(line if axis in self.targets.axes else np.zeros(1) for axis in range(3))
        grid = np.array(list(itertools.product(*nodes)))
        (used_a, a), (used_b, b) = (np.unique(cubes, return_inverse=True) for cubes in (a, b))
        lumped, local = (np.zeros((len(u), len(self.values), len(grid))) for u in (used_b, used_a))
        weights = np.array(self.weights.T, order="C")
        _exchange(lumped, weights, self.sources.places, *there.select(used_b), nodes, True)
        by_offset = np.argsort(kind, kind="stable")
        for pairs in np.split(by_offset, np.flatnonzero(np.diff(kind[by_offset])) + 1):
            matrix = self._matrix(grid, grid + 2 * here.half_side * offsets[kind[pairs[0]]])
            product = lumped[b[pairs]].reshape(-1, len(grid)) @ matrix
            local[a[pairs]] += product.reshape(len(pairs), -1, len(grid))
        _exchange(local, self.values, self.targets.places, *here.select(used_a), nodes, False)

    def _matrix(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        out, same = np.zeros((1, len(left), len(right))), np.zeros((1, len(left)), np.intp)
        function = self.table.pieces, self.table.first, np.eye(3), np.ones((1, 1))
        add_matrices(out, *function, left[None], same, right[None], same)
        return out[0]


def _distinct(offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows, and each row's number among them."""
    keys = offsets @ (1 << (DEPTH + 1) * np.arange(3))
    _, first, kind = np.unique(keys, return_index=True, return_inverse=True)
    return offsets[first], kind


def _pairs_of_children(
    a: np.ndarray, b: np.ndarray, first_a: np.ndarray, first_b: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    across = np.diff(first_b)[b]
    counts = np.diff(first_a)[a] * across
    parent = np.repeat(np.arange(len(a)), counts)
    i, j = np.divmod(np.arange(len(parent)) - (np.cumsum(counts) - counts)[parent], across[parent])
    a, b = first_a[a][parent] + i, first_b[b][parent] + j
    order = np.argsort(a, kind="stable")
    return a[order], b[order]


@kernel()
def _exchange(
    on_nodes: np.ndarray,
    at_places: np.ndarray,
    places: np.ndarray,
    spans: np.ndarray,
    centres: np.ndarray,
    nodes: tuple[np.ndarray, np.ndarray, np.ndarray],
    to_nodes: bool,
) -> None:
    """Interpolate from each cube's nodes to its places, or by the transpose go `to_nodes`."""
    for n in range(len(spans)):
        for start in range(spans[n, 0], spans[n, 1], 256):
            stop = min(start + 256, spans[n, 1])
            slow = lagrange(nodes[0] + centres[n, 0], places[0, start:stop])
            middle = lagrange(nodes[1] + centres[n, 1], places[1, start:stop])
            fast = lagrange(nodes[2] + centres[n, 2], places[2, start:stop])
            rows = np.empty((stop - start, len(nodes[0]) * len(nodes[1])))
            for p in range(len(rows)):
                for i in range(len(nodes[0])):
                    for j in range(len(nodes[1])):
                        rows[p, i * len(nodes[1]) + j] = slow[p, i] * middle[p, j]
            for r in range(len(at_places)):
                cube, values = on_nodes[n, r].reshape(-1, len(nodes[2])), at_places[r, start:stop]
                if to_nodes:
                    weighted = np.empty_like(fast)
                    for p in range(len(rows)):
                        for k in range(len(nodes[2])):
                            weighted[p, k] = fast[p, k] * values[p]
                    lumped = np.dot(rows.T, weighted)
                    for i in range(len(cube)):
                        for k in range(len(nodes[2])):
                            cube[i, k] += lumped[i, k]
                else:
                    lines = np.dot(rows, cube)
                    for p in range(len(rows)):
                        for k in range(len(nodes[2])):
                            values[p] += lines[p, k] * fast[p, k]
