"""Drawing pseudo-trials, so that a real trial belongs to one fold alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from neurodyn.core.compute import compiled
from neurodyn.decoding.folds import Split
from neurodyn.decoding.pools import Pool


@dataclass(frozen=True)
class Sampler:
    """Pseudo-trials come class by class, and within a class go to the folds in turn."""

    pools: Sequence[Pool]
    n_classes: int
    n_trials: int  # of each class
    n_folds: int
    n_bands: int
    simultaneous: bool  # whether a pool's channels bring the same trial to a pseudo-trial

    def codes(self) -> np.ndarray:
        return np.repeat(np.arange(self.n_classes), self.n_trials)

    def splits(self) -> list[Split]:
        fold_of = np.tile(np.arange(self.n_trials) % self.n_folds, self.n_classes)
        return [
            (np.flatnonzero(fold_of != fold), np.flatnonzero(fold_of == fold))
            for fold in range(self.n_folds)
        ]

    def draw(self, labellings: Sequence[np.ndarray], rng: np.random.Generator) -> np.ndarray:
        """One resample, ``(time, pseudo-trial, feature)``, under a labelling of each pool."""
        n_features = sum(pool.values.shape[2] for pool in self.pools)
        n_steps = len(self.pools[0].values)
        drawn = np.full((n_steps, self.n_classes, self.n_trials, n_features), np.nan)
        first = 0
        for pool, codes in zip(self.pools, labellings, strict=True):
            order = rng.permutation(len(codes))
            # Dealing trials with like gaps in a row spreads each channel's own over the folds.
            dealt = order[np.argsort(pool.gaps[order], kind="stable")]
            width = pool.values.shape[2]
            sharing = width if self.simultaneous else self.n_bands
            cuts = rng.random((self.n_classes, self.n_folds, width // sharing)).repeat(sharing, 2)
            _fill(drawn, first, pool.values, codes, dealt, order, cuts)
            first += width
        return drawn.reshape(n_steps, -1, n_features)


@compiled
def _fill(
    drawn: np.ndarray,
    first: int,
    values: np.ndarray,
    codes: np.ndarray,
    dealt: np.ndarray,
    order: np.ndarray,
    cuts: np.ndarray,  # (class, fold, feature), from 0 to 1
) -> None:
    """Deal all trials to folds. A feature cuts each hand, and takes the next that it observed."""
    (n_steps, n_classes, n_trials, _), n_folds = drawn.shape, cuts.shape[1]
    fold_of, n_dealt = np.empty(len(codes), np.int64), np.zeros(n_classes, np.int64)
    for trial in dealt:
        fold_of[trial] = n_dealt[codes[trial]] % n_folds
        n_dealt[codes[trial]] += 1
    hands = np.empty((n_classes, n_folds, len(codes) // n_folds + 1), np.int64)
    sizes = np.zeros((n_classes, n_folds), np.int64)
    for trial in order:
        hand = codes[trial], fold_of[trial]
        hands[hand][sizes[hand]] = trial
        sizes[hand] += 1
    for step in range(n_steps):
        for code in range(n_classes):
            for fold in range(n_folds):
                for feature in range(values.shape[2]):
                    slot, size = fold, sizes[code, fold]
                    cut = int(cuts[code, fold, feature] * size)
                    for card in range(cut - size, cut):
                        trial = hands[code, fold, card + size if card < 0 else card]
                        value = values[step, trial, feature]
                        if not np.isnan(value):
                            drawn[step, code, slot, first + feature] = value
                            slot += n_folds
                            if slot >= n_trials:
                                break
