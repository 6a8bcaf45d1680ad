"""From held-out predictions to a result."""

import numpy as np
import xarray as xr

from neurodyn.core.statistics import mean_proportion_interval, permutation_p_value


def balanced_accuracies(truth: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """The mean recall of the classes that occur, for codes along the last axis."""
    recalls = []
    for code in range(int(truth.max(initial=0)) + 1):
        own = truth == code
        counts = own.sum(axis=-1)
        recalls.append((own & (predicted == code)).sum(axis=-1) / np.where(counts, counts, np.nan))
    return np.nanmean(recalls, axis=0)


def accuracy_interval(hits: np.ndarray, counts: np.ndarray) -> tuple[float, float]:
    """A 95% interval for cross-validated balanced accuracy, from each class's hits and trials."""
    # Two trials meet twice, each once as the one tested, which can double the binomial variance.
    return mean_proportion_interval(hits / 2, counts / 2) if counts.all() else (np.nan, np.nan)


def summarise(classes: np.ndarray, truth: np.ndarray, predicted: np.ndarray) -> xr.Dataset:
    """Scores from codes ``(labelling, trial)``, of which the first labelling is the real one."""
    accuracy, *null = balanced_accuracies(truth, predicted)
    confusion = np.zeros((len(classes), len(classes)), dtype=int)
    np.add.at(confusion, (truth[0], predicted[0]), 1)
    hits, counts = np.diag(confusion), confusion.sum(axis=1)
    low, high = accuracy_interval(hits, counts)
    variables = {
        "accuracy": accuracy,
        "accuracy_low": low,
        "accuracy_high": high,
        "chance": 1 / len(classes),
        "p_value": permutation_p_value(accuracy, np.array(null)) if null else np.nan,
        "null_accuracy": ("permutation", np.array(null, dtype=float)),
        "recall": ("actual_class", hits / counts),
        "confusion": (("actual_class", "predicted_class"), confusion),
        "actual": ("trial", classes[truth[0]]),
        "predicted": ("trial", classes[predicted[0]]),
    }
    return xr.Dataset(variables, {"actual_class": classes, "predicted_class": classes})
