"""The compiled Kalman filter and smoother, entirely in latent space.

Observations enter in information form, so nothing here grows with the number of features.
The trials of a group lie along the last axis, where the processor handles several at once.
"""

import math

import numpy as np

from neurodyn.core.compute import compiled


@compiled
def _set_product(out: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    for row in range(out.shape[0]):
        for column in range(out.shape[1]):
            out[row, column] = 0.0
        for inner in range(left.shape[1]):
            weight = left[row, inner]
            for column in range(out.shape[1]):
                out[row, column] += weight * right[inner, column]


@compiled
def _add_outer(out: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    """Add ``left @ right.T``."""
    for row in range(out.shape[0]):
        for column in range(out.shape[1]):
            total = 0.0
            for inner in range(left.shape[1]):
                total += left[row, inner] * right[column, inner]
            out[row, column] += total


@compiled
def _set_sum(out: np.ndarray, first: np.ndarray, weight: float, second: np.ndarray) -> None:
    for row in range(out.shape[0]):
        for column in range(out.shape[1]):
            out[row, column] = first[row, column] + weight * second[row, column]


@compiled
def _copy(out: np.ndarray, source: np.ndarray) -> None:
    _set_sum(out, source, 0.0, source)


@compiled
def _invert(out: np.ndarray, matrix: np.ndarray, factor: np.ndarray) -> float:
    """Invert a positive definite matrix by Cholesky, and return its log-determinant."""
    size, log_determinant = len(matrix), 0.0
    for i in range(size):
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= factor[i, k] * factor[j, k]
            factor[i, j] = math.sqrt(total) if i == j else total / factor[j, j]
        log_determinant += 2 * math.log(factor[i, i])
    for j in range(size):
        factor[j, j] = 1 / factor[j, j]
        for i in range(j + 1, size):
            total = 0.0
            for k in range(j, i):
                total -= factor[i, k] * factor[k, j]
            factor[i, j] = total / factor[i, i]
    for i in range(size):
        for j in range(i + 1):
            total = 0.0
            for k in range(i, size):
                total += factor[k, i] * factor[k, j]
            out[i, j] = out[j, i] = total
    return log_determinant


@compiled
def run_filter(
    dynamics: np.ndarray,
    dynamics_noise: np.ndarray,
    initial_mean: np.ndarray,
    initial_covariance: np.ndarray,
    evidence: np.ndarray,  # (latent, column): emissions.T @ inv(noise) @ observed
    evidence_offsets: np.ndarray,  # (pattern, latent): the same of the offset
    precisions: np.ndarray,  # (pattern, latent, latent): the same of the emissions
    step_patterns: np.ndarray,
    group_sizes: np.ndarray,
    group_lengths: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Means ``(latent, column)``; per step, covariances, predicted covariances and their inverses;
    and per trial, the part of -2 log-likelihood that depends on the latents."""
    k = len(dynamics)
    means, misfit = np.empty_like(evidence), np.zeros(group_sizes.sum())
    shape = (len(step_patterns), k, k)
    covariances, predicted, inverses = np.empty(shape), np.empty(shape), np.empty(shape)
    square, factor = np.empty((k, k)), np.empty((k, k))
    step = column = trial = 0
    for group in range(len(group_sizes)):
        n = group_sizes[group]
        prior, mean, seen = np.empty((k, n)), np.empty((k, n)), np.empty((k, n))
        change, work, pull = np.empty((k, n)), np.empty((k, n)), np.empty((k, n))
        for time in range(group_lengths[group]):
            pattern = step_patterns[step]
            if time == 0:
                _copy(predicted[step], initial_covariance)
                for a in range(k):
                    for i in range(n):
                        prior[a, i] = initial_mean[a]
            else:
                _set_product(square, dynamics, covariances[step - 1])
                _copy(predicted[step], dynamics_noise)
                _add_outer(predicted[step], square, dynamics)
                _set_product(prior, dynamics, mean)
            log_determinant = _invert(inverses[step], predicted[step], factor)
            _set_sum(square, inverses[step], 1.0, precisions[pattern])
            log_determinant += _invert(covariances[step], square, factor)

            _set_product(work, precisions[pattern], prior)
            for a in range(k):
                offset = evidence_offsets[pattern, a]
                for i in range(n):
                    seen[a, i] = evidence[a, column + i] - offset
                    work[a, i] = seen[a, i] - work[a, i]
            _set_product(change, covariances[step], work)
            _set_sum(mean, prior, 1.0, change)

            # Evaluated at its minimum, the posterior mean, where rounding matters least.
            _set_product(work, precisions[pattern], mean)
            _set_product(pull, inverses[step], change)
            for a in range(k):
                for i in range(n):
                    means[a, column + i] = mean[a, i]
                    fit = mean[a, i] * (work[a, i] - 2 * seen[a, i])
                    misfit[trial + i] += fit + change[a, i] * pull[a, i] + log_determinant / k
            step, column = step + 1, column + n
        trial += n
    return means, covariances, predicted, inverses, misfit


@compiled
def run_smoother(
    dynamics: np.ndarray,
    means: np.ndarray,
    covariances: np.ndarray,
    predicted: np.ndarray,
    inverses: np.ndarray,
    group_sizes: np.ndarray,
    group_lengths: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Smooth the filter's means and covariances in place.

    Returns, summed over trials, E[x xᵀ] per step for x with a 1 appended, and E[x(t+1) x(t)ᵀ].
    """
    k = len(dynamics)
    moments, lagged = np.zeros((len(covariances), k + 1, k + 1)), np.zeros((k, k))
    gain, square, other = np.empty((k, k)), np.empty((k, k)), np.empty((k, k))
    step, column = len(covariances), means.shape[1]
    for group in range(len(group_sizes) - 1, -1, -1):
        n = group_sizes[group]
        mean, later, work, change = (
            np.empty((k, n)),
            np.empty((k, n)),
            np.empty((k, n)),
            np.empty((k, n)),
        )
        for steps_left in range(group_lengths[group]):
            step, column = step - 1, column - n
            for a in range(k):
                for i in range(n):
                    mean[a, i] = means[a, column + i]
            if steps_left:
                square.fill(0.0)
                _add_outer(square, covariances[step], dynamics)
                _set_product(gain, square, inverses[step + 1])
                _set_product(work, dynamics, mean)
                _set_sum(change, later, -1.0, work)
                _set_product(work, gain, change)
                _set_sum(mean, mean, 1.0, work)
                _set_sum(square, covariances[step + 1], -1.0, predicted[step + 1])
                _set_product(other, gain, square)
                _add_outer(covariances[step], other, gain)
                square.fill(0.0)
                _add_outer(square, covariances[step + 1], gain)
                _set_sum(lagged, lagged, float(n), square)
                _add_outer(lagged, later, mean)
            _copy(later, mean)
            square.fill(0.0)
            _add_outer(square, mean, mean)
            moments[step, k, k] = n
            for a in range(k):
                total = 0.0
                for i in range(n):
                    means[a, column + i] = mean[a, i]
                    total += mean[a, i]
                moments[step, a, k] = moments[step, k, a] = total
                for b in range(k):
                    moments[step, a, b] = square[a, b] + n * covariances[step, a, b]
    return moments, lagged
