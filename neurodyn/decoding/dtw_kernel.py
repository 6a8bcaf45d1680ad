"""Compiled dynamic time warping of many pairs at once.

The recursion is serial within a pair, so the processor's vector lanes each take another pair.
"""

from itertools import pairwise
from typing import Any

import numpy as np

from neurodyn.core import lanes
from neurodyn.core.compute import even_slices, run_threaded
from neurodyn.core.lanes import WIDTH, Lanes, filled, load, minimum, repeat, sqrt, store

_CELLS_WORTH_A_THREAD = 2**21
_MOST_SHARES = 64
# Rows of the table that are filled together, in registers.
_ROWS = 4


@lanes.inlined
def _plus_square(total: Lanes, a: Lanes, b: Lanes) -> Lanes:
    difference = a - b
    return total + difference * difference


@lanes.inlined
def _warp(
    series: np.ndarray,  # (time, feature), with spare rows up to a whole tile
    length: int,
    others: np.ndarray,  # (time, feature, lane)
    radius: int,
    squared: bool,
    barriers: np.ndarray,  # (diagonal,)
    table: np.ndarray,  # (1 + time, lane): becomes the last row of the table, after a border
) -> None:
    n_steps, never = len(others), filled(np.inf)
    behind, ahead = radius + max(length - n_steps, 0), radius + max(n_steps - length, 0)
    main = length + _ROWS
    for diagonal in range(main + n_steps):
        barriers[diagonal] = 0.0 if -behind <= diagonal - main <= ahead else np.inf
    for column in range(n_steps + 1):
        store(table, (column, 0), never if column else filled(0.0))
    for i in range(0, length, _ROWS):
        first, rows_left = max(i - behind, 0), length - i
        corner, a, b, c, d = load(table, (first, 0)), never, never, never, never
        store(table, (0, 0), never)
        for j in range(first, min(i + _ROWS + ahead, n_steps)):
            at = main + j - i
            cost_a, cost_b = repeat(barriers, (at,)), repeat(barriers, (at - 1,))
            cost_c, cost_d = repeat(barriers, (at - 2,)), repeat(barriers, (at - 3,))
            for feature in range(series.shape[1]):
                other = load(others, (j, feature, 0))
                cost_a = _plus_square(cost_a, other, repeat(series, (i, feature)))
                cost_b = _plus_square(cost_b, other, repeat(series, (i + 1, feature)))
                cost_c = _plus_square(cost_c, other, repeat(series, (i + 2, feature)))
                cost_d = _plus_square(cost_d, other, repeat(series, (i + 3, feature)))
            if not squared:
                cost_a, cost_b, cost_c, cost_d = (
                    sqrt(cost_a),
                    sqrt(cost_b),
                    sqrt(cost_c),
                    sqrt(cost_d),
                )
            above = load(table, (j + 1, 0))
            # Each row's better predecessor in the column before, and then the cell above it.
            a, b, c, d = minimum(corner, a), minimum(a, b), minimum(b, c), minimum(c, d)
            a = cost_a + minimum(a, above)
            b = cost_b + minimum(b, a)
            c = cost_c + minimum(c, b)
            d = cost_d + minimum(d, c)
            corner = above
            store(
                table,
                (j + 1, 0),
                d if rows_left > 3 else c if rows_left > 2 else b if rows_left > 1 else a,
            )


@lanes.kernel
def _warp_batches(
    series: np.ndarray,  # (series, time, feature)
    lengths: np.ndarray,
    others: np.ndarray,  # (other, feature, time)
    other_lengths: np.ndarray,
    batches: np.ndarray,  # (batch, lane): others by rising length, all alike if the radius binds
    radius: int,
    squared: bool,
    scratch: tuple[np.ndarray, np.ndarray, np.ndarray],
    costs: np.ndarray,
) -> None:
    side_by_side, barriers, table = scratch
    for batch in batches:
        n_steps = other_lengths[batch[-1]]
        for lane in range(WIDTH):
            other = others[batch[lane]]
            for feature in range(len(other)):
                for time in range(n_steps):
                    side_by_side[time, feature, lane] = other[feature, time]
        for index in range(len(series)):
            _warp(
                series[index],
                lengths[index],
                side_by_side[:n_steps],
                radius,
                squared,
                barriers,
                table,
            )
            for lane in range(WIDTH):
                costs[index, batch[lane]] = table[other_lengths[batch[lane]], lane]


def warping_costs(
    a: np.ndarray,
    a_lengths: np.ndarray,
    b: np.ndarray,
    b_lengths: np.ndarray,
    *,
    radius: int | None,
    squared: bool,
) -> np.ndarray:
    """The least summed cost of each pair, from two arrays of ``(series, feature, time)``."""
    if len(a) > len(b):
        return warping_costs(b, b_lengths, a, a_lengths, radius=radius, squared=squared).T
    series = np.zeros((len(a), a.shape[2] + _ROWS, a.shape[1]))
    series[:, : a.shape[2]] = a.swapaxes(1, 2)
    batches = _batches(b_lengths, mixed=radius is None)
    widest = series.shape[1] + b.shape[2]
    band = widest if radius is None else min(int(radius), widest), bool(squared)
    sides = series, a_lengths, lanes.dense(b), b_lengths
    costs = np.empty((len(a), len(b)))

    def work(some: slice) -> None:
        side_by_side = lanes.zeros(b.shape[2], b.shape[1], WIDTH)
        scratch = side_by_side, np.empty(widest), lanes.zeros(b.shape[2] + 1, WIDTH)
        _warp_batches(*sides, batches[some], *band, scratch, costs)

    cells = int(a_lengths.sum()) * int(b_lengths.sum())
    run_threaded(work, even_slices(len(batches), min(cells // _CELLS_WORTH_A_THREAD, _MOST_SHARES)))
    return costs


def _batches(lengths: np.ndarray, *, mixed: bool) -> np.ndarray:
    """Series of similar length, or of one, for each set of lanes. Spare lanes repeat the last."""
    by_length = np.argsort(lengths, kind="stable")
    changes: Any = [] if mixed else np.flatnonzero(np.diff(lengths[by_length])) + 1
    places = [
        np.minimum(start + np.arange(lanes.whole_lanes(stop - start)), stop - 1)
        for start, stop in pairwise([0, *changes, len(lengths)])
    ]
    return by_length[np.concatenate(places)].reshape(-1, WIDTH)
