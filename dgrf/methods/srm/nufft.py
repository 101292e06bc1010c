"""Waves on a grid, as a type-1 non-uniform FFT of each plane.

Summing M waves at N nodes costs M·N directly. Instead, spread each wave with a window ψ onto a
finer, regular plane of wavenumbers. Its inverse FFT is the sum times the window's transform:

    Σ_j c_j·exp(i·k_j·x) ≈ IFFT[Σ_j c_j·ψ(k - k_j)](x) / ψ̂(x),    ψ(z) = exp(β·(√(1 - z²) - 1))

This window is that of FINUFFT (Barnett, Magland and af Klinteberg 2019). A plane's position along
the other axes, which may be uneven, is only a phase on each wave. One plane fits the cache, so this
is quicker than a 3-D FFT of the same size.
"""

import itertools
import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from dgrf.core.parallel import SizedCache, spans
from dgrf.core.types import Array
from dgrf.domains import Axis
from dgrf.kernels import TAPS, Backend

# With these the largest error is about 2e-5 σ in single precision and 1e-8 σ in double. Less
# oversampling would magnify float32 round-off at a plane's corners.
_OVERSAMPLING = 1.5

# β = _BANDWIDTH·π·taps·(1 - 1/(2·oversampling)). At 1, the window's transform would end just where
# the first alias of the wanted nodes begins; Barnett et al. find the least error a little below.
_BANDWIDTH = 0.975

# A larger plane is cut into tiles, by the number of axes that it has.
_LONGEST_SIDE = {1: 2**16, 2: 1024}


@dataclass(frozen=True)
class _Side:
    """One axis of the transform: `count` nodes in the middle of an FFT of `size`."""

    count: int
    size: int
    taps: int

    @classmethod
    def of(cls, nodes: int, longest: int, taps: int) -> "_Side":
        count = math.ceil(nodes / math.ceil(nodes / longest))
        half = max(taps, math.ceil(_OVERSAMPLING * count / 2))
        return cls(count, 2 * scipy.fft.next_fast_len(half, real=True), taps)

    @property
    def kept(self) -> slice:
        start = self.size // 2 - self.count // 2
        return slice(start, start + self.count)

    def first_cell(self, turns: Array, xp: Array) -> Array:
        """Where the window starts, for waves that advance by `turns` per node."""
        return xp.ceil(turns * self.size - self.taps / 2)

    def window(self, turns: Array, dtype: np.dtype, backend: Backend) -> Array:
        """The taps (wave, cell) from there on."""
        xp, centre = backend.xp, turns * self.size
        if self.taps == 1:
            return xp.ones((len(turns), 1), dtype)
        first = self.first_cell(turns, xp)
        start = ((first - centre) * (2 / self.taps)).astype(dtype)
        cells = np.arange(self.taps, dtype=dtype)[:, None]
        taps = _bell(start + backend.put(cells * (2 / self.taps)), self.taps, xp)
        # Alternating signs move the wanted nodes from the FFT's two ends to its middle.
        taps *= (1 - 2 * (first.astype(np.int64) & 1)).astype(dtype)
        taps[1::2] *= -1
        return xp.ascontiguousarray(taps.T)


_POINT = _Side(1, 1, 1)


class _Prepared(NamedTuple):
    """Waves in the order of their patches, with their windows. Chunks of one shape share them."""

    amplitudes: Array
    phases: Array
    rates: Array
    corners: Array
    row_taps: Array
    column_taps: Array

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self)


_PREPARED = SizedCache(2**25)


def transform(
    out: Array,
    name: Hashable,
    rates: Array,
    amplitudes: Array,
    phases: Array,
    axes: tuple[Axis, ...],
    plane: list[int],
    backend: Backend,
) -> None:
    """Set `out` to the sum of the waves called `name`, by FFTs along the even axes in `plane`."""
    xp, dtype, taps = backend.xp, out.dtype, TAPS[out.dtype.itemsize]
    order = [a for a in range(3) if a not in plane] + plane
    axes, out = tuple(axes[a] for a in order), out.transpose(order)
    two = len(plane) == 2
    rows = _Side.of(len(axes[1]), _LONGEST_SIDE[2], taps) if two else _POINT
    columns = _Side.of(len(axes[2]), _LONGEST_SIDE[len(plane)], taps)

    grid = tuple((a.origin, a.spacing, getattr(a.positions, "step", None)) for a in axes)
    key: tuple[object, ...] = name, backend, dtype, tuple(order), grid, rows, columns
    waves = _PREPARED.get(
        key, lambda: _prepare(rates[order], amplitudes, phases, axes, rows, columns, backend)
    )
    correction = backend.share(_correction(rows, columns, dtype))

    shape = rows.size + rows.taps - 1, columns.size // 2 + taps + 1
    stacked = len(axes[0 if two else 1])
    batch = min(stacked, max(1, backend.working_bytes // (2 * dtype.itemsize * math.prod(shape))))
    buffer = xp.empty((batch, *shape), np.result_type(dtype, np.complex64))
    steps = (batch, rows.count, columns.count) if two else (1, batch, columns.count)
    for box in itertools.product(*map(spans, out.shape, steps)):
        places = [axis[part].offsets for axis, part in zip(axes, box, strict=True)]
        places[2] = _centre(axes[2], box[2], columns)
        if two:
            places[1] = _centre(axes[1], box[1], rows)
        positions = backend.put(np.stack(np.broadcast_arrays(*places), axis=1))
        planes = buffer[: len(positions)]
        planes[...] = 0
        backend.spread(planes, *waves[:3], positions, *waves[3:])
        target = out[box] if two else out[box].transpose(1, 0, 2)
        part = slice(target.shape[1]), slice(target.shape[2])
        xp.multiply(_invert(planes, rows, columns, backend)[:, *part], correction[part], out=target)


def _prepare(
    rates: Array,
    amplitudes: Array,
    phases: Array,
    axes: tuple[Axis, ...],
    rows: _Side,
    columns: _Side,
    backend: Backend,
) -> _Prepared:
    xp, dtype, taps, two = backend.xp, amplitudes.dtype, columns.taps, rows is not _POINT
    # A wave equals its mirror image, so half the plane will do, and a real FFT.
    turns = _turns_per_node(rates[2], axes[2], xp)
    sign = xp.where(turns < 0, -1.0, 1.0)
    along = turns * sign
    across = _turns_per_node(rates[1], axes[1], xp) * sign if two else xp.zeros_like(along)
    first_row = rows.first_cell(across, xp).astype(np.int32) % rows.size
    first_column = columns.first_cell(along, xp).astype(np.int32) + taps // 2
    by_patch = xp.argsort(first_row * (columns.size // 2 + 1) + first_column)
    corners = xp.stack([first_row[by_patch], first_column[by_patch]])
    rates, phases = xp.take(rates * sign, by_patch, axis=1), (phases * sign)[by_patch]
    amplitudes = amplitudes[by_patch]
    row_taps = rows.window(across[by_patch], dtype, backend)
    column_taps = columns.window(along[by_patch], dtype, backend)
    return _Prepared(amplitudes, phases, rates, corners, row_taps, column_taps)


def _turns_per_node(rates: Array, axis: Axis, xp: Array) -> Array:
    turns = rates * axis.positions.step  # type: ignore[union-attr]
    return turns - xp.rint(turns)


def _centre(axis: Axis, part: slice, side: _Side) -> np.ndarray:
    """The position of a tile's middle, which for a short last tile may lie past the axis's end."""
    positions = axis.positions
    assert isinstance(positions, range)
    return np.array([float(positions[part.start] + side.count // 2 * positions.step)])


def _invert(planes: Array, rows: _Side, columns: _Side, backend: Backend) -> Array:
    """Twice the real part of the planes' inverse FFT, on the wanted nodes."""
    if rows.size > 1:
        planes[:, : rows.taps - 1] += planes[:, rows.size :]
        planes = backend.fft.ifft(planes[:, : rows.size], axis=1, norm="forward", overwrite_x=True)
        planes = planes[:, rows.kept]
    # Taps that spilt past zero or the Nyquist wavenumber return as their mirror images.
    spill = columns.taps // 2
    zero, nyquist = spill, spill + columns.size // 2
    planes[..., zero : zero + spill + 1] += planes[..., zero::-1].conj()
    planes[..., nyquist - spill : nyquist + 1] += planes[..., : nyquist - 1 : -1].conj()
    half = planes[..., zero : nyquist + 1]
    return backend.fft.irfft(half, columns.size, norm="forward")[..., columns.kept]


def _bell(z: Array, taps: int, xp: Array) -> Array:
    """exp(β(√(1 - z²) - 1)) for |z| ≤ 1. Overwrites z."""
    z *= z
    root = xp.sqrt(xp.abs(1 - z))
    root += 1
    z /= root  # the same as 1 - √(1 - z²), without its cancellation
    z *= -_BANDWIDTH * math.pi * taps * (1 - 0.5 / _OVERSAMPLING)
    return xp.exp(z, out=z)


@lru_cache(maxsize=16)
def _correction(rows: _Side, columns: _Side, dtype: np.dtype) -> np.ndarray:
    nodes, weights = np.polynomial.legendre.leggauss(48)

    def window_transform(side: _Side) -> np.ndarray:
        if side.taps == 1:
            return np.ones(1)
        angles = (np.arange(side.count) - side.count // 2) * (math.pi * side.taps / side.size)
        bell = _bell(nodes.copy(), side.taps, np) * weights * side.taps / 2
        return np.cos(angles[:, None] * nodes) @ bell

    return (0.5 / np.outer(window_transform(rows), window_transform(columns))).astype(dtype)
