"""Compiled loops for the RDMs of large ensembles, where NumPy would pass over memory many times."""

import math

import numpy as np

from neurodyn.core.lanes import kernel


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
def fill_unit_rows(rows: np.ndarray, rounding: float, out: np.ndarray) -> None:
    """Centre each row and give it unit length; NaN where it varies by rounding alone."""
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
def fill_ranks(values: np.ndarray, order: np.ndarray, rounding: float, out: np.ndarray) -> None:
    """Each row's ranks from its sorted order, in which NaN comes last."""
    for index in range(len(values)):
        row, places, ranks = values[index], order[index], out[index]
        count = len(row)
        while count and math.isnan(row[places[count - 1]]):
            count -= 1
            ranks[places[count]] = np.nan
        if not count:
            continue
        tolerance = rounding * max(abs(row[places[0]]), abs(row[places[count - 1]]))
        start = 0
        for stop in range(1, count + 1):
            if stop == count or not row[places[stop]] - row[places[stop - 1]] <= tolerance:
                for tied in range(start, stop):
                    ranks[places[tied]] = (start + stop + 1) / 2
                start = stop
