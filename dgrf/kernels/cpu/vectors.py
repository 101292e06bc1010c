"""Two inner loops that Numba leaves scalar, written in LLVM's portable vectors."""

from collections.abc import Callable

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.types import Type
from numba.core.typing import Signature
from numba.extending import intrinsic

from dgrf.kernels.protocol import TAPS

_GROUP = 4  # taps in one vector

# An intrinsic is called with its arguments' types, and returns what writes its code.
Intrinsic = tuple[Signature, Callable[..., None]]


@intrinsic
def use_widest_vectors(_: object) -> Intrinsic:
    """Let the calling kernel's loops use 512-bit vectors, which LLVM by default leaves unused."""

    def generate(_: BaseContext, builder: ir.IRBuilder, *rest: object) -> None:
        # llvmlite's own `add` takes only the attributes that have no value.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')

    return numba.void(), generate


@intrinsic
def add_patch(
    _: object,
    plane: numba.types.Array,
    start: Type,
    values: Type,
    rows: Type,
    columns: Type,
    run: Type,
    offset: Type,
) -> Intrinsic:
    """Add the waves j in range(*run), which share a patch, to `plane` from its flat index `start`.

    patch[a, 2b + c] += Σ_j values[c, j - offset] · rows[j, a] · columns[j, b]

    The patch is summed in registers, and added to the plane once.
    """
    width, align = TAPS[plane.dtype.bitwidth // 8], plane.dtype.bitwidth // 8

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
    ) -> None:
        plane, values, rows, columns = (
            context.make_array(signature.args[i])(context, builder, arguments[i])
            for i in (0, 2, 3, 4)
        )
        start, (first, stop), offset = (
            arguments[1],
            cgutils.unpack_tuple(builder, arguments[5]),
            arguments[6],
        )
        real, lane = context.get_value_type(signature.args[0].dtype), ir.IntType(32)
        vector, integer = ir.VectorType(real, 2 * _GROUP), start.type

        def at(
            array: cgutils.Structure, row: ir.Value, column: ir.Value, kind: ir.Type = real
        ) -> ir.Value:
            index = builder.add(builder.mul(row, builder.extract_value(array.shape, 1)), column)
            return builder.bitcast(builder.gep(array.data, [index]), kind.as_pointer())

        def shuffle(lanes: ir.Value, order: list[int]) -> ir.Value:
            return builder.shuffle_vector(lanes, lanes, ir.VectorType(lane, len(order))(order))

        def repeated(*pointers: ir.Value) -> ir.Value:
            lanes = ir.VectorType(real, len(pointers))(ir.Undefined)
            for i, pointer in enumerate(pointers):
                lanes = builder.insert_element(lanes, builder.load(pointer), lane(i))
            return shuffle(lanes, [i % len(pointers) for i in range(2 * _GROUP)])

        def add_to(pointer: ir.Value, lanes: ir.Value) -> None:
            total = builder.fadd(builder.load(pointer, align=align), lanes, flags=["contract"])
            builder.store(total, pointer, align=align)

        def add_part(band: range, left: int) -> None:
            sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in band]
            with cgutils.for_range(builder, stop, start=first) as loop:
                j, i = loop.index, builder.sub(loop.index, offset)
                taps = builder.load(
                    at(columns, j, integer(left), ir.VectorType(real, _GROUP)), align=align
                )
                wave = repeated(at(values, integer(0), i), at(values, integer(1), i))
                row = builder.fmul(shuffle(taps, [b // 2 for b in range(2 * _GROUP)]), wave)
                for a, total in zip(band, sums, strict=True):
                    add_to(
                        total,
                        builder.fmul(row, repeated(at(rows, j, integer(a))), flags=["contract"]),
                    )
            for a, total in zip(band, sums, strict=True):
                column = builder.add(start, integer(2 * left))
                add_to(at(plane, integer(a), column, vector), builder.load(total))

        flat = builder.icmp_signed("==", builder.extract_value(rows.shape, 1), integer(1))
        with builder.if_else(flat) as (one_row, all_rows):
            # Parts are as large as sixteen registers can hold.
            bands = [range(8)] if width == 8 else [range(6), range(6, 12)]
            for branch, its_bands in (one_row, [range(1)]), (all_rows, bands):
                with branch:
                    for band in its_bands:
                        for left in range(0, width, _GROUP):
                            add_part(band, left)

    pair = numba.types.UniTuple(numba.intp, 2)
    return numba.void(plane, numba.intp, values, rows, columns, pair, numba.intp), generate


@intrinsic
def four_cubics(_: object, values: Type, which: Type, pieces: Type, start: Type) -> Intrinsic:
    """For p from `start` to `start` + 3, replace values[p] by the cubic pieces[which[p]] of it.

    Loading each cubic whole and transposing is three times quicker than gathering coefficients.
    """

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
    ) -> None:
        values, which, pieces = (
            context.make_array(signature.args[i])(context, builder, arguments[i]).data
            for i in range(3)
        )
        start, four = arguments[3], ir.VectorType(ir.DoubleType(), 4)

        def mix(a: ir.Value, b: ir.Value, *order: int) -> ir.Value:
            return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), 4)(order))

        rows = []
        for lane in range(4):
            index = builder.load(builder.gep(which, [builder.add(start, start.type(lane))]))
            piece = builder.gep(builder.bitcast(pieces, four.as_pointer()), [index])
            rows.append(builder.load(piece, align=8))
        low, high = (
            [mix(rows[i], rows[i + 2], h, h + 1, h + 4, h + 5) for i in (0, 1)] for h in (0, 2)
        )
        powers = [
            mix(*half, odd, odd + 4, odd + 2, odd + 6) for half in (low, high) for odd in (0, 1)
        ]
        place = builder.bitcast(builder.gep(values, [start]), four.as_pointer())
        t, total = builder.load(place, align=8), powers[3]
        for coefficient in powers[2::-1]:
            product = builder.fmul(total, t, flags=["contract"])
            total = builder.fadd(product, coefficient, flags=["contract"])
        builder.store(total, place, align=8)

    return numba.void(values, which, pieces, numba.intp), generate
