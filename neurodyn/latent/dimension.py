"""Choosing the number of latents by held-out prediction."""

from collections.abc import Iterable
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from neurodyn.core.compute import random_stream
from neurodyn.core.errors import NeurodynError, check_count, check_option
from neurodyn.core.features import observed_values, per_model
from neurodyn.core.history import logs_of, with_step
from neurodyn.core.progress import track
from neurodyn.core.trial_moments import TrialMoments
from neurodyn.latent.fitting import Standardised
from neurodyn.latent.inference import predict_next
from neurodyn.latent.observations import Observations

NOISE_MODELS = ("diagonal", "full")
_MOST_LATENTS = 15


@per_model
def choose_n_latents(
    activity: Any,
    candidates: Iterable[int] | None = None,
    *,
    cv: int = 5,
    tolerance: float = 0.01,
    n_iter: int = 50,
    tol: float = 1e-4,
    noise: str = "diagonal",
    seed: int = 0,
) -> xr.Dataset:
    """The fewest latents beyond which an LDS predicts held-out trials no better.

    To decode with the choice, use ``nd.LDS("auto")``, which makes it afresh inside each fold.

    Parameters
    ----------
    candidates
        By default 1 to 15, or to the number of features if that is smaller.
    cv
        Folds of trials.
    tolerance
        The share of the best score that a smaller model may fall short by.

    Returns
    -------
    ``r2(n_latents, fold)``, the variance of z-scored held-out features that is explained by
    predicting one step ahead, and ``best``.
    """
    check_option("noise", noise, NOISE_MODELS)
    values, lengths = observed_values(activity, holes=True)
    if candidates is None:
        candidates = range(1, min(_MOST_LATENTS, values.shape[1]) + 1)
    sizes = sorted({check_count("n_latents", size) for size in candidates})
    if not sizes or not 0 <= tolerance < 1:
        raise NeurodynError("Give at least one candidate, and a tolerance from 0 to below 1.")
    if check_count("cv", cv, 2) > len(values):
        raise NeurodynError(f"cv={cv} folds need {cv} trials, not {len(values)}. Use fewer folds.")
    folds = random_stream(seed, "dimension").permutation(len(values)) % cv
    r2, moments = np.empty((len(sizes), cv)), TrialMoments(values)
    for fold, row in track(list(product(range(cv), range(len(sizes)))), "Choosing the dimension"):
        if row == 0:
            train, test = folds != fold, folds == fold
            mean, deviation = (own[:, None] for own in moments.pooled(train))
            varies = deviation.ravel() > 0
            scaled = (values[:, varies] - mean[varies]) / deviation[varies]
            known, held_out = Standardised(scaled[train], lengths[train]), scaled[test]
            new, total = Observations(held_out, lengths[test]), np.nansum(held_out**2)
        fit = known.fit(sizes[row], n_iter=n_iter, tol=tol, full=noise == "full")
        r2[row, fold] = 1 - np.nansum((held_out - predict_next(fit.system, new)) ** 2) / total
    scores = r2.mean(axis=1)
    best = sizes[int(np.argmax(scores >= scores.max() - tolerance * abs(scores.max())))]
    result = xr.Dataset(
        {"r2": (("n_latents", "fold"), r2), "best": best}, {"n_latents": sizes}, logs_of(activity)
    )
    settings = {"cv": cv, "tolerance": tolerance, "n_iter": n_iter, "tol": tol, "noise": noise}
    return with_step(result, "choose_n_latents", candidates=sizes, **settings, seed=seed)
