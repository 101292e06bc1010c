"""How far the covariance that a method really has is from the model's, on one domain.

Each method states its `Law`: ΔC(h) = C_method(h) - C_model(h), worked out from its waves, lines or
filter, and never from realisations. A `Gauge` turns that into four relative errors:

    variogram      |ΔC(0) - ΔC(h)| / γ(h)            at the lags of `probes`
    variance       |ΔC(0)| / C(0)
    block means    |mean of ΔC(x - y)| / Var(mean)   over the nodes x and y of large blocks
    conditional    |aᵀ·ΔC·a| / 2·kriging variance    for a target less its kriged value, Σ a·Z

The last is the error in the conditioned field's standard deviation. It matters because close data
and a smooth model make the weights a huge.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from dgrf.core.errors import warn
from dgrf.data.observations import Observations
from dgrf.domains import Domain
from dgrf.methods import probes
from dgrf.methods.kriging_probes import KrigingProbe, kriging_probes
from dgrf.models import ExpandedModel

VARIOGRAM_TOLERANCE = 0.02
VARIANCE_TOLERANCE = 0.05
# Of the variance of a block's mean, so 5% of its standard deviation: 200 realisations to notice.
BLOCK_TOLERANCE = 0.1
# As shares of the sill. A smaller variogram is lost in round-off. A kriging variance goes to zero
# at each datum, so a smaller one is measured against this instead.
_LEAST_VARIOGRAM, _LEAST_KRIGING_VARIANCE = 1e-9, 0.05


class Law(ABC):
    """The covariance that a method really has, less the model's."""

    # False if the method has the model's spectrum, band by band. Any sum of values then has the
    # right variance if the variogram is right, so block means and kriging need no check.
    distorts_spectrum = True

    @abstractmethod
    def error(self, lags: np.ndarray) -> np.ndarray:
        """ΔC of shape (n, variables, variables), at lags of shape (n, d)."""

    def suspect_lags(self, lags: np.ndarray) -> np.ndarray:
        """`lags`, and any others on the domain at which this method may go wrong."""
        return lags

    def block_error(self, lags: np.ndarray) -> np.ndarray:
        """The mean of ΔC over very many `lags`, for each variable."""
        return self.error(lags).mean(axis=0).diagonal()

    def kriging_error(self, probe: KrigingProbe) -> float:
        """aᵀ·ΔC·a: the variance that the method adds to the probe's sum."""
        return probe.variance_under(self.error)


@dataclass(frozen=True)
class Accuracy:
    """A method's largest relative errors, and what a user can do about them."""

    variogram: float = 0.0
    lag: tuple[float, ...] = ()  # where that is
    variance: float = 0.0
    block_means: float = 0.0
    conditional: float = 0.0
    advice: str = ""

    @property
    def covariance_error(self) -> float:
        return max(self.variogram, self.conditional)

    @property
    def excess(self) -> float:
        """The worst error as a multiple of its tolerance. Up to 1 is right."""
        return max(error / tolerance for error, tolerance, _ in self._checks())

    def warn_if_wrong(self) -> None:
        faults = [f"{what} is off by {e:.1%}" for e, most, what in self._checks() if e > most]
        if faults:
            warn(f"With this method, the field's {', and its '.join(faults)}. {self.advice}")

    def _checks(self) -> list[tuple[float, float, str]]:
        lag = ", ".join(f"{value:.4g}" for value in self.lag)
        return [
            (self.variogram, VARIOGRAM_TOLERANCE, f"variogram at lag ({lag})"),
            (self.variance, VARIANCE_TOLERANCE, "variance"),
            (self.block_means, BLOCK_TOLERANCE, "variance of large blocks' means"),
            (self.conditional, VARIOGRAM_TOLERANCE, "scatter near the data"),
        ]


@dataclass(frozen=True, eq=False)
class Gauge:
    """Measures laws against one model, on one domain with its data.

    A `periodic` grid is meant to wrap, so only lags up to an eighth of its sides count. `places`
    are the scattered nodes among which to look for neighbours; by default the first few thousand.
    """

    model: ExpandedModel
    domain: Domain
    observed: Observations | None = None
    periodic: bool = False
    places: np.ndarray | None = None
    # A method that refines itself has already measured the law that it ends with.
    _measured: list[tuple[Law, float, float]] = field(default_factory=list, init=False)

    def measure(self, law: Law, advice: str, noise_floor: float = 0.0) -> Accuracy:
        """`advice` ends any warning. `noise_floor` is what kriging will add to its diagonal."""
        if not self.model.terms:
            return Accuracy()
        accuracy = replace(self._at_lags(law), advice=advice)
        if self.periodic or not law.distorts_spectrum:
            return accuracy
        conditional = self.conditional_error(law, noise_floor)
        return replace(accuracy, block_means=self._block_error(law), conditional=conditional)

    def conditional_error(self, law: Law, noise_floor: float) -> float:
        """The largest relative error in the standard deviation of conditioned realisations."""
        for known, floor, error in self._measured:
            if known is law and floor == noise_floor:
                return error
        errors = [0.0]
        for exact in self._kriging_probes:
            used = exact.regularized(noise_floor)
            added = used.variance + law.kriging_error(used) - exact.variance
            scale = max(exact.variance, self._least_kriging_variances[exact.variables[0]])
            errors.append(abs(math.sqrt(max(1 + added / scale, 0)) - 1))
        self._measured.append((law, noise_floor, max(errors)))
        return max(errors)

    def _at_lags(self, law: Law) -> Accuracy:
        lags = np.vstack([np.zeros(self.model.ndim), law.suspect_lags(self._lags)])
        errors = law.error(lags)
        if not errors.any():
            return Accuracy()
        covariances = np.einsum("nii->ni", self.model.covariance(lags))
        # Row 0 stays the variance, and the others become variograms.
        errors[1:] = errors[0] - errors[1:]
        variograms = np.vstack([covariances[0], covariances[0] - covariances[1:]])
        scales = np.sqrt(np.maximum(variograms, _LEAST_VARIOGRAM * covariances[0] + 1e-300))
        relative = np.abs(errors / scales[:, None] / scales[..., None]).max(axis=(1, 2))
        variance, relative[0] = float(relative[0]), 0.0
        worst = int(relative.argmax())
        return Accuracy(float(relative[worst]), tuple(lags[worst].tolist()), variance)

    def _block_error(self, law: Law) -> float:
        errors = [np.abs(law.block_error(lags)) / variance for lags, variance in self._blocks]
        return float(np.max(errors, initial=0.0))

    @cached_property
    def _lags(self) -> np.ndarray:
        return probes.lags_on(self.domain, self.model, self.periodic, self.places)

    @cached_property
    def _least_kriging_variances(self) -> np.ndarray:
        least, sills = _LEAST_KRIGING_VARIANCE * self.model.sigmas**2, self.model.sigmas**2
        if not self._lags.size or any(term.unit.smooth for term in self.model.direct_terms()):
            return least
        # A rough model magnifies nothing, and its detail within a cell is not the domain's concern.
        nearby = np.einsum("nii->ni", self.model.covariance(4 * self._lags)).max(axis=0)
        return np.maximum(least, sills - nearby)

    @cached_property
    def _blocks(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return probes.blocks_on(self.domain, self.model)

    @cached_property
    def _kriging_probes(self) -> list[KrigingProbe]:
        if self.observed is None or not self.model.terms or not self.model.sigmas.all():
            return []
        return kriging_probes(self.model, self.domain, self.observed)
