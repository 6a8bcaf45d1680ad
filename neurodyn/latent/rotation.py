"""The rotation index of Gu et al. 2025."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from neurodyn.core.compute import random_stream
from neurodyn.core.conditions import (
    condition_means,
    find_conditions,
    finite_or_nan,
    observed_mean,
)
from neurodyn.core.errors import NeurodynError, check_count, listing
from neurodyn.core.features import feature_values
from neurodyn.core.history import logs_of, with_step
from neurodyn.core.populations import as_sessions
from neurodyn.core.progress import track
from neurodyn.core.statistics import permutation_p_value
from neurodyn.core.timing import Window, window_slice
from neurodyn.latent.trajectories import as_trajectories, for_each_model, with_notes

_VALUES_PER_BLOCK = 2**23
# Fewer trajectories have under 32 patterns of signs, too few for a p-value below 0.05.
_LEAST_TRAJECTORIES = 6
_ONE_MEAN = (
    "Separate sessions share no trials, so the one trajectory is their mean. Give by= for more."
)
_JUMPS = (
    "Some trials cover only part of the window. Their mean jumps where they drop out, and that "
    "enters the rotation index. Choose a window that all trials cover."
)


def rotation_index(
    activity: Any,
    *,
    by: str | Sequence[str] | None = None,
    window: Window | None = None,
    center: bool = False,
    n_surrogates: int = 0,
    seed: int = 0,
) -> xr.DataArray:
    """How much of the activity's change is a rotation in one plane, from 0 to 1.

    It is ``(|Im λ1| + |Im λ2|) / Σ|λ|`` over the eigenvalues of ``ΔXᵀX``, largest modulus first.
    Differences are taken within trials, between steps at which every feature was observed.

    Parameters
    ----------
    activity
        An Activity, or a list or mapping of them as one pseudo-population.
    by
        Labels whose conditions' means take the place of single trials. Noise lowers the index,
        so use this for neurons. A pseudo-population without it gives one mean of all trials.
    center
        Subtract each feature's mean over all trajectories and times first. Gu et al. don't.
    n_surrogates
        How many surrogates make up the null, in each of which every trajectory keeps its growth
        and decay but turns in a random sense.

    Returns
    -------
    The index. With surrogates it has the coordinates ``p_value``, ``null_mean``, ``null_low`` and
    ``null_high``, the last two holding 95% of the null.

    Examples
    --------
    >>> import neurodyn as nd
    >>> phase = np.linspace(0, 2 * np.pi, 101)
    >>> circle = nd.from_array([[np.cos(phase), np.sin(phase)]], sfreq=100)
    >>> round(float(rotation_index(circle)), 2)
    1.0
    """
    check_count("n_surrogates", n_surrogates, 0)
    sessions = as_sessions(activity)
    if window is not None:
        sessions = [own.isel(time=window_slice(sessions[0], window)) for own in sessions]
    found = for_each_model(
        sessions, lambda own: _rotation(trajectories_of(own, by), center, n_surrogates, seed)
    )
    result = found.set_coords(set(found) - {"rotation_index"})["rotation_index"]
    settings = {"by": by, "window": window, "center": center, "n_surrogates": n_surrogates}
    return with_step(result.assign_attrs(found.attrs), "rotation_index", **settings, seed=seed)


def trajectories_of(sessions: list[xr.DataArray], by: Any) -> xr.DataArray:
    """One session's trials, or the means of the conditions that every session has."""
    conditions = find_conditions(sessions, by)
    values = [finite_or_nan(feature_values(session)) for session in sessions]
    if by is None and len(sessions) == 1:
        return as_trajectories(values[0], conditions.codes[0][0], sessions, conditions)
    count, n_steps = len(conditions), values[0].shape[-1]
    means = [
        condition_means(own.reshape(len(own), -1), codes[0], count).reshape(count, -1, n_steps)
        for own, codes in zip(values, conditions.codes, strict=True)
    ]
    shared = np.flatnonzero(~np.any([np.isnan(own).all(axis=(1, 2)) for own in means], axis=0))
    joined = as_trajectories(np.concatenate(means, axis=1)[shared], shared, sessions, conditions)
    notes = [_ONE_MEAN] if by is None else []
    if any(
        _changes_trials(own[codes[0] == condition])
        for own, codes in zip(values, conditions.codes, strict=True)
        for condition in shared
    ):
        notes.append(_JUMPS)
    return with_notes(joined, notes)


def _changes_trials(trials: np.ndarray) -> bool:
    """Whether their mean rests on different trials at two successive steps."""
    observed = ~np.isnan(trials)
    present = observed.any(axis=0)
    return bool((np.diff(observed).any(axis=0) & present[:, 1:] & present[:, :-1]).any())


def _rotation(trajectories: xr.DataArray, center: bool, n_surrogates: int, seed: int) -> xr.Dataset:
    values, features = trajectories.values, trajectories["channel"].values
    observed = ~np.isnan(values).any(axis=1, keepdims=True)
    steps = observed[..., 1:] & observed[..., :-1]
    if len(features) < 2 or not steps.any():
        raise NeurodynError(
            "A rotation needs two features or more, all observed at two successive time steps. "
            "Widen the window, or drop the channels that have gaps."
        )
    if center:
        values = values - observed_mean(values.swapaxes(0, 1).reshape(len(features), -1), 1)
    states, changes = values[..., :-1], np.diff(values)
    if not steps.all():
        states, changes = np.where(steps, states, 0), np.where(steps, changes, 0)
    products = np.tensordot(changes, states, axes=([0, 2], [0, 2]))
    index, notes = float(_index(products)), []
    if (still := ~changes.any(axis=(0, 2))).all():
        notes.append("The activity never changes, so it has no rotation index.")
    elif still.any():
        notes.append(
            f"Constant features add nothing to the rotation: {listing(features[still], 6)}."
        )
    if (observed != ~np.isnan(values).all(axis=1, keepdims=True)).any():
        notes.append("Time steps at which some features are NaN did not count for the rotation.")
    found = {"rotation_index": index}
    if n_surrogates:
        null = _null(states, changes, products, n_surrogates, seed)
        low, high = np.quantile(null, [0.025, 0.975])
        p_value = np.nan if np.isnan(index) else permutation_p_value(index, null)
        found |= {"p_value": p_value, "null_mean": null.mean(), "null_low": low, "null_high": high}
        if len(values) < _LEAST_TRAJECTORIES:
            notes.append(
                f"The test of rotation needs {_LEAST_TRAJECTORIES} trajectories or more to reach "
                f"p < 0.05, and there are {len(values)}."
            )
    return with_notes(xr.Dataset(found, attrs=logs_of(trajectories)), notes)


def _index(products: np.ndarray) -> np.ndarray:
    eigenvalues = np.linalg.eigvals(products)
    sizes = np.abs(eigenvalues)
    leading = np.take_along_axis(eigenvalues, np.argsort(-sizes, axis=-1)[..., :2], axis=-1)
    total = sizes.sum(axis=-1)
    return np.abs(leading.imag).sum(axis=-1) / np.where(total > 0, total, np.nan)


def _null(
    states: np.ndarray, changes: np.ndarray, products: np.ndarray, count: int, seed: int
) -> np.ndarray:
    """The antisymmetric part of a trajectory's ``ΔXᵀX`` is the area that it sweeps, with a sign."""
    signs = random_stream(seed, "rotation").choice([-1.0, 1.0], (count, len(states)))
    block, null = max(_VALUES_PER_BLOCK // products.size, 1), []
    for first in track(range(0, count, block), "Surrogates"):
        swept: Any = 0
        for start in range(0, len(states), block):
            trials = slice(start, start + block)
            each = changes[trials] @ states[trials].swapaxes(1, 2)
            swept += np.tensordot(signs[first : first + block, trials], each, axes=1)
        null.append(_index((products + products.T + swept - swept.swapaxes(1, 2)) / 2))
    return np.concatenate(null)
