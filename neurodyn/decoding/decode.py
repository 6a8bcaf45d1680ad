"""Cross-validated decoding of single trials."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from sklearn.base import clone

from neurodyn.core.compute import repeated, thread_count
from neurodyn.core.errors import NeurodynError, check_count, collected_warnings
from neurodyn.core.estimator import Estimator
from neurodyn.core.features import observed_values, per_model
from neurodyn.core.history import logs_of, with_note, with_step
from neurodyn.core.progress import track
from neurodyn.core.recording import names_along
from neurodyn.core.trial_moments import TrialMoments
from neurodyn.core.validation import as_activity
from neurodyn.decoding.classifier import Series, flattened
from neurodyn.decoding.folds import make_folds, shuffled_codes
from neurodyn.decoding.labels import encode_classes, trial_values
from neurodyn.decoding.lda import LDA
from neurodyn.decoding.leaks import leak_warnings, null_warnings
from neurodyn.decoding.scores import summarise
from neurodyn.decoding.shared_fits import fitted
from neurodyn.decoding.templates import TemplateClassifier
from neurodyn.latent.lds import LDS
from neurodyn.latent.pca import PCA

# Smaller folds spend their time in Python, and each running fold holds a few copies of the data.
_LEAST_VALUES, _VALUES_AT_ONCE = 2**18, 2**26


@per_model
def decode(
    activity: Any,
    label: Any,
    *,
    reducer: Any = None,
    classifier: Any = None,
    cv: Any = 5,
    scale: bool = True,
    groups: Any = None,
    n_permutations: int = 0,
    seed: int = 0,
) -> xr.Dataset:
    """Predict each trial's label from a model that never saw that trial.

    Scaling, the reducer and the classifier are all fitted afresh on each fold's training trials.

    Parameters
    ----------
    label
        The name of a coordinate on ``trial``, or one value per trial.
    reducer
        ``nd.PCA(7)``, ``nd.LDS(7)`` or None. It is never shown a label.
    classifier
        ``nd.TemplateClassifier()`` by default, ``nd.LDA()``, or any scikit-learn classifier,
        which gets each trial as one vector.
    cv
        A number of stratified folds, ``"loo"``, or a scikit-learn splitter.
    scale
        Z-score each feature over the fold's training trials and time.
    groups
        Like ``label``. A group, such as a run, is never on both sides of a fold, and ``"loo"``
        leaves out one group at a time.
    n_permutations
        How many shuffles of the labels make up the null distribution.
    seed
        For the folds, the shuffles, and any ``random_state`` that was left at None.

    Returns
    -------
    ``accuracy`` (balanced) with its 95% interval ``accuracy_low`` to ``accuracy_high``;
    ``chance``, ``p_value`` and ``null_accuracy``; ``recall`` and ``confusion``; and for each
    trial ``actual``, ``predicted`` and ``fold``.

    Examples
    --------
    >>> import neurodyn as nd
    >>> values = np.random.default_rng(0).normal(size=(40, 4, 20))
    >>> values[:20, 0] += 3
    >>> activity = nd.from_array(values, sfreq=100, choice=["gamble"] * 20 + ["safe"] * 20)
    >>> result = decode(activity, "choice", reducer=nd.PCA(2), n_permutations=99)
    >>> result["accuracy"].item(), result["p_value"].item()
    (1.0, 0.01)
    """
    (result,) = decode_with_each(
        activity,
        label,
        reducer=reducer,
        classifiers=[TemplateClassifier() if classifier is None else classifier],
        cv=cv,
        scale=scale,
        groups=groups,
        n_permutations=n_permutations,
        seed=seed,
    )
    return result


def decode_with_each(
    activity: Any,
    label: Any,
    *,
    reducer: Any,
    classifiers: Sequence[Any],
    cv: Any,
    scale: bool,
    groups: Any,
    n_permutations: int,
    seed: int,
) -> list[xr.Dataset]:
    """`decode` for several classifiers, which share each fold's fit of the reducer."""
    activity = as_activity(activity)
    _check_estimators(reducer, classifiers)
    check_count("seed", seed, 0)
    observed_values(activity, holes=reducer is not None)
    classes, codes = encode_classes(trial_values(activity, label))
    group_of = None if groups is None else trial_values(activity, groups, "group")
    folds = make_folds(cv, classes, codes, group_of, seed)
    notes = leak_warnings(activity, folds.of_trial)
    count = check_count("n_permutations", n_permutations, 0)
    labellings = np.vstack([codes, shuffled_codes(codes, folds, group_of, count, seed)])

    unlabelled = activity.reset_coords(drop=True).astype(float, order="C")
    predicted = np.full((len(classifiers), *labellings.shape), -1)

    def test_fold(index: int) -> None:
        train, test = folds.splits[index]
        known, new = _prepared(unlabelled[train], unlabelled[test], scale, reducer, seed)
        for row, classifier in zip(predicted, classifiers, strict=True):
            row[:, test] = _predict(classifier, known, classes, labellings[:, train], new, seed)

    task = "Decoding" if reducer is None else f"Decoding with {type(reducer).__name__}"
    with collected_warnings() as fold_notes:
        if _worth_threads(unlabelled, [reducer, *classifiers]):
            repeated(test_fold, len(folds.splits), task)
        else:
            for index in track(range(len(folds.splits)), task):
                test_fold(index)

    tested = folds.of_trial >= 0
    settings = {"cv": cv, "scale": scale, "groups": groups, "n_permutations": count, "seed": seed}
    results: list[xr.Dataset] = []
    for row, classifier in zip(predicted, classifiers, strict=True):
        result = summarise(classes, labellings[:, tested], row[:, tested])
        result = result.assign(fold=("trial", folds.of_trial[tested]))
        result = _with_trial_labels(result, activity[tested]).assign_attrs(logs_of(activity))
        for note in notes + fold_notes + null_warnings(result):
            result = with_note(result, note, warning=not results)
        estimators = {"reducer": reducer, "classifier": classifier}
        results.append(with_step(result, "decode", label=label, **estimators, **settings))
    return results


def _check_estimators(reducer: Any, classifiers: Sequence[Any]) -> None:
    def is_estimator(candidate: Any, method: str) -> bool:
        needed = ("get_params", "fit", method)
        return not isinstance(candidate, type) and all(hasattr(candidate, name) for name in needed)

    outside = type(reducer).__module__.startswith("sklearn") and not _takes_activity(reducer)
    if reducer is not None and (outside or not is_estimator(reducer, "transform")):
        raise NeurodynError(
            f"reducer={reducer!r} is no estimator over Activity. Use nd.PCA(n) or nd.LDS(n); "
            "a scikit-learn transformer belongs in a pipeline given as classifier=."
        )
    for classifier in classifiers:
        if not is_estimator(classifier, "predict"):
            raise NeurodynError(
                f"classifier={classifier!r} is no classifier. Use, for example, "
                'nd.TemplateClassifier("dtw"), nd.LDA() or sklearn.svm.SVC().'
            )


def _takes_activity(estimator: Any) -> bool:
    """Whether it is one of ours, or a pipeline or search that starts with one."""
    if hasattr(estimator, "steps"):
        return _takes_activity(estimator.steps[0][1])
    wrapped = getattr(estimator, "estimator", None)
    return isinstance(estimator, Estimator) or (wrapped is not None and _takes_activity(wrapped))


def _fresh(estimator: Any, seed: int) -> Any:
    """An unfitted copy, so that nothing carries over between folds."""
    copy = clone(estimator)
    unseeded = [
        name
        for name, value in copy.get_params().items()
        if name.endswith("random_state") and value is None
    ]
    return copy.set_params(**dict.fromkeys(unseeded, seed))


def _worth_threads(activity: xr.DataArray, estimators: Sequence[Any]) -> bool:
    """Whether to run folds side by side. Only our own estimators are known to allow it."""
    ours = (type(None), PCA, LDS, TemplateClassifier, LDA)
    fits = _LEAST_VALUES <= activity.size <= _VALUES_AT_ONCE // thread_count()
    return fits and all(type(estimator) in ours for estimator in estimators)


def _prepared(
    train: xr.DataArray, test: xr.DataArray, scale: bool, reducer: Any, seed: int
) -> tuple[xr.DataArray, xr.DataArray]:
    """Both sides of a fold after the label-blind steps, fitted to the training side alone."""
    if scale:
        mean, deviation = TrialMoments(train.values).pooled()
        # What never varied in training has no scale, and is left at 0 in the test trials too.
        gain = 1 / np.where(deviation > 0, deviation, np.inf)
        mean = np.nan_to_num(mean)[..., None]
        train, test = (part.copy(False, part.values - mean) for part in (train, test))
        for values in (train.values, test.values):
            values *= gain[..., None]
    if reducer is None:
        return train, test
    model = fitted(_fresh(reducer, seed), train)
    return as_activity(model.transform(train)), as_activity(model.transform(test))


def _predict(
    classifier: Any,
    train: xr.DataArray,
    classes: np.ndarray,
    labellings: np.ndarray,
    test: xr.DataArray,
    seed: int,
) -> np.ndarray:
    """The test trials' class codes under each labelling of the training trials."""
    known: Any = train
    new: Any = test
    if not _takes_activity(classifier):
        user = type(classifier).__name__
        known, new = (flattened(Series(*observed_values(part)), user) for part in (train, test))
    # Real labels, for the sake of class_weight; but scikit-learn takes 0.5 for a measurement.
    names = classes if classes.dtype.kind != "f" or not (classes % 1).any() else classes.astype(str)
    code_of = {name: code for code, name in enumerate(names.tolist())}
    predicted = np.empty((len(labellings), len(test)), dtype=int)
    for row, codes in enumerate(labellings):
        if (codes == codes[0]).all():
            predicted[row] = codes[0]
            continue
        model = _fresh(classifier, seed).fit(known, names[codes])
        try:
            predicted[row] = [code_of[name] for name in np.asarray(model.predict(new)).tolist()]
        except KeyError as error:
            raise NeurodynError(f"{classifier!r} predicted {error}, which is no class.") from None
        # Only these very classes: a subclass may predict in a way that the batch doesn't know.
        if type(model) in (TemplateClassifier, LDA) and len(labellings) > 1:
            predicted[1:] = model._predict_relabelled(train, labellings[1:], test)
            break
    return predicted


def _with_trial_labels(result: xr.Dataset, activity: xr.DataArray) -> xr.Dataset:
    taken = {*result.variables, *result.dims}
    labels = {
        f"event_{name}" if name in taken else name: activity[name].variable
        for name in names_along(activity, "trial")
    }
    return result.assign_coords(labels).assign_coords(trial=activity["trial"].values)
