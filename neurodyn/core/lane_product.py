"""The product of small or thin matrices inside compiled kernels, without BLAS's cost of entry."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from neurodyn.core.lanes import WIDTH, filled, inlined, load, prefetch, repeat, routine, store

# Rows of a tall matrix that stay in the fastest cache while its columns are read.
_ROWS_AT_ONCE = 20


@inlined
def _product(
    out: np.ndarray,
    start: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    added: bool,
    streamed: bool,
) -> None:
    last = len(out) - 1
    for column in range(0, out.shape[1], WIDTH):
        for i in range(0, len(out), 4):
            # A tile that overhangs repeats the last row, which costs no time: one row alone would
            # wait as long for each sum to finish.
            j, k, m = min(i + 1, last), min(i + 2, last), min(i + 3, last)
            a = b = c = d = filled(0.0)
            if added:
                a, b = load(start, (i, column)), load(start, (j, column))
                c, d = load(start, (k, column)), load(start, (m, column))
            for inner in range(len(right)):
                if streamed:
                    prefetch(left, (i + 8, 4 * inner))
                lanes = load(right, (inner, column))
                a += repeat(left, (i, inner)) * lanes
                b += repeat(left, (j, inner)) * lanes
                c += repeat(left, (k, inner)) * lanes
                d += repeat(left, (m, inner)) * lanes
            store(out, (i, column), a)
            store(out, (j, column), b)
            store(out, (k, column), c)
            store(out, (m, column), d)


@intrinsic
def product(typing: Any, out: Any, start: Any, left: Any, right: Any) -> Any:
    """Set ``out`` to ``start + left @ right``. ``start`` may be ``out``, or None for nothing.

    ``left`` may have any layout, and spare rows and columns; the others are whole lanes wide.
    This is `_product`, compiled once and not for each combination of its arguments' layouts.
    """
    matrix = types.Array(types.float64, 2, "A")
    function, added = types.Dispatcher(_product), start != types.none
    whole = function.get_call_type(typing, (matrix,) * 4 + (types.boolean,) * 2, {})

    def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
        flags = [context.get_constant(types.boolean, flag) for flag in (added, False)]
        arguments = [given[0], given[1 if added else 0], *given[2:], *flags]
        return context.get_function(function, whole)(builder, arguments)

    return types.none(matrix, matrix if added else start, matrix, matrix), generate


@routine
def streamed_product(out: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    """Set ``out`` to ``left @ right``, for a contiguous left that is not in the cache yet."""
    _product(out, out, left, right, False, True)


@routine
def add_cross_product(out: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    """Add ``left.T @ right``, for a tall and contiguous left."""
    whole = len(out) // 4 * 4
    for start in range(0, len(right), _ROWS_AT_ONCE):
        stop = min(start + _ROWS_AT_ONCE, len(right))
        for column in range(0, out.shape[1], WIDTH):
            for i in range(0, whole, 4):
                a, b = load(out, (i, column)), load(out, (i + 1, column))
                c, d = load(out, (i + 2, column)), load(out, (i + 3, column))
                for row in range(start, stop):
                    prefetch(left, (stop, i * _ROWS_AT_ONCE + 4 * (row - start)))
                    lanes = load(right, (row, column))
                    a += repeat(left, (row, i)) * lanes
                    b += repeat(left, (row, i + 1)) * lanes
                    c += repeat(left, (row, i + 2)) * lanes
                    d += repeat(left, (row, i + 3)) * lanes
                store(out, (i, column), a)
                store(out, (i + 1, column), b)
                store(out, (i + 2, column), c)
                store(out, (i + 3, column), d)
    product(out[whole:], out[whole:], left.T[whole:], right)
