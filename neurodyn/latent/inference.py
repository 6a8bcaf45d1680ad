"""Filtering, smoothing and likelihood of a linear dynamical system, as pure functions."""

from typing import NamedTuple

import numpy as np

from neurodyn.latent import kalman
from neurodyn.latent.observations import Observations
from neurodyn.latent.system import System

_Projection = tuple[np.ndarray, np.ndarray, np.ndarray]
_LOG_2PI = np.log(2 * np.pi)


class Posterior(NamedTuple):
    means: np.ndarray  # (latent, column)
    covariances: np.ndarray  # (step, latent, latent)
    misfit: np.ndarray  # (trial,), the part of -2 log-likelihood that depends on the latents
    moments: np.ndarray | None = None  # (step, latent + 1, latent + 1)
    lagged: np.ndarray | None = None  # (latent, latent)


def infer(system: System, data: Observations, *, smooth: bool) -> Posterior:
    """The latents given each trial's past, or with ``smooth`` given all of it."""
    dynamics = _packed(system.dynamics)
    groups = data.group_sizes, data.group_lengths
    project = _project_diagonal if system.emission_noise.ndim == 1 else _project_full
    means, covariances, predicted, inverses, grouped_misfit = kalman.run_filter(
        dynamics,
        _packed(system.dynamics_noise),
        _packed(system.initial_mean),
        _packed(system.initial_covariance),
        *project(system, data),
        data.step_patterns,
        *groups,
    )
    misfit = grouped_misfit[np.argsort(data.trial_order)]
    if not smooth:
        return Posterior(means, covariances, misfit)
    sums = kalman.run_smoother(dynamics, means, covariances, predicted, inverses, *groups)
    return Posterior(means, covariances, misfit, *sums)


def _packed(array: np.ndarray) -> np.ndarray:
    """One memory layout for the kernels, since each other would be compiled anew."""
    return np.array(array, dtype=float, order="C")


def _project_diagonal(system: System, data: Observations) -> _Projection:
    """Take every observation to latent size, in one product."""
    weights = system.emissions / system.emission_noise[:, None]
    per_feature = weights[:, :, None] * system.emissions[:, None, :]
    return (
        weights.T @ data.values,
        data.patterns @ (weights * system.offset[:, None]),
        np.tensordot(data.patterns.astype(float), per_feature, 1),
    )


def _project_full(system: System, data: Observations) -> _Projection:
    n_latents = len(system.dynamics)
    evidence = np.empty((n_latents, data.values.shape[1]))
    offsets = np.empty((len(data.patterns), n_latents))
    precisions = np.empty((len(data.patterns), n_latents, n_latents))
    for index, seen in enumerate(data.patterns):
        weights = np.zeros_like(system.emissions)
        noise = system.emission_noise[np.ix_(seen, seen)]
        weights[seen] = np.linalg.solve(noise, system.emissions[seen])
        columns = data.pattern_columns[index] if len(data.patterns) > 1 else slice(None)
        evidence[:, columns] = weights.T @ data.values[:, columns]
        offsets[index], precisions[index] = system.offset @ weights, weights.T @ system.emissions
    return evidence, offsets, precisions


def log_likelihoods(system: System, data: Observations, posterior: Posterior) -> np.ndarray:
    """The log-likelihood of each trial."""
    misfit = np.empty(data.values.shape[1])
    for seen, columns in zip(data.patterns, data.pattern_columns, strict=True):
        centred = data.values[np.ix_(seen, columns)] - system.offset[seen, None]
        if system.emission_noise.ndim == 1:
            scales = np.sqrt(system.emission_noise[seen])
            whitened = centred / scales[:, None]
        else:
            factor = np.linalg.cholesky(system.emission_noise[np.ix_(seen, seen)])
            scales, whitened = np.diag(factor), np.linalg.solve(factor, centred)
        misfit[columns] = (whitened**2).sum(axis=0) + (2 * np.log(scales) + _LOG_2PI).sum()
    return -(posterior.misfit + np.bincount(data.column_trials, misfit)) / 2


def total_log_likelihood(system: System, data: Observations, posterior: Posterior) -> float:
    """The sum of `log_likelihoods`, from sums that spare a pass over the data where they can."""
    offset, noise, counts = system.offset, system.emission_noise, data.counts
    if noise.ndim == 1:
        squares = data.squares - 2 * offset * data.sums + counts * offset**2
        misfit = (squares / noise + counts * np.log(noise)).sum()
    elif data.patterns.all():
        shift = np.outer(offset, data.sums - counts * offset / 2)
        misfit = np.trace(np.linalg.solve(noise, data.scatter - shift - shift.T))
        misfit += counts[0] * np.linalg.slogdet(noise)[1]
    else:
        return float(log_likelihoods(system, data, posterior).sum())
    return float(-(posterior.misfit.sum() + misfit + counts.sum() * _LOG_2PI) / 2)


def sample(system: System, n_trials: int, n_steps: int, rng: np.random.Generator) -> np.ndarray:
    """Observations drawn from the system, as ``(trial, feature, time)``."""

    def noise(covariance: np.ndarray) -> np.ndarray:
        draws = rng.standard_normal((n_trials, len(covariance)))
        if covariance.ndim == 1:
            return draws * np.sqrt(covariance)
        return draws @ np.linalg.cholesky(covariance).T

    values = np.empty((n_trials, len(system.offset), n_steps))
    latents = system.initial_mean + noise(system.initial_covariance)
    for time in range(n_steps):
        values[..., time] = latents @ system.emissions.T + system.offset
        values[..., time] += noise(system.emission_noise)
        latents = latents @ system.dynamics.T + noise(system.dynamics_noise)
    return values


def predict_next(system: System, data: Observations) -> np.ndarray:
    """Each step's features as predicted from the steps before it, ``(trial, feature, time)``."""
    filtered = data.by_trial(infer(system, data, smooth=False).means)
    latents = np.empty_like(filtered)
    latents[..., 0] = system.initial_mean
    latents[..., 1:] = system.dynamics @ filtered[..., :-1]
    latents[np.isnan(filtered)] = np.nan
    return system.emissions @ latents + system.offset[:, None]
