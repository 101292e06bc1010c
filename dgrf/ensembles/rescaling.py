"""`rescale`: give each realisation exactly the mean and standard deviation that were asked for."""

from collections.abc import Hashable, Mapping

import dask
import numpy as np
import xarray as xr

from dgrf.core import checks, per_variable
from dgrf.core.errors import DgrfError, warn
from dgrf.core.per_variable import PerVariable
from dgrf.core.types import Array
from dgrf.ensembles.remaking import Field, common_provenance, remade, variables_of, with_values
from dgrf.simulation import FieldProvenance, Recipe, provenance_of
from dgrf.simulation.devices import off_the_gpu
from dgrf.transforms import Affine, Background, Transform, Trend

# In standard deviations. A field whose mean is further from 0 was hardly meant to have none.
_FAR_FROM_ZERO = 3


def rescale(
    field: Field, *, mean: PerVariable[float | None] = None, sigma: PerVariable[float | None] = None
) -> Field:
    """Give each realisation exactly a mean and a standard deviation.

    A field f becomes (f - its mean)·sigma / its standard deviation + mean. One pass over the field
    measures it now, chunk by chunk. The field is computed again when you use the result.

    Parameters
    ----------
    field : DataArray or Dataset
        An unconditioned field or ensemble. Each variable and realisation is rescaled alone.
    mean, sigma : float or dict by variable, optional
        The mean and standard deviation of the final values, in their unit. With neither, the
        Gaussian field is rescaled to its model's mean and sigma before any transforms.

    Returns
    -------
    DataArray or Dataset
        Lazy. If `field` came straight from `simulate`, writing the result can still be resumed.

    Examples
    --------
    >>> import dgrf
    >>> field = dgrf.simulate(dgrf.Exponential(20), dgrf.Grid(64), seed=1)
    >>> velocity = dgrf.rescale(field, mean=3000, sigma=150)
    >>> round(float(velocity.mean())), round(float(velocity.std()))
    (3000, 150)
    """
    arrays = variables_of(field)
    provenances = {name: provenance_of(array) for name, array in arrays.items()}
    if any(own and own.recipe.data is not None for own in provenances.values()):
        raise DgrfError("Rescaling would move a conditioned field off its data; leave one out.")
    provenance = common_provenance(field)
    beneath = provenance is not None and mean is None and sigma is None
    means, sigmas = _by_name("mean", mean, arrays), _by_name("sigma", sigma, arrays)
    targets = {
        name: _target(provenances[name], means[name], sigmas[name], beneath) for name in arrays
    }
    if provenance is None:
        moments = _moments(arrays)
        for name, array in arrays.items():
            _warn_of_losses(array, *moments[name], means[name])
        return with_values(
            field, {n: _scaled(a, *moments[n], *targets[n]) for n, a in arrays.items()}
        )

    recipe = provenance.recipe
    chains, constants = _chains(recipe)
    bare = recipe.replace(transform=None, mean=_setting(recipe, constants))
    moments = _moments(variables_of(remade(field, bare)) if beneath else arrays)
    for name, own in provenances.items():
        assert own is not None
        (centre, spread), (target, wanted) = moments[name], targets[name]
        affine = Affine(centre, wanted / spread, target)
        chain: list[Transform] = chains[own.variable]
        chains[own.variable] = [*chain, affine] if beneath else [affine, *chain]
    return remade(field, bare.replace(transform=_setting(recipe, chains)))


def _by_name(
    what: str, given: PerVariable[float | None], arrays: dict[Hashable, xr.DataArray]
) -> dict[Hashable, float | None]:
    return dict(zip(arrays, per_variable.each(what, given, list(map(str, arrays))), strict=True))


def _target(
    provenance: FieldProvenance | None, mean: float | None, sigma: float | None, beneath: bool
) -> tuple[float, float]:
    """The mean and standard deviation to give, taking from the model any that is missing."""
    if provenance is None and sigma is None:
        raise DgrfError(
            "This array did not come straight from simulate, so its model is unknown; give sigma=."
        )
    if provenance is not None:
        chains, constants = _chains(provenance.recipe)
        if chains[provenance.variable] and not beneath and None in (mean, sigma):
            raise DgrfError(
                "This field has a transform or an array as its mean. Give both mean and sigma for "
                "its final values, or neither to rescale the Gaussian field beneath."
            )
        own = provenance.recipe.expand().sigmas[list(chains).index(provenance.variable)]
        mean = constants[provenance.variable] if mean is None else mean
        sigma = own if sigma is None else sigma
    return checks.number("mean", 0.0 if mean is None else mean), checks.positive("sigma", sigma)


def _warn_of_losses(array: xr.DataArray, centre: Array, spread: Array, mean: float | None) -> None:
    """A slice or a transposed field has lost the recipe that would have kept its data and mean."""
    if "kriging_data" in array.attrs:
        warn("Rescaling moves this conditioned field off its data.")
    if mean is None and np.all(np.abs(centre) > _FAR_FROM_ZERO * spread):
        warn(
            f"This array's model is unknown, so rescaling moves its mean from "
            f"{np.mean(centre):.4g} to 0. Give mean= to choose another."
        )


def _chains(recipe: Recipe) -> tuple[dict[str, list[Transform]], dict[str, float | None]]:
    """Each variable's transforms, with a mean that is an array as the last, and any other mean."""
    names = recipe.names or ("field",)
    chains, constants = {}, {}
    each = zip(names, recipe.each(recipe.transform), recipe.each(recipe.mean), strict=True)
    for name, steps, mean in each:
        array_mean = [Trend(background=mean)] if isinstance(mean, Background) else []
        chains[name] = [*(steps or ()), *array_mean]
        constants[name] = mean if isinstance(mean, float) else None
    return chains, constants


def _setting(recipe: Recipe, by_name: Mapping[str, object]) -> object:
    return by_name if recipe.names else by_name["field"]


def _moments(arrays: dict[Hashable, xr.DataArray]) -> dict[Hashable, tuple[Array, Array]]:
    """Each realisation's mean and standard deviation, from one pass in float64."""
    lazy = {}
    for name, array in arrays.items():
        space = [dim for dim in array.dims if dim != _ensemble_dim(array)]
        made = provenance_of(array)
        masked = made is not None and made.recipe.domain.is_masked
        values = off_the_gpu(array.variable)
        both = values.mean, values.std
        lazy[name] = tuple(moment(space, skipna=masked, dtype=np.float64).data for moment in both)
    (moments,) = dask.compute(lazy)
    for name, (_, spread) in moments.items():
        if not np.all(spread > 0):
            what = name or "The field"
            if np.isfinite(spread).all():
                raise DgrfError(f"{what} is constant, so it cannot be rescaled.")
            raise DgrfError(
                f"{what} holds NaN or infinity, so it cannot be rescaled. If it is masked, rescale "
                "it straight from simulate, before you compute or slice it."
            )
    return moments


def _ensemble_dim(array: xr.DataArray) -> Hashable:
    """The dimension of the realisations, which a user may have renamed."""
    made = provenance_of(array)
    return array.dims[0] if made and made.recipe.realizations is not None else "realization"


def _scaled(array: xr.DataArray, centre: Array, spread: Array, mean: float, sigma: float) -> Array:
    shape = [size if dim == _ensemble_dim(array) else 1 for dim, size in array.sizes.items()]
    dtype = np.result_type(array.dtype, np.float32)
    centre, scale = (np.reshape(part, shape).astype(dtype) for part in (centre, sigma / spread))
    return (off_the_gpu(array).data - centre) * scale + mean
