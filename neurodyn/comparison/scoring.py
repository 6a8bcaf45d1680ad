"""Every model's score against one recording: whole, in parts, halved and shuffled."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from neurodyn.comparison.base import Metric, Statistics
from neurodyn.comparison.population import Population
from neurodyn.comparison.sides import about
from neurodyn.core.compute import random_stream
from neurodyn.core.progress import track

# With fewer, whole recordings would leave too few degrees of freedom, so channels are the unit.
LEAST_RECORDINGS = 10
_LEAST_GROUPS = 3
_TRIAL_GROUPS = 10

# For each metric, every model's summary, or None for a model in which nothing varies.
Summaries = Mapping[str, Sequence[Any]]


@dataclass(frozen=True)
class Resampling:
    n_groups: int
    n_splits: int
    n_shuffles: int
    seed: int


@dataclass(frozen=True)
class Scores:
    """Scores are ``(..., metric, model)``, and ceilings ``(metric,)``."""

    whole: np.ndarray
    left_out: np.ndarray  # without each group of neurons
    shares: np.ndarray  # each group's share of the features
    without_trials: np.ndarray  # without each group of trials; none if recordings are left out
    halves: np.ndarray
    shuffles: np.ndarray
    ceilings: dict[str, np.ndarray]
    unit: str  # what the groups keep together: "recording" or "channel"


def neuron_groups(population: Population, count: int, seed: int) -> tuple[np.ndarray, str]:
    """``(group, feature)`` masks of about equal size, and what they never part."""
    by_recording = len(population.blocks) >= LEAST_RECORDINGS
    units = population.block_of if by_recording else population.channels
    _, units, sizes = np.unique(units, return_inverse=True, return_counts=True)
    count = min(count, len(sizes))
    if count < _LEAST_GROUPS:
        return np.zeros((0, len(units)), bool), "none"
    order = random_stream(seed, "groups of neurons").permutation(len(sizes))
    group_of, filled = np.empty(len(sizes), int), np.zeros(count)
    for unit in order[np.argsort(-sizes[order], kind="stable")]:
        group_of[unit] = filled.argmin()
        filled[group_of[unit]] += sizes[unit]
    return group_of[units] == np.arange(count)[:, None], "recording" if by_recording else "channel"


def model_summaries(population: Population, metrics: Mapping[str, Metric]) -> dict[str, Any]:
    """What each metric compares of one model."""
    if not population.blocks:
        return dict.fromkeys(metrics)
    found = {}
    for name, metric in metrics.items():
        with about(f'Metric "{name}"'):
            found[name] = metric.model_summary(metric.statistics(population))
    return found


class _Scorer:
    def __init__(self, metrics: Mapping[str, Metric], models: Summaries) -> None:
        self.metrics, self.models = list(metrics.values()), [models[name] for name in metrics]

    def statistics(self, population: Population) -> list[Statistics] | None:
        """None if a feature lacks a condition, as one with scattered gaps may in a half."""
        if np.isnan(population.moments[0]).any():
            return None
        return [metric.statistics(population) for metric in self.metrics]

    def summaries(self, statistics: list[Statistics], *, as_model: bool = False) -> list[Any]:
        return [
            metric.model_summary(own) if as_model else metric.summary(own)
            for metric, own in zip(self.metrics, statistics, strict=True)
        ]

    def of_models(self, summaries: list[Any]) -> np.ndarray:
        rows = [
            [np.nan if model is None else metric.score(own, model) for model in models]
            for metric, own, models in zip(self.metrics, summaries, self.models, strict=True)
        ]
        return np.array(rows)

    def between(self, summaries: list[Any], as_model: list[Any]) -> list[float]:
        return [m.score(*pair) for m, *pair in zip(self.metrics, summaries, as_model, strict=True)]

    def split(self, population: Population, rng: np.random.Generator) -> list[tuple[Any, Any]]:
        """Each half's summaries, and the other half's scores against them."""
        first, second = (self.statistics(half) for half in population.halves(rng))
        if first is None or second is None:
            return []
        halves = [self.summaries(first), self.summaries(second)]
        others = [
            [
                summary if metric.symmetric else metric.model_summary(own)
                for metric, summary, own in zip(self.metrics, half, statistics, strict=True)
            ]
            for half, statistics in zip(halves[::-1], (second, first), strict=True)
        ]
        return [(own, self.between(own, other)) for own, other in zip(halves, others, strict=True)]


def score_recording(
    population: Population, metrics: Mapping[str, Metric], models: Summaries, plan: Resampling
) -> Scores:
    """Score every model against a recording and its resamples."""
    for name, metric in metrics.items():
        with about(f'metric "{name}"'):
            metric.check(population)
    scorer = _Scorer(metrics, models)
    statistics = [metric.statistics(population) for metric in metrics.values()]
    whole = scorer.of_models(scorer.summaries(statistics))

    groups, unit = neuron_groups(population, plan.n_groups, plan.seed)
    left_out = [
        scorer.of_models(scorer.summaries([[a[..., ~group] for a in own] for own in statistics]))
        for group in track(groups, "Leaving out neurons")
    ]

    # Leaving out channels cannot show the noise that they share. Leaving out recordings does.
    without_trials = []
    if unit == "channel" and plan.n_splits:
        parts = population.without_trials(_TRIAL_GROUPS, random_stream(plan.seed, "trial groups"))
        for _ in track(range(_TRIAL_GROUPS), "Leaving out trials"):
            own = scorer.statistics(next(parts))
            scores = whole * np.nan if own is None else scorer.of_models(scorer.summaries(own))
            without_trials.append(scores)

    halves, shuffles = [], []
    ceilings: dict[str, list[Any]] = {"ceiling": [], "ceiling_limit": [], "ceiling_chance": []}
    all_trials = scorer.summaries(statistics, as_model=True) if plan.n_splits else []
    for index in track(range(plan.n_splits), "Splitting trials"):
        for half, other in scorer.split(population, random_stream(plan.seed, f"split {index}")):
            halves.append(scorer.of_models(half))
            ceilings["ceiling"].append(other)
            ceilings["ceiling_limit"].append(scorer.between(half, all_trials))
    for index in track(range(plan.n_shuffles), "Shuffling trials"):
        rng = random_stream(plan.seed, f"shuffle {index}")
        shuffled = population.shuffled(rng)
        own = [metric.statistics(shuffled) for metric in metrics.values()]
        shuffles.append(scorer.of_models(scorer.summaries(own)))
        if plan.n_splits:
            ceilings["ceiling_chance"] += [other for _, other in scorer.split(shuffled, rng)]

    def stacked(scores: list[np.ndarray]) -> np.ndarray:
        return np.reshape(scores, (-1, *whole.shape))

    means = {
        name: np.mean(own, axis=0) if own else np.full(len(metrics), np.nan)
        for name, own in ceilings.items()
    }
    of_trials = stacked(without_trials), stacked(halves), stacked(shuffles)
    return Scores(whole, stacked(left_out), groups.mean(axis=1), *of_trials, means, unit)
