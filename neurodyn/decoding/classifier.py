"""What the package's own classifiers share."""

from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr
from sklearn.base import ClassifierMixin
from sklearn.metrics import balanced_accuracy_score

from neurodyn.core.errors import NeurodynError
from neurodyn.core.estimator import Estimator
from neurodyn.core.features import observed_values, single_activity
from neurodyn.decoding.labels import encode_classes, trial_values


class Series(NamedTuple):
    values: np.ndarray  # (trial, feature, time)
    lengths: np.ndarray


class Classifier(ClassifierMixin, Estimator):
    """A classifier of whole trials, which picks the class of least cost."""

    classes_: np.ndarray

    def fit(self, activity: Any, y: Any) -> Self:
        """Learn the classes. ``y`` is the name of a label, or one value per trial."""
        activity = single_activity(activity)
        train = Series(*observed_values(activity))
        self.classes_, codes = encode_classes(trial_values(activity, y))
        self._remember_features(activity)
        self._fit_codes(train, codes)
        return self

    def predict(self, activity: Any) -> np.ndarray:
        """The class of each trial."""
        costs = self._costs(self._series(activity))
        return self.classes_[costs.argmin(axis=1)]

    def score(self, activity: Any, y: Any, sample_weight: Any = None) -> float:
        """Balanced accuracy: the mean of the classes' recalls."""
        truth = trial_values(single_activity(activity), y)
        return float(
            balanced_accuracy_score(truth, self.predict(activity), sample_weight=sample_weight)
        )

    def _series(self, activity: Any) -> Series:
        activity = self._matched(activity)
        self._check_rate(activity)
        return Series(*observed_values(activity))

    def _fit_codes(self, train: Series, codes: np.ndarray) -> None:
        raise NotImplementedError

    def _costs(self, test: Series) -> np.ndarray:
        """``(trial, class)``."""
        raise NotImplementedError

    def _predict_relabelled(
        self, train: xr.DataArray, codes: np.ndarray, test: xr.DataArray
    ) -> np.ndarray:
        """For each row of class codes, the codes that a fit to it would predict."""
        raise NotImplementedError


def flattened(series: Series, user: str) -> np.ndarray:
    """One vector per trial, over features and time."""
    if (series.lengths != series.values.shape[2]).any():
        raise NeurodynError(
            f"{user} needs trials of one length, but some end after {series.lengths.min()} of "
            f"{series.values.shape[2]} steps. Shorten the window with nd.crop, or use "
            "nd.TemplateClassifier."
        )
    return series.values.reshape(len(series.values), -1)
