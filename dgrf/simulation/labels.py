"""Between dgrf's domains and xarray's coordinates."""

from typing import Any, TypeVar

import numpy as np
import xarray as xr

from dgrf import lazy
from dgrf._version import __version__
from dgrf.domain import AXIS_NAMES, Domain, Grid, Points
from dgrf.errors import DgrfError
from dgrf.simulation.recipe import Recipe

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)

# An index would hold all of a longer axis in memory.
_LONGEST_INDEX = 2**24
_AXIS_OF = {
    name: axis
    for axis, names in enumerate(
        ("x lon longitude easting", "y lat latitude northing", "z depth height elevation level")
    )
    for name in names.split()
}


def coordinates(domain: Domain, realizations: int | None) -> xr.Coordinates:
    indexed: dict[str, Any] = (
        {} if realizations is None else {"realization": np.arange(realizations)}
    )
    plain: dict[str, Any] = {}
    for i, name in enumerate(AXIS_NAMES[: domain.ndim]):
        if isinstance(domain, Points):
            plain[name] = ("point", domain.coords[:, i])
        elif len(axis := domain.axes[i]) > _LONGEST_INDEX and axis.given is None:
            plain[name] = (name, axis.origin + lazy.lazy_range(len(axis)) * axis.spacing)
        else:
            indexed[name] = axis.coordinates
    return xr.Coordinates(indexed).assign(xr.Coordinates(plain, indexes={}))


def attributes(recipe: Recipe) -> dict[str, Any]:
    attrs: dict[str, Any] = {"dgrf_version": __version__, "model": repr(recipe.model)}
    if recipe.method is not None:
        attrs |= {"method": repr(recipe.method), "seed": recipe.seed}
    return attrs


def domain_of(template: Any) -> Any:
    """The domain of an xarray object. Anything else is returned as it is."""
    if not isinstance(template, xr.DataArray | xr.Dataset):
        return template
    dims = _space_dims(template)
    if len(dims) == 1 and dims[0] not in template.coords and "x" in template.coords:
        columns = [template[name].data for name in AXIS_NAMES if name in template.coords]
        return Points(np.stack(columns, axis=1))
    return Grid.from_coords(*(template[dim].values for dim in dims))


def like(result: Labelled, template: Any) -> Labelled:
    """`result` with the names, order and coordinates of `template`, if that is an xarray object."""
    if not isinstance(template, xr.DataArray | xr.Dataset):
        return result
    dims = _space_dims(template)
    ours = ["point"] if "point" in result.dims else AXIS_NAMES[: len(dims)]
    result = result.drop_vars(AXIS_NAMES, errors="ignore")
    result = result.rename({old: new for old, new in zip(ours, dims, strict=True) if old != new})
    kept = {name: c.variable for name, c in template.coords.items() if set(c.dims) <= set(dims)}
    kept.pop("realization", None)
    return result.assign_coords(kept).transpose(..., *(d for d in _dims(template) if d in dims))


def _dims(template: xr.DataArray | xr.Dataset) -> list[Any]:
    arrays = list(template.data_vars.values()) if isinstance(template, xr.Dataset) else []
    widest = max(arrays, key=lambda array: array.ndim, default=template)
    return [dim for dim in widest.dims if dim != "realization"]


def _space_dims(template: xr.DataArray | xr.Dataset) -> list[Any]:
    """In (x, y, z) order: by name if the names tell, and otherwise with the last one as x."""
    dims = _dims(template)[::-1]
    if not 1 <= len(dims) <= 3:
        raise DgrfError(
            f"A domain has 1 to 3 dimensions, not {dims[::-1]}; select from the others."
        )
    if all(str(dim).lower() in _AXIS_OF for dim in dims):
        dims.sort(key=lambda dim: _AXIS_OF[str(dim).lower()])
    return dims
