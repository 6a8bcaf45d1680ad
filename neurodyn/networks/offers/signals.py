"""Tables of trials and the signals that a task makes of them, checked."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.errors import NeurodynError, check_positive, unknown
from neurodyn.core.recording import column_values, table_along, with_trial_columns

# Each column as (trial, 1), so that it broadcasts against time.
Trials = Mapping[str, np.ndarray]


class Signals(NamedTuple):
    names: list[str]
    values: np.ndarray  # float32 (channel, trial, time)


def as_table(trials: Any) -> pd.DataFrame:
    """A table from itself, a mapping of columns, or the labels of an Activity."""
    if isinstance(trials, xr.DataArray | xr.Dataset) and "trial" in trials.dims:
        trials = table_along(trials, "trial").assign(trial=trials["trial"].values)
    if not isinstance(trials, pd.DataFrame | Mapping):
        raise NeurodynError(
            f"trials must be a DataFrame with a row per trial, not {type(trials).__name__}."
        )
    try:
        table = pd.DataFrame(trials).reset_index(drop=True).rename(columns=str).infer_objects()
    except ValueError as error:
        raise NeurodynError(f"The trials' columns must be equally long lists ({error}).") from None
    if table.empty or not table.columns.is_unique:
        raise NeurodynError("The table of trials needs a row or more, and no two columns alike.")
    return table


class _Columns(dict[str, np.ndarray]):
    def __missing__(self, name: str) -> np.ndarray:
        raise unknown("column", name, self, where="The table of trials")


def as_columns(trials: Any) -> Trials:
    """The form in which a task's methods get their trials."""
    plain = isinstance(trials, dict) and all(isinstance(v, np.ndarray) for v in trials.values())
    if not plain or {v.shape for v in trials.values()} != {(count_of(trials),)}:
        # pandas is too slow for every batch, but knows best what else makes a table.
        trials = {name: column_values(column) for name, column in as_table(trials).items()}
    return _Columns({name: values[:, None] for name, values in trials.items()})


def count_of(trials: Trials) -> int:
    return next((values.size for values in trials.values()), 0)


def stacked(channels: Any, n_trials: int, n_steps: int, method: str) -> Signals:
    """What a task's ``stimulus`` or ``target`` returned, as one array."""
    if not isinstance(channels, Mapping) or not channels:
        raise NeurodynError(
            f"The task's {method}() must return a dict from each channel's name to its values "
            f"over (trial, time), with a channel or more. It gave a {type(channels).__name__}."
        )
    values = np.empty((len(channels), n_trials, n_steps), np.float32)
    for row, (name, channel) in zip(values, channels.items(), strict=True):
        try:
            np.copyto(row, channel, casting="same_kind")
        except (TypeError, ValueError) as error:
            raise NeurodynError(
                f'The task\'s {method}() must give "{name}" as numbers that broadcast to '
                f"(trial, time) = {row.shape}: {error}."
            ) from None
    return Signals([str(name) for name in channels], values)


def steps_per_bin(step: float | None, dt: float, n_steps: int) -> int:
    if step is None:
        return 1
    ratio = check_positive("step", step) / dt
    if abs(ratio - round(ratio)) > 1e-6 or not 1 <= round(ratio) <= n_steps:
        raise NeurodynError(
            f"step={step:g} must be a multiple of the task's dt={dt:g}, and no longer than its "
            f"trials of {n_steps * dt:g} s."
        )
    return round(ratio)


def binned(values: np.ndarray, size: int) -> np.ndarray:
    """Means over whole bins of the first axis."""
    if size == 1:
        return values
    return values[: len(values) // size * size].reshape(-1, size, *values.shape[1:]).mean(axis=1)


def labelled(
    values: np.ndarray, table: pd.DataFrame, channels: Any, dt: float, step: float | None
) -> xr.DataArray:
    """An Activity of ``([model,] trial, channel, time)``. Bins are timed by their centres."""
    steps = np.arange(values.shape[-1])
    time = np.round(steps * dt if step is None else (steps + 0.5) * step, 12)
    numbers = np.arange(len(table))
    if "trial" in table and table["trial"].is_unique:
        numbers, table = column_values(table["trial"]), table.drop(columns="trial")
    activity = xr.DataArray(
        values,
        {"trial": numbers, "channel": np.array(channels, str), "time": time},
        ("model", "trial", "channel", "time")[-values.ndim :],
        attrs={"sfreq": 1 / (step or dt), "unit": "a.u."},
    )
    return with_trial_columns(activity, table, [c for c in table if c.startswith("time_of_")])
