"""Keeping and dropping trials."""

from collections.abc import Mapping, Set
from typing import Any

import numpy as np
import xarray as xr

from neurodyn.core.errors import NeurodynError, did_you_mean, listing, unknown
from neurodyn.core.history import Data, recorded, with_dropped, with_note
from neurodyn.core.recording import as_spelled, as_text, is_missing, names_along
from neurodyn.core.validation import as_activity


def _without_trials(data: Data, reasons: Mapping[int, str]) -> Data:
    """Drop the trials at these positions and record why."""
    names = as_activity(data)["trial"].values
    kept = np.setdiff1d(np.arange(len(names)), list(reasons))
    if not kept.size:
        raise NeurodynError(f"No trial is left: {listing(dict.fromkeys(reasons.values()), 4)}.")
    named = {names[position]: reasons[position] for position in sorted(reasons)}
    return with_dropped(data.isel(trial=kept), "trial", named, warning=False)


@recorded
def drop_trials(activity: Data, names: Any) -> Data:
    """Drop trials and list them in ``attrs["dropped"]``.

    Parameters
    ----------
    names
        Values of the ``trial`` coordinate; a mapping from those to reasons, such as
        `find_bad_trials` returns; or one boolean per trial.
    """
    index = as_activity(activity).indexes["trial"]
    if not isinstance(names, Mapping):
        given = np.atleast_1d(np.asarray(list(names) if isinstance(names, Set) else names))
        if given.dtype == bool and given.shape == index.shape:
            return _without_trials(
                activity, dict.fromkeys(np.flatnonzero(given), "dropped by mask")
            )
        names = dict.fromkeys(given.tolist(), "dropped by name")
    if not index.is_unique:
        raise NeurodynError(
            "Trial names repeat, so a name doesn't say which trial to drop. "
            'Renumber them first: activity.assign_coords(trial=range(activity.sizes["trial"])).'
        )
    for name in set(names).difference(index):
        raise unknown("trial", name, index)
    return _without_trials(activity, {index.get_loc(name): why for name, why in names.items()})


@recorded
def select_trials(
    activity: Data,
    *,
    keep: Mapping[str, Any] | None = None,
    exclude: Mapping[str, Any] | None = None,
) -> Data:
    """Choose trials by their labels, and list the others in ``attrs["dropped"]``.

    Parameters
    ----------
    keep
        For each label, the value or values that a trial must have. Each must occur.
    exclude
        For each label, values that rule a trial out. ``""`` stands for a missing value.

    Examples
    --------
    >>> import neurodyn as nd
    >>> activity = nd.from_array(np.zeros((3, 1, 5)), sfreq=10, win_probability=[0, 0.4, 1])
    >>> select_trials(activity, exclude={"win_probability": [0, 1]})["trial"].values
    array([1])
    """
    trials: xr.DataArray = as_activity(activity)
    columns = ["trial", *names_along(trials, "trial")]
    reasons: dict[int, str] = {}
    for rules, keeping in ((keep or {}, True), (exclude or {}, False)):
        for column, wanted in rules.items():
            column = as_spelled(column, columns)
            if column in trials.coords and "model" in trials[column].dims:
                raise NeurodynError(
                    f'"{column}" differs by model. Select from one model at a time.'
                )
            if column not in columns:
                raise unknown("label", column, columns)
            values = trials[column].values
            matched = np.zeros(len(values), dtype=bool)
            for value in np.atleast_1d(np.asarray(wanted, dtype=object)):
                matches = _matches(values, value)
                if not matches.any() and (keeping or _is_misspelt(values, value)):
                    known = dict.fromkeys(map(as_text, values))
                    raise unknown("value", value, known, where=f'The label "{column}"')
                if not matches.any() and (hint := _hint(values, value)):
                    activity = with_note(
                        activity, f'No trial has {column} "{value}" to exclude.{hint}'
                    )
                matched |= matches
            for position in np.flatnonzero(matched != keeping).tolist():
                shown = as_text(values[position]) or "missing"
                reasons.setdefault(position, f"not selected: {column} is {shown}")
    return _without_trials(activity, reasons)


def _matches(values: np.ndarray, value: Any) -> np.ndarray:
    if as_text(value) == "":
        return is_missing(values)
    if values.dtype.kind in "fiub":
        try:
            return np.isclose(values, float(value), rtol=0, atol=1e-7)
        except ValueError:
            pass
    return np.array([as_text(own) == as_text(value) for own in values])


def _hint(values: np.ndarray, value: Any) -> str:
    return did_you_mean(value, np.unique(values)) if values.dtype.kind == "U" and value else ""


def _is_misspelt(values: np.ndarray, value: Any) -> bool:
    """Whether an absent value would be there but for letter case or spaces."""
    wanted = as_text(value).strip().casefold()
    return any(as_text(own).strip().casefold() == wanted for own in values)
