"""Waves on large planes: `Backend.spread` and the inverse FFT of each half plane H, in one.

    out[r, c] = row_scales[r] · column_scales[c] · Re Σ_ab H[a, b]·exp(2πi (a·y/m + (b - s)·x/n))

Here (y, x) is node (r, c) of the middle of an m × n lattice, and s = taps/2 columns lie below zero.
It is several times quicker than a library's transforms, for four reasons. H is made a band of
columns at a time, which stays in the cache. A cache line of sequences is transformed at once.
Unwanted rows are left out. And two real rows A and B are transformed as one complex row A + iB.
"""

from functools import lru_cache

import numba
import numpy as np
from llvmlite import ir
from numba.core.types import Type
from numba.extending import intrinsic
from numpy.lib.stride_tricks import as_strided

from dgrf.kernels.cpu.butterflies import (
    VECTOR_BYTES,
    Complex,
    Memory,
    move,
    multiply,
    shuffled,
    transpose,
    written_by,
)
from dgrf.kernels.cpu.compiler import kernel
from dgrf.kernels.cpu.strips import Plan, aligned, plan_of, transform
from dgrf.kernels.cpu.vectors import Intrinsic
from dgrf.kernels.cpu.waves import SINE, Series, spread_some

# Columns after a band, into which its last patches reach: a whole number of strips.
_OVERHANG = 16


def transform_planes(
    out: np.ndarray,
    positions: np.ndarray,
    waves: tuple[np.ndarray, ...],
    band: int,
    sizes: tuple[int, int],
    row_scales: np.ndarray,
    column_scales: np.ndarray,
) -> None:
    """Fill `out` (plane, r, c), whose rows are contiguous, as far as it reaches.

    `waves` are the amplitudes, phases, rates, corners and taps of `Backend.spread`, but sorted
    first by their `band` of so many columns, a multiple of 16. The scales cover the whole middle.
    """
    dtype, lanes = out.dtype, VECTOR_BYTES // out.itemsize
    plans = plan_of(sizes[0], dtype), plan_of(sizes[1], dtype)
    picks, scales = [], []
    for size, given, wanted in zip(sizes, (row_scales, column_scales), out.shape[1:], strict=True):
        nodes, places = _middle(size, len(given), wanted, dtype)
        picks.append(places)
        scales.append(given[nodes])
    scales[0] /= 2  # the real part is half the sum of a number and its conjugate
    corners, taps = waves[3], waves[5].shape[1]
    width = sizes[1] // 2 + taps + 1
    starts, bounds = np.empty(corners.shape[1], np.intp), np.zeros(-(-width // band) + 1, np.intp)
    _place_in_bands(starts, bounds, corners, band)
    cells = aligned((sizes[0] + taps - 1, 2 * (band + _OVERHANG)), dtype)
    work = aligned((len(picks[0]) // lanes, 2 * lanes * (width + -width % lanes)), dtype)
    strips = aligned((2, 2 * lanes * (max(sizes) + 2 * lanes)), dtype)
    step = out.strides[1] // out.itemsize
    length = (out.shape[1] - 1) * step + out.shape[2]
    flat = as_strided(out, (len(out), length), (out.strides[0], out.itemsize))
    spreading = np.zeros(lanes, dtype), starts, bounds, (*waves[:3], *waves[4:]), SINE[dtype]
    for plane, position in zip(flat, positions, strict=True):
        _along_columns(work, cells, *spreading, position, strips[0], picks[0], plans[0])
        _along_rows(plane, (*out.shape[1:], step), work, width, strips, picks[1], *scales, plans[1])


@lru_cache(maxsize=64)
def _middle(size: int, count: int, wanted: int, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    """The first `wanted` of a transform's `count` middle nodes, and their places in a strip."""
    # Whole pairs of vectors are computed, so the first nodes are repeated to fill them.
    nodes = np.arange(wanted + -wanted % (2 * VECTOR_BYTES // dtype.itemsize)) % wanted
    return nodes, plan_of(size, dtype)[2][size // 2 - count // 2 + nodes]


@kernel()
def _place_in_bands(starts: np.ndarray, bounds: np.ndarray, corners: np.ndarray, band: int) -> None:
    """Where each wave's patch starts in its band, and which wave is the first of each band."""
    home = 0
    for j in range(len(starts)):
        while corners[1, j] >= (home + 1) * band:
            home += 1
            bounds[home] = j
        starts[j] = 2 * (corners[0, j] * (band + _OVERHANG) + corners[1, j] - home * band)
    for later in range(home + 1, len(bounds)):
        bounds[later] = len(starts)


@kernel()
def _along_columns(
    work: np.ndarray,
    cells: np.ndarray,
    zeros: np.ndarray,
    starts: np.ndarray,
    bounds: np.ndarray,
    waves: tuple[np.ndarray, ...],
    series: Series,
    position: np.ndarray,
    strip: np.ndarray,
    rows: np.ndarray,
    plan: Plan,
) -> None:
    """Spread and transform the columns. Keep `rows` in `work` (strip of rows, column, 2, lane)."""
    (height, pitch), size, lanes = cells.shape, len(plan[2]), VECTOR_BYTES // work.itemsize
    band, entry = pitch // 2 - _OVERHANG, 2 * lanes
    for n in range(len(bounds) - 1):
        # A band starts as the overhang of the one before.
        carried = 2 * _OVERHANG if n else 0
        for start in range(0, height * pitch, pitch):
            for k in range(0, carried, lanes):
                move(cells, start + k, cells, start + 2 * band + k)
            for k in range(carried, pitch, lanes):
                move(cells, start + k, zeros, 0)
        spread_some(cells, starts, waves, bounds[n], bounds[n + 1], position, series)
        for a in range(size, height):  # taps that spilt past the last row wrap to the first
            for k in range(2 * band):
                cells[a - size, k] += cells[a, k]
        for column in range(0, min(band, work.shape[1] // entry - n * band), lanes):
            for a in range(size):
                _split(strip, entry * a, cells, a * pitch + 2 * column)
            transform(strip, plan)
            for r in range(len(work)):
                at = r * work.shape[1] + entry * (n * band + column)
                transpose(work, at, strip, rows, r * lanes)


@kernel()
def _along_rows(
    out: np.ndarray,
    layout: tuple[int, int, int],
    work: np.ndarray,
    width: int,
    strips: np.ndarray,
    columns: np.ndarray,
    row_scales: np.ndarray,
    column_scales: np.ndarray,
    plan: Plan,
) -> None:
    """Transform two strips of rows at a time, into the flat `out` (rows, columns, row's step)."""
    (height, count, step), lanes, size = layout, VECTOR_BYTES // work.itemsize, len(plan[2])
    entry, strip, nodes = 2 * lanes, strips[0], strips[1]
    spill, whole = (width - size // 2) // 2, count - count % lanes
    for top in range(0, height, entry):
        for k in range(size * entry):
            strip[k] = 0
        for b in range(width):
            k = b - spill + (size if b < spill else 0)
            at, mirror = k * entry, (size - k if k else 0) * entry
            first = top // lanes * work.shape[1] + b * entry
            _add_pair(strip, at, mirror, work, first, work.shape[1], row_scales, top)
        transform(strip, plan)
        for x in range(0, count, lanes):
            transpose(nodes, x * entry, strip, columns, x)
        for r in range(min(entry, height - top)):
            # The parts are swapped, so the first strip of rows is in the second half of an entry.
            start, first = (top + r) * step, r * entry + lanes if r < lanes else (r - lanes) * entry
            for x in range(0, whole, lanes):
                multiply(out, start + x, nodes, x * entry + first, column_scales, x)
            for x in range(whole, count):
                out[start + x] = nodes[whole * entry + first + x - whole] * column_scales[x]


@intrinsic
def _split(_: object, strip: Type, start: Type, source: Type, first: Type) -> Intrinsic:
    """Make the complex numbers from source[first] an entry of a strip, with its parts swapped."""

    def write(
        builder: ir.IRBuilder, strip: Memory, start: ir.Value, source: Memory, first: ir.Value
    ) -> None:
        n = strip.lanes
        low, high = (source.load(source.at(first, plus=half)) for half in (0, n))
        for part, place in (1, 0), (0, n):
            values = shuffled(builder, low, high, list(range(part, 2 * n, 2)))
            strip.store(values, strip.at(start, plus=place))

    return written_by(write, strip, numba.intp, source, numba.intp)


@intrinsic
def _add_pair(
    _: object,
    strip: Type,
    at: Type,
    mirror: Type,
    work: Type,
    first: Type,
    step: Type,
    scales: Type,
    which: Type,
) -> Intrinsic:
    """Add A + iB to the entry `at`, and conj A + i·conj B to its `mirror`. All parts are swapped.

    A and B are the entries at work[first] and a `step` later, times two vectors from scales[which].
    """

    def write(
        builder: ir.IRBuilder,
        strip: Memory,
        at: ir.Value,
        mirror: ir.Value,
        work: Memory,
        first: ir.Value,
        step: ir.Value,
        scales: Memory,
        which: ir.Value,
    ) -> None:
        n = strip.lanes
        a, b = (
            Complex(builder, *(work.load(work.at(first, step, i, p)) for p in (n, 0))).scaled(
                scales.load(scales.at(which, plus=i * n))
            )
            for i in range(2)
        )
        # conj A + i·conj B is the conjugate of A - iB.
        image = a.plus_i(b, -1)
        image = Complex(builder, image.re, builder.fneg(image.im))
        for start, value in (at, a.plus_i(b)), (mirror, image):
            re, im = strip.at(start, plus=n), strip.at(start)
            total = Complex(builder, strip.load(re), strip.load(im)).plus(value)
            strip.store(total.re, re)
            strip.store(total.im, im)

    whole = numba.intp
    return written_by(write, strip, whole, whole, work, whole, whole, scales, whole)
