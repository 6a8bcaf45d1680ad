"""Building a Recording of spikes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from neurodyn.core.errors import NeurodynError, counted
from neurodyn.core.history import with_note, with_step
from neurodyn.core.recording import (
    channel_names,
    column_values,
    is_missing,
    with_channel_columns,
    with_events,
    with_intervals,
)
from neurodyn.io.spikes.quality import marked_table


def make_spike_recording(
    times: ArrayLike,
    positions: ArrayLike,
    channels: Sequence[Any] | pd.DataFrame,
    *,
    trials: ArrayLike | None = None,
) -> xr.Dataset:
    """A Recording of spikes, with no events yet.

    Parameters
    ----------
    times
        Each spike's time in seconds, in any order.
    positions
        Each spike's position among ``channels``. A unit may have no spikes.
    channels
        Names, or a table with a ``name`` column and any others, such as ``quality``.
    trials
        Each spike's trial, where times count from each trial's start.
    """
    table = channels if isinstance(channels, pd.DataFrame) else pd.DataFrame({"name": [*channels]})
    if not len(table):
        raise NeurodynError("There are no units. Sort the spikes first, or check the file.")
    names = channel_names(table["name"], len(table))
    seconds, owners = np.asarray(times, dtype=float), np.asarray(positions, dtype=np.int64)
    if seconds.ndim != 1 or seconds.shape != owners.shape:
        raise NeurodynError(
            f"There are {seconds.size} spike times but {owners.size} units to go with them. "
            "Give one unit per spike."
        )
    if owners.size and not 0 <= owners.min() <= owners.max() < names.size:
        raise NeurodynError(f"Some spikes belong to none of the {counted(names.size, 'unit')}.")
    if (invalid := ~np.isfinite(seconds)).any():
        raise NeurodynError(
            f'Unit "{names[owners[invalid][0]]}" has a spike time that is missing or infinite '
            f"({invalid.sum()} in all). Remove any padding from the spike times."
        )
    variables = {"spike_time": ("spike", seconds), "spike_channel": ("spike", owners)}
    if trials is not None:
        variables["spike_trial"] = ("spike", _spike_trials(trials, seconds.size))
    coords = {"channel": names, "spike_index": ("channel", np.arange(names.size))}
    recording = xr.Dataset(variables, coords, {"history": []})
    return with_channel_columns(recording, marked_table(table.drop(columns="name")))


def _spike_trials(trials: ArrayLike, count: int) -> np.ndarray:
    values = column_values(trials)
    if values.size != count or (values.dtype.kind not in "iu" and is_missing(values).any()):
        raise NeurodynError("Some spikes have no trial. Give one trial per spike.")
    whole = values.dtype.kind in "fiu" and (values == np.round(values)).all()
    return values.astype(np.int64) if whole else values


def from_trains(trains: Sequence[np.ndarray], channels: Sequence[Any] | pd.DataFrame) -> xr.Dataset:
    """A Recording from one array of times, in seconds, per unit."""
    positions = np.repeat(np.arange(len(trains)), [len(train) for train in trains])
    return make_spike_recording(np.concatenate([np.empty(0), *trains]), positions, channels)


def with_span(
    recording: xr.Dataset, start: ArrayLike, stop: ArrayLike, *, trials: ArrayLike | None = None
) -> xr.Dataset:
    """Mark all time outside ``[start, stop)`` as unobserved; NaN leaves that side unknown.

    With ``trials``, there is a span for each, on that trial's own clock.
    """
    spans = pd.DataFrame(
        {"start": start, "stop": stop} | ({} if trials is None else {"trial": np.asarray(trials)}),
        index=range(1 if trials is None else np.size(trials)),
    )
    before = spans.assign(start=-np.inf, stop=spans["start"], reason="before the start")
    after = spans.assign(start=spans["stop"], stop=np.inf, reason="after the end")
    return with_intervals(recording, pd.concat([before, after]).dropna(subset=["start", "stop"]))


def from_spikes(
    times_by_channel: Mapping[Any, ArrayLike], events: pd.DataFrame | None = None
) -> xr.Dataset:
    """A Recording from each unit's spike times, and a table of events on the same clock.

    Parameters
    ----------
    times_by_channel
        For each unit's name, its spike times in seconds. A unit may have none.
    events
        One row per event: ``onset`` in seconds, and optionally ``label`` and other columns.

    Examples
    --------
    >>> events = pd.DataFrame({"onset": [1.0, 3.0], "choice": ["left", "right"]})
    >>> recording = from_spikes({"a": [1.1, 1.2, 3.5], "b": []}, events)
    >>> recording["spike_channel"].values
    array([0, 0, 0])
    """
    if not isinstance(times_by_channel, Mapping):
        raise NeurodynError(
            "times_by_channel must map each unit's name to its spike times, such as "
            f'{{"unit1": [0.1, 0.5]}}, not be a {type(times_by_channel).__name__}.'
        )
    trains = [_seconds(name, times) for name, times in times_by_channel.items()]
    recording = with_step(from_trains(trains, list(times_by_channel)), "from_spikes")
    if events is None:
        return recording
    if not isinstance(events, pd.DataFrame):
        raise NeurodynError(
            'events must be a pandas DataFrame with a column "onset", in seconds, '
            f"not a {type(events).__name__}."
        )
    if "onset" in events.columns and events["onset"].dtype.kind in "mM":
        events = events.assign(onset=_in_seconds(events["onset"], "The events' onsets"))
    return _with_clock_note(with_events(recording, events))


def _seconds(name: Any, times: Any) -> np.ndarray:
    seconds = _in_seconds(times, f'The spike times of unit "{name}"')
    if sum(size > 1 for size in seconds.shape) > 1:
        raise NeurodynError(
            f'The spike times of unit "{name}" have shape {seconds.shape}. '
            "Give one flat list per unit, on the events' clock."
        )
    return seconds.ravel()


def _in_seconds(times: Any, subject: str) -> np.ndarray:
    """Plain numbers are seconds; neo's spike trains and timedeltas bring their own unit."""
    try:
        values = np.asarray(times.rescale("s") if hasattr(times, "rescale") else times)
        if values.dtype.kind == "m":
            return values / np.timedelta64(1, "s")
        if values.dtype.kind in "fiuO":
            return values.astype(float)
    except (TypeError, ValueError):
        pass
    raise NeurodynError(f"{subject} must be one flat list of numbers, in seconds.")


def _with_clock_note(recording: xr.Dataset) -> xr.Dataset:
    """A few spikes cannot show where a recording ends, so this is a remark and not an error."""
    last, onsets = recording["spike_time"].values.max(initial=0), recording["onset"].values
    if not last or (onsets > 10 * last).sum() <= onsets.size / 2:
        return recording
    return with_note(
        recording,
        f"Most events fall long after the last spike, at {last:g} s. Check that onsets are in "
        "seconds, not ms or samples, and on the spikes' clock.",
    )
