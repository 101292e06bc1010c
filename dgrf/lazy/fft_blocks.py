"""What the tasks of `fft` compute: one stage on one block, or all stages on a small field."""

import math
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from dgrf.core.parallel import for_each, spans
from dgrf.core.types import Array
from dgrf.kernels import Backend

Sides = tuple[int, int, int]
Pencil = tuple[slice, slice]
Window = tuple[int | slice, ...]  # of A, B and C

# A stage holds its block, and copies of it in its transforms.
_STEP_COPIES = 6


class Stages(Protocol):
    """The steps of a filtering, each on one block. Only a given noise is not on the device."""

    @property
    def variables(self) -> int: ...
    @property
    def dtype(self) -> np.dtype: ...
    @property
    def period(self) -> Sides:
        """The shape of the transform."""

    @property
    def kept(self) -> Sides:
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

    def reserve(self, nbytes: int) -> AbstractContextManager[Backend]:
        """This process's device, with room for arrays of `nbytes`."""

    def filter_slab(self, rows: slice, backend: Backend) -> Array: ...
    def filter_pencil(self, pencil: Pencil, slabs: Array | None, backend: Backend) -> Array: ...
    def forward(
        self, realization_ids: slice, rows: slice, noise: np.ndarray | None, backend: Backend
    ) -> Array: ...
    def middle(
        self,
        realization_ids: slice,
        pencil: Pencil,
        factors: Array,
        spectrum: Array | None,
        backend: Backend,
    ) -> Array: ...
    def backward(self, slab: Array, backend: Backend) -> Array: ...
    def fill_at_once(
        self, out: Array, first: int, factors: Array, threads: int, backend: Backend
    ) -> bool:
        """Make whole fields from realisation `first` on, if there is a quicker way than stages."""


def folded(size: int, kept: int) -> np.ndarray:
    """Where each index of an even sequence lies among the first `kept`."""
    index = np.arange(size)
    return np.where(index < kept, index, size - index)


def spectrum_shape(stages: Stages) -> Sides:
    a, b, c = stages.period
    return a, b, c // 2 + 1


def filter_shape(stages: Stages) -> tuple[int, ...]:
    m, (a, b, k) = stages.variables, spectrum_shape(stages)
    sides = (a // 2 + 1, b // 2 + 1) if stages.even_filter else (a, b)
    return m * (m + 1) // 2, 1, *sides, k


def slab_type(stages: Stages) -> np.dtype:
    return np.dtype(float if stages.even_filter else complex)


def whole_bytes(stages: Stages, realizations: int) -> int:
    """The most that is held at once while so many fields are transformed whole."""
    (a, b, k), m, size = spectrum_shape(stages), stages.variables, stages.dtype.itemsize
    pairs, _, rows, width, _ = filter_shape(stages)
    slabs = pairs * stages.filter_rows * width * k * slab_type(stages).itemsize
    fields = m * realizations * math.prod(stages.kept) * size
    return pairs * rows * width * k * size + max(slabs, 2 * m * a * b * k * size + fields)


@dataclass(frozen=True)
class Step:
    """One stage, as a source of blocks."""

    stages: Stages
    stage: str

    def compute(self, window: tuple[slice, ...], *inputs: np.ndarray) -> np.ndarray:
        with self.stages.reserve(_STEP_COPIES * self._block_bytes(window)) as backend:
            return backend.hold(self._on_device(window, inputs, backend))

    def _on_device(
        self, window: tuple[slice, ...], inputs: tuple[np.ndarray, ...], backend: Backend
    ) -> Array:
        stages, (_, realization_ids, rows, across, along) = self.stages, window
        if self.stage == "forward":
            return stages.forward(realization_ids, rows, inputs[0] if inputs else None, backend)
        first, second, *_ = *map(backend.put, inputs), None, None
        match self.stage:
            case "filter_slab":
                slab = stages.filter_slab(rows, backend)
                return backend.xp.take(
                    slab, backend.put(folded(stages.period[1], slab.shape[3])), 3
                )
            case "filter_pencil":
                return stages.filter_pencil((across, along), first, backend)
            case "middle":
                return stages.middle(realization_ids, (across, along), first, second, backend)
        return stages.backward(first, backend)

    def _block_bytes(self, window: tuple[slice, ...]) -> int:
        """Of the stage's slab or pencil of the spectrum."""
        stages, m = self.stages, self.stages.variables
        a, b, k = spectrum_shape(stages)
        count, rows, across, along = (part.stop - part.start for part in window[1:])
        in_pencils = self.stage in ("filter_pencil", "middle")
        cells = a * across * along if in_pencils else rows * b * k
        if self.stage.startswith("filter"):
            return m * m * cells * np.dtype(complex).itemsize
        return m * (max(m, count) if in_pencils else count) * cells * 2 * stages.dtype.itemsize


def _pieces(values: int, count: int, shape: tuple[int, ...]) -> tuple[int, list[Pencil]]:
    """Rows of a slab, and pencils, of about `values` for `count` spectra of `shape` at a time."""
    (a, b, k), values = shape, values // (2 * count)
    if b > 1:
        return values // (b * k), [(part, slice(0, k)) for part in spans(b, values // (a * k))]
    return values // k, [(slice(0, 1), part) for part in spans(k, max(16, values // a))]


def _threads(wanted: int, backend: Backend) -> int:
    """A GPU needs only the task's own thread, and new threads would each plan every FFT again."""
    return wanted if backend.xp is np else 1


@dataclass(frozen=True)
class WholeFilter:
    stages: Stages
    threads: int

    def compute(self, window: tuple[slice, ...], *inputs: np.ndarray) -> np.ndarray:
        with self.stages.reserve(whole_bytes(self.stages, 0)) as backend:
            return backend.hold(self._factors(backend))

    def _factors(self, backend: Backend) -> Array:
        stages, shape, xp = self.stages, filter_shape(self.stages), backend.xp
        rows, pencils = _pieces(backend.working_bytes // stages.dtype.itemsize, 4, shape[2:])
        slabs = xp.empty((*shape[:2], stages.filter_rows, *shape[3:]), slab_type(stages))
        factors, threads = xp.empty(shape, stages.dtype), _threads(self.threads, backend)

        def slab(part: slice) -> None:
            slabs[:, :, part] = stages.filter_slab(part, backend)

        def pencil(part: Pencil) -> None:
            factors[..., *part] = stages.filter_pencil(part, slabs[..., *part], backend)

        for_each(slab, spans(stages.filter_rows, rows), threads)
        for_each(pencil, pencils, threads)
        return factors


@dataclass(frozen=True)
class Whole:
    """All stages in one task, with views of one array in place of the rechunks."""

    stages: Stages
    threads: int

    def compute(self, window: tuple[slice, ...], *inputs: np.ndarray) -> np.ndarray:
        stages, (first, stop, _) = self.stages, window[1].indices(window[1].stop)
        with stages.reserve(whole_bytes(stages, stop - first)) as backend:
            out = backend.xp.empty((stages.variables, stop - first, *stages.kept), stages.dtype)
            factors, threads = backend.put(inputs[0]), _threads(self.threads, backend)
            if not inputs[1:] and stages.fill_at_once(out, first, factors, threads, backend):
                return out
            values = backend.working_bytes // stages.dtype.itemsize
            groups = spans(stop - first, values // math.prod(stages.period))
            inner = threads if len(groups) < 2 * threads else 1

            def group(part: slice) -> None:
                noise = inputs[1] if inputs[1:] else None
                if noise is not None and noise.shape[1] > 1:
                    noise = noise[:, part]
                realization_ids = slice(first + part.start, first + part.stop)
                self._fill(out[:, part], realization_ids, factors, noise, inner, backend)

            for_each(group, groups, threads // inner)
            return backend.hold(out)

    def _fill(
        self,
        out: Array,
        realization_ids: slice,
        factors: Array,
        noise: np.ndarray | None,
        threads: int,
        backend: Backend,
    ) -> None:
        stages, kept, xp = self.stages, self.stages.kept[0], backend.xp
        values = backend.working_bytes // stages.dtype.itemsize
        rows, _ = _pieces(values, out.shape[1], spectrum_shape(stages))
        _, pencils = _pieces(values, len(out) * out.shape[1], spectrum_shape(stages))
        shape = (out.shape[1], *spectrum_shape(stages))
        # An array for each variable, so that its memory can go to the next one's field.
        spectra = [xp.empty(shape, np.result_type(stages.dtype, np.complex64)) for _ in out]
        across = backend.put(folded(stages.period[1], factors.shape[3]))

        def forward(part: slice) -> None:
            given = None if noise is None else noise[:, :, part]
            done = stages.forward(realization_ids, part, given, backend)
            for spectrum, values in zip(spectra, done, strict=True):
                spectrum[:, part] = values

        def middle(part: Pencil) -> None:
            block = xp.stack([s[..., *part] for s in spectra]) if stages.starts_in_space else None
            own = factors[..., across[part[0]], part[1]]
            done = stages.middle(realization_ids, part, own, block, backend)
            for spectrum, values in zip(spectra, done, strict=True):
                spectrum[:, :kept, *part] = values

        def backward(field: Array, spectrum: Array, part: slice) -> None:
            field[:, part] = stages.backward(spectrum[None, :, part], backend)[0]

        if stages.starts_in_space:
            for_each(forward, spans(stages.period[0], rows), threads)
        for_each(middle, pencils, threads)
        for field in out:
            for_each(partial(backward, field, spectra.pop(0)), spans(kept, rows), threads)


@dataclass(frozen=True)
class Variable:
    number: int
    kept: Window = ()

    def compute(self, window: tuple[slice, ...], *inputs: np.ndarray) -> np.ndarray:
        return inputs[0][self.number, :, *self.kept]
