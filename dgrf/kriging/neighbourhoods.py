"""Kriging variances for more data than one matrix holds, from dense systems of a fixed size.

Space is cut into cells, and each cell has one system in which every datum takes part. Near data
enter singly. Farther ones are lumped into groups that grow with their distance, as in a tree code
(Barnes and Hut 1986, Nature 324). A group stands at its most central datum, with the noise of its
weighted mean:

    1 / noise = Σ 1 / (nugget + error variance of each member)

So a cell still sees the next well, a lone datum or a rare variable, and knows that many noisy data
are worth more than one. `KrigingSystem` measures the error that remains, and chooses the size.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import spatial

from dgrf.core.random import Stream, rounded
from dgrf.kriging.correlations import Correlations, Sites
from dgrf.kriging.dense import DenseSolver

# A cell is halved until the ball of this many times its radius holds half a system's data at most.
_MARGIN = 1.5
_SINGLE = 0.5  # the share of a system that goes to the nearest data, whatever else is near
# Lumping a few scattered data loses more than lumping a dense cluster. Found by trial.
_SPARSE_FIRST = 0.2
# An exact datum counts as having this noise, so that precisions can be added.
_LEAST_NOISE = 1e-12


@dataclass(frozen=True, eq=False)
class LocalSystem:
    """The system of one cell."""

    served: np.ndarray  # the rows of the places that lie in the cell
    rows: np.ndarray  # for each equation, the datum at whose site it stands
    solver: DenseSolver


class Neighbourhoods:
    def __init__(self, correlations: Correlations, sites: Sites, noise: np.ndarray) -> None:
        self._correlations, self._sites = correlations, sites
        self._precision = 1 / noise.clip(min=_LEAST_NOISE)
        # Repeated measurements share a nugget, so they are merged first, which is exact.
        places = rounded(sites.points) if correlations.nugget.any() else sites.points
        _, self._rows, self._merged = np.unique(
            np.c_[sites.variable, places], axis=0, return_index=True, return_inverse=True
        )
        self._merged = self._merged.ravel()
        self._errors = 1 / np.bincount(self._merged, self._precision)
        variable = sites.variable[self._rows]
        self._scaled = self._scale(sites.points[self._rows])
        self._search = spatial.KDTree(self._scaled, balanced_tree=False)
        nugget = correlations.nugget.diagonal()[variable]
        self._groups = _Groups.of(self._scaled, variable, 1 / (nugget + self._errors))

    def serving(self, points: np.ndarray, size: int) -> Iterator[LocalSystem]:
        """The systems, of `size` equations, of the cells that hold `points`."""
        for served, box in self._cells(points, size):
            around = self._search.query(box.mean(axis=0), np.arange(min(size, self._search.n)) + 1)
            places = self._scaled[around[1]]
            margin = np.quantile(np.linalg.norm(places - places.clip(*box), axis=1), _SINGLE)
            groups = self._groups.seen_from(box, margin, size)
            yield LocalSystem(
                served, self._rows[self._groups.central[groups]], self._solver(groups)
            )

    def precision_diagonal(self, rows: np.ndarray, size: int) -> np.ndarray:
        """Those `rows` of the diagonal of K⁻¹."""
        diagonal = np.empty(len(rows))
        for local in self.serving(self._sites.points[rows], size):
            own, order = rows[local.served], np.argsort(local.rows)
            merged = self._merged[own]
            at = order[np.searchsorted(local.rows, self._rows[merged], sorter=order)]
            variance = 1 / local.solver.precision_diagonal()[at]
            # That is without any measurement at the place. Its other measurements come back in.
            field = (variance - self._errors[merged]).clip(min=_LEAST_NOISE)
            others = (1 / self._errors[merged] - self._precision[own]).clip(min=0)
            diagonal[local.served] = 1 / (1 / (1 / field + others) + 1 / self._precision[own])
        return diagonal

    def probes(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Data at which to test cross-validation, and places at which to test the variance.

        Half the data are typical, and half spread evenly, so that lone ones count. The places lie
        off them at all distances, from that between neighbours to that across the whole.
        """
        random = Stream(0).uniform(2 * count).reshape(2, count)
        box = np.array([self._search.mins, self._search.maxes])
        spread = self._groups.central[self._groups.largest(4 * count)]
        chosen = (random[0] * len(self._rows)).astype(int)
        chosen[::2] = spread[(random[0, ::2] * len(spread)).astype(int)]
        near = self._search.query(self._scaled[chosen], [4])[0][:, 0] / 2
        far = np.linalg.norm(box[1] - box[0]) / 2
        near = near.clip(1e-9 * far, far)
        distances = near ** random[1] * far ** (1 - random[1])
        offsets = Stream(1).normal(count * box.shape[1]).reshape(count, -1)
        offsets *= (distances / np.linalg.norm(offsets, axis=1))[:, None]
        rows = self._rows[chosen]
        return rows, self._sites.points[rows] + offsets @ np.linalg.inv(self._correlations.metric).T

    def _cells(self, points: np.ndarray, size: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The rows of `points` in each cell, and its corners. Outer cells also serve all beyond."""
        scaled = self._scale(points)
        waiting = [(np.arange(len(points)), np.array([self._search.mins, self._search.maxes]))]
        while waiting:
            rows, box = waiting.pop()
            centre, sides = box.mean(axis=0), box[1] - box[0]
            radius, axis = _MARGIN * np.linalg.norm(sides) / 2, sides.argmax()
            near = self._search.query_ball_point(centre, radius, return_length=True)
            if near <= size // 2 or len(self._rows) <= size or centre[axis] in box[:, axis]:
                yield rows, box
                continue
            below = scaled[rows, axis] < centre[axis]
            for corner, half in enumerate((rows[~below], rows[below])):
                if half.size:
                    waiting.append((half, box.copy()))
                    waiting[-1][1][corner, axis] = centre[axis]

    def _solver(self, groups: np.ndarray) -> DenseSolver:
        central, lumped = self._groups.central[groups], self._groups.first_half[groups] >= 0
        noise = np.where(lumped, 1 / self._groups.precision[groups], self._errors[central])
        sites = self._sites[self._rows[central]]
        return DenseSolver(self._correlations, sites, noise, 1, int(lumped.sum()))

    def _scale(self, points: np.ndarray) -> np.ndarray:
        return (points - self._sites.points[0]) @ self._correlations.metric.T


@dataclass(frozen=True, eq=False)
class _Groups:
    """A binary tree over each variable's data. The arrays are by group, with the roots first."""

    roots: int
    centre: np.ndarray
    radius: np.ndarray
    members: np.ndarray
    precision: np.ndarray  # the sum of the members'
    central: np.ndarray  # the member nearest to their weighted mean place
    first_half: np.ndarray  # the second half follows it; -1 for a single datum

    @classmethod
    def of(cls, points: np.ndarray, variable: np.ndarray, precision: np.ndarray) -> "_Groups":
        """Halve all groups at once, level by level. The data come sorted by `variable`."""
        members, sizes = np.arange(len(points)), np.unique(variable, return_counts=True)[1]
        roots, made, levels = len(sizes), 0, []
        while sizes.size:
            starts, group = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(sizes)), sizes)
            places, weights = points[members], precision[members]
            low, high = np.minimum.reduceat(places, starts), np.maximum.reduceat(places, starts)
            total = np.add.reduceat(weights, starts)
            mean = np.add.reduceat(places * weights[:, None], starts) / total[:, None]
            apart = np.linalg.norm(places - mean[group], axis=1)
            nearest = np.flatnonzero(apart == np.minimum.reduceat(apart, starts)[group])
            central = members[nearest[np.searchsorted(nearest, starts)]]
            centre, split, made = (low + high) / 2, sizes > 1, made + len(sizes)
            first_half = np.where(split, made + 2 * (np.cumsum(split) - 1), -1)
            radius = np.linalg.norm(high - low, axis=1) / 2
            levels.append((centre, radius, sizes, total, central, first_half))

            axis = (high - low).argmax(axis=1)[group]
            upper = places[np.arange(len(places)), axis] > centre[group, axis]
            # Places that differ by round-off alone may all fall on one side.
            upper[starts[~np.logical_or.reduceat(upper, starts)]] = True
            halves = (2 * group + upper)[split[group]]
            members = members[split[group]][np.argsort(halves, kind="stable")]
            sizes = np.unique(halves, return_counts=True)[1]
        return cls(roots, *map(np.concatenate, zip(*levels, strict=True)))

    def seen_from(self, box: np.ndarray, margin: float, count: int) -> np.ndarray:
        """`count` groups that hold all data once, and look about equally large from `box`.

        Data within `margin` of it stay single: for a smooth model, a close pair tells a slope.
        """

        def angle(groups: np.ndarray) -> np.ndarray:
            centre, radius = self.centre[groups], self.radius[groups] + 1e-300
            distance = np.linalg.norm(centre - centre.clip(*box), axis=1)
            seen = radius / (radius + distance) * self.members[groups] ** -_SPARSE_FIRST
            return np.where(distance <= radius + margin, 1.0 + (distance <= radius), seen)

        return self._opened(angle, count)

    def largest(self, count: int) -> np.ndarray:
        """`count` groups that hold all data once, and are about equally large."""
        return self._opened(lambda groups: self.radius[groups], count)

    def _opened(self, size_of: Callable[[np.ndarray], np.ndarray], count: int) -> np.ndarray:
        def sizes_of(groups: np.ndarray) -> np.ndarray:
            return np.where(self.first_half[groups] >= 0, size_of(groups), -1.0)

        sizes = sizes_of(groups := np.arange(self.roots))
        while len(groups) < count and (largest := sizes.max()) >= 0:
            # Those within a fifth of the largest open together, which takes far fewer rounds.
            many = min(np.count_nonzero(sizes >= 0.8 * largest), count - len(groups))
            order = np.argsort(-sizes, kind="stable")
            halves = self.first_half[groups[order[:many]]]
            halves = np.concatenate([halves, halves + 1])
            groups = np.concatenate([groups[order[many:]], halves])
            sizes = np.concatenate([sizes[order[many:]], sizes_of(halves)])
        return groups[np.argsort(self.first_half[groups] >= 0, kind="stable")]  # single data first
