"""The latents that tell the classes apart best."""

from typing import Any

import numpy as np
import xarray as xr

from neurodyn.core.conditions import condition_means, observed_mean, ratio
from neurodyn.core.errors import check_count, collected_warnings
from neurodyn.core.features import feature_names, feature_values, per_model
from neurodyn.core.history import with_step
from neurodyn.decoding.leaks import leak_warnings
from neurodyn.decoding.nested import Design, check_estimators, predicted_codes, reduced_folds
from neurodyn.decoding.templates import TemplateClassifier


@per_model
def discriminating_latents(
    activity: Any,
    label: Any,
    *,
    reducer: Any,
    n_best: int = 3,
    classifier: Any = None,
    cv: Any = 5,
    scale: bool = True,
    groups: Any = None,
    seed: int = 0,
) -> xr.Dataset:
    """Rank latents by how far their class means lie apart, and decode from the first few.

    A latent's ``separation`` is the share of its variance between trials that the classes explain.
    For two classes that is the squared Euclidean distance between their means, in its own units.

    Parameters
    ----------
    n_best
        How many to select.
    reducer, classifier, cv, scale, groups, seed
        As in `decode`.

    Returns
    -------
    From one fit to all trials, best first: ``separation`` and ``selected`` along ``latent``, and
    the ``mean`` and its standard ``error`` on ``(actual_class, latent, time)``. Decoding from those
    selected gives ``optimistic_accuracy``. For ``nested_accuracy`` each fold fits and selects its
    own, and ``accuracy`` is from all of a fold's latents.
    """
    check_count("n_best", n_best)
    classifier = TemplateClassifier() if classifier is None else classifier
    check_estimators(reducer, [classifier])
    design = Design.of(activity, label, cv, groups, seed)
    notes, codes = leak_warnings(activity, design.folds.of_trial), design.codes
    splits, everything = design.folds.splits, np.arange(len(codes))
    predicted = np.full((3, len(codes)), -1)
    with collected_warnings() as fit_notes:
        whole = [(everything, everything[:1])]
        ((latents, _),) = reduced_folds(activity, whole, reducer, scale, seed)
        latents = _ranked(latents, _separation(latents, codes))
        folds = reduced_folds(activity, splits, reducer, scale, seed)
        for (known, new), (train, test) in zip(folds, splits, strict=True):
            own = _separation(known, codes[train])
            inputs = [
                (known, new),
                (_ranked(known, own)[:, :n_best], _ranked(new, own)[:, :n_best]),
                (latents[train, :n_best], latents[test, :n_best]),
            ]
            predicted[:, test] = [
                predicted_codes(classifier, fitted, codes[train], scored, design)
                for fitted, scored in inputs
            ]
    classes = [latents[codes == code] for code in range(len(design.classes))]
    dims = ("actual_class", "latent", "time")
    variables = {
        "separation": ("latent", _separation(latents, codes)),
        "selected": ("latent", np.arange(latents.sizes["channel"]) < n_best),
        "mean": (dims, np.array([observed_mean(own.values, 0)[0] for own in classes])),
        "error": (dims, np.array([_standard_error(own.values) for own in classes])),
        **design.scored("accuracy", predicted[0]),
        **design.scored("nested_accuracy", predicted[1]),
        "optimistic_accuracy": float(design.accuracy(predicted[2])),
    }
    coords = {
        "actual_class": design.classes,
        "latent": latents["channel"].values,
        "time": latents["time"].values,
    }
    result = design.result(variables, coords, activity, notes + fit_notes)
    settings = {"reducer": reducer, "n_best": n_best, "classifier": classifier, "cv": cv}
    settings |= {"scale": scale, "groups": groups, "seed": seed}
    return with_step(result, "discriminating_latents", label=label, **settings)


def _separation(latents: xr.DataArray, codes: np.ndarray) -> np.ndarray:
    values = feature_values(latents)
    centred = values - observed_mean(values, 0)
    means = condition_means(centred.reshape(len(codes), -1), codes, codes.max() + 1)
    fitted = np.where(np.isnan(centred), np.nan, means[codes].reshape(centred.shape))
    between, total = (np.nansum(part**2, axis=(0, 2)) for part in (fitted, centred))
    return np.nan_to_num(ratio(between, total))


def _ranked(latents: xr.DataArray, separation: np.ndarray) -> xr.DataArray:
    """The features as channels, by falling separation."""
    order = np.argsort(-separation, kind="stable")
    coords = {
        "trial": latents["trial"].values,
        "channel": feature_names(latents)[order],
        "time": latents["time"].values,
    }
    return xr.DataArray(feature_values(latents)[:, order], coords, attrs=latents.attrs)


def _standard_error(values: np.ndarray) -> np.ndarray:
    variance = observed_mean((values - observed_mean(values, 0)) ** 2, 0)[0]
    return np.sqrt(ratio(variance, (~np.isnan(values)).sum(axis=0) - 1))
