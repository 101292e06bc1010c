"""What each block of an FFT method computes, on arrays (variable, realisation, A, B, C)."""

import math
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dgrf.core.parallel import for_each, spans
from dgrf.core.random import Stream, index_codes
from dgrf.core.types import Array
from dgrf.kernels import Backend
from dgrf.kernels.backend import reserve
from dgrf.lazy.fft_blocks import Pencil
from dgrf.methods.fft import pairs
from dgrf.methods.fft.covariance_filter import CovarianceFilter
from dgrf.methods.fft.spectrum_filter import SpectrumFilter


@dataclass(frozen=True, eq=False)
class Filtering:
    """Noise, transformed, multiplied by a filter, and transformed back.

    With `fixed_amplitudes` the noise gives only its phases. Unless it `starts_in_space`, it is
    drawn in the Fourier domain. If kriging will magnify its round-off, it is `delicate`: a seed
    then keeps its field only if the transforms are always the same ones.
    """

    filter: CovarianceFilter | SpectrumFilter
    stream: Stream
    dtype: np.dtype
    device: str
    fixed_amplitudes: bool = False
    starts_in_space: bool = True
    cropped: bool = True
    delicate: bool = False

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

    def reserve(self, nbytes: int) -> AbstractContextManager[Backend]:
        return reserve(self.device, nbytes)

    def filter_slab(self, rows: slice, backend: Backend) -> Array:
        assert isinstance(self.filter, CovarianceFilter)
        return self.filter.slab(rows, backend)[:, None]

    def filter_pencil(self, pencil: Pencil, slabs: Array | None, backend: Backend) -> Array:
        eigenvalues = self._eigenvalues(pencil, None if slabs is None else slabs[:, 0], backend)
        factors = backend.xp.empty(eigenvalues.shape, self.dtype)
        floors = backend.put(self.filter.least_pivot * self.filter.model.sigmas**2)
        backend.factor(factors, backend.xp.ascontiguousarray(eigenvalues), floors)
        return factors[:, None]

    def _eigenvalues(self, pencil: Pencil, slabs: Array | None, backend: Backend) -> Array:
        given = None if slabs is None else backend.xp.ascontiguousarray(slabs)
        return self.filter.eigenvalues(pencil, given, backend)

    def white_noise(self, realization_ids: slice, rows: slice, backend: Backend) -> Array:
        _, b, c = self.period
        indices = np.arange(rows.start, rows.stop), np.arange(b), np.arange(c)
        return self.noise("white", realization_ids, indices, backend)

    def forward(
        self, realization_ids: slice, rows: slice, noise: np.ndarray | None, backend: Backend
    ) -> Array:
        if noise is None:
            values = self.white_noise(realization_ids, rows, backend)
        else:
            count, height = (part.stop - part.start for part in (realization_ids, rows))
            shape = self.variables, count, height, *self.period[1:]
            values = backend.put(np.broadcast_to(noise.astype(self.dtype, copy=False), shape))
        spectrum = backend.fft.rfft(values)
        if self.period[1] > 1:
            spectrum = backend.fft.fft(spectrum, axis=3, overwrite_x=True)
        return spectrum

    def middle(
        self,
        realization_ids: slice,
        pencil: Pencil,
        factors: Array,
        spectrum: Array | None,
        backend: Backend,
    ) -> Array:
        if spectrum is None:
            values = self._spectral_noise(realization_ids, pencil, backend)
        else:
            values = backend.fft.fft(spectrum, axis=2)
        values = backend.xp.ascontiguousarray(values)
        size = math.sqrt(math.prod(self.period)) if self.fixed_amplitudes else 0.0
        backend.mix(values, backend.xp.ascontiguousarray(factors[:, 0]), size)
        return self._crop(backend.fft.ifft(values, axis=2, overwrite_x=True), 0, backend)

    def backward(self, slab: Array, backend: Backend) -> Array:
        if self.period[1] > 1:
            slab = self._crop(backend.fft.ifft(slab, axis=3), 1, backend)
        values = self._crop(backend.fft.irfft(slab, self.period[2]), 2, backend)
        return backend.xp.ascontiguousarray(values)

    def fill_at_once(
        self, out: Array, first: int, factors: Array, threads: int, backend: Backend
    ) -> bool:
        torus, count = self.filter.torus, out.shape[1]
        plain = self.starts_in_space and self.cropped and not self.fixed_amplitudes
        if self.delicate or not (plain and pairs.serves(torus, self.variables, count, backend)):
            return False
        members = self._members("white", slice(first, first + count))

        def fill(part: slice) -> None:
            pairs.fill(out[:, part], members[:, part], torus, factors[:, 0], backend)

        for_each(fill, spans(count, 2 * math.ceil(count / 2 / threads)), threads)
        return True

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
        a, b, c = (index_codes(index, axis) for axis, index in enumerate(indices))
        members = self._members(label, realization_ids)
        # The sums are made on the device, as there may be nearly as many as values.
        rows = backend.put(members)[..., None, None] + backend.put(a)[:, None] + backend.put(b)
        out = backend.xp.empty((*rows.shape, len(c)), self.dtype)
        backend.noise(out.reshape(-1, len(c)), rows.ravel(), backend.put(c))
        return out

    def _members(self, label: str, realization_ids: slice) -> np.ndarray:
        """The code (variable, realisation) of each noise."""
        each = np.arange(realization_ids.start, realization_ids.stop)
        return _keys(self.stream, label, self.variables)[:, None] + index_codes(each, 3)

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
