"""Fitting an LDS to features as they come: of any scale, constant or duplicated."""

from dataclasses import replace
from numbers import Real
from typing import NamedTuple

import numpy as np

from neurodyn.core.compute import one_blas_thread
from neurodyn.core.errors import NeurodynError
from neurodyn.core.trial_moments import TrialMoments
from neurodyn.latent.em import run_em
from neurodyn.latent.maximisation import EMISSION_FLOOR
from neurodyn.latent.observations import Observations
from neurodyn.latent.reducer import standard_signs
from neurodyn.latent.system import System

# A latent that the features hardly show is not shrunk below this share of the first.
_LEAST_LATENT_SCALE = 1e-4


class FittedSystem(NamedTuple):
    system: System
    log_likelihoods: np.ndarray
    converged: bool
    ignored: dict[int, int | None]  # for each ignored feature, the one it copies, if any


class Standardised:
    """``(trial, feature, time)`` values, ready to be fitted with any number of latents.

    A constant or a copy is modelled as noise alone. Left in, either would draw a latent to itself,
    since no noise is infinitely likely.
    """

    @one_blas_thread()
    def __init__(self, values: np.ndarray, lengths: np.ndarray) -> None:
        if lengths.max() < 2:
            raise NeurodynError("An LDS needs trials of two time steps or more. Widen the window.")
        self.mean, deviation = map(np.nan_to_num, TrialMoments(values).pooled())
        self.varies = varies = deviation > 0
        if not varies.any():
            raise NeurodynError("Every feature is constant, so there are no dynamics to fit.")
        # A constant gets the least noise that the others could have, whatever their unit.
        self.scale = np.where(varies, deviation, EMISSION_FLOOR**0.5 * np.median(deviation[varies]))
        self.data = Observations(values, lengths, self.mean, self.scale)
        self.counts = self.data.counts
        self.ignored = dict.fromkeys(np.flatnonzero(~varies).tolist()) | _copies(self.data.scatter)
        self.used = used = np.setdiff1d(np.arange(len(varies)), list(self.ignored))
        if self.ignored:
            self.data = Observations(values[:, used], lengths, self.mean[used], self.scale[used])

    @one_blas_thread()
    def fit(
        self, n_latents: int, *, n_iter: int, tol: float, full: bool, orthonormal: bool = False
    ) -> FittedSystem:
        """A system in the values' own units."""
        if not isinstance(tol, Real):
            raise NeurodynError(f"tol={tol!r} must be a number; 0 runs every iteration.")
        fit = run_em(self.data, n_latents, n_iter=n_iter, tol=tol, full=full)
        scale, used, ignored = self.scale, self.used, list(self.ignored)
        emissions, offset = np.zeros((len(scale), n_latents)), np.zeros(len(scale))
        noise = np.eye(len(scale)) if full else np.ones(len(scale))
        emissions[used], offset[used] = fit.system.emissions, fit.system.offset
        noise[np.ix_(used, used) if full else used] = fit.system.emission_noise
        system = replace(
            fit.system,
            emissions=emissions * scale[:, None],
            offset=offset * scale + self.mean,
            emission_noise=noise * (np.outer(scale, scale) if full else scale**2),
        )
        # The trace is of all features in their own units, as the fitted model scores them.
        as_noise = self.counts[ignored] @ (np.log(2 * np.pi) + self.varies[ignored]) / 2
        trace = fit.log_likelihoods - self.counts @ np.log(scale) - as_noise
        system = _in_standard_basis(system, fit.latent_covariance, orthonormal)
        return FittedSystem(system, trace, fit.converged, self.ignored)


def _copies(scatter: np.ndarray) -> dict[int, int]:
    """Features that equal an earlier one but for gain, sign and offset."""
    norms = np.sqrt(np.diag(scatter))
    same = np.tril(np.abs(scatter) > (1 - 1e-10) * np.outer(norms, norms), -1)
    return {int(copy): int(same[copy].argmax()) for copy in np.flatnonzero(same.any(axis=1))}


def _in_standard_basis(system: System, latent_covariance: np.ndarray, orthonormal: bool) -> System:
    """The same model with uncorrelated latents, ordered by how much variance they explain.

    The likelihood leaves the basis open, but distances between latents depend on it. Either the
    latents have unit variance, or with ``orthonormal`` the emissions have unit length.
    """
    whitening = np.linalg.cholesky(latent_covariance)
    loadings = system.emissions @ whitening
    variances, rotation = np.linalg.eigh(loadings.T @ loadings)
    variances, rotation = variances[::-1], rotation[:, ::-1]
    scales = np.sqrt(np.maximum(variances, _LEAST_LATENT_SCALE**2 * variances[0]))
    signs = standard_signs(loadings @ rotation / scales)
    scales = signs * scales if orthonormal else signs
    to_old = whitening @ rotation / scales
    to_new = scales[:, None] * rotation.T @ np.linalg.inv(whitening)

    def covariance_in_new(covariance: np.ndarray) -> np.ndarray:
        moved = to_new @ covariance @ to_new.T
        return (moved + moved.T) / 2

    return replace(
        system,
        dynamics=to_new @ system.dynamics @ to_old,
        dynamics_noise=covariance_in_new(system.dynamics_noise),
        emissions=system.emissions @ to_old,
        initial_mean=to_new @ system.initial_mean,
        initial_covariance=covariance_in_new(system.initial_covariance),
    )
