"""Value as a function of the cue attended last and the cue attended before it."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr

from neurodyn.behavior import contests
from neurodyn.behavior.cues import ATTRIBUTES, N_CELLS, RANKS, CueTrials, cue_trials
from neurodyn.behavior.curves import Z_95
from neurodyn.behavior.trials import as_result
from neurodyn.behavior.value_profile import PRIOR_SD, PROFILE_DIMS
from neurodyn.core.errors import NeurodynError, check_positive
from neurodyn.core.history import with_note, with_step


def pseudo_value_profiles(trials: Any, *, prior_sd: float = PRIOR_SD) -> xr.Dataset:
    """Test whether an option's earlier cue weighs more than the cue attended at the choice.

    Separate value profiles are fitted to the attended option, which is that of the last cue, and to
    the other one, for each attribute that the last cue may show.

    Parameters
    ----------
    trials, prior_sd
        As for `value_profile`.

    Returns
    -------
    The profiles ``attended`` and ``unattended``, by ``last_attribute``. ``pseudo_value``, the
    attended ones' mean on ``(current_rank, previous_rank)``. Its slopes ``current_weight`` and
    ``previous_weight``, in log odds per rank. Their difference ``asymmetry``, which is negative
    where the earlier cue weighs more, with ``asymmetry_low``, ``asymmetry_high`` (95%) and a
    two-sided ``p_value``. Also ``n_trials``.
    """
    prior_sd = check_positive("prior_sd", prior_sd)
    cues = cue_trials(trials)
    wins = [_wins(cues, attribute) for attribute in range(2)]
    fits = [contests.fit_values(own, prior_sd) for own in wins]
    values = [
        np.where(contests.appearances(own) > 0, fit.parameters, np.nan)
        for own, fit in zip(wins, fits, strict=True)
    ]
    # (model, last attribute, attended or not, probability rank, magnitude rank)
    profiles = np.stack(values, axis=1).reshape(-1, 2, 2, 6, 6)
    pseudo = (profiles[:, 0, 0] + profiles[:, 1, 0].transpose(0, 2, 1)) / 2

    slopes, enough = _slope_contrasts(pseudo)
    if not enough.any():
        raise NeurodynError(
            "Too few pairs of ranks occur to measure an asymmetry. It takes trials that end on a "
            "probability cue and trials that end on a magnitude cue, each after the same option's "
            "other cue. Pool more trials."
        )
    current, previous = np.einsum("mkij,mij->km", slopes, np.nan_to_num(pseudo))
    half = (slopes[:, 0] - slopes[:, 1]) / 2
    variance = sum(
        np.einsum("mi,mij,mj->m", weights, fit.covariance[:, :N_CELLS, :N_CELLS], weights)
        for fit, cells in zip(fits, (half, half.transpose(0, 2, 1)), strict=True)
        for weights in [cells.reshape(-1, N_CELLS)]
    )
    asymmetry, error = current - previous, np.sqrt(variance)
    by_attribute = ("last_attribute", *PROFILE_DIMS)
    variables = {
        "attended": (by_attribute, profiles[:, :, 0]),
        "unattended": (by_attribute, profiles[:, :, 1]),
        "pseudo_value": (("current_rank", "previous_rank"), pseudo[:, 1:]),
        "current_weight": ((), current),
        "previous_weight": ((), previous),
        "asymmetry": ((), asymmetry),
        "asymmetry_low": ((), asymmetry - Z_95 * error),
        "asymmetry_high": ((), asymmetry + Z_95 * error),
        "p_value": ((), 2 * ndtr(-np.abs(asymmetry) / error)),
        "n_trials": ((), cues.usable.sum(axis=1)),
    }
    ranks = dict.fromkeys([*PROFILE_DIMS, "previous_rank"], RANKS) | {"current_rank": RANKS[1:]}
    result = as_result(cues.labels, variables, last_attribute=ATTRIBUTES, **ranks)
    if (gaps := np.isnan(pseudo[:, 1:, 1:]).any(axis=(1, 2))).any():
        result = with_note(
            result,
            f"Some pairs of ranks never occur in the trials{contests.of_models(gaps)}. The "
            "asymmetry rests on those that occur both ways round, and is NaN if they are too few.",
        )
    for own in wins:
        result = contests.with_scale_note(result, own)
    return with_step(result, "pseudo_value_profiles", prior_sd=prior_sd)


def _wins(cues: CueTrials, attribute: int) -> np.ndarray:
    """Wins among the attended option's 36 cells and, after those, the other option's."""
    winner = cues.chosen + N_CELLS * ~cues.chose_attended
    loser = cues.rejected + N_CELLS * cues.chose_attended
    used = cues.usable & (cues.last_attribute == attribute)
    return contests.count_wins(winner, loser, used, 2 * N_CELLS)


def _slope_contrasts(pseudo: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weights on the cells that give the two least-squares slopes, and whether there are any."""
    # A cell counts only with its mirror image, or a symmetric profile would get unequal slopes.
    used = np.isfinite(pseudo + pseudo.transpose(0, 2, 1)) & (np.outer(RANKS, RANKS) > 0)
    regressors = np.stack([*np.indices((6, 6)), np.ones((6, 6))], axis=-1).reshape(N_CELLS, 3)
    design = used.reshape(-1, N_CELLS, 1) * regressors
    enough = np.linalg.matrix_rank(design) == 3
    slopes = np.where(enough[:, None, None], np.linalg.pinv(design)[:, :2], np.nan)
    return slopes.reshape(-1, 2, 6, 6), enough
