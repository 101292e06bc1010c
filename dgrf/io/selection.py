"""A store or a field as a Dataset of the chosen variables, with dimensions under dgrf's names."""

import os
from collections.abc import Hashable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import xarray as xr

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.core.values import is_lazy
from dgrf.domains import AXIS_ALIASES, AXIS_NAMES, SPACE_DIMS, Axis, has_axes
from dgrf.domains.geometry import is_curvilinear, with_standard_names
from dgrf.io.store import open_store
from dgrf.io.store.location import Location

FieldOrStore: TypeAlias = xr.DataArray | xr.Dataset | str | os.PathLike[str] | Location
_ALIASES = dict(zip(AXIS_NAMES, AXIS_ALIASES, strict=True))
_DIRECTIONS = {"depth": "down", "height": "up", "elevation": "up"}


def as_dataset(
    source: FieldOrStore, storage_options: dict[str, object] | None = None
) -> xr.Dataset:
    """A DataArray, a Dataset, or the store at a path or URL."""
    if isinstance(source, xr.DataArray):
        unnamed = source.name is None or source.name in source.coords
        return source.to_dataset(name="field" if unnamed else source.name)
    if isinstance(source, np.ndarray) or is_lazy(source):
        raise DgrfError("A plain array has no coordinates; give an xarray object or a store.")
    dataset = source if isinstance(source, xr.Dataset) else open_store(source, storage_options)
    mappings = {array.attrs.get("grid_mapping") for array in dataset.data_vars.values()}
    return dataset.set_coords([name for name in dataset.data_vars if name in mappings])


def with_variables(dataset: xr.Dataset, names: str | Sequence[str] | None) -> xr.Dataset:
    known = [str(name) for name in dataset.data_vars]
    if not known:
        raise DgrfError("The dataset has no variables.")
    names = [names] if isinstance(names, str) else names or known
    return dataset[[checks.choice("variable", name, known) for name in dict.fromkeys(names)]]


def standard(dataset: xr.Dataset) -> xr.Dataset:
    """With coordinates called x, y and z, and the dimensions of space last, as in `SPACE_DIMS`."""
    dataset = with_standard_names(_with_directions(dataset))
    if has_axes(dataset) and is_upright(dataset):
        dataset = dataset.rename(_new_names(dataset))
    return dataset.transpose(..., *space_dims(dataset))


def standard_name(dataset: xr.Dataset, dim: str) -> str:
    """What `standard` calls a dimension."""
    tagged = dataset.assign_coords(_tag=(dim, np.broadcast_to(False, dataset.sizes[dim])))
    return str(standard(tagged)["_tag"].dims[0])


def space_dims(field: xr.DataArray | xr.Dataset) -> list[str]:
    """Those of a standard field, slowest first. A `layer` that no z places is not among them."""
    placed = {dim for name in AXIS_NAMES if name in field.coords for dim in field[name].dims}
    return [
        dim for dim in SPACE_DIMS if dim in field.dims and dim in {*AXIS_NAMES, "point", *placed}
    ]


def is_upright(field: xr.DataArray | xr.Dataset) -> bool:
    """Whether each dimension of space is x, y or z: no points, layers or turned rows."""
    return set(space_dims(field)) <= set(AXIS_NAMES) and not is_curvilinear(field)


def is_depth(vertical: xr.DataArray) -> bool:
    """Whether a coordinate grows downwards: as it says, or else unless it is mostly negative."""
    if (positive := str(vertical.attrs.get("positive")).lower()) in ("up", "down"):
        return positive == "down"
    ends = vertical.variable[tuple(slice(None, None, max(1, size - 1)) for size in vertical.shape)]
    return ends.dtype.kind not in "iuf" or bool(np.nansum(ends.values) >= 0)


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


def _new_names(dataset: xr.Dataset) -> Mapping[Hashable, str]:
    dims = [dim for dim in max(dataset.values(), key=np.ndim).dims if dim != "realization"]
    if "x" in dataset.coords and "x" not in dims and dataset["x"].ndim == 1:
        return {dataset["x"].dims[0]: "column" if "z" in dims else "point"}
    known = {
        name: axis
        for name in (*dims, *(name for name, c in dataset.coords.items() if not c.ndim))
        for axis, aliases in _ALIASES.items()
        if str(name).lower() in aliases and (name == axis or axis not in dataset.variables)
    }
    if not known or len(set(known.values())) < len(known):
        known = dict(zip(dims[::-1], AXIS_NAMES, strict=False))
    return {name: axis for name, axis in known.items() if name != axis}
