"""Filtering, smoothing and likelihood of a linear dynamical system, as pure functions."""

import numpy as np

from neurodyn.latent import kalman
from neurodyn.latent.observations import Observations
from neurodyn.latent.smoother import Posterior, Smoother
from neurodyn.latent.system import System

_LOG_2PI = np.log(2 * np.pi)


def infer(system: System, data: Observations, *, smooth: bool) -> Posterior:
    """The latents given each trial's past, or with ``smooth`` given all of it."""
    smoother = Smoother(system, data, kalman.SMOOTH if smooth else kalman.FILTER)
    smoother.run()
    return smoother.posterior()


def log_likelihoods(system: System, data: Observations, posterior: Posterior) -> np.ndarray:
    """The log-likelihood of each trial."""
    return -(posterior.misfit + _noise_misfits(system, data)) / 2


def _noise_misfits(system: System, data: Observations) -> np.ndarray:
    """Each trial's -2 log-likelihood if every latent were 0."""
    misfit = np.zeros(len(data.rows))
    for seen, rows in zip(data.patterns, data.pattern_rows, strict=True):
        centred = (data.rows[np.ix_(rows, seen)] - system.offset[seen]).T
        if system.emission_noise.ndim == 1:
            scales = np.sqrt(system.emission_noise[seen])
            whitened = centred / scales[:, None]
        else:
            factor = np.linalg.cholesky(system.emission_noise[np.ix_(seen, seen)])
            scales, whitened = np.diag(factor), np.linalg.solve(factor, centred)
        misfit[rows] = (whitened**2).sum(axis=0) + (2 * np.log(scales) + _LOG_2PI).sum()
    return misfit.reshape(data.n_trials, -1).sum(axis=1)


def noise_misfit(system: System, data: Observations) -> float:
    """The sum of `_noise_misfits`, from sums that spare a pass over the data where they can."""
    offset, noise, counts = system.offset, system.emission_noise, data.counts
    if noise.ndim == 1:
        squares = data.squares - 2 * offset * data.sums + counts * offset**2
        misfit = (squares / noise + counts * np.log(noise)).sum()
    elif data.complete:
        inverse, log_determinant = system.noise_inverse
        misfit = np.vdot(inverse, data.scatter) + counts[0] * log_determinant
        misfit -= offset @ inverse @ (2 * data.sums - counts * offset)
    else:
        return float(_noise_misfits(system, data).sum())
    return float(misfit + counts.sum() * _LOG_2PI)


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
