"""RDMs from any source in one form, and matched with each other by condition."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.conditions import condition_name
from neurodyn.core.errors import NeurodynError, counted, listing
from neurodyn.core.history import logs_of, merged_logs
from neurodyn.core.lanes import dense
from neurodyn.geometry.alignment import aligned
from neurodyn.geometry.rdm_kernels import is_symmetric_and_hollow

PAIR = ("condition", "other_condition")
_HOW_TO_LABEL = "pd.DataFrame(matrix, index=conditions, columns=conditions)"


@dataclass(frozen=True)
class Rdms:
    # Symmetric in its last two dimensions, `PAIR`, which have no coordinates.
    matrices: xr.DataArray
    names: list[str] | None
    by: list[str] = field(default_factory=list)
    # What is known of the conditions: a column for each label, and rows by name, from each RDM.
    labels: pd.DataFrame | None = None
    logs: dict[str, list[Any]] = field(default_factory=lambda: logs_of(None))
    # Remarks that the user has not been warned of yet.
    notes: list[str] = field(default_factory=list)


def label_coordinate(label: str) -> str:
    """The name under which an RDM keeps a label of the trials."""
    return f"trial_{label}" if label in PAIR else label


def as_rdms(given: Any, dim: str) -> Rdms:
    """One RDM or several, checked. A list, a mapping or a 3-D array is stacked along ``dim``."""
    if isinstance(given, list | tuple) and given and all(np.ndim(item) > 1 for item in given):
        given = dict(enumerate(given))
    if isinstance(given, Mapping):
        return stacked({key: as_rdms(item, "rdm") for key, item in given.items()}, dim)
    if isinstance(given, pd.DataFrame):
        # Pandas numbers rows and columns by itself, and those numbers name no condition.
        numbered = all(isinstance(axis, pd.RangeIndex) and axis.start == 0 for axis in given.axes)
        axes = [] if numbered else given.axes
        return _checked(xr.DataArray(_numbers(given), dims=PAIR), axes, list(given.index.names))
    if not isinstance(given, xr.DataArray):
        values = _unfolded(_numbers(given))
        return _checked(xr.DataArray(values, dims=(dim, *PAIR)[-values.ndim :]), [], [])
    if given.ndim < 2 or len(set(given.dims)) < given.ndim:
        raise NeurodynError(f"An RDM needs two dimensions of its own, such as {PAIR}.")
    given = given.transpose(..., *PAIR) if set(PAIR) <= set(given.dims) else given
    leading, pair = given.dims[:-2], given.dims[-2:]
    variables = given.coords.variables
    coords = {name: v for name, v in variables.items() if v.dims and set(v.dims) <= set(leading)}
    matrices = xr.DataArray(_numbers(given.values), coords, (*leading, *PAIR))
    axes = [given[name].values for name in pair if name in given.coords]
    labels = {str(name): v.values for name, v in variables.items() if v.dims == pair[:1]}
    rdms = _checked(matrices, axes, given.attrs.get("by", []))
    return replace(rdms, labels=pd.DataFrame(labels, rdms.names), logs=logs_of(given))


def _numbers(given: Any) -> np.ndarray:
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise NeurodynError(
            f"This {type(given).__name__} is no matrix of numbers. Give the result of nd.rdm, a "
            f"square array, or {_HOW_TO_LABEL}."
        ) from None
    if np.isinf(values).any():
        raise NeurodynError("An RDM holds infinite values. Mark unknown distances with NaN.")
    return values


def _unfolded(values: np.ndarray) -> np.ndarray:
    """Square matrices as they are, and a vector as the upper triangle, row by row."""
    size = round((1 + np.sqrt(1 + 8 * values.size)) / 2)
    if values.ndim in (2, 3):
        return values
    if values.ndim != 1 or size * (size - 1) != 2 * values.size:
        raise NeurodynError(
            f"An array of shape {values.shape} is no RDM. Give a square matrix, a stack of them, "
            "or one upper triangle as a vector."
        )
    square = np.zeros((size, size))
    square[np.triu_indices(size, 1)] = values
    return square + square.T


def _checked(matrices: xr.DataArray, axes: Sequence[Any], by: Sequence[Any]) -> Rdms:
    if matrices.shape[-1] != matrices.shape[-2] or not matrices.size:
        raise NeurodynError(
            f"An RDM is square in its last two dimensions, but this has shape {matrices.shape}."
        )
    values, names = matrices.values, None
    if axes:
        names, columns = ([condition_name(key) for key in axis] for axis in (axes[0], axes[-1]))
        if len(set(names)) < len(names) or sorted(names) != sorted(columns):
            raise NeurodynError(
                f"An RDM's rows ({listing(names, 6)}) and columns ({listing(columns, 6)}) must "
                f"name the same conditions, each once: {_HOW_TO_LABEL}."
            )
        values = values if names == columns else values[..., pd.Index(columns).get_indexer(names)]
    if is_symmetric_and_hollow(dense(values).reshape(-1, *values.shape[-2:])):
        return Rdms(matrices.copy(deep=False, data=values), names, list(by))
    mirrored = values.swapaxes(-1, -2)
    tolerance = 1e-5 * np.fmax.reduce(np.abs(values), axis=None)
    if (np.abs(values - mirrored) > tolerance).any():
        raise NeurodynError(
            "An RDM must be symmetric. Average it with its transpose, or set one triangle to NaN."
        )
    notes = []
    if (np.abs(values.diagonal(0, -1, -2)) > tolerance).any():
        notes = ["An RDM's diagonal is not zero. If it holds similarities such as r, give 1 − r."]
    values = np.fmax(values, mirrored)
    return Rdms(matrices.copy(deep=False, data=values), names, list(by), notes=notes)


def matched(all_rdms: Sequence[Rdms], *, union: bool = False) -> list[Rdms]:
    """The RDMs on the same conditions in the same order: those that all have, or that any has."""
    if all(rdms.names is None for rdms in all_rdms):
        if len(sizes := {rdms.matrices.shape[-1] for rdms in all_rdms}) > 1:
            raise NeurodynError(
                f"RDMs without labels must be of one size, not {listing(sorted(sizes))}. "
                f"Label each: {_HOW_TO_LABEL}."
            )
        return list(all_rdms)
    first = all_rdms[0]
    if len(first.names or []) >= 3 and all(
        (rdms.names, rdms.by) == (first.names, first.by) for rdms in all_rdms
    ):
        return list(all_rdms)
    indexes = [pd.Index(_names_as_in(rdms, first.by)) for rdms in all_rdms]
    every = list(dict.fromkeys(name for index in indexes for name in index))
    lacking = [name for name in every if not all(name in index for index in indexes)]
    names = every if union else [name for name in every if name not in lacking]
    if len(names) < 3:
        each = "; ".join(listing((f'"{name}"' for name in index), 5) for index in indexes)
        raise NeurodynError(
            f"The RDMs share {counted(len(names), 'condition')}, and comparing them needs 3 or "
            f"more with the same labels. They have: {each}."
        )
    quoted = listing((f'"{name}"' for name in lacking), 6)
    notes = [f"Some conditions are not in every RDM: {quoted}."] if lacking else []
    return [
        _on_conditions(rdms, index, names, notes)
        for rdms, index in zip(all_rdms, indexes, strict=True)
    ]


def _names_as_in(rdms: Rdms, by: list[str]) -> list[str]:
    """The conditions' names, with their parts in the order ``by`` if it has the same labels."""
    if rdms.names is None:
        raise NeurodynError(
            "One RDM has labelled conditions and another has none, so they can't be matched. "
            f"Label it: {_HOW_TO_LABEL}, with conditions as a list."
        )
    if rdms.by == by or len(by) < 2 or set(rdms.by) != set(by):
        return rdms.names
    parts = [name.split(", ") for name in rdms.names]
    if any(len(own) != len(by) for own in parts):
        raise NeurodynError(f"Make both RDMs with their labels in one order: by={by}.")
    return [", ".join(own[rdms.by.index(label)] for label in by) for own in parts]


def _on_conditions(rdms: Rdms, index: pd.Index, names: list[str], notes: list[str]) -> Rdms:
    places, matrices = index.get_indexer(names), rdms.matrices
    if index.tolist() != names:
        present = xr.Variable(PAIR, np.outer(places >= 0, places >= 0))
        matrices = matrices.isel(dict.fromkeys(PAIR, places)).where(present)
    renamed = dict(zip(rdms.names or [], index, strict=True))
    labels = None if rdms.labels is None else rdms.labels.rename(index=renamed)
    return replace(rdms, matrices=matrices, names=names, labels=labels, notes=rdms.notes + notes)


def stacked(by_key: Mapping[Any, Rdms], dim: str) -> Rdms:
    """Several RDMs along a new dimension, with NaN for the conditions that one lacks."""
    if not by_key or any(dim in rdms.matrices.dims for rdms in by_key.values()):
        raise NeurodynError(f'Give one RDM or more, none with a dimension "{dim}" of its own.')
    members = matched(list(by_key.values()), union=True)
    arrays = xr.broadcast(*aligned([rdms.matrices for rdms in members], "RDMs"))
    matrices = xr.concat(arrays, dim, coords="minimal", compat="override", join="exact")
    matrices = matrices.assign_coords({dim: list(by_key)}).transpose(..., *PAIR)
    tables = [rdms.labels for rdms in members if rdms.labels is not None]
    labels = pd.concat(tables) if tables else None
    notes = [note for rdms in members for note in rdms.notes]
    logs = merged_logs([member.logs for member in members])
    return Rdms(matrices, members[0].names, members[0].by, labels, logs, notes)
