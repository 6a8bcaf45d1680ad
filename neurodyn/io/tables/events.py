"""Attaching a table of events, or of trials, to a Recording."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.errors import NeurodynError, counted, listing
from neurodyn.core.history import with_note
from neurodyn.core.recording import as_text, column_values, with_events, with_trial_columns
from neurodyn.io.tables.header import id_names, key_of
from neurodyn.io.tables.reading import TableSource, load_table
from neurodyn.io.tables.table import Table
from neurodyn.io.tables.times import (
    check_one_clock,
    check_onsets,
    event_times,
    find_onset,
    seconds_in,
)
from neurodyn.io.tables.units import check_time_unit

# In order of preference.
LABEL_NAMES = (
    *("label", "trial_type", "event", "event_type", "event_name", "condition", "description"),
    *("type", "marker", "trigger", "event_code", "code", "event_id", "value"),
)


def attach_events(
    recording: xr.Dataset,
    source: TableSource,
    *,
    time_unit: str | None = None,
    onset_column: str | None = None,
    label_column: str | None = None,
    time_columns: Sequence[str] = (),
    sfreq: float | None = None,
    **table_options: Any,
) -> xr.Dataset:
    """Replace a continuous Recording's events, or label the trials of one that is already cut.

    Parameters
    ----------
    time_unit
        ``"s"``, ``"ms"``, ``"us"`` or ``"samples"`` (counted from 0). By default, the unit in the
        column's name, or else seconds.
    onset_column, label_column
        Needed where the columns go by none of the usual names.
    time_columns
        Further columns of times on the onsets' clock, besides those that their names give away.
    sfreq
        The rate of times in samples, for spikes, which have none of their own.
    **table_options
        ``sheet``, ``encoding`` and ``decimal``, as for `read_table`.
    """
    unit = check_time_unit(time_unit)
    expected = {key_of(name) for name in (onset_column or "onset", label_column or "label")}
    table = load_table(source, expected=expected, **table_options)
    named = [time_columns] if isinstance(time_columns, str) else time_columns
    with table.notes_on_error():
        timed = [table.require(name) for name in named]
        onset = table.require(onset_column) if onset_column else None
        label = table.require(label_column) if label_column else None
        if "trial" in recording.dims:
            recording, notes = _label_trials(recording, table, unit, label, timed)
        else:
            rate = recording.attrs.get("sfreq", sfreq)
            recording, notes = _replace_events(recording, table, unit, rate, onset, label, timed)
    for note in table.notes + notes:
        recording = with_note(recording, note)
    return recording


def _replace_events(
    recording: xr.Dataset,
    table: Table,
    unit: str | None,
    sfreq: float | None,
    onset: str | None,
    label: str | None,
    timed: list[str],
) -> tuple[xr.Dataset, list[str]]:
    by_trial = "spike_trial" in recording
    onset = onset or find_onset(table, required=not by_trial)
    times, timed = event_times(table, onset, timed, unit, sfreq, by_trial=by_trial)
    if onset and not by_trial:
        check_one_clock(table, times[onset])
    frame = table.frame.assign(**times)
    notes = check_onsets(recording, table, onset, times[onset]) if onset else []
    if onset is None:
        frame["onset"] = 0.0  # each trial's own start
    frame = _with_standard_name(frame, onset, "onset")
    frame = _with_standard_name(frame, label or _find_label(table), "label")
    trial = table.find(id_names("trial") if by_trial else ["trial"])
    trial = trial or (table.require("trial") if by_trial else None)
    frame = _with_standard_name(frame, trial, "trial")
    if by_trial:
        notes += _unmatched_trials(recording, frame["trial"], table)
    timed = ["event_onset" if name == "onset" else name for name in timed]
    return with_events(recording, frame, timed), notes + _repeats(frame, table)


def _find_label(table: Table) -> str | None:
    """BIDS tables often keep a "trial_type" with no values, beside the codes in "value"."""
    found = (table.find([name]) for name in LABEL_NAMES)
    return next((name for name in found if name and (table.text(name) != "").any()), None)


def _repeats(frame: pd.DataFrame, table: Table) -> list[str]:
    repeated = (frame.astype(str).duplicated() & frame["onset"].notna()).to_numpy()
    if not repeated.any():
        return []
    return [
        f"{table.name} has {counted(int(repeated.sum()), 'repeated row')}, from "
        f"{table.place(int(repeated.argmax()))} on. A trial that is listed twice is both trained "
        "and tested on, so keep one row for each."
    ]


def _with_standard_name(frame: pd.DataFrame, column: str | None, name: str) -> pd.DataFrame:
    """Respell "Onset" as "onset"; but a "trial_type" stays, beside its copy "label"."""
    if column is None or column == name:
        return frame
    frame = frame.rename(columns={name: f"event_{name}"})
    if key_of(column) == name:
        return frame.rename(columns={column: name})
    return frame.assign(**{name: frame[column]})


def _unmatched_trials(recording: xr.Dataset, trials: pd.Series, table: Table) -> list[str]:
    listed = {as_text(trial) for trial in column_values(trials)}
    spiking = [as_text(trial) for trial in np.unique(recording["spike_trial"].values)]
    absent = [trial for trial in spiking if trial not in listed]
    if not absent:
        return []
    message = (
        f"has no row for {counted(len(absent), 'trial')} with spikes ({listing(absent, 6)}). "
        "Check that both number their trials alike, from 0 or from 1."
    )
    if len(absent) == len(spiking):
        raise NeurodynError(f"{table.where} {message}")
    return [f"{table.name} {message}"]


def _label_trials(
    recording: xr.Dataset, table: Table, unit: str | None, label: str | None, timed: list[str]
) -> tuple[xr.Dataset, list[str]]:
    sfreq = recording.attrs.get("sfreq")
    frame = table.frame.assign(**{name: seconds_in(table, name, unit, sfreq) for name in timed})
    frame = _with_standard_name(frame, label or table.find(["label"]), "label")
    frame, notes = _row_per_trial(frame, table, recording.sizes["trial"])
    if column := _unordered_numbering(table):
        notes.append(
            f'{table.name}: the column "{column}" is out of order. Rows were matched to trials '
            "by position, so if the table was sorted, restore the order of the recording."
        )
    return with_trial_columns(recording, frame, timed), notes


def _unordered_numbering(table: Table) -> str | None:
    """The trials' numbers, or the unnamed index that pandas and R write, if they don't rise."""
    named = table.find(id_names("trial"))
    if column := named or table.find(["index", "column_1"]):
        numbers = table.frame[column].dropna()
        counts = numbers.dtype.kind in "fiu" and numbers.is_unique
        if counts and (named or not (numbers % 1).any()) and not numbers.is_monotonic_increasing:
            return column
    return None


def _row_per_trial(frame: pd.DataFrame, table: Table, count: int) -> tuple[pd.DataFrame, list[str]]:
    """An empty row is a trial without labels if the count says so, and otherwise only a gap."""
    empty = table.empty_lines
    if len(frame) == count:
        return frame, []
    if table.lines is not None and len(frame) + len(empty) == count:
        frame = frame.set_axis(table.lines).reindex(np.union1d(table.lines, empty))
        return frame.reset_index(drop=True), [
            f"{table.name}: each empty line ({listing(empty, 6)}) was taken for a trial with no "
            f"labels, since that makes {count} rows for {count} trials."
        ]
    besides = f", and {counted(len(empty), 'empty line')}" if empty else ""
    raise NeurodynError(
        f"{table.where} has {counted(len(frame), 'row')} for {counted(count, 'trial')}{besides}. "
        "Data that are already cut need one row per trial, in order, below a header. "
        'Write "n/a" for a trial with no label.'
    )
