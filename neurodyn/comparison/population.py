"""One recording's or one model's trials on the comparison's steps, and their resamples."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from neurodyn.core.conditions import condition_means, ratio

CONDITION = ""  # the key of each trial's condition, which no label can have


@dataclass(frozen=True)
class Block:
    """Features that were recorded in the same trials."""

    values: np.ndarray  # (trial, feature, step), NaN where not observed
    labels: dict[str, np.ndarray]  # numbers along trial

    @property
    def codes(self) -> np.ndarray:
        return self.labels[CONDITION].astype(int)

    def counts(self, n_conditions: int) -> np.ndarray:
        """The observed trials ``(condition, feature, step)``."""
        members = (self.codes == np.arange(n_conditions)[:, None]).astype(np.float32)
        observed = ~np.isnan(self.values).reshape(len(self.values), np.prod(self.values.shape[1:]))
        return (members @ observed).astype(int).reshape(-1, *self.values.shape[1:])

    def alike_gaps(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Features that miss the same samples, and for each trial the kind of its gap."""
        missing = np.packbits(np.isnan(self.values), axis=2).swapaxes(0, 1)
        groups: dict[bytes, list[int]] = {}
        for feature, pattern in enumerate(missing):
            groups.setdefault(pattern.tobytes(), []).append(feature)
        for features in groups.values():
            yield np.array(features), gap_kinds(missing[features[0]])


def gap_kinds(missing: np.ndarray) -> np.ndarray:
    """For rows of packed flags, numbers that are equal where the rows are."""
    rows = np.ascontiguousarray(missing)
    return np.unique(rows.view(f"V{rows.shape[1]}").ravel(), return_inverse=True)[1]


@dataclass(frozen=True)
class Population:
    """Blocks whose features, in turn, make up the population. Every trial has a condition."""

    blocks: list[Block]
    features: np.ndarray  # their names
    channels: np.ndarray  # for each feature, a number that the bands of one channel share
    n_conditions: int

    @cached_property
    def moments(self) -> list[np.ndarray]:
        """The trials' means, variances (divisor n) and counts: ``(condition, step, feature)``."""
        parts = []
        for block in self.blocks:
            samples = block.values.reshape(len(block.values), -1)
            means = condition_means(samples, block.codes, self.n_conditions)
            squares = np.square(samples - means[block.codes])
            variances = condition_means(squares, block.codes, self.n_conditions)
            counts = block.counts(self.n_conditions)
            parts.append([means.reshape(counts.shape), variances.reshape(counts.shape), counts])
        return [np.hstack(own).swapaxes(1, 2).copy() for own in zip(*parts, strict=True)]

    @cached_property
    def error_covariances(self) -> np.ndarray:
        """How the errors of a condition's means covary: ``(condition, step, step, feature)``."""
        means, _, counts = self.moments
        shares = np.nan_to_num(ratio(1, np.sqrt(counts * (counts - 1))))
        found, block_of = np.empty((*means.shape[:2], *means.shape[1:])), self.block_of
        for index, block in enumerate(self.blocks):
            own = block_of == index
            for condition in range(self.n_conditions):
                trials = block.values[block.codes == condition] - means[condition].T[own]
                errors = (np.nan_to_num(trials) * shares[condition].T[own]).swapaxes(0, 1)
                found[condition][..., own] = (errors.mT @ errors).T
        return found

    @property
    def block_of(self) -> np.ndarray:
        """Each feature's block."""
        sizes = [block.values.shape[1] for block in self.blocks]
        return np.repeat(np.arange(len(sizes)), sizes)

    def counts(self) -> np.ndarray:
        """``(condition, feature)``: the trials at the step that has fewest."""
        return np.hstack([block.counts(self.n_conditions).min(axis=2) for block in self.blocks])

    def select(self, conditions: np.ndarray, features: np.ndarray) -> Self:
        """The conditions and features that these masks mark."""
        places = np.append(np.where(conditions, np.cumsum(conditions) - 1, -1), -1)
        blocks, block_of = [], self.block_of
        for index, block in enumerate(self.blocks):
            codes, own = places[block.codes], features[block_of == index]
            if own.any():
                labels = block.labels | {CONDITION: codes}
                labels = {name: label[codes >= 0] for name, label in labels.items()}
                blocks.append(Block(block.values[codes >= 0][:, own].astype(float), labels))
        kept = self.features[features], self.channels[features]
        return type(self)(blocks, *kept, int(conditions.sum()))

    def halves(self, rng: np.random.Generator) -> list[Self]:
        """Two populations that share no trial, with half of each condition's trials in each."""
        chosen = [_one_half(block, self.n_conditions, rng)[..., None] for block in self.blocks]
        pairs = list(zip(self.blocks, chosen, strict=True))
        return [
            self._with(np.where(own == side, block.values, np.nan) for block, own in pairs)
            for side in (True, False)
        ]

    def without_trials(self, n_groups: int, rng: np.random.Generator) -> Iterator[Self]:
        """The same without each group of trials, to which each condition's are dealt in turn."""
        orders = [np.lexsort((rng.random(len(b.values)), b.codes)) for b in self.blocks]
        groups = [np.argsort(order)[:, None, None] % n_groups for order in orders]
        pairs = list(zip(self.blocks, groups, strict=True))
        for group in range(n_groups):
            yield self._with(np.where(own == group, np.nan, block.values) for block, own in pairs)

    def shuffled(self, rng: np.random.Generator) -> Self:
        """The same with each block's trials dealt to other labels. Gaps stay where they were."""
        return self._with(_shuffled(block, rng) for block in self.blocks)

    def _with(self, values: Iterator[np.ndarray]) -> Self:
        blocks = [replace(b, values=own) for b, own in zip(self.blocks, values, strict=True)]
        return replace(self, blocks=blocks)


def deviations(means: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Each feature's standard deviation over single trials and steps; infinite for a constant."""
    total = np.sqrt(means.var(axis=(0, 1)) + variances.mean(axis=(0, 1)))
    return np.where(total > 1e-12 * np.abs(means).max(axis=(0, 1)), total, np.inf)


def squared_errors(variances: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The means' squared standard errors, taking one trial for exact."""
    return np.nan_to_num(ratio(variances, counts - 1))


def _alternating(keys: tuple[np.ndarray, ...], rng: np.random.Generator) -> np.ndarray:
    """Every other trial, in the order of these keys, of which the last counts most."""
    chosen = np.zeros(len(keys[0]), bool)
    chosen[np.lexsort(keys)[rng.integers(2) :: 2]] = True
    return chosen


def _one_half(block: Block, n_conditions: int, rng: np.random.Generator) -> np.ndarray:
    """``(trial, feature)``. Features share the split, or their shared noise would join halves."""
    order, codes, missing = rng.random(len(block.values)), block.codes, np.isnan(block.values)
    gaps = gap_kinds(np.packbits(missing.reshape(len(missing), -1), axis=1))
    chosen = np.repeat(_alternating((order, gaps, codes), rng)[:, None], missing.shape[1], axis=1)
    if not missing.any():
        return chosen
    members = (codes == np.arange(n_conditions)[:, None]).astype(float)
    for features, own_gaps in block.alike_gaps():
        observed, half = ~missing[:, features[0]], chosen[:, features[0], None]
        sizes = members @ (observed & half), members @ (observed & ~half)
        # A feature with gaps of its own is dealt anew where one half would go without.
        short = (np.minimum(*sizes) < np.minimum((sizes[0] + sizes[1]) // 2, 2)).any(axis=1)
        if short.any():
            again = _alternating((order, own_gaps, codes), rng)
            chosen[np.ix_(short[codes], features)] = again[short[codes], None]
    return chosen


def _shuffled(block: Block, rng: np.random.Generator) -> np.ndarray:
    order, values = rng.random(len(block.values)), np.empty_like(block.values)
    for features, gaps in block.alike_gaps():
        slots, drawn = np.argsort(gaps, kind="stable"), np.lexsort((order, gaps))
        values[np.ix_(slots, features)] = block.values[np.ix_(drawn, features)]
    return values
