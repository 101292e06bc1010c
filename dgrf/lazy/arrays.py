"""Dask arrays whose blocks a source computes on demand."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, Protocol

import dask.array as da
import numpy as np
from dask.array.core import getter
from dask.blockwise import blockwise
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.layers import ArraySliceDep
from dask.sizeof import sizeof
from dask.task_spec import DataNode, List, Task, TaskRef

from dgrf.core import allowance
from dgrf.core.parallel import cores
from dgrf.core.types import Array
from dgrf.core.values import on_host
from dgrf.lazy.blas import one_blas_thread
from dgrf.lazy.chunks import Chunks, slices
from dgrf.lazy.joining import joined_on_threads
from dgrf.lazy.members import Sizes, derived, member_axis, rebatchable, rebatched, renamed


class Source(Protocol):
    """Something that can compute any window of an array."""

    def compute(self, window: tuple[slice, ...], *inputs: np.ndarray) -> np.ndarray:
        """The values in `window`, given the matching blocks of any input arrays."""


@dataclass(frozen=True)
class Batches:
    """A graph with one result, under the key (name, i), for each chunk of realisations."""

    name: str
    graph: HighLevelGraph
    sizes: Sizes
    rebuild: Callable[[Sizes], "Batches"]  # the same, for other chunks of realisations

    @property
    def count(self) -> int:
        return len(self.sizes)


@dataclass(frozen=True)
class _Sliceable:
    """A source as Dask wants it. Dask then merges a user's slices into each block's own."""

    source: Source
    shape: tuple[int, ...]
    seconds: float | None  # each task's allowance
    crowded: bool  # whether there is a task for every core

    def compute(self, window: tuple[slice, ...], *inputs: np.ndarray) -> np.ndarray:
        return _allowed(self.seconds, self.crowded, self.source.compute, window, *inputs)

    def __getitem__(self, index: Array) -> np.ndarray:
        index = index if isinstance(index, tuple) else (index,)
        window: list[slice] = []
        rest: list[slice | np.ndarray] = []
        for size, part in zip(self.shape, index + (slice(None),) * len(self.shape), strict=False):
            if isinstance(part, slice):
                window.append(part)
                rest.append(slice(None))
            else:
                picks = np.asarray(part) % size
                window.append(slice(picks.min(), picks.max() + 1) if picks.size else slice(0))
                rest.append(picks - window[-1].start if picks.size else picks)
        return self.compute(tuple(window))[tuple(rest)]


@sizeof.register(_Sliceable)
def _(sliceable: _Sliceable) -> int:
    # The scheduler moves what it believes to be small, and a dataclass reports 56 bytes.
    return 1000 + getattr(sliceable.source, "nbytes", 0)


def per_batch(
    name: str,
    function: Callable[..., object],
    shared: object,
    realizations: Sequence[int],
    *others: Batches,
) -> Batches:
    """Call `function(shared, realization_ids, *others' results)` for each batch of them."""
    key = f"shared-{name}"
    tasks: dict[Hashable, Task] = {
        (name, i): Task(
            (name, i),
            _allowed,
            allowance.granted(),
            len(realizations) >= cores(),
            function,
            TaskRef(key),
            range(part.start, part.stop),
            *(TaskRef((other.name, min(i, other.count - 1))) for other in others),
        )
        for i, part in enumerate(slices(realizations))
    }
    graph = layered(name, {key: DataNode(key, shared), **tasks}, *others)

    @allowance.carried
    def rebuild(sizes: Sizes) -> Batches:
        # A result that all batches share stays as it is.
        needs = (o.rebuild(sizes) if o.sizes == tuple(realizations) else o for o in others)
        return per_batch(renamed(name, sizes), function, shared, sizes, *needs)

    return Batches(name, graph, tuple(realizations), rebuild)


def assemble(
    name: str,
    source: Source | Batches,
    chunks: Chunks,
    dtype: np.dtype,
    inputs: Sequence[tuple[da.Array, tuple[int | None, ...]]] = (),
    ensemble: bool = False,
) -> da.Array:
    """The array whose blocks `source` computes. The graph's size does not grow with the array's.

    `source` may differ by chunk of realisations, which are the first axis of an `ensemble`. Each
    input comes with the axis of the result that each of its own follows; None takes one whole.
    """
    shape, axes = tuple(map(sum, chunks)), tuple(range(len(chunks)))
    # Sources in batches are conditioned, and their kriging calls BLAS.
    crowded = isinstance(source, Batches) and math.prod(map(len, chunks)) >= cores()
    key, rest = f"source-{name}", (shape, allowance.granted(), crowded)
    arguments: list[object] = [TaskRef(key), None]
    blocks = {}
    if not isinstance(source, Batches):
        graph = layered(key, {key: DataNode(key, _Sliceable(source, *rest))})
    elif ensemble:
        keys = [((key, i), TaskRef((source.name, i))) for i in range(source.count)]
        graph = layered(key, {k: Task(k, _Sliceable, ref, *rest) for k, ref in keys}, source)
        arguments, blocks = [key, (0,)], {key: (source.count,)}
    else:
        graph = layered(key, {key: Task(key, _Sliceable, TaskRef((source.name, 0)), *rest)}, source)

    arguments += [ArraySliceDep(chunks), axes]
    arrays = []
    for array, follows in inputs:
        array = array.rechunk(
            tuple(
                -1 if axis is None or size != shape[axis] else chunks[axis]
                for size, axis in zip(array.shape, follows, strict=True)
            )
        )
        arrays.append(array)
        blocks[array.name] = array.numblocks
        arguments += [array.name, tuple(axis or 0 for axis in follows)]
    # `getter` is the name by which Dask knows that it may merge slices.
    layer = blockwise(_compute if arrays else getter, name, axes, *arguments, numblocks=blocks)
    graph = HighLevelGraph.merge(graph, *(array.dask for array in arrays))
    graph = HighLevelGraph(
        {**graph.layers, name: layer},
        {**graph.dependencies, name: {key, *(array.name for array in arrays)}},
    )
    result = da.Array(graph, name, chunks, meta=np.empty((0,) * len(shape), dtype))

    @allowance.carried
    def rebuild(sizes: Sizes) -> da.Array:
        again = source.rebuild(sizes) if isinstance(source, Batches) else source
        given = []
        for array, follows in inputs:
            axis = member_axis(array)
            if axis is not None and follows[axis] == 0:
                array = rebatched(array, axis, sizes)
            given.append((array, follows))
        return assemble(renamed(name, sizes), again, (sizes, *chunks[1:]), dtype, given, True)

    # A copy is safe from later assignments to the user's own array.
    inputs = [(array.copy(), follows) for array, follows in inputs] if ensemble else ()
    return rebatchable(result, 0, rebuild) if ensemble else result


def gather(name: str, array: da.Array, nodes: np.ndarray) -> Batches:
    """Values (realisation, n) of an ensemble at `nodes` (n, d), for each chunk of realisations."""
    starts = [np.cumsum((0, *sizes[:-1])) for sizes in array.chunks[1:]]
    homes = np.stack(
        [np.searchsorted(s, n, "right") - 1 for s, n in zip(starts, nodes.T, strict=True)]
    )
    blocks, which = np.unique(homes.T, axis=0, return_inverse=True)
    order = np.argsort(which, kind="stable")
    groups = np.split(order, np.cumsum(np.bincount(which))[:-1])
    tasks: dict[Hashable, Task] = {}
    for i in range(array.numblocks[0]):
        keys = [(f"pick-{name}", i, n) for n in range(len(blocks))]
        for key, block, group in zip(keys, blocks.tolist(), groups, strict=True):
            local = nodes[group] - [start[b] for start, b in zip(starts, block, strict=True)]
            tasks[key] = Task(key, _pick, TaskRef((array.name, i, *block)), local)
        tasks[name, i] = Task((name, i), _join, List(*map(TaskRef, keys)), order)

    def rebuild(sizes: Sizes) -> Batches:
        return gather(renamed(name, sizes), rebatched(array, 0, sizes), nodes)

    return Batches(name, layered(name, tasks, array), array.chunks[0], rebuild)


def as_lazy(array: Array, name: str) -> da.Array:
    """A NumPy array as one block, which is split without copies; a Dask array as it is."""
    return array if isinstance(array, da.Array) else da.from_array(array, chunks=-1, name=name)


def lazy_range(size: int) -> da.Array:
    return da.arange(size, dtype=np.float64, chunks=2**23)


def with_meta(array: da.Array, meta: Array) -> da.Array:
    """The same array, with chunks declared to be of `meta`'s type."""
    return derived(array, lambda array: da.Array(array.dask, array.name, array.chunks, meta=meta))


def with_provenance(array: da.Array, provenance: object) -> da.Array:
    """The same array, with a record of what made it that no derived array inherits.

    Attributes will not do, since they survive arithmetic. This is keyed by the array's name, which
    every operation changes.
    """
    key = f"origin-{array.name}"
    record = layered(key, {key: DataNode(key, provenance)})

    def recorded(array: da.Array) -> da.Array:
        graph = HighLevelGraph.merge(array.dask, record)
        return da.Array(graph, array.name, array.chunks, meta=array._meta)

    return joined_on_threads(derived(array, recorded))


def provenance_of(array: Array) -> Any:  # this layer does not know what it keeps
    """What `with_provenance` recorded for exactly this array, or None."""
    key = f"origin-{getattr(array, 'name', None)}"
    layer = getattr(getattr(array, "dask", None), "layers", {}).get(key)
    return None if layer is None else layer[key].value


def layered(
    name: str, tasks: Mapping[Hashable, object], *needs: Batches | da.Array
) -> HighLevelGraph:
    """A graph of `tasks` on top of what they need."""
    graph = HighLevelGraph.merge(*(n.graph if isinstance(n, Batches) else n.dask for n in needs))
    return HighLevelGraph(
        {**graph.layers, name: MaterializedLayer(tasks)},
        {**graph.dependencies, name: {need.name for need in needs}},
    )


def _compute(sliceable: _Sliceable, window: tuple[slice, ...], *inputs: np.ndarray) -> np.ndarray:
    return sliceable.compute(window, *map(on_host, inputs))


def _allowed(
    seconds: float | None, crowded: bool, function: Callable[..., Array], *arguments: object
) -> Array:
    with allowance.allow(seconds), one_blas_thread() if crowded else nullcontext():
        return function(*arguments)


def _pick(block: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    return block[:, *nodes.T]


def _join(parts: list[np.ndarray], order: np.ndarray) -> np.ndarray:
    values = np.empty((len(parts[0]), len(order)))
    values[:, order] = np.concatenate(parts, axis=1)
    return values
