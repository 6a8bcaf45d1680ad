"""Significance over time: clusters of high scores, against those of shuffled labels."""

from statistics import NormalDist

import numpy as np
from scipy import ndimage

from neurodyn.core.statistics import mean_and_deviation, permutation_p_value

# A step joins a cluster when it would pass a one-sided test at 5% by itself.
_THRESHOLD = NormalDist().inv_cdf(0.95)


def few_shuffles_note(n_permutations: int, alpha: float) -> list[str]:
    """What to say if no p-value can reach ``alpha``."""
    if not n_permutations or 1 / (n_permutations + 1) <= alpha:
        return []
    return [
        f"With n_permutations={n_permutations} no p-value can reach alpha={alpha:g}, so nothing "
        f"is significant. Use {int(np.ceil(1 / alpha)) - 1} or more."
    ]


def cluster_p_values(scores: np.ndarray) -> np.ndarray:
    """Each step's p-value, which is that of its cluster, or 1 outside any.

    ``scores`` is ``(labelling, time)`` or ``(labelling, train_time, time)``: 0 at chance, with
    the real labels first. The p-value is NaN where their score is, or if there are no shuffles.
    """
    if len(scores) < 2:
        return np.full(scores.shape[1:], np.nan)
    # The real labels help set the scale as each shuffle does, which keeps the test exact.
    filled = np.nan_to_num(scores).round(12)
    mean, deviation = mean_and_deviation(filled, (0,))
    real, *shuffles = (filled - mean) / np.where(deviation > 0, deviation, np.inf)
    largest = np.array([_clusters(shuffle)[1].max(initial=0) for shuffle in shuffles])
    cluster_of, masses = _clusters(real)
    p_values = np.array([1.0, *(permutation_p_value(mass, largest) for mass in masses)])
    return np.where(np.isnan(scores[0]), np.nan, p_values[cluster_of])


def _clusters(z_scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each step's cluster, counted from 1, and each cluster's sum."""
    cluster_of, _ = ndimage.label(z_scores > _THRESHOLD)
    return cluster_of, np.bincount(cluster_of.ravel(), z_scores.ravel())[1:]
