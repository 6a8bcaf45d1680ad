"""How decoding depends on a variable of the trials, with catch trials kept apart."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from neurodyn.core.conditions import label_classes, label_names, ratio
from neurodyn.core.errors import NeurodynError, check_count, counted, listing
from neurodyn.core.features import per_model
from neurodyn.core.history import with_step
from neurodyn.decoding.controls import compare_controls, control_values
from neurodyn.decoding.folds import Folds
from neurodyn.decoding.labels import trial_values
from neurodyn.decoding.leaks import leak_warnings
from neurodyn.decoding.nested import Design, held_out
from neurodyn.decoding.scores import accuracy_interval
from neurodyn.decoding.templates import TemplateClassifier
from neurodyn.preprocess.selection import select_trials

KINDS = ("regular", "catch")
_MOST_LEVELS = 30


@per_model
def accuracy_by(
    activity: Any,
    label: Any,
    by: str,
    *,
    catch: Mapping[str, Any] | None = None,
    controls: str | Sequence[str] = (),
    bins: int | Sequence[float] | None = None,
    reducer: Any = None,
    classifier: Any = None,
    cv: Any = 5,
    scale: bool = True,
    groups: Any = None,
    seed: int = 0,
) -> xr.Dataset:
    """Decode as `decode` does, and score the held-out predictions at each level of a variable.

    Parameters
    ----------
    by
        A label of the trials, such as ``"win_probability"``.
    catch
        Such as ``{"win_probability": [0, 1]}``. These trials are shared out between the folds to
        be predicted. Nothing is fitted to them, and they don't count in ``accuracy``.
    controls
        Numeric labels that could explain a difference, such as ``"rt"``. ``"power"`` stands for
        each band's mean over channels and time.
    bins
        For a continuous variable: a number of equally filled bins, or the bins' edges.
    reducer, classifier, cv, scale, groups, seed
        As in `decode`.

    Returns
    -------
    ``accuracy`` and ``catch_accuracy``, balanced, with their intervals. On ``(kind, level)``, where
    a kind is "regular" or "catch": ``level_trials``; ``share_correct``, with its interval;
    ``expected_share``, which the regular trials' recalls would give for that level's mix of
    classes; and ``level_accuracy``, which is balanced, and NaN where a class is absent. Each
    trial's ``actual``, ``predicted`` and ``is_catch``. For the controls: ``control_by_level``,
    ``control_by_kind``, Welch's ``control_p_value`` for catch against regular trials after Holm's
    correction, and their ``control_correlation`` with being right.

    Examples
    --------
    >>> import neurodyn as nd
    >>> choice, risk = np.arange(60) % 2, np.arange(60) // 20
    >>> values = np.random.default_rng(0).normal(size=(60, 2, 10))
    >>> values += 3 * np.where(risk > 0, choice, 1 - choice)[:, None, None]
    >>> activity = nd.from_array(values, sfreq=10, choice=choice, risk=risk)
    >>> result = accuracy_by(activity, "choice", "risk", catch={"risk": 0})
    >>> result["accuracy"].item(), result["catch_accuracy"].item()
    (1.0, 0.0)
    """
    is_catch, notes = _catch_trials(activity, catch)
    levels, level_of = _levels(activity, by, bins)
    if lacking := int((level_of < 0).sum()):
        notes.append(
            f"No level of {by} holds {counted(lacking, 'trial')}, which still count in all."
        )
    measured = control_values(activity, label_names(controls, "controls", empty=True))
    regular, design = _designs(activity, label, is_catch, cv, groups, seed)
    notes += leak_warnings(activity, design.folds.of_trial)
    classifier = TemplateClassifier() if classifier is None else classifier
    (predicted,), _, fit_notes = held_out(activity, design, reducer, [classifier], scale=scale)

    tested = design.folds.of_trial >= 0
    kind, level_of, truth = is_catch[tested].astype(int), level_of[tested], design.codes[tested]
    correct = predicted[tested] == truth
    # The last level gathers the trials that have none.
    counts, hits = np.zeros((2, len(KINDS), len(levels) + 1, len(design.classes)))
    np.add.at(counts, (kind, level_of, truth), 1)
    np.add.at(hits, (kind, level_of, truth), correct)
    recall, sizes = ratio(hits.sum(axis=1), counts.sum(axis=1)), counts.sum(axis=2)
    low, high = accuracy_interval(hits[1].sum(axis=0), counts[1].sum(axis=0))
    if is_catch.any() and np.isnan(recall[1]).any():
        absent = listing(design.classes[np.isnan(recall[1])])
        notes.append(f"No catch trial is of: {absent}. So they have no balanced accuracy.")
    cells = zip(hits.sum(axis=2).reshape(-1, 1), sizes.reshape(-1, 1), strict=True)
    bounds = np.transpose([accuracy_interval(*cell) for cell in cells]).reshape(2, *sizes.shape)
    by_level = {
        "level_trials": sizes.astype(int),
        "share_correct": ratio(hits.sum(axis=2), sizes),
        "share_correct_low": bounds[0],
        "share_correct_high": bounds[1],
        "expected_share": ratio(counts @ recall[0], sizes),
        "level_accuracy": ratio(hits, counts).mean(axis=2),
    }
    variables = {
        **regular.scored("accuracy", predicted[~is_catch]),
        "catch_accuracy": recall[1].mean(),
        "catch_accuracy_low": low,
        "catch_accuracy_high": high,
        **{name: (("kind", "level"), own[:, :-1]) for name, own in by_level.items()},
        "actual": ("trial", design.classes[truth]),
        "predicted": ("trial", design.classes[predicted[tested]]),
        "is_catch": ("trial", is_catch[tested]),
    }
    coords = {"kind": list(KINDS), "level": levels, "trial": activity["trial"].values[tested]}
    if measured:
        values = np.array(list(measured.values()))[:, tested]
        variables |= compare_controls(values, kind, level_of, len(levels), truth, correct)
        coords["control"] = list(measured)
    result = regular.result(variables, coords, activity, notes + fit_notes)
    result = result.assign_attrs(level_name=f"{by}, bin" if np.isscalar(bins) else by)
    settings = {"by": by, "catch": catch, "controls": controls, "bins": bins, "reducer": reducer}
    settings |= {"classifier": classifier, "cv": cv, "scale": scale, "groups": groups, "seed": seed}
    return with_step(result, "accuracy_by", label=label, **settings)


def _catch_trials(activity: xr.DataArray, catch: Any) -> tuple[np.ndarray, list[str]]:
    positions = np.arange(activity.sizes["trial"])
    if not catch:
        return positions < 0, []
    if not isinstance(catch, Mapping):
        raise NeurodynError('Give catch as {label: values}, such as {"win_probability": [0, 1]}.')
    labels = activity.isel(channel=[0], time=[0]).assign_coords(_position=("trial", positions))
    is_catch = ~np.isin(positions, select_trials(labels, exclude=catch)["_position"])
    note = f"No trial is a catch trial by {listing(catch)}. Were they left out before?"
    return is_catch, [] if is_catch.any() else [note]


def _levels(activity: xr.DataArray, by: str, bins: Any) -> tuple[np.ndarray, np.ndarray]:
    """The levels, and each trial's position among them or -1."""
    if not isinstance(by, str):
        raise NeurodynError("by must name one label of the trials.")
    levels, ((codes,),) = label_classes([activity], by)
    if bins is None:
        if len(levels) > _MOST_LEVELS:
            raise NeurodynError(
                f'"{by}" has {len(levels)} values. Group them with bins, such as 4.'
            )
        return levels, codes
    if levels.dtype.kind not in "fiu":
        raise NeurodynError(f'bins need numbers, but "{by}" holds {listing(levels, 6)}.')
    values = np.where(codes >= 0, levels[codes], np.nan)
    if np.isscalar(bins):
        edges = np.nanquantile(values, np.linspace(0, 1, check_count("bins", bins, 2) + 1))
        names = np.arange(1, len(edges))
    else:
        edges = np.asarray(bins, float)
        if edges.ndim != 1 or edges.size < 2 or not (np.diff(edges) > 0).all():
            raise NeurodynError(f"bins={bins!r} must be a count, or two or more rising edges.")
        names = np.array([f"{edges[n]:g} to {edges[n + 1]:g}" for n in range(len(edges) - 1)])
    inside = (values >= edges[0]) & (values <= edges[-1])
    return names, np.where(inside, np.searchsorted(edges[1:-1], values, "right"), -1)


def _designs(
    activity: xr.DataArray, label: Any, is_catch: np.ndarray, cv: Any, groups: Any, seed: int
) -> tuple[Design, Design]:
    """The regular trials' own folds, and the same among all trials with the catch trials tested."""
    labels = trial_values(activity, label)
    group_of = None if groups is None else trial_values(activity, groups, "group")
    rows, catches = np.flatnonzero(~is_catch), np.flatnonzero(is_catch)
    own_groups = None if group_of is None else group_of[rows]
    regular = Design.of(activity[rows], labels[rows], cv, own_groups, seed)
    if (unseen := np.setdiff1d(labels, regular.classes)).size:
        raise NeurodynError(
            f"Only catch trials are of: {listing(unseen)}, so nothing can learn it. Drop them."
        )
    trains = [rows[train] for train, _ in regular.folds.splits]
    of_trial = np.full(len(labels), -1)
    of_trial[rows] = regular.folds.of_trial
    for turn, trial in enumerate(catches):
        free = [
            fold
            for fold, train in enumerate(trains)
            if group_of is None or group_of[trial] not in group_of[train]
        ]
        of_trial[trial] = free[turn % len(free)] if free else -1
    splits = [(train, np.flatnonzero(of_trial == fold)) for fold, train in enumerate(trains)]
    folds = Folds(splits, of_trial, regular.folds.stratified)
    codes = np.searchsorted(regular.classes, labels)
    return regular, Design(regular.classes, codes, group_of, folds, seed)
