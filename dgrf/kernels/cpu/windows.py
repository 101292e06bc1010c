"""Steps on all the taps of a non-uniform FFT's window at once, in LLVM's portable vectors."""

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.core.types import Type
from numba.extending import intrinsic

from dgrf.kernels.cpu.butterflies import Memory, multiply_add, repeated, written_by
from dgrf.kernels.cpu.vectors import TAPS, Intrinsic


@intrinsic
def window(
    _: object, out: numba.types.Array, at: Type, series: Type, t: Type, scale: Type
) -> Intrinsic:
    """out[at + a] = scale · Σ_n series[n, a]·tⁿ for each tap a, with two more terms than taps."""
    taps = TAPS[out.dtype.bitwidth // 8]

    def write(
        builder: ir.IRBuilder,
        out: Memory,
        at: ir.Value,
        series: Memory,
        t: ir.Value,
        scale: ir.Value,
    ) -> None:
        *lower, total = (series.load(series.at(at.type(n * taps)), taps) for n in range(taps + 2))
        for term in reversed(lower):
            total = multiply_add(builder, total, repeated(builder, t, taps), term)
        out.store(builder.fmul(total, repeated(builder, scale, taps)), out.at(at))

    return written_by(write, out, numba.intp, series, out.dtype, out.dtype)


@intrinsic
def combine(
    _: object,
    out: numba.types.Array,
    at: Type,
    source: Type,
    start: Type,
    step: Type,
    weights: Type,
    first: Type,
    count: Type,
) -> Intrinsic:
    """out[at + c] = Σ_j<count weights[first + j] · source[start + j·step + c], for each tap c."""
    taps = TAPS[out.dtype.bitwidth // 8]

    def write(
        builder: ir.IRBuilder,
        out: Memory,
        at: ir.Value,
        source: Memory,
        start: ir.Value,
        step: ir.Value,
        weights: Memory,
        first: ir.Value,
        count: ir.Value,
    ) -> None:
        total = cgutils.alloca_once_value(builder, ir.VectorType(out.item, taps)(None))
        with cgutils.for_range(builder, count) as loop:
            row = source.load(source.at(start, builder.mul(step, loop.index)), taps)
            weight = repeated(builder, builder.load(weights.at(first, loop.index)), taps)
            builder.store(multiply_add(builder, row, weight, builder.load(total)), total)
        out.store(builder.load(total), out.at(at))

    whole = numba.intp
    return written_by(write, out, whole, source, whole, whole, weights, whole, whole)
