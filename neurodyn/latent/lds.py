"""The linear dynamical system as an estimator."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any, ClassVar, Literal, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from neurodyn.core.compute import random_stream
from neurodyn.core.errors import check_count, check_option, listing, warn
from neurodyn.core.features import feature_names, observed_values, single_activity
from neurodyn.core.history import with_step
from neurodyn.core.recording import channel_names
from neurodyn.latent import inference
from neurodyn.latent.dimension import NOISE_MODELS, choose_n_latents
from neurodyn.latent.fitting import Standardised
from neurodyn.latent.observations import Observations
from neurodyn.latent.reducer import Reducer
from neurodyn.latent.system import System, checked_system, compact


class LDS(Reducer):
    """A linear dynamical system with Gaussian noise, fitted to many trials by EM.

    ``x(t+1) = dynamics_ @ x(t) + noise`` and ``y(t) = emissions_ @ x(t) + offset_ + noise``.
    Trials may differ in length and miss samples; no transition spans two trials.

    Parameters
    ----------
    n_latents
        The number of latents, or ``"auto"`` for the choice of `choose_n_latents`.
    n_iter
        The most iterations of EM.
    tol
        Stop once an iteration adds less log-likelihood than this per time step. 0 never stops.
    noise
        Whether the features' noise is independent (``"diagonal"``) or correlated (``"full"``).
    basis
        The latents are uncorrelated, and ordered by the variance that they explain. With
        ``"whitened"`` each has unit variance, so all weigh alike in a distance. With
        ``"orthonormal"`` each keeps the size that it has among the features, as in PCA.
    seed
        For the folds of ``n_latents="auto"``. The fit itself draws no random numbers.

    Attributes
    ----------
    dynamics_, dynamics_noise_, initial_mean_, initial_covariance_
        ``(latent, latent)``, but for the mean.
    emissions_, offset_, emission_noise_
        ``(feature, latent)``, ``(feature,)`` and ``(feature, feature)``.
    log_likelihoods_, converged_
        The log-likelihood of all trials after each iteration, and whether ``tol`` was reached.
    ignored_features_
        Constant and duplicated features, which are modelled as noise alone.
    """

    _fitted_arrays: ClassVar = {
        "dynamics_": ("latent", "other_latent"),
        "dynamics_noise_": ("latent", "other_latent"),
        "emissions_": ("feature", "latent"),
        "offset_": ("feature",),
        "emission_noise_": ("feature", "other_feature"),
        "initial_mean_": ("latent",),
        "initial_covariance_": ("latent", "other_latent"),
        "log_likelihoods_": ("iteration",),
        "converged_": (),
        "ignored_features_": ("ignored_feature",),
    }
    dynamics_: np.ndarray
    emissions_: np.ndarray
    offset_: np.ndarray
    emission_noise_: np.ndarray

    def __init__(
        self,
        n_latents: int | Literal["auto"],
        *,
        n_iter: int = 50,
        tol: float = 1e-4,
        noise: str = "diagonal",
        basis: str = "whitened",
        seed: int = 0,
    ) -> None:
        self.n_latents = n_latents
        self.n_iter = n_iter
        self.tol = tol
        self.noise = noise
        self.basis = basis
        self.seed = seed

    @classmethod
    def from_parameters(
        cls,
        *,
        dynamics: ArrayLike,
        dynamics_noise: ArrayLike,
        emissions: ArrayLike,
        emission_noise: ArrayLike,
        offset: ArrayLike | None = None,
        initial_mean: ArrayLike | None = None,
        initial_covariance: ArrayLike | None = None,
        sfreq: float = 1.0,
        channels: Sequence[str] | None = None,
    ) -> Self:
        """A known system. By default the first latent is standard normal, with no offset."""
        n_features, n_latents = np.shape(np.atleast_2d(emissions))
        system = checked_system(
            dynamics=dynamics,
            dynamics_noise=dynamics_noise,
            emissions=emissions,
            offset=np.zeros(n_features) if offset is None else offset,
            emission_noise=emission_noise,
            initial_mean=np.zeros(n_latents) if initial_mean is None else initial_mean,
            initial_covariance=np.eye(n_latents)
            if initial_covariance is None
            else initial_covariance,
        )
        model = cls(n_latents, noise="diagonal" if system.emission_noise.ndim == 1 else "full")
        model._keep(system, np.empty(0), False, np.array([], dtype=str))
        names = [f"ch{index}" for index in range(n_features)] if channels is None else channels
        model.channels_, model.bands_ = channel_names(names, n_features), np.array([], dtype=str)
        model.sfreq_ = float(sfreq)
        return model

    def fit(self, activity: Any, y: Any = None) -> Self:
        """Fit one system to all trials. ``y`` is ignored."""
        activity = single_activity(activity)
        check_option("noise", self.noise, NOISE_MODELS)
        check_option("basis", self.basis, ("whitened", "orthonormal"))
        stopping: dict[str, Any] = {"n_iter": check_count("n_iter", self.n_iter), "tol": self.tol}
        if self.n_latents == "auto":
            choice = choose_n_latents(activity, noise=self.noise, seed=self.seed, **stopping)
            n_latents = int(choice["best"])
        else:
            n_latents = check_count("n_latents", self.n_latents)
        values, lengths = observed_values(activity, holes=True)
        form = {"full": self.noise == "full", "orthonormal": self.basis == "orthonormal"}
        fit = Standardised(values, lengths).fit(n_latents, **form, **stopping)
        names = feature_names(activity)
        if fit.ignored:
            each = [
                f"{names[own]} ({'constant' if source is None else f'a copy of {names[source]}'})"
                for own, source in sorted(fit.ignored.items())
            ]
            warn(f"The LDS takes no latent from: {listing(each)}.")
        self._keep(fit.system, fit.log_likelihoods, fit.converged, names[sorted(fit.ignored)])
        self._remember_features(activity)
        return self

    def _keep(
        self, system: System, trace: np.ndarray, converged: bool, ignored: np.ndarray
    ) -> None:
        for field in fields(System):
            setattr(self, f"{field.name}_", getattr(system, field.name))
        if system.emission_noise.ndim == 1:
            self.emission_noise_ = np.diag(system.emission_noise)
        self.log_likelihoods_, self.converged_, self.ignored_features_ = trace, converged, ignored

    def _system(self) -> System:
        self._check_fitted()
        arrays = {field.name: getattr(self, f"{field.name}_") for field in fields(System)}
        return System(**arrays | {"emission_noise": compact(self.emission_noise_)})

    def _observations(self, activity: Any) -> tuple[xr.DataArray, Observations]:
        activity = self._matched(activity)
        self._check_rate(activity)
        return activity, Observations(*observed_values(activity, holes=True))

    @property
    def eigenvalues_(self) -> np.ndarray:
        """Of ``dynamics_``, by falling modulus. They don't depend on the latents' basis."""
        self._check_fitted()
        eigenvalues = np.linalg.eigvals(self.dynamics_)
        return eigenvalues[np.argsort(-np.abs(eigenvalues), kind="stable")]

    def transform(self, activity: Any) -> xr.DataArray:
        """An Activity whose channels are the smoothed latents. Each trial is smoothed alone."""
        activity, data = self._observations(activity)
        posterior = inference.infer(self._system(), data, smooth=True)
        return self._as_latents(data.by_trial(posterior.means), activity, "LV")

    def inverse_transform(self, latents: Any) -> xr.DataArray:
        """The noise-free features that these latents stand for."""
        self._check_fitted()
        return self._from_latents(single_activity(latents), self.emissions_, self.offset_)

    def filter(self, activity: Any) -> xr.Dataset:
        """``mean``, ``covariance`` and ``log_likelihood``, each step's given the past alone."""
        return self._posterior(activity, smooth=False)

    def smooth(self, activity: Any) -> xr.Dataset:
        """``mean``, ``covariance`` and ``log_likelihood``, each step's given its whole trial."""
        return self._posterior(activity, smooth=True)

    def _posterior(self, activity: Any, *, smooth: bool) -> xr.Dataset:
        (activity, data), system = self._observations(activity), self._system()
        posterior = inference.infer(system, data, smooth=smooth)
        mean = self._as_latents(data.by_trial(posterior.means), activity, "LV")
        covariance_dims = ("trial", "time", "channel", "other_channel")
        variables = {
            "mean": mean,
            "covariance": (covariance_dims, data.steps_by_trial(posterior.covariances)),
            "log_likelihood": ("trial", inference.log_likelihoods(system, data, posterior)),
        }
        return xr.Dataset(variables, {"other_channel": mean["channel"].values}, mean.attrs)

    def score(self, activity: Any, y: Any = None) -> float:
        """The log-likelihood of these trials together."""
        data, system = self._observations(activity)[1], self._system()
        posterior = inference.infer(system, data, smooth=False)
        return float(inference.log_likelihoods(system, data, posterior).sum())

    def predict_next(self, activity: Any) -> xr.DataArray:
        """Each step's features as predicted from the steps before it."""
        activity, data = self._observations(activity)
        return self._as_features(inference.predict_next(self._system(), data), activity)

    def sample(self, n_trials: int, n_steps: int, *, seed: int = 0) -> xr.DataArray:
        """An Activity simulated from the model."""
        shape = check_count("n_trials", n_trials), check_count("n_steps", n_steps)
        values = inference.sample(self._system(), *shape, random_stream(seed, "LDS sample"))
        axes = {"trial": np.arange(n_trials), "time": np.arange(n_steps) / self.sfreq_}
        frame = xr.DataArray(np.empty(shape), axes, attrs={"sfreq": self.sfreq_})
        return with_step(self._as_features(values, frame), "LDS.sample", seed=seed)

    def to_pykalman(self) -> Any:
        """The same model as a ``pykalman.KalmanFilter``, for use sample by sample."""
        from pykalman import KalmanFilter

        system = self._system()
        return KalmanFilter(
            transition_matrices=system.dynamics.copy(),
            transition_covariance=system.dynamics_noise.copy(),
            transition_offsets=np.zeros(len(system.dynamics)),
            observation_matrices=system.emissions.copy(),
            observation_covariance=self.emission_noise_.copy(),
            observation_offsets=system.offset.copy(),
            initial_state_mean=system.initial_mean.copy(),
            initial_state_covariance=system.initial_covariance.copy(),
        )
