"""The kriging system: set up and checked once, then solved for any number of realisations.

With data z, their covariances K (error variances included) and the drift's basis functions F at
them, the dual form solves once for weights w and coefficients β:

    K·w + F·β = z
    Fᵀ·w      = 0

At a place with covariances k to the data and basis functions f, the estimate and its variance are

    kᵀw + fᵀβ    and    C(0) - kᵀK⁻¹k + uᵀ(FᵀK⁻¹F)⁻¹u,   where u = f - FᵀK⁻¹k

(Chilès and Delfiner, Geostatistics, chapter 3). Everything here is in units of each variable's σ.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from dgrf.core.errors import DgrfError, warn
from dgrf.data.observations import Observations
from dgrf.kriging.correlations import Correlations, Sites
from dgrf.kriging.dense import DenseSolver
from dgrf.kriging.drift import Basis, Covariates, Drift
from dgrf.kriging.iterative import IterativeSolver, multiply
from dgrf.kriging.predictor import Predictor, Weights
from dgrf.kriging.variances import Variances
from dgrf.models import ExpandedModel

DENSE_LIMIT = 6000  # whose matrix takes 290 MB
DATA_LIMIT = 4_000_000  # whose sparse factor takes 1.6 GB

_NOTABLE_MISFIT = 1e-3  # at the data, in σ
# With an eigenvalue below this, the sums' errors would be magnified into the estimate.
_LEAST_EIGENVALUE = 1e-6
# The least regularisation that round-off leaves in a factor, and that lets an iteration converge.
_LEAST_JITTER, _LEAST_ITERATIVE_JITTER = 1e-10, 1e-6
# Wrong units are suspected if the data's variance is off by this factor, and beyond this chance.
# Feet for metres make a factor of 10.8.
_SUSPECT_RATIO, _SUSPECT_CHANCE = 8, 1e-5
_SAMPLED = 300  # data for that test

Solver = DenseSolver | IterativeSolver


class KrigingSystem:
    """Kriging of `observed`, which have any known mean taken out.

    `drifts` give each variable's unknown mean, or None, and `covariates` the columns that those
    name, at the data. `tolerance` is the accuracy of solves and sums, and `noise_floor` the least
    regularisation, if any is needed.
    """

    def __init__(
        self,
        model: ExpandedModel,
        observed: Observations,
        drifts: Sequence[Drift | None],
        tolerance: float,
        threads: int,
        noise_floor: float = 0.0,
        covariates: Covariates | None = None,
    ) -> None:
        if not model.sigmas.all():
            raise DgrfError("A model of variance 0 cannot be conditioned; give it a variance.")
        self.threads, self.tolerance = threads, tolerance
        self.sites = Sites(observed.points, observed.variable)
        self.scales = model.sigmas[observed.variable]
        self.correlations = Correlations.of(model)
        self._check_places()
        basis = Basis.of(drifts, self.sites, covariates or {})
        self.predictor = Predictor(self.correlations, self.sites, basis, model.sigmas, tolerance)
        self.errors = observed.errors / self.scales**2
        self._basis = basis.at(self.sites, covariates or {})

        values = observed.values / self.scales
        for variable in np.unique(observed.variable):
            self._check_scale(values, variable, (model.names or ("the data",))[variable])
        self.solver, self.jitter = self._regularized(self._detrend(values)[0], noise_floor)
        # One solve for both, since columns share the sums' covariance evaluations.
        both = np.c_[self._basis, self._detrend(values)[0]]
        self._solved_basis, solved = np.split(self.solver.solve(both, tolerance / 2), [-1], axis=1)
        self._drift_covariance = np.linalg.inv(self._basis.T @ self._solved_basis)
        self._variances = Variances(
            self.solver, self._basis, self._solved_basis, self._drift_covariance
        )
        self.weights, left = self._solve(values[:, None], solved)
        self.misfit = float(np.abs(left + self.jitter * self.weights.data).max())
        remedy = "Add a Nugget or error_variance, or use a rougher model."
        if self.jitter and 4 * math.sqrt(noise_floor) > self.misfit:
            # The method's own roughness then stays in each realisation, at the data too.
            self.misfit, remedy = 4 * math.sqrt(noise_floor), "Add a Nugget, or use method='srm'."
        if self.misfit > _NOTABLE_MISFIT:
            added = f", so {self.jitter:.0e} of the variance was added to its diagonal"
            warn(
                f"The kriging system is nearly singular{added * bool(self.jitter)}, and the data "
                f"are missed by up to {self.misfit:.2g} σ. {remedy}"
            )

    @property
    def report(self) -> dict[str, str | float]:
        return {
            "kriging_solver": self.solver.name,
            "kriging_data": len(self.sites),
            "kriging_misfit": self.misfit,
            "kriging_regularization": self.jitter,
            **self._variances.report,
        }

    def condition(self, prior: np.ndarray, normals: np.ndarray) -> Weights:
        """Weights that move realisations with values `prior` (realisation, datum) onto the data.

        `normals` of that shape simulate each measurement's error.
        """
        measured = prior / self.scales + normals * np.sqrt(self.errors)
        weights, _ = self._solve(measured.T)
        return Weights(self.weights.data - weights.data, self.weights.drift - weights.drift)

    def prepare_variance(self, places: int) -> None:
        """Make `variance` accurate for up to so many `places` at once, or warn. See `report`."""
        self._variances.calibrate(leave_one_out=False, places=places)

    def variance(
        self, points: np.ndarray, variable: int, covariates: Covariates | None = None
    ) -> np.ndarray:
        """The kriging variance at `points`, in the variable's units squared."""
        targets = Sites(points, np.full(len(points), variable))
        basis = self.predictor.basis.at(targets, covariates or {})
        return self._variances.at(targets, basis) * self.predictor.sigmas[variable] ** 2

    def leave_one_out(self) -> tuple[np.ndarray, np.ndarray]:
        """Each datum less its estimate from the others, and that error's variance.

        They are wᵢ / Pᵢᵢ and 1 / Pᵢᵢ, where P is the data's block of the system's inverse (Dubrule
        1983, Mathematical Geology 15).
        """
        self._variances.calibrate(leave_one_out=True)
        precision = self._variances.precision(np.arange(len(self.sites)))
        return self.weights.data[:, 0] / precision * self.scales, self.scales**2 / precision

    def _check_places(self) -> None:
        """Sums lose digits to a place that lies 1e10 times further out than is typical."""
        points = self.sites.points
        away = np.abs((points - np.median(points, axis=0)) @ self.correlations.metric.T).max(axis=1)
        if self.correlations.terms and away.max() > 1e10 * max(1.0, float(np.median(away))):
            warn(
                f"The datum at {points[away.argmax()].tolist()} lies so far from the others that "
                "kriging may lose its accuracy. If this is a code for no value, leave it out."
            )

    def _detrend(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        coefficients = np.linalg.lstsq(self._basis, values)[0]
        return values - self._basis @ coefficients, coefficients

    def _solve(
        self, values: np.ndarray, solved: np.ndarray | None = None
    ) -> tuple[Weights, np.ndarray]:
        """Weights, and what they leave unexplained, measured by the sum that fields will use."""
        # Taking out a rough trend first keeps a large mean from magnifying the solver's error.
        values, rough = self._detrend(values)
        weights, drift, left = np.zeros_like(values), np.zeros_like(rough), values
        for attempt in range(3):
            if attempt or solved is None:
                solved = self.solver.solve(left, self.tolerance / 2)
            change = self._drift_covariance @ (self._basis.T @ solved)
            weights, drift = weights + solved - self._solved_basis @ change, drift + change
            product = multiply(self.correlations, self.sites, weights, self.tolerance, self.threads)
            left = values - product - self.solver.noise[:, None] * weights - self._basis @ drift
            if np.abs(left).max() <= 2 * self.tolerance:
                break
        if not np.abs(left).max() < _NOTABLE_MISFIT * max(1.0, np.abs(values).max()):
            raise DgrfError(
                f"The kriging solve misses the data by {np.abs(left).max():.2g} σ. Add a Nugget or "
                "error_variance, or use a rougher model."
            )
        return Weights(weights, rough + drift), left

    def _regularized(self, values: np.ndarray, floor: float) -> tuple[Solver, float]:
        """A solver for K + εI, and the small variance ε that keeps a nearly singular K stable.

        |estimate|² is at most zᵀK⁻¹z, which is χ²-distributed for data z that fit the model. ε
        starts at `floor`, and grows until zᵀK⁻¹z is a plausible value of that distribution.
        """
        size, smooth = len(values), self.correlations.smooth
        kind = DenseSolver if size <= DENSE_LIMIT else IterativeSolver
        # Ten standard deviations above the mean of a χ² with `size` degrees of freedom.
        plausible = (size + 10 * math.sqrt(2 * size) + 10) * max(1.0, np.mean(values**2))
        least = _LEAST_JITTER
        if smooth:
            least = max(floor, least if kind is DenseSolver else _LEAST_ITERATIVE_JITTER)
        safe = max(_LEAST_EIGENVALUE, 3 * least)
        for jitter in (0.0, *(least * 10.0 ** np.arange(math.ceil(-math.log10(least))))):
            try:
                solver = kind(self.correlations, self.sites, self.errors + jitter, self.threads)
            except np.linalg.LinAlgError:
                continue
            excess = np.sum(solver.whiten(values) ** 2) / plausible
            if jitter and excess <= 1:
                return solver, float(jitter)
            if not jitter and (not smooth or solver.smallest_eigenvalue() > safe):
                if smooth and excess > 100:
                    warn(
                        "The data are far rougher than the model, so the estimate may overshoot "
                        "between them. Add a Nugget or error_variance, or use a rougher model."
                    )
                return solver, 0.0
        raise DgrfError(
            "The kriging matrix is not positive definite, or the data contradict a perfect "
            "correlation in the model. Add a Nugget or error_variance."
        )

    def _check_scale(self, values: np.ndarray, variable: int, name: str) -> None:
        """Warn if the data vary far more or less than the model says that data so placed should."""
        rows = np.flatnonzero(self.sites.variable == variable)
        rows = rows[:: -(-len(rows) // _SAMPLED)]
        if len(rows) < 5:
            return
        rest = np.eye(len(rows)) - self._basis[rows] @ np.linalg.pinv(self._basis[rows])
        among = self.correlations.matrix(self.sites[rows], self.sites[rows])
        among = rest @ (among + np.diag(self.errors[rows])) @ rest
        if among.trace() < 1e-12:
            return
        ratio = np.sum((rest @ values[rows]) ** 2) / among.trace()
        # Satterthwaite's χ² for a sum of correlated squares.
        freedom = among.trace() ** 2 / np.sum(among**2)
        chance = min(
            special.chdtr(freedom, ratio * freedom), special.chdtrc(freedom, ratio * freedom)
        )
        if chance < _SUSPECT_CHANCE and not 1 / _SUSPECT_RATIO < ratio < _SUSPECT_RATIO:
            warn(
                f"The variance of {name} about the mean is {ratio:.3g} times what the model gives. "
                "Check their units, the mean, and sigma against variance."
            )
