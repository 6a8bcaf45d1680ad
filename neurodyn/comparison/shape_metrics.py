"""Metrics of the shape that the condition means make, and of how it moves."""

from typing import Any, ClassVar

import numpy as np
from scipy.linalg import block_diag, eigh
from scipy.optimize import linear_sum_assignment

from neurodyn.comparison.base import Context, Metric, Statistics
from neurodyn.comparison.population import Population, deviations
from neurodyn.core.errors import NeurodynError, check_count, collected_warnings
from neurodyn.geometry.cka import kernel_alignment, kernel_factor
from neurodyn.geometry.patterns import leading_components, unit_shape
from neurodyn.geometry.procrustes import shape_distance, superimposed

# Removing noise takes a matrix of samples by samples, and matters least when they are many.
_MOST_SAMPLES = 1000


def _samples(means: np.ndarray) -> np.ndarray:
    return means.reshape(-1, means.shape[-1])


def _require_steps(context: Context, least: int) -> None:
    if (count := len(context.design.timing.steps)) < least:
        raise NeurodynError(f"it needs {least} time steps or more, and there are {count}.")


class _Shape(Metric):
    """A metric of the products between samples, where a sample is one condition at one step.

    Noise adds to the products within a condition. Left in, it favours models with many weak
    dimensions, and makes two halves of pure noise look alike.
    """

    def __init__(self, context: Context, denoise: bool | None = None) -> None:
        super().__init__(context)
        count = len(context.design.conditions.classes) * len(context.design.timing.steps)
        self.denoise = count <= _MOST_SAMPLES if denoise is None else bool(denoise)
        if denoise is None and not self.denoise:
            self.notes.append(
                f"Conditions and steps make {count} samples, and above {_MOST_SAMPLES} their noise "
                "is left in. Use a longer step, or set denoise."
            )

    def statistics(self, population: Population) -> Statistics:
        return [*population.moments, *([population.error_covariances] if self.denoise else [])]

    def products(self, statistics: Statistics) -> np.ndarray:
        """``(sample, sample)``, as they would be on average without noise; NaN if all are 0."""
        means = self.context.normalised(statistics)
        n_conditions, n_steps, n_features = means.shape
        scales = deviations(*statistics[:2]) if self.context.scale else np.ones(n_features)
        noise = block_diag(*(statistics[3] @ scales**-2.0)).reshape((n_conditions, n_steps) * 2)
        for axes in (0, 2) if self.context.center else ((0, 1), (2, 3)):
            noise -= noise.mean(axis=axes, keepdims=True)
        samples = _samples(means)
        products = samples @ samples.T - noise.reshape(len(samples), -1)
        return products / (np.linalg.norm(products) if samples.any() else np.nan)


class Cka(_Shape):
    title: ClassVar = "Linear CKA"
    higher_is_better: ClassVar = True

    def __init__(self, context: Context, denoise: bool | None = None) -> None:
        super().__init__(context, denoise)
        self.limits = (-1.0 if self.denoise else 0.0, 1.0)

    def summary(self, statistics: Statistics) -> np.ndarray:
        if self.denoise:
            return self.products(statistics)
        return kernel_factor(_samples(self.context.normalised(statistics)))

    def score(self, recording: Any, model: Any) -> float:
        if self.denoise:
            return float(np.clip(np.vdot(recording, model), -1, 1))
        return kernel_alignment(recording, model)


class Procrustes(_Shape):
    title: ClassVar = "Procrustes distance"
    higher_is_better: ClassVar = False
    limits = (0.0, 2**0.5)

    def __init__(
        self, context: Context, n_components: int | None = 10, denoise: bool | None = None
    ) -> None:
        super().__init__(context, denoise)
        self.count = None if n_components is None else check_count("n_components", n_components)

    def summary(self, statistics: Statistics) -> np.ndarray:
        if not self.denoise:
            return leading_components(_samples(self.context.normalised(statistics)), self.count)
        products = np.nan_to_num(self.products(statistics))
        size = len(products)
        sizes, axes = eigh(
            products, subset_by_index=(max(size - (self.count or size), 0), size - 1)
        )
        return unit_shape(axes * np.sqrt(np.where(sizes > 1e-12, sizes, 0)))

    def score(self, recording: Any, model: Any) -> float:
        return shape_distance(recording, model)


class Dtw(Procrustes):
    """The Procrustes distance, once each condition's trajectory may run early or late."""

    title: ClassVar = "DTW distance"

    def __init__(
        self,
        context: Context,
        n_components: int | None = 10,
        denoise: bool | None = None,
        max_steps: int | None = None,
    ) -> None:
        super().__init__(context, n_components, denoise)
        _require_steps(context, 2)
        self.radius = None if max_steps is None else check_count("max_steps", max_steps, 0)

    def score(self, recording: Any, model: Any) -> float:
        from neurodyn.decoding.dtw_kernel import warping_costs

        if np.isnan(recording).any() or np.isnan(model).any():
            return np.nan
        lengths = np.array([len(self.context.design.timing.steps)])
        first, second = (
            side.reshape(-1, 1, lengths[0], side.shape[1]).swapaxes(2, 3)
            for side in superimposed(recording, model)
        )
        costs = [
            warping_costs(a, lengths, b, lengths, radius=self.radius, squared=True)
            for a, b in zip(first, second, strict=True)
        ]
        return float(np.sqrt(np.sum(costs)))


class Spectrum(Metric):
    """The root mean squared distance between two fitted systems' eigenvalues, paired at best."""

    title: ClassVar = "LDS spectrum distance"
    higher_is_better: ClassVar = False
    limits = (0.0, np.inf)

    def __init__(self, context: Context, n_latents: int = 3, n_iter: int = 50) -> None:
        super().__init__(context)
        _require_steps(context, 3)
        self.n_latents = check_count("n_latents", n_latents)
        self.n_iter = check_count("n_iter", n_iter)

    def summary(self, statistics: Statistics) -> np.ndarray | None:
        from neurodyn.latent.lds import LDS

        trajectories = self.context.normalised(statistics).swapaxes(1, 2)
        sizes = np.linalg.svd(_samples(trajectories.swapaxes(1, 2)), compute_uv=False)
        if (sizes > 1e-6 * sizes[0]).sum() < self.n_latents:
            self.notes.append(
                f"Some activity has fewer than n_latents={self.n_latents} dimensions."
            )
            return None
        # A unit that copies another adds nothing to a spectrum, and needs no warning.
        with collected_warnings():
            return LDS(self.n_latents, n_iter=self.n_iter).fit(trajectories).eigenvalues_

    def score(self, recording: Any, model: Any) -> float:
        if recording is None or model is None:
            return np.nan
        costs = np.abs(recording[:, None] - model) ** 2
        return float(np.sqrt(costs[linear_sum_assignment(costs)].mean()))
