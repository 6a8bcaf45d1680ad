"""The table of dynamic time warping, for one series and another in each vector lane.

Series are ``(time, feature + 1)``, as `arrange` leaves them.
"""

import numpy as np

from neurodyn.core.lanes import (
    WIDTH,
    Lanes,
    filled,
    inlined,
    known_shape,
    load,
    minimum,
    repeat,
    routine,
    sqrt,
    store,
)

# Rows of the table that are filled together, in registers.
ROWS = 4
# What a cell costs: |a - b|, |a - b|², or the quicker |a|² / 2 + |b|² / 2 - a·b.
DISTANCE, SQUARE, HALF_SQUARE_EXPANDED = range(3)


@inlined
def arrange(out: np.ndarray, values: np.ndarray) -> float:
    """Transpose ``(feature, time)``, and append half the squared norms. Returns the largest."""
    last, peak = len(values), 0.0
    for time in range(len(out)):
        out[time, last] = 0
    for feature in range(last):
        for time in range(len(out)):
            out[time, feature] = value = values[feature, time]
            out[time, last] += value * value / 2
    for time in range(len(out)):
        peak = out[time, last] if out[time, last] > peak else peak
    return peak


@inlined
def _plus_square(total: Lanes, a: Lanes, b: Lanes) -> Lanes:
    difference = a - b
    return total + difference * difference


@inlined
def _store_column(cells: np.ndarray, j: int, a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> None:
    store(cells, (j, 0, 0), a)
    store(cells, (j, 1, 0), b)
    store(cells, (j, 2, 0), c)
    store(cells, (j, 3, 0), d)


@routine
def _fill_by_differences(
    cells: np.ndarray, rows: np.ndarray, others: np.ndarray, root: bool
) -> None:
    cells, others = known_shape(cells, (ROWS, WIDTH)), known_shape(others, (WIDTH,))
    rows = known_shape(rows, (ROWS,))
    for j in range(len(others)):
        a = b = c = d = filled(0.0)
        for feature in range(len(rows) - 1):
            other = load(others, (j, feature, 0))
            a = _plus_square(a, other, repeat(rows, (feature, 0)))
            b = _plus_square(b, other, repeat(rows, (feature, 1)))
            c = _plus_square(c, other, repeat(rows, (feature, 2)))
            d = _plus_square(d, other, repeat(rows, (feature, 3)))
        if root:
            a, b, c, d = sqrt(a), sqrt(b), sqrt(c), sqrt(d)
        _store_column(cells, j, a, b, c, d)


@routine
def _fill_expanded(cells: np.ndarray, rows: np.ndarray, others: np.ndarray) -> None:
    cells, others = known_shape(cells, (ROWS, WIDTH)), known_shape(others, (WIDTH,))
    rows, last = known_shape(rows, (ROWS,)), len(rows) - 1
    for j in range(len(others)):
        other = load(others, (j, last, 0))
        a, b = other + repeat(rows, (last, 0)), other + repeat(rows, (last, 1))
        c, d = other + repeat(rows, (last, 2)), other + repeat(rows, (last, 3))
        for feature in range(last):
            other = load(others, (j, feature, 0))
            a -= other * repeat(rows, (feature, 0))
            b -= other * repeat(rows, (feature, 1))
            c -= other * repeat(rows, (feature, 2))
            d -= other * repeat(rows, (feature, 3))
        _store_column(cells, j, a, b, c, d)


@routine
def _descend(table: np.ndarray, cells: np.ndarray, n_rows: int) -> None:
    """Move a row of the table down. It begins one column before the cells."""
    cells, table = known_shape(cells, (ROWS, WIDTH)), known_shape(table, (WIDTH,))
    never = filled(np.inf)
    if n_rows < ROWS:
        for row in range(n_rows):
            corner, a = load(table, (0, 0)), never
            store(table, (0, 0), never)
            for j in range(len(cells)):
                above = load(table, (j + 1, 0))
                a, corner = load(cells, (j, row, 0)) + minimum(minimum(corner, above), a), above
                store(table, (j + 1, 0), a)
        return
    corner, a, b, c, d = load(table, (0, 0)), never, never, never, never
    store(table, (0, 0), never)
    for j in range(len(cells)):
        above = load(table, (j + 1, 0))
        # Each row's better predecessor in the column before, and then the cell above it.
        a, b, c, d = minimum(corner, a), minimum(a, b), minimum(b, c), minimum(c, d)
        a = load(cells, (j, 0, 0)) + minimum(a, above)
        b = load(cells, (j, 1, 0)) + minimum(b, a)
        c = load(cells, (j, 2, 0)) + minimum(c, b)
        d = load(cells, (j, 3, 0)) + minimum(d, c)
        corner = above
        store(table, (j + 1, 0), d)


@routine
def warp(
    series: np.ndarray,
    others: np.ndarray,  # (time, feature + 1, lane)
    radius: int,
    kind: int,
    rows: np.ndarray,  # scratch: (feature + 1, ROWS)
    cells: np.ndarray,  # scratch: (time, ROWS, lane)
    table: np.ndarray,  # (1 + time, lane): becomes the last row of the table, after a border
) -> None:
    """Costs and recursion take turns, since the registers can't hold the two together."""
    length, n_steps, never = len(series), len(others), filled(np.inf)
    behind, ahead = radius + max(length - n_steps, 0), radius + max(n_steps - length, 0)
    for column in range(n_steps + 1):
        store(table, (column, 0), never if column else filled(0.0))
    for i in range(0, length, ROWS):
        first, stop = max(i - behind, 0), min(i + ROWS + ahead, n_steps)
        for feature in range(len(rows)):
            for row in range(ROWS):
                rows[feature, row] = series[min(i + row, length - 1), feature]
        if kind == HALF_SQUARE_EXPANDED:
            _fill_expanded(cells[first:], rows, others[first:stop])
        else:
            _fill_by_differences(cells[first:], rows, others[first:stop], kind == DISTANCE)
        for row in range(ROWS):
            for j in range(first, min(i + row - behind, stop)):
                store(cells, (j, row, 0), never)
            for j in range(i + row + ahead + 1, stop):
                store(cells, (j, row, 0), never)
        _descend(table[first:], cells[first:stop], length - i)
