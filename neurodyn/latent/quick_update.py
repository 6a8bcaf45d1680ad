"""The maximisation step of EM, compiled, for data without gaps and variances far from any floor.

It goes straight to what the smoother needs. The noise is the data's covariance less a term of low
rank, so Woodbury's identity spares us forming or inverting it.
"""

import math
from typing import NamedTuple

import numpy as np

from neurodyn.core import lanes
from neurodyn.core.lane_matrices import invert_root, set_sum, transpose
from neurodyn.core.lane_product import product
from neurodyn.core.lanes import inlined, kernel
from neurodyn.latent.kalman_gains import FIRST, LAGGED, LAST, PATTERNS, Model, Sums
from neurodyn.latent.maximisation import LATENT_FLOOR
from neurodyn.latent.observations import Observations
from neurodyn.latent.system import inverted

# Below this trace of the noise's inverse, no floor is near and Woodbury's identity is accurate.
WELL_CONDITIONED = 1e5


class _Features(NamedTuple):
    n_trials: int
    n_rows: int
    means: np.ndarray
    variances: np.ndarray
    inverse: np.ndarray  # of the covariance; empty for diagonal noise
    log_determinant: float  # likewise


class QuickUpdate:
    def __init__(self, data: Observations, n_latents: int, *, full: bool) -> None:
        means = data.sums / data.n_rows
        covariance = data.scatter / data.n_rows - np.outer(means, means)
        inverse, log_determinant = inverted(covariance) if full else (np.empty((0, 0)), 0.0)
        sizes, variances = (data.n_trials, data.n_rows), covariance.diagonal().copy()
        self._arguments = (
            _Features(*sizes, means, variances, lanes.dense(inverse), float(log_determinant)),
            lanes.zeros(5, n_latents, n_latents),
            lanes.zeros(4, data.n_features, n_latents),
        )

    def __call__(self, model: Model, sums: Sums) -> float:
        """Overwrite the model, and return its `inference.noise_misfit`.

        NaN means that this step is one for `maximisation.maximise`, and leaves no usable model.
        """
        return _update(model, sums, *self._arguments, WELL_CONDITIONED, LATENT_FLOOR)


@inlined
def _centre(out: np.ndarray, squares: np.ndarray, count: int) -> None:
    """The covariance behind a block of `Sums.squares`."""
    for i in range(len(out)):
        for j in range(len(out)):
            out[i, j] = (squares[i, j] - squares[-1, i] * squares[-1, j] / count) / count


@inlined
def _symmetric_above(covariance: np.ndarray, floor: float, scratch: np.ndarray) -> bool:
    """Make a covariance symmetric, and say whether it exceeds the floor in every direction."""
    lowered, root = scratch[0], scratch[1]
    for i in range(len(covariance)):
        for j in range(i + 1):
            mean = (covariance[i, j] + covariance[j, i]) / 2
            covariance[i, j] = covariance[j, i] = mean
            lowered[i, j] = mean - floor * (i == j)
    return math.isfinite(invert_root(root, lowered))


@inlined
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for index in range(len(first)):
        total += first[index] * second[index]
    return total


@inlined
def _update_latents(
    model: Model, squares: np.ndarray, features: _Features, scratch: np.ndarray, floor: float
) -> bool:
    work, root, whitened, noise = scratch[0], scratch[1], scratch[2], model.dynamics_noise
    set_sum(work, squares[PATTERNS], -1.0, squares[LAST])
    invert_root(root, work)
    transpose(work, squares[LAGGED])
    product(whitened, None, root, work)
    product(model.dynamics, None, root.T, whitened)
    product(work, None, whitened.T, whitened)
    for i in range(len(noise)):
        model.initial_mean[i] = squares[FIRST, -1, i] / features.n_trials
        for j in range(len(noise)):
            residual = squares[PATTERNS, i, j] - squares[FIRST, i, j] - work[i, j]
            noise[i, j] = residual / (features.n_rows - features.n_trials)
    _centre(model.initial_covariance, squares[FIRST], features.n_trials)
    above = True
    for covariance in (noise, model.initial_covariance):
        above &= _symmetric_above(covariance, floor, scratch)
    return above


@inlined
def _divide_by_diagonal_noise(
    out: np.ndarray, loadings: np.ndarray, features: _Features
) -> tuple[float, float]:
    """Returns the noise's log-determinant, and its inverse's trace."""
    log_determinant = trace = 0.0
    for feature in range(len(out)):
        noise = features.variances[feature] - _dot(loadings[feature], loadings[feature])
        log_determinant, trace = log_determinant + math.log(noise), trace + 1 / noise
        for latent in range(out.shape[1]):
            out[feature, latent] = loadings[feature, latent] * (1 / noise)
    return log_determinant, trace


@inlined
def _divide_by_full_noise(
    out: np.ndarray, loadings: np.ndarray, features: _Features, reach: np.ndarray, small: np.ndarray
) -> tuple[float, float]:
    """Likewise."""
    core, root = small[0], small[1]
    product(reach, None, features.inverse, loadings)
    product(core, None, loadings.T, reach)
    for i in range(len(core)):
        for j in range(len(core)):
            core[i, j] = (i == j) - core[i, j]
    log_determinant, trace = features.log_determinant + invert_root(root, core), 0.0
    product(core, None, root.T, root)
    product(out, None, reach, core)
    for feature in range(len(out)):
        trace += features.inverse[feature, feature] + _dot(out[feature], reach[feature])
    return log_determinant, trace


@kernel
def _update(
    model: Model,
    sums: Sums,
    features: _Features,
    small: np.ndarray,  # (5, latent, latent)
    tall: np.ndarray,  # (4, feature, latent)
    most_trace: float,
    floor: float,
) -> float:
    if not _update_latents(model, sums.squares, features, small, floor):
        return math.nan
    n_rows, squares = features.n_rows, sums.squares[PATTERNS]
    work, root, mean = small[0], small[3], small[4, 0]
    cross, loadings, divided, emissions = tall[0], tall[1], tall[2], tall[3]
    for latent in range(len(mean)):
        mean[latent] = squares[-1, latent] / n_rows
    for feature in range(len(cross)):
        for latent in range(len(mean)):
            product_of_means = features.means[feature] * mean[latent]
            cross[feature, latent] = sums.cross[feature, latent] * (1 / n_rows) - product_of_means
    # The loadings are the emissions of whitened latents.
    _centre(work, squares, n_rows)
    invert_root(root, work)
    transpose(work, root)
    product(loadings, None, cross, work)
    if len(features.inverse):
        log_determinant, trace = _divide_by_full_noise(divided, loadings, features, cross, small)
    else:
        log_determinant, trace = _divide_by_diagonal_noise(divided, loadings, features)
    if not (trace < most_trace and math.isfinite(log_determinant)):
        return math.nan

    weights, precision, baseline = model.weights[0], model.precisions[0], model.baselines[0]
    product(emissions, None, loadings, root)
    product(weights, None, divided, root)
    product(precision, None, weights.T, emissions)
    # The offset is the features' mean less that of their fit.
    for latent in range(len(precision)):
        baseline[latent] = _dot(precision[latent], mean) - _dot(features.means, weights[:, latent])
    # At the maximum, the residuals' squares add up to one for each value.
    misfit = n_rows * (len(weights) * (1 + math.log(2 * math.pi)) + log_determinant)
    for latent in range(len(precision)):
        misfit += _dot(precision[latent], squares[latent])
    return misfit
