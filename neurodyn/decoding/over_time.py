"""Decoding at each time step, and from one step to another."""

from typing import Any

import numpy as np
import xarray as xr

from neurodyn.core.compute import repeated
from neurodyn.core.errors import NeurodynError, check_alpha, check_count, counted
from neurodyn.core.features import feature_names, per_model
from neurodyn.core.history import logs_of, with_dropped, with_note, with_step
from neurodyn.core.populations import as_sessions
from neurodyn.decoding.clusters import cluster_p_values, few_shuffles_note
from neurodyn.decoding.folds import make_folds, shuffled_codes
from neurodyn.decoding.labels import encode_classes, trial_values
from neurodyn.decoding.lda import Shrinkage
from neurodyn.decoding.leaks import leak_warnings
from neurodyn.decoding.pseudopopulation import decode_pseudopopulation
from neurodyn.decoding.scores import accuracy_interval
from neurodyn.decoding.stepwise import (
    StepDecoder,
    Tally,
    constant_features,
    constant_note,
    step_values,
)
from neurodyn.decoding.time_course import time_course


def decode_over_time(
    activity: Any,
    label: Any,
    *,
    cv: Any = 5,
    groups: Any = None,
    shrinkage: Shrinkage = "auto",
    generalize: bool = False,
    n_permutations: int = 0,
    alpha: float = 0.05,
    seed: int = 0,
) -> xr.Dataset:
    """Cross-validated accuracy of ``nd.LDA`` at each time step, with the same folds throughout.

    Parameters
    ----------
    activity
        An Activity. A trial counts at the steps where all its channels were observed. Several
        sessions go to `decode_pseudopopulation`, and its resamples are averaged.
    label, cv, groups, seed
        As in `nd.decode`.
    shrinkage
        As in `nd.LDA`. It makes the rule blind to each feature's scale, so nothing is z-scored.
    generalize
        Also test each step's decoder at every other step.
    n_permutations
        How many shuffles of the labels make up the null distribution of clusters.
    alpha
        The chance of any significant cluster if no step carries the label.

    Returns
    -------
    Along ``time``: ``accuracy`` (balanced) with its 95% interval ``accuracy_low`` to
    ``accuracy_high``, ``n_trials``, the cluster's ``p_value``, ``significant`` and
    ``null_accuracy``. If asked for, ``generalization(train_time, time)`` with
    ``generalization_p_value`` and ``generalization_significant``.

    Examples
    --------
    >>> import neurodyn as nd
    >>> values = np.random.default_rng(0).normal(size=(40, 4, 6))
    >>> values[:20, 0, 3:] += 9
    >>> activity = nd.from_array(values, sfreq=10, side=["left"] * 20 + ["right"] * 20)
    >>> result = decode_over_time(activity, "side", n_permutations=99)
    >>> result["accuracy"].values[3:], result["p_value"].values[3:]
    (array([1., 1., 1.]), array([0.01, 0.01, 0.01]))
    """
    settings: dict[str, Any] = {
        "cv": cv,
        "shrinkage": shrinkage,
        "generalize": generalize,
        "n_permutations": check_count("n_permutations", n_permutations, 0),
        "alpha": check_alpha(alpha),
        "seed": check_count("seed", seed, 0),
    }
    first, *others = as_sessions(activity)
    if not others:
        result = _decode_session(first, label, groups=groups, **settings)
    elif groups is None:
        result = decode_pseudopopulation(activity, label, **settings)
        result = result.assign(accuracy=result["accuracy"].mean("resample"))
    else:
        raise NeurodynError(
            "groups= needs trials that all channels share, and these are separate sessions. "
            "Leave it out, or decode each session alone."
        )
    return with_step(result, "decode_over_time", label=label, groups=groups, **settings)


@per_model
def _decode_session(
    activity: xr.DataArray,
    label: Any,
    *,
    cv: Any,
    groups: Any,
    shrinkage: Shrinkage,
    generalize: bool,
    n_permutations: int,
    alpha: float,
    seed: int,
) -> xr.Dataset:
    activity = _without_unobserved_channels(activity)
    values = step_values(activity)
    observed = ~np.isnan(values).any(axis=2)
    classes, codes = encode_classes(trial_values(activity, label))
    group_of = None if groups is None else trial_values(activity, groups, "group")
    folds = make_folds(cv, classes, codes, group_of, seed)
    notes = leak_warnings(activity, folds.of_trial) + few_shuffles_note(n_permutations, alpha)
    notes += constant_note(feature_names(activity)[constant_features(values)].tolist())
    labellings = np.vstack([codes, shuffled_codes(codes, folds, group_of, n_permutations, seed)])
    decoder = StepDecoder(len(classes), shrinkage, generalize)

    def tally(index: int) -> Tally:
        return decoder.tally(values, observed, labellings[index], folds.splits)

    tallies = repeated(tally, len(labellings), "Decoding over time")
    accuracies = np.stack([each.accuracy for each in tallies])
    accuracy = decoder.same_time(accuracies)
    if np.isnan(accuracy[0]).all():
        raise NeurodynError(
            "At no time step were all channels observed in enough trials of every class. Drop the "
            "channels with gaps, or use nd.decode_pseudopopulation, where each has its own trials."
        )
    # Where trials end early, shuffles change the classes' sizes, and with those the noise.
    noise = np.sqrt([(1 / np.maximum(each.counts, 1)).sum(axis=0) for each in tallies])
    scores = (accuracies - 1 / len(classes)) / noise
    hits, counts = decoder.same_time(tallies[0].hits), decoder.same_time(tallies[0].counts)
    low, high = np.transpose(
        [accuracy_interval(*step) for step in zip(hits.T, counts.T, strict=True)]
    )
    result = time_course(
        activity,
        classes,
        alpha,
        accuracy=accuracy[0],
        null=accuracy[1:],
        n_trials=counts.sum(axis=0).astype(int),
        p_values=cluster_p_values(decoder.same_time(scores)),
        across=(accuracies[0], cluster_p_values(scores)) if generalize else None,
    )
    result = result.assign(
        accuracy_low=("time", low),
        accuracy_high=("time", high),
        n_channels=activity["channel"].size,
    )
    return _with_notes(result.assign_attrs(logs_of(activity)), observed, notes)


def _without_unobserved_channels(activity: xr.DataArray) -> xr.DataArray:
    blank = np.isnan(activity.values).all(axis=(0, *range(2, activity.ndim)))
    if blank.all():
        raise NeurodynError("The Activity holds only NaN. Check its window and its events.")
    if not blank.any():
        return activity
    reasons = dict.fromkeys(activity["channel"].values[blank], "never observed")
    return with_dropped(activity.isel(channel=~blank), "channel", reasons)


def _with_notes(result: xr.Dataset, observed: np.ndarray, notes: list[str]) -> xr.Dataset:
    for note in notes:
        result = with_note(result, note)
    if gaps := int((~observed).any(axis=0).sum()):
        result = with_note(
            result,
            f"Each time step uses the trials in which all channels were observed then, which "
            f'leaves out {counted(gaps, "trial")} for some or all of the time. See "n_trials".',
            warning=not (observed[0].all() and (observed[1:] <= observed[:-1]).all()),
        )
    if blank := int(result["accuracy"].isnull().sum()):
        note = f"Accuracy is NaN at {counted(blank, 'time step')}, where a class lacks trials."
        result = with_note(result, note)
    return result
