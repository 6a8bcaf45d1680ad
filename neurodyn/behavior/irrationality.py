"""Choices that go against the chooser's own value profile."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import expit

from neurodyn.behavior.contests import count_wins
from neurodyn.behavior.cues import N_CELLS, RANKS, CueTrials, cue_trials
from neurodyn.behavior.newton import binomial_regression
from neurodyn.behavior.trials import as_result, with_unusable
from neurodyn.behavior.value_profile import PRIOR_SD, PROFILE_DIMS, fitted_profile
from neurodyn.core.errors import NeurodynError, check_positive
from neurodyn.core.history import logs_of, with_step

TRIAL_TYPES = ("all", "option", "attribute")


def irrational_choices(
    trials: Any, *, profile: xr.Dataset | xr.DataArray | None = None, prior_sd: float = PRIOR_SD
) -> xr.Dataset:
    """How often the option of lower value was chosen, by the number of cues seen.

    Parameters
    ----------
    trials, prior_sd
        As for `value_profile`.
    profile
        The values to judge by: a result of `value_profile`, or any array with its coordinates.
        By default they are fitted to these trials.

    Returns
    -------
    ``overall_rate``. On ``(trial_type, n_cues)``: ``rate``; ``corrected_rate``, the mean residual
    of a logistic regression on the absolute difference in value; the standard error of each, in
    ``_error``; and ``n_trials``. For each trial: ``irrational`` and ``residual``. Trials whose
    options are of equal value count nowhere, and ``n_ties`` gives their number.
    """
    prior_sd = check_positive("prior_sd", prior_sd)
    cues = cue_trials(trials)
    labels, given = cues.labels, profile is not None
    if profile is None:
        profile = fitted_profile(cues, prior_sd)
        labels = labels.assign_attrs(logs_of(profile))
    values = _cell_values(profile, labels)
    values = np.broadcast_to(values, (max(len(values), len(cues.usable)), N_CELLS))
    chosen, rejected, usable = (
        np.broadcast_to(rows, (len(values), rows.shape[1]))
        for rows in (cues.chosen, cues.rejected, cues.usable)
    )
    # By pair of cells: (model, chosen, rejected).
    gains = values[:, :, None] - values[:, None, :]
    spread = np.fmax.reduce(gains, axis=(1, 2), keepdims=True)
    gains = np.where((np.abs(gains) <= 1e-9 * spread) | np.eye(N_CELLS, dtype=bool), 0, gains)
    expected = _expected_rates(gains, count_wins(chosen, rejected, usable, N_CELLS))

    pairs = np.arange(len(values))[:, None], chosen, rejected
    gain = gains[pairs]
    labels = with_unusable(
        labels, {"the profile has no value for an option": usable & np.isnan(gain)}
    )
    judged = usable & (np.abs(gain) > 0)
    if not judged.any(axis=1).all():
        raise NeurodynError("No trial has options of different value. Check the profile.")
    irrational = np.where(judged, gain < 0, np.nan)
    residual = irrational - expected[pairs]
    n_cues = np.flatnonzero(np.bincount(cues.n_cues[cues.usable]))
    by_trial = {"rate": irrational, "corrected_rate": residual}
    tables = _by_condition(by_trial, judged, cues, n_cues)
    variables = {
        "overall_rate": ((), np.nanmean(irrational, axis=1)),
        **{name: (("trial_type", "n_cues"), table) for name, table in tables.items()},
        "n_ties": ((), (usable & (gain == 0)).sum(axis=1)),
        "irrational": (("trial",), irrational),
        "residual": (("trial",), residual),
    }
    result = as_result(
        labels, variables, trial_type=TRIAL_TYPES, n_cues=n_cues, trial=labels["trial"]
    )
    settings = {"profile": "given"} if given else {"profile": "fitted", "prior_sd": prior_sd}
    return with_step(result, "irrational_choices", **settings)


def _cell_values(profile: Any, labels: xr.Dataset) -> np.ndarray:
    """A profile as ``(model, cell)``, matched to the ranks and the models by label."""
    if isinstance(profile, xr.Dataset):
        profile = profile.get("value")
    labelled = isinstance(profile, xr.DataArray) and all(d in profile.coords for d in PROFILE_DIMS)
    if not labelled or set(profile.dims) - {"model"} != set(PROFILE_DIMS):
        raise NeurodynError(
            "profile must be a result of nd.value_profile, or a DataArray with the coordinates "
            "probability_rank and magnitude_rank, each 0 (not seen) to 5."
        )
    if "model" in profile.dims:
        if "model" not in labels.dims or not np.isin(labels["model"], profile["model"]).all():
            raise NeurodynError(
                "The profile's models are not those of the trials. Select one with "
                "profile.sel(model=...), or give choices on (model, trial) for the same models."
            )
        if not np.array_equal(profile["model"], labels["model"]):
            profile = profile.sel(model=labels["model"].values)
    profile = profile.reindex(dict.fromkeys(PROFILE_DIMS, RANKS)).transpose(..., *PROFILE_DIMS)
    values = profile.values.astype(float).reshape(-1, N_CELLS)
    return np.where(np.isfinite(values), values, np.nan)


def _expected_rates(gains: np.ndarray, wins: np.ndarray) -> np.ndarray:
    """For each pair of cells, the rate of irrational choice that its difficulty predicts."""
    ease = np.nan_to_num(np.abs(gains))
    ease /= np.maximum(ease.max(axis=(1, 2), keepdims=True), np.finfo(float).tiny)
    met = wins.any(axis=0)
    design = np.stack([np.ones_like(ease[:, met]), ease[:, met]], axis=-1)
    wrong, right = (wins * (gains < 0))[:, met], (wins * (gains > 0))[:, met]
    intercept, slope = binomial_regression(design, wrong, right, "logit").parameters.T
    return expit(intercept[:, None, None] + slope[:, None, None] * ease)


def _by_condition(
    measures: dict[str, np.ndarray], judged: np.ndarray, cues: CueTrials, n_cues: np.ndarray
) -> dict[str, np.ndarray]:
    """Means, standard errors and counts, as ``(model, trial type, number of cues)``."""
    # Trials of neither type, then option trials, then attribute trials; five counts of cues each.
    bins = 5 * (cues.option_trial + 2 * cues.attribute_trial) + cues.n_cues
    bins = (bins + 15 * np.arange(len(judged))[:, None])[judged]

    def summed(weights: np.ndarray | None) -> np.ndarray:
        sums = np.bincount(bins, weights, 15 * len(judged)).reshape(-1, 3, 5)
        sums[:, 0] = sums.sum(axis=1)
        return sums[..., n_cues]

    counts = summed(None)
    tables = {"n_trials": counts}
    for name, values in measures.items():
        mean = summed(values[judged]) / np.where(counts > 0, counts, np.nan)
        scatter = np.maximum(summed(values[judged] ** 2) - counts * mean**2, 0)
        error = np.sqrt(scatter / np.where(counts > 1, counts * (counts - 1), np.nan))
        tables |= {name: mean, f"{name}_error": error}
    return tables
