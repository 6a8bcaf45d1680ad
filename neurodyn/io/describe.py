"""What a file holds and what looks wrong with it, as plain text."""

import textwrap
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.channels import channel_column, is_neural, is_usable, spike_positions
from neurodyn.core.errors import NeurodynError, NeurodynWarning, counted, listing
from neurodyn.core.recording import as_text, column_values, intervals_of, is_missing, table_along
from neurodyn.io.detect import CONTAINER_SUFFIXES, formats_of
from neurodyn.io.fields.scale import sample_spans
from neurodyn.io.layouts.variables import describe_variables
from neurodyn.io.read import read
from neurodyn.io.request import as_path, is_list, name_of
from neurodyn.io.spikes.table import SPIKE_TABLE
from neurodyn.io.tables.reading import load_table

_WIDTH, _MARGIN = 100, 12
_FEW_VALUES = 12
_OWN_LINES = {"channel_type", "channel_unit", "bad", "quality", "spike_index"}


def describe(path: Any, **read_options: Any) -> str:
    """Channels, rates, units, events, unobserved time and what looks wrong.

    Takes the arguments of `read`. For a table it lists the columns, and for a MAT, NumPy or
    HDF5 file that has no layout, the variables.
    """
    file = as_path(path) if read_options.get("layout") is None else None
    formats = formats_of(file) if file else []
    if file and not formats and file.suffix.lower() in CONTAINER_SUFFIXES:
        return describe_variables(file)
    try:
        # The warnings are all in the text.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NeurodynWarning)
            recording = read(path, **read_options)
    except NeurodynError as error:
        if file and formats == [SPIKE_TABLE] and read_options.get("kind") is None:
            return _describe_table(file, error, read_options.get("events_options") or {})
        raise
    names = name_of(path) if is_list(path) else [name_of(path)]
    sections = {
        "File": [listing(names)],
        "Format": [str(recording.attrs.get("format", "as the layout describes"))],
        **(_fields(recording) if "signal" in recording else _spikes(recording)),
        **_labels(recording),
        "Unobserved": list(_unobserved(recording)),
        "Left out": list(_left_out(recording)),
        "Notes": [*recording.attrs.get("notes", []), *_suspicions(recording)],
    }
    return _laid_out(sections)


def _laid_out(sections: dict[str, list[str]]) -> str:
    lines = []
    for title, entries in sections.items():
        for index, entry in enumerate(entries):
            lines += textwrap.wrap(
                entry,
                _WIDTH,
                initial_indent=f"{'' if index else title:{_MARGIN}}",
                subsequent_indent=" " * (_MARGIN + 2),
                break_on_hyphens=False,
                break_long_words=False,
            )
    return "\n".join(lines)


def _tally(values: Iterable[Any], limit: int = _FEW_VALUES) -> str:
    counts = Counter(as_text(value) for value in values)
    return listing((f'"{value}" ({count})' for value, count in counts.most_common()), limit)


def _column(name: str, values: np.ndarray) -> str:
    """A column's values if they are few, or else their range or number."""
    missing = is_missing(values)
    known, distinct = values[~missing], len(pd.unique(values[~missing]))
    if distinct <= _FEW_VALUES and (values.dtype.kind != "f" or (known % 1 == 0).all()):
        summary = _tally(known)
    elif values.dtype.kind in "fiu":
        summary = f"{known.min():g} to {known.max():g}"
    else:
        summary = f"{distinct} different texts"
    return f"{name}: {summary}" + (f"; {missing.sum()} missing" if missing.any() else "")


def _columns(table: pd.DataFrame) -> list[str]:
    return [_column(name, column_values(table[name])) for name in table]


def _describe_table(path: Path, refusal: NeurodynError, options: dict[str, Any]) -> str:
    table = load_table(path, **options)
    # Only a table that was meant to hold spikes needs to hear why it could not be read as such.
    meant = any("spike" in name.lower() for name in table.names)
    advice = str(refusal) if meant else "Give it as events= or channels=, with its recording."
    return _laid_out(
        {
            "File": [path.name],
            "Format": [f"a table of {counted(len(table.frame), 'row')}"],
            "Columns": _columns(table.frame),
            "Notes": [*table.notes, advice],
        }
    )


def _channel_columns(recording: xr.Dataset) -> list[str]:
    names, bad = recording["channel"].values, channel_column(recording, "bad", False).astype(bool)
    others = [name for name in table_along(recording, "channel") if name not in _OWN_LINES]
    lines = [f"{bad.sum()} marked bad: {listing(names[bad])}"] if bad.any() else []
    return lines + ([f"Columns: {listing(others, 20)}"] if others else [])


def _fields(recording: xr.Dataset) -> dict[str, list[str]]:
    attrs, times = recording.attrs, recording["time"].values
    length = f"{times.size / attrs['sfreq']:g} s, {times.size:,} samples"
    if "trial" in recording.dims:
        length = f"{counted(recording.sizes['trial'], 'trial')} of {length}, from {times[0]:g} s"
    rate = [f"{attrs['sfreq']:g} Hz"]
    if "header_filters" in attrs:
        rate.append("filtered from {:g} to {:g} Hz, by its header".format(*attrs["header_filters"]))
    if "line_frequency" in attrs:
        rate.append(f"mains at {attrs['line_frequency']:g} Hz")
    names = pd.Series(recording["channel"].values).groupby(
        [
            channel_column(recording, "channel_type", "field"),
            channel_column(recording, "channel_unit", attrs.get("unit", "unknown")),
        ],
        sort=False,
    )
    kinds = [f"{len(own)} {kind}, unit {unit}: {listing(own)}" for (kind, unit), own in names]
    return {
        "Signal": [length],
        "Rate": ["; ".join(rate)],
        "Channels": kinds + _channel_columns(recording),
    }


def _spikes(recording: xr.Dataset) -> dict[str, list[str]]:
    times = recording["spike_time"].values
    total = f"{times.size:,}" + (
        f", from {times.min():g} to {times.max():g} s" if times.size else ""
    )
    if "spike_trial" in recording:
        total += f" within {counted(np.unique(recording['spike_trial']).size, 'trial')}"
    counts = np.bincount(spike_positions(recording), minlength=recording.sizes["channel"])
    units = pd.Series(
        [f"{n} ({c:,})" for n, c in zip(recording["channel"].values, counts, strict=True)]
    )
    by_quality = units.groupby(channel_column(recording, "quality", "unlabelled"), sort=False)
    kinds = [f"{len(own)} {quality}: {listing(own)}" for quality, own in by_quality]
    return {"Spikes": [total], "Units": kinds + _channel_columns(recording)}


def _labels(recording: xr.Dataset) -> dict[str, list[str]]:
    if "trial" in recording.dims:
        return {"Labels": _columns(table_along(recording, "trial")) or ["none: give events="]}
    events = table_along(recording, "event")
    if events.empty:
        triggers = recording["channel"].values[
            channel_column(recording, "channel_type", "") == "stim"
        ]
        hint = f', or try trigger="{triggers[0]}"' if triggers.size else ""
        return {"Events": [f"none: give events={hint}"]}
    span = f"{len(events):,}, from {events['onset'].min():g} to {events['onset'].max():g} s"
    labels = f"label: {_tally(events['label'], 30)}"
    return {"Events": [span, labels, *_columns(events.drop(columns=["onset", "label"]))]}


def _unobserved(recording: xr.Dataset) -> Iterator[str]:
    for reason, spans in intervals_of(recording).groupby("reason", sort=False):
        owners = [name for name in spans["channel"].unique() if name]
        own = f", on {listing(owners, 6)}" if owners else ""
        spans = spans.drop(columns="channel").drop_duplicates()
        edges = zip(spans["start"], spans["stop"], strict=True)
        each = (f"{a:g} s" if a == b else f"{a:g} to {b:g} s" for a, b in edges)
        yield f"{reason}{own}: {listing(each, 4)}"


def _left_out(recording: xr.Dataset) -> Iterator[str]:
    dropped = pd.DataFrame(recording.attrs.get("dropped", []), columns=["kind", "name", "reason"])
    for reason, rows in dropped.groupby("reason", sort=False):
        yield f"{listing(rows['name'])}: {reason}"


def _suspicions(recording: xr.Dataset) -> Iterator[str]:
    """What a short look at the data shows. nd.find_bad_channels looks at all of them."""
    names = recording["channel"].values
    if "signal" not in recording:
        if (silent := np.delete(names, np.unique(spike_positions(recording)))).size:
            yield f"No spikes: {listing(silent)}."
        return
    if not is_neural(recording).any():
        yield 'No channel is neural. Give their types in a channel table, in a column "type".'
    rows = np.flatnonzero(is_usable(recording))
    if rows.size and "band" not in recording.dims:
        values = np.concatenate(sample_spans(recording, rows), axis=1)
        varying = np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)
        if not varying.all():
            yield f"Flat or missing at the start, middle and end: {listing(names[rows[~varying]])}."
