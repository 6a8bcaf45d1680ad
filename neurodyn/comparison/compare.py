"""`nd.compare`: any models against any recordings."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from neurodyn.comparison.base import Context, Metric
from neurodyn.comparison.design import Design
from neurodyn.comparison.gathering import (
    MISSING,
    Log,
    Source,
    complete_conditions,
    modelled_conditions,
    usable_features,
)
from neurodyn.comparison.metrics import build_metrics, metric_options
from neurodyn.comparison.population import Population
from neurodyn.comparison.result import baselines_of, recording_result
from neurodyn.comparison.scoring import (
    Resampling,
    Scores,
    Summaries,
    model_summaries,
    score_recording,
)
from neurodyn.comparison.sides import Side, about, read_sides
from neurodyn.comparison.timing import plan_timing
from neurodyn.core.conditions import Names
from neurodyn.core.errors import (
    NeurodynError,
    check_alpha,
    check_count,
    check_option,
    counted,
    listing,
)
from neurodyn.core.history import joint_logs, with_dropped, with_note, with_step
from neurodyn.core.progress import track

_ADVICE_TRIALS = 4


def compare(
    recordings: Mapping[str, Any],
    models: Mapping[str, Any],
    *,
    metrics: Names | Mapping[str, Mapping[str, Any]],
    by: Names | None = None,
    bins: Mapping[str, int | Sequence[float]] | None = None,
    events: Names | None = None,
    margins: tuple[float, float] | None = None,
    windows: Mapping[str, Any] | None = None,
    step: float | None = None,
    latency: float = 0.0,
    baseline: str | Mapping[str, str] | None = None,
    center: bool = True,
    scale: bool = False,
    min_trials: int = 4,
    missing: str = "auto",
    n_groups: int = 20,
    n_splits: int = 10,
    n_shuffles: int = 5,
    alpha: float = 0.05,
    correction: str = "holm",
    seed: int = 0,
) -> xr.Dataset:
    """Score families of models against recordings, with intervals, a noise ceiling and tests.

    Parameters
    ----------
    recordings
        For each name, an Activity, or a list or mapping of sessions as one pseudo-population.
    models
        For each family, an Activity with or without a ``model`` dimension. Sessions that have
        the same channels are runs of the same units, and their trials are pooled.
    metrics
        Of ``"rdm"``, ``"ccm"``, ``"weights"``, ``"decoding"``, ``"cka"``, ``"procrustes"``,
        ``"prediction"``, ``"lds"`` and ``"dtw"``; or a mapping from those to their options.
    by, bins
        The labels whose combinations are the conditions. ``bins`` maps a label to its edges, or
        to a number of bins that the recordings' trials fill evenly. With neither, every label
        of few values that all sides have.
    events, margins
        Stretch each trial evenly between these events, and add the seconds ``(before, after)``
        the first and last. Without events or windows, all sides must share a clock.
    windows
        Instead, one step for each named ``(event, start, stop)`` or ``(start, stop)``.
    step
        The length of a step in seconds. By default that of the coarsest side.
    latency
        How many seconds later than the models the recordings are read.
    baseline
        The family that the others should beat, such as untrained networks, or one for each.
    center
        Remove each unit's mean over conditions at every step. False keeps that time course.
    scale
        Divide each unit by its standard deviation over single trials and steps.
    min_trials, missing
        A channel needs so many trials of a condition. Where some lack it, ``"drop_conditions"``,
        ``"drop_channels"``, or ``"auto"`` for the mixture that keeps most means.
    n_groups, n_splits, n_shuffles
        The groups of neurons that are left out in turn, for intervals and tests; the splits of
        the trials, for the ceiling; and their shuffles, for chance. Each may be 0. Without splits
        no trials are resampled at all, and intervals may miss noise that channels share.
    alpha, correction
        Intervals are at ``1 - alpha``. Each recording's tests are corrected over all metrics
        and pairs, by ``"holm"``, ``"fdr"`` or ``"none"``.

    Returns
    -------
    Along ``(recording, metric, family)``: the mean ``score`` with its ``rank`` and ``chance``,
    ``low`` and ``high`` over neurons and models, and the ``gain`` over the baseline. ``better``
    says which direction is. ``ceiling`` is one half of the trials against the other, and is on
    the scale of ``half_score``, not of ``score``. Tests run along ``other_family``, and each
    ``model_score`` along ``member``.

    Examples
    --------
    >>> import neurodyn as nd
    >>> rng = np.random.default_rng(0)
    >>> size, colour = np.tile([[0, 0, 1, 1, 2, 2], [0, 1, 0, 1, 0, 1]], 10)
    >>> def coding(label, noise):
    ...     rates = label[:, None, None] * rng.normal(size=(30, 1))
    ...     rates = rates + noise * rng.normal(size=(60, 30, 2))
    ...     return nd.from_array(rates, sfreq=10, size=size, colour=colour)
    >>> models = {"size": coding(size, 0.1), "colour": coding(colour, 0.1)}
    >>> result = compare({"monkey": coding(size, 1)}, models, metrics="cka", by=["size", "colour"])
    >>> result["rank"].squeeze().to_series().to_dict()
    {'size': 1.0, 'colour': 2.0}
    """
    settings = {name: own for name, own in locals().items() if name not in ("recordings", "models")}
    recorded, families = read_sides(recordings, is_model=False), read_sides(models, is_model=True)
    baselines = baselines_of(baseline, [side.name for side in families])
    check_option("missing", missing, MISSING)
    check_option("correction", correction, ("holm", "fdr", "none"))
    counts = {"n_groups": n_groups, "n_splits": n_splits, "n_shuffles": n_shuffles, "seed": seed}
    plan = Resampling(**{name: check_count(name, own, 0) for name, own in counts.items()})
    alpha, options, log = check_alpha(alpha), metric_options(metrics), Log()
    if check_count("min_trials", min_trials) < 2 and n_splits:
        raise NeurodynError("One trial cannot be split. With min_trials=1, set n_splits=0.")

    sides = [*recorded, *families]
    timing = plan_timing(sides, events, margins, windows, step, latency)
    design = Design(sides, timing, by, bins)
    chosen = build_metrics(options, Context(design, center, scale, seed))
    columns = {key: own for metric in chosen.values() for key, own in metric.columns.items()}
    sources = [Source(side, design, columns, log) for side in families]
    modelled, names = modelled_conditions(sources), np.array(design.conditions.classes)
    summaries: dict[bytes, Summaries] = {}
    results, conditions = [], {}
    for side in track(recorded, "Recordings"):
        (population,) = Source(side, design, columns, log).populations()
        enough = population.counts() >= min_trials
        kept = complete_conditions(side, enough, modelled, names, missing, log)
        population, lacking, silent = usable_features(population, kept, min_trials)
        log.drop("channel", side, lacking, f"fewer than {min_trials} trials of a condition")
        log.drop("channel", side, silent, "silent or constant")
        with about(side):
            if not population.blocks:
                raise NeurodynError(
                    'no channel varies and has every condition. Try missing="auto".'
                )
            if kept.tobytes() not in summaries:
                summaries[kept.tobytes()] = _summaries(sources, kept, chosen, log)
            scores = score_recording(population, chosen, summaries[kept.tobytes()], plan)
        result = recording_result(scores, chosen, families, baselines, alpha, correction)
        results.append(result.assign(_sizes(population)).assign(resampled=scores.unit))
        conditions[side.name] = names[kept].tolist()
        if len(scores.halves) < 2 * n_splits:
            log.warnings.append(f"{side}: gaps left a half empty, so the ceiling has fewer splits.")
        if scores.unit == "channel":
            _tell_of_shared_noise(side, scores, list(chosen), log)
        if n_splits and "rdm" in chosen and population.moments[2].min() < _ADVICE_TRIALS:
            log.warnings.append(f"{side}: in a half with one trial, an RDM's noise is not removed.")

    result = xr.concat(results, "recording", data_vars="all", coords="minimal", join="exact")
    result = result.assign_coords(recording=list(conditions))
    edges = {name: own.tolist() for name, own in design.edges.items()}
    logs = joint_logs([session for side in sides for session in side.sessions])
    result = result.assign_attrs(logs).assign_attrs(
        by=design.by, bins=edges, conditions=conditions, steps=timing.steps
    )
    log.warnings += [*timing.notes, *_undefined(result, [len(own.members) for own in families])]
    log.warnings += [f'Metric "{name}": {note}' for name, m in chosen.items() for note in m.notes]
    return with_step(_told(result, log, design.notes), "compare", **settings)


def _summaries(
    sources: Sequence[Source], conditions: np.ndarray, metrics: Mapping[str, Metric], log: Log
) -> Summaries:
    found = []
    for source in sources:
        populations, left_out = source.populations(), []
        for _ in track(source.side.members, f"Describing {source.side.name}"):
            population, *unused = usable_features(next(populations), conditions, 1)
            found.append(model_summaries(population, metrics))
            left_out.append(unused)
        for reason, names in zip(
            ("incomplete", "silent"), zip(*left_out, strict=True), strict=True
        ):
            if total := sum(map(len, names)):
                log.remarks.append(
                    f"{source.side}: left out {counted(total, f'{reason} unit')} in "
                    f"{sum(len(own) > 0 for own in names)} of {counted(len(names), 'model')} "
                    f"({listing(dict.fromkeys(np.concatenate(names)), 6)})."
                )
    return {name: [own[name] for own in found] for name in metrics}


def _tell_of_shared_noise(side: Side, scores: Scores, metrics: list[str], log: Log) -> None:
    """Say where trials were not resampled, so that intervals may be too narrow."""
    missed = "intervals and tests miss any noise that channels share."
    if not len(scores.without_trials):
        log.remarks.append(f"{side}: with n_splits=0, {missed}")
        return
    undefined = (~np.isnan(scores.without_trials)).sum(axis=0) < 2
    if (lacking := (undefined & ~np.isnan(scores.whole)).any(axis=1)).any():
        names = listing(np.array(metrics)[lacking])
        log.warnings.append(f"{side}: no trial can be spared for {names}, whose {missed}")


def _sizes(population: Population) -> dict[str, int]:
    return {
        "n_channels": len(np.unique(population.channels)),
        "n_conditions": population.n_conditions,
    }


def _undefined(result: xr.Dataset, sizes: list[int]) -> list[str]:
    """Which scores could not be had, since a family's mean then leaves out those models."""
    lost = (xr.DataArray(sizes, dims="family") - result["n_models"].min("recording")).to_series()
    return [
        f'Metric "{metric}" is undefined for {counted(count, "model")} of "{family}", which the '
        "family's score leaves out. Their activity may not vary, or they may lack a class."
        for (family, metric), count in lost[lost > 0].items()
    ]


def _told(result: xr.Dataset, log: Log, remarks: list[str]) -> xr.Dataset:
    for kind, reasons in log.dropped.items():
        result = with_dropped(result, kind, reasons)
    for note in [*remarks, *log.remarks]:
        result = with_note(result, note, warning=False)
    for note in dict.fromkeys(log.warnings):
        result = with_note(result, note)
    return result
