"""Metrics of how the units' regression weights relate to each other."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, ClassVar

import numpy as np

from neurodyn.comparison.base import Context, Metric, Statistics
from neurodyn.comparison.population import Block, Population, deviations
from neurodyn.comparison.sides import about
from neurodyn.core.conditions import Names, label_names
from neurodyn.core.errors import NeurodynError, unknown
from neurodyn.geometry import cue_design
from neurodyn.geometry.ccm import PRESET
from neurodyn.geometry.rdm_similarity import similarity, upper_triangle
from neurodyn.geometry.tuning_correlation import correlate_terms, error_covariance
from neurodyn.geometry.tuning_labels import classes_of, design_of
from neurodyn.geometry.tuning_statistics import Found, least_squares, on_observed

_MOST_TERMS = 250
_VALUES_AT_ONCE = 2**22


class _Tuning(Metric):
    """Each unit is regressed on labels at every step. A *term* is one label at one step."""

    least_terms: ClassVar[int]

    def __init__(
        self,
        context: Context,
        regressors: Names | None = None,
        covariates: Names = (),
        by: str | None = None,
        onsets: Mapping[str, float | str] | None = None,
    ) -> None:
        super().__init__(context)
        design, n_steps = context.design, len(context.design.timing.steps)
        others = label_names(covariates, "covariates", empty=True)
        if regressors is None:
            regressors = [name for name in design.by if name != by and name not in others]
        names, sessions = label_names(regressors, "regressors"), design.sessions
        if names == [PRESET]:
            if by is not None or onsets or n_steps < 3:
                raise NeurodynError(f'"{PRESET}" needs a step for each cue, and no by or onsets.')
            design.require(others)
            sessions = []
            for side in design.sides:
                with about(side):
                    sessions += [cue_design.with_cue_design(own) for own in side.sessions]
            names, others = cue_design.RANKS, [*cue_design.CONSISTENCY, *others]
            by, n_steps, starts = cue_design.TRIAL_TYPE, 3, dict(zip(names, range(3), strict=True))
        else:
            design.require([*names, *others, *([by] if by else [])])
            if not isinstance(onsets := onsets or {}, Mapping):
                raise NeurodynError('onsets must map regressors to events: {"value_2": "offer2"}.')
            if absent := [name for name in onsets if name not in names]:
                raise unknown("regressor", absent[0], names, where="onsets")
            starts = {name: design.timing.first_step(onset) for name, onset in onsets.items()}
        label_names([*names, *others], "regressors and covariates")
        columns = design_of(sessions, names)
        self.terms = [
            (step, place)
            for step in range(n_steps)
            for place, column in enumerate(columns)
            if step >= starts.get(column.partition("=")[0], 0)
        ]
        if not self.least_terms <= len(self.terms) <= _MOST_TERMS:
            raise NeurodynError(
                f"it takes {self.least_terms} to {_MOST_TERMS} pairs of regressor and step, and "
                f"there are {len(self.terms)}. Change the regressors or the step."
            )
        columns |= design_of(sessions, others)
        # The preset's ranks are centred, so they must not be taken for the labels of that name.
        kind = "cue design" if sessions is not design.sessions else "regressor"
        self.columns = {f"{kind} {name}": column for name, column in columns.items()}
        self.regressors, self.type_key, self.n_types = list(self.columns), f"type {by}", 1
        if by is not None:
            types, self.columns[self.type_key] = classes_of(sessions, by)
            self.n_types = len(types)

    def check(self, recording: Population) -> None:
        if len(recording.features) < 3:
            raise NeurodynError("a correlation across channels needs 3 or more.")

    def _fits(self, block: Block, *, influence: bool) -> Iterator[list[Found]]:
        """For some of the block's features at a time, each type's estimates of the terms."""
        steps, places = np.transpose(self.terms)
        x = np.column_stack([block.labels[key] for key in self.regressors])
        types = block.labels.get(self.type_key, np.zeros(len(x)))
        size = max(_VALUES_AT_ONCE // (x.size * block.values.shape[2]), 1)
        fit = partial(least_squares, influence=influence)
        for start in range(0, block.values.shape[1], size):
            y = block.values[:, start : start + size].transpose(1, 2, 0)
            fits = [
                on_observed(fit, y[..., types == k], x[types == k]) for k in range(self.n_types)
            ]
            names = ["weight", "influence"] if influence else ["t_value"]
            yield [{name: own[name][:, steps, places] for name in names} for own in fits]

    def _cells(self, matrices: np.ndarray) -> np.ndarray:
        cells = upper_triangle(matrices).ravel()
        if np.isnan(cells).any():
            self.notes.append("Some correlations are undefined, and each score leaves them out.")
        return cells


class Ccm(_Tuning):
    """The distance between two cross-correlation matrices, as `nd.ccm_distance` gives it."""

    title: ClassVar = "CCM distance"
    higher_is_better: ClassVar = False
    limits = (0.0, np.inf)
    least_terms: ClassVar = 2

    def statistics(self, population: Population) -> Statistics:
        parts = [
            np.stack([own["t_value"].T for own in fits])
            for block in population.blocks
            for fits in self._fits(block, influence=False)
        ]
        return [np.concatenate(parts, axis=-1)]

    def summary(self, statistics: Statistics) -> np.ndarray:
        return self._cells(correlate_terms(statistics[0].swapaxes(1, 2), None)["r"])

    def score(self, recording: Any, model: Any) -> float:
        squares = np.square(recording - model)
        if np.isnan(squares).all():
            return np.nan
        return float(np.sqrt(np.nanmean(squares) * squares.size))


class Weights(_Tuning):
    """The correlation between two matrices of `nd.correlate_weights`' ``corrected_r``."""

    title: ClassVar = "Weight correlations"
    higher_is_better: ClassVar = True
    limits = (-1.0, 1.0)
    least_terms: ClassVar = 3

    def statistics(self, population: Population) -> Statistics:
        weights, errors = [], []
        for block in population.blocks:
            for fits in self._fits(block, influence=True):
                weights.append(np.stack([own["weight"].T for own in fits]))
                errors.append(np.stack([error_covariance(own["influence"]).T for own in fits]))
        scales = deviations(*population.moments[:2]) if self.context.scale else 1.0
        return [np.concatenate(weights, -1) / scales, np.concatenate(errors, -1) / scales**2]

    def summary(self, statistics: Statistics) -> np.ndarray:
        weights, errors = (np.moveaxis(own, -1, 1) for own in statistics)
        return self._cells(correlate_terms(weights, errors)["corrected_r"])

    def score(self, recording: Any, model: Any) -> float:
        return float(similarity(recording, model, "pearson")[0])
