"""Cross-validated Mahalanobis distances."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.conditions import condition_means, find_conditions, observed_mean, ratio
from neurodyn.core.errors import NeurodynError, check_count, check_option
from neurodyn.geometry.rdm_distances import ROUNDING, difference_products

NOISE_MODELS = ("shrinkage", "diagonal", "none")
# Keeps the covariance invertible when features are copies of each other.
_LEAST_SHRINKAGE = 1e-6


def checked_noise(noise: Any, n_features: int, n_sessions: int) -> str | np.ndarray:
    """The name of a noise model, or a precision matrix."""
    if noise is None or isinstance(noise, str):
        check_option("noise", noise, NOISE_MODELS)
        return str(noise)
    try:
        precision = np.asarray(noise, dtype=float)
    except (TypeError, ValueError):
        precision = np.empty(0)
    fits = n_sessions == 1 and precision.shape == (n_features, n_features)
    if not (fits and np.isfinite(precision).all() and np.allclose(precision, precision.T)):
        raise NeurodynError(
            f"A precision matrix must be finite, symmetric and {n_features} by {n_features}, for "
            f"features that were recorded together. Or set noise to one of {NOISE_MODELS}."
        )
    return precision


def trial_folds(session: xr.DataArray, codes: np.ndarray, cv: Any) -> np.ndarray:
    """Each trial's fold, shaped like ``codes``: by a label, or dealt in turn per condition."""
    if isinstance(cv, str):
        (folds,) = find_conditions([session], cv).codes
        if len(folds) > 1 or folds.min() < 0 or folds.max() == 0:
            raise NeurodynError(
                f'cv="{cv}" needs one value in every trial, and two different values or more. '
                "Choose another label, or give a number of folds."
            )
        return np.broadcast_to(folds, codes.shape)
    turns = np.array([pd.Series(row).groupby(row).cumcount() for row in codes])
    return turns % check_count("cv", cv, 2)


def crossnobis_sums(
    samples: np.ndarray, codes: np.ndarray, folds: np.ndarray, count: int, noise: Any
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One session's share of the distances, from samples ``(model, time, trial, feature)``.

    Returns the summed products of training and test differences, how many terms each sum has,
    and which features had no noise to scale by in any fold.
    """
    codes, folds = codes[:, None], folds[:, None]
    total, terms = np.zeros((2, *samples.shape[:2], count, count))
    unused = np.ones((*samples.shape[:2], samples.shape[-1]), bool)
    for fold in np.unique(folds):
        training = np.where(folds == fold, -1, codes)
        trained = condition_means(samples, training, count)
        tested = condition_means(samples, np.where(folds == fold, codes, -1), count)
        if not isinstance(noise, str):
            trained = np.where(np.isnan(trained), np.nan, _centred(trained) @ noise)
        elif noise != "none":
            trained = _whitened(trained, samples, training, noise == "shrinkage")
        products, shared = difference_products(trained, tested)
        total += products
        terms += shared
        unused &= np.isnan(trained).all(axis=-2)
    return total, terms, unused


def _centred(means: np.ndarray) -> np.ndarray:
    return np.nan_to_num(means - observed_mean(means, -2))


def _whitened(means: np.ndarray, samples: np.ndarray, codes: np.ndarray, full: bool) -> np.ndarray:
    """The means times the inverse of the noise's covariance.

    Only the training trials estimate it. With the test trials in it, conditions that don't differ
    would lie above zero on average.
    """
    expected = np.take_along_axis(means, np.maximum(codes, 0)[..., None], axis=-2)
    residuals = np.where(codes[..., None] < 0, np.nan, samples - expected)
    known = ~np.isnan(residuals)
    residuals[~known] = 0
    freedom = known.sum(axis=-2, keepdims=True) - (~np.isnan(means)).sum(axis=-2, keepdims=True)
    deviation = np.sqrt(ratio((residuals**2).sum(axis=-2, keepdims=True), freedom))
    noisy = deviation > ROUNDING * np.fmax.reduce(np.abs(means), axis=-2, keepdims=True)
    deviation = np.where(noisy, deviation, np.inf)
    scaled = _centred(means) / deviation
    if full and samples.shape[-1] > 1:
        n_trials = known.any(axis=-1, keepdims=True).sum(axis=-2, keepdims=True)
        shrunk = _shrunk_correlation(residuals / deviation, n_trials, freedom)
        scaled = np.linalg.solve(shrunk, scaled.swapaxes(-1, -2)).swapaxes(-1, -2)
    return np.where(noisy & ~np.isnan(means), scaled / deviation, np.nan)


def _shrunk_correlation(
    scores: np.ndarray, n_trials: np.ndarray, freedom: np.ndarray
) -> np.ndarray:
    """Correlations, shrunk towards none by the rule of Schäfer and Strimmer."""
    diagonal = np.eye(scores.shape[-1], dtype=bool)
    products = np.where(diagonal, 0, scores.swapaxes(-1, -2) @ scores)
    squares, root = scores**2, np.sqrt(np.maximum(freedom, 1))
    fourth = (squares.sum(axis=-1, keepdims=True) ** 2).sum(axis=-2, keepdims=True)
    fourth -= (squares**2).sum(axis=(-1, -2), keepdims=True)
    others = np.maximum(n_trials - 1, 1)
    strength = (products**2).sum(axis=(-1, -2), keepdims=True) / others**2
    error = n_trials / root.max(axis=-1, keepdims=True) ** 4 * (fourth / others - strength)
    shrinkage = np.clip(np.nan_to_num(ratio(error, strength), nan=1), _LEAST_SHRINKAGE, 1)
    return diagonal + (1 - shrinkage) * products / (root * root.swapaxes(-1, -2))
