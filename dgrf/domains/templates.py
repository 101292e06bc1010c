"""An xarray object as a domain: which places it stands for, and a result in its own form."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from dgrf.core.errors import DgrfError
from dgrf.domains.axis import AXIS_ALIASES, AXIS_NAMES
from dgrf.domains.base import Domain
from dgrf.domains.grid import Grid
from dgrf.domains.points import Points

DomainLike = Domain | xr.DataArray | xr.Dataset
_AXIS_OF = {name: axis for axis, names in enumerate(AXIS_ALIASES) for name in names}


@dataclass(frozen=True)
class Template:
    domain: Any
    given: Any = None  # the xarray object, if there was one
    dims: tuple[Any, ...] = ()  # its dimensions of space, in its own order
    axes: tuple[Any, ...] = ()  # for a grid, the coordinates that are x, y and z

    @classmethod
    def of(cls, given: Any, model: Any, data: Any) -> "Template":
        if not isinstance(given, xr.DataArray | xr.Dataset):
            return cls(given)
        arrays = list(given.data_vars.values()) if isinstance(given, xr.Dataset) else []
        widest = max(arrays, key=lambda array: array.ndim, default=given)
        dims = tuple(dim for dim in widest.dims if dim != "realization")
        if not 1 <= len(dims) <= 3:
            raise DgrfError(f"A domain has 1 to 3 dimensions, not {dims}; select from the others.")
        told = all(str(dim).lower() in _AXIS_OF for dim in dims)
        named = _named_coordinates(given, dims)
        indexed = told and all(dim in given.coords for dim in dims)
        if not indexed and any(name not in dims and given[name].ndim for name in named[:2] if name):
            return cls(_points(given, dims, [name for name in named if name]), given, dims)

        axes = list(dims[::-1])
        if told:
            # A section keeps its place, unless the model or the data are of the section alone.
            if len(dims) not in (getattr(model, "ndim", None), getattr(data, "ndim", None)):
                free = set(range(3)) - {_AXIS_OF[str(dim).lower()] for dim in dims}
                scalars = (AXIS_NAMES[axis] for axis in free)
                axes += [name for name in scalars if name in given.coords and not given[name].ndim]
            axes.sort(key=lambda name: _AXIS_OF[str(name).lower()])
        grid = Grid.from_coords(*(np.atleast_1d(given[name].values) for name in axes))
        return cls(grid, given, dims, tuple(axes))

    def arranged(self, mean: Any, transform: Any = None) -> Any:
        """A `mean` that has the xarray object's form, in that of the domain."""
        ours = [name for name in self.axes[::-1] if name in self.dims]
        if ours and ours != list(self.dims) and _has_bare_background(transform):
            raise DgrfError(
                f"On a domain with dimensions {self.dims}, give a transform's background as a "
                "DataArray with coordinates, so that its order is plain."
            )
        if isinstance(mean, Mapping):
            return {name: self.arranged(item) for name, item in mean.items()}
        if self.given is None or np.ndim(mean) == 0:
            return mean
        if not isinstance(mean, xr.DataArray):
            mean = mean if hasattr(mean, "shape") else np.asarray(mean)
            mean = xr.DataArray(
                mean, dims=self.dims[-mean.ndim :] if mean.ndim <= len(self.dims) else None
            )
        if not set(mean.dims) <= set(self.dims):
            raise DgrfError(f"mean has dimensions {mean.dims}, but the domain has {self.dims}.")
        if not self.axes:
            return _flattened(mean.variable, self.given, self.dims)
        names = dict(zip(self.axes, AXIS_NAMES, strict=False))
        coords = {names[dim]: mean[dim].values for dim in mean.dims if dim in mean.coords}
        return xr.DataArray(mean.data, coords, [names[dim] for dim in mean.dims])

    def restore_labels(self, result: Any) -> Any:
        """`result` with the dimensions, order and coordinates of the xarray object."""
        if self.given is None:
            return result
        result = result.drop_vars(AXIS_NAMES, errors="ignore")
        if self.axes:
            pairs = zip(AXIS_NAMES, self.axes, strict=False)
            result = result.rename({ours: theirs for ours, theirs in pairs if ours != theirs})
            result = result.isel({name: 0 for name in self.axes if name not in self.dims})
        elif isinstance(result, xr.Dataset):
            result = result.map(self._unflattened, keep_attrs=True)
        else:
            result = self._unflattened(result)
        kept = {
            n: c.variable for n, c in self.given.coords.items() if set(c.dims) <= set(self.dims)
        }
        kept.pop("realization", None)
        return result.assign_coords(kept).transpose(..., *self.dims)

    def _unflattened(self, array: xr.DataArray) -> xr.DataArray:
        shape = (*array.shape[:-1], *(self.given.sizes[dim] for dim in self.dims))
        dims = (*array.dims[:-1], *self.dims)
        return xr.DataArray(array.data.reshape(shape), array.coords, dims, array.name, array.attrs)


def _named_coordinates(given: Any, dims: tuple[Any, ...]) -> list[Any]:
    """For each axis, the coordinate with the most telling name, or None."""
    own = {str(n).lower(): n for n, c in given.coords.items() if set(c.dims) <= set(dims)}
    return [next((own[name] for name in names if name in own), None) for names in AXIS_ALIASES]


def _points(given: Any, dims: tuple[Any, ...], names: list[Any]) -> Points:
    """Stations, or the nodes of a curvilinear grid."""
    if len(names) < len(dims) or {dim for name in names for dim in given[name].dims} != set(dims):
        raise DgrfError(
            f"The coordinates {names} do not place every value along {dims}; give Points instead."
        )
    return Points(np.stack([_flattened(given[n].variable, given, dims) for n in names], axis=1))


def _flattened(variable: xr.Variable, given: Any, dims: tuple[Any, ...]) -> Any:
    return variable.set_dims({dim: given.sizes[dim] for dim in dims}).data.reshape(-1)


def _has_bare_background(transform: Any) -> bool:
    if isinstance(transform, Mapping | list | tuple):
        steps = transform.values() if isinstance(transform, Mapping) else transform
        return any(map(_has_bare_background, steps))
    background = getattr(transform, "background", None)
    return background is not None and background.coords is None
