"""A page's figures and tables as files of their own, for a paper."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from neurodyn.core.files import write_changed
from neurodyn.report.content import Exhibit, Table
from neurodyn.report.spreadsheets import as_csv

FOLDER = "figures"
_INDEX = "index.csv"
_OUR_NAME = re.compile(r"\d{2,}-[a-z0-9-]*\.(svg|csv)")


def write_exhibits(exhibits: Sequence[Exhibit], page: Path) -> list[dict[str, str]]:
    """Write the files beside a page, and return each exhibit's, by format, as links from it.

    Files that the index of an earlier run lists, and this one doesn't, are removed.
    """
    folder, links, index = page.parent / FOLDER, [], []
    earlier = _listed(folder)
    for number, exhibit in enumerate(exhibits, start=1):
        words = re.findall("[a-z0-9]+", exhibit.title.lower())
        stem = f"{number:02}-{'-'.join(words)[:60].rstrip('-')}"
        if isinstance(exhibit, Table):
            rows = pd.DataFrame(exhibit.rows, columns=exhibit.columns, dtype=object)
            contents = {"csv": as_csv(rows).encode()}
        else:
            contents = {"svg": exhibit.svg, "csv": exhibit.csv}
        for kind, content in contents.items():
            write_changed(folder / f"{stem}.{kind}", content)
            index.append((f"{stem}.{kind}", exhibit.title, exhibit.caption))
        links.append({kind.upper(): f"{FOLDER}/{stem}.{kind}" for kind in contents})
    for name in earlier - {name for name, _, _ in index}:
        (folder / name).unlink(missing_ok=True)
    if index or earlier:
        table = pd.DataFrame(index, columns=["file", "title", "caption"])
        write_changed(folder / _INDEX, as_csv(table).encode())
    return links


def _listed(folder: Path) -> set[str]:
    try:
        with (folder / _INDEX).open(encoding="utf-8", newline="") as stream:
            return {row[0] for row in csv.reader(stream) if row and _OUR_NAME.fullmatch(row[0])}
    except (OSError, ValueError, csv.Error):
        return set()
