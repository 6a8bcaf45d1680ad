"""The maximisation step of EM, for features of unit variance with any gaps."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from neurodyn.latent.kalman_gains import FIRST, LAGGED, LAST, PATTERNS, Sums
from neurodyn.latent.observations import Observations
from neurodyn.latent.system import System

# Least variances, which keep the likelihood bounded when latents explain a feature entirely.
# Each update is the exact maximum under its floor, so the likelihood still cannot fall.
EMISSION_FLOOR = 1e-6
LATENT_FLOOR = 1e-9


class Moments(NamedTuple):
    """Expectations of the smoothed latents x, summed over trials and time."""

    by_pattern: np.ndarray  # (pattern, latent + 1, latent + 1): x xᵀ, for x with a 1 appended
    cross: np.ndarray  # (feature, latent + 1): y xᵀ, likewise
    lagged: np.ndarray  # x(t+1) x(t)ᵀ
    first: np.ndarray  # x xᵀ at each trial's first step
    last: np.ndarray


def moments_of(sums: Sums, data: Observations) -> Moments:
    k = sums.squares.shape[1] - 1
    squares = sums.squares[..., :k]
    by_pattern = np.empty((len(data.patterns), k + 1, k + 1))
    by_pattern[..., :k], by_pattern[:, :k, k] = squares[PATTERNS:], squares[PATTERNS:, k]
    by_pattern[:, k, k] = data.pattern_sizes
    cross = np.column_stack([sums.cross[:, :k], data.sums])
    return Moments(by_pattern, cross, squares[LAGGED, :k], squares[FIRST, :k], squares[LAST, :k])


def maximise(system: System, data: Observations, means: np.ndarray, sums: Sums) -> System:
    """The system that best explains the smoothed latents.

    The values of ``system``, and ``means``, matter only for full noise in data with gaps.
    """
    moments = moments_of(sums, data)
    total, lagged = moments.by_pattern.sum(axis=0)[:-1, :-1], moments.lagged
    dynamics = _regressed(lagged, total - moments.last)
    dynamics_noise = (total - moments.first - dynamics @ lagged.T) / (data.n_rows - data.n_trials)
    if system.emission_noise.ndim == 1:
        weights, emission_noise = _emit_diagonal(data, moments)
    else:
        weights, emission_noise = _emit_full(system, data, means, moments)
    initial_mean = sums.squares[FIRST, -1, : len(lagged)] / data.n_trials
    initial_covariance = moments.first / data.n_trials - np.outer(initial_mean, initial_mean)
    return System(
        dynamics=dynamics,
        dynamics_noise=floored(dynamics_noise, LATENT_FLOOR),
        emissions=weights[:, :-1],
        offset=weights[:, -1],
        emission_noise=emission_noise,
        initial_mean=initial_mean,
        initial_covariance=floored(initial_covariance, LATENT_FLOOR),
    )


def _emit_diagonal(data: Observations, totals: Moments) -> tuple[np.ndarray, np.ndarray]:
    """Regress each feature on the latents, over the steps at which it was observed."""
    cross, by_pattern = totals.cross, totals.by_pattern
    if len(by_pattern) == 1:
        weights = _regressed(cross, by_pattern[0])
    else:
        by_feature = np.tensordot(data.patterns.T.astype(float), by_pattern, 1)
        weights = np.linalg.solve(by_feature, cross[..., None])[..., 0]
    noise = (data.squares - (weights * cross).sum(axis=1)) / data.counts
    return weights, np.maximum(noise, EMISSION_FLOOR)


def _emit_full(
    system: System, data: Observations, means: np.ndarray, totals: Moments
) -> tuple[np.ndarray, np.ndarray]:
    """Regress all features at once, treating missing ones as further hidden variables."""
    cross, scatter, by_pattern = totals.cross.copy(), data.scatter.copy(), totals.by_pattern
    current, noise = np.column_stack([system.emissions, system.offset]), system.emission_noise
    informative = data.patterns.any(axis=1)
    for index in np.flatnonzero(informative & ~data.patterns.all(axis=1)):
        seen, rows, moments = data.patterns[index], data.pattern_rows[index], by_pattern[index]
        gone, values = ~seen, data.rows[np.ix_(rows, seen)].T
        latents = means[np.divmod(rows, data.n_times)]
        seen_cross = np.column_stack([values @ latents, values.sum(axis=1)])
        # missing = from_seen @ observed + from_latents @ (latents, 1) + independent noise
        from_seen = np.linalg.solve(noise[np.ix_(seen, seen)], noise[np.ix_(seen, gone)]).T
        from_latents = current[gone] - from_seen @ current[seen]
        leftover = noise[np.ix_(gone, gone)] - from_seen @ noise[np.ix_(seen, gone)]
        gone_cross = from_seen @ seen_cross + from_latents @ moments
        gone_seen = (from_seen @ values) @ values.T + from_latents @ seen_cross.T
        cross[gone] += gone_cross
        scatter[np.ix_(gone, seen)] += gone_seen
        scatter[np.ix_(seen, gone)] += gone_seen.T
        scatter[np.ix_(gone, gone)] += (
            gone_seen @ from_seen.T + gone_cross @ from_latents.T + len(rows) * leftover
        )
    moments = by_pattern[informative].sum(axis=0)
    weights = _regressed(cross, moments)
    return weights, floored((scatter - weights @ cross.T) / moments[-1, -1], EMISSION_FLOOR)


def _regressed(cross: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """``cross @ inv(moments)``, without the overhead of numpy's solver. NaN if singular."""
    *_, solution, singular = lapack.dgesv(moments, cross.T)
    return solution.T * np.nan if singular else solution.T


def floored(covariance: np.ndarray, floor: float) -> np.ndarray:
    covariance = (covariance + covariance.T) / 2
    lowered = covariance.copy()
    lowered.flat[:: len(lowered) + 1] -= floor
    _, below_floor = lapack.dpotrf(lowered.T, lower=True, clean=False, overwrite_a=True)
    if below_floor:
        variances, axes = np.linalg.eigh(covariance)
        return (axes * np.maximum(variances, floor)) @ axes.T
    return covariance
