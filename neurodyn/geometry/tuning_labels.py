"""Trial labels as the numbers that tuning is measured against.

A label becomes one array per session, ``(model, trial)``, with NaN where it is missing.
A label that all models share has a single row.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.errors import NeurodynError, listing, unknown
from neurodyn.core.recording import as_text, column_values

Names = str | Sequence[str]
Column = list[np.ndarray]

_MOST_LEVELS = 50


def label_names(names: Any, parameter: str, *, empty: bool = False) -> list[str]:
    """One name or several, as a list."""
    names = [names] if isinstance(names, str) else names
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise NeurodynError(
            f"{parameter} must name labels of the trials. Attach values first, with "
            'activity.assign_coords(value=("trial", values)).'
        )
    if not names and not empty:
        raise NeurodynError(f"{parameter} is empty. Name at least one label.")
    if len(set(names)) < len(names):
        raise NeurodynError(f"A label comes twice in {parameter}: {listing(names)}. Name it once.")
    return list(names)


def label_values(session: xr.DataArray, name: str) -> np.ndarray:
    """A label as ``(model, trial)``: numbers, booleans, or text with "" for missing."""
    labels = session.coords.variables
    known = [key for key, own in labels.items() if set(own.dims) - {"model"} == {"trial"}]
    if name not in known:
        raise unknown("label", name, known)
    values = labels[name].transpose(..., "trial").values
    if values.dtype.kind not in "fiubU":
        values = column_values(values.ravel()).reshape(values.shape)
    return np.atleast_2d(values)


def classes_of(sessions: list[xr.DataArray], name: str) -> tuple[list[Any], Column]:
    """A label's sorted classes over all sessions, and each trial's position among them."""
    labels = [label_values(session, name) for session in sessions]
    factorized = [pd.factorize(label.ravel()) for label in labels]
    found = {_key(level): level for _, levels in factorized for level in levels.tolist()}
    found.pop("", None)
    if not found:
        raise NeurodynError(f'"{name}" is missing in every trial. Choose another label.')
    has_text = any(isinstance(level, str) for level in found.values())
    classes = sorted(found) if has_text else sorted(found.values())
    places = {_key(level): place for place, level in enumerate(classes)}
    return classes, [
        np.array([*(places.get(_key(v), np.nan) for v in levels), np.nan])[codes].reshape(own.shape)
        for own, (codes, levels) in zip(labels, factorized, strict=True)
    ]


def _key(level: Any) -> str:
    return as_text(int(level) if isinstance(level, bool | np.bool_) else level)


def two_classes(
    sessions: list[xr.DataArray], name: str, prefer: Any = None
) -> tuple[list[Any], Column]:
    """The preferred class and the other, and 1 or 0 for each trial."""
    classes, codes = classes_of(sessions, name)
    if len(classes) != 2:
        raise NeurodynError(
            f'"{name}" must have two classes, and has: {listing(classes)}. '
            "Choose another label, or keep two of them with nd.select_trials."
        )
    keys = [_key(level) for level in classes]
    wanted = _key(prefer) if prefer is not None else "1" if "1" in keys else keys[0]
    if wanted not in keys:
        raise unknown("value", prefer, classes, where=f'The label "{name}"')
    return (classes, [1 - own for own in codes]) if wanted == keys[0] else (classes[::-1], codes)


def regressor_columns(sessions: list[xr.DataArray], name: str) -> dict[str, Column]:
    """Numbers as they are; text as one indicator for each class but the first."""
    labels = [label_values(session, name) for session in sessions]
    if all(label.dtype.kind != "U" for label in labels):
        if any(np.isinf(label).any() for label in labels):
            raise NeurodynError(f'"{name}" holds infinite values. Replace them, with NaN to skip.')
        return {name: [label.astype(float) for label in labels]}
    classes, codes = classes_of(sessions, name)
    as_numbers = pd.to_numeric(pd.Series(classes), errors="coerce").notna().sum()
    if as_numbers > 2 or not 2 <= len(classes) <= _MOST_LEVELS:
        raise NeurodynError(
            f'"{name}" is text ({listing(classes, 6)}). A regressor needs numbers, stored as '
            f"numbers, or 2 to {_MOST_LEVELS} named classes."
        )
    return {
        f"{name}={level}": [np.where(np.isnan(own), np.nan, own == place) for own in codes]
        for place, level in enumerate(classes)
        if place
    }


def design_of(sessions: list[xr.DataArray], names: Sequence[str]) -> dict[str, Column]:
    """The columns of a regression, without its intercept."""
    return {key: own for name in names for key, own in regressor_columns(sessions, name).items()}


def chosen_trials(session: xr.DataArray, where: str | None) -> np.ndarray:
    """Where a true-or-false label holds; everywhere if none is named."""
    if where is None:
        return np.ones((1, session.sizes["trial"]), dtype=bool)
    flags = label_values(session, label_names(where, "where")[0])
    if flags.dtype.kind == "U" or not np.isin(flags, (0, 1)).all():
        raise NeurodynError(f'where="{where}" must be a label that is true or false in each trial.')
    return flags.astype(bool)


def aligned(
    first: xr.DataArray, second: xr.DataArray, required: Sequence[str], plural: str
) -> xr.DataArray:
    """``second`` in the order of ``first``, along the required dimensions and all shared ones."""
    for dim in dict.fromkeys([*required, *(dim for dim in first.dims if dim in second.dims)]):
        own: list[Any] = first[dim].values.tolist() if dim in first.dims else []
        other: list[Any] = second[dim].values.tolist() if dim in second.dims else []
        if len(own) != len(other) or set(own) != set(other):
            raise NeurodynError(
                f'The {plural} differ in "{dim}": {listing(own, 6)} against {listing(other, 6)}. '
                "Select the same in both, or a single one of each."
            )
        if own != other:
            second = second.isel({dim: [other.index(label) for label in own]})
    return second
