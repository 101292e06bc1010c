"""The kriging variance, whose formula is in `system.py`: from all data if few, and local for many.

A system that serves many places is evaluated by the tree of `variance_tree.py`, and else exactly.

Local variances are tried at some hundreds of probes. Those that depend most on the size of the
local systems are compared with exact ones, each of which takes a solve of the whole system. The
local systems grow until the two agree, and a warning says if they never do.
"""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from dgrf.core.errors import DgrfError, warn
from dgrf.core.parallel import spans
from dgrf.kriging.correlations import Sites
from dgrf.kriging.dense import DenseSolver
from dgrf.kriging.dense_variance import DenseVariance
from dgrf.kriging.iterative import IterativeSolver
from dgrf.kriging.neighbourhoods import Neighbourhoods
from dgrf.kriging.variance_tree import TOLERANCE, tree_pays, variance_by_tree

# The numbers of equations to try. Each costs about four times as much as the one before.
SIZES = (1000, 2000, 4000)
# Relative errors. 2% is promised, but probes are a sample, and the worst place may be a few times
# worse than they are. So systems grow until they show the first, and a warning comes at the second.
_AT_PROBES, _WARNED = 0.005, 0.01
_PROBES, _SOLVED = 256, 12
_BATCH = 2**24  # numbers in the right-hand sides of one solve, to bound its memory
# Variances below this share of σ² are those of regularisation, and are compared absolutely.
_NEGLIGIBLE = 1e-5


class Variances:
    """In units of σ². `basis` is F, `solved_basis` K⁻¹F, and `drift_covariance` (FᵀK⁻¹F)⁻¹."""

    def __init__(
        self,
        solver: DenseSolver | IterativeSolver,
        basis: np.ndarray,
        solved_basis: np.ndarray,
        drift_covariance: np.ndarray,
    ) -> None:
        self._solver, self._basis = solver, basis
        self._solved_basis, self._drift_covariance = solved_basis, drift_covariance
        self._size = SIZES[0]
        self._whole: DenseVariance | None = None
        if isinstance(solver, DenseSolver):
            self._whole = DenseVariance(solver, basis, drift_covariance)
        self.report: dict[str, str | float] = {}

    def at(self, targets: Sites, basis: np.ndarray) -> np.ndarray:
        """At `targets`, where the basis functions are `basis`."""
        result = np.empty(len(targets))
        for rows, exact in self._systems(targets.points):
            by_tree = tree_pays(len(exact.solver.sites), len(places := targets[rows]))
            at = partial(variance_by_tree, exact) if by_tree else exact.at
            result[rows] = at(places, basis[rows])
        return np.maximum(result, 0)

    def precision(self, rows: np.ndarray) -> np.ndarray:
        """One over the variance of the data in `rows`, each given all the others."""
        if isinstance(self._solver, DenseSolver):
            whole = self._solver.precision_diagonal()[rows]
        else:
            whole = self._neighbourhoods.precision_diagonal(rows, self._size)
        precision = whole - self._of_drift(self._solved_basis[rows])
        if (precision < 1e-9 * whole).any():
            raise DgrfError(
                "Without one of these data the mean is unknown; give mean=, or more data."
            )
        return precision

    def calibrate(self, leave_one_out: bool, places: int = 0) -> None:
        """Choose the size of local systems, and report the error.

        That is for `precision`, or else for `at` with up to so many `places` at once.
        """
        if isinstance(self._solver, DenseSolver):
            how, error = "exact", 0.0
            if tree_pays(len(self._basis), places):
                how, error = "interpolated; the error is a limit, as a share of the sill", TOLERANCE
            self.report = {"kriging_variance": how, "kriging_variance_error": error}
            return
        rows, points = self._neighbourhoods.probes(_PROBES)
        sites = self._solver.sites
        # Variables take turns, so that one with few data or none is tested too.
        targets = Sites(points, np.arange(_PROBES) // 2 % len(self._solver.correlations.nugget))
        # Covariates are known only at the data, but any basis functions will do for a comparison.
        basis = self._basis[rows] * (targets.variable == sites.variable[rows])[:, None]

        def local(which: np.ndarray | slice, size: int) -> np.ndarray:
            self._size = size
            if leave_one_out:
                return 1 / self.precision(rows[which])
            return self.at(targets[which], basis[which]).clip(min=_NEGLIGIBLE)

        coarse, fine = (local(slice(None), size) for size in (SIZES[0] // 2, SIZES[0]))
        worst = np.argsort(-np.abs(coarse / fine - 1), kind="stable")[:_SOLVED]
        exact = np.concatenate(
            [
                self._exact_without(rows[some])
                if leave_one_out
                else self._exact_at(targets[some], basis[some], fine[some])
                for some in (worst[part] for part in spans(_SOLVED, _BATCH // len(sites)))
            ]
        )
        for size in SIZES:
            error = float(np.abs(local(worst, size) / exact - 1).max())
            if error <= _AT_PROBES:
                break
        self.report = {
            "kriging_variance": f"from local systems of {size:,} data or groups of data",
            "kriging_variance_error": error,
        }
        if error > _WARNED:
            warn(
                f"With {len(sites):,} data the kriging variance is approximate, and off by up to "
                f"{error:.1%} where it was checked. For an exact one, thin the data or krige one "
                "region at a time."
            )

    def _exact_at(self, targets: Sites, basis: np.ndarray, guess: np.ndarray) -> np.ndarray:
        k = self._solver.correlations.matrix(targets, self._solver.sites).T
        # Scaled, so that one tolerance gives small and large variances the same relative accuracy.
        weights = self._solver.solve(k / guess, _AT_PROBES / 10) * guess
        drift = self._of_drift(basis - k.T @ self._solved_basis)
        return (1 - np.einsum("ij,ij->j", k, weights) + drift).clip(min=_NEGLIGIBLE)

    def _exact_without(self, rows: np.ndarray) -> np.ndarray:
        units = np.equal.outer(np.arange(len(self._basis)), rows).astype(float)
        whole = self._solver.solve(units, _AT_PROBES / 10)[rows].diagonal()
        return 1 / (whole - self._of_drift(self._solved_basis[rows]))

    def _of_drift(self, unknown: np.ndarray) -> np.ndarray:
        """The variance that the drift's uncertain coefficients add, for each row u."""
        return ((unknown @ self._drift_covariance) * unknown).sum(axis=1)

    def _systems(self, points: np.ndarray) -> Iterator[tuple[np.ndarray | slice, DenseVariance]]:
        """Each system, after the rows of `points` that it serves."""
        if self._whole:
            yield slice(None), self._whole
            return
        for local in self._neighbourhoods.serving(points, self._size):
            basis = self._basis[local.rows]
            yield local.served, DenseVariance(local.solver, basis, self._drift_covariance)

    @cached_property
    def _neighbourhoods(self) -> Neighbourhoods:
        return Neighbourhoods(self._solver.correlations, self._solver.sites, self._solver.noise)
