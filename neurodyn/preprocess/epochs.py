"""Cutting trials around events."""

from typing import Any

import numpy as np
import xarray as xr

from neurodyn.core.channels import unusable_channels, without_channels
from neurodyn.core.errors import NeurodynError, counted, listing
from neurodyn.core.features import observed_lengths
from neurodyn.core.history import Data, recorded, with_dropped, with_note
from neurodyn.core.progress import track
from neurodyn.core.recording import intervals_of
from neurodyn.core.timing import (
    EDGE_TOLERANCE,
    Window,
    ceil_steps,
    check_window,
    first_step,
    floor_steps,
    sampling_rate,
    window_slice,
)
from neurodyn.core.validation import field_signal, validate
from neurodyn.preprocess.blockwise import precision_of
from neurodyn.preprocess.trials import Event, Trials, find_trials

_HARMLESS_SHIFT = 0.0101  # seconds


@recorded
def epoch(
    recording: xr.Dataset | xr.DataArray,
    event: Event,
    window: Window,
    *,
    all_channels: bool = False,
) -> xr.DataArray:
    """Cut a Recording into an Activity, with every column of its events as a label.

    A trial is left out, and listed in ``attrs["dropped"]``, if its window reaches beyond the
    data or into time that was not observed.

    Parameters
    ----------
    event
        A label, several labels, or the name of a column of times. None takes every event, or
        every trial of data that are already cut. Times are rounded to the nearest step.
    window
        ``(start, stop)`` in seconds from the event.
    all_channels
        Keep the channels that are marked bad or are not neural, such as a trigger channel.
    """
    window = check_window(window)
    data: Any = validate(recording)  # type: ignore[type-var]
    if not all_channels:
        data = without_channels(data, unusable_channels(data))
    signal = field_signal(data)
    trials = find_trials(data, event, window)
    if "trial" in signal.dims and not np.any(trials.times):
        window_slice(signal, window)
    starts, times = _sample_grid(signal, trials, window)
    reasons = _reasons_to_drop(data, trials, starts, len(times))
    kept = _kept(trials, reasons, signal)
    coords = {
        name: coord.variable
        for name, coord in signal.coords.items()
        if not {"trial", "time"}.intersection(coord.dims)
    }
    for name, coord in signal.coords.items():
        if "trial" in coord.dims and coord.ndim > 1 and "time" not in coord.dims:
            coords[name] = coord.variable.isel(trial=trials.rows[kept])
    activity = xr.DataArray(
        _cut(signal, trials.rows[kept], starts[kept], len(times)),
        coords | trials.labels(kept) | {"time": times},
        attrs=signal.attrs | {"sfreq": sampling_rate(signal)},
    )
    activity = with_dropped(activity, "trial", trials.named(reasons))
    activity = _with_shift_note(activity, trials.times[kept])
    if "trial" not in signal.dims:
        # Trials on one clock can share samples, which nd.decode looks out for.
        activity["onset"].attrs["clock"] = "recording"
        return _without_bad_spans(activity, data, starts[kept])
    for name in set(activity.coords).intersection(signal.coords):
        activity[name].attrs = signal[name].attrs
    if "normalised_until" in activity.attrs:
        activity.attrs["normalised_until"] -= float(trials.times[kept].min())
    return activity


@recorded
def crop(data: Data, window: Window) -> Data:
    """Keep the time steps in ``[start, stop)``. Times and events keep their origin."""
    return data.isel(time=window_slice(field_signal(data), window))


def _sample_grid(
    signal: xr.DataArray, trials: Trials, window: Window
) -> tuple[np.ndarray, np.ndarray]:
    """Each trial's first sample, and the times of a trial's samples from its event."""
    sfreq, origin = sampling_rate(signal), first_step(signal)
    # Steps of band power are centred between multiples of the step, and stay so.
    whole = int(floor_steps(origin))
    phase = origin - whole
    phase = phase if phase > EDGE_TOLERANCE else 0.0
    first, last = ceil_steps(np.array(window) * sfreq - phase)
    if first == last:
        raise NeurodynError(f"window={window} holds no time step at {sfreq:g} Hz. Widen it.")
    if last - first > signal.sizes["time"]:
        raise NeurodynError(
            f"window={window} is longer than the data, which last "
            f"{signal.sizes['time'] / sfreq:g} s. Windows are in seconds."
        )
    nearest = floor_steps(np.clip(np.nan_to_num(trials.times) * sfreq, -1e15, 1e15) + 0.5)
    return nearest - whole + first, np.round((np.arange(first, last) + phase) / sfreq, 12)


def _reasons_to_drop(data: Any, trials: Trials, starts: np.ndarray, length: int) -> dict[int, str]:
    reasons: dict[int, str] = {}

    def drop(where: np.ndarray, reason: str) -> None:
        for position in np.flatnonzero(where).tolist():
            reasons.setdefault(position, reason)

    drop(np.isnan(trials.times), "its event has no time")
    drop(starts < 0, "its window starts before the data do")
    drop(starts + length > data.sizes["time"], "its window ends after the data do")
    if "trial" in data.dims:
        signal = field_signal(data).variable
        observed = signal.notnull().any(
            [dim for dim in signal.dims if dim not in ("trial", "time")]
        )
        drop(starts >= observed_lengths(observed.values)[trials.rows], "it ends before its window")
    else:
        for first, last, channel, reason in _unobserved_steps(data):
            if not channel:
                drop((starts < last) & (starts + length > first), f'it overlaps a "{reason}" span')
    return reasons


def _with_shift_note(activity: xr.DataArray, events: np.ndarray) -> xr.DataArray:
    steps = events * activity.attrs["sfreq"]
    shift = np.abs(steps - np.round(steps)).max() / activity.attrs["sfreq"]
    if shift <= _HARMLESS_SHIFT:
        return activity
    remedy = " nd.epoch_power aligns its steps to each event." if "band" in activity.dims else ""
    return with_note(
        activity,
        f"Events fall between steps, so trials are shifted by up to {1000 * shift:.0f} ms, and "
        f"activity from just after an event can appear before it.{remedy}",
    )


def _unobserved_steps(data: Any) -> list[tuple[int, int, str, str]]:
    """Each interval as the steps that it touches. A join on a step's edge touches none."""
    if not isinstance(data, xr.Dataset):
        return []
    sfreq, table = sampling_rate(data), intervals_of(data)
    start = float(data["time"][0]) - (0.5 / sfreq if "band" in data.dims else 0)
    steps = np.clip((table[["start", "stop"]].to_numpy() - start) * sfreq, -1, 1e15)
    firsts = (floor_steps if "band" in data.dims else ceil_steps)(steps[:, 0])
    return list(
        zip(firsts, ceil_steps(steps[:, 1]), table["channel"], table["reason"], strict=True)
    )


def _kept(trials: Trials, reasons: dict[int, str], signal: xr.DataArray) -> np.ndarray:
    end = float(signal["time"][-1])
    timed = trials.times[~np.isnan(trials.times)]
    if (late := int((timed > end).sum())) > timed.size / 2:
        raise NeurodynError(
            f"Most events ({late} of {timed.size}) fall after the end of the data, at {end:g} s; "
            f"the last is at {timed.max():g}. If they are in ms or samples, say so with "
            "time_unit= in nd.read, and list further columns of times in time_columns=. In "
            "data that are already cut, times count from each trial's event, as time_of_... do."
        )
    if len(reasons) == len(trials.rows):
        raise NeurodynError(
            f"None of the {counted(len(reasons), 'trial')} can be cut: "
            f"{listing(dict.fromkeys(reasons.values()))}. Check the event and the window."
        )
    return np.setdiff1d(np.arange(len(trials.rows)), list(reasons))


def _cut(signal: xr.DataArray, rows: np.ndarray, starts: np.ndarray, length: int) -> xr.Variable:
    dims = [dim for dim in signal.dims if dim != "trial"]
    shape = [signal.sizes[dim] for dim in dims[:-1]]
    values = np.empty((len(rows), *shape, length), precision_of(signal))
    for position in track(range(len(rows)), "Cutting trials"):
        where = {
            "trial": rows[position],
            "time": slice(starts[position], starts[position] + length),
        }
        values[position] = signal.variable.isel(where, missing_dims="ignore").values
    cut = xr.Variable(["trial", *dims], values)
    return cut.transpose("model", ...) if "model" in dims else cut


def _without_bad_spans(activity: xr.DataArray, data: Any, starts: np.ndarray) -> xr.DataArray:
    """Set to NaN what was not observed on single channels."""
    names, values, touched = activity.indexes["channel"], activity.values, {}
    for first, last, channel, _ in _unobserved_steps(data):
        if channel not in names:
            continue
        for trial in np.flatnonzero((starts < last) & (starts + values.shape[-1] > first)):
            steps = slice(max(first - starts[trial], 0), last - starts[trial])
            values[trial, names.get_loc(channel), ..., steps] = np.nan
            touched[channel] = True
    if not touched:
        return activity
    return with_note(activity, f"Unobserved time is NaN in some trials of: {listing(touched)}.")
