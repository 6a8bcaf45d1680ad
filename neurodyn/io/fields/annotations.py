"""Sorting a file's annotations into events, breaks and bad spans."""

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.errors import counted
from neurodyn.core.history import with_note
from neurodyn.core.recording import with_events, with_intervals

# Where MNE, EEGLAB and BrainVision say that the signal was cut and joined.
_JOIN = r"(?:bad |edge )?boundary$|new segment/"
_BAD = r"bad(?:[_ /]|$)"


def with_annotations(recording: xr.Dataset, table: pd.DataFrame) -> xr.Dataset:
    """Attach ``onset``, ``label``, and any ``duration``, ``channel`` and other columns."""
    if table.empty:
        return recording
    table = table.sort_values("onset", kind="stable", ignore_index=True)
    recording, events = split_off_intervals(recording, table)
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


def split_off_intervals(
    recording: xr.Dataset, table: pd.DataFrame
) -> tuple[xr.Dataset, pd.DataFrame]:
    """The recording with the rows that mark unusable time, and the rows that are left."""
    labels, onsets = table["label"].astype(str), table["onset"].to_numpy(float)
    durations = np.zeros(len(table))
    if "duration" in table:
        durations = np.nan_to_num(pd.to_numeric(table["duration"], errors="coerce").to_numpy(float))
    join = labels.str.match(_JOIN, case=False).to_numpy()
    bad = labels.str.match(_BAD, case=False).to_numpy() & (durations > 0) & ~join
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
    return with_intervals(recording, intervals), table[~(join | bad)].reset_index(drop=True)
