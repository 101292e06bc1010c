"""What each block of an FFT method computes, on arrays (variable, realisation, A, B, C)."""

import math
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import DTypeLike

from dgrf.core.random import Stream, index_codes
from dgrf.core.types import Array
from dgrf.kernels import Backend, select
from dgrf.kernels.backend import reserve
from dgrf.lazy.fft_blocks import Pencil
from dgrf.methods.fft.covariance_filter import CovarianceFilter
from dgrf.methods.fft.spectrum_filter import SpectrumFilter


@dataclass(frozen=True, eq=False)
class Filtering:
    """Noise, transformed, multiplied by a filter, and transformed back.

    With `fixed_amplitudes` the noise gives only its phases. Unless it `starts_in_space`, it is
    drawn in the Fourier domain.
    """

    filter: CovarianceFilter | SpectrumFilter
    stream: Stream
    dtype: np.dtype
    device: str
    fixed_amplitudes: bool = False
    starts_in_space: bool = True
    cropped: bool = True

    @property
    def variables(self) -> int:
        return self.filter.model.variables

    @property
    def period(self) -> tuple[int, int, int]:
        return self.filter.torus.arranged(self.filter.torus.period)

    @property
    def kept(self) -> tuple[int, int, int]:
        return self.filter.torus.arranged(self.filter.torus.count) if self.cropped else self.period

    @property
    def filter_rows(self) -> int:
        return self.filter.rows

    @property
    def even_filter(self) -> bool:
        return self.filter.model.axis_aligned

    def working_values(self) -> int:
        return select(self.device).working_bytes // self.dtype.itemsize

    def filter_slab(self, rows: slice) -> np.ndarray:
        cells = (rows.stop - rows.start) * self.period[1] * self.period[2]
        with self._reserve(self.variables * cells, np.float64) as backend:
            return backend.get(self.filter.slab(rows, backend))[:, None]  # type: ignore[union-attr]

    def filter_pencil(self, pencil: Pencil, slabs: np.ndarray | None) -> np.ndarray:
        with self._reserve(self.variables * self._cells(pencil), np.float64) as backend:
            eigenvalues = self._eigenvalues(pencil, None if slabs is None else slabs[:, 0], backend)
            factors = backend.xp.empty(eigenvalues.shape, self.dtype)
            floors = backend.put(self.filter.least_pivot * self.filter.model.sigmas**2)
            backend.factor(factors, backend.xp.ascontiguousarray(eigenvalues), floors)
            return backend.get(factors)[:, None]

    def _eigenvalues(self, pencil: Pencil, slabs: np.ndarray | None, backend: Backend) -> Array:
        given = None if slabs is None else backend.put(slabs)
        return self.filter.eigenvalues(pencil, given, backend)

    def white_noise(self, realization_ids: slice, rows: slice, backend: Backend) -> Array:
        _, b, c = self.period
        indices = np.arange(rows.start, rows.stop), np.arange(b), np.arange(c)
        return self.noise("white", realization_ids, indices, backend)

    def forward(self, realization_ids: slice, rows: slice, noise: np.ndarray | None) -> np.ndarray:
        shape = (
            realization_ids.stop - realization_ids.start,
            rows.stop - rows.start,
            *self.period[1:],
        )
        with self._reserve(math.prod(shape), self.dtype) as backend:
            if noise is None:
                values = self.white_noise(realization_ids, rows, backend)
            else:
                noise = noise.astype(self.dtype, copy=False)
                values = backend.put(np.broadcast_to(noise, (self.variables, *shape)))
            spectrum = backend.fft.rfft(values)
            if self.period[1] > 1:
                spectrum = backend.fft.fft(spectrum, axis=3, overwrite_x=True)
            return backend.get(spectrum)

    def middle(
        self,
        realization_ids: slice,
        pencil: Pencil,
        factors: np.ndarray,
        spectrum: np.ndarray | None,
    ) -> np.ndarray:
        count = max(self.variables, realization_ids.stop - realization_ids.start)
        with self._reserve(count * self._cells(pencil), self.dtype) as backend:
            if spectrum is None:
                values = self._spectral_noise(realization_ids, pencil, backend)
            else:
                values = backend.fft.fft(backend.put(spectrum), axis=2)
            values = backend.xp.ascontiguousarray(values)
            size = math.sqrt(math.prod(self.period)) if self.fixed_amplitudes else 0.0
            backend.mix(values, backend.put(factors[:, 0]), size)
            values = backend.fft.ifft(values, axis=2, overwrite_x=True)
            return backend.get(self._crop(values, 0, backend))

    def backward(self, slab: np.ndarray) -> np.ndarray:
        with self._reserve(2 * slab[0].size, self.dtype) as backend:
            values = backend.put(slab)
            if self.period[1] > 1:
                values = self._crop(backend.fft.ifft(values, axis=3), 1, backend)
            values = self._crop(backend.fft.irfft(values, self.period[2]), 2, backend)
            return backend.get(backend.xp.ascontiguousarray(values))

    def _reserve(self, cells: int, dtype: DTypeLike) -> AbstractContextManager[Backend]:
        """Room for a block with `cells` real numbers a variable, and for its transforms."""
        return reserve(self.device, 6 * self.variables * cells * np.dtype(dtype).itemsize)

    def _cells(self, pencil: Pencil) -> int:
        a, b, c = self.period
        return 2 * a * len(range(b)[pencil[0]]) * len(range(c // 2 + 1)[pencil[1]])

    def _crop(self, values: Array, axis: int, backend: Backend) -> Array:
        torus = self.filter.torus
        start = torus.arranged(torus.start, 0)[axis] if self.cropped else 0
        if start:
            values = backend.xp.roll(values, -start, axis + 2)
        return values[(slice(None),) * (axis + 2) + (slice(self.kept[axis]),)]

    def noise(
        self, label: str, realization_ids: slice, indices: tuple[np.ndarray, ...], backend: Backend
    ) -> Array:
        """Standard normal numbers that depend on the variable, realisation and indices alone."""
        each = range(realization_ids.start, realization_ids.stop)
        keys = _keys(self.stream, label, self.variables)
        a, b, c = (index_codes(index, axis) for axis, index in enumerate(indices))
        rows = (
            keys[:, None, None, None]
            + index_codes(np.array(each), 3)[:, None, None]
            + a[:, None]
            + b
        )
        out = backend.xp.empty((*rows.shape, len(c)), self.dtype)
        backend.noise(out.reshape(-1, len(c)), backend.put(rows.ravel()), backend.put(c))
        return out

    def _spectral_noise(self, realization_ids: slice, pencil: Pencil, backend: Backend) -> Array:
        """Complex noise with the symmetry of a real field's transform."""
        a, b, c = self.period
        slow, middle, fast = np.arange(a), np.arange(b)[pencil[0]], np.arange(c // 2 + 1)[pencil[1]]

        def draw(slow: np.ndarray, middle: np.ndarray, fast: np.ndarray) -> Array:
            pairs = np.stack([2 * fast, 2 * fast + 1], axis=1).ravel()
            noise = self.noise("spectral", realization_ids, (slow, middle, pairs), backend)
            return noise.view(np.result_type(self.dtype, np.complex64))

        values = draw(slow, middle, fast)
        # These two planes hold both a wavevector and its opposite.
        edges = np.flatnonzero((fast == 0) | (2 * fast == c)).tolist()
        opposite = draw(-slow % a, -middle % b, fast[edges]).conj() if edges else values
        for n, k in enumerate(edges):
            values[..., k] += opposite[..., n]
        return values


@lru_cache(maxsize=8)
def _keys(stream: Stream, label: str, variables: int) -> np.ndarray:
    return np.array([stream.child(label, v).key() for v in range(variables)])
