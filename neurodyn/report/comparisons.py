"""A comparison of models with one recording, as a report's scores, exhibits and sentences."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.errors import counted, listing
from neurodyn.report.content import Exhibit, Method, Panel, Score, Table
from neurodyn.report.figures.ranking import plot_ranking
from neurodyn.report.prose import series

_METRICS = {
    "rdm": "the similarity of representational dissimilarity matrices",
    "ccm": "the Euclidean distance between cross-correlation matrices of t-values",
    "weights": "the correlation between matrices of correlations of regression weights",
    "decoding": "the cosine between pseudo-population decoding accuracies above chance",
    "cka": "linear centred kernel alignment",
    "procrustes": "the Procrustes distance between leading principal components",
    "prediction": "the R² of ridge regression from units to neurons in held-out conditions, with "
    "scaling and penalty chosen inside each fold",
    "lds": "the distance between the eigenvalues of fitted linear dynamical systems",
    "dtw": "dynamic time warping between Procrustes-aligned trajectories",
}
_SCORE_COLUMNS = {
    "title": "Metric",
    "better": "Better",
    "family": "Family",
    "score": "Score",
    "low": "Low",
    "high": "High",
    "chance": "Shuffled",
    "half_score": "Against a half",
    "ceiling": "Ceiling",
    "ceiling_limit": "Upper bound",
    "ceiling_chance": "Ceiling, shuffled",
}
_TEST_COLUMNS = {
    "difference": "Difference",
    "difference_low": "Low",
    "difference_high": "High",
    "effect_size": "Effect size",
    "p_value": "p",
    "corrected_p_value": "Corrected p",
}


def _rows(result: xr.Dataset) -> pd.DataFrame:
    plain = result.squeeze("recording").drop_dims(["member", "other_family"])
    return plain.to_dataframe(["metric", "family"]).reset_index()


def comparison_scores(result: xr.Dataset) -> list[Score]:
    """The families' scores; then their gains over the baseline, and scores beside the ceiling."""
    label, count, rows = result["recording"].item(), int(result["n_channels"].item()), _rows(result)
    if result.attrs["history"][-1]["parameters"]["alpha"] != 0.05:
        rows = rows.assign(low=np.nan, high=np.nan)  # a Score's interval is always of 95%
    scores = [
        Score(label, r.family, r.metric, r.score, r.low, r.high, r.chance, n_channels=count)
        for r in rows.itertuples()
    ]
    scores += [
        Score(label, r.family, f"{r.metric}_gain_with_corrected_p", r.gain, p_value=r.gain_p_value)
        for r in rows[rows["baseline"] != ""].itertuples()
    ]
    for metric, own in rows.dropna(subset="ceiling").groupby("metric", sort=False):
        measure, first = f"{metric}_against_half", own.iloc[0]
        scores += [Score(label, r.family, measure, r.half_score) for r in own.itertuples()]
        scores.append(
            Score(label, "other half", measure, first.ceiling, chance=first.ceiling_chance)
        )
    return scores


def comparison_exhibits(result: xr.Dataset) -> list[Exhibit]:
    """The ranking, its numbers, the tests, and what was left out."""
    own, settings = result.squeeze("recording"), result.attrs["history"][-1]["parameters"]
    name, level = own["recording"].item(), f"{100 * (1 - settings['alpha']):g}%"
    units = "channels, trials" if settings["n_splits"] else "channels"
    units = "whole recordings" if own["resampled"] == "recording" else units
    caption = (
        f"{own['n_channels'].item()} channels, {own['n_conditions'].item()} conditions and "
        f"{len(result.attrs['steps'])} time steps. Large dots are the families' means, with "
        f"{level} intervals over {units} and models; small dots are single models. The ceiling is "
        "one half of the trials against the other, so only the models' scores against halves "
        "(diamonds) can be set beside it. Its upper bound is all trials against a half."
    )
    exhibits: list[Exhibit] = [Panel.of(plot_ranking(result), f"Models against {name}", caption)]
    table = _rows(result)[list(_SCORE_COLUMNS)].rename(columns=_SCORE_COLUMNS)
    caption = "Shuffled is what a family scores when the recording's trials have random labels."
    exhibits.append(Table.of(table.dropna(axis=1, how="all"), f"Scores against {name}", caption))
    tests = []
    for metric in own["metric"].values:
        ranked = own["family"].values[np.argsort(own["rank"].sel(metric=metric).values)]
        for ahead, behind in combinations(ranked.tolist(), 2):
            test = own.sel(metric=metric, family=ahead, other_family=behind)
            row = {"Metric": test["title"].item(), "Ahead": ahead, "Behind": behind}
            tests.append(row | {title: test[key].item() for key, title in _TEST_COLUMNS.items()})
    if tests:
        caption = (
            f"Two-sided tests on the same neurons, which count {units} and models as "
            f'samples. The correction ("{settings["correction"]}") is over this table.'
        )
        exhibits.append(Table.of(pd.DataFrame(tests), f"Differences on {name}", caption))
    if left_out := _left_out(result, name):
        caption = "The comparison left these out, beyond what the subject's preparation did."
        exhibits.append(Table.of(pd.DataFrame(left_out), f"Left out of {name}", caption))
    return exhibits


def _left_out(result: xr.Dataset, recording: str) -> list[dict[str, Any]]:
    prefix, names = f"{recording}: ", defaultdict(list)
    for entry in result.attrs.get("dropped", []):
        if str(entry["name"]).startswith(prefix):
            names[entry["kind"], entry["reason"]].append(entry["name"].removeprefix(prefix))
    return [
        {"Left out": counted(len(own), kind), "Why": reason, "Which": "; ".join(own)}
        for (kind, reason), own in names.items()
    ]


def _options(options: Mapping[str, Any]) -> str:
    def words(value: Any) -> str:
        pairs = isinstance(value, Mapping)
        return series((f"{name} at {own}" for name, own in value.items()) if pairs else value)

    return "; ".join(f"{name}: {words(value)}" for name, value in options.items())


def comparison_methods(settings: Mapping[str, Any]) -> Method:
    """What a ``[[compare]]`` section did."""
    parts = []
    if settings["networks"] != []:
        sure = settings["networks"] or not settings["models"]
        parts.append(f"{'The' if sure else 'Any'} networks ran on each recording's own trials.")
        if settings["offers"]:
            parts.append(
                "Offers were converted to values by each recording's indifference point, and "
                "scaled so that its best was the best that the networks had met of both juices."
            )
        if settings["untrained"]:
            parts.append("The same networks before training served as a baseline.")
    labels = [name for name in settings["by"] if name not in settings["bins"]]
    labels += [
        f"{name} in {own} equally filled bins"
        if isinstance(own, int)
        else f"{name} cut at {series(own)}"
        for name, own in settings["bins"].items()
    ]
    parts.append(
        f"Conditions were matched by {series(labels) if labels else 'all shared labels'}, and "
        f"a channel needed {settings['min_trials']} trials of each condition that was kept."
    )
    if settings["events"]:
        margins = settings["margins"] or (0, 0)
        parts.append(
            f"Time was warped linearly between the events {series(settings['events'])}, with "
            f"{margins[0]:g} s before and {margins[1]:g} s after them."
        )
    elif settings["windows"]:
        spans = (f"{name} ({listing(own)})" for name, own in settings["windows"].items())
        parts.append(f"Activity was averaged in the windows {listing(spans, 99)}.")
    if settings["step"]:
        parts.append(f"Steps lasted about {settings['step']:g} s.")
    if settings["latency"]:
        parts.append(f"Recordings were read {settings['latency']:g} s later than models.")
    if settings["scale"]:
        parts.append("Each unit was divided by its standard deviation over trials and steps.")
    if settings["center"]:
        parts.append("Metrics of trajectories left out each unit's mean over conditions.")
    metrics = [
        _METRICS[name] + (f" ({_options(own)})" if own else "")
        for name, own in settings["metrics"].items()
    ]
    parts.append(f"Models were scored by {'; '.join(metrics)}.")
    if any(
        settings["metrics"].get(name, {"denoise": False}).get("denoise") is not False
        for name in ("cka", "procrustes", "dtw")
    ):
        parts.append(
            "Unless noted, the covariance of the means' errors was first subtracted from their "
            "products, for kernel alignment and for principal components."
        )
    if settings["n_groups"]:
        correction = {"holm": "Holm's", "fdr": "Benjamini and Hochberg's", "none": "no"}
        parts.append(
            "Intervals and two-sided paired t-tests added the variance between models to that of "
            f"a jackknife over up to {settings['n_groups']} groups of neurons, with "
            f"Satterthwaite's degrees of freedom and {correction[settings['correction']]} "
            "correction over metrics and pairs of families. Scores were first made unbounded, by "
            "Fisher's z, the logit or the logarithm. With ten recordings or more, each recording's "
            "neurons were left out together."
        )
        if settings["n_splits"]:
            parts.append("With fewer, a jackknife over ten groups of trials was added too.")
    if settings["n_splits"]:
        parts.append(
            f"The noise ceiling was the mean score of one half of the trials against the other in "
            f"{settings['n_splits']} random splits, and models were scored against the same halves."
        )
    return Method(" ".join(parts))
