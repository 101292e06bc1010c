"""The normal numbers of `noise`, worked out in the precision of their array, which is quicker."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import SupportsFloat

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.types import Type
from numba.extending import intrinsic, overload

from dgrf.kernels.cpu import noise
from dgrf.kernels.cpu.butterflies import Memory, shuffled, written_by
from dgrf.kernels.cpu.compiler import Kernel
from dgrf.kernels.cpu.vectors import Intrinsic
from dgrf.kernels.cpu.waves import SINE

# Each number is one long chain of steps. Several rows at once keep the processor busy.
_ROWS, _COLUMNS = 4, 16
_FLOAT, _INT = (ir.VectorType(item, _ROWS * _COLUMNS) for item in (ir.FloatType(), ir.IntType(32)))
# -2·log m = Σ these · r^(2n + 1), where r = (m - 1)/(m + 1); the highest power first.
_LOGARITHM = tuple(-4 / (2 * n + 1) for n in reversed(range(4)))
_ONE, _ROOT_HALF = np.array([1, math.sqrt(0.5)], np.float32).view(np.int32).tolist()


def add_noise(strip: np.ndarray, rows: np.ndarray, columns: np.ndarray, weight: float) -> None:
    """Add weight · the number named rows[i] + columns[j] to lane j of a flat strip's entry i.

    The rows must number a multiple of 4. Only kernels can call this.
    """
    raise NotImplementedError


@overload(add_noise, strict=False)
def _by_precision(strip: numba.types.Array, rows: Type, columns: Type, weight: Type) -> Kernel:
    def single(strip: np.ndarray, rows: np.ndarray, columns: np.ndarray, weight: float) -> None:
        for i in range(0, len(rows), _ROWS):
            _add_patch(strip, rows, i, columns, weight)

    def double(strip: np.ndarray, rows: np.ndarray, columns: np.ndarray, weight: float) -> None:
        values = np.empty((len(columns), len(rows)))
        noise.fill(values, columns, rows)
        for i in range(len(rows)):
            for j in range(len(columns)):
                strip[2 * len(columns) * i + j] += weight * values[j, i]

    return single if strip.dtype == numba.float32 else double


@dataclass(frozen=True)
class _Lanes:
    """A vector in the code being written. Arithmetic adds instructions."""

    builder: ir.IRBuilder
    value: ir.Value

    def apply(self, name: str, other: "_Lanes | float") -> "_Lanes":
        kind = self.value.type
        right = other.value if isinstance(other, _Lanes) else kind([other] * kind.count)
        if kind == _FLOAT:
            result = getattr(self.builder, f"f{name}")(self.value, right, flags=["contract"])
        else:
            result = getattr(self.builder, name)(self.value, right)
        return _Lanes(self.builder, result)

    def __add__(self, other: "_Lanes | float") -> "_Lanes":
        return self.apply("add", other)

    def __mul__(self, other: "_Lanes | float") -> "_Lanes":
        return self.apply("mul", other)

    def __and__(self, other: int) -> "_Lanes":
        return self.apply("and_", other)

    def __rshift__(self, other: int) -> "_Lanes":
        return self.apply("lshr", other)

    def to(self, how: str, kind: ir.Type) -> "_Lanes":
        return _Lanes(self.builder, getattr(self.builder, how)(self.value, kind))

    def odd_polynomial(self, series: Sequence[SupportsFloat]) -> "_Lanes":
        square = self * self
        total = square * float(series[0]) + float(series[1])
        for coefficient in series[2:]:
            total = total * square + float(coefficient)
        return total * self


def _normals(codes: _Lanes) -> _Lanes:
    """SplitMix64 and Box-Muller, as in `noise.fill`."""
    builder, bits = codes.builder, codes
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        bits = bits.apply("xor", bits >> shift) * factor
    bits = bits.apply("xor", bits >> 31)
    upper, lower = (bits >> 32).to("trunc", _INT), bits.to("trunc", _INT)
    angle = ((lower & 0xFFFFFF) + -(2**23)).to("sitofp", _FLOAT) * 2.0**-25 + 2.0**-26
    # The uniform number comes in two parts, as one float would lose its distance from 1.
    high = (upper >> 8).to("sitofp", _FLOAT) * 2.0**-24
    low = ((upper & 0xFF) * 256 + (lower >> 24)).to("sitofp", _FLOAT) * 2.0**-40 + 2.0**-41
    shifted = (high + low).to("bitcast", _INT) + (_ONE - _ROOT_HALF)
    power = ((shifted >> 23) + -127).to("sitofp", _FLOAT)
    mantissa = ((shifted & (2**23 - 1)) + _ROOT_HALF).to("bitcast", _FLOAT)
    small = builder.fcmp_ordered("<", power.value, _FLOAT(None))
    above = _Lanes(builder, builder.select(small, (mantissa + -1).value, (high + -1 + low).value))
    square = power * (-2 * math.log(2)) + above.apply("div", above + 2).odd_polynomial(_LOGARITHM)
    signature, name = ir.FunctionType(_FLOAT, [_FLOAT]), f"llvm.sqrt.v{_FLOAT.count}f32"
    root = cgutils.get_or_insert_function(builder.module, signature, name)
    sine = angle.odd_polynomial(SINE[np.dtype(np.float32)])
    return sine * _Lanes(builder, builder.call(root, [square.value]))


@intrinsic
def _add_patch(
    _: object, strip: Type, rows: Type, i: Type, columns: Type, weight: Type
) -> Intrinsic:
    """`add_noise` for a few rows from row i."""

    def write(
        builder: ir.IRBuilder,
        strip: Memory,
        rows: Memory,
        i: ir.Value,
        columns: Memory,
        weight: ir.Value,
    ) -> None:
        row_of, column_of = (part.tolist() for part in np.divmod(range(_FLOAT.count), _COLUMNS))
        down = shuffled(builder, rows.load(rows.at(i), _ROWS), None, row_of)
        across = shuffled(builder, columns.load(columns.data, _COLUMNS), None, column_of)
        first = builder.insert_element(_FLOAT(None), weight, ir.IntType(32)(0))
        weights = _Lanes(builder, shuffled(builder, first, None, [0] * _FLOAT.count))
        values = _normals(_Lanes(builder, builder.add(down, across))) * weights
        for n in range(_ROWS):
            line = shuffled(builder, values.value, None, [*range(n * _COLUMNS, (n + 1) * _COLUMNS)])
            at = strip.at(i.type(2 * _COLUMNS * n), i, 2 * _COLUMNS)
            strip.store(builder.fadd(strip.load(at), line), at)

    return written_by(write, strip, rows, numba.intp, columns, numba.float32)
