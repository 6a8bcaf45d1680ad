"""Running the Kalman kernels over all trials, on all cores."""

from typing import NamedTuple

import numpy as np

from neurodyn.core import lanes
from neurodyn.core.crew import Crew
from neurodyn.latent import kalman, kalman_gains
from neurodyn.latent.kalman_gains import PATTERNS, Groups, Model, Steps, Sums
from neurodyn.latent.observations import Observations
from neurodyn.latent.system import System

_VALUES_WORTH_A_SHARE = 2**17
_MOST_SHARES = 32


class Posterior(NamedTuple):
    means: np.ndarray  # (trial, time, latent), 0 after a trial's end
    covariances: np.ndarray  # (step, latent, latent)
    misfit: np.ndarray  # (trial,), the part of -2 log-likelihood that depends on the latents


class Smoother:
    """Inference on these data under one model after another. Each overwrites the last result.

    ``purpose`` is one of `kalman`'s. The model changes through `use`, or in place.
    """

    def __init__(
        self, system: System, data: Observations, purpose: int, *, keep_means: bool = True
    ) -> None:
        self.data, self.n_latents, self._purpose = data, len(system.dynamics), purpose
        parameters = _parameters(system, data)
        self.model = Model(*(lanes.zeros(*own.shape) for own in parameters))
        self._fill_model(parameters)

        k, n_steps, n_blocks = (
            self.n_latents,
            len(data.step_patterns),
            PATTERNS + len(data.patterns),
        )
        share_bounds = _share_bounds(data, n_blocks * k * k)
        n_shares = len(share_bounds) - 1
        self._crew = Crew(n_shares)
        groups = Groups(data.group_steps, data.group_sizes, data.step_patterns)
        sources, log_determinants = np.zeros(n_steps, int), np.zeros(len(groups.sizes))
        self._steps = Steps(sources, log_determinants, *lanes.zeros(5, n_steps, k, k))
        self._shared = self.model, groups, self._steps, lanes.zeros(3, k, k)
        self._trials = kalman.Trials(data.values, data.batches, share_bounds)
        self._scratch = kalman.Scratch(
            lanes.zeros(self._crew.size, 2, data.n_times + 2, kalman.BATCH, k),
            lanes.zeros(self._crew.size, data.n_times, k),
        )
        self._results = kalman.Results(
            means=lanes.zeros(data.n_trials * keep_means, data.n_times, k),
            misfits=np.zeros(data.n_trials),
            smoothed=lanes.zeros(n_steps, k, k),
            squares=lanes.zeros(n_shares, n_blocks, k + 1, k),
            cross=lanes.zeros(n_shares, data.n_features, k),
        )

    def use(self, system: System) -> None:
        """Take another system of the same size, and with the same kind of noise."""
        self._fill_model(_parameters(system, self.data))

    def _fill_model(self, parameters: Model) -> None:
        for padded, own in zip(self.model, parameters, strict=True):
            padded[..., : self.n_latents] = own

    def run(self) -> float:
        """Pass over the data, and return the trials' misfit together."""
        kalman_gains.filter_covariances(*self._shared, kalman_gains.SETTLED)
        own = self._trials, self._scratch, self._results
        self._crew.run(kalman.run_shares, self._purpose, *self._shared, *own)
        return self._results.misfits.sum()

    def posterior(self) -> Posterior:
        """The latents given each trial's past, or if the purpose is more, given all of it."""
        results, steps, k = self._results, self._steps, self.n_latents
        smoothed = self._purpose >= kalman.SMOOTH
        covariances = results.smoothed if smoothed else steps.filtered[steps.sources]
        return Posterior(results.means[..., :k], covariances[..., :k], results.misfits)

    def sums(self) -> Sums:
        """What the maximisation step of EM needs, in new arrays."""
        return Sums(np.add.reduce(self._results.squares), np.add.reduce(self._results.cross))


def _share_bounds(data: Observations, n_sums: int) -> np.ndarray:
    """Shares shrink, so that the threads end together.

    They depend on the data alone, so that sums are the same on any number of cores.
    """
    worth = max(_VALUES_WORTH_A_SHARE, 4 * n_sums)
    left = np.linspace(1, 0, min(max(data.values.size // worth, 1), _MOST_SHARES) + 1) ** 2
    return np.unique(np.round(len(data.batches) * (1 - left)).astype(int))


def _parameters(system: System, data: Observations) -> Model:
    start = system.initial_mean, system.initial_covariance
    return Model(system.dynamics.T, system.dynamics_noise, *start, *_information(system, data))


def _information(system: System, data: Observations) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The weights, baselines and precisions of `Model`."""
    emissions, noise = system.emissions, system.emission_noise
    if noise.ndim == 1:
        weights = (emissions / noise[:, None])[None]
        if not data.complete:
            per_feature = weights[0, :, :, None] * emissions[:, None, :]
            precisions = np.tensordot(data.patterns.astype(float), per_feature, 1)
            return weights, -(data.patterns * system.offset) @ weights[0], precisions
    elif data.complete:
        weights = (system.noise_inverse.matrix @ emissions)[None]
    else:
        weights = np.zeros((len(data.patterns), *emissions.shape))
        for own, seen in zip(weights, data.patterns, strict=True):
            own[seen] = np.linalg.solve(noise[np.ix_(seen, seen)], emissions[seen])
    return weights, -system.offset @ weights, weights.mT @ emissions
