"""The adapter for whatever MNE has opened."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.lazy import lazy_signal
from neurodyn.io.fields.contents import Contents, Stream
from neurodyn.io.fields.faults import hushed, translated
from neurodyn.io.fields.signals import gaps_between, placed

_OUR_TYPES = {"mag": "meg", "grad": "meg", "csd": "eeg"}
_UNITS = {107: "V", 112: "T", 201: "T/m", 114: "°C", 110: "S", 6: "M", 115: "V/m²"}
# Of MNE's warnings, those that tell of lost data. Others may quote the header.
_WORTH_KEEPING = re.compile(r"Omitted \d+ annotation\(s\) that were outside data range\.")
_SKIP = "BAD_ACQ_SKIP"


@dataclass(frozen=True)
class _RawSamples:
    raw: Any
    path: Path

    def __call__(self, rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        picks, order = np.unique(rows, return_inverse=True)
        with translated(self.path, "it was at first"):
            values = self.raw.get_data(picks, start, stop, verbose="error")
        return values if np.array_equal(picks, rows) else values[order]


def open_with(reader: Callable[..., Any], path: Path, **options: Any) -> tuple[Any, list[str]]:
    """Call one of MNE's readers, quietly. Returns its object and what the user should know."""
    with hushed() as caught:
        opened = reader(path, verbose="warning", **options)
    messages = (_WORTH_KEEPING.match(str(warning.message)) for warning in caught)
    return opened, [f"{path.name}: {match[0]}" for match in messages if match]


def channel_table(info: Any, *, typed: bool) -> pd.DataFrame:
    """Names, types, units and any positions. Unless ``typed``, "eeg" is just MNE's default."""
    types = [_OUR_TYPES.get(kind, kind) for kind in info.get_channel_types()]
    table = pd.DataFrame(
        {
            "name": info["ch_names"],
            "channel_type": [kind if typed or kind != "eeg" else "" for kind in types],
            "channel_unit": [_UNITS.get(int(channel["unit"]), "") for channel in info["chs"]],
        }
    )
    if info["bads"]:
        table["bad"] = table["name"].isin(info["bads"])
    positions = np.array([channel["loc"][:3] for channel in info["chs"]])
    # MNE writes zeros for "nowhere", and a head is not a metre wide.
    positions[~positions.any(axis=1) | (np.abs(positions) > 1).any()] = np.nan
    if np.isfinite(positions).any():
        table[["x", "y", "z"]] = positions
    return table


def _attrs(info: Any) -> dict[str, Any]:
    attrs: dict[str, Any] = {}
    if info["line_freq"]:
        attrs["line_frequency"] = float(info["line_freq"])
    if info["highpass"] or info["lowpass"] < info["sfreq"] / 2:
        attrs["header_filters"] = [float(info["highpass"]), float(info["lowpass"])]
    return attrs


def _projector_notes(info: Any) -> list[str]:
    idle = sum(not projector["active"] for projector in info["projs"])
    return [f"{idle} of MNE's projectors were never applied, and are not now."] if idle else []


def annotation_table(annotations: Any) -> pd.DataFrame:
    """MNE's annotations as events."""
    table = pd.DataFrame(
        {
            "onset": annotations.onset,
            "label": [str(text) for text in annotations.description],
            "duration": annotations.duration,
            "channel": list(annotations.ch_names),
        }
    )
    extras = pd.DataFrame([dict(extra) for extra in annotations.extras])
    return table.join(extras.drop(columns=table.columns, errors="ignore"))


def raw_contents(raw: Any, path: Path, *, typed: bool = False) -> Contents:
    """A Raw, whose samples stay where they are until they are needed."""
    info, length = raw.info, int(raw.n_times)
    reader = _RawSamples(raw, path)
    if length:
        # A file that is cut short fails now, and not in the middle of an analysis.
        reader(np.array([info["nchan"] - 1]), length - 1, length)
    signal = lazy_signal(reader, (info["nchan"], length))
    stream = Stream(info["sfreq"], channel_table(info, typed=typed), signal, raw.first_time)
    events = annotation_table(raw.annotations)
    skipped = (events["label"] == _SKIP) & (events["channel"].map(len) == 0)
    if skipped.any():
        stream = _without_skips(stream, events[skipped])
    return Contents([stream], events[~skipped], _projector_notes(info), _attrs(info))


def _without_skips(stream: Stream, skips: pd.DataFrame) -> Stream:
    """MNE fills with zeros the time that was not recorded."""
    length = stream.signal.shape[1]
    edges = np.c_[skips["onset"], skips["onset"] + skips["duration"]] - stream.start
    edges = np.clip(np.round(edges * stream.sfreq).astype(int), 0, length)
    starts, stops = np.r_[0, np.maximum.accumulate(edges[:, 1])], np.r_[edges[:, 0], length]
    pieces = [(int(a), int(a), int(b - a)) for a, b in zip(starts, stops, strict=True) if a < b]
    signal = placed([stream.signal] * len(pieces), pieces, length)
    return replace(stream, signal=signal, gaps=gaps_between(pieces, length, stream.sfreq))


def epochs_contents(epochs: Any, *, typed: bool = False) -> Contents:
    """Epochs, with their labels and metadata."""
    epochs = epochs if epochs.preload else epochs.copy()
    # Loading drops the epochs that fail MNE's limits, so the labels are taken afterwards.
    signal = xr.Variable(("trial", "channel", "time"), epochs.get_data(verbose="error"))
    info, names = epochs.info, {code: name for name, code in epochs.event_id.items()}
    trials = pd.DataFrame({"label": [names.get(code, str(code)) for code in epochs.events[:, 2]]})
    if epochs.metadata is not None:
        metadata = epochs.metadata.reset_index(drop=True)
        trials = metadata if "label" in metadata else trials.join(metadata)
    stream = Stream(info["sfreq"], channel_table(info, typed=typed), signal, float(epochs.tmin))
    return Contents([stream], trials, _projector_notes(info), _attrs(info))


def noted(contents: Contents, notes: list[str]) -> Contents:
    """The contents with further notes."""
    return replace(contents, notes=contents.notes + notes)
