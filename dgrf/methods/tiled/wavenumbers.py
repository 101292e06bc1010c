"""The periodic box on which one level's filter is designed."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft

# Up to this period, a cosine transform is quicker as a matrix product.
_LONGEST_MATRIX = 512


@dataclass(frozen=True)
class DesignBox:
    """Real functions with f(-x) = f(x), over even `periods`. They are an array's last axes.

    If they are `mirrored`, that is even along each axis alone, only one corner of them is held.
    """

    periods: tuple[int, ...]
    mirrored: bool

    @property
    def cells(self) -> int:
        return math.prod(self.periods)

    @property
    def axes(self) -> tuple[int, ...]:
        return tuple(range(-len(self.periods), 0))

    @property
    def lags(self) -> list[np.ndarray]:
        """The lags along each axis."""
        if self.mirrored:
            return [np.arange(n // 2 + 1) for n in self.periods]
        return [(np.arange(n) + n // 2) % n - n // 2 for n in self.periods]

    @property
    def wavenumbers(self) -> list[np.ndarray]:
        """Radians per node along each axis, as arrays that broadcast."""
        counts = [*self.lags[:-1], np.arange(self.periods[-1] // 2 + 1)]
        return list(np.ix_(*(math.tau * c / n for c, n in zip(counts, self.periods, strict=True))))

    def positions(self, lags: np.ndarray, axis: int) -> np.ndarray:
        """Where lags of up to half a period are held."""
        return np.abs(lags) if self.mirrored else lags % self.periods[axis]

    def pick(self, values: np.ndarray, lags: list[np.ndarray]) -> np.ndarray:
        """The values at all combinations of `lags`."""
        for axis, wanted in zip(self.axes, lags, strict=True):
            values = values.take(self.positions(wanted, axis), axis)
        return values

    def marginals(self, values: np.ndarray) -> list[np.ndarray]:
        """For each axis, the sum of one function over the whole box by the size of the lag."""
        if self.mirrored:
            for lags in np.ix_(*self.lags):
                values = values * np.where((lags > 0) & (lags < lags.max()), 2, 1)
        return [
            np.bincount(np.abs(lags), values.sum(tuple(set(self.axes) - {axis})))
            for axis, lags in zip(self.axes, self.lags, strict=True)
        ]

    def to_spectrum(self, values: np.ndarray) -> np.ndarray:
        if self.mirrored:
            return self._cosine_transform(values)
        return scipy.fft.rfftn(values, axes=self.axes).real

    def to_lags(self, spectrum: np.ndarray) -> np.ndarray:
        if self.mirrored:
            return self._cosine_transform(spectrum) / self.cells
        return scipy.fft.irfftn(spectrum, self.periods, axes=self.axes)

    def _cosine_transform(self, values: np.ndarray) -> np.ndarray:
        if max(self.periods) > _LONGEST_MATRIX:
            return scipy.fft.dctn(values, 1, axes=self.axes)
        for period in self.periods:
            values = np.tensordot(values, _cosines(period), (-len(self.periods), 0))
        return values


@lru_cache(maxsize=16)
def _cosines(period: int) -> np.ndarray:
    return scipy.fft.dct(np.eye(period // 2 + 1), 1)


def distances(matrix: np.ndarray, vectors: list[np.ndarray]) -> np.ndarray:
    """|matrix @ v| for vectors whose components broadcast."""
    rows = (sum(m * v for m, v in zip(row, vectors, strict=True) if m) for row in matrix)
    return np.sqrt(sum(np.square(row) for row in rows))


def squared(matrices: np.ndarray) -> np.ndarray:
    """A·Aᵀ for matrices (m, m, ...)."""
    return np.einsum("ik...,jk...->ij...", matrices, matrices)


def root(matrices: np.ndarray) -> np.ndarray:
    """The symmetric roots of matrices (m, m, ...), less any negative part.

    Unlike Cholesky's factor, it stays smooth where one variable's spectrum dies before another's.
    """
    if len(matrices) == 1:
        return np.sqrt(np.maximum(matrices, 0))
    values, vectors = np.linalg.eigh(np.moveaxis(matrices, (0, 1), (-2, -1)))
    roots = vectors * np.sqrt(np.maximum(values, 0))[..., None, :] @ vectors.swapaxes(-1, -2)
    return np.moveaxis(roots, (-2, -1), (0, 1))
