"""Reading a CSV, TSV, text or xlsx table."""

import gzip
import io
import re
import zlib
from collections.abc import Collection, Iterator
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from neurodyn.core.errors import NeurodynError, check_option, counted, listing, warn
from neurodyn.io.limits import (
    MAX_EXPANSION,
    MAX_TABLE_BYTES,
    MAX_TABLE_CELLS,
    check_size,
    whole_file,
)
from neurodyn.io.tables.delimited import Rows, split_text
from neurodyn.io.tables.encoding import decode_text
from neurodyn.io.tables.header import column_names, extent, find_header, key_of
from neurodyn.io.tables.table import Table
from neurodyn.io.tables.values import MISSING, NO_NUMBER, decimal_marks, is_number, typed
from neurodyn.io.tables.workbook import split_workbook

TableSource: TypeAlias = str | PathLike[str] | pd.DataFrame

_UNIT = re.compile(
    r"\[.+\]|\(.+\)|[mµu]?(s|sec|m|V)|cm|Hz|(milli)?seconds|samples|[%$€£°]|deg", re.IGNORECASE
)
_COMMON_NAMES = ("onset", "label", "name", "channel")


def read_table(
    path: str | PathLike[str],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """A table from a CSV, TSV, text or xlsx file, without its title and its empty rows.

    Parameters
    ----------
    sheet
        The name of a workbook's sheet. By default, the first that holds anything.
    encoding
        Needed only for a code page other than Western European, such as ``"cp1251"``.
    decimal
        ``"."`` or ``","``. Needed only where the file leaves ``1,234`` in doubt.
    """
    table = load_table(path, sheet=sheet, encoding=encoding, decimal=decimal)
    for note in table.notes:
        warn(note)
    return table.frame


def load_table(
    source: TableSource,
    *,
    expected: Collection[str] = _COMMON_NAMES,
    caseless: Collection[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Table:
    """A file or a DataFrame as a `Table`, whose notes the caller must pass on.

    ``expected`` names help to find the header. ``caseless`` columns are the caller's to interpret,
    so their spelling draws no remark. Both are given as `key_of` makes them.
    """
    if isinstance(source, pd.DataFrame):
        return _from_frame(source)
    if not isinstance(source, str | PathLike):
        raise NeurodynError(
            f"A table must be a file's path or a pandas DataFrame, not {type(source).__name__}."
        )
    check_option("decimal", decimal, (None, ".", ","))
    path = Path(source)
    where = str(path)
    rows, separator, notes = _split(path, sheet, encoding, decimal)
    header = find_header(rows, where, expected)
    body = {line: cells for line, cells in rows.items() if line > header and any(cells)}
    if separator == " " and rows[header][0] == "#" and _is_wider(rows[header], body):
        rows[header] = rows[header][1:]  # NumPy writes its header as a comment
    cells = _as_columns(rows[header], body, where, separator)
    _refuse_units_row(cells, min(body), where)
    distinct = {name: cells[name].unique() for name in cells}
    marks = (
        dict.fromkeys(distinct, decimal) if decimal else decimal_marks(distinct, separator, where)
    )
    frame = pd.DataFrame({name: typed(cells[name], marks[name]) for name in cells})
    last = max(body)
    empty = [line for line in rows if header < line < last and line not in body]
    table = Table(frame, where, cells, np.array(list(body)), empty, marks, notes)
    if separator:
        notes += _short_rows(rows[header], body, where)
    doubted = [name for name in frame if key_of(name) not in caseless]
    notes += [note for name in doubted for note in _doubts(table, name)]
    notes[:] = [note.replace(where, table.name, 1) for note in notes]
    return table


def _is_wider(header: list[str], body: Rows) -> bool:
    return all(len(cells) < len(header) for cells in body.values())


def _from_frame(frame: pd.DataFrame) -> Table:
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = (frame.reset_index(named) if named else frame).reset_index(drop=True)
    if frame.columns.empty:
        raise NeurodynError("The table has no columns. Check that it is the right DataFrame.")
    frame = frame.set_axis(column_names([str(name) for name in frame], "The table"), axis=1)
    return Table(frame, "The table")


def _split(
    path: Path, sheet: str | None, encoding: str | None, decimal: str | None
) -> tuple[Rows, str, list[str]]:
    raw, where = whole_file(path, MAX_TABLE_BYTES), str(path)
    if raw.startswith(b"\x1f\x8b"):
        raw, path = _unzipped(raw, where), path.with_name(path.name.removesuffix(".gz"))
    if raw.startswith(b"\xd0\xcf\x11\xe0") or b"opendocument" in raw[:100]:
        raise NeurodynError(
            f"{where}: this is an xls, ods or password-protected workbook. Save it as xlsx or CSV."
        )
    if raw.startswith(b"PK\x03\x04"):
        rows, notes = split_workbook(raw, where, sheet, decimal)
        return rows, "", notes
    text, assumption = decode_text(raw, where, encoding)
    notes = [f"{assumption} If that is wrong, name it with encoding=."] if assumption else []
    return *split_text(text, where, spaces=path.suffix.lower() not in (".csv", ".tsv")), notes


def _unzipped(raw: bytes, where: str) -> bytes:
    try:
        with gzip.open(io.BytesIO(raw)) as stream:
            unpacked = stream.read(min(MAX_TABLE_BYTES, MAX_EXPANSION * len(raw)) + 1)
    except (OSError, EOFError, zlib.error):
        raise NeurodynError(f"{where}: this gzip file is damaged. Copy it again.") from None
    check_size(where, len(unpacked), MAX_TABLE_BYTES, "Check that it is the right file.")
    return unpacked


def _as_columns(header: list[str], body: Rows, where: str, separator: str) -> pd.DataFrame:
    if not body:
        raise NeurodynError(
            f"{where}: there are no rows below the header ({listing(header, 6):.200}). "
            "Check that the file was saved in full."
        )
    width = len(header) if separator else max(map(len, [header, *body.values()]))
    if width * len(body) > MAX_TABLE_CELLS:
        raise NeurodynError(f"{where}: it has over {MAX_TABLE_CELLS:,} cells. Split the table.")
    for line, cells in body.items():
        if len(cells) > width and extent(cells) > width:
            raise NeurodynError(
                f"{where}: line {line} has {extent(cells)} cells, but the header has {width}. "
                "Name every column, and put quotes around cells that hold the separator, such "
                "as numbers with a decimal comma."
            )
        if cells == header and width > 1:
            raise NeurodynError(
                f"{where}: line {line} repeats the header, as if two tables were joined. "
                "Remove the line, or give each run its own table."
            )
    header = header + [""] * (width - len(header))
    rows = (
        cells if len(cells) == width else (cells + [""] * width)[:width] for cells in body.values()
    )
    frame = pd.DataFrame(rows, dtype=object)
    kept = [index for index in range(width) if header[index] or (frame[index] != "").any()]
    return frame[kept].set_axis(column_names([header[index] for index in kept], where), axis=1)


def _refuse_units_row(cells: pd.DataFrame, line: int, where: str) -> None:
    """Taken for data, a row of units would shift the labels; ignored, it could hide "ms"."""
    units = {name: cell for name, cell in cells.iloc[0].items() if cell not in ("", "-", "[-]")}
    over_numbers = (is_number(cell) for name in units for cell in cells[name][1:2])
    if all(map(_UNIT.fullmatch, units.values())) and any(over_numbers):
        raise NeurodynError(
            f"{where}: line {line} holds units ({listing(units.values())}), not values. Remove "
            'it, and end the names of columns with their units, as in "onset_ms".'
        )


def _short_rows(header: list[str], body: Rows, where: str) -> list[str]:
    width = extent(header)
    short = [line for line, cells in body.items() if len(cells) < width]
    if not short:
        return []
    return [
        f"{where}: {counted(len(short), 'line')} with fewer cells than the header "
        f"({listing(short, 5)}); the last cells were taken as empty. Check that no cell was "
        "left out, and that the file is not cut short."
    ]


def _doubts(table: Table, name: str) -> Iterator[str]:
    """Remarks on a column of text that its author may have meant otherwise."""
    if table.frame[name].dtype != object:
        return
    cells = table.text(name)
    labels: list[Any] = [label for label in pd.unique(cells) if label not in MISSING]
    opening = f'{table.where}: the column "{name}"'

    def cited(label: str) -> str:
        return f'"{label:.60}" ({table.place(int((cells == label).argmax()))})'

    spellings: dict[str, list[str]] = {}
    for label in labels:
        spellings.setdefault(" ".join(label.casefold().split()), []).append(label)
    if alike := next((group for group in spellings.values() if len(group) > 1), None):
        yield (
            f"{opening} has {' and '.join(map(cited, alike))}, which differ only in letter case "
            "or spaces. They count as different labels; if they are one, spell them alike."
        )
    words = [label for label in labels if not is_number(label, table.marks[name])]
    stray = [word for word in words if word.lower() not in NO_NUMBER]
    if stray and len(labels) > 4 * len(words):
        yield f"{opening} is text, not numbers, because of {cited(stray[0])}."
    elif "NA" in labels:
        yield f'{opening} has {cited("NA")}, kept as a label. For no value, write "n/a" or nothing.'
