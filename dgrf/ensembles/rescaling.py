"""`rescale`: give each realisation exactly the mean and standard deviation that were asked for."""

from collections.abc import Hashable
from typing import Any, TypeVar

import dask
import numpy as np
import xarray as xr

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.ensembles.remaking import common_provenance, remade, variables_of, with_values
from dgrf.models import CoModel
from dgrf.simulation import FieldProvenance, Recipe, provenance_of
from dgrf.transforms import Affine, Background, Trend

Field = TypeVar("Field", xr.DataArray, xr.Dataset)


def rescale(field: Field, *, mean: Any = None, sigma: Any = None) -> Field:
    """The lazy field (f - its mean)·sigma / its standard deviation + mean.

    Each variable and realisation has its own two statistics. One pass over the field computes them
    now, chunk by chunk, and the second is whatever you do with the result.

    With neither `mean` nor `sigma`, the Gaussian field under any transforms gets those of its
    model. Otherwise the final values get the ones given: numbers, or dicts by variable. A field
    straight from `simulate` stays one, so that writing it can be resumed.
    """
    arrays = variables_of(field)
    origins = {name: provenance_of(array) for name, array in arrays.items()}
    if any(origin and origin.recipe.data is not None for origin in origins.values()):
        raise DgrfError("Rescaling would move a conditioned field off its data; leave one out.")
    origin = common_provenance(field)
    beneath = origin is not None and mean is None and sigma is None
    means, sigmas = _by_name("mean", mean, arrays), _by_name("sigma", sigma, arrays)
    targets = {name: _target(origins[name], means[name], sigmas[name], beneath) for name in arrays}
    if origin is None:
        moments = _moments(arrays)
        return with_values(
            field, {n: _scaled(a, *moments[n], *targets[n]) for n, a in arrays.items()}
        )

    recipe = origin.recipe
    chains, levels = _chains(recipe)
    bare = recipe.replace(transform=None, mean=_setting(recipe, levels))
    moments = _moments(variables_of(remade(field, bare)) if beneath else arrays)
    for name, own in origins.items():
        assert own is not None
        (centre, spread), (level, wanted) = moments[name], targets[name]
        affine = Affine(centre, wanted / spread, level)
        chain: list[Any] = chains[own.variable]
        chains[own.variable] = [*chain, affine] if beneath else [affine, *chain]
    return remade(field, bare.replace(transform=_setting(recipe, chains)))


def _by_name(what: str, given: Any, arrays: dict[Hashable, xr.DataArray]) -> dict[Hashable, Any]:
    if not isinstance(given, dict):
        return dict.fromkeys(arrays, given)
    for name in given:
        checks.choice(f"variable in {what}", name, map(str, arrays))
    return {name: given.get(name) for name in arrays}


def _target(
    origin: FieldProvenance | None, mean: Any, sigma: Any, beneath: bool
) -> tuple[float, float]:
    """The mean and standard deviation to give, from the model where that speaks of the same."""
    if origin is None and sigma is None:
        raise DgrfError(
            "This array did not come straight from simulate, so its model is unknown; give sigma=."
        )
    if origin is not None:
        chains, levels = _chains(origin.recipe)
        if chains[origin.variable] and not beneath and None in (mean, sigma):
            raise DgrfError(
                "This field has a transform or an array as its mean. Give both mean and sigma for "
                "its final values, or neither to rescale the Gaussian field beneath."
            )
        own = origin.recipe.expand().sigmas[list(chains).index(origin.variable)]
        mean = levels[origin.variable] if mean is None else mean
        sigma = own if sigma is None else sigma
    return checks.number("mean", 0.0 if mean is None else mean), checks.positive("sigma", sigma)


def _chains(recipe: Recipe) -> tuple[dict[str, list[Any]], dict[str, float | None]]:
    """Each variable's transforms, with a mean that is an array as the last, and any other mean."""
    names = recipe.model.names if isinstance(recipe.model, CoModel) else ("field",)
    chains, levels = {}, {}
    each = zip(names, recipe.each(recipe.transform), recipe.each(recipe.mean), strict=True)
    for name, steps, mean in each:
        varying = isinstance(mean, Background)
        chains[name] = [*(steps or ()), *([Trend(background=mean)] if varying else [])]
        levels[name] = None if varying else mean
    return chains, levels


def _setting(recipe: Recipe, by_name: dict[str, Any]) -> Any:
    return by_name if isinstance(recipe.model, CoModel) else by_name["field"]


def _moments(arrays: dict[Hashable, xr.DataArray]) -> dict[Hashable, tuple[Any, Any]]:
    """Each realisation's mean and standard deviation, from one pass in float64."""
    lazy = {}
    for name, array in arrays.items():
        space = [dim for dim in array.dims if dim != "realization"]
        options: dict[str, Any] = {"dim": space, "skipna": False, "dtype": np.float64}
        lazy[name] = array.variable.mean(**options).data, array.variable.std(**options).data
    (moments,) = dask.compute(lazy)
    for name, (_, spread) in moments.items():
        if not np.all(spread > 0):
            fault = "is constant" if np.isfinite(spread).all() else "holds NaN or infinity"
            raise DgrfError(f"{name or 'The field'} {fault}, so it cannot be rescaled.")
    return moments


def _scaled(array: xr.DataArray, centre: Any, spread: Any, mean: float, sigma: float) -> Any:
    shape = [size if dim == "realization" else 1 for dim, size in array.sizes.items()]
    dtype = np.result_type(array.dtype, np.float32)
    centre, scale = (np.reshape(part, shape).astype(dtype) for part in (centre, sigma / spread))
    return (array.data - centre) * scale + mean
