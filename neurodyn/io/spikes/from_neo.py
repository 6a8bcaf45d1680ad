"""Spikes and events from neo's readers and objects."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.errors import NeurodynError
from neurodyn.core.history import with_note
from neurodyn.core.recording import as_text, with_events, with_intervals
from neurodyn.io.format import NoSpikesError
from neurodyn.io.spikes.building import from_trains, make_spike_recording, with_span
from neurodyn.io.spikes.damage import reading
from neurodyn.io.spikes.pauses import with_gaps, without_spikes
from neurodyn.io.spikes.units import distinct_names, set_aside

# Asked for a segment, these readers leave out what lies beyond its signal or its last block.
# Asked for a span of time, they search the whole file.
_CLIPPING_READERS = ("PlexonRawIO", "Spike2RawIO")
_ALL_TIME = {"t_start": 0.0, "t_stop": 1e9}

# Seconds. Segments that overlap by more have clocks of their own.
_SEGMENT_OVERLAP = 0.01


def _queries(rawio: Any) -> list[dict[str, Any]]:
    """The arguments with which to get everything in a file, once."""
    if type(rawio).__name__ in _CLIPPING_READERS:
        return [{"block_index": 0, "seg_index": 0, **_ALL_TIME}]
    return [{"block_index": 0, "seg_index": index} for index in range(rawio.segment_count(0))]


def neo_events(rawio: Any) -> pd.DataFrame:
    """A parsed reader's events in order of time, in seconds on the file's own clock.

    ``label`` is the event's code or text, or failing that its channel, which is in ``source``.
    """
    tables = []
    for index, channel in enumerate(rawio.header["event_channels"]):
        for query in _queries(rawio):
            ticks, lengths, labels = rawio.get_event_timestamps(event_channel_index=index, **query)
            onsets = rawio.rescale_event_timestamp(ticks, "float64", index)
            if lengths is not None:
                lengths = rawio.rescale_epoch_duration(lengths, "float64", index)
            tables.append(_event_table(as_text(channel["name"]), onsets, lengths, labels))
    return _in_order(tables)


def _event_table(source: str, onsets: Any, durations: Any, labels: Any) -> pd.DataFrame:
    texts = [as_text(label).partition("\0")[0].strip() for label in labels]
    texts = [str(int(text)) if text.isdecimal() else text for text in texts]
    if set(texts) <= {"", "0"}:
        texts = [source] * len(onsets)
    table = pd.DataFrame({"onset": onsets, "label": texts, "source": source})
    return table if durations is None else table.assign(duration=durations)


def _in_order(tables: list[pd.DataFrame]) -> pd.DataFrame:
    tables = [table for table in tables if len(table)]
    if not tables:
        return pd.DataFrame({"onset": np.empty(0), "label": np.empty(0, str)})
    return pd.concat(tables).sort_values("onset", kind="stable", ignore_index=True)


def spikes_from_rawio(rawio: Any, path: Path, units: pd.DataFrame | None = None) -> xr.Dataset:
    """A Recording of a parsed reader's spikes and events.

    ``units`` describes the units to keep, indexed by position among the reader's spike channels.
    """
    with reading(path, "spikes"):
        if units is None:
            names = map(as_text, rawio.header["spike_channels"]["name"])
            units = pd.DataFrame({"name": distinct_names(names)})
        if not len(units):
            raise NoSpikesError('it holds no spikes. For a sampled signal, give kind="fields".')
        segments = range(rawio.segment_count(0))
        spans = np.array(
            [(rawio.segment_t_start(0, i), rawio.segment_t_stop(0, i)) for i in segments], float
        )
        if rawio.block_count() > 1 or _overlap(spans):
            raise NeurodynError(
                "it holds several recordings, each with its own clock. Read it with neo, and give "
                "nd.read one block."
            )
        recording = from_trains([_train(rawio, index) for index in units.index], units)
        events = neo_events(rawio)
        return _with_segments(with_events(recording, events) if len(events) else recording, spans)


def _train(rawio: Any, index: int) -> np.ndarray:
    parts = [rawio.get_spike_timestamps(spike_channel_index=index, **q) for q in _queries(rawio)]
    return np.concatenate([rawio.rescale_spike_timestamp(part, "float64") for part in parts])


def _overlap(spans: np.ndarray) -> bool:
    return bool((spans[1:, 0] < spans[:-1, 1] - _SEGMENT_OVERLAP).any())


def _with_segments(recording: xr.Dataset, spans: np.ndarray) -> xr.Dataset:
    """Time outside the segments is unobserved, unless spikes show that only a signal paused."""
    times = recording["spike_time"].values
    between = np.column_stack([spans[:-1, 1], spans[1:, 0]])
    recording = with_gaps(recording, without_spikes(recording, between))
    return with_span(recording, times.min(initial=spans[0, 0]), times.max(initial=spans[-1, 1]))


def spikes_from_block(block: Any) -> xr.Dataset:
    """A Recording of the spike trains and events of a neo Block or Segment.

    Segments that follow one another share a clock. Segments that overlap in time are trials,
    and each gets an event "segment" that carries its annotations.
    """
    segments = list(getattr(block, "segments", [block]))
    if not any(len(segment.spiketrains) for segment in segments):
        raise NeurodynError("This neo object holds no spike trains.")
    trains = [_named_trains(segment) for segment in segments]
    _check_units_match(segments)
    first: dict[str, Any] = {}
    for named in trains:
        first |= {name: train for name, train in named.items() if name not in first}
    position = {name: index for index, name in enumerate(first)}
    rows = [
        (trial, position[name], _seconds(train.times))
        for trial, named in enumerate(trains)
        for name, train in named.items()
    ]
    numbers, positions, times = zip(*rows, strict=True)
    counts = [len(part) for part in times]
    bounds = [_bounds(named, list(first)) for named in trains]
    spans = np.array([(np.nanmin(b[:, 0]), np.nanmax(b[:, 1])) for b in bounds])
    own_clocks = _overlap(spans)
    recording = make_spike_recording(
        np.concatenate(times),
        np.repeat(positions, counts),
        set_aside(_annotations(list(first.values()))).assign(name=list(first)),
        trials=np.repeat(numbers, counts) if own_clocks else None,
    )
    recording = _with_unit_bounds(recording, np.array(bounds), spans, own_clocks)
    events = _block_events(segments, spans[:, 0], own_clocks)
    recording = with_events(recording, events) if len(events) else recording
    if not own_clocks:
        return _with_segments(recording, spans)
    recording = with_span(recording, spans[:, 0], spans[:, 1], trials=np.arange(len(spans)))
    note = "The segments overlap in time, so each is a trial with its own clock."
    return with_note(recording, note, warning=False)


def _seconds(quantity: Any) -> np.ndarray:
    return np.asarray(quantity.magnitude, float) * float(quantity.units.rescale("s").magnitude)


def _named_trains(segment: Any) -> dict[str, Any]:
    trains = list(segment.spiketrains)
    names = (as_text(train.name or f"unit{index}") for index, train in enumerate(trains))
    return dict(zip(distinct_names(names), trains, strict=True))


def _check_units_match(segments: list[Any]) -> None:
    names = [[train.name for train in segment.spiketrains] for segment in segments]
    all_named = all(all(each) and len(set(each)) == len(each) for each in names)
    if not all(names) or (not all_named and any(each != names[0] for each in names)):
        raise NeurodynError(
            "The segments hold different spike trains, which cannot be matched. Give every "
            "segment its trains, and every unit a name of its own."
        )


def _bounds(named: dict[str, Any], units: list[str]) -> np.ndarray:
    """When each unit was observed in a segment; NaN if it is absent."""
    return np.array(
        [
            (_seconds(named[u].t_start), _seconds(named[u].t_stop)) if u in named else (np.nan,) * 2
            for u in units
        ]
    )


def _with_unit_bounds(
    recording: xr.Dataset, bounds: np.ndarray, spans: np.ndarray, own_clocks: bool
) -> xr.Dataset:
    """Mark the parts of each segment that a unit's own train does not cover."""
    trials, units = np.indices(bounds.shape[:2]).reshape(2, -1)
    first, last = np.where(np.isnan(bounds), spans[:, None, 1:], bounds).reshape(-1, 2).T
    owners = pd.DataFrame({"channel": recording["channel"].values[units], "reason": "not observed"})
    owners = owners.assign(trial=trials) if own_clocks else owners
    before = owners.assign(start=spans[trials, 0], stop=first)
    table = pd.concat([before, owners.assign(start=last, stop=spans[trials, 1])])
    return with_intervals(recording, table[table["stop"] - table["start"] > 1e-9])


def _annotations(objects: Sequence[Any]) -> pd.DataFrame:
    """The annotations that are single numbers or words. Paths could name a subject."""
    rows = [
        {
            key: value
            for key, value in each.annotations.items()
            if isinstance(value, str | int | float | np.number | np.bool_) and "file" not in key
        }
        for each in objects
    ]
    return pd.DataFrame(rows, index=range(len(rows)))


def _block_events(segments: list[Any], starts: np.ndarray, own_clocks: bool) -> pd.DataFrame:
    tables = []
    for trial, segment in enumerate(segments):
        for marks in [*segment.events, *segment.epochs]:
            durations = _seconds(marks.durations) if hasattr(marks, "durations") else None
            table = _event_table(
                marks.name or "event", _seconds(marks.times), durations, marks.labels
            )
            tables.append(table.assign(trial=trial) if own_clocks else table)
    if not own_clocks:
        return _in_order(tables)
    openings = pd.DataFrame({"onset": starts, "label": "segment", "trial": range(len(starts))})
    events = _in_order([openings, *tables]).sort_values("trial", kind="stable", ignore_index=True)
    labels = set_aside(_annotations(segments), *events.columns)
    return events.join(labels, on="trial")
