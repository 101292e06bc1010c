"""A designed hierarchy of filters, and the exact covariance of the field that it makes."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft

from dgrf.core.parallel import SizedCache
from dgrf.methods.tiled.wavenumbers import DesignBox, squared

# Kept apart from the levels, which travel to every worker.
_COVARIANCES = SizedCache(2**27)


@dataclass(frozen=True, eq=False)
class Level:
    """Filters (field, noise, *lags). If `mirrored`, lags start from 0, and otherwise from -halo."""

    taps: np.ndarray
    mirrored: bool
    errors: tuple[float, float]  # that its cut makes in the covariance and the variogram

    @property
    def halos(self) -> tuple[int, ...]:
        return tuple(n - 1 if self.mirrored else n // 2 for n in self.taps.shape[2:])

    def whole(self, field: int, noise: int) -> np.ndarray:
        """One filter, at lags from -halo to halo."""
        taps = self.taps[field, noise]
        return np.pad(taps, [(h, 0) for h in self.halos], "reflect") if self.mirrored else taps

    def covariance(self) -> tuple[DesignBox, np.ndarray]:
        """Its fields' covariance on its own lattice, over a box so wide that nothing wraps."""
        periods = tuple(2 * scipy.fft.next_fast_len(2 * halo + 1, True) for halo in self.halos)
        box = DesignBox(periods, self.mirrored)

        def compute() -> np.ndarray:
            lags = [np.arange(0 if self.mirrored else -halo, halo + 1) for halo in self.halos]
            taps = np.zeros((*self.taps.shape[:2], *map(len, box.lags)))
            taps[np.ix_(*map(np.arange, taps.shape[:2]), *lags)] = self.taps
            return box.to_lags(squared(box.to_spectrum(taps)))

        return box, _COVARIANCES.get(self, compute)


@dataclass(frozen=True, eq=False)
class Levels:
    """`each[l]` is the level on every 2^l-th node, or None where that would add nothing.

    They make fields of unit variance, which `mixing` turns into the model's variables. If they
    make only one, it is drawn anew for each column of `mixing`.
    """

    each: tuple[Level | None, ...]
    interpolator: np.ndarray
    mixing: np.ndarray
    ndim: int
    covariance_error: float = 0.0
    variogram_error: float = 0.0

    @property
    def nbytes(self) -> int:
        return sum(level.taps.nbytes for level in self.each if level)

    @property
    def halos(self) -> tuple[int, ...]:
        """The longest along each axis, in nodes of the level that has it."""
        each = (level.halos for level in self.each if level)
        return tuple(map(max, zip((0,) * self.ndim, *each, strict=True)))

    @property
    def reach(self) -> list[int]:
        """The steps along each axis beyond which next to nothing is correlated."""
        each = [[2 * h << n for h in level.halos] for n, level in enumerate(self.each) if level]
        return [max(axis) for axis in zip(*each, strict=True)]

    def moments(self, nodes: list[int], lags: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The fields' covariance and semivariance between (node, node, ...) and that plus lags.

        Both have the shape (node, fields, fields, *lags). Interpolation is separable, so along each
        axis a pair of nodes weighs a level's lags by the correlation of their two stencils.
        """
        starts = [np.add.outer(nodes, np.r_[0, lag]) for lag in lags]
        stencils = [_Stencils(start, np.ones((*start.shape, 1))) for start in starts]
        covariance = variances = 0.0
        for level in self.each:
            if level:
                box, values = level.covariance()
                pairs = [s.paired(slice(1)).on_lags(box, axis) for axis, s in enumerate(stencils)]
                alone = [
                    s.paired(slice(None)).on_lags(box, axis) for axis, s in enumerate(stencils)
                ]
                covariance += _contracted(values, [w[:, 1:] for w in pairs])
                variances += _contracted(values, [w[:, 1:] for w in alone])
                variances += _contracted(values, [w[:, :1] for w in alone])
            stencils = [s.coarser(self._kernel) for s in stencils]
        return np.asarray(covariance), np.asarray(variances / 2 - covariance)

    def covariance(self, lags: np.ndarray) -> np.ndarray:
        """The variables' covariance (n, m, m) at whole `lags` (n, d), averaged over all nodes."""
        found = [np.unique(column, return_inverse=True) for column in lags.T]
        if len(lags) > 1 and math.prod(len(axis) for axis, _ in found) > 2**13 + 32 * len(lags):
            # Few of the combinations are wanted, so take the two halves of the widest axis apart.
            axis, where = max(found, key=lambda pair: len(pair[0]))
            low, result = where < len(axis) // 2, np.empty((len(lags), *self.mixing.shape))
            result[low], result[~low] = self.covariance(lags[low]), self.covariance(lags[~low])
            return result
        stencils = [_Stencils(axis[None], np.ones((1, len(axis), 1))) for axis, _ in found]
        kernel, total = np.convolve(self._kernel, self._kernel) / 2, np.zeros((len(lags), 1, 1))
        for level in self.each:
            if level:
                box, values = level.covariance()
                weights = [s.on_lags(box, axis) for axis, s in enumerate(stencils)]
                picked = _contracted(values, weights)[0][..., *(where for _, where in found)]
                total = total + np.moveaxis(picked, -1, 0)
            stencils = [s.coarser(kernel) for s in stencils]
        if total.shape[1] == 1:
            return total * (self.mixing @ self.mixing.T)
        return self.mixing @ total @ self.mixing.T

    @cached_property
    def _kernel(self) -> np.ndarray:
        """What one coarse node gives to the fine nodes around it."""
        kernel = np.zeros(4 * len(self.interpolator) - 1)
        kernel[::2], kernel[len(kernel) // 2] = np.r_[self.interpolator[::-1], self.interpolator], 1
        return kernel


@dataclass(frozen=True, eq=False)
class _Stencils:
    """Some of the grid's nodes along one axis, as `weights` on a level's nodes from `starts`."""

    starts: np.ndarray
    weights: np.ndarray

    def coarser(self, kernel: np.ndarray) -> "_Stencils":
        """On the next level, each of whose nodes gives `kernel` to those of this one."""
        width, half = self.weights.shape[-1], len(kernel) // 2
        # Fine nodes are counted from an even one, which is `half // 2` after the first coarse one.
        offsets = np.arange(width + 1)[:, None] - 2 * (
            np.arange((width + 1) // 2 + half + 1) - half // 2
        )
        matrix = np.where(np.abs(offsets) <= half, kernel.take(offsets + half, mode="clip"), 0)
        odd = (self.starts & 1)[..., None] == 1
        weights = np.where(odd, self.weights @ matrix[1:], self.weights @ matrix[:-1])
        return _Stencils((self.starts >> 1) - half // 2, weights)

    def paired(self, others: slice) -> "_Stencils":
        """The weights on the lags from `others` to these."""
        width = self.weights.shape[-1]
        padded = np.pad(self.weights, [(0, 0), (0, 0), (width - 1, width - 1)])
        windows = np.lib.stride_tricks.sliding_window_view(padded, width, axis=-1)
        products = np.einsum("...ij,...j->...i", windows, self.weights[:, others])
        return _Stencils(self.starts - self.starts[:, others] - (width - 1), products)

    def on_lags(self, box: DesignBox, axis: int) -> np.ndarray:
        """The weights on each lag that `box` holds."""
        lags, size = self.starts[..., None] + np.arange(self.weights.shape[-1]), len(box.lags[axis])
        rows = np.arange(self.starts.size).reshape(*self.starts.shape, 1)
        places = rows * size + box.positions(lags, axis)
        inside = np.abs(lags) < box.periods[axis] // 2
        sums = np.bincount(places[inside], self.weights[inside], rows.size * size)
        return sums.reshape(*self.starts.shape, size)


def _contracted(values: np.ndarray, weights: list[np.ndarray]) -> np.ndarray:
    """For each node, `values` with each axis of lags summed under its weights (node, new, lag)."""
    results = []
    for matrices in zip(*weights, strict=True):
        result = values
        for matrix in matrices:
            result = np.tensordot(result, matrix, (2, 1))
        results.append(result)
    return np.array(results)
