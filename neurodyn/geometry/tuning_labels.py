"""Trial labels as the numbers that tuning is measured against.

A label becomes one array per session, ``(model, trial)``, with NaN where it is missing.
A label that all models share has a single row.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.conditions import condition_name, label_classes, label_names, label_values
from neurodyn.core.errors import NeurodynError, listing, unknown

Column = list[np.ndarray]

_MOST_LEVELS = 50


def one_label(name: Any, parameter: str) -> str:
    """One name, alone or in a list."""
    first, *others = label_names(name, parameter)
    if others:
        raise NeurodynError(f"{parameter} must be the name of one label. Combine several into one.")
    return first


def classes_of(sessions: list[xr.DataArray], name: str) -> tuple[list[Any], Column]:
    """A label's sorted classes over all sessions, and each trial's position among them."""
    classes, codes = label_classes(sessions, name)
    return classes.tolist(), [np.where(own < 0, np.nan, own) for own in codes]


def _key(level: Any) -> str:
    """True is 1, also where a gap in its column has made it text."""
    name = condition_name(level)
    return {"True": "1", "False": "0"}.get(name, name)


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
    flags = label_values(session, one_label(where, "where"))
    if flags.dtype.kind == "U" or not np.isin(flags, (0, 1)).all():
        raise NeurodynError(f'where="{where}" must be a label that is true or false in each trial.')
    return flags.astype(bool)
