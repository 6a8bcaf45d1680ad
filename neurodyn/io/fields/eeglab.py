"""EEGLAB's .set files, continuous or cut, with the samples inside or in an .fdt file.

MNE's reader keeps only the type of each event, and labels a trial with all of its events at once.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.errors import NeurodynError
from neurodyn.core.lazy import lazy_signal
from neurodyn.core.recording import as_text
from neurodyn.io.fields.channel_kinds import stated_type
from neurodyn.io.fields.contents import Contents, Stream
from neurodyn.io.fields.faults import companion, damaged, require_bytes, sibling
from neurodyn.io.fields.matlab import cells, continuous, is_mat, scalar, variables_of
from neurodyn.io.fields.signals import Interleaved
from neurodyn.io.layouts.tree import in_memory, is_cells
from neurodyn.io.layouts.variables import open_variables

_REQUIRED = {"data", "nbchan", "pnts", "srate"}
_MOST_OTHER_LABELS = 40


def _holders(path: Path) -> list[str]:
    """The structs that are data sets. Since 2021 the file itself, called "", is the struct."""
    variables = variables_of(path)
    if _REQUIRED | {"chanlocs"} <= set(variables):
        return [""]
    names = [name for name, fields in variables.items() if fields >= _REQUIRED]
    return ["EEG"] if "EEG" in names else names


def is_eeglab(path: Path, head: bytes) -> bool:
    """A MATLAB file with EEGLAB's fields, or a file of samples that has one beside it."""
    if path.suffix.lower() == ".fdt":
        return sibling(path, ".set") is not None
    return is_mat(head) and bool(_holders(path))


def open_eeglab(path: Path) -> Contents:
    """The data set, whose values are microvolts by EEGLAB's convention."""
    if path.suffix.lower() == ".fdt":
        path = sibling(path, ".set") or path
    name, *others = _holders(path)
    eeg = open_variables(path)[name] if name else open_variables(path)
    if others or is_cells(eeg):
        raise NeurodynError(f"{path}: it holds several data sets. Save each with pop_saveset.")
    trials = int(scalar(eeg.get("trials")) or 1)
    shape = int(scalar(eeg["nbchan"])), int(scalar(eeg["pnts"])), trials
    sfreq, notes = float(scalar(eeg["srate"])), list[str]()
    signal = _signal(eeg["data"], shape, path, notes)
    channels, events = _channels(eeg.get("chanlocs"), shape[0], path), _rows(eeg.get("event"))
    tmin = float(scalar(eeg["xmin"])) if signal.ndim == 3 else 0.0
    if len(events):
        events = events.drop(columns="urevent", errors="ignore")
        events = events.rename(columns={n: f"event_{n}" for n in ("onset", "label", "channel")})
        events["label"] = ["" if pd.isna(kind) else as_text(kind) for kind in events.pop("type")]
        events["onset"] = (events.pop("latency").astype(float) - 1) / sfreq
        if "duration" in events:
            events["duration"] = events["duration"].astype(float) / sfreq
        if signal.ndim == 3:
            events = _trials(events, shape, sfreq, tmin)
    return Contents([Stream(sfreq, channels, signal, tmin)], events, notes)


def _signal(data: Any, shape: tuple[int, int, int], path: Path, notes: list[str]) -> xr.Variable:
    count, length, trials = shape
    if data.dtype.kind == "U":
        samples = companion(path, scalar(data), ".fdt", notes)
        require_bytes(samples, 4 * count * length * trials)
        if samples.stat().st_size != 4 * count * length * trials or samples.suffix == ".dat":
            raise damaged(samples, f"it does not hold the samples that {path.name} describes")
        signal = lazy_signal(Interleaved(samples, np.dtype("<f4"), count), (count, length * trials))
        if trials == 1:
            return signal
        values = signal.values.reshape(count, trials, length).transpose(1, 0, 2)
        return xr.Variable(("trial", "channel", "time"), values)
    if (*data.shape, 1)[:3] != shape or data.dtype.kind not in "fiu":
        raise damaged(path, "its data do not have the size that nbchan, pnts and trials give")
    if len(data.shape) == 2:
        return continuous(data)
    return xr.Variable(("trial", "channel", "time"), in_memory(data, str(path)).transpose(2, 0, 1))


def _rows(struct: Any) -> pd.DataFrame:
    """A struct array's fields that hold one number or text in each row."""
    elements = [element for element in cells(struct) if isinstance(element, Mapping)]
    table = pd.DataFrame([{name: scalar(row[name]) for name in row} for row in elements])
    return table[[name for name in table if name in ("type", "latency") or table[name].count()]]


def _channels(chanlocs: Any, count: int, path: Path) -> pd.DataFrame:
    table = _rows(chanlocs)
    if "labels" not in table:
        table = pd.DataFrame({"labels": [f"EEG {index:03d}" for index in range(count)]})
    if len(table) != count:
        raise damaged(path, f"it names {len(table)} channels, but holds {count}")
    names = ["" if pd.isna(label) else as_text(label) for label in table["labels"]]
    types = [stated_type(str(kind)) for kind in table.get("type", [""] * count)]
    return pd.DataFrame({"name": names, "channel_type": types, "channel_unit": "uV"})


def _trials(
    events: pd.DataFrame, shape: tuple[int, int, int], sfreq: float, tmin: float
) -> pd.DataFrame:
    """Each trial takes its labels from its event at time zero, and the times of its others."""
    trial = events.pop("epoch").astype(int) - 1
    lag = events.pop("onset") - trial * shape[1] / sfreq + tmin
    nearest = lag.abs().groupby(trial).idxmin()
    anchors = nearest[lag[nearest].abs().to_numpy() <= 1 / sfreq]
    table = events.loc[anchors].set_axis(anchors.index).reindex(range(shape[2]))
    others = events.drop(index=anchors).groupby("label")
    for label, rows in others if len(others) <= _MOST_OTHER_LABELS else ():
        closest = lag[rows.index].abs().groupby(trial).idxmin()
        table[f"time_of_{label}"] = lag[closest].set_axis(closest.index)
    return table
