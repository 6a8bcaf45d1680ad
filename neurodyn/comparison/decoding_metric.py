"""The metric of when each label can be decoded."""

from typing import Any, ClassVar

import numpy as np

from neurodyn.comparison.base import Context, Metric, Statistics
from neurodyn.comparison.population import CONDITION, Block, Population, gap_kinds
from neurodyn.core.compute import random_stream
from neurodyn.core.conditions import Names, label_names
from neurodyn.core.errors import NeurodynError, check_count
from neurodyn.decoding.pools import Pool
from neurodyn.decoding.pseudo_trials import Sampler
from neurodyn.decoding.stepwise import StepDecoder


class Decoding(Metric):
    """The cosine between the labels' accuracies above chance, at all steps.

    Both sides are decoded as `nd.decode_pseudopopulation` does it. The cosine ignores how high
    the curves are, which says more about noise and the number of units than about the code.
    """

    title: ClassVar = "Decoding time courses"
    higher_is_better: ClassVar = True
    limits = (-1.0, 1.0)

    def __init__(
        self,
        context: Context,
        labels: Names | None = None,
        n_trials: int = 20,
        n_resamples: int = 10,
        cv: int = 5,
    ) -> None:
        super().__init__(context)
        names = label_names(context.design.by if labels is None else labels, "labels")
        self.columns = {f"class {name}": context.design.factor(name).codes for name in names}
        self.cv = check_count("cv", cv, 2)
        self.n_trials = check_count("n_trials", n_trials, self.cv)
        self.n_resamples = check_count("n_resamples", n_resamples)
        # Only the recordings' classes are decoded, and their sessions come first.
        count = sum(len(side.sessions) for side in context.design.sides if not side.is_model)
        self.classes = {
            name: np.setdiff1d(np.concatenate([own.ravel() for own in codes[:count]]), -1)
            for name, codes in zip(names, self.columns.values(), strict=True)
        }

    def check(self, recording: Population) -> None:
        for name in self.classes:
            if len(self.classes[name]) < 2:
                raise NeurodynError(f'"{name}" has fewer than two classes. Choose other labels.')
            if not self._pools(recording, name)[1].any():
                raise NeurodynError(
                    f'no channel has n_trials={self.n_trials} trials of each class of "{name}" at '
                    "every step. Lower it, or choose other labels."
                )

    def _pools(self, population: Population, name: str) -> tuple[list[Pool], np.ndarray]:
        """The blocks with this label's classes, and which features have enough of each."""
        classes, pools, enough = self.classes[name], [], []
        for block in population.blocks:
            known = np.isin(block.labels[f"class {name}"], classes)
            known &= ~np.isnan(block.values).all(axis=(1, 2))
            codes = np.searchsorted(classes, block.labels[f"class {name}"][known])
            own = Block(block.values[known], {CONDITION: codes})
            enough.append(own.counts(len(classes)).min(axis=(0, 2)) >= self.n_trials)
            if enough[-1].any():
                values = own.values[:, enough[-1]]
                gaps = gap_kinds(np.packbits(np.isnan(values).reshape(len(values), -1), axis=1))
                pools.append(Pool(np.array(values.transpose(2, 0, 1), order="C"), codes, gaps))
        return pools, np.concatenate(enough)

    def statistics(self, population: Population) -> Statistics:
        """Each label's pseudo-trials ``(resample, step, trial, feature)``; NaN for too few."""
        found, rng = [], random_stream(self.context.seed, "pseudo-trials")
        for name in self.classes:
            pools, enough = self._pools(population, name)
            sampler = self._sampler(pools, len(self.classes[name]))
            n_steps = population.blocks[0].values.shape[2]
            drawn = np.full((self.n_resamples, n_steps, len(sampler.codes()), len(enough)), np.nan)
            for resample in drawn if pools else ():
                resample[..., enough] = sampler.draw([pool.codes for pool in pools], rng)
            if not enough.all():
                self.notes.append(
                    f'Channels with fewer than n_trials={self.n_trials} of a class of "{name}", in '
                    "all trials or in a part of them, are not decoded from."
                )
            found.append(drawn)
        return found

    def _sampler(self, pools: list[Pool], n_classes: int) -> Sampler:
        return Sampler(pools, n_classes, self.n_trials, self.cv, 1, False)

    def summary(self, statistics: Statistics) -> np.ndarray:
        """Accuracy ``(label, step)``, from 0 at chance to 1."""
        curves = []
        for drawn in statistics:
            n_classes = drawn.shape[2] // self.n_trials
            sampler = self._sampler([], n_classes)
            # All resamples go through the decoder at once, as if they were further steps.
            values = drawn[..., ~np.isnan(drawn).all(axis=(0, 1, 2))]
            if not values.size:
                return np.full((len(statistics), drawn.shape[1]), np.nan)
            values = np.ascontiguousarray(values).reshape(-1, *values.shape[2:])
            tally = StepDecoder(n_classes, "auto", False).tally(
                values, np.asarray(~np.isnan(values).any(axis=2)), sampler.codes(), sampler.splits()
            )
            accuracy = tally.accuracy.reshape(drawn.shape[:2]).mean(axis=0)
            curves.append((accuracy * n_classes - 1) / (n_classes - 1))
        return np.array(curves)

    def score(self, recording: Any, model: Any) -> float:
        size = np.linalg.norm(recording) * np.linalg.norm(model)
        return float(np.clip(np.vdot(recording, model) / size, -1, 1)) if size > 1e-12 else np.nan
