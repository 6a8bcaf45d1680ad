"""What cells mean: numbers in either convention, truth values, and nothing."""

import re
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from neurodyn.core.errors import NeurodynError

# These mean "no value" in any column.
MISSING = frozenset({"", "n/a", "N/A", "N/a", "#N/A", "nan", "NaN", "<NA>"})
# These, in lower case, mean it only among numbers: elsewhere they may be labels.
NO_NUMBER = frozenset(
    {"", "n/a", "#n/a", "nan", "<na>", "na", "n.a.", "null", "none", "-", "--", "–", "—", ".", "?"}
    | {"[]", "#div/0!", "#value!", "#num!", "#ref!", "#nv"}
)

_GAPS = " \u00a0\u202f\u2009'’"
_OTHER = {".": ",", ",": "."}
_NUMBER = {
    mark: re.compile(
        rf"[-+−]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}{_GAPS}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:e[-+]?\d+)?|[-+−]?inf",
        re.IGNORECASE | re.ASCII,
    )
    for mark, other in _OTHER.items()
}
_PLAIN = {
    mark: str.maketrans({mark: ".", "−": "-"} | dict.fromkeys(other + _GAPS, ""))
    for mark, other in _OTHER.items()
}
_EITHER_WAY = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
# Names that would not survive as numbers: "007", "1e3", and more digits than a float holds.
_NAME = re.compile(r"0\d+|\d+[eE]\d+|[-+]?\d{19,}")
_FLOATS = re.compile(r"(?:-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:e[-+][0-9]+)? )*+")
_WHOLE = re.compile(r"[-+]?\d+")


def is_number(cell: str, mark: str | None = None) -> bool:
    """Whether a cell is a number with this decimal mark, or with either."""
    if mark is None:
        return is_number(cell, ".") or is_number(cell, ",")
    return _NUMBER[mark].fullmatch(cell) is not None


def to_number(cell: str, mark: str) -> float:
    """The cell's number, or NaN where it holds none."""
    return float(cell.translate(_PLAIN[mark])) if is_number(cell, mark) else np.nan


def decimal_marks(
    columns: Mapping[str, Iterable[str]], separator: str, where: str
) -> dict[str, str]:
    """Each column's decimal mark. Only "1,234" and "1.234" need the other columns to tell."""
    proven, doubtful = {}, {}
    for name, cells in columns.items():
        proven[name], doubtful[name] = _evidence(cells)
    in_file = set().union(*proven.values())
    if not in_file:
        seen = {mark for examples in doubtful.values() for mark in examples}
        # Spreadsheets separate with semicolons exactly where the comma is decimal.
        in_file = {","} if separator == ";" and "," in seen else {"."}
    usual = "," if in_file == {","} else "."
    for name, examples in doubtful.items():
        if not proven[name] and (cell := examples.get(_OTHER[usual])):
            raise NeurodynError(
                f'{where}: "{cell}" in the column "{name}" may have a decimal mark or a mark of '
                'thousands. Say which is the decimal mark, with decimal="," or decimal=".".'
            )
    return {name: min(marks) if len(marks) == 1 else usual for name, marks in proven.items()}


def _evidence(cells: Iterable[str]) -> tuple[set[str], dict[str, str]]:
    """The marks that a column of numbers proves decimal, and examples that prove nothing."""
    proven: set[str] = set()
    doubtful: dict[str, str] = {}
    words = numbers = 0
    for cell in cells:
        if proven and numbers > words + 1000:
            break  # a cell that disagrees further down leaves the column as text
        if cell.lower() in NO_NUMBER:
            continue
        if not is_number(cell):
            words += 1
            continue
        numbers += 1
        if _EITHER_WAY.fullmatch(cell):
            doubtful.setdefault(cell[-4], cell)
        elif "," in cell or "." in cell:
            proven.add("." if is_number(cell, ".") else ",")
    return (proven, doubtful) if numbers > words else (set(), {})


def typed(cells: pd.Series, mark: str) -> pd.Series:
    """A column as whole numbers, numbers, truth values or text: the first that loses nothing."""
    codes, distinct = pd.factorize(cells)
    return _typed(list(distinct), mark).take(codes).reset_index(drop=True)


def _typed(cells: list[str], mark: str) -> pd.Series:
    # Tables of spike times have millions of distinct cells, which one match checks at once.
    joined = " ".join(cells) + " "
    if (
        mark == "."
        and "." in joined
        and _FLOATS.fullmatch(joined)
        and joined.count(" ") == len(cells)
    ):
        return pd.Series(list(map(float, cells)))
    lowered = [cell.lower() for cell in cells]
    given = [cell for cell, low in zip(cells, lowered, strict=True) if low not in NO_NUMBER]
    complete = len(given) == len(cells)
    if given and all(is_number(cell, mark) and not _NAME.fullmatch(cell) for cell in given):
        whole = all(map(_WHOLE.fullmatch, given))
        if whole and complete:
            return pd.Series([int(cell) for cell in cells], dtype=np.int64)
        # Among codes, "None" is one more condition; and long ids would be rounded.
        if not (whole and ("none" in lowered or max(map(len, given)) > 15)):
            return pd.Series([to_number(cell, mark) for cell in cells], dtype=float)
    if given and {cell.lower() for cell in given} <= {"true", "false"} and "none" not in lowered:
        truths = [{"true": True, "false": False}.get(low) for low in lowered]
        return pd.Series(truths, dtype=bool if complete else "boolean")
    if all(cell in MISSING for cell in cells):
        return pd.Series(np.nan, index=range(len(cells)))
    return pd.Series([None if cell in MISSING else cell for cell in cells], dtype=object)
