"""BIDS: the sidecar files that describe a recording's channels, electrodes and events."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.errors import NeurodynError, listing
from neurodyn.core.history import with_note
from neurodyn.core.recording import intervals_of, with_channel_columns, with_intervals
from neurodyn.io.fields.annotations import with_marked_intervals
from neurodyn.io.fields.bids_names import is_bids_name, sidecars
from neurodyn.io.fields.channel_kinds import is_unstated, stated_type
from neurodyn.io.fields.contents import Contents
from neurodyn.io.fields.faults import hushed
from neurodyn.io.limits import MAX_SETTINGS_BYTES, MAX_TABLE_BYTES, whole_file
from neurodyn.io.tables.channels import attach_channels
from neurodyn.io.tables.events import attach_events
from neurodyn.io.tables.reading import load_table

_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
_SAID_OTHERWISE = ["type", "units", "sampling_frequency"]


def _settings(paths: list[Path]) -> dict[str, Any]:
    """JSON sidecars, of which the later override the earlier."""
    merged: dict[str, Any] = {}
    for path in paths:
        try:
            merged |= json.loads(
                whole_file(path, MAX_SETTINGS_BYTES).decode("utf-8-sig", "replace")
            )
        except (json.JSONDecodeError, TypeError, RecursionError):
            raise NeurodynError(f"{path}: it is not a valid JSON object. Correct it.") from None
    return merged


def _rows_by_name(path: Path) -> pd.DataFrame:
    table = load_table(path, expected={"name"})
    name = table.require("name")
    rows = table.frame.drop(columns=name).set_axis(table.text(name))
    if rows.index.has_duplicates:
        repeated = listing(rows.index[rows.index.duplicated()].unique())
        raise NeurodynError(f"{path}: several rows are for {repeated}. Keep one row for each.")
    return rows


def with_stated_channels(contents: Contents, path: Path) -> Contents:
    """Take the channels' types from channels.tsv, and their units where the file has none."""
    found = sidecars(path, "channels.tsv") if is_bids_name(path) else []
    if not found:
        return contents
    rows = _rows_by_name(found[-1]).reindex(columns=["type", "units"])
    streams = []
    for stream in contents.streams:
        channels = stream.channels
        stated = rows.reindex(channels["name"]).astype(object).fillna("").astype(str)
        types = np.array([stated_type(kind, otherwise="misc") for kind in stated["type"]])
        blank = channels["channel_unit"].map(is_unstated)
        channels = channels.assign(
            channel_type=np.where(types == "", channels.get("channel_type", ""), types),
            channel_unit=np.where(blank, stated["units"], channels["channel_unit"]),
        )
        streams.append(replace(stream, channels=channels))
    return replace(contents, streams=streams)


def with_sidecars(recording: xr.Dataset, path: Path, *, events: bool) -> xr.Dataset:
    """Add all else that the sidecars say. A file that is not named as in BIDS has none."""
    if not is_bids_name(path):
        return recording
    suffix = path.name.rpartition("_")[2].partition(".")[0]
    recording = _with_description(recording, _settings(sidecars(path, f"{suffix}.json")), path)
    if found := sidecars(path, "channels.tsv"):
        recording = _with_channels(recording, found[-1])
    if found := sidecars(path, "electrodes.tsv"):
        recording = _with_electrodes(recording, found)
    if found := sidecars(path, "events.tsv"):
        recording = (_with_events if events else _with_spans_only)(recording, found[-1])
    return recording


def with_unused_sidecars(recording: xr.Dataset, path: Path) -> xr.Dataset:
    """Warn of the tables beside a file to which they are not applied."""
    endings = ("channels.tsv", "electrodes.tsv", "events.tsv")
    names = [file.name for ending in endings for file in sidecars(path, ending)[-1:]]
    if not names:
        return recording
    note = (
        f"BIDS tables apply only to the fields of iEEG, EEG and MEG files, so {listing(names)} "
        "went unused. Give any that you need as events= or channels=."
    )
    return with_note(recording, note)


def _number(settings: dict[str, Any], key: str) -> float:
    return float(settings[key]) if isinstance(settings.get(key), int | float) else np.nan


def _with_description(recording: xr.Dataset, settings: dict[str, Any], path: Path) -> xr.Dataset:
    sfreq, stated_rate = recording.attrs["sfreq"], _number(settings, "SamplingFrequency")
    seconds, promised = recording.sizes["time"] / sfreq, _number(settings, "RecordingDuration")
    if "trial" not in recording.dims and promised - seconds > 1 + promised / 100:
        problem = (
            f"it holds {seconds:g} s, but its JSON sidecar's RecordingDuration is {promised:g}"
        )
        if seconds < promised / 2:
            raise NeurodynError(f"{path}: {problem}. Fetch the whole file, or correct the sidecar.")
        recording = with_note(recording, f"{path.name}: {problem}. It may be cut short.")
    if abs(stated_rate / sfreq - 1) > 1e-3:
        note = f"{path.name} was read at {sfreq:g} Hz, but its JSON sidecar says {stated_rate:g}."
        recording = with_note(recording, note)
    line = _number(settings, "PowerLineFrequency")
    return recording.assign_attrs(line_frequency=line) if line > 0 else recording


def _with_channels(recording: xr.Dataset, path: Path) -> xr.Dataset:
    rows = _rows_by_name(path).drop(columns=_SAID_OTHERWISE, errors="ignore")
    names = list(recording["channel"].values)
    if unlisted := [name for name in names if name not in rows.index]:
        # An NWB file may only number its channels, and its owner cannot well respell those.
        if len(unlisted) == len(names) and not all(map(str.isdigit, names)):
            raise NeurodynError(
                f"{path}: none of its names ({listing(rows.index, 5)}) is a channel of the "
                f"recording ({listing(names, 5)}). Spell them as the recording does."
            )
        recording = with_note(recording, f"{path.name} has no row for {listing(unlisted)}.")
    rows = rows.reindex(names).dropna(axis=1, how="all")
    return attach_channels(recording, rows.reset_index(names="name"))


def _with_electrodes(recording: xr.Dataset, found: list[Path]) -> xr.Dataset:
    path = next(each for each in found if each.parent == found[-1].parent)
    if len(found) > 1:
        note = f"Positions are those of {path.name}, one of {len(found)} tables of electrodes."
        recording = with_note(recording, note, warning=False)
    rows, names = _rows_by_name(path), recording["channel"].values
    if not rows.index.isin(names).any():
        note = f"{path.name} gave no positions, as it names no channel ({listing(rows.index, 5)})."
        return with_note(recording, note)
    rows = rows.reindex(names).dropna(axis=1, how="all")
    axes = rows.columns.intersection(["x", "y", "z"])
    settings = _settings(sidecars(path, "coordsystem.json"))
    units = [v for k, v in settings.items() if k in ("iEEGCoordinateUnits", "EEGCoordinateUnits")]
    if metres := _METRES.get(str(units[0]) if units else ""):
        positions = rows.reindex(columns=["x", "y", "z"]).apply(pd.to_numeric, errors="coerce")
        recording = with_channel_columns(recording, positions * metres)
    elif len(axes):
        note = f"No coordsystem.json gives {path.name} a unit of length, so it gave no positions."
        recording = with_note(recording, note)
    # Here "type" is the make of the electrode. What channels.tsv says of the rest stands.
    rows = rows.drop(columns=axes).rename(columns={"type": "electrode_type"})
    rows = rows.drop(columns=[name for name in rows if name in recording.coords])
    return attach_channels(recording, rows.reset_index(names="name"))


def _with_events(recording: xr.Dataset, path: Path) -> xr.Dataset:
    if len(whole_file(path, MAX_TABLE_BYTES).strip().splitlines()) < 2:
        return recording
    return with_marked_intervals(attach_events(recording, path, time_unit="s"))


def _with_spans_only(recording: xr.Dataset, path: Path) -> xr.Dataset:
    """The user brings other events, but the spans that were marked bad are bad all the same."""
    try:
        with hushed():
            spans = intervals_of(_with_events(recording, path))
    except NeurodynError:
        return with_note(recording, f"{path.name} is faulty, so no BAD span was taken from it.")
    return with_intervals(recording.drop_dims("interval", errors="ignore"), spans)
