"""The kriging system for many data, in memory that grows linearly with them.

Conjugate gradients run over the fast sum, so the solution is that of the whole system and has no
seams. The preconditioner is the sparse factor U of Vecchia (1988, J. R. Statist. Soc. B 50), for
which UᵀU ≈ K⁻¹. Its row i regresses datum i on a few neighbours that come before it:

    (U·z)ᵢ = (zᵢ - Σⱼ λᵢⱼ·zⱼ) / √(the kriging variance of that regression)
"""

import numpy as np
from scipy import sparse, spatial

from dgrf.core.errors import DgrfError
from dgrf.core.parallel import for_each, spans
from dgrf.core.random import Stream
from dgrf.domains import PointBlock
from dgrf.kernels import select
from dgrf.kriging.correlations import Correlations, Sites

_NEIGHBOURS = 32  # the factor's cost grows with their cube
# In a volume, 32 neighbours screen so poorly that the iterations double from 12,000 data to 50,000.
_NEIGHBOURS_IN_3D = 48
_MOST_ITERATIONS = 400  # most systems take a few dozen


class IterativeSolver:
    """Solves (K + diag(noise))·x = b. Raises LinAlgError if K is not positive definite."""

    name = "conjugate gradients"

    def __init__(
        self, correlations: Correlations, sites: Sites, noise: np.ndarray, threads: int
    ) -> None:
        self.correlations, self.sites, self.noise = correlations, sites, noise
        self.threads = threads
        scaled = (sites.points - sites.points[0]) @ correlations.metric.T
        # In a random order, early data carry the large scales.
        order = np.argsort(Stream(0).uniform(len(sites)))
        # A smooth model's regularisation is chosen by its factor, so a seed's field depends on it.
        many = scaled.shape[1] == 3 and not correlations.smooth
        neighbours = _NEIGHBOURS_IN_3D if many else _NEIGHBOURS
        self._factor = vecchia(correlations, sites, noise, scaled, order, threads, neighbours)

    def whiten(self, values: np.ndarray) -> np.ndarray:
        return self._factor @ values

    def smallest_eigenvalue(self) -> float:
        """A rough estimate from above."""
        return 1 / self._factor.power(2).sum(axis=0).max()

    def solve(self, values: np.ndarray, tolerance: float) -> np.ndarray:
        """Iterate until no residual is above `tolerance`, for all columns at once."""
        solution, residual = np.zeros_like(values), values.copy()
        direction = product = np.zeros_like(values)
        curvature = np.ones(values.shape[1])
        for _ in range(_MOST_ITERATIONS):
            if (largest := np.abs(residual).max()) <= tolerance:
                return solution
            # The flexible form, since the sum's error depends on what it sums. That error must stay
            # well below the residual, or it would keep feeding it.
            accuracy = min(tolerance / 2, largest / 100)
            search = self._factor.T @ (self._factor @ residual)
            direction = search - _dot(search, product) / curvature * direction
            product = multiply(self.correlations, self.sites, direction, accuracy, self.threads)
            product += self.noise[:, None] * direction
            curvature = np.maximum(_dot(direction, product), 1e-300)
            step = _dot(direction, residual) / curvature
            solution += step * direction
            residual -= step * product
        raise DgrfError(
            f"Kriging {len(values):,} data did not converge, and misses them by "
            f"{np.abs(residual).max():.2g} σ. The model is too smooth for data this close; add a "
            "Nugget or error_variance."
        )


def _regress(
    correlations: Correlations,
    sites: Sites,
    noise: np.ndarray,
    targets: Sites,
    near: np.ndarray,
    used: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Kriging weights on the `used` of each target's `near` data, and what they explain."""
    around, diagonal = sites[near], np.arange(near.shape[1])
    among = correlations.matrix(around, around)
    if not used.all():
        among *= used[:, None] & used[..., None]
    among[:, diagonal, diagonal] += np.where(used, noise[near], 1.0)
    to = correlations.matrix(targets[:, None], around)[:, 0] * used
    weights = np.linalg.solve(among, to[..., None])[..., 0]
    return weights, (weights * to).sum(axis=1)


def vecchia(
    correlations: Correlations,
    sites: Sites,
    noise: np.ndarray,
    scaled: np.ndarray,
    order: np.ndarray,
    threads: int,
    neighbours: int = _NEIGHBOURS,
) -> sparse.csr_array:
    """U with UᵀU close to the inverse. Neighbours come earlier in `order`, and near in `scaled`."""
    size = len(sites)
    columns = np.repeat(order[:, None].astype(np.int32), neighbours + 1, axis=1)
    entries = np.zeros(columns.shape)
    start = 0
    while start < size:
        stop = min(size, max(start + neighbours, int(1.25 * start)))
        tree = spatial.KDTree(scaled[order[:stop]], balanced_tree=False)

        def fill(ranks: np.ndarray, tree: spatial.KDTree = tree) -> None:
            own = order[ranks]
            found = tree.query(scaled[own], np.arange(1, 1.5 * neighbours, dtype=int))[1]
            earlier = found < ranks[:, None]
            best = np.argsort(~earlier, axis=1, kind="stable")[:, :neighbours]
            used = np.take_along_axis(earlier, best, axis=1)
            near = order[np.take_along_axis(found, best, axis=1) * used]
            weights, explained = _regress(correlations, sites, noise, sites[own], near, used)
            left = 1 + noise[own] - explained
            if not left.min() > 0:
                raise np.linalg.LinAlgError("not positive definite")
            columns[ranks, 1:] = near
            entries[ranks] = np.c_[np.ones(len(own)), -weights] / np.sqrt(left)[:, None]

        ranks = tree.indices[tree.indices >= start]  # neighbours in turn, for the cache
        for_each(fill, [ranks[part] for part in spans(len(ranks), 512)], threads)
        start = stop
    starts = np.arange(0, columns.size + 1, neighbours + 1, dtype=np.int32)
    return sparse.csr_array((entries.ravel(), columns.ravel(), starts), shape=(size, size))


def multiply(
    correlations: Correlations, sites: Sites, weights: np.ndarray, tolerance: float, threads: int
) -> np.ndarray:
    """K·weights, by the fast sum."""
    result, cpu = np.empty_like(weights), select("cpu")
    scaled = sites.points @ correlations.metric.T
    order = np.argsort(scaled[:, np.ptp(scaled, axis=0).argmax()])

    def fill(rows: np.ndarray) -> None:
        out, block = np.zeros((weights.shape[1], len(rows))), PointBlock(sites.points[rows])
        correlations.add_sum(out, block, sites.variable[rows[0]], sites, weights, tolerance, cpu)
        result[rows] = out.T

    groups = [order[sites.variable[order] == variable] for variable in np.unique(sites.variable)]
    # Always two halves, so that the sum's small error does not depend on the number of threads.
    for_each(
        fill, [half for rows in groups for half in np.array_split(rows, 2) if half.size], threads
    )
    return result


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", a, b)
