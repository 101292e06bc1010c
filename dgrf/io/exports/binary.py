"""Raw binary and NumPy's .npy: one variable, with its dimensions and nodes in their own order."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.io.exports.streaming import append, the_array

OPTIONS = ("dtype", "order", "byte_order")
_BYTE_ORDERS = {"little": "<", "big": ">"}


def write_raw(
    dataset: xr.Dataset, path: Path, order: Sequence[str] = (), byte_order: str = "little"
) -> None:
    array = ordered(dataset, order)
    with path.open("wb") as file:
        append(file, array.variable, _stored_type(array, byte_order))


def write_npy(
    dataset: xr.Dataset, path: Path, order: Sequence[str] = (), byte_order: str = "little"
) -> None:
    array = ordered(dataset, order)
    dtype = _stored_type(array, byte_order)
    with path.open("wb") as file:
        header = {"descr": dtype.str, "fortran_order": False, "shape": tuple(map(int, array.shape))}
        np.lib.format.write_array_header_1_0(file, header)
        append(file, array.variable, dtype)


def ordered(dataset: xr.Dataset, order: Sequence[str]) -> xr.DataArray:
    """The one variable, with the dimensions in `order` last."""
    array = the_array(dataset)
    dims = [order] if order in array.dims or not isinstance(order, Sequence) else list(order)
    for dim in dims:
        checks.choice("dimension in order", dim, map(str, array.dims))
    if len(set(dims)) < len(dims):
        raise DgrfError(f"order {order!r} repeats a dimension; name each once, slowest first.")
    return array.transpose(..., *dims)


def _stored_type(array: xr.DataArray, byte_order: str) -> np.dtype:
    sign = _BYTE_ORDERS[checks.choice("byte_order", byte_order, _BYTE_ORDERS)]
    return np.dtype(sign + array.dtype.str[1:])
