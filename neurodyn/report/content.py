"""What a report is made of."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from neurodyn.core.history import plain
from neurodyn.report.numbers import figure_numbers
from neurodyn.report.spreadsheets import as_csv
from neurodyn.report.style import as_png, as_svg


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
    svg: bytes = b""
    csv: bytes = b""  # the numbers that it draws

    @classmethod
    def of(cls, figure: Figure, title: str, caption: str) -> Self:
        png = as_png(figure)
        # The layout is settled by now, and is most of the cost of drawing.
        figure.set_layout_engine("none")
        return cls(title, caption, png, as_svg(figure), as_csv(figure_numbers(figure)).encode())


@dataclass(frozen=True)
class Table:
    """Rows for the page, which are also written as CSV with all their digits."""

    title: str
    caption: str
    columns: list[str]
    rows: list[list[Any]]

    @classmethod
    def of(cls, frame: pd.DataFrame, title: str, caption: str) -> Self:
        """The frame's columns, without its index."""
        rows = [plain(row) for row in frame.itertuples(index=False, name=None)]
        return cls(title, caption, [str(column) for column in frame.columns], rows)


Exhibit = Panel | Table
# The topic of a sentence that holds only where there is a group.
GROUP_TESTS = "group tests"


@dataclass(frozen=True)
class Method:
    """Sentences for a paper's methods, and the full references of what they cite."""

    text: str
    references: tuple[str, ...] = ()
    # Sentences of the text, by topic, that a later paragraph repeats only if they have changed.
    standing: Mapping[str, str] = field(default_factory=dict)


@dataclass
class SubjectReport:
    name: str
    facts: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    excluded: str = ""  # why the group's figures and tests leave it out
    notes: list[str] = field(default_factory=list)
    dropped: list[dict[str, Any]] = field(default_factory=list)
    steps: list[Any] = field(default_factory=list)
    checks: list[Exhibit] = field(default_factory=list)  # of quality, shown first
    panels: list[Exhibit] = field(default_factory=list)
    scores: dict[str, list[Score]] = field(default_factory=dict)  # by analysis
    methods: dict[str, Method] = field(default_factory=dict)  # by analysis that finished


@dataclass(frozen=True)
class Report:
    title: str
    description: str
    subjects: list[SubjectReport]
    overview: list[Exhibit]
    study: str
    # What belongs to no one subject: joint analyses, and errors or notes of the group's stage.
    joint: SubjectReport = field(default_factory=lambda: SubjectReport("all"))
