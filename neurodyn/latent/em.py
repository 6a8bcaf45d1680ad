"""Expectation-maximisation for a linear dynamical system, on features of unit variance."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from neurodyn.core.errors import NeurodynError
from neurodyn.core.progress import track
from neurodyn.latent.inference import Posterior, infer, total_log_likelihood
from neurodyn.latent.observations import Observations
from neurodyn.latent.reducer import leading_axes
from neurodyn.latent.system import System

# Least variances, which keep the likelihood bounded when latents explain a feature entirely.
# Each update is the exact maximum under its floor, so the likelihood still cannot fall.
EMISSION_FLOOR = 1e-6
_LATENT_FLOOR = 1e-9
_LEAST_STARTING_NOISE = 0.1


class Fit(NamedTuple):
    system: System
    log_likelihoods: np.ndarray
    converged: bool
    latent_covariance: np.ndarray


def run_em(data: Observations, n_latents: int, *, n_iter: int, tol: float, full: bool) -> Fit:
    """Fit from a start at the principal components, which needs no random numbers."""
    system = starting_point(data, n_latents)
    if full:
        system = replace(system, emission_noise=np.diag(system.emission_noise))
    posterior = infer(system, data, smooth=True)
    trace = [total_log_likelihood(system, data, posterior)]
    converged = False
    for _ in track(range(n_iter), "Fitting the LDS"):
        system = maximise(system, data, posterior)
        posterior = infer(system, data, smooth=True)
        trace.append(total_log_likelihood(system, data, posterior))
        if not np.isfinite(trace[-1]):
            raise NeurodynError(
                f"The LDS fit broke down at iteration {len(trace) - 1}, most likely because the "
                f"data have fewer than {n_latents} dimensions. Use fewer latents."
            )
        converged = trace[-1] - trace[-2] < tol * data.values.shape[1] and tol > 0
        if converged:
            break
    assert posterior.moments is not None
    moments = posterior.moments.sum(axis=0) / data.values.shape[1]
    covariance = moments[:-1, :-1] - np.outer(moments[-1, :-1], moments[-1, :-1])
    return Fit(system, np.array(trace[1:]), bool(converged), covariance)


def starting_point(data: Observations, n_latents: int) -> System:
    """Principal components as latents of unit variance, and a regression for their dynamics."""
    n_columns = data.values.shape[1]
    variances, axes = leading_axes(data.scatter / n_columns, min(n_latents, data.n_features))
    rank = int((variances > 1e-8 * variances[0]).sum())
    scales, axes = np.sqrt(variances[:rank]), axes[:, :rank]
    scores = (axes / scales).T @ data.values
    earlier = np.flatnonzero(~data.is_last_step[data.column_steps])
    before = scores[:, earlier]
    after = scores[:, earlier + data.step_sizes[data.column_steps[earlier]]]
    transition = after @ before.T @ np.linalg.pinv(before @ before.T)
    residuals = after - transition @ before

    dynamics, noise = np.zeros((n_latents, n_latents)), np.eye(n_latents)
    emissions = np.zeros((data.n_features, n_latents))
    dynamics[:rank, :rank], emissions[:, :rank] = transition, axes * scales
    noise[:rank, :rank] = _floored(residuals @ residuals.T / len(earlier), 1e-3)
    unexplained = 1 - (emissions**2).sum(axis=1)
    # Latents beyond the data's rank start as faint, delayed copies of the others.
    for extra in range(rank, n_latents):
        dynamics[extra, extra - rank] = 0.5
        emissions[:, extra] = 0.3 * emissions[:, extra - rank]
    return System(
        dynamics=dynamics,
        dynamics_noise=noise,
        emissions=emissions,
        offset=np.zeros(data.n_features),
        emission_noise=np.maximum(unexplained, _LEAST_STARTING_NOISE),
        initial_mean=np.zeros(n_latents),
        initial_covariance=np.eye(n_latents),
    )


def maximise(system: System, data: Observations, posterior: Posterior) -> System:
    """The system that best explains the smoothed latents."""
    moments, lagged = posterior.moments, posterior.lagged
    assert moments is not None
    assert lagged is not None
    first = moments[data.step_times == 0].sum(axis=0) / data.n_trials
    initial_mean = first[-1, :-1]
    before = moments[~data.is_last_step].sum(axis=0)
    after = moments[data.step_times > 0].sum(axis=0)
    dynamics = np.linalg.solve(before[:-1, :-1], lagged.T).T
    dynamics_noise = (after[:-1, :-1] - dynamics @ lagged.T) / after[-1, -1]

    by_pattern = np.zeros((len(data.patterns), *moments.shape[1:]))
    np.add.at(by_pattern, data.step_patterns, moments)
    if system.emission_noise.ndim == 1:
        weights, emission_noise = _emit_diagonal(data, posterior.means, by_pattern)
    else:
        weights, emission_noise = _emit_full(system, data, posterior.means, by_pattern)
    initial_covariance = first[:-1, :-1] - np.outer(initial_mean, initial_mean)
    return System(
        dynamics=dynamics,
        dynamics_noise=_floored(dynamics_noise, _LATENT_FLOOR),
        emissions=weights[:, :-1],
        offset=weights[:, -1],
        emission_noise=emission_noise,
        initial_mean=initial_mean,
        initial_covariance=_floored(initial_covariance, _LATENT_FLOOR),
    )


def _emit_diagonal(
    data: Observations, means: np.ndarray, by_pattern: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Regress each feature on the latents, over the steps at which it was observed."""
    cross = np.column_stack([data.values @ means.T, data.sums])
    if len(by_pattern) == 1:
        weights = np.linalg.solve(by_pattern[0], cross.T).T
    else:
        by_feature = np.tensordot(data.patterns.T.astype(float), by_pattern, 1)
        weights = np.linalg.solve(by_feature, cross[..., None])[..., 0]
    noise = (data.squares - (weights * cross).sum(axis=1)) / data.counts
    return weights, np.maximum(noise, EMISSION_FLOOR)


def _emit_full(
    system: System, data: Observations, means: np.ndarray, by_pattern: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Regress all features at once, treating missing ones as further hidden variables."""
    cross, scatter = np.column_stack([data.values @ means.T, data.sums]), data.scatter.copy()
    current, noise = np.column_stack([system.emissions, system.offset]), system.emission_noise
    informative = data.patterns.any(axis=1)
    for index in np.flatnonzero(informative & ~data.patterns.all(axis=1)):
        seen, columns, moments = (
            data.patterns[index],
            data.pattern_columns[index],
            by_pattern[index],
        )
        gone, values = ~seen, data.values[np.ix_(seen, columns)]
        seen_cross = np.column_stack([values @ means[:, columns].T, values.sum(axis=1)])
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
            gone_seen @ from_seen.T + gone_cross @ from_latents.T + len(columns) * leftover
        )
    moments = by_pattern[informative].sum(axis=0)
    weights = np.linalg.solve(moments, cross.T).T
    return weights, _floored((scatter - weights @ cross.T) / moments[-1, -1], EMISSION_FLOOR)


def _floored(covariance: np.ndarray, floor: float) -> np.ndarray:
    covariance = (covariance + covariance.T) / 2
    try:
        np.linalg.cholesky(covariance - floor * np.eye(len(covariance)))
    except np.linalg.LinAlgError:
        variances, axes = np.linalg.eigh(covariance)
        return (axes * np.maximum(variances, floor)) @ axes.T
    return covariance
