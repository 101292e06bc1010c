"""`krige`: the conditional mean, and how far to trust it."""

import math
from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from dgrf import lazy
from dgrf.core.errors import DgrfError
from dgrf.core.types import Array
from dgrf.core.values import cache_key
from dgrf.data import Data
from dgrf.domains.mask import MaskLike, masked
from dgrf.domains.templates import DomainLike, Template
from dgrf.models import CoModel, Model
from dgrf.simulation import labels
from dgrf.simulation.blocks import (
    BlockLocator,
    FieldSource,
    MomentSource,
    VarianceSource,
    background_inputs,
    map_inputs,
)
from dgrf.simulation.conditioning import Conditioning
from dgrf.simulation.devices import with_chunk_type, working_device
from dgrf.simulation.problem import GaussianProblem
from dgrf.simulation.recipe import (
    ChunksLike,
    FieldProvenance,
    MeanLike,
    Recipe,
    TransformLike,
    arranged,
)
from dgrf.simulation.sizing import sized

# A chunk has an eighth of the nodes, so that threads share a small job, but within these limits.
_CHUNK_NODES = 2**14, 2**22
# What a task needs besides its block: the kriging sum's tables, and each node's place and sums.
_TASK_BYTES, _NODE_BYTES = 2**26, 48
_MOMENT_BYTES = 2**26  # and to go through a transform or over draws
# The least and the most draws of intervals. 256 fix their mean to a sixteenth of their spread.
_DRAWS, _MOST_DRAWS = 256, 2**14


def krige(
    model: Model | CoModel,
    domain: DomainLike,
    data: Data,
    *,
    mean: MeanLike = None,
    transform: TransformLike = None,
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
    mean : float, array, "linear", ExternalDrift or dict, optional
        None is ordinary kriging, and "linear" universal kriging. A number, or an array on the
        domain, is simple kriging. A dict gives it by variable.
    transform : Transform, list or dict, optional
        As for `simulate`. The result is then the conditional mean and variance in the data's
        units: for a log-normal exp(m + v/2), and not exp(m).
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
    mean = arranged(template, mean, transform)
    recipe = Recipe(
        model,
        template.domain,
        mean=mean,
        data=data,
        transform=transform,
        cokriging=cokriging,
        dtype=dtype,
    )
    return template.restore_labels(estimate(recipe, template.own_chunks(chunks), device))


@sized
def estimate(recipe: Recipe, chunks: ChunksLike = "auto", device: str = "auto") -> xr.Dataset:
    """The kriging of a recipe that has no method."""
    used = working_device(device, recipe)
    if recipe.data is None:
        raise DgrfError("Kriging needs data; give a dgrf.Data(points, values).")
    problem, domain, dtype = GaussianProblem.of(recipe), recipe.domain, np.dtype(recipe.dtype)
    conditioning = Conditioning.of(problem)
    system, transforms = conditioning.system, recipe.each(recipe.transform)
    draws = _draws(conditioning, linear=not any(transforms))
    weights = conditioning.typical(draws, linear=not any(transforms))[1]
    sizes = domain.space.sizes
    chunks = domain.in_space(chunks) if isinstance(chunks, Mapping) else chunks
    target = int(np.clip(math.prod(domain.shape) // 8, *_CHUNK_NODES))
    side = int(target ** (1 / len(sizes)) + 1e-9)  # a cube root falls just short
    blocks = lazy.choose_chunks(chunks, sizes, dict.fromkeys(sizes, side), target)
    largest = math.prod(map(max, blocks))
    system.prepare_variance(largest)
    arrays: dict[str, Array] = {}
    for variable, prefix in enumerate(labels.prefixes(recipe)):
        name, steps = f"{variable}-{cache_key(recipe, blocks, device)}", problem.steps[variable]
        # Unless the result is Gaussian, its mean and variance are made together.
        leading, maps = int(draws > 1 or bool(transforms[variable])), problem.maps(variable)
        places, shared = BlockLocator.of(domain, leading)
        shared += map_inputs(name, maps, leading)
        inputs = shared + background_inputs(name, steps, domain, leading)
        source = FieldSource(
            places,
            variable,
            None,
            dtype,
            used,
            problem.means[variable],
            steps,
            sigma=float(problem.model.sigmas[variable]),
            covariates=tuple(maps),
            predictor=system.predictor,
            weights=weights,
        )
        if leading:
            both = MomentSource(source, system)
            mean, variance = lazy.assemble(f"moments-{name}", both, ((2,), *blocks), dtype, inputs)
        else:
            spread = VarianceSource(places, variable, dtype, system, used, tuple(maps))
            mean = lazy.assemble(f"estimate-{name}", source, blocks, dtype, inputs)
            variance = lazy.assemble(f"variance-{name}", spread, blocks, dtype, shared)
        arrays |= {f"{prefix}estimate": mean, f"{prefix}variance": variance}
    working = _TASK_BYTES + _NODE_BYTES * largest
    working += (draws > 1 or any(transforms)) * (_MOMENT_BYTES + working)
    variables = {
        label: (
            domain.dims,
            lazy.with_provenance(
                with_chunk_type(array, device),
                FieldProvenance(recipe, label, device, True, working),
            ),
        )
        for label, array in arrays.items()
    }
    attrs = labels.attributes(recipe) | conditioning.report
    attrs |= {"interval_draws": draws} if draws > 1 else {}
    return xr.Dataset(
        variables,
        labels.coordinates(domain, None, dict(zip(domain.dims, blocks, strict=True))),
        attrs,
    )


def _draws(conditioning: Conditioning, linear: bool) -> int:
    """How many draws of the intervals to average over. Few intervals can afford many."""
    if conditioning.sampler is None:
        return 1
    return max(
        _DRAWS, min(_MOST_DRAWS, _MOST_DRAWS * 16 // len(conditioning.sampler.rows)) * linear
    )
