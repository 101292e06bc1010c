"""Raw binary and NumPy's .npy: one variable, little-endian, x fastest, nodes in their own order."""

from pathlib import Path

import numpy as np
import xarray as xr

from dgrf.core.errors import DgrfError
from dgrf.domains import SPACE_DIMS
from dgrf.io.exports.streaming import append


def write_raw(dataset: xr.Dataset, path: Path) -> None:
    array = the_array(dataset)
    with path.open("wb") as file:
        append(file, array.variable, array.dtype.newbyteorder("<"))


def write_npy(dataset: xr.Dataset, path: Path) -> None:
    array = the_array(dataset)
    dtype = array.dtype.newbyteorder("<")
    with path.open("wb") as file:
        header = {"descr": dtype.str, "fortran_order": False, "shape": tuple(map(int, array.shape))}
        np.lib.format.write_array_header_1_0(file, header)
        append(file, array.variable, dtype)


def the_array(dataset: xr.Dataset) -> xr.DataArray:
    """The one variable, with its dimensions in the file's order."""
    if len(dataset) > 1:
        raise DgrfError(
            f"This format holds one variable, but there are {list(dataset)}. Choose one with "
            "variable=, or export as .nc."
        )
    (array,) = dataset.values()
    if not set(array.dims) - {"realization"} <= set(SPACE_DIMS):
        return array
    return array.transpose(..., *(dim for dim in SPACE_DIMS if dim in array.dims))
