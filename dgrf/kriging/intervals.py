"""Values for data that are known only to lie in intervals, drawn from their joint law.

With z the data, K their covariances (error variances included) and F the drift's functions, the
unknowns are the intervals' values and the drift's coefficients β, which have no prior. Within the
bounds their density is exp(-|U·(z - F·β)|² / 2), where UᵀU = K⁻¹. A realisation draws its own
values, and is then conditioned on them as on any data (Chilès and Delfiner 2012, chapter 7).

U is the inverse of K's Cholesky factor. For many data it is Vecchia's sparse factor, whose error is
measured. Everything here is in units of each variable's σ.
"""

from collections.abc import Sequence

import numpy as np
import scipy.linalg
from scipy import sparse, spatial

from dgrf.core.errors import DgrfError, warn
from dgrf.core.parallel import for_each
from dgrf.core.random import Stream
from dgrf.data.observations import Observations
from dgrf.kernels import padded
from dgrf.kernels.plain.twins import compiled
from dgrf.kriging.correlations import Correlations, Sites
from dgrf.kriging.dense import DenseSolver
from dgrf.kriging.drift import Basis, Covariates, Drift
from dgrf.kriging.iterative import vecchia
from dgrf.kriging.system import DENSE_LIMIT
from dgrf.kriging.truncated import AGREED, TruncatedGaussian, parts
from dgrf.models import ExpandedModel

INTERVAL_LIMIT = 100_000
_EXACT_LIMIT = 2000  # intervals; with the exact U, a sweep's cost grows with their square
# On K's diagonal, so that round-off cannot decide U. Smooth models have far smaller eigenvalues.
_JITTER, _SMOOTH_JITTER = 1e-10, 1e-6
_PROBES = 32
_NOTABLE_ERROR = 0.05  # of a correlation, which data seldom fix as well as that
_CHAINS = 8  # for `typical` draws


class UnboundedMean(DgrfError):
    """The intervals would let an unknown mean run off to infinity."""


class IntervalSampler:
    """The arguments are those of `KrigingSystem`. A `standard` drift has coefficients N(0, 1)."""

    def __init__(
        self,
        model: ExpandedModel,
        observed: Observations,
        drifts: Sequence[Drift | None],
        covariates: Covariates,
        threads: int,
        standard: bool = False,
    ) -> None:
        correlations, sites = Correlations.of(model), Sites(observed.points, observed.variable)
        scales, self._threads = model.sigmas[observed.variable], threads
        values, bounds = observed.values / scales, observed.bounds / scales[:, None]
        basis = Basis.of(drifts, sites, covariates).at(sites, covariates)
        trend = np.zeros(len(values))
        if not standard:
            _check_mean_is_bounded(basis, bounds)
            # Taking out a rough trend keeps a large mean from costing digits.
            trend = basis @ np.linalg.lstsq(basis, values)[0]

        scaled = _scaled(sites, correlations)
        self.rows = _coarse_to_fine(scaled, observed)
        order = np.r_[np.flatnonzero(~observed.bounded), self.rows]
        noise = observed.errors / scales**2 + (_SMOOTH_JITTER if correlations.smooth else _JITTER)
        # What is known: the columns of -F, and the plain values.
        known = np.c_[-basis, np.where(observed.bounded, 0, values - trend)][order]
        try:
            whitened, own, error = _whitened(
                correlations,
                sites[order],
                noise[order],
                scaled[order],
                known,
                len(self.rows),
                threads,
            )
        except np.linalg.LinAlgError:
            raise DgrfError(
                "The data's covariance matrix is not positive definite, so no values can be drawn "
                "for the intervals. Add a Nugget or error_variance."
            ) from None
        self._free = basis.shape[1]
        box = np.r_[
            np.tile([-np.inf, np.inf], (self._free, 1)), (bounds - trend[:, None])[self.rows]
        ]
        self._law = TruncatedGaussian(*_with_drift(whitened, own, standard), box, threads)
        self._trend, self._scales = trend[self.rows], scales[self.rows]
        self._bounds, self.nbytes = observed.bounds[self.rows], self._law.nbytes
        self.report = {
            "interval_data": len(self.rows),
            "interval_sweeps": self._law.sweeps,
            "interval_r_hat": round(self._law.r_hat, 3),
            "interval_covariance_error": round(error, 4),
        }

    def warn_of_errors(self) -> None:
        if self._law.r_hat > AGREED:
            warn(
                f"The values drawn for {len(self.rows):,} intervals have not converged: R̂ is "
                f"{self._law.r_hat:.2f} after {self._law.sweeps} sweeps, and should be below "
                f"{AGREED}. They keep their bounds, but may be biased and vary too little. Add a "
                "Nugget, use a rougher model, or thin the data."
            )
        if (error := self.report["interval_covariance_error"]) > _NOTABLE_ERROR:
            warn(
                f"The values for {len(self.rows):,} intervals are drawn with correlations that "
                f"are off by up to {error:.2g}. Use a rougher model, or thin the data to "
                f"{_EXACT_LIMIT:,} intervals and {DENSE_LIMIT:,} in all, which is exact."
            )

    def draw(self, streams: Sequence[Stream], margin: float = 0.0) -> np.ndarray:
        """Values (stream, interval) for `rows`, each from a chain of its own.

        They keep `margin` σ from their bounds, so that a field's round-off cannot cross one.
        """
        states = np.empty((len(streams), self._free + len(self.rows)))

        def run(i: int) -> None:
            states[i] = self._law.advance(self._law.chain(streams[i]), self._law.sweeps)

        for_each(run, range(len(streams)), self._threads)
        return self._values(states, margin)

    def typical(self, count: int, margin: float = 0.0) -> np.ndarray:
        """Draws to average over. They share chains, and are only nearly independent."""
        states = np.empty((count, self._free + len(self.rows)))

        def run(first: int) -> None:
            chain = self._law.chain(Stream(0).child("typical", first))
            self._law.advance(chain, self._law.sweeps)
            for i in range(first, count, _CHAINS):
                states[i] = self._law.advance(chain, self._law.sweeps // 8)

        for_each(run, range(_CHAINS), self._threads)
        return self._values(states, margin)

    def _values(self, states: np.ndarray, margin: float) -> np.ndarray:
        low, high = self._bounds.T
        inset = np.minimum(margin * self._scales, (high - low) / 4)
        values = (states[:, self._free :] + self._trend) * self._scales
        return values.clip(low + inset, high - inset)


def _scaled(sites: Sites, correlations: Correlations) -> np.ndarray:
    """Places in the model's metric, shaken so that round-off never decides which is nearest."""
    scaled = (sites.points - sites.points[0]) @ correlations.metric.T
    spacing = spatial.KDTree(scaled).query(scaled, [min(8, len(scaled))])[0]
    return scaled + 1e-3 * (spacing + 1e-6) * Stream(0).uniform(*scaled.shape)


def _coarse_to_fine(scaled: np.ndarray, observed: Observations) -> np.ndarray:
    """The intervals' rows, with each variable's next one as far as can be from those before."""
    rows = np.flatnonzero(observed.bounded)
    apart = np.empty(len(rows))
    for variable in np.unique(observed.variable[rows]):
        own = observed.variable[rows] == variable
        apart[own] = compiled("truncated.spacings")(padded(scaled[rows[own]]))
    return rows[np.argsort(-apart, kind="stable")]


def _whitened(
    correlations: Correlations,
    sites: Sites,
    noise: np.ndarray,
    scaled: np.ndarray,
    known: np.ndarray,
    count: int,
    threads: int,
) -> tuple[np.ndarray, sparse.csr_array, float]:
    """U·known, the block of U for the last `count` sites, and the error in their correlations."""
    size = len(sites)
    # The sparse factor serves a smooth model less well, so the exact one is worth more time.
    smooth = correlations.smooth and not correlations.nugget.any()
    if count <= _EXACT_LIMIT * (2 if smooth else 1) and size <= DENSE_LIMIT:
        solver = DenseSolver(correlations, sites, noise, threads)
        inverse = scipy.linalg.lapack.dtrtri(solver.lower[-count:, -count:], lower=True)[0]
        return solver.whiten(known), sparse.csr_array(inverse), 0.0
    factor = vecchia(correlations, sites, noise, scaled, np.arange(size), threads)
    factor.sum_duplicates()
    probes = size - 1 - (count * Stream(0).uniform(_PROBES)).astype(int)
    exact = correlations.matrix(sites[probes], sites)
    exact[np.arange(_PROBES), probes] += noise[probes]
    solve = compiled("truncated.solve_factored")
    implied = [solve(parts(factor), 1.0 * (np.arange(size) == i)) for i in probes]
    return factor @ known, factor[-count:, -count:], float(np.abs(implied - exact).max())


def _with_drift(
    whitened: np.ndarray, own: sparse.csr_array, standard: bool
) -> tuple[sparse.csr_array, np.ndarray]:
    """A and c for the unknowns (β, intervals). The plain data's rows shrink to one for each β."""
    count, free = own.shape[0], whitened.shape[1] - 1
    plain, mixed = np.r_[whitened[:-count], standard * np.eye(free, free + 1)], whitened[-count:]
    if not free:
        return own, mixed[:, -1]
    # With β backwards, the upper triangle of a QR factorisation is a lower one.
    backwards = np.r_[np.arange(free)[::-1], free]
    top = np.linalg.qr(plain[:, backwards]).R[:free][::-1, backwards]
    rows, columns = np.tril_indices(free)
    corner = sparse.coo_array((top[rows, columns], (rows, columns)))  # with its zeros
    blocks = [[corner, None], [sparse.coo_array(mixed[:, :-1]), own]]
    return sparse.block_array(blocks, format="csr"), np.r_[top[:, -1], mixed[:, -1]]


def _check_mean_is_bounded(basis: np.ndarray, bounds: np.ndarray) -> None:
    """Refuse a drift that can move some data away from their one bound, and none towards any."""
    inward = 1.0 * np.isinf(bounds[:, 1]) - np.isinf(bounds[:, 0])
    held = ~np.isinf(bounds).any(axis=1)
    moves = scipy.linalg.null_space(basis[held].T @ basis[held], 1e-12) if basis.size else basis.T
    if not moves.size:
        return
    gains = (inward[:, None] * basis)[~held] @ moves
    best = scipy.optimize.linprog(-gains.sum(axis=0), -gains, np.zeros(len(gains)), bounds=(-1, 1))
    if -best.fun > 1e-6:
        raise UnboundedMean(
            "The data bound the unknown mean on one side only, so it could be anything beyond. "
            "Give mean= a value, or add data that have one."
        )
