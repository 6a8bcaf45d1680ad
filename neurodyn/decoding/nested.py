"""Choices by accuracy that are made inside each fold, from its training trials alone."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr
from sklearn.base import clone

from neurodyn.core.errors import NeurodynError, check_count, collected_warnings
from neurodyn.core.features import observed_values
from neurodyn.core.history import logs_of, with_note
from neurodyn.core.progress import track
from neurodyn.decoding.decode import _check_estimators as check_estimators
from neurodyn.decoding.decode import _predict, _prepared
from neurodyn.decoding.folds import Folds, Split, make_folds
from neurodyn.decoding.labels import encode_classes, trial_values
from neurodyn.decoding.scores import accuracy_interval, balanced_accuracies
from neurodyn.decoding.templates import TemplateClassifier

_INNER_FOLDS = 5
_OPTIMISTIC = "Optimistic: the trials that it scores also made a choice by accuracy."


@dataclass(frozen=True)
class Design:
    """The classes and folds that all candidates share. They are those of `decode`."""

    classes: np.ndarray
    codes: np.ndarray
    groups: np.ndarray | None
    folds: Folds
    seed: int

    @classmethod
    def of(cls, activity: xr.DataArray, label: Any, cv: Any, groups: Any, seed: int) -> Self:
        check_count("seed", seed, 0)
        classes, codes = encode_classes(trial_values(activity, label))
        group_of = None if groups is None else trial_values(activity, groups, "group")
        return cls(classes, codes, group_of, make_folds(cv, classes, codes, group_of, seed), seed)

    def inner_splits(self, train: np.ndarray) -> list[Split]:
        """Folds of one fold's training trials, as positions among those."""
        codes = self.codes[train]
        if self.groups is not None:
            groups = self.groups[train]
            try:
                count = min(_INNER_FOLDS, len(np.unique(groups)))
                return make_folds(count, self.classes, codes, groups, self.seed).splits
            except NeurodynError:
                pass  # Splitting groups may make the choice worse, but shows it no test trial.
        if (count := min(_INNER_FOLDS, np.bincount(codes).min())) < 2:
            raise NeurodynError(
                "A choice inside the folds needs two training trials of each class in every fold. "
                "Leave the rarest class out, or use more folds."
            )
        return make_folds(count, self.classes, codes, None, self.seed).splits

    def accuracy(self, predicted: np.ndarray) -> np.ndarray:
        """Balanced accuracy of codes ``(..., trial)``."""
        tested = self.folds.of_trial >= 0
        return balanced_accuracies(self.codes[tested], predicted[..., tested])

    def scored(self, name: str, predicted: np.ndarray) -> dict[str, Any]:
        """The accuracy of one code per trial and its interval, as variables of a result."""
        tested = self.folds.of_trial >= 0
        truth, size = self.codes[tested], len(self.classes)
        hits = np.bincount(truth[predicted[tested] == truth], minlength=size)
        low, high = accuracy_interval(hits, np.bincount(truth, minlength=size))
        return {name: float(self.accuracy(predicted)), f"{name}_low": low, f"{name}_high": high}

    def of_choices(self, predicted: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """From codes ``(candidate, trial)``, each trial's by the candidate that its fold chose."""
        return predicted[chosen[self.folds.of_trial], np.arange(len(self.codes))]

    def result(
        self, variables: dict[str, Any], coords: dict[str, Any], source: Any, notes: Iterable[str]
    ) -> xr.Dataset:
        """A result with the chance level, in which every ``optimistic_`` variable says why."""
        counts = {"chance": 1 / len(self.classes), "n_trials": (self.folds.of_trial >= 0).sum()}
        result = xr.Dataset(variables | counts, coords, logs_of(source))
        for name, variable in result.variables.items():
            if str(name).startswith("optimistic_"):
                variable.attrs["caution"] = _OPTIMISTIC
        for note in dict.fromkeys(notes):
            result = with_note(result, note)
        return result


class HeldOut(NamedTuple):
    predicted: np.ndarray  # (classifier, trial): codes, or -1 where not tested
    inner_accuracy: np.ndarray  # (classifier, fold): within the training trials, if asked for
    notes: list[str]


def reduced_folds(
    activity: xr.DataArray, splits: Sequence[Split], reducer: Any, scale: bool, seed: int
) -> Iterator[tuple[xr.DataArray, xr.DataArray]]:
    """Both sides of each fold, scaled and reduced by fits to its training side."""
    observed_values(activity, holes=reducer is not None)
    unlabelled = activity.reset_coords(drop=True).astype(float, order="C")
    for train, test in track(splits, "Decoding"):
        yield _prepared(unlabelled[train], unlabelled[test], scale, reducer, seed)


def predicted_codes(
    classifier: Any, known: xr.DataArray, codes: np.ndarray, new: xr.DataArray, design: Design
) -> np.ndarray:
    """The classes of ``new`` by a fresh fit to ``known``, whose classes are ``codes``."""
    return _predict(classifier, known, design.classes, codes[None], new, design.seed)[0]


def held_out(
    activity: xr.DataArray,
    design: Design,
    reducer: Any,
    classifiers: Sequence[Any],
    *,
    scale: bool,
    inner: bool = False,
    splits: Sequence[Split] | None = None,
) -> HeldOut:
    """Predictions as `decode` makes them, and what each fold could know of their accuracy.

    The inner folds reuse their outer fold's reducer. It saw no label and no outer test trial, so
    nesting costs classifiers only.
    """
    check_estimators(reducer, classifiers)
    splits = design.folds.splits if splits is None else splits
    predicted = np.full((len(classifiers), len(design.codes)), -1)
    inner_accuracy = np.full((len(classifiers), len(splits)), np.nan)
    with collected_warnings() as notes:
        for fold, (known, new) in enumerate(
            reduced_folds(activity, splits, reducer, scale, design.seed)
        ):
            train, test = splits[fold]
            codes, parts = design.codes[train], design.inner_splits(train) if inner else []
            for row, classifier in enumerate(classifiers):
                predicted[row, test], guesses = _both_levels(
                    classifier, known, codes, new, parts, design
                )
                if inner:
                    inner_accuracy[row, fold] = balanced_accuracies(codes, guesses)
    return HeldOut(predicted, inner_accuracy, notes)


def _both_levels(
    classifier: Any,
    known: xr.DataArray,
    codes: np.ndarray,
    new: xr.DataArray,
    inner_splits: list[Split],
    design: Design,
) -> tuple[np.ndarray, np.ndarray]:
    """The classes of ``new``, and those of ``known`` as its own inner folds predict them."""
    # Only this very class: a subclass may predict in a way that the shortcut doesn't know.
    if type(classifier) is TemplateClassifier:
        model = clone(classifier).fit(known, codes)
        return model.predict(new), model._cross_predict(known, codes, inner_splits)
    guesses = np.full(len(codes), -1)
    for train, test in inner_splits:
        guesses[test] = predicted_codes(classifier, known[train], codes[train], known[test], design)
    return predicted_codes(classifier, known, codes, new, design), guesses
