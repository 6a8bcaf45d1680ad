"""From a subject's files to its Activity."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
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
from neurodyn.preprocess.quality import find_bad_channels, find_bad_trials
from neurodyn.preprocess.scaling import baseline, zscore
from neurodyn.preprocess.selection import drop_trials, select_trials
from neurodyn.preprocess.silence import without_silent_runs
from neurodyn.preprocess.spectra import spectrum
from neurodyn.preprocess.trial_power import epoch_power

_LEAST_SAMPLES_FOR_A_SPECTRUM = 16

# remember(what, work) may answer from a cache, for findings that outlast a change of bands.
Remember = Callable[[str, Callable[[], Any]], Any]


def prepare(study: Study, settings: SubjectSection, sources: Sequence[Source]) -> Subject:
    """Read, clean and cut everything that one subject has."""
    if not settings.recording:
        return behavior_of(study, settings, sources)
    subject = selected(settings.name, study.trials, **cut_trials(study, settings, sources))
    return with_voltage(subject, study, partial(cut_trials, settings=settings, sources=sources))


def with_voltage(subject: Subject, study: Study, cut: Callable[..., Any]) -> Subject:
    """Let analyses ask for the cleaned signal, which is too large to keep for all."""

    def voltage() -> xr.DataArray:
        rules = study.trials.model_copy(update={"baseline": None, "zscore": False})
        trials = cut(study.model_copy(update={"power": None}), with_spectra=False)
        return next(iter(selected(subject.name, rules, **trials).sessions.values()))

    # Spectra are taken of every signal but spikes and band power.
    return (
        replace(subject, voltage=voltage)
        if len(subject.sessions) == 1 and subject.spectra
        else subject
    )


def cut_trials(
    study: Study,
    settings: SubjectSection,
    sources: Sequence[Source],
    remember: Remember = lambda what, work: work(),
    *,
    with_spectra: bool = True,
) -> dict[str, Any]:
    """The long part: the ``sessions`` with all their trials, and the ``spectra`` on the way."""
    sessions, spectra = {}, dict[str, xr.DataArray]()

    def keep_spectrum(recording: xr.Dataset, stage: str) -> None:
        long = recording.sizes["time"] >= _LEAST_SAMPLES_FOR_A_SPECTRUM
        if with_spectra and long and "band" not in recording.dims and stage not in spectra:
            spectra[stage] = spectrum(recording)

    for source, name in track(list(zip(sources, session_names(sources), strict=True)), "Reading"):
        recording = read_source(source)
        own = remember if len(sources) == 1 else _within(name, remember)
        try:
            recording = without_named_channels(recording, settings)
            if "signal" in recording:
                sessions[name] = _from_fields(
                    recording, own_study(study, settings), keep_spectrum, own
                )
            else:
                sessions[name] = from_spikes(recording, study)
        except NeurodynError as error:
            raise NeurodynError(f"{source.paths[0].name}: {error}") from error
    return {"sessions": sessions, "spectra": spectra}


def selected(
    name: str,
    trials: TrialsSection,
    sessions: dict[str, xr.DataArray],
    spectra: dict[str, xr.DataArray],
) -> Subject:
    """The quick part: the trials that count, normalised."""
    subject = Subject(name, spectra=spectra)
    for session, activity in sessions.items():
        try:
            if trials.keep or trials.exclude:
                activity = select_trials(activity, keep=trials.keep, exclude=trials.exclude)
            if trials.baseline:
                activity = baseline(activity, trials.baseline, mode=trials.baseline_mode)
            if trials.zscore:
                activity = zscore(activity, over=trials.zscore)
        except NeurodynError as error:
            raise NeurodynError(f"{session}: {error}") from error
        subject.sessions[session] = activity
    return subject


def own_study(study: Study, settings: SubjectSection) -> Study:
    """The study with the subject's own frequency of the mains."""
    if study.clean is None or settings.line_frequency is None:
        return study
    own = study.clean.model_copy(update={"line_frequency": settings.line_frequency})
    return study.model_copy(update={"clean": own})


def read_source(source: Source) -> xr.Dataset:
    """One session."""
    return read(source.paths if len(source.paths) > 1 else source.paths[0], **source.options)


def _within(session: str, remember: Remember) -> Remember:
    return lambda what, work: remember(f"{what} of {session}", work)


def session_names(sources: Sequence[Source]) -> list[str]:
    """Each source's name, which no other has."""
    paths = [source.paths[0] for source in sources]
    stems = [path.stem for path in paths]
    if len(set(stems)) == len(stems):
        return stems
    return [f"{number}-{stem}" for number, stem in enumerate(stems, start=1)]


def behavior_of(study: Study, settings: SubjectSection, sources: Sequence[Source]) -> Subject:
    """A subject who has tables of trials and no recording."""
    options = sources[0].options
    paths = [options["events"]] if isinstance(options["events"], Path) else options["events"]
    tables = [read_table(path, **options.get("events_options", {})) for path in paths]
    return Subject(
        settings.name, behavior=pd.concat(tables, ignore_index=True), trials=study.trials
    )


def without_named_channels(recording: xr.Dataset, settings: SubjectSection) -> xr.Dataset:
    """Drop the subject's ``bad_channels``."""
    named = dict.fromkeys(settings.bad_channels or [], "named in the study file")
    return drop_channels(recording, named) if named else recording


def from_spikes(recording: xr.Dataset, study: Study) -> xr.DataArray:
    """The rates that the study asks for."""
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


def usable_fields(recording: xr.Dataset, study: Study) -> xr.Dataset:
    """The neural channels that are not marked bad."""
    if study.rates:
        raise NeurodynError('it holds fields, but [rates] is for spikes. Try kind = "spikes".')
    unusable = unusable_channels(recording)
    return drop_channels(recording, unusable) if unusable else recording


def _from_fields(
    recording: xr.Dataset,
    study: Study,
    keep_spectrum: Callable[[xr.Dataset, str], None],
    remember: Remember,
) -> xr.DataArray:
    recording, bad_trials = usable_fields(recording, study), {}
    keep_spectrum(recording, "As recorded")
    if study.clean:
        # First, since a filter rounds off saturation and a reference spreads one channel's noise.
        if study.clean.find_bad_channels:
            found = remember("bad channels", partial(find_bad_channels, recording))
            recording = drop_channels(recording, found)
        recording = clean(recording, study.clean)
        keep_spectrum(recording, "After cleaning")
        if study.clean.find_bad_trials:
            bad_trials = remember(
                "bad trials", lambda: find_bad_trials(epochs_of(recording, study.trials))
            )
    activity = cut_fields(recording, study)
    present = {name: why for name, why in bad_trials.items() if name in activity.indexes["trial"]}
    return drop_trials(activity, present) if present else activity


def cut_fields(recording: xr.Dataset, study: Study) -> xr.DataArray:
    """Trials of power, or of the signal as it is."""
    if study.power and "trial" not in recording.dims:
        event, window = _event(study.trials), _window(recording, study.trials)
        return epoch_power(recording, event, window, **study.power.model_dump())
    if study.power:
        recording = _with_edge_note(band_power(recording, **study.power.model_dump()))
    return epochs_of(recording, study.trials)


def epochs_of(recording: xr.Dataset, trials: TrialsSection) -> xr.DataArray:
    """Trials of the signal as it is."""
    return epoch(recording, _event(trials), _window(recording, trials))


def _with_edge_note(power: xr.Dataset) -> xr.Dataset:
    edge, (first, last) = max(power.attrs["edge_seconds"].values()), power["time"].values[[0, -1]]
    note = (
        f"The trials were cut before filtering, so power before {first + edge:.2f} s and after "
        f"{last - edge:.2f} s rests partly on mirrored samples."
    )
    return with_note(power, note, warning=False)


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
