"""FieldTrip's raw data structure, in a MAT file of version 7 or 7.3.

MNE's reader needs the header of the original recording, and trials of one length.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.errors import NeurodynError, listing
from neurodyn.core.recording import as_text
from neurodyn.io.fields.channel_kinds import stated_type
from neurodyn.io.fields.contents import Contents, Stream
from neurodyn.io.fields.faults import damaged
from neurodyn.io.fields.matlab import cells, is_mat, load, scalar, variables_of
from neurodyn.io.sampled import rate_of_times

_REQUIRED = {"trial", "time", "label"}


def _structures(path: Path) -> list[str]:
    # Spike structures have the same three fields, and "trialtime".
    variables = variables_of(path).items()
    return [name for name, fields in variables if fields >= _REQUIRED and "trialtime" not in fields]


def is_fieldtrip(path: Path, head: bytes) -> bool:
    """Whether a MATLAB file holds a struct with FieldTrip's fields."""
    return is_mat(head) and bool(_structures(path))


def open_fieldtrip(path: Path) -> Contents:
    """Trials; or a continuous signal, if there is one trial with no labels and no time before 0."""
    names = _structures(path)
    if len(names) > 1:
        raise NeurodynError(
            f"{path}: it holds several FieldTrip structures ({listing(names)}). "
            "Save the one to read in a file of its own."
        )
    data = load(path, names, ["cfg", "orig", "grad"])[names[0]]
    channels = _channels(data)
    trials, times = _trials(data, len(channels), path)
    stated = scalar(data.get("fsample"))
    rates = [rate_of_times(axis, stated and float(stated), str(path)) for axis in times]
    sfreq, starts = rates[0], np.array([axis[0] for axis in times])
    if not np.allclose(rates, sfreq, rtol=1e-4):
        raise NeurodynError(f"{path}: its trials differ in rate. Use ft_resampledata on them.")
    labels, notes = _trial_table(data.get("trialinfo"), len(trials), path)
    if len(trials) == 1 and labels.empty and starts[0] >= 0:
        if starts[0] > 0:
            notes.append(f"{path.name} starts at {starts[0]:g} s, which is now time 0.")
        signal = xr.Variable(("channel", "time"), trials[0])
        return Contents([Stream(sfreq, channels, signal)], notes=notes)
    if starts.max() > min(axis[-1] for axis in times):
        notes.append(
            f"The trials of {path.name} have no time in common, so each one's time counts from "
            'its first sample. The coordinate "time_of_zero" says where its own zero lies.'
        )
        labels, starts = labels.assign(time_of_zero=-starts), np.zeros(len(trials))
    signal = _padded(trials, np.round((starts - starts.min()) * sfreq).astype(int))
    return Contents([Stream(sfreq, channels, signal, float(starts.min()))], labels, notes)


def _trials(data: dict[str, Any], count: int, path: Path) -> tuple[list[Any], list[np.ndarray]]:
    times = [np.atleast_1d(np.asarray(axis, float)) for axis in cells(data["time"])]
    trials = cells(data["trial"])
    if str(data.get("dimord")) == "rpt_chan_time":  # ft_timelockanalysis, with keeptrials
        trials = list(np.reshape(data["trial"], (-1, count, times[0].size)))
        times *= len(trials)
    shapes = [tuple(size for size in (count, axis.size) if size != 1) for axis in times]
    if [np.squeeze(trial).shape for trial in trials] != shapes:
        raise damaged(path, "its trials do not have one row per label and one column per time")
    return [
        np.reshape(trial, (count, -1)).astype(float, casting="same_kind") for trial in trials
    ], times


def _padded(trials: list[np.ndarray], offsets: np.ndarray) -> xr.Variable:
    ends = offsets + [trial.shape[1] for trial in trials]
    values = np.full((len(trials), len(trials[0]), ends.max()), np.nan)
    for index, trial in enumerate(trials):
        values[index, :, offsets[index] : ends[index]] = trial
    return xr.Variable(("trial", "channel", "time"), values)


def _channels(data: dict[str, Any]) -> pd.DataFrame:
    names = [as_text(label) for label in cells(data["label"])]
    header = data["hdr"] if isinstance(data.get("hdr"), dict) else {}

    def stated(field: str) -> list[str]:
        pairs = zip(cells(header.get("label", [])), cells(header.get(field, [])), strict=False)
        by_name = {as_text(name): value for name, value in pairs if isinstance(value, str)}
        return [by_name.get(name, "") for name in names]

    types = [stated_type(kind) for kind in stated("chantype")]
    return pd.DataFrame({"name": names, "channel_type": types, "channel_unit": stated("chanunit")})


def _trial_table(trialinfo: Any, count: int, path: Path) -> tuple[pd.DataFrame, list[str]]:
    """The columns of ``trialinfo``, as trialinfo_1 and so on. The first is also the label."""
    empty = pd.DataFrame(index=range(count))
    if isinstance(trialinfo, np.ndarray) and not trialinfo.size:
        return empty, []
    values = np.asarray(trialinfo) if isinstance(trialinfo, np.ndarray | int | float) else None
    if values is None or values.dtype.kind not in "fiub":
        note = f"{path.name}: its trialinfo is not a matrix. Give the trials' labels as events=."
        return empty, [] if trialinfo is None else [note]
    if count > 1 and values.shape[:1] != (count,):
        raise damaged(path, f"its trialinfo does not have a row for each of its {count} trials")
    table = pd.DataFrame(values.reshape(count, -1)).rename(columns=lambda i: f"trialinfo_{i + 1}")
    return table.assign(label=[as_text(code) for code in table["trialinfo_1"]]), []
