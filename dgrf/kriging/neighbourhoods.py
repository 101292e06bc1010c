"""Kriging variances for more data than one matrix holds, from dense systems of about a thousand.

Data are grouped into small clusters, and a place belongs to the cluster of its nearest datum. A
cluster's system has all the data near it, and ever sparser samples of those farther away, so that
it still sees the next well or survey line.
"""

from collections.abc import Iterator

import numpy as np
from scipy import spatial

from dgrf.core.random import Stream
from dgrf.kriging.correlations import Correlations, Sites
from dgrf.kriging.dense import DenseSolver

_CLUSTER, _NEAR, _EACH_SAMPLE = 128, 512, 192


class Neighbourhoods:
    def __init__(self, correlations: Correlations, sites: Sites, noise: np.ndarray) -> None:
        self._correlations, self._sites, self._noise = correlations, sites, noise
        self._scaled = self._scale(sites.points)
        self._order = np.argsort(Stream(0).uniform(len(sites)))
        sizes = [len(sites)]
        while sizes[-1] > _EACH_SAMPLE:
            sizes.append(sizes[-1] // 4)
        self._trees = [spatial.KDTree(self._scaled[self._order[:size]]) for size in sizes]
        self._members = list(self._halved(np.arange(len(sites))))
        self._cluster = np.empty(len(sites), int)
        for number, members in enumerate(self._members):
            self._cluster[members] = number

    def serving(self, points: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, DenseSolver]]:
        """Some of the points, the data in their system, and its solver; until all are served."""
        clusters = self._cluster[self._order[self._trees[0].query(self._scale(points))[1]]]
        order = np.argsort(clusters, kind="stable")
        for served in np.split(order, np.flatnonzero(np.diff(clusters[order])) + 1):
            yield served, *self._system(clusters[served[0]])

    def precision_diagonal(self) -> np.ndarray:
        diagonal = np.empty(len(self._sites))
        for number, members in enumerate(self._members):
            used, solver = self._system(number)
            diagonal[members] = solver.precision_diagonal()[np.searchsorted(used, members)]
        return diagonal

    def _system(self, cluster: int) -> tuple[np.ndarray, DenseSolver]:
        members = self._members[cluster]
        centre, chosen = self._scaled[members].mean(axis=0), [members]
        for level, tree in enumerate(self._trees):
            count = min(tree.n, _EACH_SAMPLE if level else _NEAR)
            chosen.append(self._order[tree.query(centre, np.arange(1, count + 1))[1]])
        used = np.unique(np.concatenate(chosen))
        return used, DenseSolver(self._correlations, self._sites[used], self._noise[used], 1)

    def _halved(self, rows: np.ndarray) -> Iterator[np.ndarray]:
        if len(rows) <= _CLUSTER:
            yield rows
            return
        places = self._scaled[rows]
        along = places[:, np.ptp(places, axis=0).argmax()]
        for half in np.array_split(rows[np.argsort(along, kind="stable")], 2):
            yield from self._halved(half)

    def _scale(self, points: np.ndarray) -> np.ndarray:
        return (points - self._sites.points[0]) @ self._correlations.metric.T
