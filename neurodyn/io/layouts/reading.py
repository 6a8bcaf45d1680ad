"""A Recording from a lab's own file, as a layout describes it."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.channels import take_channels, without_channels
from neurodyn.core.errors import NeurodynError, counted, listing
from neurodyn.core.history import with_note
from neurodyn.core.recording import as_text, make_recording, with_events, with_trial_columns
from neurodyn.core.validation import validate
from neurodyn.io.format import ReadOptions
from neurodyn.io.layouts.arrays import signal_timing, signal_values
from neurodyn.io.layouts.labels import (
    Labels,
    read_events,
    read_labels,
    trial_names,
    with_trial_labels,
)
from neurodyn.io.layouts.schema import Signal, layout_path, load_layout
from neurodyn.io.layouts.sources import DataFile
from neurodyn.io.layouts.spikes import FoundSpikes, read_raster, read_spikes
from neurodyn.io.layouts.variables import open_variables
from neurodyn.io.spikes.building import make_spike_recording, with_span
from neurodyn.io.tables.channels import attach_channels
from neurodyn.io.tables.table import Table
from neurodyn.io.tables.times import check_onsets


def read_with_layout(
    path: str | PathLike[str], layout: str | PathLike[str], options: ReadOptions
) -> xr.Dataset:
    """Read a MAT, NPZ, NPY or HDF5 file. ``layout`` is a path, or a bundled layout's name."""
    source, path = layout_path(layout), Path(path)
    settings = load_layout(source)
    file = DataFile(path, open_variables(path), settings, source.name, options.sfreq)
    try:
        recording = validate(_recording(file, options.kind))
    except NeurodynError as error:
        # The data model's own checks know nothing of files.
        raise (error if str(path) in str(error) else file.error(str(error))) from None
    return recording.assign_attrs(format=f"layout {source.stem}")


def _recording(file: DataFile, kind: str | None) -> xr.Dataset:
    layout = file.layout
    if layout.signal and kind != "spikes":
        return _fields(file, layout.signal, kind)
    if layout.spikes and kind != "fields":
        return _spikes(file, read_spikes(file, layout.spikes))
    if layout.raster and kind != "fields":
        return _spikes(file, read_raster(file, layout.raster))
    raise file.error(f"the layout describes no {kind}. Leave kind out.")


def _fields(file: DataFile, signal: Signal, kind: str | None) -> xr.Dataset:
    layout, values = file.layout, signal_values(file, signal)
    sfreq, tmin = signal_timing(file, signal, values.shape[-1])
    cut = "trial" in signal.dims
    names, channels = _channels(file, [f"ch{index}" for index in range(values.shape[-2])])
    unit = "unknown" if signal.unit == "unknown" else "V"
    recording = make_recording(values, sfreq=sfreq, channels=names, unit=unit, tmin=tmin * cut)
    recording = _with_channels(recording, channels)
    if kind is None and (layout.spikes or layout.raster):
        note = f'{file.path.name} also holds spikes. Read them with kind="spikes".'
        recording = with_note(recording, note, warning=False)
    if not cut:
        if len(names) > values.shape[-1]:
            note = (
                f"{file.path.name} was read as {len(names):,} channels of "
                f"{counted(values.shape[-1], 'sample')}. Check the order of dims in the layout."
            )
            recording = with_note(recording, note)
        if tmin:
            note = f"The times of {file.path.name} start at {tmin:g} s. Onsets count from there."
            recording = with_note(recording, note, warning=not (layout.events or layout.trials))
        trials = read_labels(file, "trials", layout.trials) if layout.trials else None
        return _with_events(file, recording, trials, origin=tmin)
    if layout.events:
        raise file.error("the signal is cut into trials, so give their times in [trials.times].")
    if layout.trials is None:
        return recording
    trials = read_labels(file, "trials", layout.trials, recording.sizes["trial"])
    if "trial" in trials.frame:
        recording = recording.assign_coords(trial=trial_names(file, trials))
    labels = trials.frame.drop(columns="trial", errors="ignore")
    return _noted(with_trial_columns(recording, labels, trials.times), trials.notes)


def _spikes(file: DataFile, found: FoundSpikes) -> xr.Dataset:
    layout, spike_trials = file.layout, found.trials
    trials = read_labels(file, "trials", layout.trials, found.n_trials) if layout.trials else None
    if found.n_trials is not None:
        trials = trials or Labels(pd.DataFrame(index=range(found.n_trials)))
        if "trial" not in trials.frame:
            trials.frame["trial"] = np.arange(found.n_trials) + 1
        spike_trials = trial_names(file, trials)[found.trials]
    elif spike_trials is not None and trials and "trial" not in trials.frame:
        raise file.error("[trials] needs trial, the number by which the spikes name each row.")
    names, channels = _channels(file, found.names, by_name=found.named_by_file)
    for position in found.vacant:
        names[position] = found.names[position]
    recording = make_spike_recording(found.times, found.channels, names, trials=spike_trials)
    if found.vacant:
        recording = take_channels(recording, np.delete(np.arange(len(names)), found.vacant))
        channels = channels and Labels(channels.frame.drop(index=found.vacant), [], channels.notes)
    recording = _with_channels(recording, channels)
    if layout.spikes and layout.spikes.drop_empty:
        silent = np.delete(recording["channel"].values, np.unique(recording["spike_channel"]))
        recording = without_channels(recording, dict.fromkeys(silent, "no spikes"), warning=False)
    recording = _with_spans(recording, found.spans, trials)
    return _with_events(file, recording, trials)


def _channels(
    file: DataFile, names: list[str], *, by_name: bool = False
) -> tuple[list[str], Labels | None]:
    """The channels' names and their table, which goes by position unless it can go by name."""
    section = file.layout.channels
    if section is None:
        return list(names), None
    table = read_labels(file, "channels", section, None if by_name else len(names))
    if "name" in table.frame:
        table.frame["name"] = [as_text(name).strip() for name in table.frame["name"]]
    elif by_name and len(names) > 1:
        raise file.error("[channels] needs name, the value by which the spikes name each row.")
    else:
        table.frame["name"] = names[0] if by_name else names
    return list(names if by_name else table.frame["name"]), table


def _with_channels(recording: xr.Dataset, channels: Labels | None) -> xr.Dataset:
    if channels is None:
        return recording
    return _noted(attach_channels(recording, channels.frame), channels.notes)


def _with_spans(
    recording: xr.Dataset, spans: pd.DataFrame | None, trials: Labels | None
) -> xr.Dataset:
    """Time outside a trial was not observed, which is not the same as having no spikes."""
    if "spike_trial" not in recording or trials is None:
        return recording if spans is None else with_span(recording, spans["start"], spans["stop"])
    numbers = trials.frame["trial"]
    if spans is not None:
        recording = with_span(recording, spans["start"], spans["stop"], trials=numbers)
    edges = [trials.frame[edge] if edge in trials.times else np.nan for edge in ("start", "stop")]
    return with_span(recording, *edges, trials=numbers)


def _with_events(
    file: DataFile, recording: xr.Dataset, trials: Labels | None, origin: float = 0.0
) -> xr.Dataset:
    """Events with their trials' labels; or, where there are only trials, an event for each."""
    by_trial = "spike_trial" in recording
    if file.layout.events:
        events = read_events(file, file.layout.events)
        if by_trial and "trial" not in events.frame:
            raise file.error("the spikes are timed within trials, so [events] needs trial too.")
        if trials:
            events, unlisted = with_trial_labels(file, events, trials)
            note = f"Left out {counted(unlisted, 'trial')} that the layout's table doesn't list."
            recording = with_note(recording, note, warning=False) if unlisted else recording
    elif trials:
        events = _trials_as_events(file, recording, trials)
    else:
        return recording
    frame = events.frame.assign(**{n: events.frame[n] - origin for n in ["onset", *events.times]})
    notes = check_onsets(recording, Table(frame, file.where), "onset", frame["onset"].to_numpy())
    return _noted(with_events(recording, frame, events.times), events.notes + notes)


def _trials_as_events(file: DataFile, recording: xr.Dataset, trials: Labels) -> Labels:
    frame, notes = trials.frame, list(trials.notes)
    if "onset" in frame:
        raise file.error('a table with "onset" is one of events. Describe it as [events].')
    if "spike_trial" in recording:
        listed = set(map(as_text, trial_names(file, trials)))
        spiking = [as_text(trial) for trial in np.unique(recording["spike_trial"])]
        if absent := [trial for trial in spiking if trial not in listed]:
            notes.append(
                f"{file.path.name} has spikes in {counted(len(absent), 'trial')} with no row in "
                f"[trials] ({listing(absent, 6)}). Check that both number their trials alike."
            )
        frame = frame.assign(onset=0.0)
    elif "start" in trials.times:
        frame = frame.assign(onset=frame["start"])
    else:
        raise file.error("the data are continuous, so [trials] needs start, each trial's time.")
    return Labels(frame if "label" in frame else frame.assign(label="trial"), trials.times, notes)


def _noted(recording: xr.Dataset, notes: Iterable[str]) -> xr.Dataset:
    for note in notes:
        recording = with_note(recording, note)
    return recording
