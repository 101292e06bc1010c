"""Scattered places, sorted so that each cube of a lattice holds a run of them, at every halving."""

import math
from dataclasses import dataclass, field

import numpy as np

from dgrf.kernels.cpu.compiler import kernel
from dgrf.kernels.cpu.radial import add_direct, scaled

DEPTH = 20  # halvings, of which a 64-bit code holds three axes' worth


@dataclass(frozen=True, eq=False)
class Cubes:
    """The cubes of one level that hold any places. Cube i holds `starts[i]` to `starts[i + 1]`."""

    half_side: float
    starts: np.ndarray
    counts: np.ndarray
    corners: np.ndarray  # (cube, 3), in sides

    def select(self, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The span of places and the centre of each of these cubes."""
        spans = np.stack([self.starts[which], self.starts[which + 1]], axis=1)
        return spans, (2 * self.corners[which] + 1) * self.half_side


@dataclass(frozen=True, eq=False)
class Cloud:
    """`places` (3, n) are scaled, from the lattice's corner. `order` sorted them."""

    places: np.ndarray
    order: np.ndarray
    codes: np.ndarray
    side: float
    axes: tuple[int, ...]  # those along which places differ
    _levels: dict[int, Cubes] = field(default_factory=dict)

    @classmethod
    def pair(cls, metric: np.ndarray, *points: np.ndarray) -> list["Cloud"]:
        """Sets of points (n, 3) in one lattice, in which distances are those of `metric`."""
        origin, metric = points[0][0], np.array(metric, order="C")
        sets = [_scale(metric, np.ascontiguousarray(each - origin)) for each in points]
        low = np.min([each.min(axis=1) for each in sets], axis=0)
        sides = np.max([each.max(axis=1) for each in sets], axis=0) - low
        # A power of two, so that the cubes' sizes are rows of the table of errors.
        side, axes = 2.0 ** math.frexp(sides.max())[1], tuple(np.flatnonzero(sides).tolist())
        clouds = []
        for places in sets:
            places -= low[:, None]
            codes = _interleave(places, 2**DEPTH / side)
            order = np.argsort(codes, kind="stable")
            clouds.append(cls(places.take(order, axis=1), order, codes[order], side, axes))
        return clouds

    def cubes(self, level: int) -> Cubes:
        if level not in self._levels:
            codes = self.codes >> 3 * (DEPTH - level)
            starts = np.r_[0, np.flatnonzero(codes[1:] != codes[:-1]) + 1, len(codes)]
            side = self.side / 2**level
            corners = (self.places[:, starts[:-1]].T / side).astype(np.intp)
            self._levels[level] = Cubes(side / 2, starts, np.diff(starts), corners)
        return self._levels[level]

    def children(self, level: int) -> np.ndarray:
        """Each cube's first cube in the next level, and then the number of those."""
        return np.searchsorted(self.cubes(level + 1).starts, self.cubes(level).starts)


@kernel()
def _scale(metric: np.ndarray, points: np.ndarray) -> np.ndarray:
    places = np.empty((3, len(points)))
    for p in range(len(points)):
        u, v, w = scaled(metric, points[p, 0], points[p, 1], points[p, 2])
        places[0, p], places[1, p], places[2, p] = u, v, w
    return places


@kernel()
def _interleave(places: np.ndarray, scale: float) -> np.ndarray:
    """Morton codes: the bits of the three indices of a place's smallest cube, taken in turn."""
    codes = np.zeros(places.shape[1], np.int64)
    for a in range(3):
        for p in range(len(codes)):
            index, code = int(places[a, p] * scale), 0
            for bit in range(DEPTH):
                code |= (index >> bit & 1) << 3 * bit + a
            codes[p] |= code
    return codes


@kernel()
def add_pairs(
    values: np.ndarray,
    targets: tuple[np.ndarray, np.ndarray, np.ndarray],
    sources: tuple[np.ndarray, np.ndarray, np.ndarray],
    weights: np.ndarray,
    function: tuple[np.ndarray, int, np.ndarray],
) -> None:
    """The direct sum. Each side is its places, where each cube's start, and the pairs' cubes."""
    (here, starts_a, a), (there, starts_b, b) = targets, sources
    chosen, count = np.empty(there.shape[1], np.intp), 0
    for n in range(len(a)):
        for s in range(starts_b[b[n]], starts_b[b[n] + 1]):
            chosen[count] = s
            count += 1
        if n + 1 < len(a) and a[n + 1] == a[n]:
            continue
        for start in range(starts_a[a[n]], starts_a[a[n] + 1], 512):
            stop = min(start + 512, starts_a[a[n] + 1])
            sums = np.zeros((len(values), stop - start))
            points = here[0, start:stop], here[1, start:stop], here[2, start:stop]
            add_direct(sums, points, chosen[:count], there.T, weights, function)
            for r in range(len(values)):
                for p in range(stop - start):
                    values[r, start + p] += sums[r, p]
        count = 0
