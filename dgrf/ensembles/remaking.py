"""A field that came straight from `simulate`, made again with another recipe or other chunks."""

import warnings
from collections.abc import Hashable, Mapping
from typing import TypeVar

import xarray as xr

from dgrf.core import checks
from dgrf.core.errors import DgrfError, DgrfWarning
from dgrf.core.types import Array
from dgrf.simulation import FieldProvenance, Recipe, provenance_of, realize

Field = TypeVar("Field", xr.DataArray, xr.Dataset)


def variables_of(field: object) -> dict[Hashable, xr.DataArray]:
    if isinstance(field, xr.DataArray):
        return {field.name: field}
    if not isinstance(field, xr.Dataset) or not field.data_vars:
        raise DgrfError(f"field must be an xarray DataArray or Dataset, not {checks.show(field)}.")
    return dict(field.data_vars)


def common_provenance(field: object) -> FieldProvenance | None:
    """What made `field`, if its arrays are different variables of one simulation."""
    provenances = [provenance_of(array) for array in variables_of(field).values()]
    known = [provenance for provenance in provenances if provenance and provenance.recipe.method]
    if len({provenance.variable for provenance in known}) < len(provenances):
        return None
    return known[0] if len({provenance.recipe for provenance in known}) == 1 else None


def remade(field: Field, recipe: Recipe, chunks: Mapping[str, int] | None = None) -> Field:
    """`field`, with its labels, holding the values of `recipe`. It needs a `common_provenance`."""
    arrays, provenance = variables_of(field), common_provenance(field)
    assert provenance is not None
    if chunks is None:
        chunks = dict(zip(recipe.dims, next(iter(arrays.values())).data.chunksize, strict=True))
    # The user had these warnings from `simulate`.
    with warnings.catch_warnings(action="ignore", category=DgrfWarning):
        fresh = variables_of(realize(recipe, chunks, provenance.device))
    values = {
        name: fresh[own.variable].data for name, a in arrays.items() if (own := provenance_of(a))
    }
    return with_values(field, values)


def with_values(field: Field, values: Mapping[Hashable, Array]) -> Field:
    """`field`, with its labels, holding an array for each of its `variables_of`."""
    return field.copy(data=values if isinstance(field, xr.Dataset) else values[field.name])
