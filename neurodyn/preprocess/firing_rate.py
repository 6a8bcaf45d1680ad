"""Firing rates in sliding windows around events."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.channels import spike_positions, unusable_channels, without_channels
from neurodyn.core.errors import NeurodynError, check_positive, counted, listing
from neurodyn.core.history import recorded, with_dropped, with_note
from neurodyn.core.recording import as_text, intervals_of, is_missing
from neurodyn.core.timing import EDGE_TOLERANCE, Window, check_window, floor_steps
from neurodyn.core.validation import validate
from neurodyn.preprocess.trials import Event, find_trials

# 8 GB of rates. A larger request is nearly always a window in ms.
_MOST_RATES = 2**30
# A silence that would usually hold this many spikes is probably time that was not recorded.
_SPIKES_NEVER_MISSED = 30


@dataclass(frozen=True)
class _Bins:
    """The bins of every trial, on the spikes' clock."""

    events: np.ndarray  # (trial,) times
    starts: np.ndarray  # (trial, time)
    stops: np.ndarray
    slack: float  # times this close to an edge are on it
    # Where each trial has its own clock: the clocks' names, and each trial's place among them.
    clock_names: pd.Index | None
    clocks: np.ndarray | None

    def keys(self, times: np.ndarray) -> np.ndarray:
        return _keys(times, None if self.clocks is None else self.clocks[:, None])


@recorded
def firing_rate(
    recording: xr.Dataset, event: Event, window: Window, *, width: float, step: float
) -> xr.DataArray:
    """Each unit's rate in Hz around each event, as an Activity ``(trial, channel, time)``.

    Bins are ``[start, stop)`` and lie wholly in the window; ``time`` is each bin's centre.
    A bin that touches unobserved time is NaN. Trials without the event are dropped and reported.

    Parameters
    ----------
    event
        The label or labels of the events that start trials, or the name of a column of times.
    window
        ``(start, stop)`` in seconds from the event.
    width
        Length of a bin, in seconds.
    step
        Seconds from one bin to the next. Bins overlap when it is less than ``width``.

    Examples
    --------
    >>> import neurodyn as nd
    >>> recording = nd.from_spikes({"a": [1.1, 1.2, 1.7]}, pd.DataFrame({"onset": [1.0]}))
    >>> firing_rate(recording, "onset", (0, 1), width=0.5, step=0.5).values
    array([[[4., 2.]]])
    """
    if not isinstance(validate(recording), xr.Dataset) or "spike_time" not in recording:
        raise NeurodynError(
            "firing_rate needs a Recording of spikes. Cut a sampled signal with nd.epoch, or "
            'read the file\'s spikes with kind="spikes".'
        )
    window = check_window(window)
    width, step = check_positive("width", width), check_positive("step", step)
    recording = without_channels(recording, unusable_channels(recording))
    trials = find_trials(recording, event, window)
    numbers = _trial_numbers(recording, trials.rows)
    missing = ~np.isfinite(trials.times)
    reasons = dict.fromkeys(np.flatnonzero(missing).tolist(), "its event is missing")
    if numbers is not None:
        unnumbered = is_missing(numbers) & ~missing
        reasons |= dict.fromkeys(np.flatnonzero(unnumbered).tolist(), "its event names no trial")
    kept = np.setdiff1d(np.arange(missing.size), list(reasons))
    if not kept.size:
        raise NeurodynError(f"No trial has a time for event={event!r}. Choose another event.")

    offsets = _bin_starts(window, width, step, kept.size * recording.sizes["channel"])
    bins = _place_bins(
        trials.times[kept], None if numbers is None else numbers[kept], offsets, width, step
    )
    spike_clocks = _spike_clocks(recording, bins)
    rates = _counts(recording, bins, spike_clocks)
    rates /= width
    _blank_unobserved(rates, recording, bins)

    channels = recording["channel"].drop_vars("spike_index", errors="ignore").coords
    centres = np.round(offsets + width / 2, 12) + 0.0  # 0.15, not 0.15000000000000002; never -0.0
    coords: dict[Any, Any] = {**channels, **trials.labels(kept), "time": centres}
    attrs = recording.attrs | {"sfreq": 1 / step, "unit": "Hz"}
    activity = xr.DataArray(rates, coords, ("trial", "channel", "time"), attrs=attrs)
    activity = with_dropped(activity, "trial", trials.named(reasons))
    return _with_silence_note(_with_unobserved_note(activity), recording, bins, spike_clocks)


def _bin_starts(window: Window, width: float, step: float, n_rows: int) -> np.ndarray:
    steps = (window[1] - window[0] - width) / step
    if steps * n_rows > _MOST_RATES:
        raise NeurodynError(
            f"window={window} with step={step:g} would give {steps * n_rows:.3g} rates, too many "
            "to hold. Both are in seconds; shorten the window or lengthen the step."
        )
    if steps < -EDGE_TOLERANCE:
        raise NeurodynError(
            f"width={width:g} is longer than window={window}, so no bin fits. Both are in seconds."
        )
    return window[0] + step * np.arange(floor_steps(steps) + 1)


def _trial_numbers(recording: xr.Dataset, rows: np.ndarray) -> np.ndarray | None:
    if "spike_trial" not in recording:
        return None
    if "trial" not in recording:
        raise NeurodynError(
            'These spikes are timed within trials, so the events need a column "trial" that says '
            "which trial each is in."
        )
    return recording["trial"].values[rows]


def _place_bins(
    events: np.ndarray, numbers: np.ndarray | None, offsets: np.ndarray, width: float, step: float
) -> _Bins:
    starts = events[:, None] + offsets
    slack = max(EDGE_TOLERANCE * min(width, step), 4 * np.spacing(np.abs(starts).max()))
    if numbers is None:
        return _Bins(events, starts, starts + width, slack, None, None)
    clocks, names = pd.Index([as_text(number) for number in numbers]).factorize()
    return _Bins(events, starts, starts + width, slack, names, clocks)


def _clocks_of(numbers: np.ndarray, names: pd.Index) -> np.ndarray:
    """Each trial number's place among the names, or -1. As text, 2, 2.0 and "2" all match."""
    codes, distinct = pd.factorize(numbers, use_na_sentinel=False)
    return names.get_indexer([as_text(number) for number in distinct])[codes]


def _spike_clocks(recording: xr.Dataset, bins: _Bins) -> np.ndarray | None:
    if bins.clock_names is None:
        return None
    numbers = recording["spike_trial"].values
    clocks = _clocks_of(numbers, bins.clock_names)
    if clocks.size and clocks.max() < 0:
        raise NeurodynError(
            f"The events' trials ({listing(bins.clock_names, 5)}) are not the spikes' trials "
            f"({listing(pd.unique(numbers), 5)}). Number them alike."
        )
    return clocks


def _keys(times: np.ndarray, clocks: np.ndarray | None) -> np.ndarray:
    """Values that sort by clock and then by time, as complex numbers do, with no rounding."""
    if clocks is None:
        return times
    keys = np.empty(times.shape, complex)
    keys.real, keys.imag = clocks, times
    return keys


def _counts(recording: xr.Dataset, bins: _Bins, spike_clocks: np.ndarray | None) -> np.ndarray:
    n_units, positions = recording.sizes["channel"], spike_positions(recording)
    # NumPy sorts 16-bit integers in linear time.
    order = np.argsort(positions.astype(np.int16) if n_units < 2**15 else positions, kind="stable")
    bounds = np.searchsorted(positions[order], np.arange(n_units + 1))
    spikes = _keys(recording["spike_time"].values.astype(float), spike_clocks)[order]
    # All units share the edges, so spikes are looked up among those and not the other way round.
    keys = bins.keys(np.stack([bins.starts, bins.stops]) - bins.slack)
    edges, ranks = np.unique(keys, return_inverse=True)
    starts, stops = ranks.reshape(keys.shape)
    counts = np.empty((len(starts), n_units, starts.shape[1]))
    for unit in range(n_units):
        places = np.searchsorted(edges, np.sort(spikes[bounds[unit] : bounds[unit + 1]]), "right")
        earlier = np.bincount(places, minlength=edges.size).cumsum()
        counts[:, unit] = earlier[stops] - earlier[starts]
    return counts


def _blank_unobserved(rates: np.ndarray, recording: xr.Dataset, bins: _Bins) -> None:
    intervals = intervals_of(recording)
    # Time starts at 0, unless the file gives another start or has spikes before it.
    if not np.isneginf(intervals["start"]).any() and not (recording["spike_time"] < 0).any():
        np.copyto(rates, np.nan, where=(bins.starts < -bins.slack)[:, None])
    joins = np.sort(intervals["start"][intervals["reason"] == "join"].to_numpy())
    if joins.size and bins.clocks is None:
        run = np.searchsorted(joins, bins.events + bins.slack)[:, None]
        early = np.searchsorted(joins, bins.starts + bins.slack) < run
        late = np.searchsorted(joins, bins.stops - bins.slack) > run
        np.copyto(rates, np.nan, where=(early | late)[:, None])
    units = {as_text(name): [index] for index, name in enumerate(recording["channel"].values)}
    for owner, spans in intervals[intervals["stop"] > intervals["start"]].groupby("channel"):
        touched = _touched(bins, spans)
        for unit in units.get(owner, []) if owner else range(len(units)):
            rates[:, unit][touched] = np.nan


def _touched(bins: _Bins, spans: pd.DataFrame) -> np.ndarray:
    """Which bins overlap a span. A span that names no trial holds for all of them."""
    if bins.clock_names is None or "trial" not in spans.columns:
        return _overlaps(bins, spans, None)
    own = ~is_missing(spans["trial"].to_numpy())
    clocks = _clocks_of(spans["trial"].to_numpy()[own], bins.clock_names)
    return _overlaps(bins, spans[~own], None) | _overlaps(bins, spans[own], clocks)


def _overlaps(bins: _Bins, spans: pd.DataFrame, clocks: np.ndarray | None) -> np.ndarray:
    starts, stops = bins.starts + bins.slack, bins.stops - bins.slack
    if clocks is not None:
        starts, stops = bins.keys(starts), bins.keys(stops)
    begun = np.searchsorted(np.sort(_keys(spans["start"].to_numpy(), clocks)), stops)
    ended = np.searchsorted(np.sort(_keys(spans["stop"].to_numpy(), clocks)), starts)
    return begun > ended


def _with_unobserved_note(activity: xr.DataArray) -> xr.DataArray:
    blank = np.isnan(activity.values)
    if not blank.any():
        return activity
    note = (
        f"In {blank.any(axis=(1, 2)).sum()} of {counted(len(blank), 'trial')} the window reaches "
        "time that was not observed, where rates are NaN."
    )
    only_short = not blank[..., 0].any() and (blank[..., 1:] >= blank[..., :-1]).all()
    return with_note(activity, note, warning=not only_short)


def _with_silence_note(
    activity: xr.DataArray, recording: xr.Dataset, bins: _Bins, spike_clocks: np.ndarray | None
) -> xr.DataArray:
    """Few formats say when recording stopped, so a 0 may be time that nobody observed."""
    times = pd.Series(recording["spike_time"].values, dtype=float)
    clocks = np.zeros(times.size, int) if spike_clocks is None else spike_clocks
    spans = times.groupby(clocks).agg(["min", "max", "size"]).drop(index=-1, errors="ignore")
    duration = (spans["max"] - spans["min"]).sum()
    usual_rate = (spans["size"] - 1).sum() / duration if duration else 0.0
    own_clocks = np.zeros(len(bins.events), int) if bins.clocks is None else bins.clocks
    last_spikes = spans["max"].reindex(own_clocks).to_numpy()
    observed = ~np.isnan(activity.values).all(axis=1)
    ends = np.where(observed, bins.stops, -np.inf).max(axis=1)
    silences = np.maximum(ends - np.fmax(last_spikes, bins.starts[:, 0]), 0)
    doubtful = silences * usual_rate >= _SPIKES_NEVER_MISSED
    doubtful |= (silences > 0) & (bins.starts[:, 0] > times.max())
    if not doubtful.any():
        return activity
    return with_note(
        activity,
        f"In {counted(doubtful.sum(), 'trial')} ({listing(activity['trial'].values[doubtful], 6)}) "
        "the window runs on after the last spike of every unit, and rates there are 0. Check that "
        "the recording covers it, and that events and spikes share a clock and a unit.",
    )
