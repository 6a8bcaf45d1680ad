"""Compiled dynamic time warping of many pairs at once."""

import math
from typing import Any

import numpy as np

from neurodyn.core.compute import compiled, run_threaded

# The recursion is serial within a pair, so the processor's vector lanes each take another pair.
_LANES = 32
_CELLS_WORTH_A_THREAD = 2**21


@compiled
def _add_squared_differences(total: np.ndarray, value: float, others: np.ndarray) -> None:
    for index in range(len(total)):
        total[index] += (value - others[index]) ** 2


@compiled
def _fill_row(row: np.ndarray, above: np.ndarray, cost: np.ndarray, n_lanes: int) -> None:
    # Unsigned indices need no check for wrap-around, which would keep the loop from vectorising.
    width = np.uint64(n_lanes)
    for start in range(0, len(cost), n_lanes):
        for cell in range(np.uint64(start), np.uint64(start + n_lanes)):
            diagonal, up, left = above[cell], above[cell + width], row[cell]
            best = diagonal if diagonal < up else up
            row[cell + width] = cost[cell] + (left if left < best else best)


@compiled
def _warp_against_lanes(
    series: np.ndarray,  # (series, time, feature)
    lengths: np.ndarray,
    lanes: np.ndarray,  # (feature, time * lane)
    lane_lengths: np.ndarray,
    radius: int,  # negative for none; with one, all lanes have one length
    squared: bool,
) -> np.ndarray:
    n_lanes = len(lane_lengths)
    n_steps = lanes.shape[1] // n_lanes
    costs = np.empty((len(series), n_lanes))
    # Two rows of the table, each with a border on its left.
    above, row = np.empty((n_steps + 1) * n_lanes), np.empty((n_steps + 1) * n_lanes)
    local = np.empty(n_steps * n_lanes)
    for index in range(len(series)):
        length = lengths[index]
        above.fill(np.inf)
        row.fill(np.inf)
        above[:n_lanes] = 0.0
        for i in range(length):
            first, last = 0, n_steps
            if radius >= 0:
                first = max(i - radius - max(length - n_steps, 0), 0)
                last = min(i + radius + max(n_steps - length, 0) + 1, n_steps)
            start, stop = first * n_lanes, last * n_lanes
            cost = local[: stop - start]
            cost.fill(0.0)
            for feature in range(len(lanes)):
                _add_squared_differences(
                    cost, series[index, i, feature], lanes[feature, start:stop]
                )
            if not squared:
                for cell in range(len(cost)):
                    cost[cell] = math.sqrt(cost[cell])
            row[start : start + n_lanes] = np.inf
            _fill_row(row[start:], above[start:], cost, n_lanes)
            above, row = row, above
        for lane in range(n_lanes):
            costs[index, lane] = above[lane_lengths[lane] * n_lanes + lane]
    return costs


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
    series = np.array(a.swapaxes(1, 2), dtype=float, order="C")
    by_length = np.argsort(b_lengths, kind="stable")
    changes: Any = [] if radius is None else np.flatnonzero(np.diff(b_lengths[by_length])) + 1
    batches = [
        alike[start : start + _LANES]
        for alike in np.split(by_length, changes)
        for start in range(0, len(alike), _LANES)
    ]
    costs = np.empty((len(a), len(b)))

    def work(share: list[np.ndarray]) -> None:
        for batch in share:
            n_steps = b_lengths[batch].max()
            lanes = np.array(b[batch, :, :n_steps].transpose(1, 2, 0), dtype=float, order="C")
            lanes = lanes.reshape(len(lanes), -1)
            costs[:, batch] = _warp_against_lanes(
                series,
                a_lengths,
                lanes,
                b_lengths[batch],
                -1 if radius is None else radius,
                squared,
            )

    cells = int(a_lengths.sum()) * int(b_lengths.sum())
    n_shares = min(len(batches), 1 + cells // _CELLS_WORTH_A_THREAD, 64)
    run_threaded(work, [batches[share::n_shares] for share in range(n_shares)])
    return costs
