"""Cross-validating one discriminant per time step."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from neurodyn.core.compute import even_slices, run_threaded, thread_count
from neurodyn.core.errors import NeurodynError, counted, listing
from neurodyn.core.features import feature_names, feature_values
from neurodyn.decoding.folds import Split
from neurodyn.decoding.lda import check_shrinkage
from neurodyn.decoding.lda_kernel import discriminants

_SCORES_AT_ONCE = 2**22
_VALUES_WORTH_THREADS = 2**17


@dataclass(frozen=True)
class Tally:
    """Held-out trials by class: ``(class, time)``, or ``(class, train_time, time)``."""

    hits: np.ndarray
    counts: np.ndarray

    @property
    def accuracy(self) -> np.ndarray:
        """Balanced accuracy; NaN where a class was never tested."""
        return (self.hits / np.where(self.counts, self.counts, np.nan)).mean(axis=0)


@dataclass(frozen=True)
class StepDecoder:
    n_classes: int
    shrinkage: Any
    generalize: bool

    def __post_init__(self) -> None:
        check_shrinkage(self.shrinkage)

    def tally(
        self, values: np.ndarray, observed: np.ndarray, codes: np.ndarray, splits: Sequence[Split]
    ) -> Tally:
        """Cross-validate on ``(time, trial, feature)``, with the trials observed at each step."""
        if not self.generalize and values.size >= _VALUES_WORTH_THREADS:
            spans = even_slices(len(values), thread_count())
            parts = run_threaded(
                lambda s: self._tally(values[s], observed[s], codes, splits), spans
            )
            return Tally(np.hstack([p.hits for p in parts]), np.hstack([p.counts for p in parts]))
        return self._tally(values, observed, codes, splits)

    def _tally(
        self, values: np.ndarray, observed: np.ndarray, codes: np.ndarray, splits: Sequence[Split]
    ) -> Tally:
        shrinkage = -1.0 if self.shrinkage == "auto" else float(self.shrinkage)
        steps = (len(values),) * (2 if self.generalize else 1)
        hits, counts = np.zeros((2, *steps, self.n_classes))
        predict = _predict_across if self.generalize else _predict
        for train, test in splits:
            weights, intercepts = discriminants(
                values, observed, codes, self.n_classes, train, shrinkage
            )
            fitted = ~np.isnan(intercepts[:, 0])
            tested = fitted.reshape(-1, *[1] * len(steps)) & observed[:, test]
            right = predict(values[:, test], weights, intercepts) == codes[test]
            members = np.eye(self.n_classes)[codes[test]]
            hits += (right & tested) @ members
            counts += tested @ members
        return Tally(np.moveaxis(hits, -1, 0), np.moveaxis(counts, -1, 0))

    def same_time(self, scores: np.ndarray) -> np.ndarray:
        """Of scores that end in the tally's time axes, those trained and tested at one step."""
        return np.diagonal(scores, axis1=-2, axis2=-1).copy() if self.generalize else scores


def _predict(values: np.ndarray, weights: np.ndarray, intercepts: np.ndarray) -> np.ndarray:
    return (values @ weights.mT + intercepts[:, None]).argmax(axis=-1)


def _predict_across(values: np.ndarray, weights: np.ndarray, intercepts: np.ndarray) -> np.ndarray:
    """Class codes ``(train_time, time, trial)``."""
    samples = values.reshape(-1, values.shape[-1])
    size = max(_SCORES_AT_ONCE // (len(samples) * weights.shape[1]), 1)
    parts = [
        _predict(samples, weights[first : first + size], intercepts[first : first + size])
        for first in range(0, len(weights), size)
    ]
    return np.concatenate(parts).reshape(len(weights), *values.shape[:2])


def step_values(activity: xr.DataArray) -> np.ndarray:
    """Values as ``(time, trial, feature)``. NaN is unobserved, and infinity is an error."""
    values = feature_values(activity)
    if (infinite := np.isinf(values)).any():
        raise NeurodynError(
            f"Infinite values in {listing(feature_names(activity)[infinite.any(axis=(0, 2))], 6)}, "
            f"trials {listing(activity['trial'].values[infinite.any(axis=(1, 2))], 8)}. "
            "Replace them, with NaN if they were not observed."
        )
    return np.array(values.transpose(2, 0, 1), order="C")


def constant_features(values: np.ndarray) -> np.ndarray:
    """Which features of ``(time, trial, feature)`` never differ between trials."""
    return ~(np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)).any(axis=0)


def constant_note(names: Sequence[str]) -> list[str]:
    """What to say of constant features, if there are any."""
    note = f"No weight goes to {counted(len(names), 'feature')} with the same value in every trial"
    return [f"{note}: {listing(names, 6)}."] if len(names) else []
