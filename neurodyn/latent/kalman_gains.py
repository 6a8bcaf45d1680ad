"""The part of Kalman filtering and smoothing that does not depend on the data, compiled.

Observations enter in information form, so the recursions don't grow with the number of features.
Latents are rows, widened with zeros to whole lanes, so a matrix that acts on them is transposed.
"""

from typing import NamedTuple

import numpy as np

from neurodyn.core.lane_matrices import copy, invert_root, set_sum, transpose
from neurodyn.core.lane_product import product
from neurodyn.core.lanes import inlined, kernel, routine

# A covariance that changes by less than this share of itself has settled, but for rounding.
SETTLED = 1e-15
# The blocks of `Sums.squares`. Those of the patterns follow.
FIRST, LAST, LAGGED, PATTERNS = range(4)


class Model(NamedTuple):
    dynamics: np.ndarray  # (latent, latent), transposed
    dynamics_noise: np.ndarray
    initial_mean: np.ndarray
    initial_covariance: np.ndarray
    weights: np.ndarray  # (pattern or 1, feature, latent): inv(noise) @ emissions
    baselines: np.ndarray  # (pattern, latent): -offset @ weights
    precisions: np.ndarray  # (pattern, latent, latent): emissions.T @ weights


class Groups(NamedTuple):
    bounds: np.ndarray  # (group + 1,): where each group's steps begin
    sizes: np.ndarray
    patterns: np.ndarray  # (step,)


class Steps(NamedTuple):
    """Matrices as ``(step, latent, latent)``. A step that has settled uses those of its source."""

    sources: np.ndarray  # (step,)
    log_determinants: np.ndarray  # (group,): the covariances' part of a trial's misfit
    filtered: np.ndarray  # roots.T @ roots
    roots: np.ndarray
    transposed_roots: np.ndarray
    following: np.ndarray  # the covariance predicted for the next step
    gains: np.ndarray  # the smoother's, transposed


class Sums(NamedTuple):
    """Of the smoothed latents x, over trials and time."""

    squares: np.ndarray  # (block, latent + 1, latent): x xᵀ and below it x; or x(t+1) x(t)ᵀ
    cross: np.ndarray  # (feature, latent): y xᵀ


@inlined
def _has_settled(covariance: np.ndarray, earlier: np.ndarray, tolerance: float) -> bool:
    for i in range(len(covariance)):
        for j in range(i + 1):
            change = covariance[i, j] - earlier[i, j]
            if not change**2 < tolerance**2 * earlier[i, i] * earlier[j, j]:
                return False
    return True


@kernel
def filter_covariances(
    model: Model, groups: Groups, steps: Steps, scratch: np.ndarray, tolerance: float
) -> None:
    """Fill ``steps``. The scratch space is ``(3, latent, latent)``."""
    root, inverse, work = scratch[0], scratch[1], scratch[2]
    for group in range(len(groups.sizes)):
        predicted, source, settled = model.initial_covariance, 0, False
        of_prediction = of_step = invert_root(root, predicted)
        product(inverse, None, root.T, root)
        steps.log_determinants[group] = 0.0
        for step in range(groups.bounds[group], groups.bounds[group + 1]):
            pattern = groups.patterns[step]
            if not settled or pattern != groups.patterns[source]:
                set_sum(work, inverse, 1.0, model.precisions[pattern])
                source, of_step = step, of_prediction + invert_root(steps.roots[step], work)
                transpose(steps.transposed_roots[step], steps.roots[step])
                product(steps.filtered[step], None, steps.transposed_roots[step], steps.roots[step])
                product(work, None, model.dynamics.T, steps.filtered[step])
                product(steps.following[step], model.dynamics_noise, work, model.dynamics)
                settled = _has_settled(steps.following[step], predicted, tolerance)
                predicted = steps.following[step]
                of_prediction = invert_root(root, predicted)
                product(inverse, None, root.T, root)
                product(steps.gains[step], None, inverse, work)
            steps.sources[step] = source
            steps.log_determinants[group] += of_step


@inlined
def _add(total: np.ndarray, weight: float, matrix: np.ndarray) -> None:
    set_sum(total[:-1], total, weight, matrix)


@routine
def smooth_covariances(
    groups: Groups, steps: Steps, scratch: np.ndarray, smoothed: np.ndarray, squares: np.ndarray
) -> None:
    """Fill ``smoothed``, and add the covariances' part of the sums."""
    work, lag = scratch[1], scratch[2]
    for group in range(len(groups.sizes)):
        first, last = groups.bounds[group], groups.bounds[group + 1] - 1
        size = float(groups.sizes[group])
        copy(smoothed[last], steps.filtered[steps.sources[last]])
        for step in range(last, first - 1, -1):
            if step < last:
                source, later = steps.sources[step], smoothed[step + 1]
                gain = steps.gains[source]
                set_sum(work, later, -1.0, steps.following[source])
                product(lag, None, work, gain)
                product(smoothed[step], steps.filtered[source], gain.T, lag)
                product(lag, None, later, gain)
                _add(squares[LAGGED], size, lag)
            _add(squares[PATTERNS + groups.patterns[step]], size, smoothed[step])
        _add(squares[FIRST], size, smoothed[first])
        _add(squares[LAST], size, smoothed[last])
