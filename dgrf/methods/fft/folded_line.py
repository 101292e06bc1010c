"""A line too long for one task, folded into a matrix so that it can be transformed like a plane.

Node c·A + a lies in row a and column c. A real FFT along the rows, a twiddle factor, and an FFT
down the columns then leave the line's wavenumber q·C + k in row q and column k. Noise and filter
are those of the unfolded line, so the field is too.
"""

import math
from dataclasses import dataclass

import numpy as np

from dgrf.core.types import Array
from dgrf.kernels import Backend
from dgrf.lazy.fft_blocks import Pencil
from dgrf.methods.fft.covariance_filter import CovarianceFilter
from dgrf.methods.fft.filtering import Filtering
from dgrf.methods.fft.torus import signed

_ZERO = np.zeros(1, int)


def rows_for(length: int) -> int:
    """The largest factor of `length` up to its square root."""
    return next(n for n in range(math.isqrt(length), 0, -1) if length % n == 0)


@dataclass(frozen=True, eq=False)
class FoldedFiltering(Filtering):
    rows: int = 1

    @classmethod
    def of(cls, stages: Filtering) -> "FoldedFiltering":
        return cls(**vars(stages), rows=rows_for(stages.filter.torus.cells))

    @property
    def period(self) -> tuple[int, int, int]:
        return self.rows, 1, self.filter.torus.cells // self.rows

    @property
    def kept(self) -> tuple[int, int, int]:
        return self.period

    @property
    def filter_rows(self) -> int:
        return self.rows if self.filter.rows else 0

    @property
    def even_filter(self) -> bool:
        return False

    def fold(self, noise: Array, span: int) -> Array:
        """A lazy (variable, realisation, 1, 1, length) as a matrix, by pieces of about `span`."""
        a, _, c = self.period
        noise = noise.rechunk({4: a * max(1, span // a)})
        return noise.reshape(*noise.shape[:2], c, 1, a).swapaxes(2, 4)

    def unfold(self, fields: Array) -> Array:
        """The wanted nodes of the line, from a lazy matrix whose blocks hold whole columns."""
        torus = self.filter.torus
        line = fields.swapaxes(2, 4).reshape(*fields.shape[:2], 1, 1, -1)
        if not self.cropped:
            return line
        return (np.roll(line, -torus.start[0], 4) if torus.start[0] else line)[
            ..., : torus.count[0]
        ]

    def white_noise(self, realization_ids: slice, rows: slice, backend: Backend) -> Array:
        nodes = self._nodes(rows)
        noise = self.noise("white", realization_ids, (_ZERO, _ZERO, nodes.ravel()), backend)
        return noise.reshape(*noise.shape[:2], *nodes.shape)

    def filter_slab(self, rows: slice, backend: Backend) -> Array:
        assert isinstance(self.filter, CovarianceFilter)
        nodes = self._nodes(rows)
        lags = np.zeros(1), np.zeros(1), signed(nodes.ravel(), self.filter.torus.cells)

        def along_rows(values: Array) -> Array:
            return backend.fft.rfft(values.reshape(nodes.shape))

        return self.filter.transformed(lags, along_rows, backend)[:, None]

    def _eigenvalues(self, pencil: Pencil, slabs: Array | None, backend: Backend) -> Array:
        source = self.filter
        if isinstance(source, CovarianceFilter):
            values = backend.fft.fft(slabs * backend.put(self._twiddles(pencil)), axis=1).real
            return source.checked(values, pencil[1], self.period, backend)
        wavenumbers = signed(self._wavenumbers(pencil), source.torus.cells)
        values = source.at((np.zeros(1), np.zeros(1), wavenumbers.ravel()), backend)
        return values.reshape(len(values), *wavenumbers.shape)

    def middle(
        self,
        realization_ids: slice,
        pencil: Pencil,
        factors: Array,
        spectrum: Array | None,
        backend: Backend,
    ) -> Array:
        spectral = np.result_type(self.dtype, np.complex64)
        twiddles = backend.put(self._twiddles(pencil).astype(spectral))
        turned = None if spectrum is None else spectrum * twiddles
        return super().middle(realization_ids, pencil, factors, turned, backend) * twiddles.conj()

    def _crop(self, values: Array, axis: int, backend: Backend) -> Array:
        return values

    def _spectral_noise(self, realization_ids: slice, pencil: Pencil, backend: Backend) -> Array:
        length = self.filter.torus.cells
        wavenumbers = signed(self._wavenumbers(pencil), length).astype(int)
        pairs = 2 * np.abs(wavenumbers)[..., None] + [0, 1]
        noise = self.noise("spectral", realization_ids, (_ZERO, _ZERO, pairs.ravel()), backend)
        # A negative wavenumber has the conjugate of its opposite, and one that is its own is real.
        signs = np.stack([np.ones(wavenumbers.shape), np.sign(wavenumbers)], axis=-1)
        signs[2 * wavenumbers == length, 1] = 0
        noise *= backend.put(signs.ravel().astype(self.dtype))
        values = noise.view(np.result_type(self.dtype, np.complex64))
        return values.reshape(*noise.shape[:2], *wavenumbers.shape)

    def _nodes(self, rows: slice) -> np.ndarray:
        return np.arange(rows.start, rows.stop)[:, None, None] + self.rows * np.arange(
            self.period[2]
        )

    def _columns(self, pencil: Pencil) -> np.ndarray:
        return np.arange(self.period[2] // 2 + 1)[pencil[1]]

    def _wavenumbers(self, pencil: Pencil) -> np.ndarray:
        return self.period[2] * np.arange(self.rows)[:, None, None] + self._columns(pencil)

    def _twiddles(self, pencil: Pencil) -> np.ndarray:
        turns = (
            np.arange(self.rows)[:, None, None] * self._columns(pencil) / self.filter.torus.cells
        )
        return np.exp(-1j * math.tau * turns)
