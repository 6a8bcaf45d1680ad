"""Trials arranged for Kalman smoothing.

Covariances don't depend on the data, so trials of equal length that miss the same samples form a
group and share one recursion. A *step* is one time step of one group. A *column* is one time step
of one trial; columns run by group, then time, then trial. A *pattern* is a set of features that
were observed together.
"""

from functools import cached_property

import numpy as np


class Observations:
    """Values of shape ``(trial, feature, time)``, with NaN where missing, as grouped columns."""

    def __init__(self, values: np.ndarray, lengths: np.ndarray) -> None:
        self.n_trials, self.n_features, self.n_times = values.shape
        observed = ~np.isnan(values)
        groups = _groups(observed, lengths)
        self.group_sizes = np.array([len(group) for group in groups])
        self.group_lengths = np.array([lengths[group[0]] for group in groups])
        self.trial_order = np.concatenate(groups)
        spans = list(zip(groups, self.group_lengths, strict=True))

        self.step_sizes = np.repeat(self.group_sizes, self.group_lengths)
        self.step_times = np.concatenate([np.arange(length) for _, length in spans])
        self.is_last_step = self.step_times == np.repeat(self.group_lengths, self.group_lengths) - 1
        step_masks = np.concatenate([observed[group[0], :, :length].T for group, length in spans])
        self.patterns, self.step_patterns = _distinct_rows(step_masks)

        self.column_steps = np.repeat(np.arange(len(self.step_sizes)), self.step_sizes)
        self.column_trials = np.concatenate([np.tile(group, length) for group, length in spans])
        self.column_times = self.step_times[self.column_steps]
        # (feature, column), with 0 for what is missing so that it drops out of every product.
        self.values = np.empty((self.n_features, len(self.column_steps)))
        start = 0
        for group, length in spans:
            block = values[group, :, :length].transpose(1, 2, 0).reshape(self.n_features, -1)
            self.values[:, start : start + block.shape[1]] = block
            start += block.shape[1]
        if not self.patterns.all():
            self.values[np.isnan(self.values)] = 0

    @cached_property
    def pattern_columns(self) -> list[np.ndarray]:
        """The columns that have each pattern."""
        of_column = self.step_patterns[self.column_steps]
        return np.split(
            np.argsort(of_column, kind="stable"), np.cumsum(np.bincount(of_column))[:-1]
        )

    @cached_property
    def counts(self) -> np.ndarray:
        """How often each feature was observed."""
        return np.bincount(self.step_patterns, self.step_sizes) @ self.patterns

    @cached_property
    def sums(self) -> np.ndarray:
        return self.values.sum(axis=1)

    @cached_property
    def squares(self) -> np.ndarray:
        return np.einsum("fc,fc->f", self.values, self.values)

    @cached_property
    def scatter(self) -> np.ndarray:
        return self.values @ self.values.T

    def by_trial(self, columns: np.ndarray) -> np.ndarray:
        """Back from ``(row, column)`` to ``(trial, row, time)``, with NaN after a trial's end."""
        trials = np.full((self.n_trials, len(columns), self.n_times), np.nan)
        trials[self.column_trials, :, self.column_times] = columns.T
        return trials

    def steps_by_trial(self, steps: np.ndarray) -> np.ndarray:
        """From one entry per step to ``(trial, time, ...)``."""
        trials = np.full((self.n_trials, self.n_times, *steps.shape[1:]), np.nan)
        trials[self.column_trials, self.column_times] = steps[self.column_steps]
        return trials


def _groups(observed: np.ndarray, lengths: np.ndarray) -> list[np.ndarray]:
    if observed.all() and (lengths == lengths[0]).all():
        return [np.arange(len(observed))]
    alike: dict[tuple[int, bytes], list[int]] = {}
    for trial, length in enumerate(lengths.tolist()):
        alike.setdefault((length, np.packbits(observed[trial]).tobytes()), []).append(trial)
    return [np.array(alike[key]) for key in sorted(alike)]


def _distinct_rows(masks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    packed = np.ascontiguousarray(np.packbits(masks, axis=1))
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
    return masks[firsts], which
