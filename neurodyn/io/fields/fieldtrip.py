"""FieldTrip's raw data structure, in a MAT file of version 7 or 7.3.

MNE's reader needs the header of the original recording, and trials of one length.
"""

from collections.abc import Mapping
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
from neurodyn.io.fields.matlab import cells, continuous, is_mat, scalar, variables_of
from neurodyn.io.layouts.tree import in_memory, is_cells
from neurodyn.io.layouts.variables import open_variables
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
    data = open_variables(path)[names[0]]
    if len(names) > 1 or is_cells(data):
        raise NeurodynError(
            f"{path}: it holds several FieldTrip structures ({listing(names)}). "
            "Save the one to read in a file of its own."
        )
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
        return Contents([Stream(sfreq, channels, continuous(trials[0]))], notes=notes)
    if starts.max() > min(axis[-1] for axis in times):
        notes.append(
            f"The trials of {path.name} have no time in common, so each one's time counts from "
            'its first sample. The coordinate "time_of_zero" says where its own zero lies.'
        )
        labels, starts = labels.assign(time_of_zero=-starts), np.zeros(len(trials))
    signal = _padded(trials, np.round((starts - starts.min()) * sfreq).astype(int))
    return Contents([Stream(sfreq, channels, signal, float(starts.min()))], labels, notes)


def _trials(data: Mapping[str, Any], count: int, path: Path) -> tuple[list[Any], list[np.ndarray]]:
    times = [in_memory(axis, str(path)).astype(float).ravel() for axis in cells(data["time"])]
    trials = cells(data["trial"])
    if scalar(data.get("dimord")) == "rpt_chan_time":  # ft_timelockanalysis, with keeptrials
        trials = list(in_memory(data["trial"], str(path)))
        times *= len(trials)
    if not trials or [trial.shape for trial in trials] != [(count, axis.size) for axis in times]:
        raise damaged(path, "its trials do not have one row per label and one column per time")
    if any(trial.dtype.kind not in "fiu" for trial in trials):
        raise NeurodynError(f"{path}: its trials are not real numbers. Save the signal itself.")
    return trials, times


def _padded(trials: list[Any], offsets: np.ndarray) -> xr.Variable:
    ends = offsets + [trial.shape[1] for trial in trials]
    values = np.full((len(trials), trials[0].shape[0], ends.max()), np.nan)
    for index, trial in enumerate(trials):
        values[index, :, offsets[index] : ends[index]] = trial[()]
    return xr.Variable(("trial", "channel", "time"), values)


def _texts(node: Any) -> list[str]:
    return [as_text(scalar(cell) or "") for cell in cells(node)]


def _channels(data: Mapping[str, Any]) -> pd.DataFrame:
    names = _texts(data["label"])
    header = data["hdr"] if isinstance(data.get("hdr"), Mapping) else {}

    def stated(field: str) -> list[str]:
        by_name = dict(zip(_texts(header.get("label")), _texts(header.get(field)), strict=False))
        return [by_name.get(name, "") for name in names]

    types = [stated_type(kind) for kind in stated("chantype")]
    return pd.DataFrame({"name": names, "channel_type": types, "channel_unit": stated("chanunit")})


def _trial_table(trialinfo: Any, count: int, path: Path) -> tuple[pd.DataFrame, list[str]]:
    """The columns of ``trialinfo``, as trialinfo_1 and so on. The first is also the label."""
    empty = pd.DataFrame(index=range(count))
    if not cells(trialinfo):
        return empty, []
    if getattr(trialinfo, "dtype", np.dtype(object)).kind not in "fiub":
        return empty, [f"{path.name}: its trialinfo is not a matrix. Give the labels as events=."]
    if trialinfo.shape[0] != count:
        raise damaged(path, f"its trialinfo does not have a row for each of its {count} trials")
    table = pd.DataFrame(trialinfo[()]).rename(columns=lambda index: f"trialinfo_{index + 1}")
    return table.assign(label=[as_text(code) for code in table["trialinfo_1"]]), []
