"""From what a file holds to a Recording: one rate, volts, typed channels and events."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.channels import NEURAL_TYPES
from neurodyn.core.errors import NeurodynError, counted, listing, unknown
from neurodyn.core.history import with_dropped, with_note
from neurodyn.core.recording import (
    make_recording,
    with_channel_columns,
    with_intervals,
    with_trial_columns,
)
from neurodyn.io.fields.annotations import with_annotations
from neurodyn.io.fields.channel_kinds import common_unit, settle, unique_names, unit_notes
from neurodyn.io.fields.contents import Contents, Stream
from neurodyn.io.fields.signals import scaled
from neurodyn.io.format import ReadOptions


def with_unique_names(contents: Contents) -> Contents:
    """Tell apart channels of one name, across all rates."""
    names = [str(name) for stream in contents.streams for name in stream.channels["name"]]
    unique = iter(unique_names(names))
    streams = [
        replace(stream, channels=stream.channels.assign(name=[next(unique) for _ in range(count)]))
        for stream in contents.streams
        if (count := len(stream.channels))
    ]
    repeated = [name for name, count in Counter(names).items() if name and count > 1]
    notes = [f"Channel names repeat, and were numbered from -0: {listing(repeated)}."]
    return replace(contents, streams=streams, notes=contents.notes + (notes if repeated else []))


def assemble(contents: Contents, where: str, options: ReadOptions) -> xr.Dataset:
    """The Recording of the stream that was asked for, or else of most neural channels."""
    contents = with_unique_names(contents)
    if not contents.streams:
        raise NeurodynError(f'{where}: it holds no sampled signal. For spikes, use kind="spikes".')
    streams = [replace(stream, channels=settle(stream.channels)) for stream in contents.streams]
    wanted = getattr(options, "channels", None)
    stream = _choose(streams, where, options.sfreq, wanted)
    recording = _recording_of(stream, where).assign_attrs(contents.attrs)
    channels = stream.channels[stream.channels["name"].isin(wanted or stream.channels["name"])]
    for note in contents.notes + unit_notes(channels):
        recording = with_note(recording, note)
    if wanted is None:
        others = {
            name: f"sampled apart from the rest, at {other.sfreq:g} Hz; ask for it with channels="
            for other in streams
            if other is not stream
            for name in other.channels["name"]
        }
        recording = with_dropped(recording, "channel", others, warning=options.sfreq is None)
    if contents.events.empty:
        return recording
    if "trial" in recording.dims:
        times = [name for name in contents.events if str(name).startswith("time_of_")]
        plain = contents.events.drop(columns=times)
        recording = with_trial_columns(recording, plain) if len(plain.columns) else recording
        return recording.assign_coords({t: ("trial", contents.events[t].values) for t in times})
    onsets = contents.events["onset"] - stream.start
    return with_annotations(recording, contents.events.assign(onset=onsets))


def _choose(
    streams: list[Stream], where: str, sfreq: float | None, wanted: tuple[str, ...] | None
) -> Stream:
    if wanted:
        owners = {name: stream for stream in streams for name in stream.channels["name"]}
        for name in wanted:
            if name not in owners:
                raise unknown("channel", name, owners, where=where)
        streams = [owners[wanted[0]]]
        if apart := [name for name in wanted if owners[name] is not streams[0]]:
            raise NeurodynError(
                f'{where}: "{wanted[0]}" ({streams[0].sfreq:g} Hz) and "{apart[0]}" '
                f"({owners[apart[0]].sfreq:g} Hz) were not sampled together, and a Recording has "
                "one rate. Read them in two calls."
            )
    at_rate = [s for s in streams if sfreq is None or math.isclose(s.sfreq, sfreq, rel_tol=1e-4)]
    if not at_rate:
        rates = listing(f"{s.sfreq:g} Hz ({counted(len(s.channels), 'channel')})" for s in streams)
        raise NeurodynError(
            f"{where}: no channel is sampled at sfreq={sfreq:g}. Rates: {rates}. "
            "To change the rate, use nd.resample."
        )
    return max(
        at_rate, key=lambda s: (s.channels["channel_type"].isin(NEURAL_TYPES).sum(), s.sfreq)
    )


def _recording_of(stream: Stream, where: str) -> xr.Dataset:
    if not 0 < stream.sfreq < np.inf or 0 in stream.signal.shape:
        raise NeurodynError(f"{where}: it holds no samples, or no valid rate. Export it again.")
    channels, cut = stream.channels, stream.signal.ndim == 3
    recording = make_recording(
        scaled(stream.signal, channels["gain"].to_numpy()),
        sfreq=float(stream.sfreq),
        channels=list(channels["name"]),
        unit=common_unit(channels),
        tmin=stream.start if cut else 0.0,
    )
    if stream.start and not cut:
        recording = recording.assign_attrs(clock_offset=float(stream.start))
    recording = with_channel_columns(recording, channels.drop(columns=["name", "gain", "doubtful"]))
    gaps = pd.DataFrame(list(stream.gaps), columns=["start", "stop", "channel"])
    if len(gaps):
        spans = gaps[["start", "stop"]].drop_duplicates()
        note = f"The signal has {counted(len(spans), 'gap')}, whose samples are NaN."
        recording = with_note(recording, note, warning=False)
    return with_intervals(recording, gaps.assign(reason="gap"))
