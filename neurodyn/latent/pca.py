"""Principal components of the features, over all trials and times."""

from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from neurodyn.core.errors import NeurodynError, check_count
from neurodyn.core.features import observed_values, single_activity
from neurodyn.latent.reducer import Reducer, leading_axes


class PCA(Reducer):
    """Principal component analysis in which every time step of every trial is a sample.

    Parameters
    ----------
    n_latents
        How many components to keep.

    Attributes
    ----------
    components_
        ``(latent, feature)``, orthonormal, by falling variance.
    mean_, explained_variance_, explained_variance_ratio_
        As in scikit-learn.
    """

    _fitted_arrays: ClassVar = {
        "components_": ("latent", "feature"),
        "mean_": ("feature",),
        "explained_variance_": ("latent",),
        "explained_variance_ratio_": ("latent",),
    }

    def __init__(self, n_latents: int) -> None:
        self.n_latents = n_latents

    def fit(self, activity: Any, y: Any = None) -> Self:
        """Find the components. ``y`` is ignored."""
        activity = single_activity(activity)
        values, lengths = observed_values(activity)
        n_features, n_steps = values.shape[1:]
        if check_count("n_latents", self.n_latents) > n_features:
            raise NeurodynError(
                f"n_latents={self.n_latents} is more than the data's {n_features} features "
                f"(channels times bands). Use {n_features} or fewer."
            )
        samples = values.swapaxes(1, 2)[np.arange(n_steps) < lengths[:, None]]
        if (samples == samples[0]).all():
            raise NeurodynError("Every feature is constant, so there are no components to find.")
        self.mean_ = samples.mean(axis=0)
        samples -= self.mean_
        covariance = samples.T @ samples / (len(samples) - 1)
        self.explained_variance_, axes = leading_axes(covariance, self.n_latents)
        self.explained_variance_ratio_ = self.explained_variance_ / np.trace(covariance)
        self.components_ = axes.T
        self._remember_features(activity)
        return self

    def transform(self, activity: Any) -> xr.DataArray:
        """An Activity whose channels are the components' scores."""
        activity = self._matched(activity)
        values, _ = observed_values(activity)
        return self._as_latents(self.components_ @ (values - self.mean_[:, None]), activity, "PC")

    def inverse_transform(self, latents: Any) -> xr.DataArray:
        """The features that these scores stand for."""
        self._check_fitted()
        return self._from_latents(single_activity(latents), self.components_.T, self.mean_)
