"""From a subject's files to its Activity."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from neurodyn.core.channels import drop_channels, unusable_channels
from neurodyn.core.errors import NeurodynError
from neurodyn.core.history import with_note
from neurodyn.core.progress import track
from neurodyn.core.timing import Window, sampling_rate
from neurodyn.io.read import read
from neurodyn.io.spikes.quality import select_units
from neurodyn.io.tables.reading import read_table
from neurodyn.pipelines.cleaning import clean
from neurodyn.pipelines.inputs import Source
from neurodyn.pipelines.sections import SubjectSection, TrialsSection
from neurodyn.pipelines.study import Study
from neurodyn.pipelines.subject import Subject
from neurodyn.preprocess.epochs import epoch
from neurodyn.preprocess.event_rates import event_rates
from neurodyn.preprocess.firing_rate import firing_rate
from neurodyn.preprocess.power import band_power
from neurodyn.preprocess.quality import find_bad_trials
from neurodyn.preprocess.scaling import baseline, zscore
from neurodyn.preprocess.selection import drop_trials, select_trials
from neurodyn.preprocess.silence import without_silent_runs
from neurodyn.preprocess.spectra import spectrum
from neurodyn.preprocess.trial_power import epoch_power

_LEAST_SAMPLES_FOR_A_SPECTRUM = 16


def prepare(study: Study, settings: SubjectSection, sources: Sequence[Source]) -> Subject:
    """Read, clean and cut everything that one subject has."""
    subject = Subject(settings.name)
    if not settings.recording:
        subject.behavior, subject.trials = _behavior(sources[0].options), study.trials
        return subject
    for source, name in track(list(zip(sources, _session_names(sources), strict=True)), "Reading"):
        recording = read(
            source.paths if len(source.paths) > 1 else source.paths[0], **source.options
        )
        try:
            subject.sessions[name] = _activity(recording, study, settings, subject)
        except NeurodynError as error:
            raise NeurodynError(f"{source.paths[0].name}: {error}") from error
    return subject


def _session_names(sources: Sequence[Source]) -> list[str]:
    paths = [source.paths[0] for source in sources]
    stems = [path.stem for path in paths]
    if len(set(stems)) == len(stems):
        return stems
    return [f"{number}-{stem}" for number, stem in enumerate(stems, start=1)]


def _behavior(options: dict[str, Any]) -> pd.DataFrame:
    paths = [options["events"]] if isinstance(options["events"], Path) else options["events"]
    tables = [read_table(path, **options.get("events_options", {})) for path in paths]
    return pd.concat(tables, ignore_index=True)


def _activity(
    recording: xr.Dataset, study: Study, settings: SubjectSection, subject: Subject
) -> xr.DataArray:
    if settings.bad_channels:
        named = dict.fromkeys(settings.bad_channels, "named in the study file")
        recording = drop_channels(recording, named)
    if "signal" in recording:
        activity = _from_fields(recording, study, subject)
    else:
        activity = _from_spikes(recording, study)
    trials = study.trials
    if trials.keep or trials.exclude:
        activity = select_trials(activity, keep=trials.keep, exclude=trials.exclude)
    if trials.baseline:
        activity = baseline(activity, trials.baseline, mode=trials.baseline_mode)
    return zscore(activity, over=trials.zscore) if trials.zscore else activity


def _from_spikes(recording: xr.Dataset, study: Study) -> xr.DataArray:
    if study.rates is None:
        raise NeurodynError("it holds spikes, so the study needs [rates] with a width and a step.")
    rates, window = study.rates, _window(recording, study.trials)
    recording = select_units(recording, rates.quality)
    if rates.after:
        activity = event_rates(recording, rates.after, window, baseline=rates.baseline)
    else:
        sliding = rates.model_dump(include={"width", "step", "kernel", "until"})
        activity = firing_rate(recording, _event(study.trials), window, **sliding)
    return without_silent_runs(activity, rates.silent_run) if rates.silent_run else activity


def _from_fields(recording: xr.Dataset, study: Study, subject: Subject) -> xr.DataArray:
    if study.rates:
        raise NeurodynError('it holds fields, but [rates] is for spikes. Try kind = "spikes".')
    if unusable := unusable_channels(recording):
        recording = drop_channels(recording, unusable)
    event, bad_trials = _event(study.trials), {}
    _keep_spectrum(recording, "As recorded", subject)
    if study.clean:
        recording = clean(recording, study.clean)
        _keep_spectrum(recording, "After cleaning", subject)
        if study.clean.find_bad_trials:
            bad_trials = find_bad_trials(epoch(recording, event, _window(recording, study.trials)))
    activity = _cut(recording, event, study)
    present = {name: why for name, why in bad_trials.items() if name in activity.indexes["trial"]}
    return drop_trials(activity, present) if present else activity


def _cut(recording: xr.Dataset, event: Any, study: Study) -> xr.DataArray:
    if study.power and "trial" not in recording.dims:
        window = _window(recording, study.trials)
        return epoch_power(recording, event, window, **study.power.model_dump())
    if study.power:
        recording = _with_edge_note(band_power(recording, **study.power.model_dump()))
    return epoch(recording, event, _window(recording, study.trials))


def _with_edge_note(power: xr.Dataset) -> xr.Dataset:
    edge, (first, last) = max(power.attrs["edge_seconds"].values()), power["time"].values[[0, -1]]
    note = (
        f"The trials were cut before filtering, so power before {first + edge:.2f} s and after "
        f"{last - edge:.2f} s rests partly on mirrored samples."
    )
    return with_note(power, note, warning=False)


def _keep_spectrum(recording: xr.Dataset, stage: str, subject: Subject) -> None:
    if "band" not in recording.dims and recording.sizes["time"] >= _LEAST_SAMPLES_FOR_A_SPECTRUM:
        subject.spectra.setdefault(stage, spectrum(recording))


def _event(trials: TrialsSection) -> Any:
    return trials.event[0] if trials.event and len(trials.event) == 1 else trials.event


def _window(recording: xr.Dataset, trials: TrialsSection) -> Window:
    """The study's window; for data that are already cut, all of each trial by default."""
    if trials.window:
        return trials.window
    if "trial" not in recording.dims:
        raise NeurodynError(
            "trials need a window around their event, in seconds: window = [start, stop] under "
            "[trials], or --window START STOP."
        )
    half_step, times = 0.5 / sampling_rate(recording), recording["time"].values
    return round(float(times[0] - half_step), 9), round(float(times[-1] + half_step), 9)
