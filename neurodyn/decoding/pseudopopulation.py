"""Decoding from neurons that were recorded on different days."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr
from scipy import stats

from neurodyn.core.compute import random_stream, repeated
from neurodyn.core.errors import NeurodynError, check_alpha, check_count, check_option, counted
from neurodyn.core.features import per_model
from neurodyn.core.history import joint_logs, with_dropped, with_note, with_step
from neurodyn.core.populations import as_sessions
from neurodyn.decoding.clusters import cluster_p_values, few_shuffles_note
from neurodyn.decoding.lda import Shrinkage
from neurodyn.decoding.leaks import leak_warnings
from neurodyn.decoding.pools import Population, gather
from neurodyn.decoding.pseudo_trials import Sampler
from neurodyn.decoding.stepwise import StepDecoder, Tally, constant_note
from neurodyn.decoding.time_course import time_course

_USUAL_ALPHA = {"cluster": 0.05, "ranksum": 0.001}


def decode_pseudopopulation(
    activities: Any,
    label: Any,
    *,
    n_trials: int = 20,
    n_resamples: int = 100,
    cv: int = 5,
    simultaneous: bool = False,
    shrinkage: Shrinkage = "auto",
    generalize: bool = False,
    test: Literal["cluster", "ranksum"] = "cluster",
    n_permutations: int = 99,
    n_null_resamples: int = 10,
    alpha: float | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """Decode at each time step from pseudo-trials, which join one trial of every channel.

    Trials are drawn without replacement. Sessions whose trials agree in name and label count as
    one recording: they share their folds and their shuffles.

    Parameters
    ----------
    activities
        A list of Activities, a mapping from session name, or one Activity.
    n_trials
        Pseudo-trials of each class. Channels with fewer trials are dropped and reported.
    cv
        The number of folds.
    simultaneous
        Take all of a recording's channels from the same trial, which keeps their correlations.
    shrinkage, generalize
        As in `nd.decode_over_time`.
    test
        ``"cluster"`` shuffles each recording's labels and then resamples. ``"ranksum"`` is the
        test of Gu et al. 2025, of real against shuffled resamples; its p-values are too small.
    n_permutations
        Shuffles for the cluster test, or 0 for none. The rank-sum test has one per resample.
    n_null_resamples
        The cluster test compares means over this many resamples, of the real labels and of each
        shuffle. More give it more power, and it is valid with any number.
    alpha
        The level for ``significant``: by default 0.05, or 0.001 for the rank-sum test.

    Returns
    -------
    ``accuracy(resample, time)``, ``null_accuracy(permutation, time)``, and the other variables of
    `nd.decode_over_time` except the interval. ``generalization`` is the mean over resamples.

    Examples
    --------
    >>> import neurodyn as nd
    >>> rng, neurons = np.random.default_rng(0), []
    >>> for day in range(8):
    ...     side = rng.permutation([0, 1] * 30)
    ...     rates = rng.normal(size=(60, 1, 2)) + 5 * side[:, None, None] * [0, 1]
    ...     neurons.append(nd.from_array(rates, sfreq=10, side=side))
    >>> result = decode_pseudopopulation(neurons, "side", n_resamples=10)
    >>> result["significant"].values
    array([False,  True])
    """
    check_option("test", test, _USUAL_ALPHA)
    settings: dict[str, Any] = {
        "n_trials": check_count("n_trials", n_trials, 2),
        "n_resamples": check_count("n_resamples", n_resamples),
        "cv": check_count("cv", cv, 2),
        "simultaneous": simultaneous,
        "shrinkage": shrinkage,
        "generalize": generalize,
        "test": test,
        "n_permutations": check_count("n_permutations", n_permutations, 0),
        "n_null_resamples": min(check_count("n_null_resamples", n_null_resamples), n_resamples),
        "alpha": check_alpha(_USUAL_ALPHA[test] if alpha is None else alpha),
        "seed": check_count("seed", seed, 0),
    }
    if n_trials < cv:
        raise NeurodynError(f"n_trials={n_trials} cannot fill cv={cv} folds. Use fewer folds.")
    sessions = as_sessions(activities)
    named = isinstance(activities, Mapping) and not isinstance(activities, xr.Dataset)
    names = list(activities if named else range(len(sessions)))

    @per_model
    def decode_member(first: xr.DataArray) -> xr.Dataset:
        model = {"model": int(first["_member"])} if "_member" in first.coords else {}
        members = {name: own.isel(model) for name, own in zip(names, sessions, strict=True)}
        return _decode(members, label, **settings)

    first = sessions[0]
    if "model" in first.dims:
        first = first.assign_coords(_member=("model", np.arange(first.sizes["model"])))
    return with_step(decode_member(first), "decode_pseudopopulation", label=label, **settings)


def _decode(
    sessions: dict[Any, xr.DataArray],
    label: Any,
    *,
    n_trials: int,
    n_resamples: int,
    cv: int,
    simultaneous: bool,
    shrinkage: Shrinkage,
    generalize: bool,
    test: str,
    n_permutations: int,
    n_null_resamples: int,
    alpha: float,
    seed: int,
) -> xr.Dataset:
    population, activities = gather(sessions, label, n_trials), list(sessions.values())
    notes = _leak_notes(activities) + constant_note(population.constant)
    pools, n_classes = population.pools, len(population.classes)
    decoder = StepDecoder(n_classes, shrinkage, generalize)
    sampler = Sampler(
        pools, n_classes, n_trials, cv, activities[0].sizes.get("band", 1), simultaneous
    )
    codes, splits = sampler.codes(), sampler.splits()
    if test == "ranksum":
        n_permutations, n_null_resamples = n_resamples, 1
        notes.append(
            "The rank-sum test takes resamples of the same trials for independent data, so its "
            'p-values are too small. Report those of test="cluster".'
        )
    else:
        notes += few_shuffles_note(n_permutations, alpha)

    def tally(labellings: Sequence[np.ndarray], rng: np.random.Generator) -> Tally:
        values = sampler.draw(labellings, rng)
        return decoder.tally(values, ~np.isnan(values).any(axis=2), codes, splits)

    def resample(index: int) -> Tally:
        return tally([pool.codes for pool in pools], random_stream(seed, f"resample {index}"))

    def shuffle(index: int) -> np.ndarray:
        # The real labels' chance differences persist through all resamples, so a shuffle's must.
        rng = random_stream(seed, f"shuffle {index}")
        labellings = [rng.permutation(pool.codes) for pool in pools]
        return np.mean([tally(labellings, rng).accuracy for _ in range(n_null_resamples)], axis=0)

    tallies = repeated(resample, n_resamples, "Resampling")
    real = np.stack([each.accuracy for each in tallies])
    if np.isnan(real).any():
        raise NeurodynError(
            "Channels that were recorded together share too few observed trials to fill the "
            "folds. Lower cv, raise n_trials, or drop the channels with most gaps."
        )
    null = np.reshape(repeated(shuffle, n_permutations, "Shuffling"), (-1, *real.shape[1:]))

    def p_values(real: np.ndarray, null: np.ndarray) -> np.ndarray:
        if test == "ranksum":
            return _rank_sum(real, null)
        compared = np.concatenate([real[:n_null_resamples].mean(axis=0, keepdims=True), null])
        return cluster_p_values(compared - 1 / n_classes)

    def placed(scores: np.ndarray, n_axes: int = 1) -> np.ndarray:
        """The scores among all time steps, of which some may have had too few trials."""
        steps = [population.steps] * n_axes
        full = np.full((*scores.shape[:-n_axes], *map(len, steps)), np.nan)
        places: Any = (..., *np.ix_(*steps))
        full[places] = scores
        return full

    accuracy, null_accuracy = decoder.same_time(real), decoder.same_time(null)
    tested = np.mean([decoder.same_time(each.counts.sum(axis=0)) for each in tallies], axis=0)
    across = (placed(real.mean(axis=0), 2), placed(p_values(real, null), 2)) if generalize else None
    result = time_course(
        activities[0],
        population.classes,
        alpha,
        accuracy=placed(accuracy),
        null=placed(null_accuracy),
        n_trials=np.nan_to_num(placed(tested)),
        p_values=placed(p_values(accuracy, null_accuracy)),
        across=across,
    )
    if (tested < len(codes)).any():
        notes.append(
            f"Gaps left as few as {tested.min():.1f} of the {len(codes)} pseudo-trials complete, "
            'on average. See "n_trials".'
        )
    result = result.assign(n_channels=population.n_channels, n_recordings=len(pools))
    return _with_notes(result.assign_attrs(joint_logs(activities)), population, notes)


def _rank_sum(real: np.ndarray, null: np.ndarray) -> np.ndarray:
    # Rounding keeps equal accuracies tied, whichever recalls they are the mean of.
    real, null = real.round(12), null.round(12)
    return stats.mannwhitneyu(
        real, null, alternative="greater", method="asymptotic", nan_policy="omit"
    ).pvalue


def _leak_notes(sessions: Sequence[xr.DataArray]) -> list[str]:
    # Any two trials may land in different folds, and there is no groups= to keep them together.
    notes = [note for own in sessions for note in leak_warnings(own, np.arange(own.sizes["trial"]))]
    return list(dict.fromkeys(re.sub(r", or keep \w+ together with groups=", "", n) for n in notes))


def _with_notes(result: xr.Dataset, population: Population, notes: list[str]) -> xr.Dataset:
    result = with_dropped(result, "channel", population.dropped)
    if blank := int((~population.steps).sum()):
        notes.append(
            f"Accuracy is NaN at {counted(blank, 'time step')}, where some channel has too few "
            "observed trials of a class. Lower n_trials to reach further."
        )
    for note in notes:
        result = with_note(result, note)
    if len(population.pools) < population.n_sessions:
        note = (
            f"The trials' names and labels show that the {population.n_sessions} sessions are "
            f"{counted(len(population.pools), 'recording')}. Each has its own folds and shuffles."
        )
        result = with_note(result, note, warning=False)
    return result
