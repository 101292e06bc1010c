"""`krige` and `cross_validate`: the best linear estimate, and how far to trust it."""

import math
from typing import Any

import numpy as np
import xarray as xr

from dgrf import lazy
from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.core.values import digest
from dgrf.data import Data
from dgrf.domains import Domain, Points
from dgrf.domains.templates import Template
from dgrf.kernels import DEVICES
from dgrf.models import CoModel, Model
from dgrf.simulation import labels
from dgrf.simulation.blocks import BlockLocator, FieldSource, VarianceSource, background_inputs
from dgrf.simulation.problem import GaussianProblem
from dgrf.simulation.recipe import FieldProvenance, Recipe


def krige(
    model: Model | CoModel,
    domain: Domain | xr.DataArray | xr.Dataset,
    data: Data,
    *,
    mean: Any = None,
    cokriging: bool = True,
    dtype: Any = "float64",
    chunks: Any = "auto",
    device: str = "auto",
) -> xr.Dataset:
    """A lazy Dataset of `estimate` and `variance`; for a `CoModel`, `<name>_estimate` and so on.

    `mean=None` is ordinary kriging, "linear" is universal kriging, and a number or an array on the
    domain is simple kriging. The other arguments are those of `simulate`.
    """
    template = Template.of(domain, model, data)
    mean = template.arranged(mean)
    recipe = Recipe(model, template.domain, mean=mean, data=data, cokriging=cokriging, dtype=dtype)
    return template.restore_labels(estimate(recipe, chunks, device))


def estimate(recipe: Recipe, chunks: Any = "auto", device: str = "auto") -> xr.Dataset:
    """The kriging of a recipe that has no method."""
    checks.choice("device", device, DEVICES)
    conditions, domain, dtype = _conditions(recipe), recipe.domain, np.dtype(recipe.dtype)
    system = conditions.system()
    system.prepare_variance()
    sizes = domain.sizes
    target = int(np.clip(math.prod(domain.shape) // 8, 2**14, 2**22))
    side = int(target ** (1 / len(sizes)))
    blocks = lazy.choose_chunks(chunks, sizes, dict.fromkeys(sizes, side), target)
    places, points = BlockLocator.of(domain, 0)
    arrays = {}
    for variable, prefix in enumerate(_prefixes(conditions)):
        name, steps = f"{variable}-{digest(recipe, blocks, device)}", conditions.steps[variable]
        source = FieldSource(
            places,
            variable,
            None,
            dtype,
            device,
            conditions.means[variable],
            steps,
            sigma=float(conditions.model.sigmas[variable]),
            predictor=system.predictor,
            weights=system.weights,
        )
        inputs = points + background_inputs(name, steps, domain, 0)
        spread = VarianceSource(places, variable, dtype, system, device)
        arrays[f"{prefix}estimate"] = lazy.assemble(
            f"estimate-{name}", source, blocks, dtype, inputs
        )
        arrays[f"{prefix}variance"] = lazy.assemble(
            f"variance-{name}", spread, blocks, dtype, points
        )
    working = 2**26 + 48 * math.prod(sizes[0] for sizes in blocks)
    variables = {
        label: (
            domain.dims,
            lazy.with_provenance(array, FieldProvenance(recipe, label, device, True, working)),
        )
        for label, array in arrays.items()
    }
    attrs = labels.attributes(recipe) | system.report
    return xr.Dataset(variables, labels.coordinates(domain, None), attrs)


def cross_validate(
    model: Model | CoModel, data: Data, *, mean: Any = None, cokriging: bool = True
) -> xr.Dataset:
    """Each datum's `estimate` from all the others, its `residual`, and that one's `variance`.

    If the model fits, residual / √variance has mean 0 and variance 1. `mean` is as for `krige`, but
    an array holds a value for each datum. Data merged into a duplicate get NaN.
    """
    points = Points(data.points if isinstance(data, Data) else [0.0])
    recipe = Recipe(model, points, mean=mean, data=data, cokriging=cokriging, dtype="float64")
    conditions = _conditions(recipe)
    system, observed = conditions.system(), conditions.observed
    assert observed is not None
    residuals, variances = system.leave_one_out()
    variables = {}
    for variable, prefix in enumerate(_prefixes(conditions)):
        mine = observed.variable == variable
        known = np.full(len(data), conditions.means[variable])
        for step in conditions.steps[variable]:
            known += step.background.on(points) if step.background else 0
        estimates = observed.values - residuals + known[observed.rows]
        for label, values in (
            ("estimate", estimates),
            ("residual", residuals),
            ("variance", variances),
        ):
            column = np.full(len(data), np.nan)
            column[observed.rows[mine]] = values[mine]
            variables[prefix + label] = ("point", column)
    return xr.Dataset(
        variables, labels.coordinates(points, None), labels.attributes(recipe) | system.report
    )


def _conditions(recipe: Recipe) -> GaussianProblem:
    if recipe.data is None:
        raise DgrfError("Kriging needs data; give a dgrf.Data(points, values).")
    return GaussianProblem.of(recipe)


def _prefixes(conditions: GaussianProblem) -> list[str]:
    names = conditions.model.names
    return [f"{name}_" for name in names] if names else [""]
