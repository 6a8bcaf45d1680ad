"""Trials and other interval tables, as events."""

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.errors import listing, unknown
from neurodyn.core.history import with_note
from neurodyn.core.recording import with_events, with_intervals
from neurodyn.io.format import ReadOptions
from neurodyn.io.nwb.hdf import attribute, groups, member, values
from neurodyn.io.nwb.tables import plain_columns

_INVALID = "intervals/invalid_times"
_DURATION_NAME = re.compile(r"reaction|response|duration|latency|delay", re.IGNORECASE)


def with_file_events(
    recording: xr.Dataset, file: Any, options: ReadOptions, origin: float
) -> xr.Dataset:
    """Attach the events and invalid times, counted from ``origin`` on the session's clock."""
    if _INVALID in file:
        starts, stops = (values(member(file[_INVALID], f"{end}_time")) for end in ("start", "stop"))
        invalid = {"start": starts - origin, "stop": stops - origin, "reason": "invalid"}
        recording = with_intervals(recording, pd.DataFrame(invalid))
    tables, wanted = _event_tables(file), options.event_table
    if wanted is not None and wanted not in tables:
        raise unknown("event table", wanted, tables)
    chosen = [wanted] if wanted else ["trials"] if "trials" in tables else list(tables)
    if not chosen:
        return recording
    parts, time_columns, unread = [], set(), []
    for name in chosen:
        table, others = plain_columns(tables[name])
        table, times = _as_events(table, name, origin, options.time_columns)
        parts.append(table.assign(table=name) if len(chosen) > 1 else _numbered(table))
        time_columns |= times
        unread += others
    events = pd.concat(parts, ignore_index=True)
    if absent := [name for name in options.time_columns if name not in time_columns]:
        raise unknown("numeric column", absent[0], events.select_dtypes("number"))
    recording = with_events(recording, events, time_columns)
    if unread:
        note = f"Columns with several values per event were not read: {listing(unread)}."
        recording = with_note(recording, note, warning=False)
    if len(tables) == 1 or wanted:
        return recording
    taken = "all of them, labelled by table" if len(chosen) > 1 else '"trials"'
    note = (
        f"The file has several tables of events: {listing(tables)}. These events are {taken}; "
        "choose one with event_table=."
    )
    return with_note(recording, note, warning=len(chosen) > 1)


def _event_tables(file: Any) -> dict[str, Any]:
    tables: dict[str, Any] = {}
    for path, group in groups(file, "intervals", "events", "processing"):
        timed = "start_time" in group or attribute(group, "neurodata_type") == "EventsTable"
        if timed and path != _INVALID and "id" in group and group["id"].size:
            name = path.rpartition("/")[2]
            tables[path if name in tables else name] = group
    return tables


def _numbered(table: pd.DataFrame) -> pd.DataFrame:
    return table if "trial" in table.columns else table.assign(trial=table.index)


def _as_events(
    table: pd.DataFrame, name: str, origin: float, named: tuple[str, ...]
) -> tuple[pd.DataFrame, set[str]]:
    table = table.rename(columns={"onset": "file_onset"})
    anchor = "start_time" if "start_time" in table.columns else "timestamp"
    starts = table[anchor].to_numpy(float)
    stops = table["stop_time"].to_numpy(float) if "stop_time" in table.columns else starts
    times = {anchor, "stop_time", *named} & set(table.select_dtypes("number"))
    times |= {str(key) for key, column in table.items() if _holds_times(column, starts, stops)}
    table = table.assign(**{key: table[key].astype(float) - origin for key in times})
    table = table if "label" in table.columns else table.assign(label=name)
    return table.assign(onset=starts - origin), times


def _holds_times(column: pd.Series, starts: np.ndarray, stops: np.ndarray) -> bool:
    """Whether a column is on the session's clock, judged by how well it follows its rows.

    A name is not enough: ``response_time`` is a moment in some files and a duration in others.
    """
    if column.dtype.kind != "f":
        return False
    name, times = str(column.name), column.to_numpy(float)
    # 0 and -1 often stand for an event that did not happen.
    known = np.isfinite(times) & (times > 0) & np.isfinite(starts)
    times, starts, stops = times[known], starts[known], np.fmax(stops, starts)[known]
    distances = np.abs(times - np.clip(times, starts, stops))
    # Moments keep close to their rows, while durations keep close to zero.
    near = distances < times / 2
    if not name.endswith(("_time", "_times")):
        if times.size < 2 or (np.diff(times) == 1).all():  # a count can follow its rows too
            return False
        follows = near & (distances <= stops - starts)
        return not distances.any() or (times.size >= 3 and bool(follows.mean() >= 0.9))
    if _DURATION_NAME.search(name):
        return times.size >= 2 and bool(near.mean() >= 0.9)
    return not times.size or bool(near.mean() >= 0.5)
