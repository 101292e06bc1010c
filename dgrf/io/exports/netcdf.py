"""NetCDF-4, with every coordinate and attribute."""

import json
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.core.types import Plain
from dgrf.io.exports.streaming import boxes

if TYPE_CHECKING:
    import netCDF4


def write(dataset: xr.Dataset, path: Path) -> None:
    library = checks.installed("netCDF4", "netcdf", "Writing NetCDF")
    with library.Dataset(path, "w") as file:
        file.set_fill_off()
        file.setncatts({"Conventions": "CF-1.8"} | _attributes(dataset.attrs))
        for dim, size in dataset.sizes.items():
            file.createDimension(str(dim), size)
        for name in (*dataset.coords, *dataset.data_vars):
            array = xr.conventions.encode_cf_variable(_bare(dataset.variables[name]))
            target = _create(file, str(name), array, name in dataset.data_vars)
            attrs = _attributes(array.attrs)
            others = [str(other) for other in dataset[name].coords if other not in dataset.dims]
            if name in dataset.data_vars and others:
                attrs["coordinates"] = " ".join(others)
            target.setncatts(attrs)
            target.set_auto_maskandscale(False)
            for box in boxes(array):
                values = array[box].values
                target[box or ...] = values.astype(object) if target.dtype is str else values


def _bare(array: xr.Variable) -> xr.Variable:
    """Without the store's encoding, whose fill value and chunks do not carry over."""
    attrs = dict(array.attrs)
    if "grid_mapping" in array.encoding:
        attrs["grid_mapping"] = array.encoding["grid_mapping"]
    data = array.astype(object).data if array.dtype.kind == "T" else array.data
    return xr.Variable(array.dims, data, attrs)


def _create(
    file: "netCDF4.Dataset", name: str, array: xr.Variable, is_data: bool
) -> "netCDF4.Variable":
    dtype = str if array.dtype.kind in "OU" else array.dtype.str[1:]
    fill = np.nan if is_data and array.dtype.kind == "f" else False
    try:
        # A slash would quietly make a group.
        if "/" not in name:
            return file.createVariable(name, dtype, [*map(str, array.dims)], fill_value=fill)
    except RuntimeError:
        pass
    raise DgrfError(f"NetCDF does not allow the name {name!r}; rename it, or export as VTK.")


def _attributes(attrs: Mapping[Hashable, Plain]) -> dict[str, str | np.ndarray]:
    kept: dict[str, str | np.ndarray] = {}
    for name, value in attrs.items():
        if value is None or str(name).startswith("_"):
            continue
        items = value if isinstance(value, list | tuple) else [value]
        flat = all(isinstance(item, int | float | np.number | np.ndarray) for item in items)
        if flat and len(items) and np.asarray(value).dtype.kind in "iuf":
            kept[str(name)] = np.asarray(value)
        else:
            kept[str(name)] = value if isinstance(value, str) else json.dumps(value, default=str)
    return kept
