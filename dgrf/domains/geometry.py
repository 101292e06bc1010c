"""What a labelled field's coordinates say of its geometry, also after slicing or storing it."""

import itertools
import math
from collections.abc import Hashable, Mapping
from typing import TypeVar

import numpy as np
import xarray as xr

from dgrf.core import checks
from dgrf.core.types import Array
from dgrf.core.values import is_lazy
from dgrf.domains import naming
from dgrf.domains.axis import AXIS_ALIASES, AXIS_NAMES, Axis
from dgrf.domains.base import SPACE_DIMS, corners_of, thinned
from dgrf.domains.grid import Grid
from dgrf.domains.naming import Labelled, Names
from dgrf.domains.rotated import about_vertical

Field = TypeVar("Field", xr.DataArray, xr.Dataset)

# How far nodes may stray from an even grid: in last bits to match it, or in steps to come close.
_ROUND_OFF, _EVEN_ENOUGH = 16, 2e-3
# The axis of an upright grid that each other dimension of cells takes the place of.
_UPRIGHT = {"layer": "z", "row": "y", "column": "x"}
_DIRECTIONS = {"depth": "down", "height": "up", "elevation": "up"}


def has_axes(field: Labelled) -> bool:
    """Whether a labelled field's values lie along axes, and are not a list of points."""
    return "point" not in field.dims


def reserved_dims(dims: Names) -> Names:
    """The names that would be read as space in a field whose domain has the dimensions `dims`."""
    if _UPRIGHT.keys() & set(dims):
        return SPACE_DIMS
    return tuple(dim for dim in SPACE_DIMS if dim not in _UPRIGHT)


def locating_dims(array: xr.DataArray) -> list[Hashable]:
    """The dimensions whose index helps to find a value: all but one that merely lists points."""
    return [dim for dim in array.dims if dim != "point" or dim in array.coords]


def is_curvilinear(field: Labelled) -> bool:
    """Whether x, y or z varies along several dimensions, as on a rotated grid or in layers."""
    return any(field[name].ndim > 1 for name in AXIS_NAMES if name in field.coords)


def crs_of(field: Labelled) -> str | None:
    """The WKT of the coordinate reference system, if the field has a CF grid mapping."""
    variables = field.variables if isinstance(field, xr.Dataset) else field.coords
    texts = (
        variable.attrs.get(key)
        for variable in variables.values()
        for key in ("crs_wkt", "spatial_ref")
        if not variable.ndim
    )
    return next(filter(None, texts), None)


def with_standard_names(field: Field) -> Field:
    """A curvilinear field with dgrf's own names of coordinates and dimensions. Others stay."""
    arrays = field.data_vars.values() if isinstance(field, xr.Dataset) else [field]
    widest = max(arrays, key=np.ndim, default=field)
    dims: Names = tuple(dim for dim in widest.dims if dim != "realization")
    ours = is_curvilinear(field) and len({*_UPRIGHT} & {*dims}) > 1
    if ours or all(c.ndim < 2 for c in field.coords.values()):
        return field
    found = naming.in_place_of_numbers(field, dims)
    named: list[Hashable | None] = naming.plainly_named(field, dims)
    x: Hashable | None = found.get(0, named[0])
    y: Hashable | None = found.get(1, named[1])
    z: Hashable | None = found.get(2, named[2])
    if x is None or y is None or max(field[x].ndim, field[y].ndim) < 2:
        return field
    placed = [dim for dim in dims if dim in (*field[x].dims, *field[y].dims)]
    others = [dim for dim in dims if dim not in placed]
    new_dims: dict[Hashable, str] = dict(
        zip(placed[::-1], ("column", "row", "layer"), strict=False)
    )
    z_dims = [dim for dim in others if z is not None and dim in field[z].dims]
    if len(placed) == 2 and z_dims:
        new_dims[z_dims[0]] = "z" if field[z].ndim == 1 else "layer"
    places: dict[str, xr.Variable] = {
        ours: field[theirs].variable
        for ours, theirs in zip(AXIS_NAMES, (x, y, z), strict=True)
        if theirs is not None
    }
    bare = field.drop_vars([x, y, z, *new_dims, *places], errors="ignore")
    bare = bare.rename({old: new for old, new in new_dims.items() if old != new})
    return bare.assign_coords(
        {n: ([new_dims.get(d, d) for d in v.dims], v.data, v.attrs) for n, v in places.items()}
    )


def as_upright(array: xr.DataArray) -> tuple[xr.DataArray, dict[str, np.ndarray]]:
    """An array on cells as if on a grid's z, y and x, and its true coordinates, thinned."""
    if not (names := {dim: axis for dim, axis in _UPRIGHT.items() if dim in array.dims}):
        return array, {}
    array = array.transpose(*sorted(array.dims, key=lambda d: names.get(str(d), str(d)))[::-1])
    bent = [name for name in AXIS_NAMES if name in array.coords and array[name].dims != (name,)]
    places = {name: array[name].data for name in bent if array[name].ndim > 1}
    sample = {name: np.asarray(c[thinned(c.shape)]) for name, c in places.items()}
    return array.drop_vars([*bent, *names], errors="ignore").rename(names), sample


def values_and_places(array: xr.DataArray) -> tuple[Array, dict[str, np.ndarray]]:
    """An array's values in a field's order, and its coordinates for `Domain.check_labels`."""
    array, sample = as_upright(array)
    order = AXIS_NAMES[::-1] if has_axes(array) else ("point",)
    for dim in array.dims:
        checks.choice("dimension", dim, order)
    held = {n for n, c in array.coords.items() if c.dims == ("point",) and not is_lazy(c.data)}
    names = [*array.dims, *itertools.takewhile(held.__contains__, AXIS_NAMES)]
    places = {str(name): array[name].values for name in names if name in array.coords}
    absent = [dim for dim in order if dim not in array.dims]
    return array.expand_dims(absent).transpose(*order).data, places | sample


def map_grid(field: Labelled) -> Grid | None:
    """The even 2-D grid, rotated or upright, through a field's x and y; None if there is none."""
    if "x" not in field.coords or "y" not in field.coords:
        return None
    x, y = field["x"], field["y"]
    if x.ndim == y.ndim == 2 and set(x.dims) == set(y.dims):
        dims = ("row", "column") if set(x.dims) == {"row", "column"} else x.dims
        return grid_through(x.transpose(*dims).data, y.transpose(*dims).data)
    if (x.dims, y.dims) != (("x",), ("y",)):
        return None
    axes = Axis.through("x", x.values), Axis.through("y", y.values)
    if len(steps := [axis.even_step for axis in axes if axis.even_step]) < 2:
        return None
    return Grid([len(axis) for axis in axes], steps, [axis.origin for axis in axes])


def grid_through(x: Array, y: Array, exactly: bool = False) -> Grid | None:
    """The grid whose nodes are the places (rows, columns): to round-off, or nearly enough."""
    if min(x.shape) < 2:
        return None
    corners = np.stack([corners_of(x), corners_of(y)], axis=-1).astype(float)
    (rows, columns), origin = x.shape, corners[0, 0]
    along, across = (corners[0, 1] - origin) / (columns - 1), (corners[1, 0] - origin) / (rows - 1)
    # The longer side gives the better angle.
    side = along
    if np.hypot(*across) * rows > np.hypot(*along) * columns:
        side = np.array([across[1], -across[0]]) * np.sign(along @ [across[1], -across[0]])
    angle = math.degrees(math.atan2(side[1], side[0]))
    first, second = about_vertical(angle, 2).T
    steps = float(along @ first), float(across @ second)
    slack = _ROUND_OFF * np.spacing(np.abs(corners).max())
    if not min(map(abs, steps)) > slack:
        return None
    if not exactly:
        saved = np.spacing(np.abs(corners).max().astype(np.result_type(x.dtype, np.float32)))
        slack = max(slack, 2 * saved, _EVEN_ENOUGH * min(map(abs, steps)))
    i, j = np.arange(columns) * steps[0], np.arange(rows)[:, None] * steps[1]
    for given, start, a, b in zip((x, y), origin, first, second, strict=True):
        if not float(abs(given - (start + i * a) - j * b).max()) <= slack:
            return None
    return Grid((columns, rows), steps, origin.tolist(), angle)


def standard(dataset: xr.Dataset) -> xr.Dataset:
    """With coordinates called x, y and z, and the dimensions of space last, as in `SPACE_DIMS`."""
    dataset = _with_plain_places(with_standard_names(_with_directions(dataset)))
    if has_axes(dataset) and is_upright(dataset):
        dataset = dataset.rename(_new_names(dataset))
    return dataset.transpose(..., *space_dims(dataset))


def standard_name(dataset: xr.Dataset, dim: str) -> str:
    """What `standard` calls a dimension."""
    tagged = dataset.assign_coords(_tag=(dim, np.broadcast_to(False, dataset.sizes[dim])))
    return str(standard(tagged)["_tag"].dims[0])


def space_dims(field: Labelled) -> list[str]:
    """A standard field's dimensions of space, slowest first. A `layer` counts only with a z."""
    placed = {dim for name in AXIS_NAMES if name in field.coords for dim in field[name].dims}
    return [
        dim for dim in SPACE_DIMS if dim in field.dims and dim in {*AXIS_NAMES, "point", *placed}
    ]


def is_upright(field: Labelled) -> bool:
    """Whether each dimension of space is x, y or z: no points, layers or turned rows."""
    return set(space_dims(field)) <= set(AXIS_NAMES) and not is_curvilinear(field)


def is_axis(coordinate: xr.DataArray | xr.Variable) -> bool:
    """Whether a coordinate runs one way along one dimension."""
    if coordinate.ndim != 1:
        return False
    steps = np.diff(coordinate.values.astype(float))
    return bool((steps > 0).all() or (steps < 0).all())


def with_direction(dataset: xr.Dataset, name: str) -> xr.Dataset:
    """With what `is_depth` says of a whole coordinate, so that no slice of it says otherwise."""
    if name not in dataset.coords:
        return dataset
    positive = "down" if is_depth(dataset[name]) else "up"
    return dataset.assign_coords({name: dataset[name].assign_attrs(positive=positive)})


def is_depth(vertical: xr.DataArray) -> bool:
    """Whether a coordinate grows downwards: as it says, or else unless it is mostly negative."""
    if (positive := str(vertical.attrs.get("positive")).lower()) in ("up", "down"):
        return positive == "down"
    return vertical.dtype.kind not in "iuf" or bool(np.nansum(corners_of(vertical.variable)) >= 0)


def leading(array: xr.DataArray) -> list[str]:
    """The dimensions that are not of space, such as `realization`."""
    return [str(dim) for dim in array.dims if dim not in space_dims(array)]


def axes_of(dataset: xr.Dataset) -> list[Axis]:
    """A standard dataset's x, y and z, with one node at 0 where it has none, if `is_upright`."""
    names = AXIS_NAMES if is_upright(dataset) else ()
    return [Axis.through(n, dataset[n].values if n in dataset.dims else [0]) for n in names]


def _with_directions(dataset: xr.Dataset) -> xr.Dataset:
    """What a name such as "depth" tells, kept in CF's attribute before the name becomes z."""
    dataset = dataset.copy()
    for name, coordinate in dataset.coords.items():
        if direction := _DIRECTIONS.get(str(name).lower()):
            coordinate.attrs.setdefault("positive", direction)
    return dataset


def _with_plain_places(dataset: xr.Dataset) -> xr.Dataset:
    """With x, y and z for 1-D coordinates that are no index, as lon(station) or easting(i) are."""
    widest = max(dataset.values(), key=np.ndim)
    dims: Names = tuple(dim for dim in widest.dims if dim != "realization")
    if {*dims} & {*_UPRIGHT, "point"} or is_curvilinear(dataset):
        return dataset
    found, named = naming.in_place_of_numbers(widest, dims), naming.plainly_named(widest, dims)
    loose = {
        name: axis
        for number, axis in enumerate(AXIS_NAMES)
        if (name := found.get(number, named[number])) is not None
        and name not in dims
        and widest[name].ndim == 1
        and (name == axis or axis not in dataset.variables)
    }
    along = {widest[name].dims[0]: name for name in loose}
    if len(along) < len(loose):  # stations, or a section that is turned
        return dataset.rename(loose) if {"x", "y"} <= {*loose.values()} else dataset
    if len(loose) == 1 and not all(n in found.values() and is_axis(widest[n]) for n in loose):
        return dataset  # points along a line, which `_new_names` knows
    return dataset.swap_dims(along).drop_vars(list(along), errors="ignore").rename(loose)


def _new_names(dataset: xr.Dataset) -> Mapping[Hashable, str]:
    dims = [dim for dim in max(dataset.values(), key=np.ndim).dims if dim != "realization"]
    if "x" in dataset.coords and "x" not in dims and dataset["x"].ndim == 1:
        return {dataset["x"].dims[0]: "column" if "z" in dims else "point"}
    known = {
        name: axis
        for name in (*dims, *(name for name, c in dataset.coords.items() if not c.ndim))
        for axis, aliases in zip(AXIS_NAMES, AXIS_ALIASES, strict=True)
        if str(name).lower() in aliases and (name == axis or axis not in dataset.variables)
    }
    if not known and {"row", "column"} <= {*dims} <= {*_UPRIGHT}:  # cells without their places
        known = {dim: _UPRIGHT[str(dim)] for dim in dims}
    if not known or len(set(known.values())) < len(known):
        known = dict(zip(dims[::-1], AXIS_NAMES, strict=False))
    return {name: axis for name, axis in known.items() if name != axis}
