"""Representational dissimilarity matrices."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from neurodyn.core.compute import repeated
from neurodyn.core.conditions import (
    Conditions,
    condition_means,
    find_conditions,
    finite_or_nan,
    label_names,
    observed_mean,
    ratio,
)
from neurodyn.core.errors import NeurodynError, check_option, counted, listing
from neurodyn.core.features import feature_names
from neurodyn.core.history import joint_logs, with_dropped, with_note, with_step
from neurodyn.core.lanes import dense
from neurodyn.core.populations import as_sessions
from neurodyn.core.timing import Window, window_slice
from neurodyn.geometry import rdm_distances
from neurodyn.geometry.crossnobis import checked_noise, crossnobis_sums, trial_folds
from neurodyn.geometry.rdm_input import PAIR, label_coordinate
from neurodyn.geometry.rdm_kernels import fill_means

METRICS = ("correlation", "euclidean", "squared_euclidean", "crossnobis")
_VALUES_PER_BLOCK = 2**20
_UNEVEN = (
    "Some features were not observed in every condition. "
    "Each pair of conditions was compared on the features that both have."
)
_PARTIAL = "Some trials cover only part of the window, and were averaged over that part."


def rdm(
    activity: Any,
    by: str | Sequence[str],
    *,
    metric: str = "correlation",
    window: Window | None = None,
    standardize: bool = False,
    over_time: bool = False,
    cv: int | str = 5,
    noise: Any = "shrinkage",
) -> xr.DataArray:
    """How far apart the conditions' mean patterns of activity are.

    Parameters
    ----------
    activity
        An Activity, or a list or mapping of them as one pseudo-population.
    by
        The label, or labels, whose combinations are the conditions.
    metric
        ``"correlation"`` (1 − r), ``"euclidean"``, ``"squared_euclidean"`` (per feature), or
        ``"crossnobis"``: the cross-validated squared Mahalanobis distance per feature, which is
        zero on average for conditions that don't differ.
    window
        The time to average over. By default, all of it.
    standardize
        Z-score each feature across the conditions first.
    over_time
        One matrix for each time step of the window.
    cv
        For crossnobis: a number of folds, to which each condition's trials are dealt in turn, or
        a label such as ``"run"``.
    noise
        For crossnobis: ``"shrinkage"``, ``"diagonal"`` or ``"none"``, estimated from each fold's
        training trials, or a precision matrix.

    Returns
    -------
    ``(condition, other_condition)``, after any ``model`` and ``time``.

    Examples
    --------
    >>> import neurodyn as nd
    >>> values = np.array([[0, 0], [3, 4], [0, 1]])[:, :, None]
    >>> activity = nd.from_array(values, sfreq=10, shape=["a", "b", "c"])
    >>> rdm(activity, "shape", metric="euclidean").sel(condition="a").values.round(6)
    array([0., 5., 1.])
    """
    check_option("metric", metric, METRICS)
    sessions = as_sessions(activity)
    if window is not None:
        steps = window_slice(sessions[0], window)
        sessions = [session.isel(time=steps) for session in sessions]
    conditions = find_conditions(sessions, label_names(by, "by"))
    features = np.concatenate([feature_names(session) for session in sessions])
    _check_sizes(conditions, len(features), metric, standardize)
    settings: dict[str, Any] = {"metric": metric, "window": window, "standardize": standardize}
    notes = list(conditions.notes)
    if metric == "crossnobis":
        settings |= {"cv": cv, "noise": noise}
        noise = checked_noise(noise, len(features), len(sessions))
        folds = [trial_folds(s, own, cv) for s, own in zip(sessions, conditions.codes, strict=True)]
    blocks = _model_blocks(sessions, len(conditions))
    shape = sessions[0].sizes.get("model", 1), sessions[0].sizes["time"] if over_time else 1
    distances = np.empty((*shape, len(conditions), len(conditions)))
    constant, unused = np.empty((2, *shape, len(features)), bool)
    remarks: list[str] = []

    def fill(block: int) -> None:
        models = blocks[block]
        samples = [_samples(session, models, over_time, remarks) for session in sessions]
        codes = [_of_models(own, models) for own in conditions.codes]
        means = [_means(*own, len(conditions)) for own in zip(samples, codes, strict=True)]
        patterns = np.concatenate(means, axis=-1) if len(means) > 1 else means[0]
        constant[models], unused[models] = rdm_distances.constant_features(patterns), False
        if (missing := np.isnan(patterns)).any():
            known = ~missing
            unused[models] = ~known.any(axis=-2)
            if (known != (known.any(-1, keepdims=True) & known.any(-2, keepdims=True))).any():
                remarks.append(_UNEVEN)
        if metric == "crossnobis":
            parts = [
                crossnobis_sums(values, own, _of_models(fold, models), len(conditions), noise)
                for values, own, fold in zip(samples, codes, folds, strict=True)
            ]
            totals, terms, noiseless = zip(*parts, strict=True)
            distances[models] = ratio(sum(totals), sum(terms))
            unused[models] = np.concatenate(noiseless, axis=-1)
        else:
            if standardize:
                patterns = rdm_distances.standardized(patterns, constant[models])
                unused[models] = constant[models]
            distances[models] = getattr(rdm_distances, metric)(patterns)
        np.einsum("...ii->...i", distances[models])[...] = 0

    repeated(fill, len(blocks), "RDMs")
    notes += sorted(remarks) + _undefined_pairs(distances, conditions, metric)
    result = _labelled(distances, sessions, conditions, over_time).assign_attrs(metric=metric)
    for note in dict.fromkeys(notes):
        result = with_note(result, note)
    result = _with_idle_features(result, features, constant, unused)
    return with_step(result, "rdm", by=by, over_time=over_time, **settings)


def _check_sizes(conditions: Conditions, n_features: int, metric: str, standardize: bool) -> None:
    if len(conditions) < 2:
        raise NeurodynError(
            f'Every trial is of the condition "{conditions.names[0]}". An RDM needs two or more.'
        )
    if metric == "correlation" and n_features < 2:
        raise NeurodynError('One feature has no pattern to correlate. Use metric="euclidean".')
    if metric == "crossnobis" and standardize:
        raise NeurodynError(
            "Crossnobis scales each feature by its noise, and z-scores of all trials would leak "
            "across its folds. Leave standardize off."
        )


def _model_blocks(sessions: list[xr.DataArray], n_conditions: int) -> list[slice]:
    """So many models at a time that no temporary array grows with the ensemble."""
    n_models = sessions[0].sizes.get("model", 1)
    each = sum(s.size // n_models + s.sizes["trial"] * n_conditions for s in sessions)
    step = max(_VALUES_PER_BLOCK // each, 1)
    return [slice(start, start + step) for start in range(0, n_models, step)]


def _of_models(codes: np.ndarray, models: slice) -> np.ndarray:
    return codes if len(codes) == 1 else codes[models]


def _samples(session: xr.DataArray, models: slice, over_time: bool, notes: list[str]) -> np.ndarray:
    """Values as ``(model, time, trial, feature)``, with one time for the mean over the window."""
    values = session.variable[models].values if "model" in session.dims else session.values[None]
    values = values.astype(float, copy=False).reshape(*values.shape[:2], -1, values.shape[-1])
    if not over_time and values.shape[-1] > 1:
        missing = np.isnan(finite_or_nan(values))
        if missing.any() and (missing.any(axis=-1) != missing.all(axis=-1)).any():
            notes.append(_PARTIAL)
        values = observed_mean(values, -1)
    return dense(np.moveaxis(values, -1, 1))


def _means(samples: np.ndarray, codes: np.ndarray, count: int) -> np.ndarray:
    """As `condition_means`, and quicker where nothing is missing."""
    means = np.zeros((*samples.shape[:2], count, samples.shape[3]))
    counts = (codes[:, None] == np.arange(count)[:, None]).sum(axis=-1)
    if fill_means(samples, dense(codes, int), counts, means):
        return means
    return condition_means(finite_or_nan(samples), codes[:, None], count)


def _undefined_pairs(distances: np.ndarray, conditions: Conditions, metric: str) -> list[str]:
    undefined = np.isnan(distances)
    if not undefined.any():
        return []
    cause = {
        "correlation": "A correlation needs two features that both conditions have, and a pattern "
        'that varies across them; metric="euclidean" needs less.',
        "crossnobis": "Crossnobis needs both conditions in two folds or more. Estimating the noise "
        'needs training trials that vary within a condition; noise="none" does not.',
    }.get(metric, "A distance needs a usable feature that was observed in both conditions.")
    n_pairs = distances[..., 1:].size // 2
    if undefined.sum() // 2 == n_pairs:
        raise NeurodynError(f"No distance can be computed. {cause}")
    worst = undefined.sum(axis=(0, 1, 2))
    names = listing((f'"{name}"' for name in conditions.names[worst == worst.max()]), 4)
    return [f"{undefined.sum() // 2} of {n_pairs} distances are NaN, most with {names}. {cause}"]


def _labelled(
    distances: np.ndarray, sessions: list[xr.DataArray], conditions: Conditions, over_time: bool
) -> xr.DataArray:
    first = sessions[0]
    dims = [dim for dim, kept in (("model", "model" in first.dims), ("time", over_time)) if kept]
    coords: dict[Any, Any] = {
        name: coord
        for name, coord in first.coords.variables.items()
        if coord.dims and set(coord.dims) <= set(dims)
    }
    for name, values in conditions.labels.items():
        coords.setdefault(label_coordinate(name), ("condition", values))
    coords |= dict.fromkeys(PAIR, conditions.names)
    values = distances.reshape([first.sizes[dim] for dim in dims] + [len(conditions)] * 2)
    attrs = joint_logs(sessions) | {"by": conditions.by}
    return xr.DataArray(values, coords, (*dims, *PAIR), "dissimilarity", attrs)


def _with_idle_features(
    result: xr.DataArray, features: np.ndarray, constant: np.ndarray, unused: np.ndarray
) -> xr.DataArray:
    """Report features, flagged as ``(model, time, feature)``, that tell no conditions apart."""
    never = unused.all(axis=(0, 1))
    reasons = dict.fromkeys(features[never].tolist(), "constant or never observed")
    result = with_dropped(result, "channel", reasons)
    # A time that no trial reaches says nothing about any one feature.
    sometimes = (unused & ~unused.all(axis=-1, keepdims=True)).any(axis=1) & ~never
    flags: Any
    for flags, fate in (
        (sometimes, "are left out of the RDM wherever they are constant or unobserved"),
        (constant.all(axis=1) & ~unused.any(axis=1), "are constant, and stay in the RDM"),
    ):
        if flags.any():
            models = f" of {counted(int(flags.any(axis=1).sum()), 'model')}" * (len(flags) > 1)
            names = listing(features[flags.any(axis=0)], 6)
            result = with_note(result, f"Some features{models} {fate}: {names}.")
    return result
