"""The steps that follow the subjects': overviews, networks and joint analyses."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from neurodyn.core.errors import NeurodynError, collected_warnings, listing
from neurodyn.core.history import SEE_DROPPED
from neurodyn.pipelines.analyses.joint import JointAnalysis, Materials
from neurodyn.pipelines.cache import active_cache
from neurodyn.pipelines.digests import Digests
from neurodyn.pipelines.faults import attempt, holding
from neurodyn.pipelines.fingerprints import settings_of
from neurodyn.pipelines.networks import NetworksSection
from neurodyn.pipelines.output import Output
from neurodyn.pipelines.steps import Finished, SubjectWork, add_outcome, titled
from neurodyn.pipelines.store import Step, Store
from neurodyn.pipelines.study import Study
from neurodyn.report.content import Exhibit, SubjectReport
from neurodyn.storage.saving import load


class Lazy(Mapping[str, Any]):
    """Loads an entry when it is asked for, and remembers which were."""

    def __init__(
        self, names: Iterable[str], load: Callable[[str], Any], absent: Mapping[str, str] = {}
    ) -> None:
        """``absent`` explains names that someone may expect."""
        self._names, self._load, self._absent = dict.fromkeys(names), load, absent
        self.used: set[str] = set()

    def __getitem__(self, name: str) -> Any:
        if name in self._absent:
            raise NeurodynError(self._absent[name])
        if name not in self._names:
            raise KeyError(name)
        self.used.add(name)
        return self._load(name)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __getstate__(self) -> dict[str, Any]:
        self.used.update(self._names)  # what a worker takes from its copy goes unseen
        return vars(self)


def network_step(study: Study, section: NetworksSection, digests: Digests) -> Step:
    """Training an ensemble, or opening a saved one."""
    return Step(f"networks, {section.name}", _needs(study, section, digests))


def _needs(study: Study, section: Any, digests: Digests) -> dict[str, Any]:
    folder = Path(study.data.folder)
    files = digests.of(section.files(folder), folder)
    return {"settings": settings_of(section), "seed": study.seed, "files": files}


@dataclass
class Group:
    """What belongs to no one subject. It runs here, and spreads its long loops over the workers."""

    study: Study
    store: Store
    output: Output
    digests: Digests
    works: Mapping[str, SubjectWork]
    finished: Mapping[str, Finished]
    report: SubjectReport = field(default_factory=lambda: SubjectReport("all"))
    overview: list[Exhibit] = field(default_factory=list)
    _networks: dict[str, tuple[str, Path]] = field(default_factory=dict)  # key and file

    def run(self) -> None:
        """Fill in ``overview`` and ``report``, and publish the results."""
        errors = self.report.errors
        with collected_warnings() as warned:
            for name, analysis in self.study.analyses():
                with attempt(errors, f"The overview of {name}"):
                    shown = self.report.checks if analysis.checks_quality else self.overview
                    shown += titled(self._overview(name, analysis), name, self.study)
            for section in self.study.networks:
                with attempt(errors, section.name):
                    self._train(section)
            for name, joint in self.study.joint_analyses():
                with attempt(errors, name):
                    self._run_joint(name, joint)
        self.report.notes += dict.fromkeys(text.removesuffix(f" {SEE_DROPPED}") for text in warned)

    def _result(self, step: Step, work: Callable[[], Any], **options: Any) -> Any:
        with holding(active_cache, (self.store, step.label)):
            return self.store.result(step, work, opened=False, **options)

    def _overview(self, name: str, analysis: Any) -> list[Exhibit]:
        files = {
            subject: done.files[name]
            for subject, done in self.finished.items()
            if name in done.files and not done.report.excluded
        }
        if not files:
            return []
        opened = lru_cache(16)(load)
        results = Lazy(files, lambda s: Lazy(files[s], lambda key: opened(files[s][key])))
        keys = {s: self.works[s].analysis_step(name, analysis).key for s in files}
        step = Step(f"overview, {name}", {"subjects": list(files), "results": keys})
        return self._result(step, partial(analysis.overview, results))

    def _train(self, section: NetworksSection) -> None:
        step = network_step(self.study, section, self.digests)
        work = partial(section.ensemble, Path(self.study.data.folder), self.study.seed)
        file = self._result(step, work)
        self.output.copy(file, f"networks/{section.name}.nc")
        self._networks[section.name] = step.key, file
        self.report.methods[f"networks {section.name}"] = section.methods()

    def _run_joint(self, name: str, analysis: JointAnalysis) -> None:
        subjects, networks = self._subjects(name), self._ensembles()
        materials = Materials(self.study.seed, Path(self.study.data.folder), subjects, networks)
        keys = {f"subject {s}": self.works[s].quality_step().key for s in subjects}
        keys |= {f"networks {own}": self._networks[own][0] for own in networks}
        needs = _needs(self.study, analysis, self.digests) | {"section": analysis.section}
        needs |= {"subjects": list(subjects), "networks": list(networks)}
        label = f"all, {name}"

        def step(used: Iterable[str]) -> Step:
            return Step(label, needs | {"used": {own: keys.get(own) for own in used}})

        def as_done() -> Step:
            used = [f"subject {s}" for s in subjects.used] + [
                f"networks {n}" for n in networks.used
            ]
            return step(used)

        def work() -> Any:
            outcome = analysis.run(materials)
            return replace(outcome, results=dict(outcome.results))

        # It depends only on what it asks for, which is known from the time before.
        expected = step(self.store.last_needs(label).get("used", keys))
        outcome = self._result(expected, work, done=as_done)
        add_outcome(self.report, name, analysis, outcome, self.study)
        for key, file in outcome.results.items():
            self.output.copy(file, f"joint/{name}/{key}.nc")

    def _subjects(self, analysis: str) -> Lazy:
        absent = {
            name: f"{name} was left out: {done.report.excluded or 'it could not be prepared.'}"
            for name, done in self.finished.items()
            if done.report.excluded or not done.prepared
        }
        if absent:
            self.report.notes.append(f"{analysis} ran without {listing(absent)}.")
        names = [name for name in self.finished if name not in absent]
        return Lazy(names, partial(_subject, dict(self.works)), absent)

    def _ensembles(self) -> Lazy:
        files = {name: file for name, (_, file) in self._networks.items()}
        failed = [section.name for section in self.study.networks if section.name not in files]
        absent = {name: f"It needs the networks {name}, which failed." for name in failed}
        return Lazy(files, lambda name: load(files[name]), absent)


def _subject(works: Mapping[str, SubjectWork], name: str) -> Any:
    with collected_warnings():  # they are on the subject's own page
        return works[name].subject()
