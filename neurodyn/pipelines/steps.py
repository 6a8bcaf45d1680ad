"""One subject's steps, each taken from the cache or done."""

import json
import re
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from neurodyn.core.errors import NeurodynError, collected_warnings, counted, listing
from neurodyn.core.history import SEE_DROPPED, logs_of
from neurodyn.pipelines.analyses.base import Analysis, Outcome, Results
from neurodyn.pipelines.cache import active_cache
from neurodyn.pipelines.digests import stamp
from neurodyn.pipelines.faults import attempt, holding
from neurodyn.pipelines.fingerprints import settings_of
from neurodyn.pipelines.inputs import Source
from neurodyn.pipelines.preparation import (
    behavior_of,
    cut_trials,
    own_study,
    selected,
    with_voltage,
)
from neurodyn.pipelines.sections import SubjectSection
from neurodyn.pipelines.store import Step, Store
from neurodyn.pipelines.study import Study
from neurodyn.pipelines.subject import Subject
from neurodyn.report.content import Exhibit, Panel, SubjectReport
from neurodyn.report.figures.signals import plot_spectra


@dataclass
class Finished:
    """A subject's report, and by analysis, its results as files of the cache."""

    report: SubjectReport
    files: dict[str, Mapping[str, Path]] = field(default_factory=dict)
    prepared: bool = False


@dataclass(frozen=True)
class SubjectWork:
    """All that a worker needs for one subject."""

    study: Study
    settings: SubjectSection
    sources: list[Source]
    digests: dict[str, str]
    stamps: dict[Path, list[int]]  # from before the digests were taken
    store: Store

    def steps(self) -> list[Step]:
        """Those that a finished subject has in the cache."""
        analyses = (self.analysis_step(name, own) for name, own in self.study.analyses())
        return [self.quality_step(), *analyses]

    def quality_step(self) -> Step:
        return self._step("quality", self.needs())

    def analysis_step(self, name: str, analysis: Analysis) -> Step:
        own = {"section": analysis.section, "settings": settings_of(analysis)}
        return self._step(name, self.needs() | own | {"seed": self.study.seed})

    def needs(self) -> dict[str, Any]:
        """What the prepared subject depends on."""
        return self._signal_needs() | {"[trials]": settings_of(self.study.trials)}

    def subject(self) -> Subject:
        """The prepared subject."""
        if not self.settings.recording:
            return self._if_unchanged(partial(behavior_of, self.study, self.settings, self.sources))
        step = self._step("preparation", self._signal_needs())
        trials = self.store.result(step, partial(self._cut, self.study))
        subject = selected(self.settings.name, self.study.trials, **trials)
        return with_voltage(subject, self.study, self._cut)

    def run(self) -> Finished:
        """Do what is left to do. A fault goes into the report, and spares the other analyses."""
        done, subject = Finished(SubjectReport(self.settings.name)), cache(self.subject)
        with collected_warnings() as warned:
            with attempt(done.report.errors):
                if not self.store.has(self.quality_step()):
                    subject()  # first, so that the log gives each step its own time
                done.report = self.store.result(self.quality_step(), lambda: _described(subject()))
                done.prepared = True
            for name, analysis in self.study.analyses() if done.prepared else []:
                step = self.analysis_step(name, analysis)
                work = partial(_analysed, analysis, name, subject, self.study.seed)
                with (
                    attempt(done.report.errors, name),
                    holding(active_cache, (self.store, step.label)),
                ):
                    outcome, dropped = self.store.result(step, work, opened=False)
                    add_outcome(done.report, name, analysis, outcome, self.study)
                    done.files[name] = outcome.results
                    done.report.dropped += dropped
        # What was left out has a table of its own.
        remarks = [text for text in warned if not text.endswith(SEE_DROPPED)]
        done.report.notes = _kinds_first(list(dict.fromkeys(done.report.notes + remarks)))
        return done

    def _cut(self, study: Study, **options: bool) -> dict[str, Any]:
        work = partial(cut_trials, study, self.settings, self.sources, self._remember, **options)
        return self._if_unchanged(work)

    def _step(self, what: str, needs: dict[str, Any]) -> Step:
        return Step(f"{self.settings.name}, {what}", needs)

    def _reading_needs(self) -> dict[str, Any]:
        def named(paths: Any) -> str:
            return json.dumps(paths, default=lambda path: self._name_of(Path(path)))

        options = {key for source in self.sources for key in source.options}
        reading = {key: named([s.options.get(key) for s in self.sources]) for key in options}
        if layout := self.sources[0].options.get("layout"):
            reading["layout"] = Path(layout).name
        reading["recording"] = named([source.paths for source in self.sources])
        return {
            "files": self.digests,
            "reading": reading,
            "bad_channels": self.settings.bad_channels,
        }

    def _name_of(self, path: Path) -> str:
        folder = Path(self.study.data.folder)
        return (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()

    def _signal_needs(self) -> dict[str, Any]:
        study = own_study(self.study, self.settings)
        sections = {f"[{n}]": settings_of(getattr(study, n)) for n in ("clean", "power", "rates")}
        cut = study.trials.model_dump(mode="json", include={"event", "window"})
        return self._reading_needs() | sections | {"cut": cut}

    def _remember(self, what: str, work: Callable[[], Any]) -> Any:
        of_channels = what.startswith("bad channels")
        needs = self._reading_needs() if of_channels else self._signal_needs() | {"[power]": None}
        return self.store.result(self._step(what, needs), partial(self._if_unchanged, work))

    def _if_unchanged(self, work: Callable[[], Any]) -> Any:
        """The result would otherwise be kept under the digest of other data."""
        result = work()
        # Only size and time of writing: another machine may see another time of change.
        if changed := [p.name for p, before in self.stamps.items() if stamp(p)[:2] != before[:2]]:
            raise NeurodynError(f"{listing(changed)} changed during the run. Run the study again.")
        return result


def add_outcome(
    report: SubjectReport, name: str, section: Any, outcome: Outcome, study: Study
) -> None:
    """Put a finished analysis into a report."""
    report.methods[name] = section.methods()
    report.scores[name] = outcome.scores
    report.panels += titled(outcome.panels, name, study)
    report.checks += titled(outcome.checks, name, study)
    report.excluded = report.excluded or outcome.excluded


def titled(exhibits: list[Exhibit], analysis: str, study: Study) -> list[Exhibit]:
    """Say whose they are, if the study has several analyses."""
    if len(study.analyses()) + len(study.joint_analyses()) == 1:
        return exhibits
    return [replace(exhibit, title=f"{exhibit.title} ({analysis})") for exhibit in exhibits]


def _analysed(
    analysis: Analysis, name: str, load: Callable[[], Subject], seed: int
) -> tuple[Outcome, list[dict[str, Any]]]:
    with collected_warnings():  # they belong to the step of quality
        subject = load()
    outcome = analysis.run(subject, seed)
    return replace(outcome, results=dict(outcome.results)), _dropped_for(
        name, outcome.results, subject
    )


def _kinds_first(notes: list[str]) -> list[str]:
    """One note of each kind first, so that many sessions' like remarks don't bury the others."""
    seen: Counter[str] = Counter()
    turns = {}
    for note in notes:
        kind = re.sub(r"\d+", "", note)[:40]
        turns[note], seen[kind] = seen[kind], seen[kind] + 1
    return sorted(notes, key=turns.__getitem__)


def _described(subject: Subject) -> SubjectReport:
    """What the preparation kept, dropped and noticed."""
    report, sessions = SubjectReport(subject.name), subject.sessions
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
        report.checks.append(Panel.of(plot_spectra(subject.spectra, dropped), "Spectra", caption))
    return report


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
