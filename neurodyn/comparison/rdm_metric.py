"""The metric of distances between conditions."""

from typing import Any, ClassVar

import numpy as np

from neurodyn.comparison.base import Context, Metric, Statistics
from neurodyn.comparison.population import Population, deviations, squared_errors
from neurodyn.core.errors import NeurodynError, check_option
from neurodyn.geometry import rdm_distances
from neurodyn.geometry.rdm_similarity import (
    LEAST_PAIRS,
    METHODS,
    similarity,
    unit_vectors,
    upper_triangle,
)

_DISTANCES = ("unbiased", "correlation", "euclidean", "squared_euclidean")


class Rdm(Metric):
    """The similarity of the distances between conditions, at all steps together."""

    title: ClassVar = "RDM similarity"
    higher_is_better: ClassVar = True
    limits = (-1.0, 1.0)

    def __init__(
        self,
        context: Context,
        distance: str = "unbiased",
        method: str = "spearman",
        standardize: bool = False,
    ) -> None:
        super().__init__(context)
        check_option("distance", distance, _DISTANCES)
        check_option("method", method, METHODS)
        if standardize and distance == "unbiased":
            raise NeurodynError('standardize would bias "unbiased". Choose another distance.')
        self.distance, self.method, self.standardize = distance, method, standardize

    def check(self, recording: Population) -> None:
        count, n_steps = recording.moments[0].shape[:2]
        if n_steps * count * (count - 1) // 2 < LEAST_PAIRS:
            raise NeurodynError("it needs 3 distances or more. Add conditions or steps.")

    def summary(self, statistics: Statistics) -> tuple[np.ndarray, np.ndarray | None]:
        means, variances, counts = statistics
        scales = deviations(means, variances) if self.context.scale else 1.0
        patterns = (means / scales).swapaxes(0, 1)
        if self.standardize:
            constant = rdm_distances.constant_features(patterns)
            patterns = rdm_distances.standardized(patterns, constant)
        if self.distance == "unbiased":
            # Noise adds its own variance to a squared distance, and most to rare conditions'.
            noise = (squared_errors(variances, counts) / scales**2).mean(axis=-1).T
            matrices = rdm_distances.squared_euclidean(patterns) - noise[:, None] - noise[..., None]
        else:
            matrices = getattr(rdm_distances, self.distance)(patterns)
        pairs = upper_triangle(matrices).ravel()
        slow = self.method.startswith("kendall") or np.isnan(pairs).any()
        if np.isnan(pairs).any():
            self.notes.append(
                "Some distances are undefined, and each score leaves out those pairs."
            )
        return pairs, None if slow else unit_vectors(pairs, self.method)

    def score(self, recording: Any, model: Any) -> float:
        if recording[1] is None or model[1] is None:
            return float(similarity(recording[0], model[0], self.method)[0])
        return float(np.clip(recording[1] @ model[1], -1, 1))
