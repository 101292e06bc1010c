"""From a recipe's data, means and transforms to a kriging problem in Gaussian space."""

from dataclasses import dataclass, replace

import numpy as np

from dgrf import lazy
from dgrf.core import checks
from dgrf.core.errors import DgrfError, warn
from dgrf.core.random import PLACE_RESOLUTION
from dgrf.data.observations import Observations
from dgrf.data.placement import misplaced
from dgrf.domains import Domain
from dgrf.kriging import KrigingSystem
from dgrf.kriging.system import DATA_LIMIT
from dgrf.models import ExpandedModel
from dgrf.simulation.recipe import Recipe
from dgrf.transforms import Background, Shift, Transform, forward

# The accuracy of solves and sums in units of σ: a few times below what a seed promises.
_TOLERANCE = {"float32": 4e-5, "float64": 2e-7}


@dataclass(frozen=True)
class GaussianProblem:
    """The lists are by variable."""

    recipe: Recipe
    model: ExpandedModel
    means: list[float]  # known constants
    degrees: list[int | None]  # of unknown means
    steps: list[tuple[Transform, ...]]  # fitted, in the order in which data go through them
    observed: Observations | None

    @property
    def levels(self) -> list[float]:
        return self.means

    @classmethod
    def of(cls, recipe: Recipe, kriged: bool = True) -> "GaussianProblem":
        """Unless the data will be `kriged`, an unknown mean is taken as their average."""
        model, columns = recipe.expand(), _columns(recipe)
        if model.nugget.any():
            _check_places_are_distinct(model, recipe.domain.space)
        for message in misplaced(recipe.data, recipe.domain, model) if recipe.data else ():
            warn(message)
        levels, degrees, steps, parts = [], [], [], []
        settings = zip(
            recipe.each(recipe.mean), recipe.each(recipe.transform), columns, strict=True
        )
        for variable, (mean, transforms, part) in enumerate(settings):
            if mean == "linear" and (part is None or not kriged):
                raise DgrfError("mean='linear' is a trend that kriging estimates; it needs data.")
            chain = [*(transforms or ()), *([Shift(mean)] if isinstance(mean, Background) else [])]
            _check_standard(chain, mean, model.sigmas[variable])
            places, given = part[:2] if part else (None, None)
            fitted, values = forward(chain, places, given, recipe.domain)
            level = mean if isinstance(mean, float) else 0.0
            if mean is None and values is not None and not kriged:
                level = float(values.mean())
            _check_precision(
                level if values is None else values.mean(), model.sigmas[variable], recipe
            )
            unknown = part is not None and (mean is None or mean == "linear")
            levels.append(level)
            degrees.append(int(mean == "linear") if unknown else None)
            steps.append(fitted)
            if part is not None and values is not None:
                points, _, errors, rows = part
                parts.append((points, np.full(len(rows), variable), values - level, errors, rows))
        observed = None
        if parts:
            observed = Observations(
                *(np.concatenate(column) for column in zip(*parts, strict=True))
            )
            observed = _tidied(observed, model, recipe)
        return cls(recipe, model, levels, degrees, steps, observed)

    def system(self, noise_floor: float = 0.0) -> KrigingSystem:
        assert self.observed is not None
        model = self.model if self.recipe.cokriging else self.model.scaled(np.eye(len(self.steps)))
        tolerance, threads = _TOLERANCE[self.recipe.dtype], lazy.resources().threads
        return KrigingSystem(model, self.observed, self.degrees, tolerance, threads, noise_floor)


_Column = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]  # points, values, errors, rows


def _columns(recipe: Recipe) -> list[_Column | None]:
    """What was observed of each variable."""
    data, names = recipe.data, getattr(recipe.model, "names", None)
    if data is None:
        return recipe.each(None)
    if isinstance(data.values, dict):
        if names is None and len(data.values) > 1:
            raise DgrfError(f"The data have variables {list(data.values)}; use a CoModel, or one.")
        for name in data.values if names else ():
            checks.choice("variable in the data", name, names or ())
        names = names or tuple(data.values)
        by_name = data.values
    elif names and len(names) > 1:
        raise DgrfError(f"The model has variables {list(names)}; give the data's values as a dict.")
    else:
        names, by_name = ("values",), {"values": data.values}
    count = sum(np.count_nonzero(~np.isnan(values)) for values in by_name.values())
    if count > DATA_LIMIT:
        raise DgrfError(
            f"{count:,} data are beyond the limit of {DATA_LIMIT:,}; thin or average them."
        )
    columns: list[_Column | None] = []
    for name in names:
        values, errors = by_name.get(name, np.full(len(data), np.nan)), data.error_variance
        errors = np.broadcast_to(
            errors.get(name, 0.0) if isinstance(errors, dict) else errors, len(data)
        )
        rows = np.flatnonzero(~np.isnan(values))
        columns.append((data.points[rows], values[rows], errors[rows], rows) if rows.size else None)
    return columns


def _check_standard(chain: list[Transform], mean: object, sigma: float) -> None:
    if (
        chain
        and chain[-1].standard
        and (abs(sigma**2 - 1) > 0.02 or mean not in (None, 0, "linear"))
    ):
        warn(
            f"{type(chain[-1]).__name__} gives its distribution for a field of mean 0 and "
            f"variance 1, but this one has mean {mean or 0} and variance {sigma**2:.3g}."
        )


def _check_precision(level: float, sigma: float, recipe: Recipe) -> None:
    if 0 < sigma < 50 * (last_bit := np.spacing(np.abs(level, dtype=recipe.dtype))):
        warn(
            f"Values near {level:.3g} are {last_bit:.1g} apart in {recipe.dtype}, which is coarse "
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


def _tidied(observed: Observations, model: ExpandedModel, recipe: Recipe) -> Observations:
    """The data in the model's space, where all later steps see them, and one at each place."""
    domain = recipe.domain
    observed = replace(observed, points=domain.space.snapped(domain.to_space(observed.points)))
    scales = [t.lengths.min() * t.unit.reach(0.1) for t in model.direct_terms()]
    return observed.without_duplicates(1e-8 * min(scales, default=0.0), bool(model.nugget.any()))
