"""Expectation-maximisation for a linear dynamical system, on features of unit variance."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from neurodyn.core.errors import NeurodynError
from neurodyn.core.progress import track
from neurodyn.latent.inference import total_log_likelihood
from neurodyn.latent.observations import Observations
from neurodyn.latent.reducer import leading_axes
from neurodyn.latent.smoother import Moments, Smoother
from neurodyn.latent.system import Inverse, System, inverted

# Least variances, which keep the likelihood bounded when latents explain a feature entirely.
# Each update is the exact maximum under its floor, so the likelihood still cannot fall.
EMISSION_FLOOR = 1e-6
_LATENT_FLOOR = 1e-9
_LEAST_STARTING_NOISE = 0.1
# Below this trace of the noise's inverse, no floor is near and Woodbury's identity is accurate.
_WELL_CONDITIONED = 1e5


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
    smoother = Smoother(data, n_latents)
    posterior, moments = smoother.expectations(system)
    trace = [total_log_likelihood(system, data, posterior)]
    converged = False
    for _ in track(range(n_iter), "Fitting the LDS"):
        system = maximise(system, data, posterior.means, moments)
        posterior, moments = smoother.expectations(system)
        trace.append(total_log_likelihood(system, data, posterior))
        if not np.isfinite(trace[-1]):
            raise NeurodynError(
                f"The LDS fit broke down at iteration {len(trace) - 1}, most likely because the "
                f"data have fewer than {n_latents} dimensions. Use fewer latents."
            )
        converged = trace[-1] - trace[-2] < tol * data.n_rows and tol > 0
        if converged:
            break
    average = moments.by_pattern.sum(axis=0) / data.n_rows
    covariance = average[:-1, :-1] - np.outer(average[-1, :-1], average[-1, :-1])
    return Fit(system, np.array(trace[1:]), bool(converged), covariance)


def starting_point(data: Observations, n_latents: int) -> System:
    """Principal components as latents of unit variance, and a regression for their dynamics."""
    variances, axes = leading_axes(data.scatter / data.n_rows, min(n_latents, data.n_features))
    rank = int((variances > 1e-8 * variances[0]).sum())
    scales, axes = np.sqrt(variances[:rank]), axes[:, :rank]
    scores = data.projected(axes / scales)
    n_pairs, starts = data.n_rows - data.n_trials, data.n_times * np.arange(data.n_trials)
    # Sums over pairs of successive steps. Rows after a trial's end are 0, and add nothing.
    total, first, last = scores.T @ scores, scores[starts], scores[starts + data.lengths - 1]
    lagged = scores[1:].T @ scores[:-1] - first[1:].T @ scores[starts[1:] - 1]
    transition = lagged @ np.linalg.pinv(total - last.T @ last)
    residuals = total - first.T @ first - transition @ lagged.T

    dynamics, noise = np.zeros((n_latents, n_latents)), np.eye(n_latents)
    emissions = np.zeros((data.n_features, n_latents))
    dynamics[:rank, :rank], emissions[:, :rank] = transition, axes * scales
    noise[:rank, :rank] = _floored(residuals / n_pairs, 1e-3)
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


def maximise(system: System, data: Observations, means: np.ndarray, moments: Moments) -> System:
    """The system that best explains the smoothed latents."""
    total, lagged = moments.by_pattern.sum(axis=0)[:-1, :-1], moments.lagged
    dynamics = _regressed(lagged, total - moments.last)
    dynamics_noise = (total - moments.first - dynamics @ lagged.T) / (data.n_rows - data.n_trials)
    inverse = None
    if system.emission_noise.ndim == 1:
        weights, emission_noise = _emit_diagonal(data, moments)
    elif data.patterns.all():
        weights, emission_noise, inverse = _emit_complete(data, moments)
    else:
        weights, emission_noise = _emit_full(system, data, means, moments)
    initial_mean = means[:, 0].sum(axis=0) / data.n_trials
    initial_covariance = moments.first / data.n_trials - np.outer(initial_mean, initial_mean)
    return System(
        dynamics=dynamics,
        dynamics_noise=_floored(dynamics_noise, _LATENT_FLOOR),
        emissions=weights[:, :-1],
        offset=weights[:, -1],
        emission_noise=emission_noise,
        initial_mean=initial_mean,
        initial_covariance=_floored(initial_covariance, _LATENT_FLOOR),
    ).knowing(inverse)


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


def _emit_complete(
    data: Observations, totals: Moments
) -> tuple[np.ndarray, np.ndarray, Inverse | None]:
    """Regress all features at once, and invert the noise if that can be done cheaply.

    The noise is the data's covariance less a term of low rank, so Woodbury's identity applies.
    """
    cross, moments = totals.cross / data.n_rows, totals.by_pattern[0] / data.n_rows
    weights = _regressed(cross, moments)
    noise = data.scatter * (1 / data.n_rows)
    noise -= weights @ cross.T
    whole = data.covariance_inverse
    reach = whole.matrix @ cross
    core = inverted(moments - cross.T @ reach)
    inverse = reach @ core.matrix @ reach.T
    inverse += whole.matrix
    if not inverse.trace() < _WELL_CONDITIONED:
        return weights, _floored(noise, EMISSION_FLOOR), None
    shrinkage = core.log_determinant - inverted(moments).log_determinant
    return weights, (noise + noise.T) * 0.5, Inverse(inverse, whole.log_determinant + shrinkage)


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
    return weights, _floored((scatter - weights @ cross.T) / moments[-1, -1], EMISSION_FLOOR)


def _regressed(cross: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """``cross @ inv(moments)``, without the overhead of numpy's solver. NaN if singular."""
    *_, solution, singular = lapack.dgesv(moments, cross.T)
    return solution.T * np.nan if singular else solution.T


def _floored(covariance: np.ndarray, floor: float) -> np.ndarray:
    covariance = (covariance + covariance.T) / 2
    lowered = covariance.copy()
    lowered.flat[:: len(lowered) + 1] -= floor
    _, below_floor = lapack.dpotrf(lowered.T, lower=True, clean=False, overwrite_a=True)
    if below_floor:
        variances, axes = np.linalg.eigh(covariance)
        return (axes * np.maximum(variances, floor)) @ axes.T
    return covariance
