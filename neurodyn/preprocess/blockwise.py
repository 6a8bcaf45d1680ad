"""Applying a filter to trials, or block by block to a long recording, with one result.

Each unbroken stretch of signal is mirrored at its ends. Stray missing samples are bridged
while filtering, and are missing again in the result.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, Protocol

import numpy as np
import xarray as xr

from neurodyn.core import lazy
from neurodyn.core.compute import run_threaded
from neurodyn.core.errors import NeurodynError
from neurodyn.core.features import observed_lengths
from neurodyn.core.history import Data
from neurodyn.core.progress import track
from neurodyn.core.recording import BREAKS, intervals_of
from neurodyn.core.timing import ceil_steps, sampling_rate
from neurodyn.core.validation import field_signal

Span = tuple[int, int]

# A result with more values than this is computed only when, and as far as, it is read.
IN_MEMORY_VALUES = 2**26
_LONGEST_BLOCK = 2**17
_CACHE_VALUES = 2**18
# The FFT and the power kernel fill their vector lanes with several rows.
_ROWS_TOGETHER = 8


class Operation(Protocol):
    """A computation in which each output step depends on nearby samples only."""

    margin: int  # how many samples on either side count as nearby
    bands: tuple[int, ...]  # the shape of what it gives per channel and step

    def steps_within(self, start: int, stop: int) -> Span:
        """The output steps that these samples give."""

    def edges(self, first: int, last: int) -> np.ndarray:
        """The sample at which each step begins, from ``first`` up to and including ``last``."""

    def samples_needed(self, first: int, last: int, stretch: Span) -> Span:
        """The samples to hand to `apply`, which may reach beyond the stretch."""

    def apply(self, values: np.ndarray, offset: int, first: int, last: int) -> np.ndarray:
        """These steps, from rows of samples that begin at sample ``offset``."""


def apply_blockwise(data: xr.Dataset | xr.DataArray, operation: Operation, task: str) -> Any:
    """The operation's result, shaped like the signal, with any bands before time."""
    signal = field_signal(data)
    if signal.dims != ("channel", "time"):
        return _apply_to_trials(signal.values, operation, task)
    n_channels, n_samples = signal.shape
    n_steps = operation.steps_within(0, n_samples)[1]
    read, stretches = lazy.block_reader(signal), _unbroken_stretches(data)
    dtype = precision_of(signal)

    def compute(rows: np.ndarray, first: int, last: int) -> np.ndarray:
        return _compute(read, rows, stretches, operation, first, last, dtype)

    if not operation.bands and n_channels * n_steps > IN_MEMORY_VALUES:
        return lazy.lazy_signal(compute, (n_channels, n_steps), dtype)
    result = np.empty((n_channels, *operation.bands, n_steps), dtype)
    samples = max(min(lazy.BLOCK_VALUES // n_channels, _LONGEST_BLOCK), 6 * operation.margin)
    steps = max(samples * n_steps // n_samples, 1)
    for first in track(range(0, n_steps, steps), task):
        into = result[..., first : first + steps]
        _fill(into, read, np.arange(n_channels), stretches, operation, first)
    return result


def local_applier(recording: xr.Dataset) -> Callable[[Operation, int, int], np.ndarray]:
    """A function that computes just the steps ``first`` to ``last`` of a continuous signal."""
    signal = field_signal(recording)
    read, stretches = lazy.block_reader(signal), _unbroken_stretches(recording)

    def compute(operation: Operation, first: int, last: int) -> np.ndarray:
        rows, dtype = np.arange(len(signal)), precision_of(signal)
        return _compute(read, rows, stretches, operation, first, last, dtype)

    return compute


def precision_of(values: Any) -> Any:
    """Single precision stays single; all else is computed in double."""
    return np.float32 if values.dtype == np.float32 else np.float64


def with_signal(data: Data, values: Any, **new_coords: np.ndarray) -> Data:
    """The same kind of object around new values, on new ``time`` or ``band`` if those are given."""
    dims = list(field_signal(data).dims)
    if "band" in new_coords:
        dims.insert(-1, "band")
    variable = values if isinstance(values, xr.Variable) else xr.Variable(dims, values)
    shell = data if isinstance(data, xr.Dataset) else data.to_dataset(name="signal")
    shell = shell.drop_vars("signal").drop_dims(list(new_coords), errors="ignore")
    rebuilt = shell.assign(signal=variable).assign_coords(new_coords)
    if isinstance(data, xr.Dataset):
        return rebuilt
    return rebuilt["signal"].rename(data.name).assign_attrs(data.attrs)


def _unbroken_stretches(data: xr.Dataset | xr.DataArray) -> list[Span]:
    n_samples = data.sizes["time"]
    if not isinstance(data, xr.Dataset):
        return [(0, n_samples)]
    intervals = intervals_of(data)
    breaks = intervals[intervals["reason"].isin(BREAKS) & (intervals["channel"] == "")]
    seconds = breaks.sort_values("start")[["start", "stop"]].to_numpy() - data["time"].values[0]
    stretches, start = [], 0
    for stop, resume in np.clip(ceil_steps(seconds * sampling_rate(data)), 0, n_samples).tolist():
        stretches.append((start, stop))
        start = max(start, resume)
    return [(first, last) for first, last in [*stretches, (start, n_samples)] if first < last]


def _apply_to_trials(values: np.ndarray, operation: Operation, task: str) -> np.ndarray:
    rows = values.reshape(-1, values.shape[-1])
    n_steps = operation.steps_within(0, rows.shape[1])[1]
    dtype = precision_of(values)
    result = np.full((len(rows), *operation.bands, n_steps), np.nan, dtype)
    lengths = observed_lengths(~np.isnan(rows))
    batches = []
    for length in np.unique(lengths[lengths > 0]).tolist():
        alike = np.flatnonzero(lengths == length)
        batches += np.array_split(alike, min(alike.size, 1 + alike.size * length // 2**22))

    def read(batch: np.ndarray, start: int, stop: int) -> np.ndarray:
        return rows[batch, start:stop]

    for batch in track(batches, task):
        stretch = (0, int(lengths[batch[0]]))
        result[batch] = _compute(read, batch, [stretch], operation, 0, n_steps, dtype)
    return result.reshape(*values.shape[:-1], *result.shape[1:])


def _compute(
    read: lazy.BlockReader,
    rows: np.ndarray,
    stretches: Sequence[Span],
    operation: Operation,
    first: int,
    last: int,
    dtype: Any,
) -> np.ndarray:
    result = np.empty((len(rows), *operation.bands, last - first), dtype)
    _fill(result, read, rows, stretches, operation, first)
    return result


def _fill(
    result: np.ndarray,
    read: lazy.BlockReader,
    rows: np.ndarray,
    stretches: Sequence[Span],
    operation: Operation,
    first: int,
) -> None:
    """With the steps from ``first`` on, and NaN for those in no stretch."""
    outside = np.ones(result.shape[-1], bool)
    for stretch in stretches:
        begin, end = operation.steps_within(*stretch)
        begin, end = max(begin, first), min(end, first + len(outside))
        if begin < end:
            own = slice(begin - first, end - first)
            _compute_stretch(read, rows, stretch, operation, begin, end, result[..., own])
            outside[own] = False
    result[..., outside] = np.nan


def _compute_stretch(
    read: lazy.BlockReader,
    rows: np.ndarray,
    stretch: Span,
    operation: Operation,
    first: int,
    last: int,
    into: np.ndarray,
) -> None:
    start, stop = operation.samples_needed(first, last, stretch)
    inside = stretch[0] <= start and stop <= stretch[1]
    sources = np.array([start, stop - 1]) if inside else _mirrored(np.arange(start, stop), stretch)
    lowest = int(sources.min())
    block = read(rows, lowest, int(sources.max()) + 1)
    edges = np.minimum(operation.edges(first, last), stretch[1]) - start

    def work(some: slice) -> None:
        values = block[some] if inside else np.take(block[some], sources - lowest, axis=1)
        values = values.astype(into.dtype, copy=False)
        if np.isfinite(values.sum()):
            into[some] = operation.apply(values, start, first, last)
            return
        missing = np.isnan(values)
        result = operation.apply(_bridged(values, missing), start, first, last)
        own = missing[:, : max(edges[-1], edges[-2] + 1)]
        spoilt = np.logical_or.reduceat(own, edges[:-1], axis=1)
        into[some] = np.where(spoilt[:, None] if operation.bands else spoilt, np.nan, result)

    at_once = max(_CACHE_VALUES // (stop - start) // _ROWS_TOGETHER, 1) * _ROWS_TOGETHER
    bounds = [*range(0, len(rows), at_once), len(rows)]
    run_threaded(work, [slice(*pair) for pair in pairwise(bounds)])


def _mirrored(samples: np.ndarray, stretch: Span) -> np.ndarray:
    period = max(2 * (stretch[1] - stretch[0] - 1), 1)
    phase = (samples - stretch[0]) % period
    return stretch[0] + np.minimum(phase, period - phase)


def _bridged(values: np.ndarray, missing: np.ndarray) -> np.ndarray:
    if np.isinf(values).any():
        raise NeurodynError("The signal holds infinite values. Replace them with NaN.")
    bridged = np.where(missing, 0, values)
    for row, gone in zip(bridged, missing, strict=True):
        if gone.any() and not gone.all():
            row[gone] = np.interp(np.flatnonzero(gone), np.flatnonzero(~gone), row[~gone])
    return bridged
