"""An Activity as the plain array that analyses compute on: ``(trial, feature, time)``."""

import functools
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec

import numpy as np
import xarray as xr

from neurodyn.core.errors import NeurodynError, listing
from neurodyn.core.history import joint_logs
from neurodyn.core.progress import track
from neurodyn.core.validation import as_activity

Options = ParamSpec("Options")


def single_activity(data: Any) -> xr.DataArray:
    """An Activity of one recording or one model."""
    activity = as_activity(data)
    if "model" in activity.dims:
        raise NeurodynError(
            "This takes one model at a time. Choose one with activity.isel(model=0)."
        )
    return activity


def feature_values(activity: xr.DataArray) -> np.ndarray:
    """Values as ``(trial, feature, time)``, where a feature is a channel in one band."""
    values = np.asarray(activity.values, dtype=float)
    return values.reshape(activity.sizes["trial"], -1, activity.sizes["time"])


def feature_names(activity: xr.DataArray) -> np.ndarray:
    """The names of `feature_values`' features."""
    channels = [str(name) for name in activity["channel"].values]
    if "band" not in activity.dims:
        return np.array(channels)
    return np.array([f"{name} {band}" for name in channels for band in activity["band"].values])


def matched_features(activity: xr.DataArray, channels: Any, bands: Any, owner: str) -> xr.DataArray:
    """The Activity with just these channels and bands, in this order. ``owner`` opens the error."""
    for dim, names in (("channel", channels), ("band", bands)):
        wanted = [str(name) for name in names]
        given = [str(name) for name in activity[dim].values] if dim in activity.dims else []
        if sorted(given) != sorted(wanted):
            raise NeurodynError(
                f"{owner} the {dim}s {listing(wanted)}, but the other data have {listing(given)}. "
                f"Select the same {dim}s in both."
            )
        if given != wanted:
            activity = activity.isel({dim: [given.index(name) for name in wanted]})
    return activity


def observed_lengths(observed: np.ndarray) -> np.ndarray:
    """How many steps each row of ``(row, time)`` lasts, up to its last observed one."""
    return (observed.shape[1] - observed[:, ::-1].argmax(axis=1)) * observed.any(axis=1)


def observed_values(
    activity: xr.DataArray, *, holes: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """`feature_values`, and each trial's length up to the NaN that it may end in.

    Unless ``holes`` allows it, a NaN before a trial's end is an error that names the trial.
    """
    values = feature_values(activity)
    n_trials, _, n_steps = values.shape
    if np.isfinite(values).all():
        return values, np.full(n_trials, n_steps)
    _refuse(activity, np.isinf(values).any(axis=2), "hold infinite values", "Replace those")
    missing = np.isnan(values)
    observed = ~missing.all(axis=1)
    _refuse(activity, ~observed.any(axis=1), "hold only NaN", "Drop them with nd.drop_trials")
    lengths = observed_lengths(observed)
    if not holes:
        _refuse(
            activity,
            (missing & (np.arange(n_steps) < lengths[:, None, None])).any(axis=2),
            "have NaN before their end",
            "Drop those trials or channels, or pass them through nd.LDS, which copes with gaps",
        )
    return values, lengths


def _refuse(activity: xr.DataArray, flags: np.ndarray, fault: str, remedy: str) -> None:
    """Name the trials, and the features if flagged too, that have a fault."""
    if not flags.any():
        return
    trials = activity["trial"].values[flags.reshape(len(flags), -1).any(axis=1)]
    where = (
        f", in {listing(feature_names(activity)[flags.any(axis=0)], 6)}" if flags.ndim > 1 else ""
    )
    raise NeurodynError(
        f"Some trials {fault}: {listing((f'trial {name}' for name in trials), 8)}{where}. {remedy}."
    )


def per_model(
    analysis: Callable[Concatenate[Any, Options], xr.Dataset],
) -> Callable[Concatenate[Any, Options], xr.Dataset]:
    """Let an analysis of one Activity take an ensemble, and return a ``model`` dimension."""

    @functools.wraps(analysis)
    def wrapper(activity: Any, *args: Options.args, **kwargs: Options.kwargs) -> xr.Dataset:
        activity = as_activity(activity)
        if "model" not in activity.dims:
            return analysis(activity, *args, **kwargs)
        members = track(range(activity.sizes["model"]), "Models")
        results = [_of_member(analysis, index, (activity, *args), kwargs) for index in members]
        joined = xr.concat(
            [result.drop_vars("model", errors="ignore") for result in results],
            activity["model"],
            data_vars="all",
            coords="different",
            compat="equals",
            join="outer",
        )
        return joined.assign_attrs(joint_logs(results))

    return wrapper


def _of_member(analysis: Any, index: int, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """The analysis of one model, with that model's part of every argument that has models."""

    def own(value: Any) -> Any:
        by_model = isinstance(value, xr.DataArray) and "model" in value.dims
        return value.isel(model=index) if by_model else value

    return analysis(*map(own, args), **{name: own(value) for name, value in kwargs.items()})
