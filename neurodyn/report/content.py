"""What a report is made of."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from matplotlib.figure import Figure

from neurodyn.report.style import as_png


@dataclass(frozen=True)
class Score:
    """One number of one subject, and a row of ``scores.csv``."""

    label: str
    method: str
    measure: str
    value: float
    low: float = np.nan
    high: float = np.nan
    chance: float = np.nan
    p_value: float = np.nan
    n_trials: int | None = None
    n_channels: int | None = None


@dataclass(frozen=True)
class Panel:
    """A figure, with what it shows and how to read it."""

    title: str
    caption: str
    png: bytes

    @classmethod
    def of(cls, figure: Figure, title: str, caption: str) -> Self:
        return cls(title, caption, as_png(figure))


@dataclass
class SubjectReport:
    name: str
    facts: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    dropped: list[dict[str, Any]] = field(default_factory=list)
    steps: list[Any] = field(default_factory=list)
    panels: list[Panel] = field(default_factory=list)
    scores: dict[str, list[Score]] = field(default_factory=dict)  # by analysis


@dataclass(frozen=True)
class Report:
    title: str
    description: str
    subjects: list[SubjectReport]
    overview: list[Panel]
    study: str
