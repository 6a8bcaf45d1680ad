"""Compiled loops for the RDMs of large ensembles, where NumPy would pass over memory many times."""

import math

import numpy as np

from neurodyn.core.lane_product import product
from neurodyn.core.lanes import inlined, kernel


@kernel
def fill_means(samples: np.ndarray, codes: np.ndarray, counts: np.ndarray, out: np.ndarray) -> bool:
    """Add ``(model, time, trial, feature)`` by condition, and say whether all of it is finite."""
    check = 0.0
    for model in range(len(samples)):
        own = min(model, len(codes) - 1)
        for time in range(samples.shape[1]):
            for trial, code in enumerate(codes[own]):
                row, mean = samples[model, time, trial], out[model, time, max(code, 0)]
                weight = 0.0 if code < 0 else 1.0
                for feature in range(len(row)):
                    mean[feature] += weight * row[feature]
            for code, count in enumerate(counts[own]):
                mean, share = out[model, time, code], 1 / count if count else np.nan
                for feature in range(len(mean)):
                    check += mean[feature]
                    mean[feature] *= share
    return math.isfinite(check)


@kernel
def fill_constant(
    patterns: np.ndarray, rounding: float, extremes: np.ndarray, out: np.ndarray
) -> None:
    """Which features of ``(any, condition, feature)`` vary by rounding alone, or are all NaN."""
    low, high = extremes[0], extremes[1]
    for index in range(len(patterns)):
        for feature in range(len(low)):
            low[feature], high[feature] = np.inf, -np.inf
        for condition in range(patterns.shape[1]):
            for feature in range(len(low)):
                value = patterns[index, condition, feature]
                low[feature] = value if value < low[feature] else low[feature]
                high[feature] = value if value > high[feature] else high[feature]
        for feature in range(len(low)):
            out[index, feature] = not high[feature] - low[feature] > rounding * abs(high[feature])


@inlined
def _unit_rows(rows: np.ndarray, rounding: float, out: np.ndarray) -> None:
    size = rows.shape[1]
    for index in range(len(rows)):
        level = squares = 0.0
        for column in range(size):
            level += rows[index, column]
        level /= size
        for column in range(size):
            squares += (rows[index, column] - level) ** 2
        gain = 1 / math.sqrt(squares) if squares > size * (rounding * level) ** 2 else np.nan
        for column in range(size):
            out[index, column] = (rows[index, column] - level) * gain


@kernel
def fill_unit_rows(rows: np.ndarray, rounding: float, out: np.ndarray) -> None:
    """Centre each row and give it unit length; NaN where it varies by rounding alone."""
    _unit_rows(rows, rounding, out)


@kernel
def fill_correlation_distances(
    patterns: np.ndarray,  # (any, condition, feature)
    rounding: float,
    columns: np.ndarray,  # scratch in whole lanes: (feature, condition)
    products: np.ndarray,  # likewise: (condition, condition)
    out: np.ndarray,
) -> None:
    for index in range(len(patterns)):
        _unit_rows(patterns[index], rounding, columns.T)
        product(products, None, columns.T, columns)
        for i in range(len(products)):
            for j in range(len(products)):
                distance = 1 - products[i, j]
                out[index, i, j] = 0.0 if distance < 0 else 2.0 if distance > 2 else distance


@kernel
def is_symmetric_and_hollow(matrices: np.ndarray) -> bool:
    """Whether each matrix equals its transpose, and has a diagonal of 0."""
    faults = 0
    for matrix in matrices:
        for i in range(len(matrix)):
            faults += matrix[i, i] != 0
            for j in range(i):
                faults += matrix[i, j] != matrix[j, i]
    return faults == 0
