"""Running a study: every analysis on every subject, then the scores and the report."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from neurodyn.core.errors import NeurodynError, collected_warnings, counted
from neurodyn.core.files import write_text
from neurodyn.core.history import SEE_DROPPED, logs_of
from neurodyn.pipelines.analyses.base import Outcome, Results
from neurodyn.pipelines.analyses.joint import Materials
from neurodyn.pipelines.inputs import Source, find_sources, with_absolute_paths
from neurodyn.pipelines.preparation import prepare
from neurodyn.pipelines.sections import SubjectSection
from neurodyn.pipelines.study import Study, read_study
from neurodyn.pipelines.subject import Subject
from neurodyn.report.content import Exhibit, Panel, Report, SubjectReport
from neurodyn.report.figures.signals import plot_spectra
from neurodyn.report.page import write_report, write_subject
from neurodyn.report.scores import score_table, write_scores
from neurodyn.storage.saving import save

PathLike = str | os.PathLike[str]


def run_study(path: PathLike, *, out: PathLike, data: PathLike | None = None) -> pd.DataFrame:
    """Run a study file as ``neurodyn run`` does, and return the table of scores.

    If a subject fails, the others still run and everything is written before the error is raised.

    Parameters
    ----------
    out
        The folder for ``report.html``, ``scores.csv``, the resolved study and the results.
    data
        The folder of the data, in place of the one that the study names.
    """
    study = read_study(Path(path))
    study = with_absolute_paths(study, Path(path).parent, None if data is None else Path(data))
    subjects = run(study, Path(out), lambda message: None)
    if failures := [f"{s.name}: {error}" for s in subjects for error in s.errors]:
        raise NeurodynError("\n".join([*failures, f"The rest is in {Path(out) / 'report.html'}."]))
    return score_table(subjects)


def run(study: Study, out: Path, say: Callable[[str], None]) -> list[SubjectReport]:
    """Run a study whose paths are absolute, and write all its files."""
    sources, resolved = find_sources(study), study.resolved()
    folder = Path(study.data.folder)
    names = list(sources), [networks.name for networks in study.networks]
    joints = study.joint_analyses()
    if problems := [f"{name}: {text}" for name, joint in joints for text in joint.problems(*names)]:
        raise NeurodynError("\n".join(problems))
    # Written first, so that a folder that can't be written to is found before the long work.
    write_text(out / "study.resolved.toml", resolved)
    reports, results = [], {}
    for number, settings in enumerate(study.subjects, start=1):
        say(f"{settings.name} ({number} of {len(study.subjects)})")
        report, results[settings.name] = _run_subject(study, settings, sources[settings.name])
        for analysis, found in results[settings.name].items():
            for key, result in found.items():
                save(result, out / "subjects" / settings.name / analysis / f"{key}.nc")
        reports.append(write_subject(report, study.title, out))
        if report.excluded:
            del results[settings.name]
    joint = _run_joint(study, sources, folder, out, say)
    overview = []
    for name, section in study.analyses():
        if finished := {subject: own[name] for subject, own in results.items() if name in own}:
            overview += _titled(section.overview(finished), name, study)
    write_scores(score_table([*reports, joint]), out / "scores.csv")
    page = Report(study.title, study.description, reports, overview, resolved, joint)
    write_report(page, out / "report.html")
    return [*reports, joint]


class _Lazy(Mapping[str, Any]):
    def __init__(self, names: Sequence[str], load: Callable[[str], Any]) -> None:
        self._names, self._load = dict.fromkeys(names), load

    def __getitem__(self, name: str) -> Any:
        if name not in self._names:
            raise KeyError(name)
        return self._load(name)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


def _run_joint(
    study: Study,
    sources: dict[str, list[Source]],
    folder: Path,
    out: Path,
    say: Callable[[str], None],
) -> SubjectReport:
    report = SubjectReport("all")
    subjects = {settings.name: settings for settings in study.subjects}
    sections = {networks.name: networks for networks in study.networks}
    ensemble = cache(lambda name: sections[name].ensemble(folder, study.seed))
    prepared = _Lazy(list(subjects), lambda name: prepare(study, subjects[name], sources[name]))
    materials = Materials(study.seed, folder, prepared, _Lazy(list(sections), ensemble))
    with collected_warnings() as warned:
        for name in sections:
            try:
                save(ensemble(name), out / "networks" / f"{name}.nc")
            except NeurodynError as error:
                report.errors.append(f"{name}: {error}")
        for name, analysis in study.joint_analyses():
            say(name)
            try:
                outcome = analysis.run(materials)
            except NeurodynError as error:
                report.errors.append(f"{name}: {error}")
                continue
            _add(report, name, outcome, study)
            for key, result in outcome.results.items():
                save(result, out / "joint" / name / f"{key}.nc")
    report.notes = warned
    return report


def _add(report: SubjectReport, name: str, outcome: Outcome, study: Study) -> None:
    report.scores[name] = outcome.scores
    report.panels += _titled(outcome.panels, name, study)
    report.checks += _titled(outcome.checks, name, study)
    report.excluded = report.excluded or outcome.excluded


def _run_subject(
    study: Study, settings: SubjectSection, sources: Sequence[Source]
) -> tuple[SubjectReport, dict[str, Results]]:
    report, results, subject = SubjectReport(settings.name), {}, None
    with collected_warnings() as warned:
        try:
            subject = prepare(study, settings, sources)
            _describe(subject, report)
        except NeurodynError as error:
            report.errors.append(str(error))
        for name, analysis in study.analyses():
            if subject is None:
                break
            try:
                outcome = analysis.run(subject, study.seed)
            except NeurodynError as error:
                report.errors.append(f"{name}: {error}")
                continue
            results[name] = outcome.results
            _add(report, name, outcome, study)
            report.dropped += _dropped_for(name, outcome.results, subject)
    # What was left out has a table of its own.
    remarks = [text for text in warned if not text.endswith(SEE_DROPPED)]
    notes = list(dict.fromkeys(report.notes + remarks))
    report.notes = _kinds_first(notes)
    return report, results


def _kinds_first(notes: list[str]) -> list[str]:
    """One note of each kind first, so that many sessions' like remarks don't bury the others."""
    seen: Counter[str] = Counter()
    turns = {}
    for note in notes:
        kind = re.sub(r"\d+", "", note)[:40]
        turns[note], seen[kind] = seen[kind], seen[kind] + 1
    return sorted(notes, key=turns.__getitem__)


def _titled(panels: list[Exhibit], analysis: str, study: Study) -> list[Exhibit]:
    if len(study.analyses()) + len(study.joint_analyses()) == 1:
        return panels
    return [replace(panel, title=f"{panel.title} ({analysis})") for panel in panels]


def _describe(subject: Subject, report: SubjectReport) -> None:
    """Put into the report what the preparation kept, dropped and noticed."""
    sessions = subject.sessions
    for session, activity in sessions.items():
        logs, prefix = logs_of(activity), f"{session}: " if len(sessions) > 1 else ""
        report.notes += logs["notes"]
        report.dropped += [
            entry | {"name": f"{prefix}{entry['name']}"} for entry in logs["dropped"]
        ]
        report.steps = report.steps or logs["history"]
    if sessions:
        channels, trials = (
            sum(a.sizes[dim] for a in sessions.values()) for dim in ("channel", "trial")
        )
        where = f", in {len(sessions)} separate sessions" if len(sessions) > 1 else ""
        report.facts.append(
            f"Kept: {counted(channels, 'channel')} and {counted(trials, 'trial')}{where}."
        )
    if subject.spectra:
        dropped = [entry["name"] for entry in report.dropped if entry["kind"] == "channel"]
        caption = "Power spectral density of each channel, from pieces spread over the recording."
        report.panels.append(Panel.of(plot_spectra(subject.spectra, dropped), "Spectra", caption))


def _dropped_for(analysis: str, results: Results, subject: Subject) -> list[dict[str, Any]]:
    """What one analysis left out beyond the preparation."""
    before = {repr(entry) for a in subject.sessions.values() for entry in logs_of(a)["dropped"]}
    after = {
        repr(entry): entry for result in results.values() for entry in logs_of(result)["dropped"]
    }
    return [
        entry | {"reason": f"{entry['reason']} (in {analysis} only)"}
        for key, entry in after.items()
        if key not in before
    ]
