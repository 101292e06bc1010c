"""From a recipe's data, means and transforms to a kriging problem in Gaussian space.

A field is  Z(x) = T⁻¹(m(x) + Y(x)),  where Y is Gaussian with mean 0, and T is the chain of
transforms. So a datum z at x observes  Y(x) = T(z) - m(x).  A known constant m is subtracted here,
a known array is the chain's last step, and an unknown m is left to kriging as a drift.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from dgrf import lazy
from dgrf.core import checks
from dgrf.core.errors import DgrfError, warn
from dgrf.core.random import PLACE_RESOLUTION
from dgrf.core.types import Array
from dgrf.data.observations import Observations
from dgrf.data.placement import misplaced
from dgrf.domains import Domain
from dgrf.kriging import Drift, KrigingSystem, check_slopes
from dgrf.kriging.system import DATA_LIMIT
from dgrf.models import ExpandedModel
from dgrf.simulation.external_drift import ExternalDrift
from dgrf.simulation.recipe import Recipe
from dgrf.transforms import ArrayMean, Background, Transform, to_gaussian_side, warn_of_negatives

# The accuracy of solves and sums in units of σ: a few times below what a seed promises.
_TOLERANCE = {"float32": 4e-5, "float64": 2e-7}
# Data this close, in units of the model's shortest range, make a singular kriging system.
_SAME_PLACE = 1e-8
_SLIVER = 1e-6  # in σ, which is what a float64 seed promises
# With fewer distinct values than this within one σ, a field shows steps.
_VALUES_PER_SIGMA = 50
# So many nodes are enough to show the shape of a domain.
_OUTLINE = 1000
# A standard field's mean may be this far from 0 and leave its histogram as it is.
SLIGHT_MEAN = 0.01


@dataclass(frozen=True)
class GaussianProblem:
    """The lists are by variable."""

    recipe: Recipe
    model: ExpandedModel
    means: list[float]  # known constants
    drifts: list[Drift | None]  # unknown means
    steps: list[tuple[Transform, ...]]  # fitted, in the order in which data go through them
    observed: Observations | None  # Y, at places in the domain's space
    covariates: dict[str, np.ndarray]  # of any external drifts, in the rows of `observed`

    @classmethod
    def of(cls, recipe: Recipe, kriged: bool = True, placed: bool = True) -> "GaussianProblem":
        """Unless the data will be `kriged`, an unknown mean is taken as their average.

        If the recipe is not `placed`, its domain is only the data's places, where no map lies.
        """
        model, columns, domain = recipe.expand(), _columns(recipe), recipe.domain
        if model.nugget.any():
            _check_places_are_distinct(model, domain.space)
        # Asked first, since the bounds of many points are costly.
        if any(np.isfinite(term.unit.known_within) for term in model.terms):
            model.check_extent(np.ptp(domain.space.bounds, axis=0))
        for message in misplaced(recipe.data, domain, model) if recipe.data else ():
            warn(message)
        means, drifts, steps, parts = [], [], [], []
        settings = recipe.each(recipe.mean), recipe.each(recipe.transform), columns, model.sigmas
        for mean, transforms, part, sigma in zip(*settings, strict=True):
            drift = _drift(mean, part is not None, kriged)
            chain = list(transforms or ())
            chain += [ArrayMean(mean)] if isinstance(mean, Background) else []
            _check_standard(chain, None if drift else mean, sigma)
            fitted, gaussian = to_gaussian_side(chain, part, domain, placed)
            known = mean if isinstance(mean, float) else 0.0
            average = float(gaussian.values.mean()) if gaussian else known
            _check_precision(average, sigma, recipe.dtype)
            centre = average if drift else known
            warn_of_negatives(fitted, centre, sigma, domain, recipe.realizations or 1)
            means.append(known if kriged else centre)
            drifts.append(drift)
            steps.append(fitted)
            if gaussian:
                parts.append(_without_slivers(gaussian, sigma).shifted(-means[-1]))
        observed = _in_space(Observations.joined(parts), model, domain) if parts else None
        covariates = _covariates(recipe, observed, domain if placed else None) if observed else {}
        return cls(recipe, model, means, drifts, steps, observed, covariates)

    @property
    def columns(self) -> tuple[str, ...]:
        """Each variable's name in the data."""
        return _names(self.recipe)

    @property
    def has_given_intervals(self) -> bool:
        """Whether the user gave any, beyond those that classes and ties make."""
        data = self.recipe.data
        return data is not None and not (data.lower is None and data.upper is None)

    @property
    def kriged_model(self) -> ExpandedModel:
        return self.model if self.recipe.cokriging else self.model.scaled(np.eye(len(self.steps)))

    def maps(self, variable: int) -> dict[str, Array]:
        """The maps of a variable's external drift, on the domain."""
        mean = self.recipe.each(self.recipe.mean)[variable]
        return mean.on(self.recipe.domain) if isinstance(mean, ExternalDrift) else {}

    def system(self, noise_floor: float = 0.0) -> KrigingSystem:
        assert self.observed is not None
        for variable, drift in enumerate(self.drifts):
            if drift and drift.linear:
                points = self.observed.points[self.observed.variable == variable]
                check_slopes(points, _outline(self.recipe.domain.space, points))
        model = self.kriged_model
        tolerance, threads = _TOLERANCE[self.recipe.dtype], lazy.resources().threads
        return KrigingSystem(
            model, self.observed, self.drifts, tolerance, threads, noise_floor, self.covariates
        )


def _drift(mean: object, has_data: bool, kriged: bool) -> Drift | None:
    """What kriging is to estimate of a variable's mean."""
    if isinstance(mean, ExternalDrift):
        if not (has_data and kriged):
            raise DgrfError(
                "Kriging estimates the coefficients of an ExternalDrift, so it needs data of its "
                "variable to krige. Give those, or the mean as an array."
            )
        return Drift(covariates=tuple(mean.maps))
    if mean == "linear" and not (has_data and kriged):
        raise DgrfError("mean='linear' is a trend that kriging estimates; it needs data.")
    return Drift(linear=mean == "linear") if has_data and mean in (None, "linear") else None


def _covariates(
    recipe: Recipe, observed: Observations, domain: Domain | None
) -> dict[str, np.ndarray]:
    columns: dict[str, np.ndarray] = {}
    for variable, mean in enumerate(recipe.each(recipe.mean)):
        if isinstance(mean, ExternalDrift) and recipe.data:
            own = observed.variable == variable
            for name, column in mean.at(recipe.data, observed.rows[own], domain).items():
                columns.setdefault(name, np.zeros(len(observed)))[own] = column
    return columns


def _columns(recipe: Recipe) -> list[Observations | None]:
    """What was observed of each variable, as the user gave it."""
    data, names = recipe.data, recipe.names
    if data is None:
        return [None] * len(names or [None])
    if isinstance(data.values, dict):
        if names is None and len(data.values) > 1:
            raise DgrfError(f"The data have variables {list(data.values)}; use a CoModel, or one.")
        for name in data.values if names else ():
            checks.choice("variable in the data", name, names or ())
    elif names and len(names) > 1:
        raise DgrfError(f"The model has variables {list(names)}; give the data's values as a dict.")
    columns = [data.observations(name, variable) for variable, name in enumerate(_names(recipe))]
    if (count := sum(map(len, columns))) > DATA_LIMIT:
        raise DgrfError(
            f"{count:,} data are beyond the limit of {DATA_LIMIT:,}; thin or average them."
        )
    return [column or None for column in columns]


def _names(recipe: Recipe) -> tuple[str, ...]:
    given = recipe.data.names if recipe.data else None
    return (recipe.names or given) if given else ("values",)


def _without_slivers(part: Observations, sigma: float) -> Observations:
    """Intervals that no field could tell from a value become one."""
    sliver = np.diff(part.bounds) < _SLIVER * sigma
    return replace(part, bounds=np.where(sliver, np.nan, part.bounds))


def _outline(space: Domain, data: np.ndarray) -> np.ndarray:
    """Nodes from all over a domain. For those in Dask, the corners of the data's box stand in."""
    if space.lazy_points is not None:
        return np.array(list(itertools.product(*np.c_[data.min(axis=0), data.max(axis=0)])))
    each = round(_OUTLINE ** (1 / len(space.shape)))
    return space.block([slice(None, None, max(1, size // each)) for size in space.shape]).points


def _check_standard(chain: list[Transform], mean: object, sigma: float) -> None:
    shifted = abs(mean) > SLIGHT_MEAN if isinstance(mean, float) else mean is not None
    if chain and chain[-1].standard and (abs(sigma**2 - 1) > 0.02 or shifted):
        warn(
            f"{type(chain[-1]).__name__} gives its distribution for a field of mean 0 and "
            f"variance 1, but this one has mean {mean or 0} and variance {sigma**2:.3g}."
        )


def _check_precision(mean: float, sigma: float, dtype: str) -> None:
    if 0 < sigma < _VALUES_PER_SIGMA * (last_bit := np.spacing(np.abs(mean, dtype=dtype))):
        warn(
            f"Values near {mean:.3g} are {last_bit:.1g} apart in {dtype}, which is coarse "
            f"for a σ of {sigma:.2g}. Take out the mean, or use dtype='float64'."
        )


def _check_places_are_distinct(model: ExpandedModel, domain: Domain) -> None:
    """A nugget's noise belongs to a place, and coordinates that round alike are one place."""
    scales = [(a.step, max(map(abs, a.ends))) for a in domain.axes if len(a) > 1]
    if not domain.axes:  # the steps are unknown, so allow for a thousandth of any other scale
        sides = [term.lengths.min() for term in model.direct_terms() if term.has_formula]
        sides += [np.ptp(domain.bounds, axis=0).max()] if domain.lazy_points is None else []
        scales = [(side / 1000, 0.0) for side in sides if side]
    for step, distance in scales:
        if step < 2 * PLACE_RESOLUTION * max(1, distance / 100):
            raise DgrfError(
                f"A Nugget tells places apart to {PLACE_RESOLUTION:g} or 12 digits, which is too "
                f"coarse for steps of {step:.2g}. Use smaller units, or an origin nearer to 0."
            )


def _in_space(observed: Observations, model: ExpandedModel, domain: Domain) -> Observations:
    """The data in the model's space, where all later steps see them, and one at each place."""
    world = observed.points
    observed = replace(observed, points=domain.space.snapped(domain.to_space(world)))
    scales = [t.lengths.min() * t.unit.reach(0.1) for t in model.direct_terms()]
    within = _SAME_PLACE * min(scales, default=0.0)
    return observed.without_duplicates(within, bool(model.nugget.any()), world)
