"""neo Blocks from Recordings and Activities."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.channels import channel_column, spike_positions
from neurodyn.core.errors import NeurodynError
from neurodyn.core.recording import column_values, intervals_of, table_along
from neurodyn.core.timing import sampling_rate
from neurodyn.core.validation import field_signal, validate
from neurodyn.io.objects.neo_segments import CHANNEL_COLUMNS, UNOBSERVED

# In seconds. A spike train must last beyond its last spike.
_LAST_MOMENT = 1e-6


def to_neo(data: xr.Dataset | xr.DataArray) -> Any:
    """A neo Block: one Segment, or one for each trial. The values are copied.

    Events become an Event with their columns as array annotations, and intervals become an
    Epoch named "unobserved".
    """
    import neo

    validate(data)  # type: ignore[type-var]
    block = neo.Block()
    if isinstance(data, xr.Dataset) and "spike_time" in data:
        block.segments.extend(_spike_segments(data))
        return block
    signal = field_signal(data)
    if extra := [dim for dim in ("model", "band") if dim in signal.dims]:
        raise NeurodynError(f'neo has no "{extra[0]}" axis. Choose one with .sel({extra[0]}=...).')
    if "trial" in signal.dims:
        for index, labels in table_along(signal, "trial").to_dict("index").items():
            segment = _field_segment(signal.isel(trial=index))
            segment.annotations.update(labels)
            block.segments.append(segment)
        return block
    block.segments.append(_field_segment(signal))
    if isinstance(data, xr.Dataset):
        _add_marks(block.segments[0], table_along(data, "event"), intervals_of(data))
    return block


def _field_segment(signal: xr.DataArray) -> Any:
    import neo
    import quantities as pq

    segment = neo.Segment()
    units = channel_column(signal, "channel_unit", signal.attrs.get("unit"))
    units = np.where(np.isin(units, ["V", "T", "T/m", "Hz"]), units, "dimensionless")
    # A signal has one unit. Splitting where the unit changes keeps the channels in order.
    for rows in np.split(np.arange(len(units)), np.flatnonzero(units[1:] != units[:-1]) + 1):
        part = signal.isel(channel=rows)
        columns = {name: part[name].values for name in CHANNEL_COLUMNS if name in part.coords}
        segment.analogsignals.append(
            neo.AnalogSignal(
                np.array(part.values.T),
                units=str(units[rows[0]]),
                sampling_rate=sampling_rate(signal) * pq.Hz,
                t_start=float(signal["time"][0]) * pq.s,
                array_annotations={"channel_names": column_values(part["channel"].values)}
                | columns,
            )
        )
    return segment


def _add_marks(segment: Any, events: pd.DataFrame, intervals: pd.DataFrame) -> None:
    import neo

    if len(events):
        others = events.drop(columns=["onset", "label"])
        segment.events.append(
            neo.Event(
                column_values(events["onset"]),
                labels=column_values(events["label"]),
                units="s",
                array_annotations={name: column_values(others[name]) for name in others},
            )
        )
    if len(intervals):
        segment.epochs.append(
            neo.Epoch(
                column_values(intervals["start"]),
                column_values(intervals["stop"] - intervals["start"]),
                labels=column_values(intervals["reason"]),
                units="s",
                name=UNOBSERVED,
                array_annotations={"channel": column_values(intervals["channel"])},
            )
        )


def _spike_segments(recording: xr.Dataset) -> list[Any]:
    times, positions = recording["spike_time"].values, spike_positions(recording)
    units = table_along(recording, "channel").drop(columns="spike_index", errors="ignore")
    units = units.set_axis(recording["channel"].values)
    events, intervals = table_along(recording, "event"), intervals_of(recording)
    known = np.nan_to_num(np.r_[0, times, events.get("onset", [])])
    extent = known.min(), known.max() + _LAST_MOMENT
    if "spike_trial" not in recording:
        return [_spike_segment(times, positions, units, events, intervals, extent)]
    trials, segments = recording["spike_trial"].values, []
    events = events if len(events) else pd.DataFrame({"trial": trials[:0]})
    owners = intervals.pop("trial") if "trial" in intervals else pd.Series(index=intervals.index)
    for trial in np.union1d(trials, events["trial"].dropna()):
        own, spans = trials == trial, intervals[owners.isna() | (owners == trial)]
        marks = events[events["trial"] == trial]
        segments.append(_spike_segment(times[own], positions[own], units, marks, spans, extent))
    return segments


def _spike_segment(
    times: np.ndarray,
    positions: np.ndarray,
    units: pd.DataFrame,
    events: pd.DataFrame,
    intervals: pd.DataFrame,
    extent: tuple[float, float],
) -> Any:
    import neo

    # Where the Recording says when it starts and ends, so do the trains. Else they span all.
    shared = intervals[intervals["channel"] == ""]
    starts, stops = (
        shared["stop"][shared["start"] == -np.inf],
        shared["start"][shared["stop"] == np.inf],
    )
    start = times.min(initial=starts.max()) if len(starts) else extent[0]
    stop = times.max(initial=stops.min()) if len(stops) else extent[1]
    segment = neo.Segment()
    for position, (name, columns) in enumerate(units.to_dict("index").items()):
        own = np.sort(times[positions == position])
        train = neo.SpikeTrain(own, t_start=start, t_stop=stop, units="s", name=str(name))
        train.annotations.update(columns)
        segment.spiketrains.append(train)
    inside = intervals.assign(**{e: intervals[e].clip(start, stop) for e in ("start", "stop")})
    kept = (inside["start"] < inside["stop"]) | (inside["reason"] == "join")
    _add_marks(segment, events, inside[kept])
    return segment
