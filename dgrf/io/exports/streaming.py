"""Writing an array that is larger than memory: a few chunks at a time, each read only once."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import BinaryIO

import numpy as np
import xarray as xr

from dgrf.core.errors import DgrfError
from dgrf.domains import has_axes
from dgrf.io.selection import standard

# The most values held at once, unless one chunk is larger.
BOX = 2**24

Box = tuple[slice, ...]


def boxes(array: xr.Variable | np.ndarray, most: int | None = None) -> Iterator[Box]:
    """Boxes of whole chunks that tile an array, as long as may be on the fastest axes."""
    most = most or BOX
    chunks = getattr(array, "chunks", None)
    sides = [max(sizes) for sizes in chunks] if chunks else [1] * array.ndim
    cuts = []
    for axis in reversed(range(array.ndim)):
        count = max(1, most // math.prod(sides))
        size = array.shape[axis]
        edges = np.cumsum([0, *chunks[axis]])[:-1].tolist() if chunks else range(size)
        ends = [*edges[::count], size]
        cuts.append([slice(a, b) for a, b in itertools.pairwise(ends) if b > a])
        sides[axis] = min(size, sides[axis] * count)
    return itertools.product(*reversed(cuts))


def put(file: BinaryIO, start: int, shape: Sequence[int], box: Box, values: np.ndarray) -> None:
    """Write one box of the C-ordered array of `shape` that starts at byte `start`."""
    whole = [part.stop - part.start == size for part, size in zip(box, shape, strict=True)]
    cut = max((axis for axis, full in enumerate(whole) if not full), default=0)
    strides = [values.itemsize * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    start += sum(part.start * stride for part, stride in zip(box, strides, strict=True))
    for index in np.ndindex(values.shape[:cut]):
        file.seek(start + sum(i * stride for i, stride in zip(index, strides, strict=False)))
        file.write(np.ascontiguousarray(values[index]).reshape(-1).view(np.uint8).data)


def append(file: BinaryIO, array: xr.Variable, dtype: np.dtype | str) -> None:
    """Write a whole array at the file's position, and leave that just after it."""
    start = file.tell()
    for box in boxes(array):
        put(file, start, array.shape, box, array[box].values.astype(dtype, copy=False))
    file.seek(start + array.size * np.dtype(dtype).itemsize)


def in_space(dataset: xr.Dataset) -> xr.Dataset:
    """For formats that place values: rising axes, with those that a slice took away put back."""
    dataset = standard(dataset)
    if len({array.dims for array in dataset.values()}) > 1:
        raise DgrfError(
            f"The variables {list(dataset)} differ in their dimensions; choose with variable=."
        )
    if not has_axes(dataset):
        if "x" not in dataset.coords:
            raise DgrfError("The points have no coordinate x; export them as .nc or .npy.")
        return dataset
    for name in "xyz":
        if name in dataset.coords and not dataset[name].ndim:
            dataset = dataset.expand_dims(name)
        elif name in dataset.dims:
            steps = np.diff(dataset[name].values.astype(float))
            if not ((steps > 0).all() or (steps < 0).all()):
                raise DgrfError(f"{name} neither rises nor falls; sort it, or export as .nc.")
            if (steps < 0).any():
                dataset = dataset.isel({name: slice(None, None, -1)})
    return dataset.transpose(..., *(name for name in "zyx" if name in dataset.dims))
