"""Which row names the columns, and what those names stand for."""

import re
from collections.abc import Collection
from itertools import islice
from statistics import median_high

from neurodyn.core.errors import NeurodynError
from neurodyn.io.tables.delimited import Rows
from neurodyn.io.tables.values import is_number

_SAMPLE_ROWS = 200


def words_of(name: object) -> list[str]:
    """A name's words in lower case, so that "Trial Type", "trialType" and "trial_type" agree."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", str(name)).lower())


def key_of(name: object) -> str:
    """A name without its letter case, spaces and punctuation."""
    return "".join(words_of(name))


def id_names(*stems: str) -> list[str]:
    """The keys by which a column that numbers trials, units or the like may go."""
    endings = ("", "id", "name", "number", "num", "no", "nr", "index", "idx", "s", "ids")
    return [stem + ending for stem in stems for ending in endings]


def extent(cells: list[str]) -> int:
    """How many cells a row has, less the empty ones at its end."""
    count = len(cells)
    while count and not cells[count - 1]:
        count -= 1
    return count


def find_header(rows: Rows, where: str, expected: Collection[str]) -> int:
    """The header's line: the first that spans the table, below any title or comments.

    A row with one of the ``expected`` names settles a tie with a title of the same width.
    """
    sample = dict(islice(((n, cells) for n, cells in rows.items() if any(cells)), _SAMPLE_ROWS))
    if not sample:
        raise NeurodynError(f"{where}: the file is empty. Check that it was saved in full.")
    lines = list(sample)
    filled = [_filled(cells) for cells in sample.values()]
    # The last rows count too, as a long block of titles can outnumber the others.
    width = max(median_high(filled[len(filled) // 2 :]), median_high(filled[-3:]))
    first_data = next((n for n in lines if _is_data(sample[n], width)), None)
    above = [n for n in lines if first_data is None or n < first_data]
    # An index column has no name, so a header may be one short.
    spanning = [n for n in above if _filled(sample[n]) >= width - (not sample[n][0])]
    if first_data is not None and not spanning and _has_name(sample[first_data], expected):
        return first_data  # a header in which some names are numbers
    if not above:
        if _numbers(sample[lines[0]]) * 2 < width:
            return lines[0]
        raise NeurodynError(
            f"{where}: line {lines[0]} holds numbers where the columns' names should be. "
            "Add a header row, such as: onset,label"
        )
    wide = spanning or above[-1:]
    wide = [n for n in wide if not sample[n][0].startswith("# ")] or wide[-1:]
    if named := [n for n in wide if _has_name(sample[n], expected)]:
        return named[0]
    # Where the rows hold numbers, a title that is set off or narrower cannot be the header.
    set_off = not any(rows.get(wide[0] + 1, [])) and len(wide) > 1 and first_data is not None
    narrower = len(wide) > 1 and extent(sample[wide[0]]) < extent(sample[wide[1]])
    return wide[1] if set_off or (narrower and first_data is not None) else wide[0]


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _numbers(cells: list[str]) -> int:
    return sum(map(is_number, cells))


def _is_data(cells: list[str], width: int) -> bool:
    """Whether a row spans the table and has a number, but is not a title's "Subject:, 3"."""
    remark = cells[0].endswith(":") or cells[0].startswith("# ")
    return _filled(cells) >= width and _numbers(cells) > 0 and not remark


def _has_name(cells: list[str], expected: Collection[str]) -> bool:
    return any(key_of(cell) in expected for cell in cells)


def column_names(cells: list[str], where: str) -> list[str]:
    """The header's names, with one made up for each column that has none."""
    tidy = [" ".join(cell.split()) for cell in [cells[0].removeprefix("# "), *cells[1:]]]
    names = [name or f"column_{number}" for number, name in enumerate(tidy, 1)]
    seen: set[str] = set()
    for name in names:
        if name in seen:
            raise NeurodynError(f'{where}: two columns are called "{name}". Rename one.')
        seen.add(name)
    return names
