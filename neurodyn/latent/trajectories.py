"""What the measures of trajectories share: pseudo-trials, ensembles and tests over time."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from neurodyn.core.compute import random_stream
from neurodyn.core.conditions import (
    Conditions,
    find_conditions,
    finite_or_nan,
    observed_mean,
    ratio,
)
from neurodyn.core.errors import NeurodynError, listing
from neurodyn.core.features import feature_names, feature_values, per_model
from neurodyn.core.history import Data, joint_logs, with_dropped, with_note
from neurodyn.core.populations import as_sessions

_PSEUDO_TRIALS = (
    "The sessions were recorded apart, so these are pseudo-trials: trials of one condition, joined "
    "at random. They lack the correlations between sessions, and are no single-trial dynamics."
)


def for_each_model(
    activities: Any, analysis: Callable[[list[xr.DataArray]], xr.Dataset]
) -> xr.Dataset:
    """Run an analysis on the sessions, or on those of each model of an ensemble."""
    sessions = as_sessions(activities)
    if "model" not in sessions[0].dims:
        return analysis(sessions)
    members = iter(range(sessions[0].sizes["model"]))
    dropped: list[dict[str, Any]] = []

    def next_member(_: Any) -> xr.Dataset:
        index = next(members)
        result = analysis([session.isel(model=index) for session in sessions])
        dropped.extend(result.attrs["dropped"])
        return result

    result = per_model(next_member)(sessions[0])
    counts, n_models = Counter(map(repr, dropped)), result.sizes["model"]
    entries = [
        entry | {"reason": f"{entry['reason']}, in {counts[key]} of {n_models} models"}
        if counts[key] < n_models
        else entry
        for key, entry in {repr(entry): entry for entry in dropped}.items()
    ]
    return result.assign_attrs(dropped=entries)


def trials_by_condition(sessions: list[xr.DataArray], by: Any, seed: int) -> xr.DataArray:
    """The trials that have a condition, as an Activity with that as its one label.

    Separate sessions give pseudo-trials, as many per condition as the session with the fewest has.
    Features that are constant or never observed are left out.
    """
    conditions = find_conditions(sessions, by)
    values = [finite_or_nan(feature_values(session)) for session in sessions]
    usable = [~np.isnan(own).all(axis=(1, 2)) for own in values]
    codes = [np.where(ok, own[0], -1) for ok, own in zip(usable, conditions.codes, strict=True)]
    rng = random_stream(seed, "pseudo-trials")
    chosen: list[list[int]] = [[] for _ in sessions]
    labels: list[int] = []
    for condition in range(len(conditions)):
        members = [np.flatnonzero(own == condition) for own in codes]
        count = min(map(len, members))
        labels += [condition] * count
        for picks, own in zip(chosen, members, strict=True):
            picks.extend(rng.permutation(own)[:count] if len(sessions) > 1 else own)
    joined = np.concatenate([own[picks] for own, picks in zip(values, chosen, strict=True)], axis=1)
    activity = as_trajectories(joined, labels, sessions, conditions)
    notes = [_PSEUDO_TRIALS] if len(sessions) > 1 else []
    if empty := sum(int((~ok).sum()) for ok in usable):
        notes.append(f"Trials that hold only NaN did not count: {empty}.")
    flat = np.nanmax(activity.values, axis=(0, 2)) == np.nanmin(activity.values, axis=(0, 2))
    if flat.all():
        raise NeurodynError("Every feature is constant, so there are no trajectories to measure.")
    constant = activity["channel"].values[flat].tolist()
    activity = with_dropped(activity, "channel", dict.fromkeys(constant, "constant"))
    return with_notes(activity.drop_sel(channel=constant), notes)


def as_trajectories(
    values: np.ndarray, codes: Any, sessions: list[xr.DataArray], conditions: Conditions
) -> xr.DataArray:
    """``(trial, feature, time)`` of joined sessions as an Activity, with what it lacks reported."""
    if not len(values) or np.isnan(values).all():
        raise NeurodynError(
            "No condition has an observed trial in every session. Use coarser labels, or leave out "
            "the sessions that lack conditions."
        )
    features = np.concatenate([feature_names(session) for session in sessions])
    coords = {
        "trial": np.arange(len(values)),
        "condition": ("trial", conditions.names[codes]),
        "channel": features,
        "time": sessions[0]["time"].values,
    }
    attrs = sessions[0].attrs | joint_logs(sessions)
    activity = xr.DataArray(values, coords, ("trial", "channel", "time"), attrs=attrs)
    notes = list(conditions.notes)
    if lacking := [f'"{name}"' for name in np.delete(conditions.names, codes)]:
        notes.append(
            f"Conditions without trials in some session did not count: {listing(lacking)}."
        )
    absent = np.isnan(values).all(axis=(0, 2))
    reasons = dict.fromkeys(features[absent].tolist(), "never observed")
    activity = activity.isel(channel=~absent) if reasons else activity
    return with_notes(with_dropped(activity, "channel", reasons), notes)


def with_notes(data: Data, notes: list[str]) -> Data:
    """Keep these remarks, and warn of them."""
    for note in notes:
        data = with_note(data, note)
    return data


def null_summary(observed: np.ndarray, null: np.ndarray, side: str) -> dict[str, np.ndarray]:
    """Where ``observed`` lies among the ``(draw, ...)`` of its null, looking below or both ways.

    ``p_value`` is corrected for all entries by the largest deviation in each draw, measured in
    the standard deviations of its entry.
    """
    names = ("null_mean", "null_low", "null_high", "p_value", "p_uncorrected")
    found = {name: np.full(observed.shape, np.nan) for name in names}
    tested = ~np.isnan(observed) & (~np.isnan(null)).any(axis=0)
    if not tested.any():
        return found
    null = null[:, tested]
    # The observed values help to set the scale, which keeps them exchangeable with the draws.
    scores = np.vstack([observed[tested], null])
    scores -= observed_mean(scores, 0)
    spread = np.sqrt(observed_mean(scores**2, 0))
    scores = np.abs(scores) if side == "both" else -scores
    scores /= np.where(spread > 1e-9, spread, np.inf)
    peaks = np.fmax.reduce(scores, axis=1, keepdims=True)
    for name, draws in (("p_value", peaks), ("p_uncorrected", scores)):
        reached = (draws >= scores[0] - 1e-9).sum(axis=0)
        found[name][tested] = ratio(reached, (~np.isnan(draws)).sum(axis=0))
    found["null_mean"][tested] = observed_mean(null, 0)[0]
    quantile = np.nanquantile if np.isnan(null).any() else np.quantile
    found["null_low"][tested], found["null_high"][tested] = quantile(null, [0.025, 0.975], axis=0)
    return found
