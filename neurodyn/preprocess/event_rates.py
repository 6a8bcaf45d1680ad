"""One mean rate after each of several events."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from neurodyn.core.errors import NeurodynError
from neurodyn.core.history import recorded
from neurodyn.core.recording import as_text
from neurodyn.core.timing import Window, check_window
from neurodyn.preprocess.spike_bins import spike_counts
from neurodyn.preprocess.spike_trials import spike_trials, usable_spikes
from neurodyn.preprocess.trials import find_trials, lags_of


@recorded
def event_rates(
    recording: xr.Dataset,
    events: Sequence[str | int],
    window: Window,
    *,
    baseline: Window | None = None,
) -> xr.DataArray:
    """Each unit's mean rate in Hz in a window after each event, as one time step per event.

    ``time`` counts the events from 0, and ``cue`` names them. Where a trial lacks an event,
    that step is NaN.

    Parameters
    ----------
    events
        Labels or columns of times. The first starts each trial.
    window
        ``(start, stop)`` in seconds from each event.
    baseline
        A window around the first event, whose rate is subtracted from that trial's others.

    Examples
    --------
    >>> import neurodyn as nd, pandas as pd
    >>> cues = pd.DataFrame({"onset": [1.0], "second": [2.0]})
    >>> recording = nd.from_spikes({"a": [1.2, 2.1, 2.3]}, cues)
    >>> event_rates(recording, ["onset", "second"], (0, 0.5)).values
    array([[[2., 4.]]])
    """
    recording, (start, stop) = usable_spikes(recording), check_window(window)
    events = [events] if isinstance(events, str | int) else list(events)
    names = [as_text(event) for event in events]
    if not names or len(set(names)) < len(names):
        raise NeurodynError(f"events={events!r} must name one event or more, each once.")
    found = find_trials(recording, events[0], (start, stop))
    trials = spike_trials(recording, found)
    later = [lags_of(recording, found, event) for event in events[1:]]
    lags = np.column_stack([np.zeros(len(found.rows)), *later])[trials.kept]
    absent, width = np.isnan(lags)[:, None], stop - start
    bins = trials.bins(np.nan_to_num(lags) + start, width, width)
    rates = np.where(absent, np.nan, spike_counts(recording, bins) / width)
    if baseline is not None:
        first, last = check_window(baseline, "baseline")
        before = trials.bins(np.array([first]), last - first, last - first)
        rates -= spike_counts(recording, before) / (last - first)
    activity = trials.activity(rates, bins, np.arange(len(names), dtype=float), 1.0, absent)
    # Its steps are not seconds, so they say nothing about which trials overlap.
    activity["onset"].attrs.pop("clock", None)
    times = {f"time_of_{name}": ("trial", lag) for name, lag in zip(names, lags.T, strict=True)}
    return activity.assign_coords(times).assign_coords(cue=("time", names))
