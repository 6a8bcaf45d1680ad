"""Running the Kalman kernels over all trials, on all cores."""

from typing import NamedTuple

import numpy as np

from neurodyn.core import lanes
from neurodyn.core.compute import even_slices, run_threaded
from neurodyn.latent import kalman
from neurodyn.latent.observations import Observations
from neurodyn.latent.system import System


class Posterior(NamedTuple):
    means: np.ndarray  # (trial, time, latent), 0 after a trial's end
    covariances: np.ndarray  # (step, latent, latent)
    misfit: np.ndarray  # (trial,), the part of -2 log-likelihood that depends on the latents


class Moments(NamedTuple):
    """Expectations of the smoothed latents x, summed over trials and time."""

    by_pattern: np.ndarray  # (pattern, latent + 1, latent + 1): x xᵀ, for x with a 1 appended
    cross: np.ndarray  # (feature, latent + 1): y xᵀ, likewise
    lagged: np.ndarray  # x(t+1) x(t)ᵀ
    first: np.ndarray  # x xᵀ at each trial's first step
    last: np.ndarray


class Smoother:
    """Inference on these data under one system after another. Each overwrites the last result."""

    def __init__(self, data: Observations, n_latents: int) -> None:
        self.data, self.n_latents = data, n_latents
        self._shares = [
            data.batches[some] for some in even_slices(len(data.batches), data.n_shares)
        ]
        k, n_shares, n_patterns = n_latents, len(self._shares), len(data.patterns)
        self._model: kalman.Model | None = None
        self._steps = kalman.Steps(*lanes.zeros(6, len(data.step_patterns), k, k))
        self._step_scratch = lanes.zeros(5, k, k)
        self._scratch = lanes.zeros(n_shares, 2, data.n_times + 2, kalman.BATCH, k)
        self._means = lanes.zeros(data.n_trials, data.n_times, k)
        self._misfits = lanes.zeros(data.n_trials, k)
        # Each share's sums, with those of `_parts` one below the other.
        self._sums = lanes.zeros(n_shares, n_patterns * (k + 1) + k + data.n_features, k)
        self._share_sums = [self._parts(own) for own in self._sums]

    def _parts(self, sums: np.ndarray) -> kalman.Sums:
        k, end = self.n_latents, len(self.data.patterns) * (self.n_latents + 1)
        return kalman.Sums(
            sums[:end].reshape(-1, k + 1, sums.shape[1]), sums[end : end + k], sums[end + k :]
        )

    def posterior(self, system: System, *, smooth: bool, summed: bool = False) -> Posterior:
        """The latents given each trial's past, or with ``smooth`` given all of it."""
        data, steps, model = self.data, self._steps, self._as_model(system)
        self._misfits[:] = self._sums[:] = 0
        log_determinants = np.zeros(len(data.group_sizes))
        groups = data.step_patterns, data.group_steps, data.group_sizes
        results = steps, log_determinants, self._share_sums[0]
        kalman.run_covariances(model, *groups, kalman.SETTLED, self._step_scratch, *results)

        def run(share: int) -> None:
            given = data.values, data.step_patterns, self._shares[share], smooth, summed
            results = self._means, self._misfits, self._share_sums[share]
            kalman.run_means(model, steps, *given, self._scratch[share], *results)

        run_threaded(run, range(len(self._shares)))
        return Posterior(
            self._means[..., : self.n_latents],
            (steps.smoothed if smooth else steps.filtered)[..., : self.n_latents],
            self._misfits.sum(axis=1) + log_determinants[data.trial_groups],
        )

    def expectations(self, system: System) -> tuple[Posterior, Moments]:
        """The expectation step of EM."""
        data, k = self.data, self.n_latents
        means, covariances, _ = posterior = self.posterior(system, smooth=True, summed=True)
        sums = self._parts(self._sums.sum(axis=0)[:, :k])
        by_pattern, cross = (
            np.empty((len(data.patterns), k + 1, k + 1)),
            np.empty((len(sums.cross), k + 1)),
        )
        by_pattern[..., :k], by_pattern[:, :k, k] = sums.by_pattern, sums.by_pattern[:, k]
        by_pattern[:, k, k], cross[:, :k], cross[:, k] = data.pattern_sizes, sums.cross, data.sums
        first, last = means[:, 0], means[np.arange(data.n_trials), data.lengths - 1]
        return posterior, Moments(
            by_pattern,
            cross,
            sums.lagged,
            first.T @ first + covariances[data.group_steps[:-1]].T @ data.group_sizes,
            last.T @ last + covariances[data.group_steps[1:] - 1].T @ data.group_sizes,
        )

    def _as_model(self, system: System) -> kalman.Model:
        start = system.initial_mean, system.initial_covariance
        arrays = system.dynamics.T, system.dynamics_noise, *start, *_information(system, self.data)
        self._model = self._model or kalman.Model(*(lanes.zeros(*own.shape) for own in arrays))
        for padded, own in zip(self._model, arrays, strict=True):
            padded[..., : self.n_latents] = own
        return self._model


def _information(system: System, data: Observations) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The weights, baselines and precisions of `kalman.Model`."""
    emissions, noise, complete = system.emissions, system.emission_noise, data.patterns.all()
    if noise.ndim == 1:
        weights = (emissions / noise[:, None])[None]
        if not complete:
            per_feature = weights[0, :, :, None] * emissions[:, None, :]
            precisions = np.tensordot(data.patterns.astype(float), per_feature, 1)
            return weights, -(data.patterns * system.offset) @ weights[0], precisions
    elif complete:
        weights = (system.noise_inverse.matrix @ emissions)[None]
    else:
        weights = np.zeros((len(data.patterns), *emissions.shape))
        for own, seen in zip(weights, data.patterns, strict=True):
            own[seen] = np.linalg.solve(noise[np.ix_(seen, seen)], emissions[seen])
    return weights, -system.offset @ weights, weights.mT @ emissions
