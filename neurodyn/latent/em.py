"""Expectation-maximisation for a linear dynamical system, on features of unit variance."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from neurodyn.core.errors import NeurodynError
from neurodyn.core.progress import track
from neurodyn.latent import kalman
from neurodyn.latent.inference import noise_misfit
from neurodyn.latent.maximisation import floored, maximise, moments_of
from neurodyn.latent.observations import Observations
from neurodyn.latent.quick_update import QuickUpdate
from neurodyn.latent.reducer import leading_axes
from neurodyn.latent.smoother import Smoother
from neurodyn.latent.system import System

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
    smoother = Smoother(system, data, kalman.SUM, keep_means=full and not data.complete)
    quick_update = QuickUpdate(data, n_latents, full=full) if data.complete else None
    means, converged = smoother.posterior().means, False
    trace = [-(noise_misfit(system, data) + smoother.run()) / 2]
    for _ in track(range(n_iter), "Fitting the LDS"):
        sums = smoother.sums()
        misfit = quick_update(smoother.model, sums) if quick_update else math.nan
        was_quick = not math.isnan(misfit)
        if not was_quick:
            system = maximise(system, data, means, sums)
            smoother.use(system)
            misfit = noise_misfit(system, data)
        trace.append(-(misfit + smoother.run()) / 2)
        if not math.isfinite(trace[-1]):
            raise NeurodynError(
                f"The LDS fit broke down at iteration {len(trace) - 1}, most likely because the "
                f"data have fewer than {n_latents} dimensions. Use fewer latents."
            )
        converged = trace[-1] - trace[-2] < tol * data.n_rows and tol > 0
        if converged:
            break
    if was_quick:
        system = maximise(system, data, means, sums)
    average = moments_of(smoother.sums(), data).by_pattern.sum(axis=0) / data.n_rows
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
    earlier, later, lagged = (
        own[:rank, :rank] for own in (total - last.T @ last, total - first.T @ first, lagged)
    )
    transition = lagged @ np.linalg.pinv(earlier)
    residuals = later - transition @ lagged.T

    dynamics, noise = np.zeros((n_latents, n_latents)), np.eye(n_latents)
    emissions = np.zeros((data.n_features, n_latents))
    dynamics[:rank, :rank], emissions[:, :rank] = transition, axes * scales
    noise[:rank, :rank] = floored(residuals / n_pairs, 1e-3)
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
