"""What PCA and the LDS share: mapping features to latents and back."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import linalg

from neurodyn.core.errors import NeurodynError
from neurodyn.core.estimator import Estimator
from neurodyn.core.history import with_step


class Reducer(Estimator):
    """An estimator that turns an Activity into one whose channels are latents. It sees no label."""

    def fit_transform(self, activity: Any, y: Any = None) -> xr.DataArray:
        """Fit, then transform the same trials."""
        return self.fit(activity).transform(activity)

    def _as_latents(self, values: np.ndarray, source: xr.DataArray, prefix: str) -> xr.DataArray:
        names = [f"{prefix}{number + 1}" for number in range(values.shape[1])]
        latents = xr.DataArray(
            values,
            _trial_and_time_coords(source) | {"channel": names},
            ("trial", "channel", "time"),
            attrs=source.attrs,
        )
        return with_step(latents, f"{type(self).__name__}.transform", **self.get_params())

    def _as_features(self, values: np.ndarray, source: xr.DataArray) -> xr.DataArray:
        """An Activity on the fitted features, with the trials and times of ``source``."""
        features = {"channel": self.channels_} | ({"band": self.bands_} if self.bands_.size else {})
        shape = (len(values), *map(len, features.values()), -1)
        return xr.DataArray(
            values.reshape(shape),
            _trial_and_time_coords(source) | features,
            ("trial", *features, "time"),
            attrs=source.attrs,
        )

    def _from_latents(
        self, latents: xr.DataArray, axes: np.ndarray, mean: np.ndarray
    ) -> xr.DataArray:
        if latents.shape[1:-1] != axes.shape[1:]:
            raise NeurodynError(
                f"Expected {axes.shape[1]} latents as channels, as transform returns them, "
                f"not {dict(latents.sizes)}."
            )
        return self._as_features(axes @ latents.values + mean[:, None], latents)


def _trial_and_time_coords(activity: xr.DataArray) -> dict[Any, Any]:
    return {
        name: coord.variable
        for name, coord in activity.coords.items()
        if set(coord.dims) <= {"trial", "time"} and name not in ("channel", "band")
    }


def leading_axes(scatter: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The largest eigenvalues of a symmetric matrix, and their eigenvectors as columns."""
    size = len(scatter)
    values, vectors = linalg.eigh(scatter, subset_by_index=(size - count, size - 1))
    vectors = vectors[:, ::-1]
    return np.maximum(values[::-1], 0), vectors * standard_signs(vectors)


def standard_signs(columns: np.ndarray) -> np.ndarray:
    """Signs that make each column's largest entry positive, so that fits are repeatable."""
    # Rounded, so that a tie is not broken by floating-point error.
    largest = np.abs(columns).round(9).argmax(axis=0)
    return np.where(columns[largest, np.arange(columns.shape[1])] < 0, -1.0, 1.0)
