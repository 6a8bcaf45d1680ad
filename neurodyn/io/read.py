"""`nd.read`: any recording, with its events and channels, as a Recording."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.errors import NeurodynError, check_option, check_positive
from neurodyn.core.history import with_step
from neurodyn.core.validation import validate
from neurodyn.io.event_sources import EventOptions, with_label_from
from neurodyn.io.fields.contents import FieldOptions
from neurodyn.io.fields.scale import with_scale_check
from neurodyn.io.request import (
    TABLE_OPTIONS,
    Request,
    channel_names,
    checked_options,
    event_finder,
    is_list,
    name_of,
    table_source,
)
from neurodyn.io.subject import read_runs
from neurodyn.io.tables.units import check_time_unit

PathLike = str | os.PathLike[str]
Table: TypeAlias = PathLike | pd.DataFrame


def read(
    path: Any,
    *,
    events: Table | Sequence[Table | None] | None = None,
    channels: Table | Sequence[str] | None = None,
    layout: PathLike | None = None,
    kind: str | None = None,
    sfreq: float | None = None,
    time_unit: str | None = None,
    onset_column: str | None = None,
    label_column: str | None = None,
    time_columns: Sequence[str] = (),
    event_table: str | None = None,
    trigger: str | Mapping[str, Any] | None = None,
    photodiode: str | Mapping[str, Any] | None = None,
    events_options: Mapping[str, Any] | None = None,
    channels_options: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Read a recording of fields or spikes. Long signals stay on disk until they are needed.

    Parameters
    ----------
    path
        A file or folder, whose format is found from its content; or a list of them, which are
        joined as the runs of one subject. The objects that `from_mne`, `from_neo` and
        `from_table` take will also do.
    events
        A table, or an MNE events file, to use instead of the file's own events. For data
        already cut, one row per trial. For runs, one table per run; or one table for all,
        whose onsets count from the start of the run in its ``run`` column, if it has one.
    channels
        A table with a row per channel, joined by name; or a list of the names to read.
    layout
        A layout file, or a bundled one's name, for a lab's own MAT, NumPy or HDF5 files.
    kind
        ``"fields"`` or ``"spikes"``, for a file that holds both.
    sfreq
        Which rate to read from a file of several, or the rate of a file that states none. For
        spikes, also the rate of events that are timed in samples.
    time_unit
        Of the times in tables: ``"s"``, ``"ms"``, ``"us"`` or ``"samples"``.
    onset_column, label_column
        The events' columns, where they go by none of the usual names. ``label_column`` can also
        name a column of the file's own events.
    time_columns
        Further columns of times, on the onsets' clock, in ``events`` or an NWB file's own table.
    event_table
        Which of an NWB file's interval tables holds the events.
    trigger, photodiode
        A channel to take the events from: its name, or ``{"channel": name, ...}`` with the
        options of `trigger_events` or `photodiode_events`. A table in ``events`` then
        describes those events, one row for each.
    events_options, channels_options
        ``sheet``, ``encoding`` and ``decimal`` of each table, where they cannot be told.
    """
    arguments = dict(locals())
    if kind is not None:
        check_option("kind", kind, ("fields", "spikes"))
    names = channel_names(channels)
    columns = ("time_unit", "onset_column", "label_column", "time_columns")
    timed = (time_columns,) if isinstance(time_columns, str) else tuple(time_columns or ())
    sfreq = None if sfreq is None else check_positive("sfreq", sfreq)
    request = Request(
        options=FieldOptions(
            kind=kind,
            sfreq=sfreq,
            time_unit=check_time_unit(time_unit),
            event_table=event_table,
            time_columns=timed if events is None else (),
            channels=names,
            sidecar_events=events is None,
        ),
        layout=layout,
        channel_table=None if names else table_source("channels", channels),
        channel_options=checked_options("channels_options", channels_options, TABLE_OPTIONS),
        event_options=EventOptions(
            {name: arguments[name] for name in columns if arguments[name]},
            checked_options("events_options", events_options, TABLE_OPTIONS),
            sfreq,
        ),
        finder=event_finder(trigger, photodiode),
    )
    if isinstance(events, np.ndarray) and events.dtype.kind in "fiu":
        raise NeurodynError('events= needs a table, not an array: a DataFrame with "onset".')
    recording = read_runs(list(path) if is_list(path) else [path], events, request)
    is_nwb = recording.attrs.get("format") == "NWB"
    if events is None and (onset_column or (timed and not is_nwb)):
        unused = "onset_column" if onset_column else "time_columns"
        raise NeurodynError(f"{unused} describes a table of events. Give it as events=.")
    if events is None and label_column:
        recording = with_label_from(recording, label_column)
    if event_table is not None and not is_nwb:
        raise NeurodynError(
            "event_table names a table inside an NWB file. For others, use events=."
        )
    recording = with_scale_check(validate(recording))
    arguments |= {name: name_of(arguments[name]) for name in ("path", "events", "layout")}
    arguments["channels"] = list(names) if names else name_of(channels)
    given = {name: value for name, value in arguments.items() if value not in (None, ())}
    return with_step(recording, "read", **given)
