"""`simulate`: from a model and a domain to a lazy field."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, overload

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from dgrf import lazy
from dgrf.core.errors import DgrfError
from dgrf.core.parallel import SizedCache
from dgrf.core.random import Stream, new_seed
from dgrf.core.types import Array, Plain
from dgrf.core.values import cache_key, digest
from dgrf.data import Data
from dgrf.domains import Domain, Grid
from dgrf.domains.mask import MaskLike, masked
from dgrf.domains.templates import DomainLike, Template
from dgrf.kriging import KrigingSystem, Weights
from dgrf.methods import FFTMA, Method, Prior, Request, resolve
from dgrf.models import CoModel, Model
from dgrf.simulation import labels
from dgrf.simulation.blocks import (
    BlockLocator,
    FieldSource,
    background_inputs,
    map_inputs,
    with_weights,
)
from dgrf.simulation.conditioning import Conditioning, without_draws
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

# Slices and the batches of a long write are separate computations, and need the same weights.
_WEIGHTS = SizedCache(2**27)


@overload
def simulate(
    model: Model,
    domain: DomainLike,
    *,
    seed: int | None = ...,
    method: Method | str = ...,
    realizations: int | None = ...,
    mean: MeanLike = ...,
    data: Data | None = ...,
    transform: TransformLike = ...,
    mask: MaskLike = ...,
    cokriging: bool = ...,
    dtype: DTypeLike = ...,
    chunks: ChunksLike = ...,
    device: str = ...,
) -> xr.DataArray: ...
@overload
def simulate(
    model: CoModel,
    domain: DomainLike,
    *,
    seed: int | None = ...,
    method: Method | str = ...,
    realizations: int | None = ...,
    mean: MeanLike = ...,
    data: Data | None = ...,
    transform: TransformLike = ...,
    mask: MaskLike = ...,
    cokriging: bool = ...,
    dtype: DTypeLike = ...,
    chunks: ChunksLike = ...,
    device: str = ...,
) -> xr.Dataset: ...
def simulate(
    model: Model | CoModel,
    domain: DomainLike,
    *,
    seed: int | None = None,
    method: Method | str = "srm",
    realizations: int | None = None,
    mean: MeanLike = None,
    data: Data | None = None,
    transform: TransformLike = None,
    mask: MaskLike = None,
    cokriging: bool = True,
    dtype: DTypeLike = "float32",
    chunks: ChunksLike = "auto",
    device: str = "auto",
) -> xr.DataArray | xr.Dataset:
    """A lazy Gaussian random field, conditioned to any data.

    Parameters
    ----------
    model : Model or CoModel
        The covariance, with lengths in the units of the domain's coordinates (days for dates).
    domain : Grid, Points, Layers, Sphere, DataArray or Dataset
        Where values are wanted. An xarray object gives the field its dimensions and coordinates.
    seed : int, optional
        Names the field. By default one is drawn, and recorded in ``attrs["seed"]``.
    method : str or Method
        "srm", "tiled", "turning_bands", "fftma" or "fim", or one of their classes with settings.
    realizations : int, optional
        The size of an ensemble, along a first dimension ``realization``.
    mean : float, array, "linear", ExternalDrift or dict, optional
        A known mean, as a number or an array on the domain. With data, None is an unknown constant
        and "linear" an unknown plane; without, None is 0. A dict gives it by variable.
    data : Data, optional
        Observations to condition on. Their kriging system is checked before this returns.
    transform : Transform, list or dict, optional
        Data go forward through the list and the field comes back, so the model and the mean
        describe the Gaussian side. A dict gives it by variable.
    mask : array, DataArray, polygons or path, optional
        True where values are wanted; the others are NaN, and cost little. It may be a raster, or
        polygons in GeoJSON, a shapefile or a GeoPackage. Data outside it still count.
    cokriging : bool
        False kriges each variable of a `CoModel` from its own data alone.
    dtype : "float32" or "float64"
        The precision of the values.
    chunks : "auto", int or dict
        Nodes in a chunk along every dimension, or by dimension. They do not change the field.
    device : str
        "cpu", "cuda", or "auto" for a GPU on each worker that has one, unless the job is small.
        "cupy" is "cuda" with chunks that stay on the GPU.

    Returns
    -------
    DataArray or Dataset
        Backed by Dask, so nothing is computed yet. A `CoModel` gives a Dataset of its variables.
        ``attrs["covariance_error"]`` is the method's largest relative error in the variogram, or in
        the standard deviation near any data.

    Examples
    --------
    >>> import dgrf
    >>> wells = dgrf.Data([[10, 5], [40, 20]], [1.5, -0.5])
    >>> field = dgrf.simulate(dgrf.Exponential(10), dgrf.Grid((64, 32)), data=wells, seed=1)
    >>> field.dims, field.shape
    (('y', 'x'), (32, 64))
    >>> round(float(field.sel(x=10, y=5)), 2)
    1.5
    """
    template = Template.of(domain, model, data)
    # A turned template is taken as points if the method, or a background, needs that.
    if not resolve(method).capabilities.turned_grids or template.is_flattened_by(transform):
        template = template.as_points()
    template = masked(template, mask)
    recipe = Recipe(
        model,
        template.domain,
        seed=new_seed() if seed is None else seed,
        method=resolve(method),
        realizations=realizations,
        mean=arranged(template, mean, transform),
        data=data,
        transform=transform,
        cokriging=cokriging,
        dtype=dtype,
    )
    return template.restore_labels(realize(recipe, template.own_chunks(chunks), device))


@sized
def realize(recipe: Recipe, chunks: ChunksLike = "auto", device: str = "auto") -> Any:
    """The field of a recipe that has a method and a seed."""
    assert recipe.method is not None
    problem = GaussianProblem.of(recipe, recipe.method.capabilities.kriged)
    request = _request(problem, chunks, device)
    prior = recipe.method.prior(request)
    attrs = labels.attributes(recipe) | prior.report
    if prior.accuracy is not None:
        attrs["covariance_error"] = prior.accuracy.covariance_error
        prior.accuracy.warn_if_wrong()
    system = weights = None
    if prior.at_data is not None:
        conditioning = Conditioning.of(problem, prior.noise_floor)
        system, attrs = conditioning.system, attrs | conditioning.report
        # A Dask array may keep its name when its file changes, so the key has the values read.
        assert problem.observed is not None
        key = digest(request.name, vars(problem.observed), problem.covariates)
        shared, name = (key, conditioning, request.stream), f"weights-{request.name}"
        weights = lazy.per_batch(name, _condition, shared, prior.chunks[0], prior.at_data)
    else:
        without_draws(problem, "Intervals need a method that kriges; use conditioning='kriging'.")

    arrays = {}
    for variable, label in enumerate(problem.model.names or ("field",)):
        array = _variable(problem, request, prior, variable, system, weights)
        provenance = FieldProvenance(recipe, label, device, not prior.arrays, prior.working_bytes)
        arrays[label] = lazy.with_provenance(with_chunk_type(array, device), provenance)
    return _labelled(arrays, recipe, recipe.domain, attrs)


def white_noise(
    model: Model | CoModel,
    grid: Grid,
    *,
    seed: int | None = None,
    method: FFTMA | str = "fftma",
    realizations: int | None = None,
    data: Data | None = None,
    dtype: DTypeLike = "float32",
) -> xr.DataArray | xr.Dataset:
    """The lazy noise that FFT-MA filters, to change and pass back as ``FFTMA(noise=...)``.

    Parameters
    ----------
    model, grid, seed, method, realizations, data, dtype
        As for `simulate`. Give the same ones to both, since they decide the padding.

    Returns
    -------
    DataArray or Dataset
        Independent standard normal values on the padded grid. The padding follows the grid's last
        node, and wraps to its first.

    Examples
    --------
    >>> import dgrf
    >>> model, grid = dgrf.Gaussian(3), dgrf.Grid((32, 32))
    >>> noise = dgrf.white_noise(model, grid, seed=1)
    >>> field = dgrf.simulate(model, grid, method="fftma", seed=1)
    >>> mirrored = dgrf.simulate(model, grid, method=dgrf.FFTMA(noise=-noise))
    >>> bool(abs(field + mirrored).max() < 1e-3)
    True
    """
    if not isinstance(fftma := resolve(method), FFTMA):
        raise DgrfError(f"Only FFT-MA filters a noise, not {fftma!r}; use method='fftma'.")
    seed = new_seed() if seed is None else seed
    recipe = Recipe(
        model, grid, seed=seed, method=fftma, realizations=realizations, data=data, dtype=dtype
    )
    problem = GaussianProblem.of(recipe)
    noise = fftma.white_noise(_request(problem, "auto", "cpu"))
    padded = Grid(noise.shape[:1:-1], grid.spacing, grid.origin)
    names = problem.model.names or ("noise",)
    arrays = {name: noise[i] if realizations else noise[i, 0] for i, name in enumerate(names)}
    return _labelled(arrays, recipe, padded, labels.attributes(recipe))


def _request(problem: GaussianProblem, chunks: ChunksLike, device: str) -> Request:
    recipe = problem.recipe
    assert recipe.seed is not None
    chunks = recipe.domain.in_space(chunks) if isinstance(chunks, Mapping) else chunks
    return Request(
        # An FFT's graph depends on the scheduler, and two graphs must never share a name.
        name=cache_key(recipe, repr(chunks), device, lazy.resources().distributed),
        model=problem.model,
        domain=recipe.domain.space,
        stream=Stream(recipe.seed),
        realizations=recipe.realizations or 1,
        dtype=np.dtype(recipe.dtype),
        chunks=chunks,
        device=working_device(device, recipe),
        observed=problem.observed,
    )


def _variable(
    problem: GaussianProblem,
    request: Request,
    prior: Prior,
    variable: int,
    system: KrigingSystem | None,
    weights: lazy.Batches | None,
) -> Array:
    recipe, steps = problem.recipe, problem.steps[variable]
    name, ensemble = f"field-{variable}-{request.name}", recipe.realizations is not None
    chunks = prior.chunks if ensemble else prior.chunks[1:]
    places, inputs = BlockLocator.of(recipe.domain, int(ensemble))
    if prior.arrays is not None:
        finished = prior.arrays[variable]
        inputs.append((finished if ensemble else finished[0], tuple(range(len(chunks)))))
    maps = problem.maps(variable)
    inputs += map_inputs(name, maps, int(ensemble))
    inputs += background_inputs(name, steps, recipe.domain, int(ensemble))
    source = FieldSource(
        places,
        variable,
        recipe.realizations,
        request.dtype,
        request.device,
        problem.means[variable],
        steps,
        sigma=float(problem.model.sigmas[variable]),
        covariates=tuple(maps),
        prior=prior.evaluate,
        prior_is_input=prior.arrays is not None,
    )
    if system is None or weights is None:
        return lazy.assemble(name, source, chunks, request.dtype, inputs, ensemble)
    source = replace(source, predictor=system.predictor)
    weighted = lazy.per_batch(f"weighted-{name}", with_weights, source, prior.chunks[0], weights)
    return lazy.assemble(name, weighted, chunks, request.dtype, inputs, ensemble)


def _condition(
    shared: tuple[str, Conditioning, Stream], realization_ids: range, prior: np.ndarray
) -> Weights:
    name, conditioning, stream = shared
    streams = [stream.child(number) for number in realization_ids]
    key = name, realization_ids, digest(prior)
    return _WEIGHTS.get(key, lambda: conditioning.weights(streams, prior))


def _labelled(
    arrays: dict[str, Array], recipe: Recipe, domain: Domain, attrs: dict[str, Plain]
) -> xr.DataArray | xr.Dataset:
    variables = {name: xr.Variable(recipe.dims, data, dict(attrs)) for name, data in arrays.items()}
    chunks = next(iter(variables.values())).chunksizes
    result = xr.Dataset(variables, labels.coordinates(domain, recipe.realizations, chunks), attrs)
    return result if isinstance(recipe.model, CoModel) else result[next(iter(arrays))]
