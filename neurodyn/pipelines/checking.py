"""`nd.check_study`: everything that can be known of a study before its long work."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from neurodyn.core.errors import NeurodynError, collected_warnings, listing, warn
from neurodyn.core.progress import track
from neurodyn.pipelines.companions import files_of
from neurodyn.pipelines.digests import stamp
from neurodyn.pipelines.faults import attempt
from neurodyn.pipelines.finding import with_found_subjects
from neurodyn.pipelines.fingerprints import code_version, digest
from neurodyn.pipelines.inputs import (
    PathLike,
    Source,
    open_study,
    path_in,
    sources_of,
    where_paths_start,
)
from neurodyn.pipelines.rehearsal import READING, Findings, rehearse
from neurodyn.pipelines.sections import SubjectSection
from neurodyn.pipelines.study import Study

_MOST_PROBLEMS = 60
_SAMPLED_SESSIONS = 4


def check_study(
    study: PathLike | Mapping[str, Any], *, data: PathLike | None = None
) -> pd.DataFrame:
    """Check a study's settings against its files, as ``neurodyn run --dry-run`` does.

    Headers, events, labels, channel names, bands and windows are checked; no signal is analysed
    and nothing is written. One error lists every problem.

    Parameters
    ----------
    study
        A study file, or the same settings as a dict.
    data
        The folder of the data, in place of the one that the study names.

    Returns
    -------
    A row per subject, with its ``files``, ``channels``, ``trials`` and ``sfreq`` before cleaning.
    """
    plan = plan_of(open_study(study, data))
    for note in plan.notes:
        warn(note)
    plan.refuse_any_problem()
    return plan.table()


@dataclass
class Plan:
    """A study whose subjects are all listed, with what it will read and what is wrong with it."""

    study: Study
    notes: list[str] = field(default_factory=list)
    mistakes: list[str] = field(default_factory=list)  # of the study as a whole
    sources: dict[str, list[Source]] = field(default_factory=dict)
    files: dict[str, list[Path]] = field(default_factory=dict)
    findings: dict[str, Findings] = field(default_factory=dict)
    other_files: list[Path] = field(default_factory=list)
    passed: dict[str, Any] = field(default_factory=dict)  # for the next run to skip

    def inputs(self) -> list[Path]:
        """Every file or folder that is read."""
        given = [path for own in self.sources.values() for source in own for path in source.paths]
        return [*given, *(file for own in self.files.values() for file in own), *self.other_files]

    def problems(self) -> list[str]:
        """Each problem once, with the subjects who have it."""
        whose = defaultdict(list)
        for name, found in self.findings.items():
            for place, texts in found.problems().items():
                for text in dict.fromkeys(texts):
                    whose[text if place == READING else f"{place}: {text}"].append(name)
        lines = [f"{listing(names, 6)}: {text}" for text, names in whose.items()]
        return list(dict.fromkeys([*self.mistakes, *lines]))

    def refuse_any_problem(self) -> None:
        """Raise one error that lists them all."""
        if not (problems := self.problems()):
            return
        lines = problems[:_MOST_PROBLEMS]
        if len(problems) > 1:
            lines = [f"The study has {len(problems)} problems:", *lines]
        if len(problems) > _MOST_PROBLEMS:
            lines.append(f"and {len(problems) - _MOST_PROBLEMS} more.")
        if any("no such file" in text for text in problems):
            lines.append(where_paths_start(self.study))
        raise NeurodynError("\n  ".join(lines))

    def refuse_a_faulty_study(self) -> None:
        """What fails for every subject is the study's fault. Anything else fails its subject."""
        places = [set(found.problems()) for found in self.findings.values()]
        readable = [own for own in places if READING not in own]
        if self.mistakes or (places and (not readable or set.intersection(*readable))):
            self.refuse_any_problem()

    def table(self) -> pd.DataFrame:
        """A row per subject."""
        rows = [
            {"subject": name, "files": len(self.files.get(name, [])), **found.facts}
            for name, found in self.findings.items()
        ]
        table = pd.DataFrame(rows, columns=["subject", "files", "channels", "trials", "sfreq"])
        return table.astype({"channels": "Int64", "trials": "Int64", "sfreq": float})


def plan_of(study: Study, passed: Mapping[str, Any] = {}, *, quick: bool = False) -> Plan:
    """Find and check everything, but for the subjects who ``passed`` before and are unchanged.

    ``quick`` opens only some of many separate sessions, as opening them is most of their work.
    """
    plan, folder = Plan(study), Path(study.data.folder)
    written = {subject.name for subject in study.subjects if subject.recording or subject.events}
    if study.data.participants:
        plan.other_files.append(path_in(folder, study.data.participants))
    with collected_warnings() as plan.notes:
        study = plan.study = with_found_subjects(study, plan.mistakes)
    general = [code_version(), study.model_dump_json(exclude={"subjects"})]
    for subject in track(study.subjects, "Checking"):
        found = plan.findings[subject.name] = Findings()
        faults = found.of_data[READING]
        plan.sources[subject.name] = sources = sources_of(study, subject, faults)
        if faults and subject.name in written:  # a slip of the pen, not a loss of data
            plan.mistakes += [f"{subject.name}: {text}" for text in faults]
        with attempt(faults):
            if not faults:
                files = (file for source in sources for file in files_of(source))
                plan.files[subject.name] = list(dict.fromkeys(files))
        if not faults:
            _check_subject(plan, subject, general, passed, quick)
    _check_shared_files(plan, written)
    _check_sections(plan, folder)
    return plan


def _check_subject(
    plan: Plan, subject: SubjectSection, general: Any, passed: Mapping[str, Any], quick: bool
) -> None:
    name, sources = subject.name, plan.sources[subject.name]
    sources = sources[:: math.ceil(len(sources) / _SAMPLED_SESSIONS) if quick else 1]
    stamps = [[str(file), stamp(file)] for file in plan.files[name]]
    key = digest([general, subject.model_dump_json(), stamps, len(sources)])
    found = Findings(passed[key]) if key in passed else rehearse(plan.study, subject, sources)
    plan.findings[name] = found
    if not found.problems():
        plan.passed[key] = found.facts


def _check_shared_files(plan: Plan, written: set[str]) -> None:
    """A pattern may give one recording to two subjects, whom a group's test would count twice."""
    owners = defaultdict(list)
    for name in (name for name in plan.sources if name not in written):
        for path in {path.resolve() for source in plan.sources[name] for path in source.paths}:
            owners[path].append(name)
    plan.mistakes += [
        f"{path} would be a recording of each of {listing(names)}. Make the pattern narrower."
        for path, names in owners.items()
        if len(names) > 1
    ]


def _check_sections(plan: Plan, folder: Path) -> None:
    study = plan.study
    networks = [(section.name, section) for section in study.networks]
    for name, analysis in study.joint_analyses():
        texts = analysis.problems(list(plan.findings), [name for name, _ in networks])
        plan.mistakes += [f"{name}: {text}" for text in texts]
    sections: list[tuple[str, Any]] = [*networks, *study.joint_analyses()]
    for name, section in sections:
        with attempt(plan.mistakes, name):
            files = section.files(folder)
            plan.other_files += files
            plan.mistakes += [
                f"{name}: {file}: no such file." for file in files if not file.exists()
            ]
    if study.cluster:
        with attempt(plan.mistakes, "[cluster]"):
            study.cluster.job_script()
