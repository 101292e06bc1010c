"""Ensembles whose members can be computed without the rest of their batch.

A task computes a batch of realisations, which is quickest for the whole ensemble, and Dask can only
leave out whole tasks. But no value depends on the batches. So an ensemble remembers how it was
built, and selecting members builds it again with those members in batches of their own.
"""

import math
from collections.abc import Callable
from numbers import Integral

import dask.array as da
import numpy as np
from dask.array.slicing import normalize_index
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Alias
from dask.tokenize import tokenize

from dgrf.core.types import Array

Sizes = tuple[int, ...]  # of consecutive batches of realisations

# One more batch costs about as much as this many values.
_BATCH_COST = 2**17
# So many gaps between selected members are skipped, however few values they hold.
_WIDEST_GAPS = 16


class _EqualToDask(type):
    """xarray computes arrays together only if their types are equal, so a subclass must be."""

    def __eq__(cls, other: object) -> bool:
        return other is cls or other is da.Array

    def __hash__(cls) -> int:
        return hash(da.Array)


class MemberArray(da.Array, metaclass=_EqualToDask):
    """A Dask array that can be built again with other batches along its `member_axis`."""

    member_axis: int
    _in_batches: Callable[[Sizes], da.Array]
    _built_as: str | None = None

    def __getitem__(self, index: Array) -> da.Array:
        plain = super().__getitem__(index)
        if plain is self or member_axis(self) is None:
            return plain
        parts, rebuild = normalize_index(index, self.shape), self._in_batches
        if any(isinstance(part, da.Array) for part in parts):
            return plain
        place = [n for n, part in enumerate(parts) if part is not None][self.member_axis]
        if isinstance(parts[place], slice) and parts[place] == slice(None):
            axis = sum(not isinstance(part, Integral) for part in parts[:place])
            return rebatchable(plain, axis, lambda sizes: rebuild(sizes)[parts])
        batches = self.chunks[self.member_axis]
        wanted = np.unique(np.arange(sum(batches))[parts[place]])
        sizes = _isolating(wanted, batches, self.size // sum(batches))
        # Dask cannot add an axis while it gathers a list from several chunks.
        beyond_dask = np.ndim(parts[place]) and any(part is None for part in parts)
        if sizes == batches or not plain.size or beyond_dask:
            return plain
        picked = da.Array.__getitem__(rebuild(sizes), parts)
        if picked.chunks != plain.chunks:
            picked = picked.rechunk(plain.chunks, method="tasks")
        # A name stands for the values, and enters the digest of a field that is made from them.
        return _named(picked, plain.name)

    def transpose(self, *axes: Array) -> da.Array:
        plain = super().transpose(*axes)
        if plain is self or member_axis(self) is None:
            return plain
        # Where the members' axis goes: it is the only one of length 0 here.
        marked = np.empty([int(n != self.member_axis) for n in range(self.ndim)])
        axis, rebuild = marked.transpose(*axes).shape.index(0), self._in_batches
        return rebatchable(plain, axis, lambda sizes: rebuild(sizes).transpose(*axes))

    def swapaxes(self, axis1: int, axis2: int) -> da.Array:
        order = list(range(self.ndim))
        order[axis1], order[axis2] = order[axis2], order[axis1]
        return self.transpose(order)

    def __add__(self, other: Array) -> da.Array:
        plain, axis = super().__add__(other), member_axis(self)
        if axis is None or member_axis(other) != axis or other.chunks != self.chunks:
            return plain
        left, right = self._in_batches, other._in_batches
        return rebatchable(plain, axis, lambda sizes: left(sizes) + right(sizes))

    def copy(self) -> da.Array:
        return derived(self, da.Array.copy)


def rebatchable(array: da.Array, axis: int, rebuild: Callable[[Sizes], da.Array]) -> da.Array:
    """`array`, whose values `rebuild` also gives for any other batches along `axis`."""
    if max(array.chunks[axis]) <= 1:
        return array
    result = MemberArray(array.dask, array.name, array.chunks, meta=array._meta)
    result.member_axis, result._in_batches, result._built_as = axis, rebuild, array.name
    return result


def member_axis(array: Array) -> int | None:
    """The axis along which an array can be built again. Assigning to the array ends that."""
    intact = isinstance(array, MemberArray) and array.name == array._built_as
    return array.member_axis if intact else None


def rebatched(array: da.Array, axis: int, sizes: Sizes) -> da.Array:
    """The same values in batches of `sizes`: built again if they can be, or else rechunked."""
    return array._in_batches(sizes) if member_axis(array) == axis else array.rechunk({axis: sizes})


def renamed(name: str, sizes: Sizes) -> str:
    """The name of a layer that is built again with batches of `sizes`."""
    return f"{name}-{tokenize(sizes)}"


def derived(array: da.Array, change: Callable[[da.Array], da.Array]) -> da.Array:
    """`change(array)`, for a change that keeps the chunks. Its members can be picked as before."""
    if (axis := member_axis(array)) is None:
        return change(array)
    rebuild = array._in_batches
    return rebatchable(change(array), axis, lambda sizes: change(rebuild(sizes)))


def _named(array: da.Array, name: str) -> da.Array:
    """The same chunks under another name."""
    aliases = {
        (name, *index): Alias((name, *index), (array.name, *index))
        for index in np.ndindex(array.numblocks)
    }
    graph = HighLevelGraph.from_collections(name, aliases, [array])
    return da.Array(graph, name, array.chunks, meta=array._meta)


def _isolating(wanted: np.ndarray, batches: Sizes, values: int) -> Sizes:
    """`batches`, cut around the sorted `wanted` members, which have so many `values` each."""
    edges = np.cumsum((0, *batches))
    homes = np.searchsorted(edges, wanted, "right")
    gaps = np.diff(wanted) - 1
    skipped = (np.diff(homes) > 0) | (gaps >= math.ceil(_BATCH_COST / max(1, values)))
    skipped[np.argsort(-gaps, kind="stable")[:_WIDEST_GAPS]] = True
    skipped &= gaps > 0
    cuts = edges, wanted[:1], wanted[-1:] + 1, wanted[:-1][skipped] + 1, wanted[1:][skipped]
    return tuple(np.diff(np.unique(np.concatenate(cuts))).tolist())
