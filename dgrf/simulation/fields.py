"""`simulate`: from a model and a domain to a lazy field."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, overload

import numpy as np
import xarray as xr

from dgrf import lazy
from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.core.parallel import SizedCache
from dgrf.core.random import Stream, new_seed
from dgrf.core.values import digest
from dgrf.data import Data
from dgrf.domains import Domain, Grid
from dgrf.kernels import DEVICES
from dgrf.kriging import KrigingSystem, Weights
from dgrf.methods import FFTMA, Method, Prior, Request, resolve
from dgrf.models import CoModel, Model
from dgrf.simulation import labels
from dgrf.simulation.blocks import BlockLocator, FieldSource, background_inputs, with_weights
from dgrf.simulation.problem import GaussianProblem
from dgrf.simulation.recipe import FieldProvenance, Recipe
from dgrf.simulation.templates import Template

# Slices and the batches of a long write are separate computations, and need the same weights.
_WEIGHTS = SizedCache(2**27)


@overload
def simulate(model: Model, domain: Any, **options: Any) -> xr.DataArray: ...
@overload
def simulate(model: CoModel, domain: Any, **options: Any) -> xr.Dataset: ...
def simulate(  # type: ignore[misc]
    model: Model | CoModel,
    domain: Domain | xr.DataArray | xr.Dataset,
    *,
    seed: int | None = None,
    method: Method | str = "srm",
    realizations: int | None = None,
    mean: Any = None,
    data: Data | None = None,
    transform: Any = None,
    cokriging: bool = True,
    dtype: Any = "float32",
    chunks: Any = "auto",
    device: str = "auto",
) -> Any:
    """A lazy Gaussian random field: a DataArray, or for a `CoModel` a Dataset.

    domain: A `Grid`, `Points`, or an xarray object whose coordinates the field takes.
    seed: Names the field. None draws one, and records it in `attrs["seed"]`.
    method: "srm", "turning_bands", "fftma" or "fim", or one of their classes with settings.
    realizations: The size of an ensemble, along a first dimension `realization`.
    mean: A number or an array on the domain. With data, None is an unknown constant and "linear" an
        unknown plane; without, None is 0. For a `CoModel`, it may be a dict by variable.
    data: Observations to condition on. Their kriging system is checked before this returns.
    transform: A transform or a list of them, or a dict by variable. Data go forward through the
        list and the field comes back; the model and the mean describe the Gaussian side.
    cokriging: False kriges each variable of a `CoModel` from its own data alone.
    chunks: "auto", one number, or a dict by dimension. They do not change the field.
    device: "cpu", "cuda", or "auto" for a GPU on each worker that has one. "cupy" is "cuda" with
        chunks that stay on the GPU.
    """
    template = Template.of(domain, model, data)
    recipe = Recipe(
        model,
        template.domain,
        seed=new_seed() if seed is None else seed,
        method=resolve(method),
        realizations=realizations,
        mean=template.arranged(mean, transform),
        data=data,
        transform=transform,
        cokriging=cokriging,
        dtype=dtype,
    )
    return template.restore_labels(realize(recipe, chunks, device))


def realize(recipe: Recipe, chunks: Any = "auto", device: str = "auto") -> Any:
    """The field of a recipe that has a method and a seed."""
    assert recipe.method is not None
    conditions = GaussianProblem.of(recipe, recipe.method.capabilities.kriged)
    request = _request(conditions, chunks, device)
    prior = recipe.method.prior(request)
    attrs = labels.attributes(recipe) | prior.report
    system = weights = None
    if prior.at_data is not None:
        system = conditions.system(prior.noise_floor)
        attrs |= system.report
        shared, name = (request.name, system, request.stream), f"weights-{request.name}"
        weights = lazy.per_batch(name, _condition, shared, prior.chunks[0], prior.at_data)

    arrays = {}
    for variable, label in enumerate(conditions.model.names or ("field",)):
        array = _variable(conditions, request, prior, variable, system, weights)
        origin = FieldProvenance(recipe, label, device, prior.arrays is None, prior.working_bytes)
        arrays[label] = lazy.with_provenance(array, origin)
    return _labelled(arrays, recipe, recipe.domain, attrs)


def white_noise(
    model: Model | CoModel,
    grid: Grid,
    *,
    seed: int | None = None,
    method: FFTMA | str = "fftma",
    realizations: int | None = None,
    data: Data | None = None,
    dtype: Any = "float32",
) -> Any:
    """The lazy noise that FFT-MA filters for these arguments, to change and pass as `noise=`.

    It covers the padded grid. The padding follows the grid's last node, and wraps to its first.
    """
    method = resolve(method)  # type: ignore[assignment]
    if not isinstance(method, FFTMA):
        raise DgrfError(f"Only FFT-MA filters a noise, not {method!r}; use method='fftma'.")
    seed = new_seed() if seed is None else seed
    recipe = Recipe(
        model, grid, seed=seed, method=method, realizations=realizations, data=data, dtype=dtype
    )
    conditions = GaussianProblem.of(recipe)
    noise = method.white_noise(_request(conditions, "auto", "cpu"))
    padded = Grid(noise.shape[:1:-1], grid.spacing, grid.origin)
    names = conditions.model.names or ("noise",)
    arrays = {name: noise[i] if realizations else noise[i, 0] for i, name in enumerate(names)}
    return _labelled(arrays, recipe, padded, labels.attributes(recipe))


def _request(conditions: GaussianProblem, chunks: Any, device: str) -> Request:
    recipe = conditions.recipe
    assert recipe.seed is not None
    chunks = dict(chunks) if isinstance(chunks, Mapping) else chunks
    return Request(
        # An FFT's graph depends on the scheduler, and two graphs must never share a name.
        name=digest(recipe, repr(chunks), device, lazy.resources().distributed),
        model=conditions.model,
        domain=recipe.domain,
        stream=Stream(recipe.seed),
        realizations=recipe.realizations or 1,
        dtype=np.dtype(recipe.dtype),
        chunks=chunks,
        device=checks.choice("device", device, DEVICES),
        observed=conditions.observed,
    )


def _variable(
    conditions: GaussianProblem,
    request: Request,
    prior: Prior,
    variable: int,
    system: KrigingSystem | None,
    weights: lazy.Batches | None,
) -> Any:
    recipe, steps = conditions.recipe, conditions.steps[variable]
    name, ensemble = f"field-{variable}-{request.name}", recipe.realizations is not None
    chunks = prior.chunks if ensemble else prior.chunks[1:]
    places, inputs = BlockLocator.of(recipe.domain, int(ensemble))
    if prior.arrays is not None:
        finished = prior.arrays[variable]
        inputs.append((finished if ensemble else finished[0], tuple(range(len(chunks)))))
    inputs += background_inputs(name, steps, recipe.domain, int(ensemble))
    source: Any = FieldSource(
        places,
        variable,
        recipe.realizations,
        request.dtype,
        request.device,
        conditions.levels[variable],
        steps,
        sigma=float(conditions.model.sigmas[variable]),
        prior=prior.evaluate,
        prior_is_input=prior.arrays is not None,
    )
    if system is not None and weights is not None:
        source = replace(source, predictor=system.predictor)
        source = lazy.per_batch(f"weighted-{name}", with_weights, source, prior.chunks[0], weights)
    return lazy.assemble(name, source, chunks, request.dtype, inputs, ensemble)


def _condition(
    shared: tuple[str, KrigingSystem, Stream], realization_ids: range, prior: np.ndarray
) -> Weights:
    name, system, stream = shared

    def solve() -> Weights:
        normals = [
            stream.child(number, "errors").normal(prior.shape[1]) for number in realization_ids
        ]
        return system.condition(prior, np.array(normals))

    return _WEIGHTS.get((name, realization_ids), solve)


def _labelled(arrays: dict[str, Any], recipe: Recipe, domain: Domain, attrs: dict[str, Any]) -> Any:
    variables = {name: xr.Variable(recipe.dims, data, dict(attrs)) for name, data in arrays.items()}
    result = xr.Dataset(variables, labels.coordinates(domain, recipe.realizations), attrs)
    return result if isinstance(recipe.model, CoModel) else result[next(iter(arrays))]
