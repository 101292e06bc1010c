"""The exact kriging variance of a factored system, whose formula is in `system.py`."""

import threading

import numpy as np
import scipy.linalg

from dgrf.core.parallel import spans
from dgrf.domains import PointBlock
from dgrf.kriging.correlations import Sites, coinciding
from dgrf.kriging.dense import DenseSolver


class DenseVariance:
    """In units of σ². `basis` is F at the solver's sites, and `drift_covariance` (FᵀK⁻¹F)⁻¹."""

    def __init__(
        self, solver: DenseSolver, basis: np.ndarray, drift_covariance: np.ndarray
    ) -> None:
        self.solver, self._drift_covariance = solver, drift_covariance
        self._white_basis = solver.whiten(basis)
        self._solved_basis = solver.solve(basis, 0.0)
        self._inverse: np.ndarray | None = None
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, object]:
        # Like the solver's factor, the inverse is made again on each worker.
        return vars(self) | {"_inverse": None, "_lock": None}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def at(self, targets: Sites, basis: np.ndarray) -> np.ndarray:
        """At `targets`, where the basis functions are `basis`."""
        result = np.empty(len(targets))
        for part in spans(len(targets), 1024):
            white = self.solver.whiten(self.solver.correlations_to(targets[part]))
            unknown = basis[part] - white.T @ self._white_basis
            drift = ((unknown @ self._drift_covariance) * unknown).sum(axis=1)
            result[part] = 1 - np.einsum("ij,ij->j", white, white) + drift
        return result

    def noise_at(self, targets: Sites) -> np.ndarray:
        """The least noise of a datum at each target, which bounds the variance. Inf if none is."""
        noise, sites = np.full(len(targets), np.inf), self.solver.sites
        rows, data = coinciding(PointBlock(targets.points), sites.points)
        same = targets.variable[rows] == sites.variable[data]
        np.minimum.at(noise, rows[same], self.solver.noise[data[same]])
        return noise

    def weights(self, covariances: np.ndarray) -> np.ndarray:
        """`inverse` times columns of covariances followed by zeros, without its round-off."""
        multipliers = self._drift_covariance @ (self._solved_basis.T @ covariances)
        solved = self.solver.solve(covariances, 0.0)
        return np.r_[solved - self._solved_basis @ multipliers, multipliers]

    @property
    def inverse(self) -> np.ndarray:
        """Of the whole system: a row for each datum, and then one for each basis function."""
        with self._lock:
            if self._inverse is None:
                self._inverse = self._invert()
            return self._inverse

    def _invert(self) -> np.ndarray:
        size, functions = self._solved_basis.shape
        # The drift's rows ride along as an identity, so that LAPACK can work in place.
        inverse = np.eye(size + functions, order="F")
        inverse[:size, :size] = self.solver.lower
        inverse = scipy.linalg.lapack.dpotri(inverse, lower=True, overwrite_c=True)[0].T
        inverse[size:, size:] = 0.0
        sides = np.r_[self._solved_basis, -np.eye(functions)]
        for part in spans(len(inverse), 128):
            rest, corner = slice(part.start, None), inverse[part, part]
            corner += np.triu(corner, 1).T
            inverse[part, rest] -= np.dot(sides[part] @ self._drift_covariance, sides[rest].T)
            inverse[part.stop :, part] = inverse[part, part.stop :].T
        return inverse
