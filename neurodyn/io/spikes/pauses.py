"""The pauses of a recording of spikes."""

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.recording import with_intervals


def logged_pauses(recording: xr.Dataset, *, stop: str, start: str) -> np.ndarray:
    """The spans from each event labelled ``stop`` to the one labelled ``start`` that follows it."""
    if "event" not in recording.dims:
        return np.empty((0, 2))
    switches = np.isin(recording["label"].values, [stop, start])
    onsets, labels = recording["onset"].values[switches], recording["label"].values[switches]
    paused = np.flatnonzero((labels[:-1] == stop) & (labels[1:] == start))
    return np.column_stack([onsets[paused], onsets[paused + 1]])


def without_spikes(recording: xr.Dataset, spans: np.ndarray) -> np.ndarray:
    """Of spans that may be pauses, those in which no unit fires."""
    if not len(spans):
        return spans
    times = np.sort(recording["spike_time"].values)
    return spans[
        np.searchsorted(times, spans[:, 1]) <= np.searchsorted(times, spans[:, 0], "right")
    ]


def with_gaps(recording: xr.Dataset, spans: np.ndarray) -> xr.Dataset:
    """Mark spans, one ``(start, stop)`` per row, in which no unit was observed."""
    gaps = pd.DataFrame(spans[spans[:, 1] > spans[:, 0]], columns=["start", "stop"])
    return with_intervals(recording, gaps.assign(reason="gap"))
