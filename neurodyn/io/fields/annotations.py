"""Sorting a file's annotations into events, breaks and bad spans."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.errors import counted, listing
from neurodyn.core.history import with_note
from neurodyn.core.recording import (
    intervals_of,
    table_along,
    time_columns_of,
    with_events,
    with_intervals,
)

# Where MNE, EEGLAB and BrainVision say that the signal was cut and joined.
_JOIN = r"(?:bad |edge )?boundary$|new segment/"
_BAD = r"(?:comment/)?bad(?:[_ /]|$)"
_SURELY_BAD = "BAD|^Bad Interval/"  # whereas "bad_outcome" may be a condition


def with_annotations(recording: xr.Dataset, table: pd.DataFrame) -> xr.Dataset:
    """Attach ``onset``, ``label``, and any ``duration``, ``channel`` and other columns."""
    if table.empty:
        return recording
    table = table.sort_values("onset", kind="stable", ignore_index=True)
    recording, events = _split_off_intervals(recording, table)
    if events.empty:
        return recording
    if "channel" in events:
        channels = events.pop("channel")
        events = events.assign(channels=channels.map(", ".join)) if channels.any() else events
    end = recording.sizes["time"] / recording.attrs["sfreq"]
    outside = int(((events["onset"] < -0.5) | (events["onset"] > end)).sum())
    if outside:
        recording = with_note(
            recording,
            f"{counted(outside, 'event')} of {len(events)} lie outside the {end:g} s of signal. "
            "The file may be an excerpt, or cut short.",
        )
    return with_events(recording, events)


def with_marked_intervals(recording: xr.Dataset, *, only: str = "") -> xr.Dataset:
    """Turn events that mark unusable time into intervals, if their labels start with ``only``."""
    if "event" not in recording.dims or "signal" not in recording:
        return recording
    times, table = time_columns_of(recording), table_along(recording, "event")
    recording, events = _split_off_intervals(recording, table, only)
    return with_events(recording, events, times)


def _split_off_intervals(
    recording: xr.Dataset, table: pd.DataFrame, only: str = ""
) -> tuple[xr.Dataset, pd.DataFrame]:
    """The recording with the rows that mark unusable time, and the rows that are left."""
    labels, onsets = table["label"].astype(str), table["onset"].to_numpy(float)
    durations = np.zeros(len(table))
    if "duration" in table:
        durations = np.nan_to_num(pd.to_numeric(table["duration"], errors="coerce").to_numpy(float))
    labels = labels.where(labels.str.startswith(only), "")
    join = labels.str.match(_JOIN, case=False).to_numpy()
    bad = labels.str.match(_BAD, case=False).to_numpy() & (durations > 0) & ~join
    if doubtful := [text for text in labels[bad].unique() if not re.search(_SURELY_BAD, text)]:
        note = (
            f"Spans labelled {listing(doubtful, 6)} were taken for unusable time, as in MNE. "
            "If they are trials, rename them."
        )
        recording = with_note(recording, note)
    sfreq = recording.attrs["sfreq"]
    # Some formats put a join half way between two samples.
    firsts = np.unique(np.ceil(onsets[join] * sfreq - 0.25))
    rows = [(at / sfreq, at / sfreq, "", "join") for at in firsts if 0 < at < len(recording.time)]
    for index in np.flatnonzero(bad):
        owners = table["channel"].iloc[index] if "channel" in table else ()
        span = (onsets[index], onsets[index] + durations[index])
        rows += [(*span, owner, labels.iloc[index]) for owner in owners or [""]]
    intervals = pd.DataFrame(rows, columns=["start", "stop", "channel", "reason"])
    intervals = intervals[intervals["channel"].isin(["", *recording["channel"].values])]
    known = pd.MultiIndex.from_frame(intervals_of(recording)[intervals.columns])
    intervals = intervals[~pd.MultiIndex.from_frame(intervals).isin(known)]
    return with_intervals(recording, intervals), table[~(join | bad)].reset_index(drop=True)
