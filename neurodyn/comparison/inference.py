"""Intervals and tests that count the neurons, their trials and the models as samples."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from scipy import stats

from neurodyn.comparison.scoring import Scores
from neurodyn.core.conditions import observed_mean, ratio
from neurodyn.core.group_statistics import corrected

# A variance of a mean, and its degrees of freedom.
Component = tuple[np.ndarray, Any]

# Scores that differ by less are the same but for rounding, or are at their limit.
_ROUNDING = 1e-9


class Scale:
    """Scores stretched so that they have no limits: Fisher's z, the logit or the logarithm.

    Near a limit a score hardly varies, so on its own scale a lucky sample would look certain.
    """

    def __init__(self, limits: np.ndarray) -> None:
        self.has_low, self.has_high = np.isfinite(limits).T
        self.low, self.high = np.where(np.isfinite(limits), limits, 0).T

    def _gaps(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        below, above = np.maximum([scores - self.low, self.high - scores], _ROUNDING)
        return np.where(self.has_low, below, 1), np.where(self.has_high, above, 1)

    def forward(self, scores: np.ndarray) -> np.ndarray:
        below, above = self._gaps(scores)
        return np.log(below / above)

    def slope(self, scores: np.ndarray) -> np.ndarray:
        below, above = self._gaps(scores)
        return self.has_low / below + self.has_high / above

    def back(self, values: np.ndarray) -> np.ndarray:
        odds = np.exp(np.clip(values, -100, 100))
        between = self.low + (self.high - self.low) * odds / (1 + odds)
        one_sided = np.where(self.has_low, self.low + odds, self.high - 1 / odds)
        return np.where(self.has_low & self.has_high, between, one_sided)


@dataclass(frozen=True)
class Family:
    """The mean score of some models, by metric, and what is uncertain about it."""

    score: np.ndarray
    half_score: np.ndarray
    chance: np.ndarray
    n_models: np.ndarray
    # The rest is on the stretched scale.
    centre: np.ndarray
    spread: np.ndarray  # the variance between models; 0 for one alone
    # (group, metric): the sum of their squares is the variance over samples of neurons.
    influence: np.ndarray
    # (group, metric): the scores without each group of trials.
    without_trials: np.ndarray

    @classmethod
    def of(cls, scores: Scores, members: np.ndarray, scale: Scale) -> "Family":
        whole = scores.whole[:, members]
        known = ~np.isnan(whole)
        count = known.sum(axis=1)

        def mean(values: np.ndarray) -> np.ndarray:
            """Always over the same models, so NaN where one of them lacks a resample's score."""
            return ratio(np.where(known, values, 0).sum(axis=-1), count)

        score = mean(whole)
        half, chance = (
            mean(observed_mean(own[..., members], 0)[0]) if len(own) else score * np.nan
            for own in (scores.halves, scores.shuffles)
        )
        spread = mean((whole - score[:, None]) ** 2) * count / np.maximum(count - 1, 1)
        centre, left_out = scale.forward(score), scale.forward(mean(scores.left_out[..., members]))
        influence = jackknife(centre, left_out, scores.shares)
        spread = spread * scale.slope(score) ** 2
        without_trials = scale.forward(mean(scores.without_trials[..., members]))
        return cls(score, half, chance, count, centre, spread, influence, without_trials)

    @property
    def over_models(self) -> Component:
        return ratio(self.spread, self.n_models), self.n_models - 1


def jackknife(whole: np.ndarray, left_out: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Each group's part in the standard error, from the estimates without it.

    For groups of one size this is the usual jackknife. For a mean, its square is unbiased
    whatever the sizes.
    """
    if not len(shares):
        return np.full((1, len(whole)), np.nan)
    inverse = 1 / shares[:, None]
    pseudo_values = inverse * whole - (inverse - 1) * left_out
    return (pseudo_values - shares @ pseudo_values) / np.sqrt(len(shares) * (inverse - 1))


def _over_neurons(influence: np.ndarray) -> Component:
    return np.square(influence).sum(axis=0), len(influence) - 1


def _over_trials(left_out: np.ndarray) -> Component:
    """The jackknife's variance, from the estimates that are defined; 0 without any."""
    count = (~np.isnan(left_out)).sum(axis=0)
    centred = left_out - np.nansum(left_out, axis=0) / np.maximum(count, 1)
    spread = np.nansum(np.square(centred), axis=0) / np.maximum(count, 1)
    return (len(left_out) - 1) * spread, count - 1


def _combined(*components: Component) -> tuple[np.ndarray, np.ndarray]:
    """The standard error, and Satterthwaite's degrees of freedom."""
    variance: Any = sum(own for own, _ in components)
    noise: Any = sum(own**2 / np.maximum(df, 1) for own, df in components)
    return np.sqrt(variance), np.where(variance == 0, np.inf, ratio(variance**2, noise))


def _interval(centre: np.ndarray, alpha: float, *components: Component) -> np.ndarray:
    error, df = _combined(*components)
    return centre + np.array([[-1], [1]]) * stats.t.isf(alpha / 2, df) * error


def estimates(family: Family, scale: Scale, alpha: float) -> dict[str, np.ndarray]:
    """A family's scores and intervals, by metric."""
    neurons, models = _over_neurons(family.influence), family.over_models
    found = {"score": family.score}
    for suffix, components in (
        ("", (neurons, _over_trials(family.without_trials), models)),
        ("_neurons", (neurons,)),
        ("_models", (models,)),
    ):
        ends = scale.back(_interval(family.centre, alpha, *components))
        if suffix == "_models":
            ends[:, family.n_models < 2] = np.nan
        found[f"low{suffix}"], found[f"high{suffix}"] = ends
    return found | {
        "chance": family.chance,
        "half_score": family.half_score,
        "n_models": family.n_models,
    }


def paired_tests(
    families: list[Family], scale: Scale, alpha: float, correction: str
) -> dict[str, np.ndarray]:
    """Each family less each other, ``(metric, family, other)``, on the same neurons.

    More models shrink only the models' part of the error. The neurons' part stays, so no number
    of networks can make up for few neurons.
    """
    names = ("difference", "difference_low", "difference_high", "effect_size", "df", "p_value")
    size = len(families)
    found = {name: np.full((len(families[0].score), size, size), np.nan) for name in names}
    for first, second in combinations(range(size), 2):
        a, b = families[first], families[second]
        apart, neurons = a.centre - b.centre, _over_neurons(a.influence - b.influence)
        trials = _over_trials(a.without_trials - b.without_trials)
        components = neurons, trials, a.over_models, b.over_models
        error, df = _combined(*components)
        p_value = 2 * stats.t.sf(np.abs(ratio(apart, error * (error > _ROUNDING))), df)
        deviation = np.sqrt(neurons[0] + trials[0] + (a.spread + b.spread) / 2)
        effect = ratio(apart, deviation * (deviation > _ROUNDING))
        # Taken back along the line through both scores, the interval agrees with the p-value.
        difference, differ = a.score - b.score, np.abs(apart) > _ROUNDING
        run = np.where(differ, difference / np.where(differ, apart, 1), 1 / scale.slope(a.score))
        low, high = run * _interval(apart, alpha, *components)
        ahead = difference, low, high, effect, df, p_value
        behind = -difference, -high, -low, -effect, df, p_value
        for name, one, other in zip(names, ahead, behind, strict=True):
            found[name][:, first, second], found[name][:, second, first] = one, other
    once = np.where(np.tri(size, dtype=bool), np.nan, found["p_value"])
    adjusted = corrected(once.ravel(), correction).reshape(once.shape)
    return found | {"corrected_p_value": np.fmin(adjusted, adjusted.swapaxes(1, 2))}
