"""A subject's preparation tried on one silent channel, which finds its faults in no time.

The real functions run, so no check can drift from the work that it stands for.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from neurodyn.core.channels import take_channels
from neurodyn.core.errors import collected_warnings, unknown
from neurodyn.core.recording import as_spelled, names_along
from neurodyn.core.timing import sampling_rate, window_slice
from neurodyn.decoding.folds import make_folds
from neurodyn.decoding.labels import encode_classes, trial_values
from neurodyn.pipelines import preparation
from neurodyn.pipelines.analyses.base import Analysis
from neurodyn.pipelines.analyses.decoder_base import LabelAnalysis
from neurodyn.pipelines.analyses.tuning_base import Tuning
from neurodyn.pipelines.choice_tables import ChoiceAnalysis
from neurodyn.pipelines.cleaning import clean
from neurodyn.pipelines.faults import attempt
from neurodyn.pipelines.inputs import Source
from neurodyn.pipelines.sections import SubjectSection
from neurodyn.pipelines.study import Study
from neurodyn.pipelines.subject import Subject
from neurodyn.preprocess.power import band_filters
from neurodyn.preprocess.references import rereference
from neurodyn.preprocess.regions import channels_by
from neurodyn.preprocess.selection import select_trials

READING = "reading"
# The keys of any section that name a column of the trials.
_LABEL_KEYS = ("label", "groups", "choice")
_TUNING_KEYS = ("labels", "regressors", "covariates", "by", "where")
_OWN_KEYS = {"rdm": ("by",), "trajectories": ("by", "average_by"), "accuracy_by": ("by",)}
_BY_CHANNELS = ("time_frequency", "pca_variance", "sweep_decoding", "decode_regions")

Faults = dict[str, list[str]]


@dataclass
class Findings:
    """What a look at one subject found. Problems go by the part of the study that has them."""

    facts: dict[str, Any] = field(default_factory=dict)
    of_data: Faults = field(default_factory=lambda: defaultdict(list))
    of_analyses: Faults = field(default_factory=lambda: defaultdict(list))

    def problems(self) -> Faults:
        return {place: own for place, own in (self.of_data | self.of_analyses).items() if own}


def rehearse(study: Study, settings: SubjectSection, sources: list[Source]) -> Findings:
    """Every problem that the headers, the tables and the settings can show."""
    found, study = Findings(), preparation.own_study(study, settings)
    with collected_warnings():  # the run itself reports them
        if settings.recording:
            subject, columns = _stand_in(study, settings, sources, found)
        else:
            subject, columns = None, None
            with attempt(found.of_data[READING]):
                subject = preparation.behavior_of(study, settings, sources)
                found.facts = {"trials": len(subject.behavior)}  # type: ignore[arg-type]
        for name, analysis in study.analyses():
            _try_analysis(analysis, subject, columns, found.of_analyses[name])
            sound = not (found.of_analyses[name] or found.of_data["[trials]"])
            if subject and sound and isinstance(analysis, LabelAnalysis):
                with attempt(found.of_analyses[name]):
                    _try_folds(analysis, subject, study.seed)
    return found


def _stand_in(
    study: Study, settings: SubjectSection, sources: list[Source], found: Findings
) -> tuple[Subject | None, list[str] | None]:
    """The subject if its trials can be cut, and the columns of its events if they can be read."""
    sessions, columns, faults, channels = {}, None, found.of_data, 0
    for source, name in zip(sources, preparation.session_names(sources), strict=True):
        where, recording = source.paths[0].name if len(sources) > 1 else "", None
        with attempt(faults[READING]):
            recording = preparation.read_source(source)
        if recording is None:
            continue
        columns = [*names_along(recording, "event"), *names_along(recording, "trial")]
        with attempt(faults["bad_channels"], where):
            recording = preparation.without_named_channels(recording, settings)
        with attempt(faults["[trials]"], where):
            if "signal" in recording:
                recording = preparation.usable_fields(recording, study)
                found.facts["sfreq"] = sampling_rate(recording)
                sessions[name] = _per_region(_fields(recording, study, faults, where), recording)
            else:
                sessions[name] = preparation.from_spikes(recording, study)
            channels += (recording if "signal" in recording else sessions[name]).sizes["channel"]
    if len(sessions) < len(sources):
        return None, columns
    subject = Subject(settings.name, sessions)
    with attempt(faults["[trials]"]):
        rules = study.trials.model_copy(update={"baseline": None, "zscore": False})
        subject = preparation.selected(settings.name, rules, sessions, {})
    with attempt(faults["[trials]"]):
        for activity in sessions.values() if study.trials.baseline else []:
            window_slice(activity, study.trials.baseline, "baseline")
    trials = sum(activity.sizes["trial"] for activity in subject.sessions.values())
    found.facts |= {"channels": channels, "trials": trials}
    return subject, columns


def _fields(recording: xr.Dataset, study: Study, faults: Faults, where: str) -> xr.DataArray:
    silent = _silent(take_channels(recording, np.arange(1)))
    if settings := study.clean:
        with attempt(faults["[clean]"], where):
            if settings.reference:
                start = _silent(recording.isel(time=slice(4)))
                rereference(start, settings.reference, by=settings.reference_by or None)
        with attempt(faults["[clean]"], where):
            line = False if settings.line_frequency == "auto" else settings.line_frequency
            own = settings.model_copy(update={"reference": False, "line_frequency": line})
            silent = clean(silent, own)
    if power := study.power:
        known = len(faults["[power]"])
        for band in power.bands:
            one: Any = {band: power.bands[band]} if isinstance(power.bands, dict) else [band]
            with attempt(faults["[power]"], where):
                band_filters(silent["signal"].assign_attrs(silent.attrs), one, power.step, None)
        if len(faults["[power]"]) > known:
            return preparation.epochs_of(silent, study.trials)
        # Silence has no logarithm, and its trials would seem unobserved.
        study = study.model_copy(update={"power": power.model_copy(update={"log": False})})
    return preparation.cut_fields(silent, study)


def _per_region(activity: xr.DataArray, recording: xr.Dataset) -> xr.DataArray:
    """A copy of the one channel for each region, since analyses may choose among those."""
    column = as_spelled("region", names_along(recording, "channel"))
    if column not in recording.coords:
        return activity
    rows = [own[0] for own in channels_by(recording["signal"], column).values()]
    labels = {name: ("channel", recording[name].values[rows]) for name in ("channel", column)}
    return activity.isel(channel=[0] * len(rows)).assign_coords(labels)


def _silent(recording: xr.Dataset) -> xr.Dataset:
    signal = recording["signal"].variable
    zeros = np.broadcast_to(np.float32(0), signal.shape)
    return recording.assign(signal=(signal.dims, zeros, signal.attrs))


def _try_analysis(
    analysis: Analysis, subject: Subject | None, columns: list[str] | None, faults: list[str]
) -> None:
    named = _labels(analysis)
    if subject is None:
        # Cutting trials and valuing offers add columns that the file lacks.
        named = [] if isinstance(analysis, Tuning) else [n for n in named if "time_of" not in n]
        columns = columns and [*columns, "session"]
    else:
        columns = None
        with attempt(faults):
            columns = _columns(analysis, subject)
    for name in named if columns else []:
        if columns and as_spelled(name, columns) not in [*columns, "trial"]:
            faults.append(str(unknown("label", name, columns)))


def _try_folds(analysis: LabelAnalysis, subject: Subject, seed: int) -> None:
    """Whether every trial has a label, and every class enough trials."""
    activity = analysis.trials(subject)
    if catch := getattr(analysis, "catch", None):
        activity = select_trials(activity, exclude=catch)
    classes, codes = encode_classes(trial_values(activity, analysis.label))
    groups = trial_values(activity, analysis.groups, "group") if analysis.groups else None
    make_folds(analysis.cv, classes, codes, groups, seed)


def _columns(analysis: Analysis, subject: Subject) -> list[str]:
    """The labels of the trials that the analysis takes, once its own rules have been tried."""
    if isinstance(analysis, ChoiceAnalysis):
        return analysis.columns(subject)
    activities = analysis.activities(subject)
    if analysis.section in _BY_CHANNELS and getattr(analysis, "by", None) == "region":
        channels_by(activities[0], "region")
    return list(dict.fromkeys(name for own in activities for name in names_along(own, "trial")))


def _labels(analysis: Analysis) -> list[str]:
    keys = [*_LABEL_KEYS, *_OWN_KEYS.get(analysis.section, ())]
    keys += _TUNING_KEYS if isinstance(analysis, Tuning) else ()
    keys += ("by", "order", "first") if isinstance(analysis, ChoiceAnalysis) else ()
    if getattr(analysis, "regressors", None) in ("benon", ["benon"]):  # a design, not a label
        keys.remove("regressors")
    values = [getattr(analysis, key, None) for key in keys]
    values.append(getattr(getattr(analysis, "x", None), "column", None))
    names = [name for value in values for name in (value if isinstance(value, list) else [value])]
    return list(dict.fromkeys(name for name in names if isinstance(name, str)))
