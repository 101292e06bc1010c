"""What the tasks of `fft` compute: one stage on one block, or all stages on a small field."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from dgrf.core.parallel import for_each, spans

Sides = tuple[int, int, int]
Pencil = tuple[slice, slice]


class Stages(Protocol):
    """The steps of a filtering, each on one block."""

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

    def working_values(self) -> int:
        """How many values this process's device likes to work on at a time."""

    def filter_slab(self, rows: slice) -> np.ndarray: ...
    def filter_pencil(self, pencil: Pencil, slabs: np.ndarray | None) -> np.ndarray: ...
    def forward(
        self, realization_ids: slice, rows: slice, noise: np.ndarray | None
    ) -> np.ndarray: ...
    def middle(
        self,
        realization_ids: slice,
        pencil: Pencil,
        factors: np.ndarray,
        spectrum: np.ndarray | None,
    ) -> np.ndarray: ...
    def backward(self, slab: np.ndarray) -> np.ndarray: ...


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


@dataclass(frozen=True)
class Step:
    """One stage, as a source of blocks."""

    stages: Stages
    stage: str

    def compute(self, window: tuple[slice, ...], *inputs: np.ndarray) -> np.ndarray:
        stages, (_, realization_ids, rows, across, along) = self.stages, window
        last = inputs[-1] if inputs else None
        match self.stage:
            case "filter_slab":
                slab = stages.filter_slab(rows)
                return slab.take(folded(stages.period[1], slab.shape[3]), axis=3)
            case "filter_pencil":
                return stages.filter_pencil((across, along), last)
            case "forward":
                return stages.forward(realization_ids, rows, last)
            case "middle":
                return stages.middle(
                    realization_ids, (across, along), inputs[0], last if inputs[1:] else None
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
class WholeFilter:
    stages: Stages
    threads: int

    def compute(self, window: tuple[slice, ...], *inputs: np.ndarray) -> np.ndarray:
        stages, shape = self.stages, filter_shape(self.stages)
        rows, pencils = _pieces(stages, 4, shape[2:])
        slabs = np.empty((*shape[:2], stages.filter_rows, *shape[3:]), slab_type(stages))
        factors = np.empty(shape, stages.dtype)

        def slab(part: slice) -> None:
            slabs[:, :, part] = stages.filter_slab(part)

        def pencil(part: Pencil) -> None:
            factors[..., *part] = stages.filter_pencil(part, slabs[..., *part])

        for_each(slab, spans(stages.filter_rows, rows), self.threads)
        for_each(pencil, pencils, self.threads)
        return factors


@dataclass(frozen=True)
class Whole:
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
            realization_ids = slice(first + part.start, first + part.stop)
            self._fill(out[:, part], realization_ids, inputs[0], noise, inner)

        for_each(group, groups, self.threads // inner)
        return out

    def _fill(
        self,
        out: np.ndarray,
        realization_ids: slice,
        factors: np.ndarray,
        noise: np.ndarray | None,
        threads: int,
    ) -> None:
        stages, kept = self.stages, self.stages.kept[0]
        rows, _ = _pieces(stages, out.shape[1], spectrum_shape(stages))
        _, pencils = _pieces(stages, len(out) * out.shape[1], spectrum_shape(stages))
        shape = (out.shape[1], *spectrum_shape(stages))
        # An array for each variable, so that its memory can go to the next one's field.
        spectra = [np.empty(shape, np.result_type(stages.dtype, np.complex64)) for _ in out]
        across = folded(stages.period[1], factors.shape[3])

        def forward(part: slice) -> None:
            done = stages.forward(
                realization_ids, part, None if noise is None else noise[:, :, part]
            )
            for spectrum, values in zip(spectra, done, strict=True):
                spectrum[:, part] = values

        def middle(part: Pencil) -> None:
            block = np.stack([s[..., *part] for s in spectra]) if stages.starts_in_space else None
            done = stages.middle(
                realization_ids, part, factors[..., across[part[0]], part[1]], block
            )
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
class Variable:
    number: int

    def compute(self, window: tuple[slice, ...], *inputs: np.ndarray) -> np.ndarray:
        return inputs[0][self.number]
