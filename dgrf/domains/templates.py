"""An xarray object as a domain: which places it stands for, and a result in its own form."""

import math
import os
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import xarray as xr

from dgrf.core import checks
from dgrf.core.errors import DgrfError, warn
from dgrf.core.types import Array
from dgrf.domains import naming
from dgrf.domains.axis import AXIS_NAMES, Axis
from dgrf.domains.base import LABEL_SLACK, Domain, warn_of_ambiguous_axis
from dgrf.domains.geometry import as_upright, crs_of, grid_through, is_axis
from dgrf.domains.grid import Grid
from dgrf.domains.naming import AXIS_OF, Labelled, Names
from dgrf.domains.points import Points
from dgrf.domains.rasters import is_raster

DomainLike = Domain | xr.DataArray | xr.Dataset
Result = TypeVar("Result", bound=Labelled)


@dataclass(frozen=True)
class Template:
    """A domain, and the form in which the user gave it."""

    domain: Domain
    given: Labelled | None = None  # the xarray object, if there was one
    dims: Names = ()  # its dimensions of space, in its own order
    axes: Names = ()  # for an upright grid, the coordinates that are x, y and z
    places: Names = ()  # the same, for any domain

    @classmethod
    def of(cls, given: DomainLike, model: object, data: object) -> "Template":
        """`model` and `data`, which are not checked yet, may say how many axes are meant."""
        if not isinstance(given, xr.DataArray | xr.Dataset):
            inner = vars(given).get("template") if isinstance(given, Domain) else None
            return replace(inner, domain=given) if inner else cls(given)
        template = cls.placed(given, model, data)
        naming.warn_of_degrees(given, template.places, template.domain)
        return template

    @classmethod
    def placed(cls, given: DomainLike, model: object = None, data: object = None) -> "Template":
        """As `of`, for a caller that takes no distances in the template's own coordinates."""
        if isinstance(given, Domain):
            return cls(given)
        if not isinstance(given, xr.DataArray | xr.Dataset):
            raise DgrfError(f"Expected a Grid or an xarray object, not {checks.show(given)}.")
        template = cls._read(given, model, data)
        vars(template.domain)["crs"] = crs_of(given)
        return template

    @classmethod
    def _read(cls, given: Labelled, model: object, data: object) -> "Template":
        arrays = list(given.data_vars.values()) if isinstance(given, xr.Dataset) else []
        widest = max(arrays, key=lambda array: array.ndim, default=given)
        dims = tuple(dim for dim in widest.dims if dim != "realization")
        if not 1 <= len(dims) <= 3 or not all(given.sizes[dim] for dim in dims):
            sizes = {dim: given.sizes[dim] for dim in dims}
            raise DgrfError(
                f"A domain has 1 to 3 dimensions, none of them empty, not {sizes}; select from "
                "any others."
            )
        wanted = getattr(model, "ndim", None), getattr(data, "ndim", None)
        named, found = naming.plainly_named(given, dims), naming.in_place_of_numbers(given, dims)
        indexed = all(str(dim).lower() in AXIS_OF and dim in given.coords for dim in dims)
        scattered = not indexed and any(n not in dims and given[n].ndim for n in named[:2] if n)
        along = {given[name].dims[0]: name for name in found.values() if is_axis(given[name])}
        if scattered or len(along) < len(found):
            names = [found.get(axis, name) for axis, name in enumerate(named)]
            places = _placing(given, dims, names, wanted)
            domain = _rotated(given, dims, places) or _points(given, dims, places)
            return cls(domain, given, dims, (), places)

        axes = [along.get(dim, dim) for dim in dims[::-1]]
        told = [
            naming.axis_of(given[n]) if n in found.values() else AXIS_OF.get(str(n).lower())
            for n in axes
        ]
        if None not in told:
            by_axis = list(zip(told, axes, strict=True))
            # A section keeps its place, unless the model or the data are of the section alone.
            if len(dims) not in wanted:
                scalars = {name for name, c in given.coords.items() if not c.ndim}
                by_axis += [
                    (i, n) for i, n in enumerate(AXIS_NAMES) if i not in told and n in scalars
                ]
            axes = [name for _, name in sorted(by_axis, key=lambda pair: pair[0] or 0)]
        naming.check_grid(given, dims, tuple(axes))
        grid = Grid.from_coords(*(np.atleast_1d(given[name].values) for name in axes))
        return cls(grid, given, dims, tuple(axes), tuple(axes))

    def as_points(self) -> "Template":
        """With any 2-D places as points, even if they make a grid."""
        if self.given is None or self.axes or not isinstance(self.domain, Grid):
            return self
        return replace(self, domain=_points(self.given, self.dims, self.places))

    def own_chunks(
        self, chunks: int | str | Mapping[str, int | str]
    ) -> int | str | Mapping[str, int | str]:
        """Chunks by "point" suit any template with 2-D places, also one that proves a grid."""
        gridded = self.places and not self.axes and "point" not in self.domain.dims
        if gridded and isinstance(chunks, Mapping):
            return {dim: size for dim, size in chunks.items() if dim != "point"}
        return chunks

    def is_flattened_by(self, transform: object) -> bool:
        """Whether a transform has a background that lists the nodes one after another."""
        if self.given is None:
            return False
        flat = (math.prod(self.domain.shape),)
        return any(np.shape(background.values) == flat for background in _backgrounds(transform))

    @property
    def sizes(self) -> dict[str, int]:
        """The lengths of a field's dimensions of space, in the user's names and order."""
        if self.given is None:
            return self.domain.sizes
        return {str(dim): self.given.sizes[dim] for dim in self.dims}

    def has_nodes_of(self, array: xr.DataArray) -> bool:
        """Whether an array's dimensions, and any places that it has, are these."""
        if any(self.sizes.get(str(dim)) != size for dim, size in array.sizes.items()):
            return False
        if self.given is not None:
            shared = [name for name in self.places if name in array.coords]
            return all(array[name].variable.equals(self.given[name].variable) for name in shared)
        upright, sample = as_upright(array)
        axes = {n: upright[n].values for n in AXIS_NAMES if n in upright.coords and upright[n].ndim}
        try:
            self.domain.check_labels(axes | sample)
        except DgrfError:
            return False
        return True

    @property
    def _our_names(self) -> dict[Hashable, str]:
        """For a grid, which of x, y and z each dimension or scalar coordinate is."""
        assert self.given is not None
        theirs = [(*self.given[name].dims, name)[0] for name in self.axes]
        return dict(zip(theirs, AXIS_NAMES, strict=False))

    def arranged(self, mean: Array, transform: object = None) -> Array:
        """A `mean` that has the xarray object's form, or is a raster, in that of the domain."""
        if _is_raster(mean):
            from dgrf.domains import maps  # which reads rasters as templates

            mean = maps.opened(mean)
            maps.check_same_crs("The mean", crs_of(mean), self.domain.crs)
            if not self.has_nodes_of(mean):
                return maps.resampled("mean", mean, self.domain)
        if self.given is None:
            return mean
        names = self._our_names
        ours = [dim for dim in reversed(names) if dim in self.dims]
        if (
            ours
            and ours != list(self.dims)
            and any(b.coords is None for b in _backgrounds(transform))
        ):
            raise DgrfError(
                f"On a domain with dimensions {self.dims}, give a transform's background as a "
                "DataArray with coordinates, so that its order is unambiguous."
            )
        across = self.dims[-2:] == ("column", "row") and isinstance(self.domain, Grid)
        if across and not self.axes and any(b.values.ndim > 1 for b in _backgrounds(transform)):
            raise DgrfError(
                f"A transform's background is read by row and then column, but the domain has the "
                f"dimensions {self.dims}. Transpose the domain."
            )
        if isinstance(mean, Mapping):
            return {name: self.arranged(item) for name, item in mean.items()}
        if np.ndim(mean) == 0:
            return mean
        if not isinstance(mean, xr.DataArray):
            mean = mean if hasattr(mean, "shape") else np.asarray(mean)
            warn_of_ambiguous_axis(mean.shape, self.sizes)
            mean = xr.DataArray(
                mean, dims=self.dims[-mean.ndim :] if mean.ndim <= len(self.dims) else None
            )
        if not set(mean.dims) <= set(self.dims):
            raise DgrfError(f"mean has dimensions {mean.dims}, but the domain has {self.dims}.")
        if not self.axes:
            _warn_of_other_places(mean, self.given, self.places)
            return _flattened(mean.variable, self.given, self.dims).reshape(self.domain.shape)
        each = zip(names.items(), self.axes, strict=True)
        coords = {
            new: mean[c].values for (dim, new), c in each if dim in mean.dims and c in mean.coords
        }
        return xr.DataArray(mean.data, coords, [names[dim] for dim in mean.dims])

    def restore_labels(self, result: Result) -> Result:
        """`result` with the dimensions, order and coordinates of the xarray object."""
        if self.given is None:
            return result
        own = result.drop_vars([name for name in result.coords if name != "realization"])
        if self.axes:
            names = self._our_names
            own = own.rename({ours: theirs for theirs, ours in names.items() if ours != theirs})
            own = own.isel({name: 0 for name in names if name not in self.dims})
        elif isinstance(own, xr.Dataset):
            own = own.map(self._unflattened, keep_attrs=True)
        else:
            own = self._unflattened(own)
        kept = {
            n: c.variable for n, c in self.given.coords.items() if set(c.dims) <= set(self.dims)
        }
        kept.pop("realization", None)
        return own.assign_coords(kept).transpose(..., *self.dims)  # type: ignore[return-value]

    def _unflattened(self, array: xr.DataArray) -> xr.DataArray:
        assert self.given is not None
        leading = array.ndim - len(self.domain.shape)
        shape = (*array.shape[:leading], *(self.given.sizes[dim] for dim in self.dims))
        dims = (*array.dims[:leading], *self.dims)
        return xr.DataArray(array.data.reshape(shape), array.coords, dims, array.name, array.attrs)


def _is_raster(given: object) -> bool:
    """Whether this is a raster's path, or what was read from one."""
    source = given.encoding.get("source") if isinstance(given, xr.DataArray) else given
    return isinstance(source, str | os.PathLike) and is_raster(source)


def _warn_of_other_places(array: xr.DataArray, given: Labelled, places: Names) -> None:
    """An array lies on stations or cells in its own order, which its coordinates may belie."""
    located = any(name in array.coords for name in places)
    for name in {*(places if located else array.dims)} & {*array.coords} & {*given.coords}:
        theirs, ours = array[name].variable, given[name].variable
        if dict(theirs.sizes) != dict(ours.sizes):
            continue
        if theirs.dtype.kind == ours.dtype.kind == "f":
            agree = not (abs(theirs - ours) > LABEL_SLACK * abs(ours).max()).any()
        else:
            agree = theirs.transpose(*ours.dims).equals(ours)
        if not agree:
            warn(
                f"The array's {name} differs from the domain's, but its values are laid on the "
                "nodes in order. Put it in the domain's order, or drop its coordinates."
            )
            return


def _placing(
    given: Labelled, dims: Names, by_axis: list[Hashable | None], wanted: tuple[int | None, ...]
) -> Names:
    """The coordinates that place stations, or the nodes of a curvilinear grid."""
    placed = {dim for name in by_axis if name for dim in given[name].dims}
    # A further dimension, such as time, takes the axis that is free.
    others = [dim for dim in dims if dim not in placed and dim in given.coords]
    if by_axis[2] and not given[by_axis[2]].ndim and (others or 2 in wanted):
        by_axis[2] = None
    names = [name for name in (n or (others and others.pop()) for n in by_axis) if name]
    if len(names) < len(dims) or {dim for name in names for dim in given[name].dims} != set(dims):
        raise DgrfError(
            f"The coordinates {names} do not place every value along {dims}; give Points instead."
        )
    return tuple(names)


def _rotated(given: Labelled, dims: Names, names: Names) -> Grid | None:
    """The grid of a rotated raster, or of a stack of them at even steps."""
    if len(names) != len(dims) or len(dims) < 2:
        return None
    x, y, *stack = (given[name].variable for name in names)
    if not set(x.dims) == set(y.dims) == set(dims[-2:]) or x.dtype.kind not in "iuf":
        return None
    grid = grid_through(x.transpose(*dims[-2:]).data, y.transpose(*dims[-2:]).data, exactly=True)
    if grid is None or not stack:
        return grid
    if stack[0].dims != dims[:1] or stack[0].dtype.kind not in "iuf" or not is_axis(stack[0]):
        return None
    if not (z := Axis.through("z", stack[0].values)).even:
        return None
    return Grid(
        (*grid.size, len(z)), (*grid.spacing, z.spacing), (*grid.origin, z.origin), grid.angle
    )


def _points(given: Labelled, dims: Names, names: Names) -> Points:
    columns = [given[name].variable for name in names]
    days = [xr.Variable(column.dims, checks.days(column.data)) for column in columns]
    points = Points(np.stack([_flattened(column, given, dims) for column in days], axis=1))
    vars(points)["calendar"] = checks.calendar([column.data for column in columns])
    return points


def _flattened(variable: xr.Variable, given: Labelled, dims: Names) -> Array:
    return variable.set_dims({dim: given.sizes[dim] for dim in dims}).data.reshape(-1)


def _backgrounds(transform: object) -> list[Array]:
    """The backgrounds of a transform, or of a list or dict of transforms."""
    if isinstance(transform, Mapping | list | tuple):
        steps = transform.values() if isinstance(transform, Mapping) else transform
        return [background for step in steps for background in _backgrounds(step)]
    background = getattr(transform, "background", None)
    return [] if background is None else [background]
