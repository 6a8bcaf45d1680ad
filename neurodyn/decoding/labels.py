"""The labels of trials, as classes."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.errors import NeurodynError, counted, listing, unknown
from neurodyn.core.recording import as_spelled, column_values, is_missing, names_along


def trial_values(activity: xr.DataArray, label: Any, noun: str = "label") -> np.ndarray:
    """One value per trial, from the name of a coordinate or from the values themselves."""
    names = activity["trial"].values
    if isinstance(label, str):
        columns = names_along(activity, "trial")
        label = as_spelled(label, columns)
        if label not in [*columns, "trial"]:
            raise unknown("label", label, columns)
        given = activity[label].values
    else:
        given = _in_trial_order(label, activity, noun)
        if np.shape(given) != names.shape:
            raise NeurodynError(
                f"The {noun} has shape {np.shape(given)}. Give the name of a coordinate, "
                f"or one value for each of the {len(names)} trials."
            )
    values = column_values(given)
    if (missing := is_missing(values)).any():
        column = label if isinstance(label, str) else noun
        raise NeurodynError(
            f'"{column}" is missing in {counted(int(missing.sum()), "trial")}: '
            f"{listing(names[missing], 8)}. Leave those out, for example with "
            f'nd.select_trials(activity, exclude={{"{column}": ""}}).'
        )
    return values


def _in_trial_order(label: Any, activity: xr.DataArray, noun: str) -> Any:
    """Values that name their trials are matched by name, and others by position."""
    if isinstance(label, xr.DataArray):
        label = label.to_series() if label.ndim == 1 and "trial" in label.indexes else label.values
    trials = activity.indexes["trial"]
    if (
        not isinstance(label, pd.Series)
        or label.index.name != "trial"
        or label.index.equals(trials)
    ):
        return label
    if not label.index.is_unique or not trials.isin(label.index).all():
        raise NeurodynError(
            f"The {noun}'s trials ({listing(label.index, 5)}) don't match the data's "
            f"({listing(trials, 5)}). Name them alike, or give plain values in the data's order."
        )
    return label.loc[trials]


def encode_classes(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sorted classes, and each trial's position among them."""
    classes, codes = np.unique(labels, return_inverse=True)
    if len(classes) < 2:
        raise NeurodynError(
            f'Every trial has the label "{classes[0]}". Decoding needs two classes or more.'
        )
    return classes, codes
