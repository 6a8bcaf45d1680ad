"""NWB's tables, whose columns can hold a list in each row."""

from typing import Any

import numpy as np
import pandas as pd

from neurodyn.core.recording import as_text
from neurodyn.io.nwb.hdf import attribute, member, values
from neurodyn.io.spikes.damage import damaged
from neurodyn.io.spikes.units import set_aside

_NOT_STATED = ("", "unknown", "none", "n/a", "na", "nan")


def row_lists(table: Any, name: str) -> list[np.ndarray]:
    """A column's values, row by row."""
    flat, n_rows = values(member(table, name)), len(member(table, "id"))
    indexed = f"{name}_index" in table
    ends = values(table[f"{name}_index"]).astype(np.int64) if indexed else np.arange(len(flat)) + 1
    lengths = np.diff(ends, prepend=0)
    if len(ends) != n_rows or (lengths < 0).any() or lengths.sum() != len(flat):
        raise damaged(f"the rows of {table.name}/{name} do not add up to its length")
    return np.split(flat, ends[:-1]) if n_rows else []


def plain_columns(table: Any, skip: tuple[str, ...] = ()) -> tuple[pd.DataFrame, list[str]]:
    """The columns that give each row one value, indexed by id; and the names of the others."""
    ids = values(member(table, "id"))
    columns, others = {}, []
    for name in _column_names(table):
        if name in skip:
            continue
        column = _plain_column(table, name)
        if column is None:
            others.append(name)
        elif len(column) == len(ids):
            columns[name] = column
        else:
            raise damaged(f"{table.name}/{name} has {len(column)} of {len(ids)} rows")
    return pd.DataFrame(columns, index=ids), others


def _column_names(table: Any) -> list[str]:
    """The listed columns, and then any that the writer stored but forgot to list."""
    listed = [as_text(name) for name in np.ravel(table.attrs.get("colnames", []))]
    return listed + [
        name
        for name, node in table.items()
        if name not in (*listed, "id")
        and getattr(node, "shape", None) == table["id"].shape
        and attribute(node, "neurodata_type") == "VectorData"
    ]


def _plain_column(table: Any, name: str) -> Any:
    dataset = member(table, name)
    if dataset.shape[1:] not in ((), (1,)) or dataset.dtype.names or f"{name}_index_index" in table:
        return None
    if f"{name}_index" not in table:
        return values(dataset).ravel()
    if dataset.dtype.kind in "OS":
        return [", ".join(row.ravel()) for row in row_lists(table, name)]
    if len(dataset) > len(table["id"]):
        return None
    rows = row_lists(table, name)
    if any(row.size > 1 for row in rows):
        return None
    return [row.item() if row.size else np.nan for row in rows]


def electrode_table(region: Any) -> pd.DataFrame:
    """The table into which a list of electrodes points, with our names for its columns."""
    table, _ = plain_columns(region.file[region.attrs["table"]])
    positions = values(region)
    if positions.size and not 0 <= positions.min() <= positions.max() < len(table):
        raise damaged(f"{region.name} points outside the table of electrodes")
    if "group_name" in table.columns:
        table["group"] = table.pop("group_name")
    if "location" in table.columns:
        table = set_aside(table, "region").rename(columns={"location": "region"})
        table["region"] = table["region"].mask(table["region"].str.lower().isin(_NOT_STATED), "")
    if "good" in table.columns and "bad" not in table.columns and table["good"].dtype == bool:
        table["bad"] = ~table.pop("good")
    # Positions are set aside too: files give them in µm, mm or m, and do not say which.
    table = set_aside(table)
    return table.loc[:, [(column.notna() & (column != "")).any() for _, column in table.items()]]
