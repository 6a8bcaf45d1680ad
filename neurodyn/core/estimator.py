"""What every estimator over Activity shares: remembering its features, and being stored."""

from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from neurodyn.core.errors import NeurodynError
from neurodyn.core.features import matched_features, single_activity
from neurodyn.core.history import plain
from neurodyn.core.timing import sampling_rate

_FEATURE_ARRAYS = {"channels_": ("channel",), "bands_": ("band",), "sfreq_": ()}


class UnfittedError(NeurodynError, NotFittedError):
    """An estimator was used before it was fitted."""


class Estimator(BaseEstimator):
    """A scikit-learn estimator whose samples are the trials of an Activity."""

    # The fitted attributes that make up the model, with their dimensions when stored.
    _fitted_arrays: ClassVar[dict[str, tuple[str, ...]]]

    channels_: np.ndarray
    bands_: np.ndarray
    sfreq_: float

    def _remember_features(self, activity: xr.DataArray) -> None:
        self.channels_ = activity["channel"].values.astype(str)
        self.bands_ = np.array(activity["band"].values if "band" in activity.dims else [], str)
        self.sfreq_ = sampling_rate(activity) if activity.sizes["time"] > 1 else np.nan

    def _check_fitted(self) -> None:
        if not hasattr(self, "channels_"):
            raise UnfittedError(f"This {type(self).__name__} is not fitted yet. Call fit first.")

    def _matched(self, data: Any) -> xr.DataArray:
        """The Activity with its features in the order of the fit, matched by name."""
        self._check_fitted()
        owner = f"This {type(self).__name__} was fitted to"
        return matched_features(single_activity(data), self.channels_, self.bands_, owner)

    def _check_rate(self, activity: xr.DataArray) -> None:
        if activity.sizes["time"] > 1 and abs(sampling_rate(activity) / self.sfreq_ - 1) > 1e-4:
            raise NeurodynError(
                f"This {type(self).__name__} was fitted to steps at {self.sfreq_:g} Hz, but the "
                f"data are at {sampling_rate(activity):g} Hz. Use the same step, or fit again."
            )

    def to_dataset(self) -> xr.Dataset:
        """The fitted model as labelled arrays, which is how `nd.save` stores it."""
        self._check_fitted()
        arrays = _FEATURE_ARRAYS | self._fitted_arrays
        variables = {name: (dims, getattr(self, name)) for name, dims in arrays.items()}
        return xr.Dataset(variables, attrs={"parameters": plain(self.get_params())})

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Self:
        """The model that `to_dataset` described."""
        model = cls(**dataset.attrs["parameters"])
        for name, dims in (_FEATURE_ARRAYS | cls._fitted_arrays).items():
            values = dataset[name].transpose(*dims).values
            setattr(model, name, values if dims else values.item())
        return model
