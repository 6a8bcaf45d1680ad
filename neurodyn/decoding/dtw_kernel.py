"""Compiled dynamic time warping of many pairs at once.

The recursion is serial within a pair, so the processor's vector lanes each take another pair.
Squared distances come quickest from the expanded square. A pair that lies so close together that
this might round away part of its cost is warped by its differences instead.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from neurodyn.core import lanes
from neurodyn.core.compute import even_slices, run_threaded
from neurodyn.core.lanes import WIDTH
from neurodyn.decoding.dtw_table import DISTANCE, HALF_SQUARE_EXPANDED, ROWS, SQUARE, arrange, warp

# The share of a cost that the expanded square may change, if every rounding goes the same way.
WORST_ERROR = 1e-11

_CELLS_WORTH_A_THREAD = 2**21
_MOST_SHARES = 64


class _Series(NamedTuple):
    values: np.ndarray  # (series, time, feature + 1)
    lengths: np.ndarray
    peaks: np.ndarray  # from `arrange`


class _Scratch(NamedTuple):
    side_by_side: np.ndarray  # (time, feature + 1, lane)
    rows: np.ndarray
    cells: np.ndarray
    table: np.ndarray
    peaks: np.ndarray  # (lane,)
    limits: np.ndarray  # (lane,): the cost above which the expanded square will do
    quick: np.ndarray  # (lane,): the cost by the expanded square
    exact: np.ndarray  # (lane,): and by differences


@lanes.kernel
def _arrange_all(out: _Series, values: np.ndarray) -> None:
    for index in range(len(values)):
        out.peaks[index] = arrange(out.values[index, : out.lengths[index]], values[index])


@lanes.inlined
def _fill_costs(
    out: np.ndarray,
    kind: int,
    series: np.ndarray,
    others: np.ndarray,
    other_lengths: np.ndarray,
    batch: np.ndarray,
    radius: int,
    scratch: _Scratch,
) -> None:
    warp(series, others, radius, kind, scratch.rows, scratch.cells, scratch.table)
    factor = 2 if kind == HALF_SQUARE_EXPANDED else 1
    for lane, other in enumerate(batch):
        out[lane] = factor * scratch.table[other_lengths[other], lane]


@lanes.inlined
def _all_above(values: np.ndarray, factor: float, bounds: np.ndarray) -> bool:
    above = True
    for lane in range(WIDTH):
        above &= values[lane] > factor * bounds[lane]
    return above


@lanes.kernel
def _warp_batches(
    series: _Series,
    others: np.ndarray,  # (other, feature, time)
    other_lengths: np.ndarray,
    batches: np.ndarray,  # (batch, lane): others by rising length, all alike if the radius binds
    radius: int,
    squared: bool,
    doubt: float,  # a pair's limit, for each of its steps and each unit of its peaks
    scratch: _Scratch,
    costs: np.ndarray,
) -> None:
    side_by_side, _, _, _, peaks, limits, quick, exact = scratch
    # The last pairs decide which way is tried first, but never which result is kept.
    were_close = not squared
    for batch in batches:
        own = side_by_side[: other_lengths[batch[-1]]]
        for lane in range(WIDTH):
            peaks[lane] = arrange(own[:, :, lane], others[batch[lane]])
        for index, length in enumerate(series.lengths):
            pairs = series.values[index, :length], own, other_lengths, batch, radius, scratch
            for lane in range(WIDTH):
                n_steps = length + other_lengths[batch[lane]]
                limits[lane], quick[lane] = doubt * n_steps * (series.peaks[index] + peaks[lane]), 0
            if not were_close:
                _fill_costs(quick, HALF_SQUARE_EXPANDED, *pairs)
            if not _all_above(quick, 1.0, limits):
                _fill_costs(exact, SQUARE if squared else DISTANCE, *pairs)
                are_close = not squared or _all_above(limits, 2.0, exact)
                if were_close and not are_close:
                    _fill_costs(quick, HALF_SQUARE_EXPANDED, *pairs)
                were_close = are_close
            for lane, other in enumerate(batch):
                costs[index, other] = quick[lane] if quick[lane] > limits[lane] else exact[lane]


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
    _, n_features, n_steps = b.shape
    arranged = np.empty((len(a), a.shape[2], n_features + 1))
    series = _Series(arranged, a_lengths, np.empty(len(a)))
    _arrange_all(series, lanes.dense(a))
    batches = _batches(b_lengths, mixed=radius is None)
    widest = a.shape[2] + n_steps
    band = widest if radius is None else min(int(radius), widest)
    # For each feature, a cell's norms round once, and so does its sum, which can be twice as large.
    doubt = 3 * (n_features + 1) * float(np.finfo(float).eps) / WORST_ERROR
    sides, costs = (series, lanes.dense(b), b_lengths), np.empty((len(a), len(b)))

    def work(some: slice) -> None:
        scratch = _Scratch(
            lanes.empty(n_steps, n_features + 1, WIDTH),
            np.empty((n_features + 1, ROWS)),
            lanes.empty(n_steps, ROWS, WIDTH),
            lanes.empty(n_steps + 1, WIDTH),
            *np.empty((4, WIDTH)),
        )
        _warp_batches(*sides, batches[some], band, bool(squared), doubt, scratch, costs)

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
