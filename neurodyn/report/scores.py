"""The table of all scores, and its CSV file."""

from collections.abc import Sequence
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import pandas as pd

from neurodyn.core.files import write_changed
from neurodyn.report.content import Score, SubjectReport
from neurodyn.report.spreadsheets import as_csv


def score_table(subjects: Sequence[SubjectReport]) -> pd.DataFrame:
    """One row per subject, analysis, method and measure."""
    rows = [
        {"subject": subject.name, "analysis": analysis, **asdict(score)}
        | {"excluded": bool(subject.excluded)}
        for subject in subjects
        for analysis, scores in subject.scores.items()
        for score in scores
    ]
    columns = ["subject", "analysis", *(own.name for own in fields(Score)), "excluded"]
    table = pd.DataFrame(rows, columns=columns)
    return table.astype({"n_trials": "Int64", "n_channels": "Int64"})


def write_scores(table: pd.DataFrame, path: Path) -> None:
    """Write the table so that a spreadsheet takes none of its text for a formula."""
    write_changed(path, as_csv(table).encode())


def number(value: Any) -> str:
    """A score as people read it; nothing for a missing one."""
    if pd.isna(value):
        return ""
    return f"{value:.3f}" if 0.001 <= abs(value) < 1000 or value == 0 else f"{value:.3g}"


def cell(value: Any) -> str:
    """Any entry of a table as people read it."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float) and not (value.is_integer() and 1 < abs(value) < 1e6):
        return number(value)
    return "" if value is None else f"{value:.0f}" if isinstance(value, float) else str(value)


def readable_rows(table: pd.DataFrame) -> list[dict[str, str]]:
    """The table as short text, without the columns that are empty throughout."""
    rows = [
        {
            "Subject": row.subject + " (excluded)" * bool(row.excluded),
            "Label": row.label,
            "Method": row.method,
            "Measure": row.measure.replace("_", " "),
            "Value": cell(row.value),
            "95% interval": "" if pd.isna(row.low) else f"{number(row.low)} to {number(row.high)}",
            "Chance": number(row.chance),
            "p": "< 1e-300" if row.p_value < 1e-300 else number(row.p_value),
            "Trials": "" if pd.isna(row.n_trials) else str(row.n_trials),
        }
        for row in table.itertuples()
    ]
    return [
        {name: text for name, text in row.items() if any(r[name] for r in rows)} for row in rows
    ]
