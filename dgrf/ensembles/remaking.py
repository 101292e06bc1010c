"""A field that came straight from `simulate`, made again with another recipe or other chunks."""

import warnings
from collections.abc import Hashable, Mapping
from typing import Any

import xarray as xr

from dgrf.core import checks
from dgrf.core.errors import DgrfError, DgrfWarning
from dgrf.simulation import FieldProvenance, Recipe, provenance_of, realize


def variables_of(field: Any) -> dict[Hashable, xr.DataArray]:
    if isinstance(field, xr.DataArray):
        return {field.name: field}
    if not isinstance(field, xr.Dataset) or not field.data_vars:
        raise DgrfError(f"field must be an xarray DataArray or Dataset, not {checks.show(field)}.")
    return dict(field.data_vars)


def common_provenance(field: Any) -> FieldProvenance | None:
    """An origin of `field`, if its arrays are different variables of one simulation."""
    origins = [provenance_of(array) for array in variables_of(field).values()]
    known = [origin for origin in origins if origin and origin.recipe.method]
    if len({origin.variable for origin in known}) < len(origins):
        return None
    return known[0] if len({origin.recipe for origin in known}) == 1 else None


def remade(field: Any, recipe: Recipe, chunks: Mapping[str, Any] | None = None) -> Any:
    """`field`, with its labels, holding the values of `recipe`. It needs a `common_provenance`."""
    arrays, origin = variables_of(field), common_provenance(field)
    assert origin is not None
    if chunks is None:
        chunks = dict(zip(recipe.dims, next(iter(arrays.values())).data.chunksize, strict=True))
    # The user had these warnings from `simulate`.
    with warnings.catch_warnings(action="ignore", category=DgrfWarning):
        fresh = variables_of(realize(recipe, chunks, origin.device))
    values = {
        name: fresh[own.variable].data for name, a in arrays.items() if (own := provenance_of(a))
    }
    return with_values(field, values)


def with_values(field: Any, values: Mapping[Hashable, Any]) -> Any:
    """`field`, with its labels, holding an array for each of its `variables_of`."""
    return field.copy(data=values if isinstance(field, xr.Dataset) else values[field.name])
