"""The kriging variance at many places, by halving their box again and again.

With k a place's covariances to the data followed by its drift functions, and M the inverse of the
system in `system.py`, the variance is 1 - kᵀMk. That takes n² operations a place. But across a
box, k is a polynomial with terms φ, plus a rest r that is negligible for all but the near data:

    k = A·φ + r,      kᵀMk = φᵀ(AᵀMA)φ + 2·rᵀ(MA)φ + rᵀMr

So a box needs AᵀMA, and the near data's part of MA and M. These are small, and follow from those
of the box that it is half of. Leaving out rᵢ changes the variance by about 2·λᵢ·rᵢ - Mᵢᵢ·rᵢ², where
λ = Mk are the kriging weights. Each box leaves out as many as its budget allows. Probes of the
result are compared with exact variances, which take its place if it fails.
"""

import math
from dataclasses import dataclass

import numpy as np

from dgrf.core.parallel import spans
from dgrf.core.random import Stream, place_resolution
from dgrf.kernels.radial import unpadded_metric
from dgrf.kriging.correlations import Correlations, Sites
from dgrf.kriging.dense_variance import DenseVariance
from dgrf.kriging.polynomials import Polynomials

TOLERANCE = 1e-4  # in units of σ²
# Probes are a sample, and the worst place may be several times worse than they are.
_PROBES, _AT_PROBES = 32, TOLERANCE / 4
# What one box's errors may add up to, in squares: at first, and if the probes object.
_BUDGETS = (1e-5, 5e-7)
# Where the median variance is below the first, budgets shrink in proportion, down to the second.
_SMALL_VARIANCE, _LEAST_VARIANCE = 3e-3, 1e-4
# By the number of dimensions, for rough models and for smooth ones. Found by trial.
_DEGREES = {1: (12, 12), 2: (8, 10), 3: (6, 7)}
# No place in a box is farther from a sample than about this share of the box's radius.
_GAP = 0.2
_STEEP = 16  # samples may miss a covariance that falls by this factor over such a gap
_ROUND_OFF = 1e-15  # of a sum, for each unit of its terms
# Costs, in operations of a matrix product: a covariance or a term of a polynomial, with the passes
# over it, and the calls that one box makes. They affect the time taken, and not the accuracy.
_ENTRY_COST, _BOX_COST = 200, 1.5e7
# A smaller job takes a fraction of a second anyway, and fewer data are as quick to treat exactly.
_LEAST_WORK, _LEAST_DATA = 4e9, 100
_MOST_HALVINGS = 2  # between one box and the next; quarters lose far more data than halves do
_MOST_PLACES = 2**19  # of one tree, to bound its memory
_IN_CACHE = 2**16  # numbers in each of a leaf's arrays


def tree_pays(data: int, places: int) -> bool:
    """Whether to use the tree. Inverting the system costs as much as `data` exact places."""
    work = places * data * (data + _ENTRY_COST)
    return data >= _LEAST_DATA and places >= 2 * data and work >= _LEAST_WORK


def variance_by_tree(exact: DenseVariance, targets: Sites, basis: np.ndarray) -> np.ndarray:
    """As `exact.at`, within TOLERANCE. The targets are all of one variable."""
    parts = spans(len(targets), math.ceil(len(targets) / math.ceil(len(targets) / _MOST_PLACES)))
    return np.concatenate([_checked(exact, targets[part], basis[part]) for part in parts])


def _checked(exact: DenseVariance, targets: Sites, basis: np.ndarray) -> np.ndarray:
    probes = (Stream(0).uniform(_PROBES) * len(targets)).astype(int)
    expected = exact.at(targets[probes], basis[probes])
    scale = np.clip(np.median(expected), _LEAST_VARIANCE, _SMALL_VARIANCE) / _SMALL_VARIANCE
    for budget in _BUDGETS:
        variance = _Tree(exact, targets, basis, budget * scale).variances()
        if np.abs(variance[probes] - expected).max() <= _AT_PROBES:
            small = np.flatnonzero(variance < TOLERANCE)
            variance[small] = np.minimum(variance[small], exact.noise_at(targets[small]))
            return variance
    return exact.at(targets, basis)


@dataclass(frozen=True, eq=False)
class _Box:
    """Its rows are those of the `near` data, and then those of the drift, for which A is 0."""

    polynomials: Polynomials
    near: Sites
    fitted: np.ndarray  # A, for the near data
    weights: np.ndarray  # MA
    explained: np.ndarray  # AᵀMA
    inverse: np.ndarray  # M
    stable: bool  # whether round-off in rᵀMr is negligible


class _Tree:
    """Places are scaled by `_finest_metric`, in which boxes are cut to be about square."""

    def __init__(
        self, exact: DenseVariance, targets: Sites, basis: np.ndarray, budget: float
    ) -> None:
        self._exact, self._targets, self._basis, self._budget = exact, targets, basis, budget
        self._correlations, self._origin = exact.solver.correlations, targets.points[0]
        self._metric = _finest_metric(self._correlations)
        self._unscale = np.linalg.inv(self._metric)
        self._slack = 2 * np.linalg.norm(self._metric) * place_resolution(exact.solver.sites.points)
        self._degree = _DEGREES[len(self._origin)][self._correlations.smooth]

    def variances(self) -> np.ndarray:
        result = np.empty(len(self._targets))
        places = np.dot(self._metric, (self._targets.points - self._origin).T)
        waiting: list[tuple[np.ndarray, np.ndarray, _Box | None]]
        waiting = [(np.arange(len(result)), places, None)]
        while waiting:
            rows, places, parent = waiting.pop()
            drift = np.ptp(self._basis[rows], axis=0)
            box = self._box(Polynomials.around(places, self._degree), drift, parent)
            halvings = int(min(self._gain(box, len(rows)), _MOST_HALVINGS))
            if len(parts := _halved(rows, places, halvings)) > 1:
                waiting += [(*part, box) for part in parts]
            elif self._place_cost(box) < self._exact_cost:
                for part in spans(len(rows), max(256, _IN_CACHE // max(box.weights.shape))):
                    result[rows[part]] = self._at(box, rows[part], places[:, part])
            else:
                result[rows] = self._exact.at(self._targets[rows], self._basis[rows])
        return result

    @property
    def _exact_cost(self) -> float:
        return len(self._exact.solver.sites) * (len(self._exact.solver.sites) + _ENTRY_COST)

    def _place_cost(self, box: _Box) -> float:
        size = sum(box.weights.shape)
        return size * (2 * size + _ENTRY_COST) if box.stable else self._exact_cost

    def _gain(self, box: _Box, count: int) -> float:
        """The work that halving saves, over its cost. Halves keep some two thirds of the data."""
        near, (terms, samples) = len(box.near), box.polynomials.at_samples.shape
        saved = count * near / 3 * (3 * near + 4 * terms + _ENTRY_COST)
        size = near if box.stable else len(self._exact.solver.sites)
        cost = size * samples * (_ENTRY_COST + 6 * terms) + size**2 * (2 * terms + _ENTRY_COST / 4)
        return saved / (2 * (_BOX_COST + cost))

    def _at(self, box: _Box, rows: np.ndarray, places: np.ndarray) -> np.ndarray:
        terms = box.polynomials.at(places)
        rest = self._correlations.matrix(box.near, self._targets[rows])
        rest -= box.fitted @ terms
        if self._basis.size:
            rest = np.concatenate([rest, self._basis[rows].T])
        weights = box.inverse @ rest
        weights += (2 * box.weights) @ terms
        return 1 - _dot(terms, box.explained @ terms) - _dot(rest, weights)

    def _box(self, polynomials: Polynomials, drift: np.ndarray, parent: _Box | None) -> _Box:
        """From its parent if that is stable, and else from the whole system.

        `drift` is how much each drift function varies in the box.
        """
        parent = parent if parent and parent.stable else None
        sites = parent.near if parent else self._exact.solver.sites
        inverse = parent.inverse if parent else self._exact.inverse
        points = self._origin + (self._unscale @ polynomials.samples).T
        samples = Sites(points, np.full(len(points), self._targets.variable[0]))
        sampled = self._correlations.matrix(sites, samples, with_nugget=0)
        fitted, data, terms = polynomials.fit(sampled), slice(len(sites)), polynomials.at_samples
        if parent:
            # The parent's terms and rests are these multiples of this box's terms.
            old = polynomials.fit(parent.polynomials.at(polynomials.samples))
            new = fitted - parent.fitted @ old
            inherited = parent.weights @ old
            weights = inherited + inverse[:, data] @ new
            explained = old.T @ parent.explained @ old + new.T @ (weights + inherited)[data]
        else:
            stable = _ROUND_OFF * inverse.diagonal()[data].sum() < self._budget / 1000
            weights = inverse[:, data] @ fitted if stable else self._exact.weights(fitted)
            explained = fitted.T @ weights[data]
        explained = (explained + explained.T) / 2

        unseen, close = self._between_samples(polynomials, sites)
        sampled -= fitted @ terms
        rests = np.maximum(np.abs(sampled, out=sampled).max(axis=1), unseen)
        squares = inverse.diagonal()[data] * rests**2
        largest_weights = np.abs(weights[data] @ terms).max(axis=1)
        largest_weights += np.abs(inverse[data, len(sites) :]) @ drift
        errors = 2 * rests * largest_weights + squares
        order = np.argsort(np.where(close, np.inf, errors))
        near = np.sort(order[(np.square(errors[order]).cumsum() > self._budget**2) | close[order]])
        rows = np.concatenate([near, np.arange(len(sites), len(inverse))])
        if len(rows) < len(inverse):
            inverse = _submatrix(inverse, rows)
        stable = _ROUND_OFF * squares.sum() < self._budget
        return _Box(
            polynomials, sites[near], fitted[near], weights[rows], explained, inverse, stable
        )

    def _between_samples(self, box: Polynomials, sites: Sites) -> tuple[np.ndarray, np.ndarray]:
        """How much of each datum's covariance samples may miss, and whether it is at the box.

        They miss a term's peak, and a flank that falls steeply from one sample to the next.
        """
        offsets = sites.points - (self._origin + self._unscale @ box.centre)
        edges = self._unscale * box.half_sides

        def distances(metric: np.ndarray) -> tuple[np.ndarray, float]:
            half_sides = np.abs(metric @ edges).sum(axis=1)
            outside = np.maximum(np.abs(metric @ offsets.T) - half_sides[:, None], 0)
            return np.sqrt(_dot(outside, outside)), _GAP * math.hypot(*half_sides)

        unseen = np.zeros(len(sites))
        for table, metric, sill in self._correlations.terms:
            nearest, gap = distances(unpadded_metric(metric, len(edges)))
            most, least = table.beyond(nearest), table.beyond(nearest + gap)
            sills = np.abs(sill[self._targets.variable[0], sites.variable])
            unseen += sills * (most - least) * ((nearest < gap / 2) | (most > _STEEP * least))
        nearest, gap = distances(self._metric)
        # A box of one place has no gap, yet round-off must not part it from a datum there.
        return unseen, nearest <= gap / 2 + self._slack


def _finest_metric(correlations: Correlations) -> np.ndarray:
    """A metric that follows, in each direction, the terms that vary most quickly."""
    ndim = len(correlations.metric)
    rows = [
        math.sqrt(np.abs(sill).max()) * unpadded_metric(metric, ndim)
        for _, metric, sill in correlations.terms
    ]
    return np.linalg.qr(np.vstack(rows)).R if len(rows) > 1 else correlations.metric


def _halved(
    rows: np.ndarray, places: np.ndarray, times: int
) -> list[tuple[np.ndarray, np.ndarray]]:
    """The rows and places of each part, after cutting the longest side so many times."""
    if not times:
        return [(rows, places)]
    low, high = places.min(axis=1), places.max(axis=1)
    axis = (high - low).argmax()
    below = places[axis] < (low[axis] + high[axis]) / 2
    if not below.any():
        return [(rows, places)]
    halves = np.flatnonzero(below), np.flatnonzero(~below)
    return [part for h in halves for part in _halved(rows[h], places.take(h, axis=1), times - 1)]


def _submatrix(matrix: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """matrix[rows][:, rows], a few rows at a time to stay in the cache."""
    result = np.empty((len(rows), len(rows)))
    for part in spans(len(rows), _IN_CACHE // len(matrix)):
        matrix[rows[part]].take(rows, axis=1, out=result[part], mode="clip")
    return result


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", a, b)
