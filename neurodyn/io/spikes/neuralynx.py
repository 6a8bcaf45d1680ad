"""Neuralynx's .nse, .nst and .ntt files, one or a folder of them.

The records are read directly: neo's reader has no stereotrodes, and its origin of time depends
on which files it is given.
"""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.errors import NeurodynError, listing
from neurodyn.core.history import with_note
from neurodyn.core.recording import with_events
from neurodyn.io.format import Format, NoSpikesError, ReadOptions
from neurodyn.io.spikes.building import from_trains, with_span
from neurodyn.io.spikes.damage import damaged, fixed_records, header_bytes, reading
from neurodyn.io.spikes.pauses import logged_pauses, with_gaps
from neurodyn.io.spikes.units import electrode_units, header_text

_HEADER, _SIGNATURE = 16384, b"######## Neuralynx"
_SPIKE_BYTES = {".nse": 112, ".nst": 176, ".ntt": 304}
_SPIKE = {"tick": ("<u8", 0), "cell": ("<u4", 12)}
_EVENT_BYTES, _EVENT = 184, {"tick": ("<u8", 6), "ttl": ("<u2", 16), "text": ("S128", 56)}
_START, _STOP = "Starting Recording", "Stopping Recording"
_TICKS_PER_SECOND = 1e6


def _files(folder: Path, *suffixes: str) -> list[Path]:
    found = (path for path in folder.iterdir() if path.suffix.lower() in suffixes)
    return sorted(path for path in found if not path.name.startswith("."))


def _matches(path: Path, head: bytes) -> bool:
    if path.is_dir():
        return bool(_files(path, *_SPIKE_BYTES))
    return path.suffix.lower() in _SPIKE_BYTES and head.startswith(_SIGNATURE)


def _records(path: Path, size: int, fields: dict[str, tuple[str, int]]) -> np.ndarray:
    with reading(path, "Neuralynx"):
        header = header_bytes(path, _HEADER)
        if not header.startswith(_SIGNATURE):
            raise damaged("it has no Neuralynx header")
        stated = re.search(rb"-RecordSize\s+(\d+)", header)
        if stated and int(stated[1]) != size:
            raise NeurodynError(
                f"its records have {int(stated[1])} bytes, not the {size} of a {path.suffix} "
                "file. Give it back its own extension."
            )
        return fixed_records(path, _HEADER, size, fields)


def _events(folder: Path) -> pd.DataFrame:
    parts = [_records(path, _EVENT_BYTES, _EVENT) for path in _files(folder, ".nev")]
    rows = [
        (int(tick), header_text(text), int(ttl))
        for records in parts
        for tick, ttl, text in records.tolist()
    ]
    table = pd.DataFrame(rows, columns=["onset", "label", "ttl"])
    return table.sort_values("onset", kind="stable", ignore_index=True)


def _origin(folder: Path, events: pd.DataFrame) -> int | None:
    """The tick of the session's first sample, or failing that of its start."""
    signals = [path for path in _files(folder, ".ncs") if path.stat().st_size >= _HEADER + 8]
    ticks = [int.from_bytes(header_bytes(path, _HEADER + 8)[-8:], "little") for path in signals]
    return min(ticks or events["onset"][events["label"] == _START].tolist(), default=None)


def _read(path: Path, options: ReadOptions) -> xr.Dataset:
    folder, files = (path, _files(path, *_SPIKE_BYTES)) if path.is_dir() else (path.parent, [path])
    with reading(path, "Neuralynx"):
        electrodes, cells, trains, empty = [], [], [], []
        for file in files:
            records = _records(file, _SPIKE_BYTES[file.suffix.lower()], _SPIKE)
            ticks, numbers = records["tick"].astype(np.int64), np.array(records["cell"])
            empty += [] if len(records) else [file.name]
            for cell in np.unique(numbers):
                electrodes.append(file.stem)
                cells.append(cell)
                trains.append(ticks[numbers == cell])
        if not trains:
            raise NoSpikesError('it holds no spikes. For a sampled signal, give kind="fields".')
        events = _events(folder)
        stated = _origin(folder, events)
        origin = min(train.min() for train in trains) if stated is None else stated
        seconds = [(train - origin) / _TICKS_PER_SECOND for train in trains]
        recording = from_trains(seconds, electrode_units(electrodes, cells))
    if stated is None:
        note = f"{path.name}: no .ncs or .nev file gives the start, so 0 s is the first spike."
        recording = with_note(recording, note)
    if empty:
        recording = with_note(recording, f"No spikes in {listing(empty)}.", warning=False)
    if events.empty:
        return recording
    events["onset"] = (events["onset"] - origin) / _TICKS_PER_SECOND
    recording = with_events(recording, events)
    recording = with_gaps(recording, logged_pauses(recording, stop=_STOP, start=_START))
    switches = events[events["label"].isin([_START, _STOP])]
    stopped = len(switches) and switches["label"].iloc[-1] == _STOP
    start = recording["spike_time"].values.min(initial=0)
    return with_span(recording, start, switches["onset"].iloc[-1] if stopped else np.nan)


NEURALYNX = Format("Neuralynx", ("spikes",), _matches, _read)
