"""The conditions that trial labels define, matched across sessions and models, and their means."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.errors import NeurodynError, counted, listing, unknown
from neurodyn.core.recording import as_spelled, as_text, column_values, is_missing, names_along

Names = str | Sequence[str]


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


def label_names(names: Any, parameter: str, *, empty: bool = False) -> list[str]:
    """One name or several, as a list."""
    if names is None and empty:
        return []
    names = [names] if isinstance(names, str) else names
    names = names.tolist() if isinstance(names, np.ndarray | pd.Index) else names
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise NeurodynError(
            f"{parameter} must name a label of the trials, or list several. Attach values of your "
            'own with activity.assign_coords(name=("trial", values)).'
        )
    if not names and not empty:
        raise NeurodynError(f"{parameter} is empty. Name at least one label.")
    if len(set(names)) < len(names):
        raise NeurodynError(f"A label comes twice in {parameter}: {listing(names)}. Name it once.")
    return list(names)


def label_values(session: xr.DataArray, name: str) -> np.ndarray:
    """A label as ``(model or 1, trial)``: numbers, booleans, or text with "" for missing."""
    values = session.coords.variables[_spelled(session, name)].transpose(..., "trial").values
    if values.dtype.kind not in "fiubU":
        values = column_values(values.ravel()).reshape(values.shape)
    return np.atleast_2d(values)


def _spelled(session: xr.DataArray, name: str) -> str:
    coords = session.coords.variables
    known = [str(key) for key, own in coords.items() if set(own.dims) - {"model"} == {"trial"}]
    if (name := as_spelled(name, known)) not in known:
        raise unknown("label", name, known)
    return name


def label_classes(
    sessions: Sequence[xr.DataArray], name: str
) -> tuple[np.ndarray, list[np.ndarray]]:
    """A label's sorted values over all sessions, and each trial's position among them or -1."""
    labels = [label_values(session, name) for session in sessions]
    codes, found = zip(*(pd.factorize(label.ravel()) for label in labels), strict=True)
    levels = _joined(
        [np.asarray(own, label.dtype) for own, label in zip(found, labels, strict=True)]
    )
    known = ~is_missing(levels)
    if not known.any():
        raise NeurodynError(f'"{name}" is missing in every trial. Choose another label.')
    classes = np.unique(levels[known])
    places = np.where(known, np.searchsorted(classes, levels), -1)
    pieces = np.split(places, np.cumsum([len(own) for own in found])[:-1])
    return classes, [
        np.append(piece, -1)[own].reshape(label.shape)
        for piece, own, label in zip(pieces, codes, labels, strict=True)
    ]


def find_conditions(sessions: Sequence[xr.DataArray], by: Any) -> Conditions:
    """Every combination of the labels ``by`` that occurs. With None, all trials are one."""
    if by is None:
        zeros = [np.zeros((1, session.sizes["trial"]), int) for session in sessions]
        return Conditions([], np.array(["all"]), {}, zeros, [])
    by = [_spelled(sessions[0], name) for name in label_names(by, "by")]
    classes, places = zip(*(label_classes(sessions, name) for name in by), strict=True)
    # For each session, (label, model or 1, trial).
    given = [np.array(np.broadcast_arrays(*own)) for own in zip(*places, strict=True)]
    columns = np.hstack([own.reshape(len(by), -1) for own in given])
    known = np.asarray((columns >= 0).all(axis=0))
    if not known.any():
        raise NeurodynError(f"No trial has a value for {listing(by)}. Choose other labels.")
    columns, joint = columns[:, known], np.zeros(known.sum(), int)
    for levels, column in zip(classes, columns, strict=True):
        _, first, joint = np.unique(joint * len(levels) + column, True, True)
    labels = {name: classes[index][columns[index, first]] for index, name in enumerate(by)}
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


def _joined(levels: Sequence[np.ndarray]) -> np.ndarray:
    """The sessions' values of one label in one array, as text if any session has it as text."""
    if any(own.dtype.kind == "U" for own in levels):
        return np.array([condition_name(level) for own in levels for level in own], str)
    return np.concatenate(
        [[_rounded(level) for level in own] if own.dtype.kind == "f" else own for own in levels]
    )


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
            if (column[first][codes] == column).all() and not is_missing(column).any():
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
