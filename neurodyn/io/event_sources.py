"""Giving a Recording the events that `nd.read` was told to use."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.errors import NeurodynError, listing, unknown
from neurodyn.core.history import with_note
from neurodyn.core.recording import as_text, names_along, table_along, with_events
from neurodyn.io.fields.annotations import with_annotations, with_marked_intervals
from neurodyn.io.fields.edf import is_edf, read_annotations
from neurodyn.io.fields.edf_header import read_header
from neurodyn.io.fields.fif import is_fif, read_fif_events
from neurodyn.io.limits import file_start
from neurodyn.io.tables.events import attach_events
from neurodyn.io.tables.header import key_of
from neurodyn.io.tables.reading import read_table

EventSource: TypeAlias = Path | pd.DataFrame


@dataclass(frozen=True)
class EventOptions:
    """How to read a table of events."""

    columns: dict[str, Any] = field(default_factory=dict)  # for attach_events, where given
    table: dict[str, Any] = field(default_factory=dict)  # for read_table
    sfreq: float | None = None


def with_event_source(
    recording: xr.Dataset, source: EventSource, options: EventOptions
) -> xr.Dataset:
    """Replace the events with those of a table, an MNE events file or an EDF+ of annotations."""
    if isinstance(source, Path) and (marks := _marks(source, recording)) is not None:
        return with_annotations(recording.drop_dims("event", errors="ignore"), marks)
    recording = attach_events(
        recording, source, sfreq=options.sfreq, **options.columns, **options.table
    )
    # In a user's own table, "boundary" and "bad" are more likely conditions than marks.
    return _with_clock_note(with_marked_intervals(recording, only="BAD"))


def _with_clock_note(recording: xr.Dataset) -> xr.Dataset:
    """Warn if the onsets could as well be on the file's own clock, which starts earlier."""
    offset = recording.attrs.get("clock_offset", 0.0)
    if "event" not in recording.dims or not offset or (recording["onset"] < offset).any():
        return recording
    note = (
        f"The first sample is at {offset:g} s on the file's own clock, and the table's onsets were "
        "counted from that sample. If they are on the file's clock, as MNE's sample numbers and "
        'NWB\'s times are, subtract attrs["clock_offset"] from them.'
    )
    return with_note(recording, note)


def with_label_from(recording: xr.Dataset, column: str) -> xr.Dataset:
    """Label the file's own events, or its trials, by one of their columns."""
    dim = "trial" if "trial" in recording.dims else "event"
    if column not in (names := names_along(recording, dim)):
        raise unknown("column", column, names, where=f"The file's own {dim}s")
    label = (dim, np.array([as_text(value) for value in recording[column].values], dtype=str))
    return (recording.assign_coords if dim == "trial" else recording.assign)(label=label)


def _marks(path: Path, recording: xr.Dataset) -> pd.DataFrame | None:
    head = file_start(path, 256)
    from_mne = is_fif(path, head) or path.suffix == ".eve"
    if not from_mne and not is_edf(path, head):
        return None
    if "signal" not in recording or "trial" in recording.dims:
        raise NeurodynError(f"{path}: its events fit only a continuous signal. Give a table.")
    if not from_mne:
        return read_annotations(path, read_header(path))[1]
    events = read_fif_events(path, recording.attrs["sfreq"])
    return events.assign(onset=events["onset"] - recording.attrs.get("clock_offset", 0.0))


def as_table(source: EventSource, options: EventOptions) -> pd.DataFrame:
    """The source's rows, as they are."""
    return source if isinstance(source, pd.DataFrame) else read_table(source, **options.table)


def with_found_events(
    recording: xr.Dataset, found: pd.DataFrame, source: EventSource | None, options: EventOptions
) -> xr.Dataset:
    """Use the events found on a channel. A table describes them, one row for each."""
    if source is None:
        return with_events(recording, found)
    table = as_table(source, options).reset_index(drop=True)
    if len(table) != len(found):
        raise NeurodynError(
            f"The channel gives {len(found)} events, but the table has {len(table)} rows, so they "
            "cannot be paired. Look at nd.trigger_events or nd.photodiode_events, and give "
            "events= one table with the onsets and the labels."
        )
    if clashing := set(options.columns) - {"label_column"}:
        raise NeurodynError(
            f"{listing(sorted(clashing))} cannot be used when the onsets come from a channel, "
            "since the table's times are on another clock. Leave it out."
        )
    # "trigger" is among the usual names for a label, but yields to most others.
    found = found.rename(columns={"label": "trigger"})
    taken = {name: f"table_{name}" for name in table if key_of(str(name)) in found.columns}
    label = options.columns.get("label_column")
    described = attach_events(
        recording,
        table.rename(columns=taken).join(found),
        onset_column="onset",
        label_column=taken.get(label, label),
    )
    # The table's own times are on another clock, so they lose their standing as times of events.
    return with_events(described, table_along(described, "event"))


def split_by_run(table: pd.DataFrame, count: int) -> list[pd.DataFrame] | None:
    """One table per run, if a column says which run each row belongs to."""
    column = next((name for name in table.columns if key_of(str(name)) == "run"), None)
    if column is None:
        return None
    runs = table[column]
    values = runs.dropna().unique()
    values = sorted(values) if runs.dtype.kind in "fiu" else list(values)
    if len(values) != count or runs.isna().any():
        raise NeurodynError(
            f'The events\' column "{column}" must give each row one of {count} runs, but has: '
            f"{listing(runs.unique())}. Correct it, or give events= one table per run."
        )
    return [table[runs == value].reset_index(drop=True) for value in values]
