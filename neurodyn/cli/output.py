"""What a run prints."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

import typer
from rich import box
from rich.console import Console
from rich.table import Table

from neurodyn.core.errors import counted

if TYPE_CHECKING:
    from neurodyn.pipelines.study import Study
    from neurodyn.report.content import SubjectReport

_MOST_NOTES = 5
_MOST_ROWS = 40
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """Text from a file, without the control characters that a terminal would obey."""
    return _CONTROL.sub("?", text)


def run_and_show(study: "Study", out: Path) -> None:
    """Run a study, print its scores, and fail if any subject did."""
    from neurodyn.pipelines.runner import run

    subjects = run(study, out, lambda message: typer.echo(printable(message), err=True))
    _show_scores(subjects)
    for subject in subjects:
        for line in _remarks(subject):
            typer.echo(printable(f"{subject.name}: {line}"), err=True)
    typer.echo(f"Report: {out / 'report.html'}")
    if any(subject.errors for subject in subjects):
        raise typer.Exit(1)


def _show_scores(subjects: "list[SubjectReport]") -> None:
    from neurodyn.report.scores import readable_rows, score_table

    console = Console(markup=False, highlight=False, emoji=False)
    console.width = console.width if console.is_terminal else 200
    for analysis, scores in score_table(subjects).groupby("analysis", sort=False):
        rows = readable_rows(scores)
        # What every row shares is said once, to keep the table narrow.
        shared = [key for key in ("Label", "Measure") if len({row.get(key) for row in rows}) == 1]
        title = ", ".join([analysis, *(rows[0][key] for key in shared if key in rows[0])])
        columns = [key for key in rows[0] if key not in shared]
        table = Table(*columns, box=box.SIMPLE_HEAD, title=printable(title), title_justify="left")
        for row in rows[:_MOST_ROWS]:
            table.add_row(*(printable(row[key]) for key in columns))
        if len(rows) > _MOST_ROWS:
            table.caption = f"and {len(rows) - _MOST_ROWS} more rows in scores.csv"
        console.print(table)


def _remarks(subject: "SubjectReport") -> list[str]:
    lines = subject.notes[:_MOST_NOTES]
    if len(subject.notes) > _MOST_NOTES:
        lines.append(f"{counted(len(subject.notes) - _MOST_NOTES, 'more note')} in the report.")
    kinds = [
        kind for kind, _ in dict.fromkeys((e["kind"], str(e["name"])) for e in subject.dropped)
    ]
    if kinds:
        counts = " and ".join(counted(kinds.count(kind), kind) for kind in dict.fromkeys(kinds))
        lines.append(f"left out {counts}; the report says why.")
    return lines + [f"FAILED. {error}" for error in subject.errors]
