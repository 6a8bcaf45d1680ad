"""Linear discriminant analysis with shrinkage."""

from numbers import Real
from typing import ClassVar, Literal

import numpy as np
import xarray as xr

from neurodyn.core.errors import NeurodynError
from neurodyn.decoding.classifier import Classifier, Series, flattened

Shrinkage = float | Literal["auto"]

# Of a feature's variance: keeps the covariance invertible where nothing else shrinks it.
_LEAST_RIDGE = 1e-8


class LDA(Classifier):
    """Linear discriminant analysis of all features at all times, with equal priors.

    The weights are those of scikit-learn's ``LinearDiscriminantAnalysis(solver="lsqr",
    shrinkage="auto")``, found in the space of trials when there are fewer trials than features.

    Parameters
    ----------
    shrinkage
        How far each class's covariance moves toward its diagonal, from 0 to 1, or ``"auto"``
        for the estimate of Ledoit and Wolf.
    balance
        Make up for the noisier mean of a smaller class, which the plain rule holds against it.

    Attributes
    ----------
    classes_, coef_, intercept_
        ``coef_`` is ``(class, feature, time)``. A trial's class is that of the highest score.
    """

    _fitted_arrays: ClassVar = {
        "classes_": ("class",),
        "coef_": ("class", "feature", "step"),
        "intercept_": ("class",),
    }

    def __init__(self, *, shrinkage: Shrinkage = "auto", balance: bool = True) -> None:
        self.shrinkage = shrinkage
        self.balance = balance

    def _fit_codes(self, train: Series, codes: np.ndarray) -> None:
        given = check_shrinkage(self.shrinkage)
        weights, self.intercept_ = discriminant(flattened(train, "LDA"), codes, given, self.balance)
        self.coef_ = weights.reshape(-1, *train.values.shape[1:])

    def _costs(self, test: Series) -> np.ndarray:
        if test.values.shape[2] != self.coef_.shape[2]:
            raise NeurodynError(
                f"This LDA was fitted to {self.coef_.shape[2]} time steps, and these trials have "
                f"{test.values.shape[2]}. Use the same window."
            )
        return -(
            flattened(test, "LDA") @ self.coef_.reshape(len(self.coef_), -1).T + self.intercept_
        )

    def _predict_relabelled(
        self, train: xr.DataArray, codes: np.ndarray, test: xr.DataArray
    ) -> np.ndarray:
        known, new = (flattened(self._series(part), "LDA") for part in (train, test))
        predicted = np.empty((len(codes), len(new)), dtype=int)
        for row, labelling in zip(predicted, codes, strict=True):
            present, dense = np.unique(labelling, return_inverse=True)
            weights, intercepts = discriminant(known, dense, self.shrinkage, self.balance)
            row[:] = present[(new @ weights.T + intercepts).argmax(axis=1)]
        return predicted


def check_shrinkage(given: Shrinkage) -> Shrinkage:
    """Require "auto" or a share."""
    if given != "auto" and not (isinstance(given, Real) and 0 <= float(given) <= 1):
        raise NeurodynError(f'shrinkage={given!r} must be "auto" or a number from 0 to 1.')
    return given


def discriminant(
    samples: np.ndarray, codes: np.ndarray, shrinkage: Shrinkage, balance: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Weights ``(class, feature)`` and intercepts for ``(trial, feature)`` samples."""
    n_trials, counts = len(samples), np.bincount(codes)
    centre = samples.mean(axis=0)
    varies = (samples != samples[0]).any(axis=0)
    centred = (samples - centre)[:, varies]
    # Counting from a class's first trial leaves a unit that is silent in it no rounding noise.
    firsts = centred[[np.argmax(codes == code) for code in range(len(counts))]]
    residuals = centred - firsts[codes]
    shifts = np.stack([residuals[codes == code].mean(axis=0) for code in range(len(counts))])
    means, residuals = firsts + shifts, residuals - shifts[codes]

    # The pooled covariance is diag(ridge) + sum of kept * residual * residual.T
    ridge, kept = _LEAST_RIDGE * centred.var(axis=0), np.empty(n_trials)
    for code, count in enumerate(counts):
        own = residuals[codes == code]
        amount = _ledoit_wolf(own) if shrinkage == "auto" else shrinkage
        ridge += amount * (own**2).sum(axis=0) / n_trials
        kept[codes == code] = (1 - amount) / n_trials if count > 1 else 0
    scale = np.sqrt(ridge)
    solved, leverage = _solve_low_rank(residuals / scale, kept, means / scale)
    weights = np.zeros((len(counts), samples.shape[1]))
    weights[:, varies] = solved / scale
    intercepts = -(weights[:, varies] * means).sum(axis=1) / 2 - weights @ centre
    if balance and (several := counts[codes] > 1).any():
        # The squared distance of a trial from its class's mean, had it been left out.
        inflated = (leverage * counts[codes] / np.maximum(counts[codes] - 1, 1))[several]
        held_out = inflated / np.maximum(1 - kept[several] * inflated, np.finfo(float).eps)
        intercepts += held_out.mean() / counts / 2
    return weights, intercepts


def _ledoit_wolf(residuals: np.ndarray) -> float:
    """The best shrinkage of these residuals' correlation matrix toward the identity."""
    variances = (residuals**2).mean(axis=0)
    standard = residuals[:, variances > 0] / np.sqrt(variances[variances > 0])
    n_trials, n_features = standard.shape
    # Two residuals mirror each other, which the estimate takes for perfect knowledge.
    if n_trials < 3 or n_features < 2:
        return 1.0
    gram = standard @ standard.T if n_trials < n_features else standard.T @ standard
    norm = (gram**2).sum() / n_trials**2
    noise = (((standard**2).sum(axis=1) ** 2).mean() - norm) / n_trials
    return float(np.clip(noise / max(norm - n_features, np.finfo(float).eps), 0, 1))


def _solve_low_rank(
    rows: np.ndarray, kept: np.ndarray, targets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """With M = I + rows.T @ diag(kept) @ rows: targets @ inv(M), and each row @ inv(M) @ row."""
    weighted = rows * np.sqrt(kept)[:, None]
    if rows.shape[1] <= len(rows):
        inverse = np.linalg.inv(np.eye(rows.shape[1]) + weighted.T @ weighted)
        return targets @ inverse, ((rows @ inverse) * rows).sum(axis=1)
    inverse = np.linalg.inv(np.eye(len(rows)) + weighted @ weighted.T)
    solved = targets - targets @ weighted.T @ inverse @ weighted
    overlaps = rows @ weighted.T
    return solved, (rows**2).sum(axis=1) - ((overlaps @ inverse) * overlaps).sum(axis=1)
