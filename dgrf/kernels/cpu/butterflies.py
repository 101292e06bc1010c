"""The steps of an FFT that Numba leaves scalar, written in LLVM's portable vectors.

They work on *strips* (n, 2, lanes): the real and imaginary parts of as many separate sequences as
fill a cache line. Every lane does the same sums, so only `transpose` moves values between lanes.
"""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass

import numba
from llvmlite import ir
from numba.core.base import BaseContext
from numba.core.types import Type
from numba.core.typing import Signature
from numba.extending import intrinsic

from dgrf.kernels.cpu.vectors import Intrinsic

VECTOR_BYTES = 64


@dataclass(frozen=True)
class Complex:
    """A vector of complex numbers in the code being written. Arithmetic adds instructions."""

    builder: ir.IRBuilder
    re: ir.Value
    im: ir.Value

    def _sum(self, a: ir.Value, b: ir.Value, sign: int) -> ir.Value:
        return (self.builder.fadd if sign > 0 else self.builder.fsub)(a, b, flags=["contract"])

    def plus(self, other: "Complex", sign: int = 1) -> "Complex":
        parts = self._sum(self.re, other.re, sign), self._sum(self.im, other.im, sign)
        return Complex(self.builder, *parts)

    def plus_i(self, other: "Complex", sign: int = 1) -> "Complex":
        """This, plus sign · i · other."""
        parts = self._sum(self.re, other.im, -sign), self._sum(self.im, other.re, sign)
        return Complex(self.builder, *parts)

    def scaled(self, factor: float | ir.Value) -> "Complex":
        if isinstance(factor, float):
            factor = self.re.type([factor] * self.re.type.count)
        parts = (self.builder.fmul(part, factor, flags=["contract"]) for part in (self.re, self.im))
        return Complex(self.builder, *parts)

    def times(self, re: float | ir.Value, im: float | ir.Value) -> "Complex":
        return self.scaled(re).plus_i(self.scaled(im))


def _transformed(x: list[Complex]) -> list[Complex]:
    """The DFT of a few vectors: by halves if their number is even, or else in mirrored pairs."""
    n, half, result = len(x), len(x) // 2, list(x)
    if n % 2 == 0:
        for k, (even, odd) in enumerate(
            zip(_transformed(x[::2]), _transformed(x[1::2]), strict=True)
        ):
            if 4 * k == n:
                result[k], result[k + half] = even.plus_i(odd, -1), even.plus_i(odd)
                continue
            turn = cmath.exp(-1j * math.tau * k / n)
            turned = odd.times(turn.real, turn.imag) if k else odd
            result[k], result[k + half] = even.plus(turned), even.plus(turned, -1)
        return result
    pairs = [(j, x[j].plus(x[-j]), x[j].plus(x[-j], -1)) for j in range(1, half + 1)]
    for k, own, _ in pairs:
        result[0], cosines, sines = result[0].plus(own), x[0], []
        for j, total, difference in pairs:
            cosines = cosines.plus(total.scaled(math.cos(math.tau * j * k / n)))
            sines.append(difference.scaled(math.sin(math.tau * j * k / n)))
        for other in sines[1:]:
            sines[0] = sines[0].plus(other)
        result[k], result[-k] = cosines.plus_i(sines[0], -1), cosines.plus_i(sines[0])
    return result


class Memory:
    """A contiguous array in the code being written, as vectors at flat positions."""

    def __init__(
        self, context: BaseContext, builder: ir.IRBuilder, kind: numba.types.Array, array: ir.Value
    ) -> None:
        self.builder, self.data = builder, context.make_array(kind)(context, builder, array).data
        self.align = kind.dtype.bitwidth // 8
        self.lanes = VECTOR_BYTES // self.align
        self.item = context.get_value_type(kind.dtype)

    def at(self, start: ir.Value, step: ir.Value | int = 0, n: int = 1, plus: int = 0) -> ir.Value:
        """The address of position start + n·step + plus."""
        step = start.type(step) if isinstance(step, int) else step
        index = self.builder.add(start, self.builder.mul(step, start.type(n)))
        return self.builder.gep(self.data, [self.builder.add(index, start.type(plus))])

    def load(self, at: ir.Value, lanes: int = 0) -> ir.Value:
        vector = ir.VectorType(self.item, lanes or self.lanes)
        return self.builder.load(self.builder.bitcast(at, vector.as_pointer()), align=self.align)

    def store(self, value: ir.Value, at: ir.Value) -> None:
        self.builder.store(value, self.builder.bitcast(at, value.type.as_pointer()), self.align)

    def repeated(self, at: ir.Value) -> ir.Value:
        """One value in every lane."""
        return repeated(self.builder, self.builder.load(at), self.lanes)


def shuffled(builder: ir.IRBuilder, a: ir.Value, b: ir.Value | None, order: list[int]) -> ir.Value:
    """The lanes of `a` and then `b`, in a new `order`."""
    return builder.shuffle_vector(a, b or a, ir.VectorType(ir.IntType(32), len(order))(order))


def repeated(builder: ir.IRBuilder, value: ir.Value, lanes: int) -> ir.Value:
    """A scalar in every lane."""
    one = builder.insert_element(ir.VectorType(value.type, 1)(None), value, ir.IntType(32)(0))
    return shuffled(builder, one, None, [0] * lanes)


def multiply_add(builder: ir.IRBuilder, a: ir.Value, b: ir.Value, c: ir.Value) -> ir.Value:
    return builder.fadd(builder.fmul(a, b, flags=["contract"]), c, flags=["contract"])


def written_by(write: Callable[..., None], *kinds: Type) -> Intrinsic:
    """An intrinsic whose code is from `write(builder, *arguments)`, with arrays as `Memory`."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, given: list[ir.Value]
    ) -> None:
        arguments = (
            Memory(context, builder, kind, value) if isinstance(kind, numba.types.Array) else value
            for kind, value in zip(kinds, given, strict=True)
        )
        write(builder, *arguments)

    return numba.void(*kinds), generate


def butterfly(radix: int) -> Callable[..., None]:
    """The step f(strip, start, step, turns, rate) of an FFT by decimation in frequency.

    It transforms `radix` entries of a strip, at flat positions start + k·step, in place. Result k
    is then multiplied by the complex number at position k·rate of `turns`, unless `rate` is 0.
    """

    def write(
        builder: ir.IRBuilder,
        strip: Memory,
        start: ir.Value,
        step: ir.Value,
        turns: Memory,
        rate: ir.Value,
    ) -> None:
        places = [[strip.at(start, step, k, p) for p in (0, strip.lanes)] for k in range(radix)]
        results = _transformed([Complex(builder, *map(strip.load, place)) for place in places])
        with builder.if_else(builder.icmp_signed("==", rate, rate.type(0))) as branches:
            for turned, branch in enumerate(branches):
                with branch:
                    for k, (re, im) in enumerate(places):
                        result = results[k]
                        if turned and k:
                            turn = (turns.at(rate.type(part), rate, k) for part in (0, 1))
                            result = result.times(*map(turns.repeated, turn))
                        strip.store(result.re, re)
                        strip.store(result.im, im)

    def typed(
        _: object, strip: Type, start: Type, step: Type, turns: Type, rate: Type
    ) -> Intrinsic:
        return written_by(write, strip, numba.intp, numba.intp, turns, numba.intp)

    return intrinsic(typed)


@intrinsic
def transpose(
    _: object, out: Type, start: Type, source: Type, rows: Type, first: Type
) -> Intrinsic:
    """Entry i of the strip at out[start] takes, in lane j, lane i of source[rows[first + j]]."""

    def write(
        builder: ir.IRBuilder,
        out: Memory,
        start: ir.Value,
        source: Memory,
        rows: Memory,
        first: ir.Value,
    ) -> None:
        n = out.lanes
        picks = [builder.load(rows.at(first, j)) for j in range(n)]
        # Interleaving the two halves, log2(n) times over, is a transposition.
        orders = [[low + i // 2 + i % 2 * n for i in range(n)] for low in (0, n // 2)]
        for part in 0, n:
            vectors = [source.load(source.at(pick, part)) for pick in picks]
            for _ in range(n.bit_length() - 1):
                halves = zip(vectors[: n // 2], vectors[n // 2 :], strict=True)
                vectors = [shuffled(builder, a, b, order) for a, b in halves for order in orders]
            for i, vector in enumerate(vectors):
                out.store(vector, out.at(start, 2 * n * i + part))

    return written_by(write, out, numba.intp, source, rows, numba.intp)


@intrinsic
def move(_: object, out: Type, start: Type, source: Type, first: Type) -> Intrinsic:
    """Copy one vector from source[first] to out[start]."""

    def write(
        _: ir.IRBuilder, out: Memory, start: ir.Value, source: Memory, first: ir.Value
    ) -> None:
        out.store(source.load(source.at(first)), out.at(start))

    return written_by(write, out, numba.intp, source, numba.intp)


def _product(adds: bool) -> Callable[..., None]:
    @intrinsic
    def product(
        _: object, out: Type, start: Type, source: Type, first: Type, factors: Type, which: Type
    ) -> Intrinsic:
        def write(
            builder: ir.IRBuilder,
            out: Memory,
            start: ir.Value,
            source: Memory,
            first: ir.Value,
            factors: Memory,
            which: ir.Value,
        ) -> None:
            value = builder.fmul(source.load(source.at(first)), factors.load(factors.at(which)))
            if adds:
                value = builder.fadd(out.load(out.at(start)), value)
            out.store(value, out.at(start))

        return written_by(write, out, numba.intp, source, numba.intp, factors, numba.intp)

    return product


# As `move`, times the vector at factors[which]. The second adds to what `out` holds.
multiply, add_product = _product(adds=False), _product(adds=True)
