"""The overlap of the conditions' convex hulls in latent space, over time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import ConvexHull, QhullError

from neurodyn.core.compute import random_stream
from neurodyn.core.conditions import condition_means, observed_mean
from neurodyn.core.errors import NeurodynError, check_count, check_positive, listing
from neurodyn.core.history import logs_of, with_step
from neurodyn.core.progress import track
from neurodyn.core.timing import floor_steps, sampling_rate
from neurodyn.latent.trajectories import (
    for_each_model,
    null_summary,
    trials_by_condition,
    with_notes,
)

# A hull's facets multiply with each further dimension.
_MOST_LATENTS = 8
# In standard deviations. A point on a hull's surface is inside it.
_SURFACE = 1e-9


def hull_overlap(
    activity: Any,
    by: str | Sequence[str],
    *,
    n_latents: int = 3,
    step: float = 0.1,
    n_permutations: int = 199,
    seed: int = 0,
) -> xr.Dataset:
    """The share of trials whose state lies inside the convex hull of every condition.

    Even identical conditions overlap far less than fully, the more so with few trials and many
    latents. Read the overlap against the shuffles, not against 1.

    Parameters
    ----------
    activity
        An Activity, usually of latents. A list or mapping of Activities gives pseudo-trials.
    by
        The label, or labels, that define the conditions.
    n_latents
        How many features span the hulls: those whose variance the conditions explain best, on
        average over the times. Each shuffle chooses its own.
    step
        Seconds between hulls, rounded to whole time steps and counted back from the last.
    n_permutations
        How many shuffles of the labels make up the null distribution.

    Returns
    -------
    Along ``time``: ``overlap`` and ``n_trials``; the shuffles' ``null_mean``, with 95% of them
    between ``null_low`` and ``null_high``; the ``p_value`` of so small an overlap, corrected over
    times, and ``p_uncorrected``. Along ``channel``: which were ``selected``.

    Examples
    --------
    >>> import neurodyn as nd
    >>> values = np.random.default_rng(0).normal(size=(80, 5, 2))
    >>> values[:40, 0, 1] += 20
    >>> activity = nd.from_array(values, sfreq=10, choice=["gamble"] * 40 + ["safe"] * 40)
    >>> last = hull_overlap(activity, "choice", n_permutations=99).isel(time=-1)
    >>> last["overlap"].item(), last["p_uncorrected"].item()
    (0.0, 0.01)
    """
    if check_count("n_latents", n_latents) > _MOST_LATENTS:
        raise NeurodynError(
            f"n_latents={n_latents} is too many for hulls. Use {_MOST_LATENTS} or fewer."
        )
    check_positive("step", step)
    check_count("n_permutations", n_permutations, 0)
    settings: Any = {"n_latents": n_latents, "step": step, "n_permutations": n_permutations}
    result = for_each_model(
        activity,
        lambda own: _against_shuffles(trials_by_condition(own, by, seed), seed, **settings),
    )
    # Models may differ in their constant features, which none selects.
    result["selected"] = result["selected"] == 1
    return with_step(result, "hull_overlap", by=by, **settings, seed=seed)


def _against_shuffles(
    trials: xr.DataArray, seed: int, n_latents: int, step: float, n_permutations: int
) -> xr.Dataset:
    names, codes = np.unique(trials["condition"].values, return_inverse=True)
    if len(names) < 2:
        raise NeurodynError(
            f'Every trial is of the condition "{names[0]}". Hulls need two or more.'
        )
    notes = []
    if trials.sizes["channel"] < n_latents:
        n_latents = trials.sizes["channel"]
        notes.append(f"The hulls have {n_latents} dimensions, as no more features vary.")
    if trials.sizes["time"] > 1:
        stride = max(int(floor_steps(step * sampling_rate(trials) + 0.5)), 1)
        trials = trials.isel(time=slice((trials.sizes["time"] - 1) % stride, None, stride))
    points = trials.values.transpose(2, 0, 1)
    observed = ~np.isnan(points).any(axis=2)
    points = np.where(observed[..., None], points, np.nan)
    points = points - observed_mean(points, 1)
    spread = np.sqrt(observed_mean(points**2, 1))
    points = points / np.where(spread > 0, spread, 1)
    overlap, chosen = _overlaps(points, observed, codes, n_latents)
    cause = (
        f"A hull needs more than {n_latents} observed trials of each condition, which must not lie "
        "in a plane. Lower n_latents, or reduce the features with nd.PCA first."
    )
    if np.isnan(overlap).all():
        raise NeurodynError(f"There is no overlap at any time. {cause}")
    if np.isnan(overlap).any():
        times = listing((f"{time:g}" for time in trials["time"].values[np.isnan(overlap)]), 6)
        notes.append(f"The hull overlap is NaN at {times} s. {cause}")
    rng, null = random_stream(seed, "hulls"), np.empty((n_permutations, len(points)))
    # Shuffled among trials that are observed at the same times. Otherwise a condition whose trials
    # end sooner would get larger hulls than it has.
    _, strata = np.unique(observed.T, axis=0, return_inverse=True)
    in_order, shuffled = np.argsort(strata, kind="stable"), codes.copy()
    for draw in track(range(n_permutations), "Shuffles"):
        shuffled[in_order] = codes[np.lexsort((rng.random(len(codes)), strata))]
        null[draw], _ = _overlaps(points, observed, shuffled, n_latents)
    found = {"overlap": overlap, "n_trials": observed.sum(axis=1)}
    found |= null_summary(overlap, null, "below")
    result = xr.Dataset(
        {name: ("time", values) for name, values in found.items()},
        {"time": trials["time"].values, "channel": trials["channel"].values},
        logs_of(trials),
    )
    result["selected"] = ("channel", np.isin(np.arange(points.shape[2]), chosen))
    return with_notes(result, notes)


def _overlaps(
    points: np.ndarray, observed: np.ndarray, codes: np.ndarray, n_latents: int
) -> tuple[np.ndarray, np.ndarray]:
    """The overlap at each time of z-scores ``(time, trial, feature)``, and the features chosen."""
    count = codes.max() + 1
    means = np.nan_to_num(condition_means(points, codes, count))
    sizes = observed.astype(float) @ (codes[:, None] == np.arange(count))
    explained = np.einsum("tc,tcf->f", sizes, means**2)
    chosen = np.argsort(-explained, kind="stable")[:n_latents]
    shares = [
        _share_inside_all(now[there], codes[there], count)
        for now, there in zip(points[..., chosen], observed, strict=True)
    ]
    return np.array(shares), chosen


def _share_inside_all(points: np.ndarray, codes: np.ndarray, count: int) -> float:
    inside = np.ones(len(points), bool)
    for condition in range(count):
        own = points[codes == condition]
        if len(own) <= points.shape[1]:
            return np.nan
        if points.shape[1] == 1:
            inside &= (own.min() <= points[:, 0]) & (points[:, 0] <= own.max())
            continue
        try:
            facets = ConvexHull(own).equations
        except QhullError:
            return np.nan
        inside &= (points @ facets[:, :-1].T + facets[:, -1]).max(axis=1) <= _SURFACE
    return float(inside.mean())
