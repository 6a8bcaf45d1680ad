"""The report: an overview and a page per subject, each one HTML file that needs nothing else."""

import base64
import functools
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import quote

import jinja2

from neurodyn.core.errors import counted, listing
from neurodyn.core.files import write_changed
from neurodyn.core.version import __version__
from neurodyn.report.content import Exhibit, Report, SubjectReport, Table
from neurodyn.report.exhibits import write_exhibits
from neurodyn.report.methods import methods_of
from neurodyn.report.preparation import as_call
from neurodyn.report.prose import series
from neurodyn.report.scores import cell, readable_rows, score_table
from neurodyn.report.spreadsheets import FORMAT_VERSION

_ONE_ANALYSIS = re.compile(r"(.*) \(in (.+) only\)$")


def write_subject(report: SubjectReport, title: str, out: Path) -> SubjectReport:
    """Write a subject's page, and return what the overview needs of its report."""
    path = out / "subjects" / report.name / "report.html"
    checks, panels = _shown(path, report.checks, report.panels)
    context = {"checks": checks, "panels": panels, "scores": _scores([report])}
    _write(path, "subject.html", subject=report, title=title, **context)
    return replace(report, checks=[], panels=[])


def write_report(report: Report, path: Path) -> None:
    """Write the overview, with ``methods.txt`` beside it."""
    joint = report.joint
    checks, panels = _shown(path, joint.checks, [*report.overview, *joint.panels])
    paragraphs, references = methods_of(report)
    ending = ["References", *references] if references else []
    write_changed(path.with_name("methods.txt"), ("\n\n".join(paragraphs + ending) + "\n").encode())
    context = {"checks": checks, "panels": panels, "scores": _scores([*report.subjects, joint])}
    texts = {"methods": paragraphs, "cited": references, "shared_notes": _notes(report.subjects)}
    _write(path, "overview.html", report=report, **context, **texts)


def _notes(subjects: Sequence[SubjectReport]) -> list[tuple[str, str]]:
    """Each note once with its subjects, the commonest first: those may qualify every result."""
    names: dict[str, list[str]] = {}
    for subject in subjects:
        for note in subject.notes:
            names.setdefault(note, []).append(subject.name)
    ranked = sorted(names.items(), key=lambda item: -len(item[1]))
    return [
        (note, "All subjects" if len(whose) == len(subjects) > 1 else listing(whose, 6))
        for note, whose in ranked
    ]


def _shown(page: Path, *groups: Sequence[Exhibit]) -> list[list[tuple[Exhibit, dict[str, str]]]]:
    """Each group's exhibits, with the links to their files."""
    links = iter(write_exhibits([exhibit for group in groups for exhibit in group], page))
    return [[(exhibit, next(links)) for exhibit in group] for group in groups]


def _scores(subjects: Sequence[SubjectReport]) -> dict[str, list[dict[str, str]]]:
    by_analysis = score_table(subjects).groupby("analysis", sort=False)
    return {analysis: readable_rows(rows) for analysis, rows in by_analysis}


def _write(path: Path, template: str, **context: Any) -> None:
    write_changed(path, _environment().get_template(template).render(**context).encode())


@functools.cache
def _environment() -> jinja2.Environment:
    """Every piece of users' text is escaped."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("neurodyn.report", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"version": __version__, "format_version": FORMAT_VERSION}
    environment.tests["table"] = lambda exhibit: isinstance(exhibit, Table)
    environment.filters |= {
        "base64": lambda png: base64.b64encode(png).decode(),
        "anchor": lambda files: f"figure-{Path(files['CSV']).stem}",
        "by_reason": _by_reason,
        "by_kind": _by_kind,
        "as_call": as_call,
        "cell": cell,
        "counted": counted,
        "page": lambda subject: f"subjects/{quote(subject.name, safe='')}/report.html",
    }
    return environment


def _by_kind(dropped: list[dict[str, Any]]) -> str:
    """For example "2 channels, 5 trials", without what single analyses chose to leave out."""
    names: dict[str, set[str]] = {}
    for entry in dropped:
        reason = entry["reason"]
        if not (reason.startswith("not selected") and _ONE_ANALYSIS.match(reason)):
            names.setdefault(entry["kind"], set()).add(str(entry["name"]))
    return listing(counted(len(which), kind) for kind, which in sorted(names.items()))


def _by_reason(dropped: list[dict[str, Any]]) -> list[tuple[str, str, str]]:
    """Rows of how many, why and which. Analyses that left out the same share a row."""
    analyses: dict[tuple[str, str, str], list[str]] = {}
    for entry in dropped:
        own = _ONE_ANALYSIS.match(entry["reason"])
        key = entry["kind"], own[1] if own else entry["reason"], str(entry["name"])
        analyses.setdefault(key, []).extend([own[2]] if own else [])
    names: dict[tuple[str, str], list[str]] = {}
    for (kind, reason, name), which in analyses.items():
        where = f" (in {series(which)} only)" if which else ""
        names.setdefault((kind, reason + where), []).append(name)
    return [
        (counted(len(which), kind), reason, listing(which, 40))
        for (kind, reason), which in sorted(names.items(), key=lambda item: item[0][0])
    ]
