"""The kriging matrix, factored whole."""

import threading

import numpy as np
import scipy.linalg

from dgrf.core.parallel import for_each, spans
from dgrf.core.random import Stream
from dgrf.kriging.correlations import Correlations, Sites


class DenseSolver:
    """Solves (K + diag(noise))·x = b by a Cholesky factor L. Raises LinAlgError if there is none.

    The last sites may be `lumped`: they stand for groups of data, whose nugget is in their `noise`.
    """

    name = "dense Cholesky"

    def __init__(
        self,
        correlations: Correlations,
        sites: Sites,
        noise: np.ndarray,
        threads: int,
        lumped: int = 0,
    ) -> None:
        self.correlations, self.sites, self.noise = correlations, sites, noise
        self.threads, self._single = threads, len(sites) - lumped
        self._lower: np.ndarray | None = self._factor()
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, object]:
        # Factoring again on a worker is quicker than sending the factor through the scheduler.
        return vars(self) | {"_lower": None, "_lock": None}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    @property
    def lower(self) -> np.ndarray:
        with self._lock:
            if self._lower is None:
                self._lower = self._factor()
            return self._lower

    def correlations_to(self, targets: Sites) -> np.ndarray:
        """The right-hand sides k, with a row for each site and a column for each target."""
        return self.correlations.matrix(targets, self.sites, self._single).T

    def _factor(self) -> np.ndarray:
        size = len(self.sites)
        upper = np.zeros((size, size))

        def fill(part: slice) -> None:
            rest, single = slice(part.start, size), max(self._single - part.start, 0)
            upper[part, rest] = self.correlations.matrix(self.sites[part], self.sites[rest], single)

        for_each(fill, spans(size, 64), self.threads)
        upper[np.diag_indices(size)] += self.noise
        return scipy.linalg.cholesky(upper.T, lower=True, overwrite_a=True, check_finite=False)

    def whiten(self, values: np.ndarray) -> np.ndarray:
        """L⁻¹·values, which are independent with unit variance if the model holds."""
        return scipy.linalg.solve_triangular(self.lower, values, lower=True, check_finite=False)

    def solve(self, values: np.ndarray, tolerance: float) -> np.ndarray:
        return scipy.linalg.cho_solve((self.lower, True), values, check_finite=False)

    def smallest_eigenvalue(self) -> float:
        """An estimate from above, by inverse iteration."""
        vector, growth = Stream(0).normal(len(self.sites)), 1.0
        for _ in range(4):
            vector = self.solve(vector / np.linalg.norm(vector), 0.0)
            growth = float(np.linalg.norm(vector))
        return 1 / growth

    def precision_diagonal(self) -> np.ndarray:
        """The diagonal of the matrix's inverse."""
        inverse, _ = scipy.linalg.lapack.dtrtri(self.lower, lower=True)
        return np.einsum("ij,ij->j", inverse, inverse)
