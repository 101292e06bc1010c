"""One real FFT there and back, of any size: transform the local axes, rechunk, transform the rest.

Arrays have the axes (variable, realisation, A, B, C). A *slab* is a range of A, and a *pencil*
holds all of A for a range of B, or of C where B has length 1. A filter has a pair of
variables in place of each one, and one realisation.
"""

import math
import shutil
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import dask
import dask.array as da
import numpy as np

from dgrf.errors import DgrfError
from dgrf.lazy.arrays import assemble
from dgrf.lazy.chunks import regular
from dgrf.lazy.resources import current_client, format_bytes, resources
from dgrf.parallel import for_each, spans

Shape = tuple[int, int, int]
Pencil = tuple[slice, slice]

# Values in a block that is sent between workers.
BLOCK = 2**23
# The most that one task transforms whole: values of one variable, and bytes in all.
_WHOLE, _WHOLE_BYTES = 2**26, 2**30


class Stages(Protocol):
    """The steps of a filtering, each on one block."""

    @property
    def variables(self) -> int: ...
    @property
    def dtype(self) -> np.dtype: ...
    @property
    def period(self) -> Shape:
        """The shape of the transform."""

    @property
    def kept(self) -> Shape:
        """The shape of the result."""

    @property
    def filter_rows(self) -> int:
        """The rows that the filter's own transform starts from; 0 if it needs none."""

    @property
    def even_filter(self) -> bool:
        """Whether the filter is even in A and B. Its slabs and pencils then stop at the middle."""

    @property
    def starts_in_space(self) -> bool:
        """False if the spectrum is drawn directly."""

    def working_values(self) -> int:
        """How many values this process's device likes to work on at a time."""

    def filter_slab(self, rows: slice) -> np.ndarray: ...
    def filter_pencil(self, pencil: Pencil, slabs: np.ndarray | None) -> np.ndarray: ...
    def forward(self, numbers: slice, rows: slice, noise: np.ndarray | None) -> np.ndarray: ...
    def middle(
        self, numbers: slice, pencil: Pencil, factors: np.ndarray, spectrum: np.ndarray | None
    ) -> np.ndarray: ...
    def backward(self, slab: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True)
class Layout:
    """Chunks of realisations, and the rows of a slab; None to transform each field in one task."""

    realizations: tuple[int, ...]
    rows: int | None


def folded(size: int, kept: int) -> np.ndarray:
    """Where each index of an even sequence lies among the first `kept`."""
    index = np.arange(size)
    return np.where(index < kept, index, size - index)


def fits_one_task(stages: Stages) -> bool:
    small = task_bytes(stages, Layout((1,), None)) <= _WHOLE_BYTES
    return small and math.prod(stages.period) <= _WHOLE


def make_filter(name: str, stages: Stages, layout: Layout) -> da.Array:
    """The triangular factors of the spectrum, as pencils."""
    pairs, _, a, _, k = shape = _filter_shape(stages)
    if layout.rows is None:
        whole = _WholeFilter(stages, resources().threads)
        return assemble(name, whole, tuple((size,) for size in shape), stages.dtype)
    inputs, lead = [], ((pairs,), (1,))
    if stages.filter_rows:
        rows = regular(stages.filter_rows, max(1, layout.rows // (stages.variables + 1)))
        source, chunks = _Step(stages, "filter_slab"), (*lead, rows, stages.period[1:2], (k,))
        slabs = assemble(f"slabs-{name}", source, chunks, _slab_type(stages))
        inputs = [(_to_pencils(slabs, stages, layout), _ALL)]
    pencils = (*lead, (a,), *_pencils(stages, layout))
    return assemble(name, _Step(stages, "filter_pencil"), pencils, stages.dtype, inputs)


def apply_filter(
    name: str, stages: Stages, layout: Layout, factors: da.Array, noise: da.Array | None = None
) -> da.Array:
    """The filtered fields, in slabs. `noise` replaces that of `stages`."""
    lead = (stages.variables,), layout.realizations
    given = [] if noise is None else [(noise, _ALL)]
    filters: list[Any] = [(factors, (0, None, 2, 3, 4))]
    if layout.rows is None:
        threads = resources().threads if len(layout.realizations) == 1 else 1
        chunks = (*lead, *((size,) for size in stages.kept))
        return assemble(name, _Whole(stages, threads), chunks, stages.dtype, filters + given)

    a, b, k = _spectrum_shape(stages)
    spectral = np.result_type(stages.dtype, np.complex64)
    if stages.starts_in_space:
        chunks = (*lead, regular(a, layout.rows), (b,), (k,))
        slabs = assemble(f"forward-{name}", _Step(stages, "forward"), chunks, spectral, given)
        filters.append((_to_pencils(slabs, stages, layout), _ALL))
    chunks = (*lead, stages.kept[:1], *_pencils(stages, layout))
    pencils = assemble(f"middle-{name}", _Step(stages, "middle"), chunks, spectral, filters)
    rows = regular(stages.kept[0], layout.rows)
    slabs = rechunk(pencils, {2: rows, 3: -1, 4: -1})
    chunks = (*lead, rows, stages.kept[1:2], stages.kept[2:])
    return assemble(name, _Step(stages, "backward"), chunks, stages.dtype, [(slabs, _ALL)])


def variable(fields: da.Array, number: int) -> da.Array:
    """`fields[number]`, without the copy that Dask would make of each block."""
    name, inputs = f"{number}-{fields.name}", [(fields, (None, 0, 1, 2, 3))]
    return assemble(f"variable-{name}", _Variable(number), fields.chunks[1:], fields.dtype, inputs)


def task_bytes(stages: Stages, layout: Layout) -> int:
    """The most that one task holds at once."""
    a, b, k = _spectrum_shape(stages)
    m, value = stages.variables, 2 * stages.dtype.itemsize
    if layout.rows is None:
        pairs, _, rows, width, _ = _filter_shape(stages)
        factors = pairs * rows * width * k * stages.dtype.itemsize
        slabs = pairs * stages.filter_rows * width * k * _slab_type(stages).itemsize
        fields = m * layout.realizations[0] * math.prod(stages.kept) * stages.dtype.itemsize
        return factors + max(slabs, m * a * b * k * value + fields)
    across, along = _pencils(stages, layout)
    block = max(layout.rows * b * k, a * across[0] * along[0])
    return 5 * m * max(m, layout.realizations[0]) * block * value


def check_room(stages: Stages, layout: Layout) -> None:
    """Refuse, with numbers, a transform that the current scheduler cannot hold."""
    have, m = resources(), stages.variables
    a, b, k = _spectrum_shape(stages)
    spectrum = m * layout.realizations[0] * a * b * k * 2 * stages.dtype.itemsize
    tasks = have.threads if layout.rows or len(layout.realizations) > 1 else 1
    need = task_bytes(stages, layout) * tasks
    size = "×".join(str(n) for n in stages.period[::-1] if n > 1)
    if layout.rows and not have.distributed:
        need += int(2.5 * spectrum)
    if need > 0.9 * have.memory:
        remedy = "Give the workers more memory or fewer threads"
        if layout.rows and not have.distributed:
            remedy = "Start a distributed.Client first (dgrf run --workers), which rechunks on disk"
        raise DgrfError(
            f"An FFT of {size} needs about {format_bytes(need)} in one process, and there is "
            f"{format_bytes(have.memory)}. {remedy}, or use method='srm'."
        )
    if layout.rows and have.distributed:
        filters = (
            _filter_shape(stages)[0] * stages.filter_rows * b * k * _slab_type(stages).itemsize
        )
        scratch = ((1 + stages.starts_in_space) * spectrum + filters) // have.workers
        free = min(current_client().run(_free_scratch).values(), default=scratch)
        if scratch > free:
            raise DgrfError(
                f"An FFT of {size} needs about {format_bytes(scratch)} of scratch disk per worker, "
                f"and there is {format_bytes(free)}. Point Dask's temporary-directory at a larger "
                "disk, or use method='srm'."
            )


_ALL = (0, 1, 2, 3, 4)


def _free_scratch(dask_worker: Any) -> int:
    # Workers whose folders lie side by side share the disk.
    folder = Path(dask_worker.local_directory)
    sharing = sum(path.is_dir() for path in folder.parent.glob("worker-*"))
    return shutil.disk_usage(folder).free // max(1, sharing)


def _spectrum_shape(stages: Stages) -> Shape:
    a, b, c = stages.period
    return a, b, c // 2 + 1


def _filter_shape(stages: Stages) -> tuple[int, ...]:
    m, (a, b, k) = stages.variables, _spectrum_shape(stages)
    sides = (a // 2 + 1, b // 2 + 1) if stages.even_filter else (a, b)
    return m * (m + 1) // 2, 1, *sides, k


def _slab_type(stages: Stages) -> np.dtype:
    return np.dtype(float if stages.even_filter else complex)


def _pencils(stages: Stages, layout: Layout) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Chunks of B and K that make as many pencils as there are slabs."""
    a, b, k = _spectrum_shape(stages)
    share = (layout.rows or a) / a
    if b > 1:
        return regular(b, math.ceil(b * share)), (k,)
    return (b,), regular(k, math.ceil(k * share))


def _to_pencils(slabs: da.Array, stages: Stages, layout: Layout) -> da.Array:
    return rechunk(slabs, dict(enumerate((-1, *_pencils(stages, layout)), start=2)))


def rechunk(array: da.Array, chunks: dict[int, Any]) -> da.Array:
    """A rechunk that moves everything, by the method that suits the current scheduler."""
    # Only the peer-to-peer method works through the disk in bounded memory.
    have = resources()
    one_field = array.nbytes // array.numblocks[1]
    large = have.distributed and one_field > have.memory * have.workers / 16
    method = dask.config.get("array.rechunk.method", None) or ("p2p" if large else "tasks")
    # A huge threshold keeps Dask from adding passes through intermediate layouts.
    return array.rechunk(chunks, method=method, threshold=None if large else 10**6)


@dataclass(frozen=True)
class _Step:
    """One stage, as a source of blocks."""

    stages: Stages
    stage: str

    def compute(self, window: tuple[slice, ...], *inputs: np.ndarray) -> np.ndarray:
        stages, (_, numbers, rows, across, along) = self.stages, window
        last = inputs[-1] if inputs else None
        match self.stage:
            case "filter_slab":
                slab = stages.filter_slab(rows)
                return slab.take(folded(stages.period[1], slab.shape[3]), axis=3)
            case "filter_pencil":
                return stages.filter_pencil((across, along), last)
            case "forward":
                return stages.forward(numbers, rows, last)
            case "middle":
                return stages.middle(
                    numbers, (across, along), inputs[0], last if inputs[1:] else None
                )
        return stages.backward(inputs[0])


def _pieces(stages: Stages, count: int, shape: tuple[int, ...]) -> tuple[int, list[Pencil]]:
    """Rows of a slab, and pencils, that fit the cache for `count` spectra of `shape` at a time."""
    a, b, k = shape
    values = stages.working_values() // (2 * count)
    if b > 1:
        return values // (b * k), [(part, slice(0, k)) for part in spans(b, values // (a * k))]
    return values // k, [(slice(0, 1), part) for part in spans(k, max(16, values // a))]


@dataclass(frozen=True)
class _WholeFilter:
    stages: Stages
    threads: int

    def compute(self, window: tuple[slice, ...], *inputs: np.ndarray) -> np.ndarray:
        stages, shape = self.stages, _filter_shape(self.stages)
        rows, pencils = _pieces(stages, 4, shape[2:])
        slabs = np.empty((*shape[:2], stages.filter_rows, *shape[3:]), _slab_type(stages))
        factors = np.empty(shape, stages.dtype)

        def slab(part: slice) -> None:
            slabs[:, :, part] = stages.filter_slab(part)

        def pencil(part: Pencil) -> None:
            factors[..., *part] = stages.filter_pencil(part, slabs[..., *part])

        for_each(slab, spans(stages.filter_rows, rows), self.threads)
        for_each(pencil, pencils, self.threads)
        return factors


@dataclass(frozen=True)
class _Whole:
    """All stages in one task, with views of one array in place of the rechunks."""

    stages: Stages
    threads: int

    def compute(self, window: tuple[slice, ...], *inputs: np.ndarray) -> np.ndarray:
        stages, (first, stop, _) = self.stages, window[1].indices(window[1].stop)
        out = np.empty((stages.variables, stop - first, *stages.kept), stages.dtype)
        groups = spans(stop - first, stages.working_values() // math.prod(stages.period))
        inner = self.threads if len(groups) < 2 * self.threads else 1

        def group(part: slice) -> None:
            noise = inputs[1] if inputs[1:] else None
            if noise is not None and noise.shape[1] > 1:
                noise = noise[:, part]
            numbers = slice(first + part.start, first + part.stop)
            self._fill(out[:, part], numbers, inputs[0], noise, inner)

        for_each(group, groups, self.threads // inner)
        return out

    def _fill(
        self, out: np.ndarray, numbers: slice, factors: np.ndarray, noise: Any, threads: int
    ) -> None:
        stages, kept = self.stages, self.stages.kept[0]
        rows, _ = _pieces(stages, out.shape[1], _spectrum_shape(stages))
        _, pencils = _pieces(stages, len(out) * out.shape[1], _spectrum_shape(stages))
        shape = (out.shape[1], *_spectrum_shape(stages))
        # An array for each variable, so that its memory can go to the next one's field.
        spectra = [np.empty(shape, np.result_type(stages.dtype, np.complex64)) for _ in out]
        across = folded(stages.period[1], factors.shape[3])

        def forward(part: slice) -> None:
            done = stages.forward(numbers, part, None if noise is None else noise[:, :, part])
            for spectrum, values in zip(spectra, done, strict=True):
                spectrum[:, part] = values

        def middle(part: Pencil) -> None:
            block = np.stack([s[..., *part] for s in spectra]) if stages.starts_in_space else None
            done = stages.middle(numbers, part, factors[..., across[part[0]], part[1]], block)
            for spectrum, values in zip(spectra, done, strict=True):
                spectrum[:, :kept, *part] = values

        def backward(field: np.ndarray, spectrum: np.ndarray, part: slice) -> None:
            field[:, part] = stages.backward(spectrum[None, :, part])[0]

        if stages.starts_in_space:
            for_each(forward, spans(stages.period[0], rows), threads)
        for_each(middle, pencils, threads)
        for field in out:
            for_each(partial(backward, field, spectra.pop(0)), spans(kept, rows), threads)


@dataclass(frozen=True)
class _Variable:
    number: int

    def compute(self, window: tuple[slice, ...], *inputs: np.ndarray) -> np.ndarray:
        return inputs[0][self.number]
