"""The report as one HTML file that needs nothing else."""

import base64
from pathlib import Path
from typing import Any

import jinja2

from neurodyn.core.errors import counted, listing
from neurodyn.core.files import write_text
from neurodyn.core.version import __version__
from neurodyn.report.content import Report
from neurodyn.report.scores import FORMAT_VERSION, readable_rows, score_table


def write_report(report: Report, path: Path) -> None:
    """Fill in the page. Every piece of users' text is escaped."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("neurodyn.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "base64": lambda png: base64.b64encode(png).decode(),
        "by_reason": _by_reason,
        "as_call": _as_call,
    }
    tables = {
        analysis: readable_rows(rows)
        for analysis, rows in score_table(report.subjects).groupby("analysis", sort=False)
    }
    page = environment.get_template("page.html").render(
        report=report, tables=tables, version=__version__, format_version=FORMAT_VERSION
    )
    write_text(path, page)


def _by_reason(dropped: list[dict[str, Any]]) -> list[tuple[str, str, str]]:
    """Rows of how many, why and which."""
    names: dict[tuple[str, str], list[Any]] = {}
    for entry in dropped:
        names.setdefault((entry["kind"], entry["reason"]), []).append(entry["name"])
    return [
        (counted(len(which), kind), reason, listing(which, 40))
        for (kind, reason), which in sorted(names.items(), key=lambda item: item[0][0])
    ]


def _as_call(step: Any) -> str:
    if not isinstance(step, dict):
        return str(step)
    parameters = ", ".join(f"{name}={value!r}" for name, value in step["parameters"].items())
    return f"{step['step']}({parameters})"
