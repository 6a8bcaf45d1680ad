"""The result that decoding over time and pseudo-populations have in common."""

from typing import Any

import numpy as np
import xarray as xr


def time_course(
    activity: xr.DataArray,
    classes: np.ndarray,
    alpha: float,
    *,
    accuracy: np.ndarray,  # (time) or (resample, time)
    null: np.ndarray,
    n_trials: np.ndarray,
    p_values: np.ndarray,
    across: tuple[np.ndarray, np.ndarray] | None,  # accuracy and p-values, (train_time, time)
) -> xr.Dataset:
    """Label the scores with the Activity's times."""
    times = {name: own.variable for name, own in activity.coords.items() if own.dims == ("time",)}
    variables: dict[str, Any] = {
        "accuracy": (("resample", "time")[-accuracy.ndim :], accuracy),
        "chance": 1 / len(classes),
        "n_trials": ("time", n_trials),
        "p_value": ("time", p_values),
        "significant": ("time", p_values <= alpha),
        "null_accuracy": (("permutation", "time"), null),
    }
    coords: dict[Any, Any] = {**times, "class": classes}
    if across is not None:
        dims, (generalization, p_across) = ("train_time", "time"), across
        variables["generalization"] = (dims, generalization)
        variables["generalization_p_value"] = (dims, p_across)
        variables["generalization_significant"] = (dims, p_across <= alpha)
        coords["train_time"] = activity["time"].values
    if np.isnan(p_values).all():
        # False would read as "tested, and not significant".
        variables = {name: own for name, own in variables.items() if "significant" not in name}
    return xr.Dataset(variables, coords)
