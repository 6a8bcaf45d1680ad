"""The ranks of many rows of distances at once."""

import math

import numpy as np

from neurodyn.core.compute import even_slices, run_threaded
from neurodyn.core.lanes import dense, inlined, kernel
from neurodyn.geometry.rdm_distances import ROUNDING

_VALUES_AT_ONCE = 2**16
_BUCKETS_PER_VALUE = 4
# With more pairs than this per value sharing a bucket, a sort by comparison is quicker.
_MOST_CROWDING = 6


def ranks(values: np.ndarray) -> np.ndarray:
    """Ranks from 1 along the last axis; NaN stays NaN.

    Values that differ by rounding alone share their mean rank. A network that treats two
    conditions alike has many such ties, and rounding should not decide its score.
    """
    rows = dense(values).reshape(-1, values.shape[-1])
    ranked, size = np.empty(rows.shape), rows.shape[1]

    def rank(some: slice) -> None:
        own, out = rows[some], ranked[some]
        order, done = np.empty(size, np.uint64), np.empty(len(own), bool)
        starts = np.empty(_BUCKETS_PER_VALUE * size + 1, np.uint32)
        scratch = starts, np.empty(size, np.uint32), np.empty(size), order
        _rank_by_buckets(own, ROUNDING, scratch, out, done)
        if not done.all():
            rest = own[~done]
            _rank_by_order(
                rest, rest.argsort().view(np.uint64), ROUNDING, np.flatnonzero(~done), out
            )

    run_threaded(rank, even_slices(len(rows), rows.size // _VALUES_AT_ONCE))
    return ranked.reshape(values.shape)


@inlined
def _sort_by_buckets(
    row: np.ndarray, starts: np.ndarray, buckets: np.ndarray, rising: np.ndarray, order: np.ndarray
) -> bool:
    """Deal the values into equal intervals, then mend the few that are still out of order.

    This gives up on a row that is not finite, or whose values crowd together.
    """
    low, high, total = np.inf, -np.inf, 0.0
    for value in row:
        low, high, total = min(low, value), max(high, value), total + value
    scale = (len(starts) - 2) / (high - low)
    if not (0 < scale < np.inf and math.isfinite(total)):
        return False
    for bucket in range(len(starts)):
        starts[bucket] = 0
    for index in range(len(row)):
        buckets[index] = np.int32((row[index] - low) * scale)
    crowding = 0
    for bucket in buckets:
        crowding += starts[bucket]
        starts[bucket] += 1
    if crowding > _MOST_CROWDING * len(row):
        return False
    count = 0
    for bucket in range(len(starts)):
        starts[bucket], count = count, count + starts[bucket]
    for index in range(len(row)):
        place = starts[buckets[index]]
        starts[buckets[index]], rising[place], order[place] = place + 1, row[index], index
    for last in range(1, len(row)):
        if rising[last] < rising[last - 1]:
            value, source, place = rising[last], order[last], last
            while place and value < rising[place - 1]:
                rising[place], order[place] = rising[place - 1], order[place - 1]
                place -= 1
            rising[place], order[place] = value, source
    return True


@inlined
def _rank(row: np.ndarray, order: np.ndarray, rounding: float, out: np.ndarray) -> None:
    """From the row's sorted order, in which NaN comes last."""
    count = len(row)
    while count and math.isnan(row[order[count - 1]]):
        count -= 1
        out[order[count]] = np.nan
    if not count:
        return
    tolerance = rounding * max(abs(row[order[0]]), abs(row[order[count - 1]]))
    start, last = 0, row[order[0]]
    for stop in range(1, count + 1):
        value = row[order[stop]] if stop < count else np.nan
        if not value - last <= tolerance:
            out[order[stop - 1]] = (start + stop + 1) / 2
            while start < stop - 1:
                out[order[start]] = out[order[stop - 1]]
                start += 1
            start = stop
        last = value


@kernel
def _rank_by_buckets(
    rows: np.ndarray,
    rounding: float,
    scratch: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    out: np.ndarray,
    done: np.ndarray,
) -> None:
    starts, buckets, rising, order = scratch
    for index in range(len(rows)):
        done[index] = _sort_by_buckets(rows[index], starts, buckets, rising, order)
        if done[index]:
            _rank(rows[index], order, rounding, out[index])


@kernel
def _rank_by_order(
    rows: np.ndarray, orders: np.ndarray, rounding: float, places: np.ndarray, out: np.ndarray
) -> None:
    for index, place in enumerate(places):
        _rank(rows[index], orders[index], rounding, out[place])
