"""Trials arranged for Kalman smoothing.

Covariances don't depend on the data, so trials of equal length that miss the same samples form a
group and share one recursion. A *step* is one time step of one group. A *row* is one time step
of one trial. A *pattern* is a set of features that were observed together.
"""

from functools import cached_property

import numpy as np

from neurodyn.core import lanes
from neurodyn.core.compute import even_slices, run_threaded, share_count
from neurodyn.core.lane_product import streamed_product
from neurodyn.latent.kalman import BATCH


@lanes.kernel
def _arrange(
    out: np.ndarray, sums: np.ndarray, values: np.ndarray, mean: np.ndarray, gain: np.ndarray
) -> bool:
    """Standardise, transpose and sum each trial, and say whether nothing is missing."""
    n_missing = 0
    for trial in range(len(out)):
        for time in range(out.shape[1]):
            for feature in range(out.shape[2]):
                value = (values[trial, feature, time] - mean[feature]) * gain[feature]
                n_missing += value != value
                out[trial, time, feature] = value if value == value else 0.0
            for feature in range(out.shape[2]):
                sums[trial, feature] += out[trial, time, feature]
    return n_missing == 0


@lanes.kernel
def _project(out: np.ndarray, rows: np.ndarray, axes: np.ndarray) -> None:
    streamed_product(out, rows, axes)


class Observations:
    """Values of shape ``(trial, feature, time)``, with NaN where missing, centred and scaled."""

    def __init__(
        self,
        values: np.ndarray,
        lengths: np.ndarray,
        mean: np.ndarray | float = 0.0,
        scale: np.ndarray | float = 1.0,
    ) -> None:
        self.n_trials, self.n_features, self.n_times = values.shape
        self.lengths = lengths
        self.n_shares = share_count(values.size)
        # (trial, time, feature), with 0 for what is missing so that it drops out of every product.
        self.values = np.empty((self.n_trials, self.n_times, self.n_features))
        self.rows = self.values.reshape(-1, self.n_features)
        values, ones = lanes.dense(values), np.ones(self.n_features)
        sums, scaling = np.zeros(values.shape[:2]), (mean * ones, ones / scale)
        complete = run_threaded(
            lambda some: _arrange(self.values[some], sums[some], values[some], *scaling),
            even_slices(self.n_trials, self.n_shares),
        )
        self.sums = sums.sum(axis=0)
        if all(complete) and (lengths == lengths[0]).all():
            groups, step_masks = [np.arange(self.n_trials)], np.ones((lengths[0], ones.size), bool)
        else:
            groups, step_masks = _groups(~np.isnan(values), lengths)
        self.patterns, self.step_patterns = _distinct_rows(step_masks)
        self.complete = bool(self.patterns.all())
        self.group_sizes = np.array([len(group) for group in groups])
        group_lengths = lengths[[group[0] for group in groups]]
        self.group_steps = np.concatenate([[0], np.cumsum(group_lengths)])
        self.trial_groups = np.empty(self.n_trials, int)
        self.trial_groups[np.concatenate(groups)] = np.repeat(range(len(groups)), self.group_sizes)
        self.pattern_sizes = np.bincount(self.step_patterns, self.group_sizes.repeat(group_lengths))
        # How often each feature was observed.
        self.counts = self.pattern_sizes @ self.patterns
        self.n_rows = int(lengths.sum())
        self.batches = np.array(
            [
                [index, *[*group[start : start + BATCH], *[-1] * BATCH][:BATCH]]
                for index, group in enumerate(groups)
                for start in range(0, len(group), BATCH)
            ]
        )

    @cached_property
    def lasting(self) -> np.ndarray:
        """``(trial, time)``: whether the trial has not ended yet."""
        return np.arange(self.n_times) < self.lengths[:, None]

    @cached_property
    def _row_steps(self) -> np.ndarray:
        return (self.group_steps[self.trial_groups, None] + np.arange(self.n_times))[self.lasting]

    @cached_property
    def pattern_rows(self) -> list[np.ndarray]:
        """The rows that have each pattern."""
        of_row = self.step_patterns[self._row_steps]
        rows = np.flatnonzero(self.lasting)[np.argsort(of_row, kind="stable")]
        return np.split(rows, np.cumsum(np.bincount(of_row))[:-1])

    @cached_property
    def scatter(self) -> np.ndarray:
        shares = [self.rows[some] for some in even_slices(len(self.rows), self.n_shares)]
        return np.sum(run_threaded(lambda rows: rows.T @ rows, shares), axis=0)

    @cached_property
    def squares(self) -> np.ndarray:
        return np.diag(self.scatter)

    def projected(self, axes: np.ndarray) -> np.ndarray:
        """``rows @ axes``, for few axes, widened with zeros to whole lanes."""
        padded, scores = lanes.zeros(*axes.shape), lanes.empty(len(self.rows), axes.shape[1])
        padded[:, : axes.shape[1]] = axes
        shares = even_slices(len(self.rows), self.n_shares)
        run_threaded(lambda some: _project(scores[some], self.rows[some], padded), shares)
        return scores

    def by_trial(self, rows: np.ndarray) -> np.ndarray:
        """From ``(trial, time, any)`` to ``(trial, any, time)``, with NaN after a trial's end."""
        trials = rows.swapaxes(1, 2).copy()
        np.copyto(trials, np.nan, where=~self.lasting[:, None])
        return trials

    def steps_by_trial(self, steps: np.ndarray) -> np.ndarray:
        """From one entry per step to ``(trial, time, ...)``."""
        trials = np.full((self.n_trials, self.n_times, *steps.shape[1:]), np.nan)
        trials[self.lasting] = steps[self._row_steps]
        return trials


def _groups(observed: np.ndarray, lengths: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """The trials of each group, and which features each step has."""
    alike: dict[tuple[int, bytes], list[int]] = {}
    for trial, length in enumerate(lengths.tolist()):
        alike.setdefault((length, np.packbits(observed[trial]).tobytes()), []).append(trial)
    groups = [np.array(alike[key]) for key in sorted(alike)]
    return groups, np.concatenate([observed[own[0], :, : lengths[own[0]]].T for own in groups])


def _distinct_rows(masks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    packed = np.ascontiguousarray(np.packbits(masks, axis=1))
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
    return masks[firsts], which
