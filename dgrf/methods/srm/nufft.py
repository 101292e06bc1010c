"""Waves on a grid, as a type-1 non-uniform FFT of each plane.

Summing M waves at N nodes costs M·N directly. Instead, spread each wave with a window ψ onto a
finer, regular plane of wavenumbers. Its inverse FFT is the sum times the window's transform:

    Σ_j c_j·exp(i·k_j·x) ≈ IFFT[Σ_j c_j·ψ(k - k_j)](x) / ψ̂(x)

See Barnett, Magland and af Klinteberg (2019). A plane's position along the other axes, which may be
uneven, is only a phase on each wave. One plane fits the cache, so this is quicker than a 3-D FFT of
the same size.
"""

import itertools
import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from dgrf.core.parallel import SizedCache, spans
from dgrf.core.types import Array
from dgrf.domains import Axis
from dgrf.kernels import TAPS, Backend, shortcuts
from dgrf.methods.srm import window

# A larger plane is cut into tiles, by the number of axes that it has.
_LONGEST_SIDE = {1: 2**16, 2: 1024}
# Waves in one matrix product. BLAS would start threads for more, and tasks have the cores already.
_AT_ONCE = 1024
# A narrower plane leaves most lanes of the CPU's own inverse FFT empty.
_LEAST_SIDE = 24


@dataclass(frozen=True)
class _Side:
    """One axis of the transform: `count` nodes in the middle of an FFT of `size`."""

    count: int
    size: int
    taps: int

    @staticmethod
    @lru_cache(maxsize=64)
    def of(nodes: int, longest: int, taps: int) -> "_Side":
        count = math.ceil(nodes / math.ceil(nodes / longest))
        half = max(taps, math.ceil(window.OVERSAMPLING * count / 2))
        return _Side(count, 2 * scipy.fft.next_fast_len(half, real=True), taps)

    @property
    def kept(self) -> slice:
        start = self.size // 2 - self.count // 2
        return slice(start, start + self.count)

    @cached_property
    def correction(self) -> np.ndarray:
        """1/ψ̂ at the wanted nodes."""
        if self.taps == 1:
            return np.ones(1)
        return 1 / window.transform(
            (np.arange(self.count) - self.count // 2) / self.size, self.taps
        )

    def first_cell(self, turns: Array, xp: Array) -> Array:
        """Where the window starts, for waves that advance by `turns` per node."""
        return xp.ceil(turns * self.size - self.taps / 2)

    def weights(self, turns: Array, first: Array, dtype: np.dtype, backend: Backend) -> Array:
        """The window's taps (wave, cell) from its `first` cell on."""
        xp, count = backend.xp, len(turns)
        if self.taps == 1:
            return xp.ones((count, 1), dtype)
        series = backend.share(_alternating_series(self.taps, dtype))
        t = (first - turns * self.size + (self.taps - 1) / 2).astype(dtype)
        padded = xp.empty((len(series), -(-count // _AT_ONCE) * _AT_ONCE), dtype)
        padded[:, count:] = 0
        powers = padded[:, :count]
        powers[0] = 1 - 2 * (first.astype(np.int32) & 1)
        for n in range(1, len(series)):
            xp.multiply(powers[n - 1], t, out=powers[n])
        taps = padded.reshape(len(series), -1, _AT_ONCE).transpose(1, 2, 0) @ series
        return taps.reshape(-1, self.taps)[:count]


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

    quick = two and shortcuts.available(backend)
    wide = min(rows.count, columns.count) >= _LEAST_SIDE
    by_bands = quick and wide and out.strides[2] == out.itemsize

    grid = tuple((a.origin, a.spacing, getattr(a.positions, "step", None)) for a in axes)
    layout = tuple(order), grid, rows, columns, quick, by_bands
    key: tuple[object, ...] = name, backend, dtype, layout
    waves = backend.cached(
        _PREPARED,
        key,
        lambda: _prepare(rates[order], amplitudes, phases, axes, rows, columns, by_bands, backend),
    )

    shape = rows.size + rows.taps - 1, columns.size // 2 + taps + 1
    batch = len(axes[0 if two else 1])
    if not by_bands:
        batch = min(batch, max(1, backend.working_bytes // (2 * dtype.itemsize * math.prod(shape))))
    buffer = xp.empty((0 if by_bands else batch, *shape), np.result_type(dtype, np.complex64))
    steps = (batch, rows.count, columns.count) if two else (1, batch, columns.count)
    for box in itertools.product(*map(spans, out.shape, steps)):
        places = [axis[part].offsets for axis, part in zip(axes, box, strict=True)]
        places[2] = _centre(axes[2], box[2], columns)
        if two:
            places[1] = _centre(axes[1], box[1], rows)
        positions = backend.put(np.stack(np.broadcast_arrays(*places), axis=1))
        target = out[box] if two else out[box].transpose(1, 0, 2)
        if by_bands:
            scales = (side.correction.astype(dtype) for side in (rows, columns))
            shortcuts.transform_planes(target, positions, waves, (rows.size, columns.size), *scales)
        else:
            planes = buffer[: len(positions)]
            planes[...] = 0
            backend.spread(planes, *waves[:3], positions, *waves[3:])
            _invert(target, planes, rows, columns, backend)


def _prepare(
    rates: Array,
    amplitudes: Array,
    phases: Array,
    axes: tuple[Axis, ...],
    rows: _Side,
    columns: _Side,
    by_bands: bool,
    backend: Backend,
) -> _Prepared:
    xp, dtype, taps, two = backend.xp, amplitudes.dtype, columns.taps, rows is not _POINT
    if two and shortcuts.available(backend):
        steps = (axes[a].positions.step for a in (1, 2))  # type: ignore[union-attr]
        sides = *steps, rows.size, columns.size
        series = _alternating_series(taps, dtype)
        return _Prepared(*shortcuts.arrange(amplitudes, phases, rates, sides, series, by_bands))
    # A wave equals its mirror image, so half the plane will do, and a real FFT.
    turns = _turns_per_node(rates[2], axes[2], xp)
    sign = xp.where(turns < 0, -1.0, 1.0)
    along = turns * sign
    across = _turns_per_node(rates[1], axes[1], xp) * sign if two else xp.zeros_like(along)
    top, left = rows.first_cell(across, xp), columns.first_cell(along, xp)
    corners = xp.stack([top + rows.size * (top < 0), left + taps // 2]).astype(np.int32)
    patches = (corners[0] * (columns.size // 2 + 1) + corners[1]).astype(np.int64)
    # Sorting each wave's patch and number as one integer is several times quicker than argsort.
    by_patch = xp.sort(patches * 2**32 + xp.arange(len(patches))) & (2**32 - 1)
    amplitudes, phases, rates, corners, across, along, top, left = (
        xp.take(array, by_patch, axis=-1)
        for array in (amplitudes, phases * sign, rates * sign, corners, across, along, top, left)
    )
    row_taps = rows.weights(across, top, dtype, backend)
    column_taps = columns.weights(along, left, dtype, backend)
    return _Prepared(amplitudes, phases, rates, corners, row_taps, column_taps)


def _turns_per_node(rates: Array, axis: Axis, xp: Array) -> Array:
    turns = rates * axis.positions.step  # type: ignore[union-attr]
    return turns - xp.rint(turns)


def _centre(axis: Axis, part: slice, side: _Side) -> np.ndarray:
    """The position of a tile's middle, which for a short last tile may lie past the axis's end."""
    positions = axis.positions
    assert isinstance(positions, range)
    return np.array([float(positions[part.start] + side.count // 2 * positions.step)])


def _invert(out: Array, planes: Array, rows: _Side, columns: _Side, backend: Backend) -> None:
    """Set `out` to the real part of the planes' inverse FFT over ψ̂, on the wanted nodes."""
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
    values = backend.fft.irfft(half, columns.size, norm="forward")[..., columns.kept]
    part = slice(out.shape[1]), slice(out.shape[2])
    correction = backend.share(_correction(rows, columns, out.dtype))
    backend.xp.multiply(values[:, *part], correction[part], out=out)


@cache
def _alternating_series(taps: int, dtype: np.dtype) -> np.ndarray:
    """Signs that alternate by cell move the wanted nodes from the FFT's two ends to its middle."""
    return (window.tap_series(taps) * (-1) ** np.arange(taps)).astype(dtype)


@lru_cache(maxsize=16)
def _correction(rows: _Side, columns: _Side, dtype: np.dtype) -> np.ndarray:
    """The half is because a real FFT adds each wave's mirror image."""
    return (0.5 * np.outer(rows.correction, columns.correction)).astype(dtype)
