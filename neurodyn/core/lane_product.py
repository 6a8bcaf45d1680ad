"""The product of small or thin matrices inside compiled kernels, without BLAS's cost of entry."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from neurodyn.core.lanes import WIDTH, filled, inlined, load, prefetch, repeat, store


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


def _with_any_layout(streamed: bool) -> Any:
    """`_product`, compiled once and not for each combination of its arguments' layouts."""
    matrix = types.Array(types.float64, 2, "A")

    @intrinsic
    def call(typing: Any, out: Any, start: Any, left: Any, right: Any) -> Any:
        function, added = types.Dispatcher(_product), start != types.none
        whole = function.get_call_type(typing, (matrix,) * 4 + (types.boolean,) * 2, {})

        def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
            flags = [context.get_constant(types.boolean, flag) for flag in (added, streamed)]
            arguments = [given[0], given[1 if added else 0], *given[2:], *flags]
            return context.get_function(function, whole)(builder, arguments)

        return types.none(matrix, matrix if added else start, matrix, matrix), generate

    return call


# product(out, start, left, right) sets out to start + left @ right. start may be out, or None for
# nothing. left may have any layout, and spare rows and columns; the others are whole lanes wide.
product = _with_any_layout(streamed=False)
# The same for a contiguous left that is not in the cache yet.
streamed_product = _with_any_layout(streamed=True)
