"""Which device a field's tasks ask for, and chunks that stay on a GPU."""

import math
from typing import TypeVar

import xarray as xr

from dgrf import lazy
from dgrf.core import checks
from dgrf.core.types import Array
from dgrf.core.values import is_on_gpu, on_host, with_host_chunks
from dgrf.kernels import DEVICES
from dgrf.kernels.cuda import devices
from dgrf.lazy.batches import provenances_in
from dgrf.simulation.recipe import Recipe

Values = TypeVar("Values", xr.Variable, xr.DataArray)

# A CPU makes this many values on a grid in under a second. A GPU would first have to load CuPy and
# compile its kernels.
_WORTH_A_GPU = 2**24
# Roughly how many times more a value costs a CPU at a scattered point, and with data.
_SCATTERED, _CONDITIONED = 128, 16


def working_device(device: str, recipe: Recipe) -> str:
    """`device`, except that "auto" leaves a small job to the CPU."""
    domain = recipe.domain.space
    work = math.prod(domain.shape) * (recipe.realizations or 1)
    work *= (1 if domain.axes else _SCATTERED) * (1 if recipe.data is None else _CONDITIONED)
    small = checks.choice("device", device, DEVICES) == "auto" and work < _WORTH_A_GPU
    return "cpu" if small else device


def with_chunk_type(array: Array, device: str) -> Array:
    """Tell Dask of CuPy chunks, so that it pads them with CuPy's arrays. That takes a GPU here."""
    if device != "cupy":
        return array
    try:
        cupy, _ = devices.find()
    except devices.NoGpu:
        return array
    return lazy.with_meta(array, cupy.empty((0,) * array.ndim, array.dtype))


def off_the_gpu(array: Values) -> Values:
    """`array` with NumPy in place of any CuPy, lazily if it is lazy."""
    # On a client with no GPU, only their provenance tells of CuPy chunks.
    if array.chunks and any(made.device == "cupy" for made in provenances_in(array.data)):
        return array.copy(data=with_host_chunks(array.data))
    # An empty slice tells the type, and does not load a file.
    on_gpu = is_on_gpu((array if array.chunks else array[(slice(0),) * array.ndim]).data)
    return array.copy(data=on_host(array.data)) if on_gpu else array
