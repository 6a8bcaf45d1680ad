"""The cells of a text table, whatever separates them."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

from neurodyn.core.errors import NeurodynError
from neurodyn.io.tables.values import is_number

# Rows of cells by line number, counted from 1.
Rows = dict[int, list[str]]

# Of two that fit equally, the earlier wins: commas may be decimal, but tabs never are.
_SEPARATORS = "\t;,|"
_SAMPLE_LINES = 200


def split_text(text: str, where: str, *, spaces: bool) -> tuple[Rows, str]:
    """The rows and their separator. ``spaces`` allows columns that only spaces set apart."""
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE):
        separator, text = declared[1], text[declared.end() - 1 :]
    else:
        separator = _find_separator(text, spaces)
    if separator == " ":
        text = re.sub(r"(?m) +$", "", text.replace("\t", " "))
    try:
        return dict(_rows(text, separator, where)), separator
    except NeurodynError:
        # Spaces after a closing quote are harmless, but the strict parser refuses them.
        closed = re.sub(rf'" +(?={re.escape(separator)}|\n|$)', '"', text)
        return dict(_rows(closed, separator, where)), separator


def _rows(text: str, separator: str, where: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            yield line, [cell.strip().strip("\u200b") for cell in cells]
            line = reader.line_num + 1
    except csv.Error as error:
        raise NeurodynError(
            f"{where}: line {line} has a quotation mark that is not closed at the end of its "
            f"cell, or an overlong cell ({error}). Mend the line; the file may be cut short."
        ) from None


def _find_separator(text: str, spaces: bool) -> str:
    unquoted = re.sub(r'"[^"]*"', "text", text[: 2**20])
    filled = (line.strip(" \n") for line in io.StringIO(unquoted) if line.strip())
    lines = list(islice(filled, _SAMPLE_LINES))
    lines = [line for line in lines if not line.startswith("# ")] or lines
    counts = {mark: sum(mark in line for line in lines) for mark in _SEPARATORS}
    best = max(counts, key=counts.__getitem__)
    if spaces and counts[best] < len(lines) and _is_spaced(lines):
        return " "
    one_column_of_decimals = (
        best == "," and lines and "," not in lines[0] and all(map(is_number, lines[1:]))
    )
    # A long title block can outnumber the rows, so the last lines count too.
    fits = counts[best] > len(lines) / 2 or all(best in line for line in lines[-2:])
    return best if fits and not one_column_of_decimals else "\t"


def _is_spaced(lines: list[str]) -> bool:
    rows = [line.split() for line in lines[len(lines) // 2 :]]
    if any(mark in line for line in lines[len(lines) // 2 :] for mark in "\t;|"):
        return False
    widths = {len(row) for row in rows}
    if len(widths) != 1 or widths == {1}:
        return False
    commas = any("," in cell and not is_number(cell) for row in rows for cell in row)
    return not commas and all(any(map(is_number, row)) for row in rows)
