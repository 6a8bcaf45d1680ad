"""The labelled result of a comparison."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

from neurodyn.comparison.base import Metric
from neurodyn.comparison.inference import Family, Scale, estimates, paired_tests
from neurodyn.comparison.scoring import Scores
from neurodyn.comparison.sides import Side
from neurodyn.core.errors import NeurodynError, unknown


def baselines_of(baseline: Any, families: Sequence[str]) -> list[str]:
    """For each family, the name of its baseline or ""."""
    if isinstance(baseline, str):
        baseline = {name: baseline for name in families if name != baseline} or {baseline: baseline}
    if not isinstance(baseline := baseline or {}, Mapping):
        raise NeurodynError("baseline must name one of the models, or map each to its own.")
    for name in (*baseline.values(), *baseline):
        if name not in families:
            raise unknown("model", name, families, where="baseline")
    if any(name == own for name, own in baseline.items()):
        raise NeurodynError("A model cannot be its own baseline. Add another, or leave that out.")
    return [baseline.get(name, "") for name in families]


def recording_result(
    scores: Scores,
    metrics: Mapping[str, Metric],
    sides: Sequence[Side],
    baselines: Sequence[str],
    alpha: float,
    correction: str,
) -> xr.Dataset:
    """One recording's scores, intervals, ceilings and tests."""
    names, sizes = [side.name for side in sides], [len(side.members) for side in sides]
    members = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
    scale = Scale(np.array([metric.limits for metric in metrics.values()]))
    families = [Family.of(scores, own, scale) for own in members]
    each = [estimates(family, scale, alpha) for family in families]
    found = {name: np.stack([own[name] for own in each], axis=1) for name in each[0]}
    signs = np.array([[1 if metric.higher_is_better else -1] for metric in metrics.values()])
    ranks = stats.rankdata(-signs * found["score"], "min", axis=1, nan_policy="omit")
    found["rank"] = ranks.astype(float)
    tests = paired_tests(families, scale, alpha, correction)
    # A family without a baseline is set against itself, where every test is NaN.
    against = [names.index(own or name) for name, own in zip(names, baselines, strict=True)]
    found["gain"] = signs * tests["difference"][:, range(len(names)), against]
    found["gain_p_value"] = tests["corrected_p_value"][:, range(len(names)), against]

    model_scores = np.full((len(metrics), len(sides), max(sizes)), np.nan)
    for index, own in enumerate(members):
        model_scores[:, index, : len(own)] = scores.whole[:, own]
    variables: dict[str, Any] = {name: (("metric", "family"), own) for name, own in found.items()}
    variables |= {name: ("metric", own) for name, own in scores.ceilings.items()}
    variables |= {name: (("metric", "family", "other_family"), own) for name, own in tests.items()}
    variables["model_score"] = (("metric", "family", "member"), model_scores)
    padded = [side.members + [""] * (max(sizes) - len(side.members)) for side in sides]
    coords = {
        "metric": list(metrics),
        "title": ("metric", [metric.title for metric in metrics.values()]),
        "better": ("metric", np.where(signs[:, 0] > 0, "higher", "lower")),
        "family": names,
        "baseline": ("family", list(baselines)),
        "other_family": names,
        "model_name": (("family", "member"), padded),
    }
    return xr.Dataset(variables, coords)
