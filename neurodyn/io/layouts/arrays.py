"""Signals and rasters: arrays whose axes a layout names."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from neurodyn.core.errors import listing
from neurodyn.core.lazy import lazy_signal
from neurodyn.io.fields.channel_kinds import volts_per
from neurodyn.io.layouts.schema import Signal
from neurodyn.io.layouts.sources import DataFile
from neurodyn.io.layouts.tree import in_memory
from neurodyn.io.limits import MAX_ARRAY_BYTES, check_size
from neurodyn.io.sampled import rate_of_times

_ORDER = ("trial", "channel", "time")


def trial_arrays(file: DataFile, address: str, dims: Sequence[str]) -> list[np.ndarray]:
    """A ``(channel, time)`` array for each trial, or just one for continuous data.

    Where the variable is cells, they stand for the first of ``dims``.
    """
    found = file.find(address)
    index, first = found[0]
    axes_in_use = sum(size > 1 for size in getattr(first, "shape", ()))
    if len(found) == 1 and (not index or axes_in_use == len(dims)):
        return list(_ordered(file, first, address, dims))
    if dims[0] == "time":
        raise file.error(f'"{address}" is cells, so dims must begin with "trial" or "channel".')
    parts = [_ordered(file, leaf, address, dims[1:]) for _, leaf in found]
    by_trial = dims[0] == "trial"
    shapes = {part.shape[1] if by_trial else part.shape for part in parts if part.size}
    if len(shapes) != 1 or not (by_trial or all(part.size for part in parts)):
        raise file.error(
            f'the cells of "{address}" differ in their number of '
            f"{'channels' if by_trial else 'samples or trials'} ({listing(shapes, 4)}), or are "
            "empty. Check the order of dims."
        )
    if by_trial:
        no_samples = np.empty((max(part.shape[1] for part in parts), 0), np.float32)
        return [part[0] if part.size else no_samples for part in parts]
    return list(np.concatenate(parts, axis=1))


def _ordered(file: DataFile, leaf: Any, address: str, dims: Sequence[str]) -> np.ndarray:
    """An array as ``(trial, channel, time)``, with length 1 along the axes that it lacks."""
    values = in_memory(leaf, f'{file.where}, in "{address}"')
    if not values.size:
        return np.empty((1, 0, 0))
    if values.dtype.kind not in "fiub":
        raise file.error(f'"{address}" must hold real numbers, not {values.dtype}.')
    shape = list(values.shape)
    while len(shape) > len(dims) and 1 in shape:
        shape.remove(1)
    if len(shape) == 2 and list(dims[2:]) in (["trial"], ["channel"]):
        shape.append(1)  # MATLAB drops a last axis of length 1
    if len(shape) != len(dims):
        raise file.error(
            f'"{address}" has shape {values.shape}, which does not fit the axes {listing(dims)}. '
            "Name each of its axes in dims, in order."
        )
    absent = [dim for dim in _ORDER if dim not in dims]
    values = values.reshape(shape + [1] * len(absent))
    return values.transpose([[*dims, *absent].index(dim) for dim in _ORDER])


def signal_values(file: DataFile, signal: Signal) -> np.ndarray | xr.Variable:
    """The samples, in volts if the unit is known. A continuous matrix stays on disk if it can."""
    scale = signal.scale * (volts_per(signal.unit) or 1.0)
    (_, leaf), *others = file.find(signal.values)
    if not others and set(signal.dims) == {"channel", "time"} and _reads_parts(leaf):
        return _lazy(leaf, signal.dims[0] == "time", scale)
    trials = trial_arrays(file, signal.values, signal.dims)
    shape = len(trials), len(trials[0]), max(trial.shape[1] for trial in trials)
    if not math.prod(shape):
        raise file.error(f'"{signal.values}" is empty. Check that it is the right variable.')
    dtype = np.dtype(_precision(*{trial.dtype for trial in trials}))
    check_size(file.where, math.prod(shape) * dtype.itemsize, MAX_ARRAY_BYTES, "Split the file.")
    values = np.full(shape, np.nan, dtype)
    for padded, trial in zip(values, trials, strict=True):
        padded[:, : trial.shape[1]] = trial
    values *= scale
    return values if "trial" in signal.dims else values[0]


def _reads_parts(leaf: Any) -> bool:
    on_disk = getattr(leaf, "reads_parts", False)
    return on_disk and leaf.ndim == 2 and leaf.dtype.kind in "fiu" and 0 not in leaf.shape


def _precision(*dtypes: np.dtype) -> type:
    return np.float32 if all(dtype.str[1:] == "f4" for dtype in dtypes) else np.float64


def _lazy(array: Any, time_first: bool, scale: float) -> xr.Variable:
    shape = array.shape[::-1] if time_first else array.shape
    return lazy_signal(partial(_block, array, time_first, scale), shape, _precision(array.dtype))


def _block(
    array: Any, time_first: bool, scale: float, channels: np.ndarray, start: int, stop: int
) -> np.ndarray:
    rows, span = slice(channels.min(), channels.max() + 1), slice(start, stop)
    block = array[span, rows].T if time_first else array[rows, span]
    return block[channels - rows.start].astype(_precision(array.dtype)) * scale


def signal_timing(file: DataFile, signal: Signal, n_times: int) -> tuple[float, float]:
    """The rate in Hz, and the first sample's time in seconds."""
    if signal.times is None:
        return stated_rate(file), signal.tmin or 0.0
    vectors = [file.vector(leaf, signal.times) for _, leaf in file.find(signal.times)]
    longest = max(vectors, key=len)
    times = file.seconds(longest, signal.times)
    if times.size != n_times:
        raise file.error(
            f'"{signal.times}" has {times.size} times, but "{signal.values}" has {n_times} along '
            "its time axis. Check the order of dims."
        )
    sfreq = rate_of_times(times, file.sfreq, file.where)
    starts = file.seconds(np.concatenate([vector[:1] for vector in vectors]), signal.times)
    if np.ptp(starts) * sfreq > 0.5:
        raise file.error("its trials start at different times. Cut them to a common start.")
    return sfreq, float(times[0])


def stated_rate(file: DataFile) -> float:
    if file.sfreq is None:
        raise file.error("the rate is not stated. Begin the layout with sfreq, in Hz.")
    return file.sfreq
