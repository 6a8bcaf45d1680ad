"""What a run prints."""

import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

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
_MOST_SUBJECTS = 10
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """Text from a file, without the control characters that a terminal would obey."""
    return _CONTROL.sub("?", text)


def run_and_show(study: "Study", out: Path, **options: Any) -> None:
    """Run a study, print its scores, and fail if any subject did."""
    from neurodyn.pipelines.runner import Options, run

    try:
        reports = run(study, out, Options(**options, say=_say))
    except KeyboardInterrupt:
        _say("Stopped. Finished steps are kept, and the same command goes on from them.")
        raise typer.Exit(130) from None
    _show_scores(reports)
    for report in reports if len(reports) <= _MOST_SUBJECTS else reports[-1:]:
        for line in _remarks(report):
            _say(f"{report.name}: {line}")
    if len(reports) > _MOST_SUBJECTS:
        _say("The report has each subject's notes, and what was left out.")
    for report in reports:
        if report.excluded:
            _say(f"{report.name}: left out of the group's results. {report.excluded}")
        for error in report.errors:
            _say(f"{report.name}: FAILED. {error}")
    typer.echo(f"Report: {out / 'report.html'}")
    if any(report.errors for report in reports):
        raise typer.Exit(1)


def check_and_show(study: "Study", out: Path, **options: Any) -> None:
    """Print the subjects and the work that is left, or fail with every problem."""
    from neurodyn.pipelines.runner import Options, checked, work_left

    how = Options(**options)
    plan = checked(study, out, how)
    if plan.findings:
        table = plan.table().dropna(axis=1, how="all").astype(object).fillna("")
        typer.echo(printable(table.to_string(index=False)))
    for note in plan.notes:
        _say(note)
    plan.refuse_any_problem()
    if study.cluster and not (how.jobs or how.scheduler):
        typer.echo(
            f"\n{counted(study.cluster.jobs, 'job')} would be submitted, with this script:\n"
        )
        typer.echo(printable(study.cluster.job_script()))
    left = "".join(f"\n  {step}" for step in work_left(plan, out))
    rest = f"To do:{left}" if left else "The cache has the work of every subject and network."
    typer.echo(printable(f"No problem found. {rest}"))


def _say(line: str) -> None:
    # A progress bar replaces sys.stderr, to keep lines above itself.
    print(printable(line), file=sys.stderr, flush=True)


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
    return lines
