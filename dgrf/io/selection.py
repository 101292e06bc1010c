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
from dgrf.io.store import open_store
from dgrf.io.store.location import Location

FieldOrStore: TypeAlias = xr.DataArray | xr.Dataset | str | os.PathLike[str] | Location
_ALIASES = dict(zip(AXIS_NAMES, AXIS_ALIASES, strict=True))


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
    """With space dimensions called z, y and x, or point, and put last in that order."""
    dataset = dataset.rename(_new_names(dataset))
    return dataset.transpose(..., *(dim for dim in SPACE_DIMS if dim in dataset.dims))


def leading(array: xr.DataArray) -> list[str]:
    """The dimensions that are not of space, such as `realization`."""
    return [str(dim) for dim in array.dims if dim not in SPACE_DIMS]


def axes_of(dataset: xr.Dataset) -> list[Axis]:
    """A standard dataset's x, y and z, with one node at 0 where it has none. Points have none."""
    names = AXIS_NAMES if has_axes(dataset) else ()
    return [Axis.through(n, dataset[n].values if n in dataset.dims else [0]) for n in names]


def _new_names(dataset: xr.Dataset) -> Mapping[Hashable, str]:
    if not has_axes(dataset):
        return {}
    dims = [dim for dim in max(dataset.values(), key=np.ndim).dims if dim != "realization"]
    if "x" in dataset.coords and "x" not in dims and dataset["x"].ndim == 1:
        return {dataset["x"].dims[0]: "point"}
    known = {
        name: axis
        for name in (*dims, *(name for name, c in dataset.coords.items() if not c.ndim))
        for axis, aliases in _ALIASES.items()
        if str(name).lower() in aliases and (name == axis or axis not in dataset.variables)
    }
    if not known or len(set(known.values())) < len(known):
        known = dict(zip(dims[::-1], AXIS_NAMES, strict=False))
    return {name: axis for name, axis in known.items() if name != axis}
