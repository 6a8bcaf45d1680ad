"""A table that remembers where its values came from, so that messages can point at them."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import PurePath

import numpy as np
import pandas as pd

from neurodyn.core.errors import NeurodynError, listing, unknown
from neurodyn.core.recording import as_text, column_values
from neurodyn.io.tables.header import key_of
from neurodyn.io.tables.values import MISSING, NO_NUMBER, to_number


@dataclass(frozen=True)
class Table:
    """Typed columns, with the text and the line of each cell if they came from a file."""

    frame: pd.DataFrame
    where: str
    cells: pd.DataFrame | None = None
    lines: np.ndarray | None = None
    empty_lines: list[int] = field(default_factory=list)  # between the header and the last row
    marks: dict[str, str] = field(default_factory=dict)  # each column's decimal mark
    notes: list[str] = field(default_factory=list)

    @property
    def name(self) -> str:
        """The file's name alone, for notes: they end up in reports, which name no folders."""
        return PurePath(self.where).name

    @property
    def names(self) -> list[str]:
        return list(self.frame.columns)

    @contextmanager
    def notes_on_error(self) -> Iterator[None]:
        """A note, such as which sheet was read, may be what explains an error."""
        try:
            yield
        except NeurodynError as error:
            raise NeurodynError("\n".join([str(error), *self.notes])) from None

    def place(self, row: int) -> str:
        """Where a row is, as its author would count."""
        return f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"

    def find(self, candidates: Iterable[str]) -> str | None:
        """The column that goes by the first of these names, in any spelling."""
        for candidate in candidates:
            if candidate in self.names:
                return candidate
            alike = [name for name in self.names if key_of(name) == key_of(candidate)]
            if len(alike) > 1:
                raise NeurodynError(
                    f'{self.where}: the columns {listing(alike)} could each be "{candidate}". '
                    "Rename all but one."
                )
            if alike:
                return alike[0]
        return None

    def require(self, name: str) -> str:
        """The column of this name, in any spelling."""
        if (found := self.find([name])) is None:
            raise unknown("column", name, self.names, where=self.where)
        return found

    def text(self, name: str) -> np.ndarray:
        """A column just as it was written, with "" where there is no value."""
        if self.cells is None:
            return np.array([as_text(v).strip() for v in column_values(self.frame[name])], str)
        return np.array(["" if cell in MISSING else cell for cell in self.cells[name]], str)

    def numbers(self, name: str) -> np.ndarray:
        """A column that must hold finite numbers, with NaN where there is no value."""
        column = self.frame[name]
        column = column.dt.total_seconds() if column.dtype.kind == "m" else column
        if column.dtype.kind in "fiu":
            values = column.to_numpy(dtype=float, na_value=np.nan)
            wrong = np.isinf(values)
        else:
            cells = self.text(name)
            values = np.array([to_number(cell, self.marks.get(name, ".")) for cell in cells])
            wrong = ~np.isfinite(values) & ~np.isin(np.char.lower(cells), list(NO_NUMBER))
        if wrong.any():
            row = int(wrong.argmax())
            raise NeurodynError(
                f'{self.where}: {self.place(row)} has "{self.text(name)[row]:.60}" in the column '
                f'"{name}", which needs numbers. Write a plain number with no unit and the same '
                "decimal mark as the others, or leave the cell empty."
            )
        return values
