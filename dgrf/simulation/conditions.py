"""From a recipe's data, means and transforms to a kriging problem in Gaussian space."""

from dataclasses import dataclass

import numpy as np

from dgrf import checks, lazy
from dgrf.domain import Grid
from dgrf.errors import DgrfError, warn
from dgrf.kriging import System
from dgrf.kriging.system import DATA_LIMIT
from dgrf.models import Expansion
from dgrf.observations import Observations
from dgrf.simulation.recipe import Recipe
from dgrf.transforms import Background, Shift, Transform, forward

# The accuracy of solves and sums in units of σ: a few times below what a seed promises.
_TOLERANCE = {"float32": 4e-5, "float64": 2e-7}


@dataclass(frozen=True)
class Conditions:
    """The lists are by variable."""

    recipe: Recipe
    model: Expansion
    levels: list[float]  # known constant means
    degrees: list[int | None]  # of unknown means
    steps: list[tuple[Transform, ...]]  # fitted, in the order in which data go through them
    observed: Observations | None

    @classmethod
    def of(cls, recipe: Recipe, kriged: bool = True) -> "Conditions":
        """Unless the data will be `kriged`, an unknown mean is taken as their average."""
        model, columns = recipe.expand(), _columns(recipe)
        levels, degrees, steps, parts = [], [], [], []
        settings = zip(
            recipe.each(recipe.mean), recipe.each(recipe.transform), columns, strict=True
        )
        for variable, (mean, transforms, part) in enumerate(settings):
            if mean == "linear" and (part is None or not kriged):
                raise DgrfError("mean='linear' is a trend that kriging estimates; it needs data.")
            chain = [*(transforms or ()), *([Shift(mean)] if isinstance(mean, Background) else [])]
            _check_standard(chain, mean, model.sigmas[variable])
            fitted, values = forward(chain, *(part or (None, None))[:2], recipe.domain)
            level = mean if isinstance(mean, float) else 0.0
            if mean is None and values is not None and not kriged:
                level = float(values.mean())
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

    def system(self, noise_floor: float = 0.0) -> System:
        assert self.observed is not None
        model = self.model if self.recipe.cokriging else self.model.scaled(np.eye(len(self.steps)))
        tolerance, threads = _TOLERANCE[self.recipe.dtype], lazy.resources().threads
        return System(model, self.observed, self.degrees, tolerance, threads, noise_floor)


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


def _tidied(observed: Observations, model: Expansion, recipe: Recipe) -> Observations:
    if isinstance(recipe.domain, Grid):
        observed = observed.on_nodes(recipe.domain)
    scales = [t.lengths.min() * t.shape.reach(0.1) for t in model.carriers()]
    return observed.without_duplicates(1e-8 * min(scales, default=0.0), bool(model.nugget.any()))
