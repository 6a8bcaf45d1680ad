"""What every metric of a comparison has and does."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from neurodyn.comparison.design import Design
from neurodyn.comparison.population import Population, deviations
from neurodyn.geometry.tuning_labels import Column

# Arrays that end in a dimension of features, so that any subset of neurons is a slice of them.
Statistics = list[np.ndarray]


@dataclass(frozen=True)
class Context:
    """The settings that all metrics share."""

    design: Design
    center: bool
    scale: bool
    seed: int

    def normalised(self, statistics: Statistics, training: Any = slice(None)) -> np.ndarray:
        """Means ``(condition, step, feature)``, centred and scaled by the ``training`` ones."""
        means, variances = statistics[:2]
        known = means[training]
        centred = means - known.mean(axis=0 if self.center else (0, 1))
        # Conditions that differ by rounding alone must not be blown up into a shape.
        size = np.abs(centred[training]).max(axis=(0, 1))
        centred *= size > 1e-12 * np.abs(known).max(axis=(0, 1))
        return centred / deviations(known, variances[training]) if self.scale else centred


class Metric:
    """A score in three stages, so that the trials are gone through once for all subsets of neurons.

    A subclass's keyword arguments are its options.
    """

    title: ClassVar[str]
    higher_is_better: ClassVar[bool]
    limits: tuple[float, float]
    symmetric: ClassVar[bool] = True  # whether a model's summary is of the same kind

    def __init__(self, context: Context) -> None:
        self.context = context
        self.columns: dict[str, Column] = {}  # the labels that it needs of each trial
        self.notes: list[str] = []

    def check(self, recording: Population) -> None:
        """Refuse a recording that is too small for this metric."""

    def statistics(self, population: Population) -> Statistics:
        """All that it needs to know of each feature."""
        return population.moments

    def summary(self, statistics: Statistics) -> Any:
        """What it compares of a recording."""
        raise NotImplementedError

    def model_summary(self, statistics: Statistics) -> Any:
        """What it compares of a model."""
        return self.summary(statistics)

    def score(self, recording: Any, model: Any) -> float:
        """NaN where it is undefined."""
        raise NotImplementedError
