"""Sums, copies and inverses of small matrices inside compiled kernels. Rows are whole lanes."""

import math

import numpy as np

from neurodyn.core.lanes import WIDTH, filled, inlined, load, routine, store


@inlined
def set_sum(out: np.ndarray, first: np.ndarray, weight: float, second: np.ndarray) -> None:
    """Set ``out`` to ``first + weight * second``."""
    for row in range(len(out)):
        for column in range(0, out.shape[1], WIDTH):
            index = row, column
            store(out, index, load(first, index) + filled(weight) * load(second, index))


@inlined
def copy(out: np.ndarray, source: np.ndarray) -> None:
    for row in range(len(out)):
        for column in range(0, out.shape[1], WIDTH):
            store(out, (row, column), load(source, (row, column)))


@inlined
def clear(out: np.ndarray) -> None:
    for row in range(len(out)):
        for column in range(0, out.shape[1], WIDTH):
            store(out, (row, column), filled(0.0))


@inlined
def transpose(out: np.ndarray, square: np.ndarray) -> None:
    for i in range(len(out)):
        for j in range(len(out)):
            out[i, j] = square[j, i]


@routine
def invert_root(out: np.ndarray, matrix: np.ndarray) -> float:
    """Invert a matrix's lower Cholesky factor, and return the matrix's log-determinant.

    That is not finite unless the matrix is positive definite. Only lower triangles are touched.
    """
    size, log_determinant = len(matrix), 0.0
    for i in range(size):
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= out[i, k] * out[j, k]
            out[i, j] = 1 / math.sqrt(total) if i == j else total * out[j, j]
        log_determinant -= 2 * math.log(out[i, i])
    for j in range(size):
        for i in range(j + 1, size):
            total = 0.0
            for k in range(j, i):
                total -= out[i, k] * out[k, j]
            out[i, j] = total * out[i, i]
    return log_determinant
