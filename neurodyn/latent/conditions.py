"""The conditions that trial labels define, matched across sessions and models."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from neurodyn.core.errors import NeurodynError, counted, listing, unknown
from neurodyn.core.recording import as_text, column_values, names_along


@dataclass(frozen=True)
class Conditions:
    by: list[str]
    # One label's own values, or the values of several joined as text.
    names: np.ndarray
    # Each condition's value of ``by``, and of any other label that is constant within conditions.
    labels: dict[str, np.ndarray]
    # For each session, ``(model or 1, trial)``: the condition's position, or -1 for none.
    codes: list[np.ndarray]
    notes: list[str]

    def __len__(self) -> int:
        return len(self.names)


def condition_name(parts: Any) -> str:
    """The text by which conditions are matched, from one label's value or a tuple of several."""
    if isinstance(parts, tuple):
        return ", ".join(map(condition_name, parts))
    return as_text(_rounded(parts) if isinstance(parts, float | np.floating) else parts)


def _rounded(value: Any) -> float:
    """So that 0.1 * 3, 0.3 and a float32 0.3 are one condition."""
    return float(value) if float(value).is_integer() else float(f"{float(str(value)):.12g}")


def find_conditions(sessions: Sequence[xr.DataArray], by: Any) -> Conditions:
    """Every combination of the labels ``by`` that occurs. With None, all trials are one."""
    if by is None:
        zeros = [np.zeros((1, session.sizes["trial"]), int) for session in sessions]
        return Conditions([], np.array(["all"]), {}, zeros, [])
    by = [by] if isinstance(by, str) else by
    if not (isinstance(by, list | tuple) and by and all(isinstance(name, str) for name in by)):
        raise NeurodynError(
            "by must name a label of the trials, or list several. Attach values of your own with "
            'activity.assign_coords(name=("trial", values)).'
        )
    by = list(dict.fromkeys(by))
    given = [np.broadcast_arrays(*(_label(session, name) for name in by)) for session in sessions]
    columns = {name: _joined([own[index] for own in given]) for index, name in enumerate(by)}
    known = ~np.any([_missing(column) for column in columns.values()], axis=0)
    if not known.any():
        raise NeurodynError(f"No trial has a value for {listing(by)}. Choose other labels.")
    joint = np.zeros(known.sum(), int)
    for column in columns.values():
        levels, own = np.unique(column[known], return_inverse=True)
        _, first, joint = np.unique(joint * len(levels) + own, True, True)
    labels = {name: column[known][first] for name, column in columns.items()}
    rows = [condition_name(row) for row in zip(*labels.values(), strict=True)]
    names = labels[by[0]] if len(by) == 1 else np.array(rows)
    if all(len(own[0]) == 1 for own in given):
        labels = _constant_labels(sessions, known, first, joint) | labels
    flat = np.full(known.size, -1)
    flat[known] = joint
    pieces = np.split(flat, np.cumsum([own[0].size for own in given])[:-1])
    codes = [piece.reshape(own[0].shape) for piece, own in zip(pieces, given, strict=True)]
    note = f"{counted(int((~known).sum()), 'trial')} with no {' or no '.join(by)} did not count."
    return Conditions(by, names, labels, codes, [] if known.all() else [note])


def _label(session: xr.DataArray, name: str) -> np.ndarray:
    dims = {str(key): set(coord.dims) for key, coord in session.coords.variables.items()}
    options = [key for key, own in dims.items() if own - {"model"} == {"trial"}]
    if name not in options:
        raise unknown("label", name, options)
    return np.atleast_2d(session.coords.variables[name].transpose(..., "trial").values)


def _joined(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """One label of all sessions in one array, as text if any session has it as text."""
    columns = [a.ravel() if a.dtype.kind in "fiubU" else column_values(a.ravel()) for a in arrays]
    as_words = any(column.dtype.kind == "U" for column in columns)
    for index, column in enumerate(columns):
        if column.dtype.kind == "f" or (as_words and column.dtype.kind != "U"):
            levels, places = np.unique(column, return_inverse=True)
            convert: Any = condition_name if as_words else _rounded
            columns[index] = np.array([convert(level) for level in levels])[places]
    return np.concatenate(columns)


def _missing(column: np.ndarray) -> np.ndarray:
    return column == "" if column.dtype.kind == "U" else np.isnan(column)


def _constant_labels(
    sessions: Sequence[xr.DataArray], known: np.ndarray, first: np.ndarray, codes: np.ndarray
) -> dict[str, np.ndarray]:
    found = {}
    for name in names_along(sessions[0], "trial"):
        variables = [session.coords.variables.get(name) for session in sessions]
        arrays = [own.values for own in variables if own is not None and own.dims == ("trial",)]
        if len(arrays) == len(sessions):
            column = column_values(np.concatenate([a.astype(object) for a in arrays]).tolist())
            column = column[known]
            if (column[first][codes] == column).all() and not _missing(column).any():
                found[name] = column[first]
    return found


def condition_means(samples: np.ndarray, codes: np.ndarray, count: int) -> np.ndarray:
    """Means ``(..., condition, column)`` of what was observed in ``(..., trial, column)``.

    ``codes`` is ``(..., trial)``. A mean of nothing is NaN.
    """
    members = (codes[..., None, :] == np.arange(count)[:, None]).astype(float)
    missing = np.isnan(samples)
    if missing.any():
        return ratio(members @ np.where(missing, 0, samples), members @ ~missing)
    return ratio(members @ samples, members.sum(axis=-1, keepdims=True))


def ratio(top: Any, bottom: Any) -> np.ndarray:
    """The quotient, and NaN where ``bottom`` is not above zero."""
    return top / np.where(bottom > 0, bottom, np.nan)


def observed_mean(values: np.ndarray, axis: int) -> np.ndarray:
    """The mean of what is not NaN, keeping the dimension."""
    known = ~np.isnan(values)
    if known.all():
        return values.mean(axis, keepdims=True)
    total = np.where(known, values, 0).sum(axis, keepdims=True)
    return ratio(total, known.sum(axis, keepdims=True))


def finite_or_nan(values: np.ndarray) -> np.ndarray:
    """The values as doubles, none of which may be infinite."""
    if np.isinf(values).any():
        raise NeurodynError(
            "The Activity holds infinite values. Replace them, with NaN if unknown."
        )
    return np.asarray(values, dtype=float)
