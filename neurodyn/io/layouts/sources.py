"""Columns of values, from wherever a layout says they are."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from neurodyn.core.errors import NeurodynError, check_positive, listing, unknown
from neurodyn.core.recording import as_text, column_values
from neurodyn.io.layouts.schema import Layout, Source
from neurodyn.io.layouts.tree import Found, in_memory, select
from neurodyn.io.tables.table import Table
from neurodyn.io.tables.units import to_seconds


@dataclass(frozen=True)
class DataFile:
    """An open file, with the layout that describes it."""

    path: Path
    variables: Mapping[str, Any]
    layout: Layout
    layout_name: str
    given_sfreq: float | None

    @property
    def where(self) -> str:
        return f"{self.path} (layout {self.layout_name})"

    def error(self, problem: str) -> NeurodynError:
        return NeurodynError(f"{self.where}: {problem}")

    def find(self, address: str) -> list[Found]:
        return select(self.variables, address, self.where)

    @cached_property
    def sfreq(self) -> float | None:
        """The rate in Hz, from the layout, the variable that it names, or the caller."""
        stated: Any = self.layout.sfreq
        if isinstance(stated, str):
            values = self.numbers(self.column(stated), stated)
            if values.size != 1 or not 0 < values[0] < np.inf:
                raise self.error(f'sfreq names "{stated}", which is not one rate in Hz. Mend it.')
            stated = float(values[0])
        if self.given_sfreq is None:
            return stated
        if stated not in (None, check_positive("sfreq", self.given_sfreq)):
            raise self.error(
                f"the rate is {stated:g} Hz, not {self.given_sfreq:g}. Leave sfreq out."
            )
        return float(self.given_sfreq)

    def numbers(self, values: np.ndarray, what: str) -> np.ndarray:
        """Values as floats, so that no arithmetic on them can wrap around."""
        if values.size and values.dtype.kind not in "fiub":
            raise self.error(f'"{what}" must hold numbers, not text. Check its variable or column.')
        return values.astype(float)

    def seconds(self, values: np.ndarray, what: str, unit: str | None = None) -> np.ndarray:
        unit = unit or self.layout.time_unit
        if unit is None:
            raise self.error(
                f'the unit of "{what}" is not stated. Begin the layout with time_unit = "s", '
                '"ms", "us" or "samples".'
            )
        sfreq = self.sfreq if unit == "samples" else None
        return to_seconds(self.numbers(values, what), unit, sfreq, self.where)

    def column(self, address: str, number: int | None = None) -> np.ndarray:
        """A vector, a matrix's column counted from 1, or the single value of each cell."""
        found = self.find(address)
        parts = [self.vector(leaf, address, number) for _, leaf in found]
        if len(parts) == 1:
            return parts[0]
        if (longest := max(part.size for part in parts)) > 1:
            raise self.error(
                f'the cells of "{address}" hold up to {longest} values each, where one '
                "is needed. Pick one with column; for cells of spike times, give dims."
            )
        return column_values([part[0] if part.size else None for part in parts])

    def vector(self, leaf: Any, address: str, number: int | None = None) -> np.ndarray:
        """One leaf as a column. Small integers are widened, so that they never wrap around."""
        values = in_memory(leaf, f'{self.where}, in "{address}"')
        if values.dtype.kind not in "fiubSU":
            raise self.error(f'"{address}" holds {values.dtype}. Save it as real numbers or text.')
        if values.size and number is not None:
            if values.ndim not in (1, 2) or number > values.shape[-1]:
                raise self.error(f'"{address}" has shape {values.shape}, so no column {number}.')
            values = values[..., number - 1]
        elif values.size and sum(size > 1 for size in values.shape) > 1:
            raise self.error(
                f'"{address}" has shape {values.shape}, where one column is needed. Pick one '
                f'with {{ variable = "{address}", column = 1 }}.'
            )
        if values.dtype.kind == "S":
            return column_values(values.ravel())
        small = values.dtype.kind in "iu" and values.dtype.itemsize < 8
        return values.ravel().astype(np.int64 if small else values.dtype.newbyteorder("="))


class Columns:
    """The columns of one section, which draw on its variable or table, and on one another."""

    def __init__(
        self, file: DataFile, section: str, variable: str | None, table: Table | None = None
    ) -> None:
        self.file, self.section, self.variable, self.table = file, section, variable, table
        names = table.names if table else []
        self.values = {name: self._from_table(name) for name in names}

    def add(self, name: str, source: Source) -> None:
        """Read a column, and keep it under this name."""
        what = f"{self.section}.{name}"
        if source.sum:
            terms = [self.file.numbers(self._known(term), term) for term in source.sum]
            parts = [np.sum(self._aligned(terms, what), axis=0)]
        else:
            parts = self._parts(source, what)
        if source.take:
            change = np.sign if source.take == "sign" else np.abs
            parts = [_whole(change(self.file.numbers(part, what))) for part in parts]
        values = parts[0] if len(parts) == 1 else _joined(self._aligned(parts, what))
        values = self._recoded(values, source, what) if source.codes else values
        self.values[name] = _whole(values) if name == "trial" else values

    def address(self, source: Source, what: str) -> str:
        """A source's variable, within that of the section."""
        if self.variable is None and source.variable is None:
            raise self.file.error(
                f"{what} is a column number, but of no variable. Give [{self.section}] a variable."
            )
        return ".".join(filter(None, (self.variable, source.variable)))

    def frame(self, count: int | None = None) -> pd.DataFrame:
        """The columns side by side. A constant fills ``count`` rows, if nothing else has any."""
        lengths = {name: len(values) for name, values in self.values.items() if values.ndim}
        if len(set(lengths.values())) > 1:
            each = listing(f"{name} has {length}" for name, length in lengths.items())
            raise self.file.error(
                f"the columns of [{self.section}] differ in length: {each}. Check their variables."
            )
        rows = pd.RangeIndex(next(iter(lengths.values()), 1 if count is None else count))
        return pd.DataFrame({name: values[()] for name, values in self.values.items()}, rows)

    def _parts(self, source: Source, what: str) -> list[np.ndarray]:
        if source.value is not None:
            return [_whole(np.array(source.value))]
        if source.combine:
            return [self._known(name) for name in source.combine]
        if self.table is None:
            address = self.address(source, what)
            picked = [self.file.column(address, number) for number in source.column]
            return picked or [self.file.column(address)]
        if source.variable is None or source.column:
            raise self.file.error(f"{what} must name a column of {self.table.name}, not number it.")
        return [self._from_table(self.table.require(source.variable))]

    def _from_table(self, name: str) -> np.ndarray:
        assert self.table is not None
        return column_values(self.table.frame[name])

    def _known(self, name: str) -> np.ndarray:
        if name not in self.values:
            raise unknown("earlier column", name, self.values, where=self.file.where)
        return self.values[name]

    def _aligned(self, parts: list[np.ndarray], what: str) -> list[np.ndarray]:
        if len({len(part) for part in parts if part.ndim}) > 1:
            raise self.file.error(f"the columns of {what} differ in length. Check their variables.")
        return list(np.broadcast_arrays(*map(np.atleast_1d, parts)))

    def _recoded(self, values: np.ndarray, source: Source, what: str) -> np.ndarray:
        positions, distinct = pd.factorize(np.atleast_1d(values), use_na_sentinel=False)
        codes = [as_text(code) for code in distinct]
        unlisted = [code for code in codes if code and code not in source.codes]
        if unlisted and source.otherwise is None:
            raise self.file.error(
                f"{what} has codes that the layout does not list: {listing(unlisted)}. Add them, "
                'or say what they become with otherwise, where "" means no value.'
            )
        meanings = [source.codes.get(code, source.otherwise if code else "") for code in codes]
        return column_values([None if meaning == "" else meaning for meaning in meanings])[
            positions
        ]


def _whole(values: np.ndarray) -> np.ndarray:
    """Floats as integers, where that loses nothing."""
    exact = values.dtype.kind == "f" and (np.abs(values) < 2**53).all() and (values % 1 == 0).all()
    return values.astype(np.int64) if exact else values


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    """Several columns as one, such as "3_1" for electrode 3 and unit 1; "" if any is missing."""
    positions, rows = pd.MultiIndex.from_arrays(parts).factorize() if parts[0].size else ([], [])
    texts = [[as_text(value) for value in row] for row in rows]
    return np.array(["_".join(row) if all(row) else "" for row in texts], str)[positions]
