"""Recordings from neo's Blocks and Segments."""

import sys
from types import SimpleNamespace
from typing import Any

import pandas as pd
import xarray as xr

from neurodyn.core.errors import NeurodynError, check_option
from neurodyn.core.history import with_note, with_step
from neurodyn.core.recording import (
    table_along,
    with_events,
    with_intervals,
)
from neurodyn.io.fields.scale import with_scale_check
from neurodyn.io.format import ReadOptions
from neurodyn.io.objects.neo_fields import fields_of
from neurodyn.io.objects.neo_segments import (
    WHERE,
    loaded,
    marks_of,
    trial_labels,
)
from neurodyn.io.spikes.from_neo import spikes_from_block


def is_neo(source: Any) -> bool:
    """Whether this is a Block or a Segment. Without neo loaded, it cannot be."""
    neo = sys.modules.get("neo")
    return neo is not None and isinstance(source, neo.Block | neo.Segment)


def from_neo(source: Any, *, kind: str | None = None) -> xr.Dataset:
    """A Recording from a neo Block or Segment.

    Segments that follow one another share a clock; segments that overlap in time are trials.

    Parameters
    ----------
    kind
        ``"spikes"`` or ``"fields"``. By default spikes, if there are any.
    """
    if not is_neo(source):
        raise NeurodynError(f"from_neo needs a Block or a Segment, not {type(source).__name__}.")
    check_option("kind", kind, (None, "fields", "spikes"))
    return with_step(with_scale_check(read_neo(source, ReadOptions(kind))), "from_neo", kind=kind)


def read_neo(source: Any, options: ReadOptions) -> xr.Dataset:
    """The spike trains or the analogue signals, with the events."""
    segments = list(getattr(source, "segments", [source]))
    if not segments:
        raise NeurodynError("This neo Block has no segments.")
    spiking = any(len(segment.spiketrains) for segment in segments)
    if options.kind == "spikes" or (options.kind is None and spiking):
        recording = _spikes(segments)
        if options.kind is None and any(len(segment.analogsignals) for segment in segments):
            note = f'{WHERE} also holds fields. Read them with kind="fields".'
            recording = with_note(recording, note, warning=False)
    else:
        recording = fields_of(segments, options)
    return recording.assign_attrs(format="neo")


def _spikes(segments: list[Any]) -> xr.Dataset:
    recording = spikes_from_block(SimpleNamespace(segments=_bare(segments)))
    events, intervals = marks_of(segments)
    if "spike_trial" not in recording:
        events, intervals = (
            t.drop(columns="segment", errors="ignore") for t in (events, intervals)
        )
        events = events.sort_values("onset", kind="stable") if len(events) else events
    else:
        intervals = intervals.rename(columns={"segment": "trial"})
        openings = table_along(recording, "event")
        if len(events):
            labels = openings.drop(columns=["onset", "label"]).set_index("trial")
            events = events.rename(columns={"trial": "event_trial", "segment": "trial"})
            labels = labels.rename(columns={name: f"{name}_of_segment" for name in events})
            events = events.join(labels, on="trial")
        events = pd.concat([openings, events]).sort_values(["trial", "onset"], kind="stable")
    recording = with_intervals(recording, intervals)
    return with_events(recording, events) if len(events) else recording


def _bare(segments: list[Any]) -> list[Any]:
    """The segments' spike trains and labels, without their events."""
    return [
        SimpleNamespace(
            spiketrains=[loaded(train) for train in segment.spiketrains],
            annotations=labels,
            events=[],
            epochs=[],
        )
        for segment, labels in zip(segments, trial_labels(segments), strict=True)
    ]
