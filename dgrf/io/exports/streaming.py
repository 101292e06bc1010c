"""Writing an array that is larger than memory: a few chunks at a time, each read only once."""

import itertools
import math
import tempfile
from collections.abc import Hashable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np
import xarray as xr

from dgrf.core.errors import DgrfError
from dgrf.domains.geometry import has_axes, leading, space_dims, standard
from dgrf.io.staging import check_room

# The most values held at once, unless one chunk is larger.
BOX = 2**24
# The values that are turned into text at once.
TEXT_VALUES = 2**16
# With fewer values than this to each seek, a second pass through the disk is quicker.
_SHORTEST_RUN = 128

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


def part_of(column: xr.Variable, dims: Sequence[Hashable], box: Box) -> np.ndarray:
    """A coordinate or a variable within a box, in an array that broadcasts to it."""
    part = column.isel(dict(zip(dims, box, strict=True)), missing_dims="ignore")
    return part.compute().set_dims(dims).values


def put(file: BinaryIO, start: int, shape: Sequence[int], box: Box, values: np.ndarray) -> None:
    """Write one box of the C-ordered array of `shape` that starts at byte `start`."""
    whole = [part.stop - part.start == size for part, size in zip(box, shape, strict=True)]
    cut = max((axis for axis, full in enumerate(whole) if not full), default=0)
    strides = [values.itemsize * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    start += sum(part.start * stride for part, stride in zip(box, strides, strict=True))
    for index in np.ndindex(values.shape[:cut]):
        file.seek(start + sum(i * stride for i, stride in zip(index, strides, strict=False)))
        file.write(np.ascontiguousarray(values[index]).reshape(-1).view(np.uint8).data)


def append(
    file: BinaryIO, array: xr.Variable, dtype: np.dtype | str, folder: Path | None = None
) -> None:
    """Write a whole array at the file's position, and leave that just after it.

    `folder` is for a temporary copy, if one is needed. By default it is the file's own.
    """
    start, first = file.tell(), next(boxes(array))
    cut = max((axis for axis, part in enumerate(first) if part.stop < array.shape[axis]), default=0)
    if cut and math.prod(part.stop for part in first[cut:]) < _SHORTEST_RUN:
        parts = _regrouped(array, np.dtype(dtype), folder or Path(file.name).parent)
    else:
        parts = ((box, array[box].values.astype(dtype, copy=False)) for box in boxes(array))
    for box, values in parts:
        put(file, start, array.shape, box, values)
    file.seek(start + array.size * np.dtype(dtype).itemsize)


def _regrouped(
    array: xr.Variable, dtype: np.dtype, folder: Path
) -> Iterator[tuple[Box, np.ndarray]]:
    """An array in boxes that are each one run of the file, by way of a copy in `folder`.

    The chunks of a transposed field would otherwise be written a few values at a time.
    """
    check_room(folder / "copy", 2 * array.size * dtype.itemsize)
    with tempfile.TemporaryFile(dir=folder) as copy:
        kept: list[tuple[np.ndarray, np.ndarray, int]] = []
        for box in boxes(array):
            start, stop = _ends(box)
            kept.append((start, stop, copy.tell()))
            copy.write(np.ascontiguousarray(array[box].values, dtype).view(np.uint8).data)
        copy.flush()
        for box in boxes(np.broadcast_to(0, array.shape)):
            start, stop = _ends(box)
            values = np.empty(stop - start, dtype)
            for first, last, offset in kept:
                low, high = np.maximum(start, first), np.minimum(stop, last)
                if (low < high).all():
                    source = np.memmap(copy, dtype, "r", offset, tuple(last - first))
                    part = source[tuple(map(slice, low - first, high - first))]
                    values[tuple(map(slice, low - start, high - start))] = part
            yield box, values


def _ends(box: Box) -> np.ndarray:
    return np.transpose([(part.start, part.stop) for part in box])


def in_order(
    array: xr.Variable, sizes: Mapping[Hashable, int], count: int, folder: Path
) -> Iterator[np.ndarray]:
    """An array broadcast to `sizes`, in flat runs of `count` values from first to last.

    Each run of a large array would cut through many chunks, so it is first copied to `folder`.
    """
    array = array.transpose(*(dim for dim in sizes if dim in array.dims))
    shape, whole = tuple(array.sizes.get(dim, 1) for dim in sizes), tuple(sizes.values())
    large = array.size > BOX and array.dtype.kind in "biuf"
    with tempfile.TemporaryFile(dir=folder) as file:
        if large:
            append(file, array, array.dtype, folder)
            file.flush()
        else:
            values = array.values.reshape(shape)
        for start in range(0, math.prod(whole), count):
            if large:  # mapped anew, so that pages already read do not stay charged to the process
                values = np.memmap(file, array.dtype, "r", shape=shape)
            yield np.broadcast_to(values, whole).flat[start : start + count]


def text_form(dtype: np.dtype) -> tuple[str, int]:
    """A number's format, with enough digits to give back the same bits, and its usual length."""
    return ("%.9g", 12) if dtype == np.float32 else ("%.17g", 20)


def the_array(dataset: xr.Dataset) -> xr.DataArray:
    """The variable of a format that holds only one."""
    if len(dataset) > 1:
        raise DgrfError(
            f"This format holds one variable, but there are {list(dataset)}. Choose one with "
            "variable=, or export as .nc."
        )
    return next(iter(dataset.values()))


def check_same_dimensions(dataset: xr.Dataset) -> None:
    if len({frozenset(array.dims) for array in dataset.values()}) > 1:
        raise DgrfError(
            f"The variables {list(dataset)} differ in their dimensions; choose with variable=."
        )


def in_space(dataset: xr.Dataset) -> xr.Dataset:
    """For formats that place values: rising axes, with those that a slice took away put back."""
    dataset = standard(dataset)
    check_same_dimensions(dataset)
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
    return dataset.transpose(*leading(next(iter(dataset.values()))), *space_dims(dataset), ...)
