"""The part of a store or field that a user asks for, with its dimensions under dgrf's names."""

import os
from collections.abc import Hashable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import xarray as xr

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.domains import AXIS_ALIASES, AXIS_NAMES
from dgrf.io.store import open_store
from dgrf.io.store.location import Location

FieldOrStore: TypeAlias = xr.DataArray | xr.Dataset | str | os.PathLike[str] | Location
SPACE = ("z", "y", "x", "point")
_ALIASES = dict(zip(AXIS_NAMES, AXIS_ALIASES, strict=True))


def as_dataset(
    source: FieldOrStore, storage_options: dict[str, object] | None = None
) -> xr.Dataset:
    """A DataArray, a Dataset, or the store at a path or URL."""
    if isinstance(source, xr.DataArray):
        unnamed = source.name is None or source.name in source.coords
        return source.to_dataset(name="field" if unnamed else source.name)
    if isinstance(source, np.ndarray) or hasattr(source, "numblocks"):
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


def select(dataset: xr.Dataset, isel: Sequence[str] = (), sel: Sequence[str] = ()) -> xr.Dataset:
    """By texts such as "z=10" and "x=0:100", of node numbers in `isel` and coordinates in `sel`."""
    chosen: dict[str, int | slice] = {}
    for texts, locate in (isel, _by_number), (sel, _by_coordinate):
        for text in texts:
            dim, equals, value = (part.strip() for part in text.partition("="))
            if not equals or dim in chosen:
                raise DgrfError(f"Select each dimension once, as z=10 or x=0:100, not {text!r}.")
            checks.choice("dimension", dim, map(str, dataset.dims))
            chosen[dim] = locate(dataset[dim], value)
    return dataset.isel(chosen)


def standard(dataset: xr.Dataset) -> xr.Dataset:
    """With space dimensions called z, y and x, or point, and put last in that order."""
    dataset = dataset.rename(_new_names(dataset))
    return dataset.transpose(..., *(dim for dim in SPACE if dim in dataset.dims))


def leading(array: xr.DataArray) -> list[str]:
    """The dimensions that are not of space, such as `realization`."""
    return [str(dim) for dim in array.dims if dim not in SPACE]


def even_step(coordinates: np.ndarray) -> float | None:
    """The step between nodes, if they are even but for rounding."""
    if len(coordinates) < 2:
        return 1.0
    step = (float(coordinates[-1]) - float(coordinates[0])) / (len(coordinates) - 1)
    error = np.abs(float(coordinates[0]) + step * np.arange(len(coordinates)) - coordinates).max()
    return (
        step if error <= 1e-9 * abs(step) + 8 * np.spacing(float(abs(coordinates).max())) else None
    )


def _new_names(dataset: xr.Dataset) -> Mapping[Hashable, str]:
    if "point" in dataset.dims:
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


def _by_number(axis: xr.DataArray, text: str) -> int | slice:
    try:
        if ":" not in text:
            return range(axis.size)[int(text)]
        part = slice(*(int(end) if end.strip() else None for end in text.split(":")))
        ends = [abs(end) for end in (part.start, part.stop) if end is not None]
        if range(axis.size)[part] and max(ends, default=0) <= axis.size:
            return part
    except (ValueError, IndexError, TypeError):
        pass
    raise DgrfError(
        f"{axis.name}={text} is not a node or a range start:stop:step of the nodes 0 to "
        f"{axis.size - 1}. For coordinates use --sel."
    )


def _by_coordinate(axis: xr.DataArray, text: str) -> int | slice:
    values = axis.values
    if values.dtype.kind not in "iuf":
        labels = [str(value) for value in values]
        return labels.index(checks.choice(str(axis.name), text, labels))
    margin = np.abs(np.diff(values)).max() / 2 if len(values) > 1 else 0.0
    try:
        if ":" not in text:
            distances = np.abs(values - float(text))
            if distances.min() <= margin:
                return int(distances.argmin())
        else:
            first, last = (end.strip() for end in text.split(":"))
            low, high = sorted((float(first or "-inf"), float(last or "inf")))
            inside = np.flatnonzero(
                (values >= low - 1e-6 * margin) & (values <= high + 1e-6 * margin)
            )
            if inside.size and inside.size == np.ptp(inside) + 1:
                return slice(int(inside[0]), int(inside[-1]) + 1)
    except ValueError:
        pass
    raise DgrfError(
        f"{axis.name}={text} is not a coordinate or a range low:high within "
        f"{values.min():.10g} to {values.max():.10g}."
    )
