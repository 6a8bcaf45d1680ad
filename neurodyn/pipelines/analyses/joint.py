"""Sections of a study that run once, over all its subjects and networks."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from neurodyn.networks.ensemble import Ensemble
from neurodyn.pipelines.analyses.base import Outcome
from neurodyn.pipelines.sections import Name, Section
from neurodyn.pipelines.subject import Subject
from neurodyn.report.content import Method


@dataclass(frozen=True)
class Materials:
    """What a joint analysis may use. Both mappings load an entry when it is asked for."""

    seed: int
    folder: Path  # of the data
    subjects: Mapping[str, Subject]
    networks: Mapping[str, Ensemble]  # from the study's [[networks]]


class JointAnalysis(Section):
    """The settings of an analysis that belongs to no one subject."""

    section: ClassVar[str]  # its name in a study file
    rank: ClassVar[int]

    name: Name | None = None

    def run(self, materials: Materials) -> Outcome:
        raise NotImplementedError

    def problems(self, subjects: list[str], networks: list[str]) -> list[str]:
        """What is wrong with the settings, given the study's names, before any work is done."""
        return []

    def files(self, folder: Path) -> list[Path]:
        """The files that it reads by itself, which are checked first and key its cache."""
        return []

    def methods(self) -> Method:
        """What it does, as sentences for a paper."""
        raise NotImplementedError
