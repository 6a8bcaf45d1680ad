"""The subjective value of each combination of probability and magnitude."""

from typing import Any

import numpy as np
import xarray as xr

from neurodyn.behavior import contests
from neurodyn.behavior.cues import N_CELLS, RANKS, CueTrials, cue_trials
from neurodyn.behavior.trials import as_result
from neurodyn.core.errors import NeurodynError, check_positive
from neurodyn.core.history import with_note, with_step

PROFILE_DIMS = ("probability_rank", "magnitude_rank")
PRIOR_SD = 5.0


def value_profile(trials: Any, *, prior_sd: float = PRIOR_SD) -> xr.Dataset:
    """Fit ``P(left) = sigmoid(V(left) - V(right))`` with a free V for each pair of ranks.

    Parameters
    ----------
    trials
        A DataFrame, an Activity or a list of them. For each cue k = 1 to 4 it has ``rank_k`` (1 to
        5, missing if the trial ended earlier), ``option_k`` ("left" or "right") and
        ``attribute_k`` ("probability" or "magnitude"); and it has ``choice`` ("left" or "right").
    prior_sd
        Of the Gaussian prior on each value, in log odds. It keeps rare cells finite.

    Returns
    -------
    ``value``, its standard ``error`` and the cell's ``n_choices``, on ``(probability_rank,
    magnitude_rank)``, where rank 0 is an attribute not seen by the time of the choice. Values are
    in log odds and average to 0; a cell that never occurs is NaN. Also ``n_trials``.
    """
    prior_sd = check_positive("prior_sd", prior_sd)
    return with_step(
        fitted_profile(cue_trials(trials), prior_sd), "value_profile", prior_sd=prior_sd
    )


def fitted_profile(trials: CueTrials, prior_sd: float) -> xr.Dataset:
    """`value_profile` of trials that are already checked."""
    wins = contests.count_wins(trials.chosen, trials.rejected, trials.usable, N_CELLS)
    counts = contests.appearances(wins)
    seen = counts > 0
    if not seen.any(axis=1).all():
        raise NeurodynError("The two options are alike in every trial. Check the ranks.")
    values, covariance, _ = contests.fit_values(wins, prior_sd)
    # The level is arbitrary, so its variance, which is all the prior's, is no part of the error.
    level = prior_sd**2 / seen.sum(axis=1, keepdims=True)
    errors = np.sqrt(np.maximum(np.diagonal(covariance, axis1=1, axis2=2) - level, 0))
    cells = {
        "value": np.where(seen, values, np.nan),
        "error": np.where(seen, errors, np.nan),
        "n_choices": counts,
    }
    variables = {name: (PROFILE_DIMS, own.reshape(-1, 6, 6)) for name, own in cells.items()}
    result = as_result(
        trials.labels,
        {**variables, "n_trials": ((), trials.usable.sum(axis=1))},
        **dict.fromkeys(PROFILE_DIMS, RANKS),
    )
    if not seen.all():
        whose = contests.of_models(~seen.all(axis=1))
        note = f"Some pairs of ranks never occur in the trials{whose}, so their values are NaN."
        result = with_note(result, note, warning=False)
    if (apart := contests.disconnected(wins)).any():
        result = with_note(
            result,
            f"In the trials{contests.of_models(apart)}, the cells fall into sets that never meet, "
            "as when every trial has two cues. Values can be compared only within a set.",
        )
    return contests.with_scale_note(result, wins)
