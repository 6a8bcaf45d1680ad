"""A Recording of fields from the analogue signals of neo's Segments."""

from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.errors import NeurodynError
from neurodyn.core.recording import (
    as_text,
    with_intervals,
)
from neurodyn.io.fields.assemble import assemble
from neurodyn.io.fields.channel_kinds import unique_names
from neurodyn.io.fields.contents import Contents, Stream
from neurodyn.io.fields.merging import merged_by_rate
from neurodyn.io.fields.signals import end_to_end, spread
from neurodyn.io.format import ReadOptions
from neurodyn.io.objects.neo_segments import (
    CHANNEL_COLUMNS,
    WHERE,
    loaded,
    marks_of,
    seconds,
    trial_labels,
)


def fields_of(segments: list[Any], options: ReadOptions) -> xr.Dataset:
    """A continuous Recording, or one of trials if the segments overlap in time."""
    by_segment = [[loaded(signal) for signal in segment.analogsignals] for segment in segments]
    shapes = {tuple(_signature(signal) for signal in signals) for signals in by_segment}
    if len(shapes) > 1:
        raise NeurodynError(
            "The segments differ in their signals' channels, rates or units. Give one Segment."
        )
    tracks = list(zip(*by_segment, strict=True))
    if not tracks:
        raise NeurodynError(f"{WHERE} holds no regularly sampled signal.")
    events, intervals = marks_of(segments)
    if any(
        seconds(b.t_start - a.t_stop) < -seconds(a.sampling_period) for a, b in pairwise(tracks[0])
    ):
        return assemble(Contents(_cut(tracks), _trials(segments, events)), WHERE, options)
    tables = _channel_tables(tracks)
    streams = [_continuous(track, table) for track, table in zip(tracks, tables, strict=True)]
    events = events.drop(columns="segment", errors="ignore")
    recording = assemble(Contents(merged_by_rate(streams, Path(WHERE)), events), WHERE, options)
    if len(intervals):
        intervals[["start", "stop"]] -= recording.attrs.get("clock_offset", 0.0)
    return with_intervals(recording, intervals.drop(columns="segment", errors="ignore"))


def _signature(signal: Any) -> tuple[Any, ...]:
    rate = float(signal.sampling_rate.rescale("Hz"))
    return tuple(_names(signal)), rate, signal.dimensionality.string


def _names(signal: Any) -> list[str]:
    count, stem = signal.shape[1], signal.name or "ch"
    numbered = [signal.name] if count == 1 and signal.name else [f"{stem}{i}" for i in range(count)]
    return [as_text(name) for name in signal.array_annotations.get("channel_names", numbered)]


def _channel_tables(tracks: list[tuple[Any, ...]]) -> list[pd.DataFrame]:
    names = iter(unique_names([name for track in tracks for name in _names(track[0])]))
    return [
        pd.DataFrame(
            {
                "name": [next(names) for _ in range(signal.shape[1])],
                "channel_unit": signal.dimensionality.string,
                "channel_type": "",
            }
            | {k: v for k, v in signal.array_annotations.items() if k in CHANNEL_COLUMNS}
        )
        for signal, *_ in tracks
    ]


def _continuous(track: tuple[Any, ...], channels: pd.DataFrame) -> Stream:
    sfreq, starts = _signature(track[0])[1], np.array([seconds(part.t_start) for part in track])
    parts = [xr.Variable(("channel", "time"), np.array(part.magnitude.T, float)) for part in track]
    lengths = np.array([len(part) for part in track])
    signal, gaps = spread(end_to_end(parts), starts, lengths, sfreq, Path(WHERE))
    return Stream(sfreq, channels, signal, float(starts[0]), gaps)


def _cut(tracks: list[tuple[Any, ...]]) -> list[Stream]:
    """For each rate, the trials of all its signals, each on its segment's own clock."""
    tables, streams = _channel_tables(tracks), []
    rates = [_signature(track[0])[1] for track in tracks]
    for sfreq in dict.fromkeys(rates):
        own = [index for index, rate in enumerate(rates) if rate == sfreq]
        starts = np.array([[seconds(part.t_start) for part in tracks[i]] for i in own])
        firsts = np.round((starts - starts.min()) * sfreq).astype(int)
        lasts = firsts + [[len(part) for part in tracks[i]] for i in own]
        if firsts.max() >= lasts.min():
            raise NeurodynError(
                "The segments overlap, as trials do, but have no time in common. Give each a "
                "t_start that counts from its own event."
            )
        blocks = [np.full((len(tracks[i]), len(tables[i]), lasts.max()), np.nan) for i in own]
        for (row, trial), first in np.ndenumerate(firsts):
            blocks[row][trial, :, first : lasts[row, trial]] = tracks[own[row]][trial].magnitude.T
        signal = xr.Variable(("trial", "channel", "time"), np.concatenate(blocks, axis=1))
        channels = pd.concat([tables[i] for i in own], ignore_index=True)
        streams.append(Stream(sfreq, channels, signal, float(starts.min())))
    return streams


def _trials(segments: list[Any], events: pd.DataFrame) -> pd.DataFrame:
    """Each segment's labels, and when the first event of each label happened in it."""
    table = pd.DataFrame(trial_labels(segments), index=range(len(segments)))
    if events.empty:
        return table
    times = events.pivot_table("onset", "segment", "label", aggfunc="min").add_prefix("time_of_")
    return table.join(times.rename(columns={name: f"{name}_event" for name in table}))
