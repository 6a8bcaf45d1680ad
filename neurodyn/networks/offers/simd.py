"""Two blocks of vector code, for matrices so small that BLAS spends its time in packing them.

They are LLVM's portable vectors, which it lowers to whatever the processor has. All arrays are
float32, 2-D and C-contiguous, and no bounds are checked.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

# A block of 5 x 16 sums fills ten of AVX2's sixteen registers.
ROWS, LANES = 5, 16

_MATRIX = types.Array(types.float32, 2, "C")


def _addresses(context: Any, builder: Any, matrix: Any, width: int) -> Any:
    """A function from a row and a column to the address of the ``width`` numbers there."""
    array = context.make_array(_MATRIX)(context, builder, matrix)
    stride = builder.extract_value(array.shape, 1)

    def address(row: Any, column: Any, down: int = 0) -> Any:
        start = builder.mul(builder.add(row, row.type(down)), stride)
        pointer = builder.gep(array.data, [builder.add(start, column)])
        return builder.bitcast(pointer, ir.VectorType(ir.FloatType(), width).as_pointer())

    return address


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
    return builder.shuffle_vector(first, second, mask)


@intrinsic
def add_block(typing: Any, out: Any, a: Any, b: Any, row: Any, column: Any, inner: Any) -> Any:
    """``out[rows, columns] += a[rows, :inner] @ b[:inner, columns]``, for ROWS x LANES of them."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        out, a, b = (
            _addresses(context, builder, matrix, width)
            for matrix, width in zip(arguments[:3], (LANES, 1, LANES), strict=True)
        )
        row, column, inner = arguments[3:]
        places = [out(row, column, down) for down in range(ROWS)]
        sums = [cgutils.alloca_once_value(builder, builder.load(at, align=4)) for at in places]
        with cgutils.for_range(builder, inner) as loop:
            lanes = builder.load(b(loop.index, column), align=4)
            for down, total in enumerate(sums):
                factor = builder.load(a(row, loop.index, down), align=4)
                factor = _shuffle(builder, factor, factor, [0] * LANES)
                term = builder.fmul(factor, lanes, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        for at, total in zip(places, sums, strict=True):
            builder.store(builder.load(total), at, align=4)

    return types.void(_MATRIX, _MATRIX, _MATRIX, types.intp, types.intp, types.intp), build


@intrinsic
def transpose_block(typing: Any, out: Any, source: Any, row: Any, column: Any) -> Any:
    """``out[columns, rows] = source[rows, columns].T``, for 4 x 4 of them."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        out, source = (_addresses(context, builder, matrix, 4) for matrix in arguments[:2])
        row, column = arguments[2:]
        lines = [builder.load(source(row, column, down), align=4) for down in range(4)]
        for _ in range(2):
            lines = [
                _shuffle(builder, lines[first], lines[first + 2], order)
                for first in (0, 1)
                for order in ([0, 4, 1, 5], [2, 6, 3, 7])
            ]
        for down, line in enumerate(lines):
            builder.store(line, out(column, row, down), align=4)

    return types.void(_MATRIX, _MATRIX, types.intp, types.intp), build
