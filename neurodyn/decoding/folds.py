"""Splitting trials into folds, and shuffling labels in a way that those folds allow."""

import copy
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from sklearn import model_selection

from neurodyn.core.compute import random_stream
from neurodyn.core.errors import NeurodynError, check_count, counted, listing

Split = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Folds:
    splits: list[Split]
    of_trial: np.ndarray  # the fold that tests each trial, or -1
    stratified: bool  # whether the labels had a say in the splits


def make_folds(
    cv: Any, classes: np.ndarray, codes: np.ndarray, groups: np.ndarray | None, seed: int
) -> Folds:
    """Folds in which no trial, and no group, is on both sides."""
    counts = np.bincount(codes)
    stratify = isinstance(cv, Integral) and groups is None
    needed = check_count("cv", cv, 2) if stratify else 2
    if (scarce := counts < needed).any():
        raise NeurodynError(
            f"Each class needs {needed} trials or more, but "
            + listing(
                (f'"{c}" has {n}' for c, n in zip(classes[scarce], counts[scarce], strict=True)), 6
            )
            + ". Leave such classes out, use fewer folds, or bin the label if it is continuous."
        )
    splitter = _splitter(cv, groups, seed)
    splits = _splits(splitter, codes, groups)
    of_trial = np.full(len(codes), -1)
    for fold, (train, test) in enumerate(splits):
        _check_split(fold, train, test, groups)
        if (absent := np.bincount(codes[train], minlength=len(classes)) == 0).any():
            raise NeurodynError(
                f"Fold {fold} has no training trial of: {listing(classes[absent])}. "
                "Choose folds or groups that leave every class in every training set."
            )
        if (of_trial[test] >= 0).any():
            raise NeurodynError(
                "This splitter tests some trials more than once, which would make the interval "
                "too narrow. Use one that tests each once, and repeat with other seeds if you wish."
            )
        of_trial[test] = fold
    if (untested := np.bincount(codes[of_trial >= 0], minlength=len(classes)) == 0).any():
        raise NeurodynError(
            f"No fold tests a trial of: {listing(classes[untested])}. Use other folds."
        )
    return Folds(
        splits, of_trial, stratify or _depends_on_labels(splitter, splits, groups, len(codes))
    )


def _splitter(cv: Any, groups: np.ndarray | None, seed: int) -> Any:
    n_groups = None if groups is None else len(np.unique(groups))
    if isinstance(cv, str) and cv == "loo":
        return (
            model_selection.LeaveOneOut() if groups is None else model_selection.LeaveOneGroupOut()
        )
    if isinstance(cv, Integral):
        n_folds = check_count("cv", cv, 2)
        if n_groups is None:
            return model_selection.StratifiedKFold(n_folds, shuffle=True, random_state=seed)
        if n_groups < n_folds:
            raise NeurodynError(
                f"cv={cv} needs {cv} groups, and there are only {counted(n_groups, 'group')}. "
                'Use cv="loo" to leave out one group at a time.'
            )
        return model_selection.GroupKFold(n_folds, shuffle=True, random_state=seed)
    if isinstance(cv, str) or not hasattr(cv, "split"):
        raise NeurodynError(
            f'cv={cv!r} must be a number of folds, "loo" or a scikit-learn splitter.'
        )
    splitter = copy.deepcopy(cv)
    if getattr(splitter, "shuffle", True) and getattr(splitter, "random_state", seed) is None:
        splitter.random_state = seed
    return splitter


def _splits(splitter: Any, codes: np.ndarray, groups: np.ndarray | None) -> list[Split]:
    try:
        pairs = list(copy.deepcopy(splitter).split(np.zeros((len(codes), 1)), codes, groups))
    except ValueError as error:
        raise NeurodynError(f"The trials cannot be split as cv and groups ask: {error}") from error
    trials = np.arange(len(codes))
    return [(trials[train], trials[test]) for train, test in pairs]


def _check_split(fold: int, train: np.ndarray, test: np.ndarray, groups: np.ndarray | None) -> None:
    if np.intersect1d(train, test).size:
        raise NeurodynError(f"Fold {fold} trains on trials that it tests. Use another splitter.")
    if groups is not None and np.intersect1d(groups[train], groups[test]).size:
        raise NeurodynError(
            f"Fold {fold} has a group on both sides, so this splitter ignores groups. "
            'Give cv as a number or "loo", or use a splitter such as GroupKFold.'
        )


def _depends_on_labels(
    splitter: Any, splits: list[Split], groups: np.ndarray | None, n_trials: int
) -> bool:
    if "Stratified" in type(splitter).__name__:
        return True
    try:
        blind = _splits(splitter, np.zeros(n_trials, dtype=int), groups)
    except NeurodynError:
        return True
    return [test.tolist() for _, test in blind] != [test.tolist() for _, test in splits]


def shuffled_codes(
    codes: np.ndarray, folds: Folds, groups: np.ndarray | None, count: int, seed: int
) -> np.ndarray:
    """Labellings, ``(count, trial)``, that are as likely as the real one if there is no signal.

    The folds stay fixed, so that label-blind fits serve every labelling. Stratified folds must
    then stay stratified, so labels move within a fold. With groups they move within a group,
    or, where each group has one label, from group to group.
    """
    strata = folds.of_trial if folds.stratified else np.zeros(len(codes), dtype=int)
    firsts = units = np.arange(len(codes))
    if groups is not None:
        _, group_firsts, group_of = np.unique(groups, return_index=True, return_inverse=True)
        if (codes[group_firsts][group_of] == codes).all():
            firsts, units = group_firsts, group_of
        else:
            strata = group_of
    keys = random_stream(seed, "permutations").random((count, len(firsts)))
    shuffled = np.empty(keys.shape, dtype=int)
    for stratum in np.unique(strata):
        inside = np.flatnonzero(strata[firsts] == stratum)
        shuffled[:, inside] = codes[firsts[inside]][keys[:, inside].argsort(axis=1)]
    return shuffled[:, units]
