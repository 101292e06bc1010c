"""Arrays in users' files, read block by block where they are large."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from dgrf import lazy
from dgrf.core import checks
from dgrf.core.errors import DgrfError
from dgrf.core.types import Array
from dgrf.core.values import digest
from dgrf.lazy.chunks import regular

# Smaller arrays are loaded, so that a store's provenance can hold them.
_LARGEST_LOADED = 2**25
_BLOCK_VALUES = 2**22


@dataclass(frozen=True)
class _NpySource:
    path: Path

    def compute(self, window: tuple[slice, ...], *inputs: np.ndarray) -> np.ndarray:
        # Mapped anew each time, so that pages already read do not stay charged to the process.
        return np.array(np.load(self.path, mmap_mode="r")[window])


def read_npy(path: Path) -> Array:
    """A NumPy array, or for a large file a Dask array whose tasks each read their own rows."""
    try:
        array = np.lib.format.open_memmap(path, mode="r")
    except ValueError as error:
        raise DgrfError(f"{path} is not a whole .npy array of numbers: {error}.") from None
    if array.dtype.kind not in "fiub":
        raise DgrfError(f"{path} holds values of type {array.dtype}; save real numbers.")
    if array.nbytes <= _LARGEST_LOADED:
        return np.array(array)
    rows = max(1, _BLOCK_VALUES // math.prod(array.shape[1:]))
    chunks = (regular(len(array), rows), *((size,) for size in array.shape[1:]))
    source = _NpySource(path.resolve())  # workers run somewhere else
    return lazy.assemble(f"npy-{_file_identity(path)}", source, chunks, array.dtype)


def read_variable(path: Path, variable: str | None) -> xr.DataArray:
    """One variable of a Zarr store or a NetCDF file; lazy if it is large."""
    from dgrf.io.store import open_store

    try:
        dataset = open_store(str(path)) if path.is_dir() else xr.open_dataset(path, chunks={})
    except ValueError as error:
        raise DgrfError(f"{path} cannot be read: {str(error).splitlines()[0]}") from None
    names = [str(name) for name, array in dataset.data_vars.items() if array.ndim]
    if variable is None and len(names) != 1:
        raise DgrfError(f"{path} has the variables {names}; choose one with variable=.")
    array = dataset[checks.choice("variable", variable or names[0], names)]
    return array.load() if array.nbytes <= _LARGEST_LOADED else array


def _file_identity(path: Path) -> str:
    """A name that changes when the file does, found without reading it."""
    status = path.stat()
    return digest(str(path.resolve()), status.st_size, status.st_mtime_ns)
