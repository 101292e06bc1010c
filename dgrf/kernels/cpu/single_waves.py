"""The direct sum of waves in float32, at a vector of points at a time.

Phases need float64, and rounding off their whole turns would take most of the time. But doubles
near 1.5·2³⁰ are multiples of 2⁻²², so once that is added to a phase, its lowest 22 bits are its
fraction of a turn, as an integer.
"""

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.types import Type
from numba.extending import intrinsic

from dgrf.kernels.cpu.butterflies import Memory, multiply_add, repeated, written_by
from dgrf.kernels.cpu.compiler import kernel
from dgrf.kernels.cpu.vectors import Intrinsic

_BITS = 22
_OFFSET = 1.5 * 2.0 ** (52 - _BITS)
# From the points' middle. With more, a phase plus the offset could have another exponent.
_MOST_TURNS = _OFFSET / 4
# Two vectors of points, so that one's sums fill the waits of the other's.
POINTS = 32
# Waves in one partial sum, so that round-off does not pile up.
_TILE = 256
TERMS = 6  # of the cosine's series


def add(
    series: tuple[float | np.floating, ...],
    out: np.ndarray,
    points: np.ndarray,
    amplitudes: np.ndarray,
    phases: np.ndarray,
    rates: np.ndarray,
) -> bool:
    """As `Backend.sum_waves`, with the cosine's `series`. False if the points span too much."""
    places = np.empty((3, len(out) + -len(out) % POINTS))
    places[:, : len(out)], places[:, len(out) :] = points.T, points[:1].T
    low, high = places.min(axis=1), places.max(axis=1)
    middle, offsets = (low + high) / 2, np.empty_like(phases)
    if not _centre(offsets, phases, rates, middle, (high - low) / 2):
        return False
    places -= middle[:, None]
    sums = np.zeros(places.shape[1], np.float32)
    _add(sums, places, amplitudes, offsets, rates, np.array(series))
    out += sums[: len(out)]
    return True


@kernel()
def _centre(
    out: np.ndarray, phases: np.ndarray, rates: np.ndarray, middle: np.ndarray, reach: np.ndarray
) -> bool:
    """The phases at `middle`, plus the offset, and whether all stay in range within `reach`."""
    x, y, z, a, b, c, beyond = middle[0], middle[1], middle[2], reach[0], reach[1], reach[2], 0
    for j in range(len(out)):
        u, v, w = rates[0, j], rates[1, j], rates[2, j]
        turns = phases[j] + u * x + v * y + w * z
        out[j] = turns - np.rint(turns) + _OFFSET
        beyond += abs(u) * a + abs(v) * b + abs(w) * c > _MOST_TURNS
    return beyond == 0


@kernel()
def _add(
    sums: np.ndarray,
    places: np.ndarray,
    amplitudes: np.ndarray,
    phases: np.ndarray,
    rates: np.ndarray,
    series: np.ndarray,
) -> None:
    for first in range(0, len(phases), _TILE):
        run = first, min(first + _TILE, len(phases)), len(phases)
        for p in range(0, len(sums), POINTS):
            _add_run(sums, places, p, len(sums), amplitudes, phases, rates, run, series)


@intrinsic
def _add_run(
    _: object,
    sums: Type,
    places: Type,
    start: Type,
    count: Type,
    amplitudes: Type,
    phases: Type,
    rates: Type,
    run: Type,
    series: Type,
) -> Intrinsic:
    """Add a `run` of waves (first, stop, of how many) at the points from `start`, of `count`."""

    def write(
        builder: ir.IRBuilder,
        sums: Memory,
        places: Memory,
        start: ir.Value,
        count: ir.Value,
        amplitudes: Memory,
        phases: Memory,
        rates: Memory,
        run: ir.Value,
        series: Memory,
    ) -> None:
        def in_all_lanes(address: ir.Value) -> ir.Value:
            return repeated(builder, builder.load(address), POINTS)

        first, stop, waves = cgutils.unpack_tuple(builder, run)
        floats, integers = (ir.VectorType(kind, POINTS) for kind in (sums.item, ir.IntType(32)))
        axes = [places.load(places.at(start, count, a), POINTS) for a in range(3)]
        terms = [in_all_lanes(series.at(start.type(n))) for n in range(TERMS)]
        total = cgutils.alloca_once_value(builder, floats(None))
        with cgutils.for_range(builder, stop, start=first) as loop:
            turns = in_all_lanes(phases.at(loop.index))
            for a, axis in enumerate(axes):
                rate = in_all_lanes(rates.at(loop.index, waves, a))
                turns = multiply_add(builder, rate, axis, turns)
            low = builder.trunc(
                builder.bitcast(turns, ir.VectorType(ir.IntType(64), POINTS)), integers
            )
            # At the top of a signed integer, the fraction runs from -1/2 to 1/2.
            fraction = builder.sitofp(builder.shl(low, integers([32 - _BITS] * POINTS)), floats)
            fraction = builder.fmul(fraction, floats([2.0**-32] * POINTS))
            square, cosine = builder.fmul(fraction, fraction), terms[0]
            for term in terms[1:]:
                cosine = multiply_add(builder, cosine, square, term)
            amplitude = in_all_lanes(amplitudes.at(loop.index))
            builder.store(multiply_add(builder, amplitude, cosine, builder.load(total)), total)
        before = sums.load(sums.at(start), POINTS)
        sums.store(builder.fadd(before, builder.load(total)), sums.at(start))

    whole, three = numba.intp, numba.types.UniTuple(numba.intp, 3)
    return written_by(write, sums, places, whole, whole, amplitudes, phases, rates, three, series)
