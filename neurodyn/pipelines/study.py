"""The study file as a whole."""

from collections.abc import Iterable
from importlib import import_module, metadata, util
from pathlib import Path
from typing import Any, Literal, Self

import tomli_w
from pydantic import Field, create_model, model_validator

from neurodyn.core.files import modules_of
from neurodyn.core.version import __version__
from neurodyn.io.toml import parse_settings, read_toml
from neurodyn.pipelines.analyses.base import Analysis, known_analyses
from neurodyn.pipelines.analyses.joint import JointAnalysis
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

_PACKAGES = ("numpy", "scipy", "pandas", "xarray", "scikit-learn", "numba", "mne", "neo")


class Study(Section):
    """What to read and how to prepare it. `study_from` adds a field for each analysis."""

    format_version: Literal[1] = 1
    title: str = "neurodyn report"
    description: str = ""
    seed: CountOrZero = Field(0, lt=2**32)
    data: DataSection = DataSection()
    subjects: OneOrMore[SubjectSection] = []
    networks: list[Any] = []
    clean: CleanSection | None = None
    power: PowerSection | None = None
    rates: RatesSection | None = None
    trials: TrialsSection = TrialsSection()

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
        if self.analyses() and not self.subjects:
            raise ValueError(f"{names[0]} needs subjects; add a section [[subjects]]")
        _check_distinct("networks", (networks.name for networks in self.networks))
        _check_distinct("subjects", (subject.name for subject in self.subjects))
        _check_distinct("analyses", names)
        if self.rates and (self.clean or self.power):
            raise ValueError("[rates] is for spikes, [clean] and [power] for fields; keep one kind")
        if self.rates and self.rates.after and self.trials.event:
            raise ValueError(
                "after under [rates] names the events, so leave out event under [trials]"
            )
        return self

    def resolved(self) -> str:
        """The study as TOML with every default filled in, which runs as it is."""
        versions = {"neurodyn": __version__} | {name: metadata.version(name) for name in _PACKAGES}
        settings = self.model_dump(mode="json", exclude_none=True, exclude={"versions"})
        asked = {key: value for key, value in settings.items() if value != []}
        return tomli_w.dumps(asked | {"versions": versions})


def _check_distinct(what: str, names: Iterable[str]) -> None:
    # Each names a file, and some file systems ignore letter case.
    folded = [name.casefold() for name in names]
    for name in folded:
        if folded.count(name) > 1:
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


def study_from(settings: dict[str, Any], *, where: str) -> Study:
    """Check a study's settings. ``where`` opens any error."""
    list_of: Any = OneOrMore
    kinds: list[Any] = [*known_analyses(), *_known_joint_analyses()]
    sections: Any = {kind.section: (list_of[kind], []) for kind in kinds}
    if util.find_spec("neurodyn.pipelines.networks"):
        networks = import_module("neurodyn.pipelines.networks").NetworksSection
        sections["networks"] = (list_of[networks], [])
    model = create_model("Study", __base__=Study, **sections)
    return parse_settings(model, settings, where=where)
