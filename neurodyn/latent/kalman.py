"""The compiled Kalman filter and smoother, in latent space.

Observations enter in information form, so the recursions don't grow with the number of features.
Latents are rows, widened with zeros to whole lanes, so a matrix that acts on them is transposed.
"""

import math
from typing import NamedTuple

import numpy as np

from neurodyn.core.lane_product import product, streamed_product
from neurodyn.core.lanes import WIDTH, Lanes, filled, inlined, kernel, load, repeat, store

# Trials that are smoothed together: the rows of `_times`.
BATCH = 4
# A covariance that changes by less than this share of itself has settled, but for rounding.
SETTLED = 1e-15


class Model(NamedTuple):
    dynamics: np.ndarray  # (latent, latent), transposed
    dynamics_noise: np.ndarray
    initial_mean: np.ndarray
    initial_covariance: np.ndarray
    weights: np.ndarray  # (pattern or 1, feature, latent): inv(noise) @ emissions
    baselines: np.ndarray  # (pattern, latent): -offset @ weights
    precisions: np.ndarray  # (pattern, latent, latent): emissions.T @ weights


class Steps(NamedTuple):
    """What does not depend on the data, as ``(step, latent, latent)``."""

    predicted: np.ndarray
    filtered: np.ndarray  # roots.T @ roots
    smoothed: np.ndarray
    roots: np.ndarray
    transposed_roots: np.ndarray
    gains: np.ndarray  # the smoother's, transposed


class Sums(NamedTuple):
    """Of the smoothed latents x, over trials and time."""

    by_pattern: np.ndarray  # (pattern, latent + 1, latent): x xᵀ, and below it x
    lagged: np.ndarray  # x(t+1) x(t)ᵀ
    cross: np.ndarray  # (feature, latent): y xᵀ


@inlined
def _set_sum(out: np.ndarray, first: np.ndarray, weight: float, second: np.ndarray) -> None:
    for row in range(len(out)):
        for column in range(0, out.shape[1], WIDTH):
            index = row, column
            store(out, index, load(first, index) + filled(weight) * load(second, index))


@inlined
def _copy(out: np.ndarray, source: np.ndarray) -> None:
    for row in range(len(out)):
        for column in range(0, out.shape[1], WIDTH):
            store(out, (row, column), load(source, (row, column)))


@inlined
def _invert_root(out: np.ndarray, matrix: np.ndarray) -> float:
    """Invert a matrix's lower Cholesky factor, and return the matrix's log-determinant."""
    size, log_determinant = len(matrix), 0.0
    for i in range(size):
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= out[i, k] * out[j, k]
            out[i, j] = 1 / math.sqrt(total) if i == j else total * out[j, j]
        log_determinant -= 2 * math.log(out[i, i])
    for j in range(size):
        for i in range(j + 1, size):
            total = 0.0
            for k in range(j, i):
                total -= out[i, k] * out[k, j]
            out[i, j] = total * out[i, i]
    return log_determinant


@inlined
def _has_settled(covariance: np.ndarray, earlier: np.ndarray, tolerance: float) -> bool:
    for i in range(len(covariance)):
        for j in range(i + 1):
            change = covariance[i, j] - earlier[i, j]
            if not change**2 < tolerance**2 * earlier[i, i] * earlier[j, j]:
                return False
    return True


@kernel
def run_covariances(
    model: Model,
    step_patterns: np.ndarray,
    group_steps: np.ndarray,  # (group + 1,): where each group's steps begin
    group_sizes: np.ndarray,
    tolerance: float,
    scratch: np.ndarray,  # (5, latent, latent)
    steps: Steps,
    log_determinants: np.ndarray,  # (group,)
    sums: Sums,
) -> None:
    """Fill ``steps``, and add the covariances' part of the likelihood and of the sums."""
    root, inverse, carried, work, lag = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    for group in range(len(group_sizes)):
        first, last = group_steps[group], group_steps[group + 1] - 1
        fresh, log_determinant = first, 0.0
        _copy(steps.predicted[first], model.initial_covariance)
        for step in range(first, last + 1):
            predicted, pattern = steps.predicted[step], step_patterns[step]
            alike = step > first and pattern == step_patterns[fresh]
            if alike and _has_settled(predicted, steps.predicted[fresh], tolerance):
                _copy(steps.roots[step], steps.roots[fresh])
            else:
                fresh, log_determinant = step, _invert_root(root, predicted)
                product(inverse, None, root.T, root)
                _set_sum(work, inverse, 1.0, model.precisions[pattern])
                log_determinant += _invert_root(steps.roots[step], work)
            log_determinants[group] += log_determinant
            for i in range(len(root)):
                for j in range(i + 1):
                    steps.transposed_roots[step, j, i] = steps.roots[step, i, j]
            product(steps.filtered[step], None, steps.transposed_roots[step], steps.roots[step])
            if step > first:
                product(steps.gains[step - 1], None, inverse, carried)
            if step < last:
                product(carried, None, model.dynamics.T, steps.filtered[step])
                product(steps.predicted[step + 1], model.dynamics_noise, carried, model.dynamics)

        size = float(group_sizes[group])
        _copy(steps.smoothed[last], steps.filtered[last])
        for step in range(last, first - 1, -1):
            smoothed, gain = steps.smoothed[step], steps.gains[step]
            if step < last:
                _set_sum(work, steps.smoothed[step + 1], -1.0, steps.predicted[step + 1])
                product(lag, None, work, gain)
                product(smoothed, steps.filtered[step], gain.T, lag)
                product(lag, None, steps.smoothed[step + 1], gain)
                _set_sum(sums.lagged, sums.lagged, size, lag)
            squares = sums.by_pattern[step_patterns[step], :-1]
            _set_sum(squares, squares, size, smoothed)


@inlined
def _run_end(patterns: np.ndarray, start: int) -> int:
    """Where the steps that share this one's pattern stop."""
    stop = start + 1
    while stop < len(patterns) and patterns[stop] == patterns[start]:
        stop += 1
    return stop


@inlined
def _add_trial(sums: Sums, values: np.ndarray, mean: np.ndarray, patterns: np.ndarray) -> None:
    product(sums.cross, sums.cross, values.T, mean)
    product(sums.lagged, sums.lagged, mean[1:].T, mean[:-1])
    start = 0
    while start < len(mean):
        stop, total = _run_end(patterns, start), sums.by_pattern[patterns[start]]
        product(total[:-1], total, mean[start:stop].T, mean[start:stop])
        for column in range(0, mean.shape[1], WIDTH):
            lanes = load(total, (len(total) - 1, column))
            for time in range(start, stop):
                lanes += load(mean, (time, column))
            store(total, (len(total) - 1, column), lanes)
        start = stop


@inlined
def _times(rows: np.ndarray, matrix: np.ndarray, column: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """These columns of ``rows @ matrix``, for a batch's rows, left in the registers."""
    a = b = c = d = filled(0.0)
    for inner in range(len(matrix)):
        lanes = load(matrix, (inner, column))
        a += repeat(rows, (0, inner)) * lanes
        b += repeat(rows, (1, inner)) * lanes
        c += repeat(rows, (2, inner)) * lanes
        d += repeat(rows, (3, inner)) * lanes
    return a, b, c, d


@inlined
def _filter(
    model: Model,
    steps: Steps,
    first: int,
    patterns: np.ndarray,
    priors: np.ndarray,
    states: np.ndarray,
    misfit: np.ndarray,
) -> None:
    length, width = len(patterns), states.shape[2]
    surprise, white = states[length], states[length + 1]
    for column in range(0, width, WIDTH):
        for place in range(BATCH):
            store(priors, (0, place, column), load(model.initial_mean, (column,)))
            store(misfit, (place, column), filled(0.0))
    for time in range(length):
        prior, state, pattern = priors[time], states[time], patterns[time]
        for column in range(0, width, WIDTH):
            expected = _times(prior, model.precisions[pattern], column)
            baseline = load(model.baselines, (pattern, column))
            for place in range(BATCH):
                index = place, column
                evidence = load(state, index) + baseline
                unexpected = evidence - expected[place]
                store(surprise, index, unexpected)
                fit = load(prior, index) * (evidence + unexpected)
                store(misfit, index, load(misfit, index) - fit)
        # Through the root, since the covariance itself would round away the likelihood of
        # features that have almost no noise.
        for column in range(0, width, WIDTH):
            explained = _times(surprise, steps.transposed_roots[first + time], column)
            for place in range(BATCH):
                index, own = (place, column), explained[place]
                store(white, index, own)
                store(misfit, index, load(misfit, index) - own * own)
        for column in range(0, width, WIDTH):
            change = _times(white, steps.roots[first + time], column)
            for place in range(BATCH):
                store(state, (place, column), load(prior, (place, column)) + change[place])
        for column in range(0, width, WIDTH):
            following = _times(state, model.dynamics, column)
            for place in range(BATCH):
                store(priors, (time + 1, place, column), following[place])


@inlined
def _smooth(gains: np.ndarray, priors: np.ndarray, states: np.ndarray) -> None:
    surprise = states[len(gains)]
    for time in range(len(gains) - 2, -1, -1):
        for column in range(0, states.shape[2], WIDTH):
            for place in range(BATCH):
                later = time + 1, place, column
                store(surprise, (place, column), load(states, later) - load(priors, later))
        for column in range(0, states.shape[2], WIDTH):
            change = _times(surprise, gains[time], column)
            for place in range(BATCH):
                index = time, place, column
                store(states, index, load(states, index) + change[place])


@kernel
def run_means(
    model: Model,
    steps: Steps,
    values: np.ndarray,  # (trial, time, feature)
    step_patterns: np.ndarray,
    batches: np.ndarray,  # (batch, 2 + BATCH): first step, length, and trials, ending in -1
    smooth: bool,
    summed: bool,
    scratch: np.ndarray,  # (2, time + 2, BATCH, latent)
    means: np.ndarray,  # (trial, time, latent)
    misfit: np.ndarray,  # (trial, latent)
    sums: Sums,
) -> None:
    """Fill these trials' means and misfit. With ``summed``, add to the sums too.

    A batch is read for the second time while it is still in the cache.
    """
    for batch in batches:
        first, length, n = batch[0], batch[1], 0
        while n < BATCH and batch[2 + n] >= 0:
            n += 1
        trials, patterns = batch[2 : 2 + n], step_patterns[first : first + length]
        # Each step's state holds first its evidence, then its filtered and its smoothed mean.
        priors, states = scratch[0], scratch[1]
        for place in range(n):
            start = 0
            while start < length:
                stop = length if len(model.weights) == 1 else _run_end(patterns, start)
                weights = model.weights[min(patterns[start], len(model.weights) - 1)]
                observed = values[trials[place], start:stop]
                streamed_product(states[start:stop, place], None, observed, weights)
                start = stop
        for place in range(n, BATCH):
            _copy(states[:length, place], states[:, 0])
        fits = scratch[0, length + 1]
        _filter(model, steps, first, patterns, priors, states, fits)
        for place in range(n):
            _copy(misfit[trials[place] : trials[place] + 1], fits[place:])
        if smooth:
            _smooth(steps.gains[first : first + length], priors, states)

        for place in range(n):
            mean = means[trials[place], :length]
            _copy(mean, states[:, place])
            if summed:
                _add_trial(sums, values[trials[place]], mean, patterns)
