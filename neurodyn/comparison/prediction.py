"""Predicting neurons from a model's units, in conditions that the fit never saw."""

from itertools import combinations
from typing import Any, ClassVar, NamedTuple

import numpy as np

from neurodyn.comparison.base import Context, Metric, Statistics
from neurodyn.comparison.population import Population
from neurodyn.core.compute import random_stream
from neurodyn.core.errors import NeurodynError, check_count

# As shares of the units' whole sum of squares. An infinite one predicts the training mean.
PENALTIES = np.append(10.0 ** np.arange(-6, 1.1, 0.5), np.inf)
_LEAST_CONDITIONS = 4

# The one or two folds that a fit leaves out.
HeldOut = tuple[int, ...]


class _Ridge(NamedTuple):
    """Ridge regression on one set of training samples, for any targets and every penalty."""

    axes: np.ndarray  # (component, training sample)
    gains: np.ndarray  # (penalty, component)
    tests: dict[int, tuple[np.ndarray, np.ndarray]]  # a fold's scores, and their scatter


class Prediction(Metric):
    """Held-out R² of ridge regression. A fold holds whole conditions, with all their steps."""

    title: ClassVar = "Prediction R²"
    higher_is_better: ClassVar = True
    limits = (-np.inf, 1.0)
    symmetric: ClassVar = False

    def __init__(self, context: Context, cv: int = 5) -> None:
        super().__init__(context)
        self.cv = check_count("cv", cv, 3)

    def check(self, recording: Population) -> None:
        if recording.n_conditions < _LEAST_CONDITIONS:
            raise NeurodynError(
                f"it holds out conditions, and so needs {_LEAST_CONDITIONS} or more, not "
                f"{recording.n_conditions}. Add a label or bins."
            )

    def folds(self, n_conditions: int) -> np.ndarray:
        """Each condition's fold."""
        return random_stream(self.context.seed, "prediction").permutation(n_conditions) % self.cv

    def summary(self, statistics: Statistics) -> dict[HeldOut, Any]:
        """For each fit, its training samples and each held-out fold's, scaled by the former."""
        folds, found = self.folds(len(statistics[0])), {}
        every = np.unique(folds).tolist()
        for held_out in [*combinations(every, 1), *combinations(every, 2)]:
            training = ~np.isin(folds, held_out)
            means = self.context.normalised(statistics, training)
            tests = {fold: means[folds == fold].reshape(-1, means.shape[2]) for fold in held_out}
            found[held_out] = means[training].reshape(-1, means.shape[2]), tests
        return found

    def model_summary(self, statistics: Statistics) -> dict[HeldOut, _Ridge]:
        return {held_out: _ridge(*own) for held_out, own in self.summary(statistics).items()}

    def score(self, recording: Any, model: Any) -> float:
        errors = {held_out: _errors(model[held_out], *own) for held_out, own in recording.items()}
        left = total = 0.0
        for (fold,) in (held_out for held_out in errors if len(held_out) == 1):
            # The penalty is chosen on the other folds, by fits that leave this one out as well.
            inner = sum(
                own[other]
                for held_out, own in errors.items()
                for other in held_out
                if fold in held_out and other != fold
            )
            outer = errors[fold,][fold]
            left, total = left + outer[np.argmin(inner)], total + outer[-1]
        return 1 - left / total if total > 0 else np.nan


def _ridge(training: np.ndarray, tests: dict[int, np.ndarray]) -> _Ridge:
    axes, sizes, directions = np.linalg.svd(training, full_matrices=False)
    kept = sizes > 1e-10 * sizes[0]
    sizes, scores = sizes[kept], {fold: directions[kept] @ own.T for fold, own in tests.items()}
    gains = sizes / (sizes**2 + PENALTIES[:, None] * (sizes @ sizes or 1))
    return _Ridge(axes[:, kept].T, gains, {f: (own, own @ own.T) for f, own in scores.items()})


def _errors(
    ridge: _Ridge, training: np.ndarray, tests: dict[int, np.ndarray]
) -> dict[int, np.ndarray]:
    """Each held-out fold's sum of squared errors at every penalty, with no prediction formed."""
    loadings = ridge.axes @ training
    overlaps, found = loadings @ loadings.T, {}
    for fold, targets in tests.items():
        scores, scatter = ridge.tests[fold]
        cross = ridge.gains @ np.vecdot(loadings, scores @ targets)
        square = np.vecdot(ridge.gains @ (overlaps * scatter), ridge.gains)
        found[fold] = np.square(targets).sum() - 2 * cross + square
    return found
