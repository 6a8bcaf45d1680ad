"""How fast neighbouring trials move apart or together, over time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from neurodyn.core.compute import compiled, random_stream
from neurodyn.core.conditions import observed_mean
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

_LEAST_TRIALS = 5
# Distances below this share of the values are rounding error.
_ROUNDING = 1e-13
_SMOOTHED_ENDS = (
    "An LDS's latents spread less near a trial's ends, which reads as divergence at first and "
    "convergence at last. Smooth longer trials than you need, and cut the window from the latents."
)


def lyapunov_exponent(
    activity: Any,
    by: str | Sequence[str] | None = None,
    *,
    horizon: float = 0.1,
    n_surrogates: int = 199,
    seed: int = 0,
) -> xr.Dataset:
    """The slope of the mean log distance between each trial and its nearest neighbour, per second.

    Neighbours are chosen afresh at each time, within a condition, and followed for ``horizon``.
    Noise alone parts trials that were chosen for being close, so the slope is above zero even for
    a stable system. Read it against the surrogates, not against zero.

    Parameters
    ----------
    activity
        An Activity, usually of latents. A list or mapping of Activities gives pseudo-trials.
    by
        The label, or labels, that define the conditions. By default all trials are one.
    horizon
        In seconds.
    n_surrogates
        How many surrogates make up the null. Followed backwards in time, the same trials have the
        same bias, while convergence turns into divergence. So the surrogates centre on the mean of
        both directions, and vary as each trial's share of the difference takes a random sign.

    Returns
    -------
    Along ``condition`` and ``time``, where the horizon starts: ``exponent``, ``reversed_exponent``
    and ``n_pairs``; the surrogates' ``null_mean``, with 95% of them between ``null_low`` and
    ``null_high``; the two-sided ``p_value``, corrected over conditions and times, and
    ``p_uncorrected``.

    Examples
    --------
    >>> import neurodyn as nd
    >>> starts = np.random.default_rng(0).normal(size=(30, 3, 1))
    >>> decaying = nd.from_array(starts * np.exp(-4 * np.arange(50) / 100), sfreq=100)
    >>> round(lyapunov_exponent(decaying)["exponent"].mean().item(), 6)
    -4.0
    """
    check_positive("horizon", horizon)
    check_count("n_surrogates", n_surrogates, 0)
    result = for_each_model(
        activity,
        lambda own: _exponents(trials_by_condition(own, by, seed), horizon, n_surrogates, seed),
    )
    settings = {"by": by, "horizon": horizon, "n_surrogates": n_surrogates, "seed": seed}
    return with_step(result, "lyapunov_exponent", **settings)


def _exponents(trials: xr.DataArray, horizon: float, n_surrogates: int, seed: int) -> xr.Dataset:
    sfreq, times = sampling_rate(trials), trials["time"].values
    n_lags = int(floor_steps(horizon * sfreq)) + 1
    if not 2 <= n_lags < len(times):
        raise NeurodynError(
            f"horizon={horizon:g} must be at least one time step, {1 / sfreq:g} s, and shorter "
            f"than the data, {times[-1] - times[0]:g} s."
        )
    lags = (np.arange(n_lags) - (n_lags - 1) / 2) / sfreq
    weights, n_starts = lags / (lags @ lags), len(times) - n_lags + 1
    names, codes = np.unique(trials["condition"].values, return_inverse=True)
    exponents, backward, n_pairs = np.empty((3, len(names), n_starts))
    null = np.empty((n_surrogates, *exponents.shape))
    rng = random_stream(seed, "lyapunov")
    for index in track(range(len(names)), "Conditions"):
        states = trials.values[codes == index].swapaxes(1, 2)
        exponents[index], n_pairs[index], shares = _followed(states, weights)
        reverse, _, reverse_shares = (
            part[..., ::-1] for part in _followed(states[:, ::-1], weights)
        )
        backward[index] = reverse
        errors = _random_errors(shares - reverse_shares, n_surrogates, rng)
        null[:, index] = (exponents[index] + reverse + errors) / 2
    cause = (
        f"It needs {_LEAST_TRIALS} trials of a condition that differ from each other, with every "
        "feature observed throughout the horizon."
    )
    undefined = np.isnan(exponents)
    if undefined.all():
        raise NeurodynError(f"There is no Lyapunov exponent at any time. {cause}")
    found = {"exponent": exponents, "reversed_exponent": backward, "n_pairs": n_pairs.astype(int)}
    found |= null_summary(exponents, null, "both")
    result = xr.Dataset(
        {name: (("condition", "time"), values) for name, values in found.items()},
        {"condition": names, "time": times[:n_starts]},
        logs_of(trials),
    )
    note = f"The Lyapunov exponent has NaN for: {listing(names[undefined.any(axis=1)])}. {cause}"
    notes = [note] if undefined.any() else []
    observed = ~np.isnan(trials.values).any(axis=1)
    if lost := sliding_window_view(observed, n_lags, axis=1).all(axis=2).sum() - n_pairs.sum():
        notes.append(
            f"{lost:.0f} of {lost + n_pairs.sum():.0f} neighbours did not count, as they were "
            "missing or came to a distance of zero. If these are spike counts, smooth them first."
        )
    steps = [entry.get("step") for entry in result.attrs["history"] if isinstance(entry, dict)]
    if "LDS.transform" in steps and "crop" not in steps[steps.index("LDS.transform") :]:
        notes.append(_SMOOTHED_ENDS)
    return with_notes(result, notes)


def _followed(states: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The exponent and its pairs at each time, and each trial's share of its sampling error."""
    observed = ~np.isnan(states).any(axis=2)
    whole = np.asarray(sliding_window_view(observed, len(weights), axis=1).all(axis=2))
    floor = _ROUNDING**2 * np.nan_to_num(states**2).mean()
    slopes, nearest = _pair_slopes(np.ascontiguousarray(states), whole, weights, floor)
    n_pairs = (~np.isnan(slopes)).sum(axis=0)
    exponent = np.where(n_pairs >= _LEAST_TRIALS, observed_mean(slopes, 0)[0], np.nan)
    own = np.nan_to_num((slopes - exponent) / n_pairs)
    # A pair's slope depends on both of its trials.
    shares = own.copy()
    np.add.at(shares, (nearest, np.arange(len(exponent))), own)
    return exponent, n_pairs, shares


def _random_errors(shares: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Sums of the trials' shares under random signs, as ``(draw, time)``."""
    sums = rng.choice([-1.0, 1.0], (count, len(shares))) @ shares
    # Few trials tell their own spread poorly, so the sums get the tails of Student's t, with one
    # degree of freedom for each pair of trials.
    freedom = np.maximum(np.count_nonzero(shares, axis=0) / 2, 1)
    return sums / np.sqrt(rng.chisquare(freedom, sums.shape) / freedom)


@compiled
def _pair_slopes(
    states: np.ndarray, whole: np.ndarray, weights: np.ndarray, floor: float
) -> tuple[np.ndarray, np.ndarray]:
    """For each trial and start, its nearest neighbour and the slope of their log distance."""
    slopes, nearest = np.full(whole.shape, np.nan), np.zeros(whole.shape, np.int64)
    for start in range(whole.shape[1]):
        present = np.flatnonzero(whole[:, start])
        for trial in present:
            # A distance of zero, to the trial itself or to a copy, has no logarithm.
            least = np.inf
            for other in present:
                squared = _squared_distance(states, trial, other, start)
                if floor < squared < least:
                    nearest[trial, start], least = other, squared
            slope = 0.0 if least < np.inf else np.nan
            for lag, weight in enumerate(weights):
                squared = _squared_distance(states, trial, nearest[trial, start], start + lag)
                slope += weight * np.log(squared) / 2 if squared > floor else np.nan
            slopes[trial, start] = slope
    return slopes, nearest


@compiled
def _squared_distance(states: np.ndarray, trial: Any, other: Any, time: int) -> float:
    total = 0.0
    for feature in range(states.shape[2]):
        total += (states[trial, time, feature] - states[other, time, feature]) ** 2
    return total
