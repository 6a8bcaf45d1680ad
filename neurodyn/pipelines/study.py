"""The study file as a whole."""

import functools
import os
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, Self

import tomli_w
from pydantic import Field, create_model, model_validator

from neurodyn.core.files import modules_of
from neurodyn.io.toml import parse_settings, read_toml
from neurodyn.pipelines.analyses.base import Analysis, known_analyses
from neurodyn.pipelines.analyses.joint import JointAnalysis
from neurodyn.pipelines.fingerprints import code_version
from neurodyn.pipelines.job_queues import ClusterSection
from neurodyn.pipelines.networks import NetworksSection
from neurodyn.pipelines.sections import (
    CleanSection,
    CountOrZero,
    DataSection,
    OneOrMore,
    PowerSection,
    RatesSection,
    Section,
    SubjectSection,
    TrialsSection,
)


class Study(Section):
    """What to read and how to prepare it. `study_from` adds a field for each analysis."""

    format_version: Literal[1] = 1
    title: str = "neurodyn report"
    description: str = ""
    seed: CountOrZero = Field(0, lt=2**32)
    data: DataSection = DataSection()
    subjects: OneOrMore[SubjectSection] = []
    networks: OneOrMore[NetworksSection] = []
    clean: CleanSection | None = None
    power: PowerSection | None = None
    rates: RatesSection | None = None
    trials: TrialsSection = TrialsSection()
    cluster: ClusterSection | None = None

    # What a resolved study ran with. Reading ignores it.
    versions: dict[str, str] = {}

    def analyses(self) -> list[tuple[str, Analysis]]:
        """Every analysis of single subjects, with the name that its scores and files go by."""
        return self._named(Analysis)

    def joint_analyses(self) -> list[tuple[str, JointAnalysis]]:
        """Likewise, those that run once for the whole study."""
        return self._named(JointAnalysis)

    def _named(self, kind: type) -> list[tuple[str, Any]]:
        named = []
        for section, entries in self:
            for number, entry in enumerate(entries if isinstance(entries, list) else [], start=1):
                if issubclass(type(entry), kind):
                    default = section if len(entries) == 1 else f"{section}-{number}"
                    named.append((entry.name or default, entry))
        return named

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        names = [name for name, _ in [*self.analyses(), *self.joint_analyses()]]
        if not names and not self.networks:
            raise ValueError("it asks for no analysis; add a section such as [[decode]]")
        if self.analyses() and not (self.subjects or self.data.finds_subjects()):
            raise ValueError(
                f"{names[0]} needs subjects; add [[subjects]], or recording, participants or bids "
                "under [data]"
            )
        check_distinct("networks", (networks.name for networks in self.networks))
        check_distinct("subjects", (subject.name for subject in self.subjects))
        check_distinct("analyses", names)
        if self.rates and (self.clean or self.power):
            raise ValueError("[rates] is for spikes, [clean] and [power] for fields; keep one kind")
        if self.rates and self.rates.after and self.trials.event:
            raise ValueError(
                "after under [rates] names the events, so leave out event under [trials]"
            )
        return self

    def resolved(self) -> str:
        """The study as TOML with every default filled in, which runs as it is."""
        versions = {name: own for name, own in code_version().items() if name != "neurodyn_source"}
        settings = self.model_dump(
            mode="json", by_alias=True, exclude_none=True, exclude={"versions"}
        )
        asked = {key: value for key, value in settings.items() if value != []}
        return tomli_w.dumps(asked | {"versions": versions})

    def __reduce__(self) -> tuple[Any, ...]:
        # The class is made at run time, so a worker could not find it by its name.
        return _rebuilt, (dict(self),)


def _rebuilt(fields: dict[str, Any]) -> Study:
    return _model().model_construct(**fields)


def check_distinct(what: str, names: Iterable[str]) -> None:
    """Each names a file, and some file systems ignore letter case."""
    for name, count in Counter(name.casefold() for name in names).items():
        if count > 1:
            raise ValueError(f'two {what} are named "{name}"; give each its own name')


def _known_joint_analyses() -> list[type[JointAnalysis]]:
    found = {
        member
        for module in modules_of("neurodyn.pipelines.analyses")
        for member in vars(module).values()
        if isinstance(member, type)
        and issubclass(member, JointAnalysis)
        and "section" in vars(member)
    }
    return sorted(found, key=lambda kind: (kind.rank, kind.section))


def read_study(path: Path) -> Study:
    """Read and check a study file. One error lists every problem."""
    return study_from(read_toml(path), where=str(path))


def study_from(settings: Mapping[str, Any], *, where: str) -> Study:
    """Check a study's settings. ``where`` opens any error."""
    return parse_settings(_model(), _with_text_paths(settings), where=where)


def _with_text_paths(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _with_text_paths(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_with_text_paths(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


@functools.cache
def _model() -> type[Study]:
    list_of: Any = OneOrMore
    kinds: list[Any] = [*known_analyses(), *_known_joint_analyses()]
    sections: Any = {kind.section: (list_of[kind], []) for kind in kinds}
    return create_model("Study", __base__=Study, **sections)
