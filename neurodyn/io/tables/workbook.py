"""The cells of an Excel workbook."""

import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from neurodyn.core.errors import NeurodynError, listing, unknown
from neurodyn.io.limits import MAX_TABLE_BYTES, MAX_TABLE_CELLS, check_size
from neurodyn.io.tables.delimited import Rows

_MERGED = re.compile(rb'mergeCell ref="([A-Z]+(\d+):[A-Z]+(\d+))"')


def split_workbook(
    raw: bytes, where: str, sheet: str | None, decimal: str | None
) -> tuple[Rows, list[str]]:
    """One sheet's rows as text, and remarks on what was left unread."""
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
            check_size(where, unpacked, MAX_TABLE_BYTES, "Save the one sheet as CSV.")
            merges = _merge_remarks(archive, where)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl remarks on styles, which hold no data
            rows, remarks = _read(raw, where, sheet, decimal or ".")
        return rows, remarks + merges
    except NeurodynError:
        raise
    except Exception as error:  # openpyxl lets through the errors of zip, zlib and XML
        raise NeurodynError(
            f"{where}: this is not an xlsx workbook, or it is damaged or cut short "
            f"({type(error).__name__}). Save it again as xlsx or CSV."
        ) from error


def _merge_remarks(archive: zipfile.ZipFile, where: str) -> list[str]:
    """A label merged down several rows seems to be on each. Streaming, openpyxl cannot see that."""
    sheets = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
    merged = (match for name in sheets for match in _MERGED.finditer(archive.read(name)))
    tall = [match[1].decode() for match in merged if match[2] != match[3]]
    if not tall:
        return []
    return [
        f"{where}: the workbook has cells merged across rows ({listing(tall, 4)}), which give a "
        "value only to their first row. If they are in the table, write the value in each row."
    ]


def _read(raw: bytes, where: str, sheet: str | None, mark: str) -> tuple[Rows, list[str]]:
    import openpyxl

    results, formulas = (
        openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=computed)
        for computed in (True, False)
    )
    title, remarks = _choose_sheet(formulas, where, sheet)
    rows: Rows = {}
    pairs = zip(_cells(results[title], where), _cells(formulas[title], where), strict=True)
    for line, (cells, sources) in enumerate(pairs, 1):
        for cell, source in zip(cells, sources, strict=True):
            if source.data_type == "f" and cell.value is None and cell.data_type == "n":
                raise NeurodynError(
                    f"{where}: the formula in cell {source.coordinate} was never computed. "
                    "Open the workbook in a spreadsheet program and save it."
                )
        rows[line] = [_as_text(cell.value, mark) for cell in cells]
    return rows, remarks


def _cells(sheet: Any, where: str) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs state the wrong size
    count = 0
    for line, row in enumerate(sheet.iter_rows(), 1):
        count += len(row)
        if count > MAX_TABLE_CELLS or line > 2**20:
            raise NeurodynError(f"{where}: the sheet has too many cells. Save its table as CSV.")
        yield row


def _choose_sheet(book: Any, where: str, wanted: str | None) -> tuple[str, list[str]]:
    titles = [sheet.title for sheet in book.worksheets]
    if wanted is not None:
        alike = [title for title in titles if title.strip().lower() == str(wanted).strip().lower()]
        if not alike:
            raise unknown("sheet", wanted, titles, where=where)
        return alike[0], []
    filled = [
        sheet.title
        for sheet in book.worksheets
        if sheet.sheet_state == "visible"
        and any(cell.value is not None for row in _cells(sheet, where) for cell in row)
    ]
    if len(filled) < 2:
        return (filled or titles)[0], []
    return filled[0], [
        f'{where}: read the sheet "{filled[0]}", and not {listing(filled[1:])}. '
        "Choose one with sheet=."
    ]


def _as_text(value: Any, mark: str) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0").replace(".", mark)
    return "" if value is None else unicodedata.normalize("NFC", str(value)).strip()
