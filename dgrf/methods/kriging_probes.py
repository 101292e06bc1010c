"""Small kriging problems that show how much the data's weights magnify a method's error.

A conditioned realisation departs from the kriged estimate by e = Z(target) - Σ λ·Z(datum), where Z
is the unconditional field (Journel and Huijbregts 1978, chapter VII). With the model's covariance
the variance of e is the kriging variance. Each probe is one such sum, over a target's nearest data.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import spatial

from dgrf.core.random import Stream
from dgrf.data.observations import Observations
from dgrf.domains import Domain
from dgrf.models import ExpandedModel
from dgrf.models.correlation import UnitCorrelation

# Data in a probe, for each variable up to two. More would hardly change the largest weights.
_NEIGHBOURS = 20
# Targets are tried around this many data, and those with the largest weights are kept.
_ANCHORS, _KEPT = 10, 6
# Distances from a datum to its targets, in units of that at which the correlation is 1/e.
_DISTANCES = (0.03, 0.2, 0.6, 1.2)
# What kriging adds to a singular matrix for an exact method, as a share of the variance.
LEAST_NOISE = 1e-10

Covariance = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class KrigingProbe:
    """Site 0 is the target, and the others are data."""

    points: np.ndarray
    variables: np.ndarray
    errors: np.ndarray  # the variances of the measurements
    covariances: np.ndarray  # the model's, among the sites
    noise: float = LEAST_NOISE

    @property
    def sill(self) -> float:
        return float(self.covariances[0, 0])

    def regularized(self, noise_floor: float) -> "KrigingProbe":
        return replace(self, noise=max(noise_floor, LEAST_NOISE))

    @cached_property
    def coefficients(self) -> np.ndarray:
        """(1, -λ), by simple kriging."""
        among = self.covariances[1:, 1:]
        among = among + np.diag(self.errors[1:] + self.noise * among.diagonal())
        return np.r_[1.0, -np.linalg.solve(among, self.covariances[0, 1:])]

    @property
    def magnification(self) -> float:
        """Σ λ², in units of σ: the factor on noise that is independent from datum to datum."""
        return float(self.coefficients[1:] ** 2 @ self.covariances.diagonal()[1:]) / self.sill

    @property
    def variance(self) -> float:
        """That of e, if Z has the model's covariance."""
        a = self.coefficients
        return float(a @ self.covariances @ a + a**2 @ self.errors)

    def variance_under(self, covariance: Covariance) -> float:
        """aᵀ·C·a, for any function from lags to matrices."""
        a = self.coefficients
        return float(a @ _among(covariance, self.points, self.variables) @ a)


def kriging_probes(
    model: ExpandedModel, domain: Domain, observed: Observations
) -> list[KrigingProbe]:
    """The probes with the largest weights, from around the closest data and some others."""
    term = max(model.direct_terms(), key=lambda term: term.sill.diagonal() @ model.sigmas**-2)
    metric = term.metric / term.unit.reach(np.exp(-1))
    scaled = (observed.points - observed.points[0]) @ metric.T
    tree = spatial.KDTree(scaled, balanced_tree=False, compact_nodes=False)
    some = np.arange(0, len(scaled), -(-len(scaled) // 2048))
    crowding = tree.query(scaled[some], [2, 3])[0].sum(axis=1).astype(np.float32)
    ranks = (np.linspace(0, 1, _ANCHORS) ** 3 * (len(some) - 1)).astype(int)
    ranks = np.minimum(np.maximum(ranks, np.arange(_ANCHORS)), len(some) - 1)
    anchors = np.repeat(some[np.argsort(crowding, kind="stable")[ranks]], len(_DISTANCES))

    offsets = Stream(0).normal(len(anchors), model.ndim)
    offsets *= np.resize(_DISTANCES, (len(anchors), 1)) / np.linalg.norm(offsets, axis=1)[:, None]
    targets = np.clip(observed.points[anchors] + offsets @ np.linalg.inv(metric).T, *domain.bounds)
    for column, axis in zip(targets.T, domain.axes, strict=False):
        column[:] = axis.at(np.rint(axis.locate(column)).astype(int))
    count = min(len(scaled), _NEIGHBOURS * min(model.variables, 2))
    nearest = tree.query((targets - observed.points[0]) @ metric.T, np.arange(1, count + 1))[1]

    found, covariance = [], quick_covariance(model)
    for target, anchor, rows in zip(targets, anchors, nearest, strict=True):
        points = np.vstack([target, observed.points[rows]])
        variables, errors = observed.variable[np.r_[anchor, rows]], np.r_[0, observed.errors[rows]]
        found.append(KrigingProbe(points, variables, errors, _among(covariance, points, variables)))
    found.sort(key=lambda probe: -probe.magnification)
    # A rough model has no large weights, and its errors show at any distance. So keep one of each.
    return found[:_KEPT] + found[_KEPT :: len(found) // len(_DISTANCES)]


def quick_covariance(model: ExpandedModel) -> Covariance:
    """`model.covariance`, with a spline for any correlation that is a sum over its spectrum."""
    terms = model.unlimited().terms

    def covariance(lags: np.ndarray) -> np.ndarray:
        total = (lags == 0).all(axis=1)[:, None, None] * model.nugget
        for term in terms:
            distances = np.linalg.norm(lags @ term.metric.T, axis=1)
            total = total + _correlation(term.unit)(distances)[:, None, None] * term.sill
        return total

    return covariance


@lru_cache(maxsize=16)
def _correlation(unit: UnitCorrelation) -> Callable[[np.ndarray], np.ndarray]:
    if unit.has_formula:
        return unit.correlation
    spline, farthest = unit.interpolant(), unit.span[1]
    return lambda t: spline(np.minimum(t, farthest)) * (t < farthest)


def _among(covariance: Covariance, points: np.ndarray, variables: np.ndarray) -> np.ndarray:
    i, j = np.triu_indices(len(points))
    matrix = np.empty((len(points), len(points)))
    pairs = covariance(points[i] - points[j])[np.arange(len(i)), variables[i], variables[j]]
    matrix[i, j] = matrix[j, i] = pairs
    return matrix
