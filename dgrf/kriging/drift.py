"""The drift: a mean that is an unknown combination of known functions, Σ βₖ·fₖ(x).

A constant alone gives ordinary kriging, the coordinates with it give universal kriging, and maps of
other quantities give kriging with external drift (Chilès and Delfiner, Geostatistics, chapter 3).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dgrf.core.errors import DgrfError
from dgrf.kriging.correlations import Sites

# The values of named maps, at the same places as the coordinates that they come with.
Covariates = Mapping[str, np.ndarray]

# Data are close to a line or plane if they spread this much less across it. `Trend` agrees.
_THIN = 0.07
# A slope across such data may be extrapolated this many times as far as the slope along them.
_FARTHEST = 8.0


@dataclass(frozen=True)
class Drift:
    """One variable's unknown mean: a constant, any slopes, and a multiple of each covariate."""

    linear: bool = False
    covariates: tuple[str, ...] = ()


@dataclass(frozen=True)
class BasisFunction:
    """(regressor - centre) / scale for one variable, and 0 for the others."""

    variable: int
    regressor: int | str | None = None  # an axis, a covariate, or the constant 1
    centre: float = 0.0
    scale: float = 1.0

    def at(self, coordinates: Sequence[np.ndarray], covariates: Covariates) -> np.ndarray:
        """Values that broadcast to the shape of the places."""
        if self.regressor is None:
            return np.ones(1)
        if isinstance(self.regressor, str):
            return (covariates[self.regressor] - self.centre) / self.scale
        return (coordinates[self.regressor] - self.centre) / self.scale


@dataclass(frozen=True)
class Basis:
    """The functions of all variables' drifts, scaled to be of order 1 at the data."""

    functions: tuple[BasisFunction, ...]

    @classmethod
    def of(cls, drifts: Sequence[Drift | None], sites: Sites, covariates: Covariates) -> "Basis":
        """`drifts` are by variable, with None for a known mean. `covariates` are at the `sites`."""
        functions = []
        for variable, drift in enumerate(drifts):
            if drift is None:
                continue
            rows = sites.variable == variable
            columns: dict[int | str, np.ndarray] = {}
            columns.update(enumerate(sites.points.T) if drift.linear else ())
            columns.update((name, covariates[name]) for name in drift.covariates)
            own = [BasisFunction(variable)]
            for regressor, column in columns.items():
                centre, scale = float(column[rows].mean()), float(np.ptp(column[rows])) or np.inf
                own.append(BasisFunction(variable, regressor, centre, scale))
                matrix = cls(tuple(own)).at(sites, covariates)[rows]
                if np.linalg.matrix_rank(matrix, rtol=1e-9) < len(own):
                    raise _undetermined(regressor, sites.points.shape[1])
            functions += own
        return cls(tuple(functions))

    def at(self, sites: Sites, covariates: Covariates) -> np.ndarray:
        """The matrix F, with a row for each site and a column for each function."""
        columns = np.zeros((len(self.functions), len(sites)))
        for column, function in zip(columns, self.functions, strict=True):
            # Another variable's covariates need not be known at these sites.
            if (own := sites.variable == function.variable).any():
                column[:] = function.at(list(sites.points.T), covariates) * own
        return columns.T


def check_slopes(points: np.ndarray, targets: np.ndarray) -> None:
    """Refuse a linear drift from data that nearly lie on a line or plane, if `targets` leave it.

    The slope across would be set by the data's slight scatter, and be wild. Thin data in a domain
    that is as thin, such as a reservoir, are fine.
    """
    centre = points.mean(axis=0)
    variances, axes = np.linalg.eigh((points - centre).T @ (points - centre) / len(points))
    if variances[0] >= _THIN**2 * variances[-1]:
        return
    # How far the targets lie from the data in each direction, in the data's standard deviations.
    offsets = (targets - centre) @ axes / np.sqrt(variances.clip(min=1e-20 * variances[-1]))
    reaches = np.sqrt(1 + np.linalg.eigvalsh(offsets.T @ offsets / len(targets)).clip(min=0))
    if reaches[-1] > _FARTHEST * reaches[0]:
        raise _undetermined(0, points.shape[1])


def _undetermined(regressor: int | str, ndim: int) -> DgrfError:
    if isinstance(regressor, str):
        return DgrfError(
            f"At the data, the covariate {regressor!r} is constant or follows from the others, so "
            "its coefficient cannot be estimated. Leave it out."
        )
    return DgrfError(
        f"The data's places hardly span all {ndim} dimensions, so they cannot fix a linear trend. "
        'Use mean=None, give the mean as an array, or a Trend along fewer axes, such as axes="z".'
    )
