"""`krige` and `cross_validate`: the best linear estimate, and how far to trust it."""

import math

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from dgrf import lazy
from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.core.values import digest
from dgrf.data import Data
from dgrf.domains import Points
from dgrf.domains.mask import MaskLike, masked
from dgrf.domains.templates import DomainLike, Template
from dgrf.kernels import DEVICES
from dgrf.models import CoModel, Model
from dgrf.simulation import labels
from dgrf.simulation.blocks import (
    BlockLocator,
    FieldSource,
    VarianceSource,
    background_inputs,
    map_inputs,
)
from dgrf.simulation.problem import GaussianProblem
from dgrf.simulation.recipe import ChunksLike, FieldProvenance, MeanLike, Recipe, arranged

# A chunk has an eighth of the nodes, so that threads share a small job, but within these limits.
_CHUNK_NODES = 2**14, 2**22
# What a task needs besides its block: the kriging sum's tables, and each node's place and sums.
_TASK_BYTES, _NODE_BYTES = 2**26, 48


def krige(
    model: Model | CoModel,
    domain: DomainLike,
    data: Data,
    *,
    mean: MeanLike = None,
    mask: MaskLike = None,
    cokriging: bool = True,
    dtype: DTypeLike = "float64",
    chunks: ChunksLike = "auto",
    device: str = "auto",
) -> xr.Dataset:
    """The best linear unbiased estimate from data, and the variance of its error.

    Parameters
    ----------
    model : Model or CoModel
        The covariance, with lengths in the units of the domain's coordinates (days for dates).
    domain : Grid, Points, Layers, Sphere, DataArray or Dataset
        Where values are wanted. An xarray object gives the result its dimensions and coordinates.
    data : Data
        The observations.
    mean : float, array, "linear" or dict, optional
        None is ordinary kriging, and "linear" universal kriging. A number, or an array on the
        domain, is simple kriging. A dict gives it by variable.
    cokriging : bool
        False kriges each variable of a `CoModel` from its own data alone.
    mask, dtype, chunks, device
        As for `simulate`.

    Returns
    -------
    Dataset
        Lazy `estimate` and `variance`; for a `CoModel`, `<name>_estimate` and `<name>_variance`.

    Examples
    --------
    One length from a datum of 1, the estimate is the correlation, 1/e:

    >>> import dgrf
    >>> result = dgrf.krige(dgrf.Exponential(10), dgrf.Grid(3, 10), dgrf.Data([0], [1]), mean=0)
    >>> result.estimate.values.round(3).tolist()
    [1.0, 0.368, 0.135]
    >>> result.variance.values[1:].round(3).tolist()
    [0.865, 0.982]
    """
    template = masked(Template.of(domain, model, data), mask)
    mean = arranged(template, mean)
    recipe = Recipe(model, template.domain, mean=mean, data=data, cokriging=cokriging, dtype=dtype)
    return template.restore_labels(estimate(recipe, chunks, device))


def estimate(recipe: Recipe, chunks: ChunksLike = "auto", device: str = "auto") -> xr.Dataset:
    """The kriging of a recipe that has no method."""
    checks.choice("device", device, DEVICES)
    problem, domain, dtype = _problem(recipe), recipe.domain, np.dtype(recipe.dtype)
    system = problem.system()
    system.prepare_variance()
    sizes = domain.sizes
    target = int(np.clip(math.prod(domain.shape) // 8, *_CHUNK_NODES))
    side = int(target ** (1 / len(sizes)))
    blocks = lazy.choose_chunks(chunks, sizes, dict.fromkeys(sizes, side), target)
    places, points = BlockLocator.of(domain, 0)
    arrays = {}
    for variable, prefix in enumerate(_prefixes(problem)):
        name, steps = f"{variable}-{digest(recipe, blocks, device)}", problem.steps[variable]
        maps = problem.maps(variable)
        shared = points + map_inputs(name, maps, 0)
        source = FieldSource(
            places,
            variable,
            None,
            dtype,
            device,
            problem.means[variable],
            steps,
            sigma=float(problem.model.sigmas[variable]),
            covariates=tuple(maps),
            predictor=system.predictor,
            weights=system.weights,
        )
        inputs = shared + background_inputs(name, steps, domain, 0)
        spread = VarianceSource(places, variable, dtype, system, device, tuple(maps))
        arrays[f"{prefix}estimate"] = lazy.assemble(
            f"estimate-{name}", source, blocks, dtype, inputs
        )
        arrays[f"{prefix}variance"] = lazy.assemble(
            f"variance-{name}", spread, blocks, dtype, shared
        )
    working = _TASK_BYTES + _NODE_BYTES * math.prod(sizes[0] for sizes in blocks)
    variables = {
        label: (
            domain.dims,
            lazy.with_provenance(array, FieldProvenance(recipe, label, device, True, working)),
        )
        for label, array in arrays.items()
    }
    attrs = labels.attributes(recipe) | system.report
    return xr.Dataset(
        variables, labels.coordinates(domain, None, dict(zip(sizes, blocks, strict=True))), attrs
    )


def cross_validate(
    model: Model | CoModel,
    data: Data,
    *,
    mean: MeanLike = None,
    cokriging: bool = True,
    domain: DomainLike | None = None,
) -> xr.Dataset:
    """Each datum's kriging estimate from all the others.

    Parameters
    ----------
    model : Model or CoModel
        The covariance to test.
    data : Data
        The observations.
    mean : float, array, "linear" or dict, optional
        As for `krige`, but an array holds a value for each datum.
    cokriging : bool
        False estimates each variable of a `CoModel` from its own data alone.

    Returns
    -------
    Dataset
        Along ``point``: `estimate`, `residual` (datum less estimate) and the residual's `variance`.
        If the model fits, residual / √variance has mean 0 and variance 1. A `CoModel` gives
        `<name>_estimate` and so on. Data that were merged into a duplicate get NaN.

    Examples
    --------
    >>> import dgrf
    >>> data = dgrf.Data([0, 10], [1, 2])
    >>> dgrf.cross_validate(dgrf.Exponential(10), data, mean=0).estimate.values.round(3).tolist()
    [0.736, 0.368]
    """
    points = Points(data.points if isinstance(data, Data) else [0.0])
    template = Template.of(points if domain is None else domain, model, data)
    mean = mean if domain is None else arranged(template, mean)
    recipe = Recipe(
        model, template.domain, mean=mean, data=data, cokriging=cokriging, dtype="float64"
    )
    problem = _problem(recipe, placed=domain is not None)
    system, observed = problem.system(), problem.observed
    assert observed is not None
    residuals, variances = system.leave_one_out()
    variables = {}
    for variable, prefix in enumerate(_prefixes(problem)):
        mine = observed.variable == variable
        known = np.full(len(data), problem.means[variable])
        for step in problem.steps[variable]:
            known += step.background.at(recipe.domain, data.points) if step.background else 0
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


def _problem(recipe: Recipe, placed: bool = True) -> GaussianProblem:
    if recipe.data is None:
        raise DgrfError("Kriging needs data; give a dgrf.Data(points, values).")
    return GaussianProblem.of(recipe, placed=placed)


def _prefixes(problem: GaussianProblem) -> list[str]:
    names = problem.model.names
    return [f"{name}_" for name in names] if names else [""]
