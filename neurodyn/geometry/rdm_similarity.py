"""Similarity between vectors of distances ``(..., pair)``, on the pairs that both have."""

import numpy as np

from neurodyn.core.conditions import observed_mean, ratio
from neurodyn.geometry.ranks import ranks
from neurodyn.geometry.rdm_distances import ROUNDING, unit_rows

METHODS = ("spearman", "pearson", "kendall", "kendall_a", "cosine")
LEAST_PAIRS = 3


def upper_triangle(matrices: np.ndarray) -> np.ndarray:
    """Each pair of different conditions once."""
    size = matrices.shape[-1]
    flat = matrices.reshape(*matrices.shape[:-2], -1)
    return flat.take(np.ravel_multi_index(np.triu_indices(size, 1), (size, size)), axis=-1)


def unit_vectors(values: np.ndarray, method: str) -> np.ndarray:
    """Vectors whose dot product is the similarity: 0 for a missing pair, NaN if undefined."""
    missing = np.isnan(values)
    if method not in ("pearson", "cosine"):
        values = ranks(values)
    if method != "cosine" and not missing.any():
        return unit_rows(values)
    level = observed_mean(values, -1) if method != "cosine" else np.zeros(1)
    centred = values - level
    centred[missing] = 0
    norm = np.sqrt(np.vecdot(centred, centred))[..., None]
    return ratio(centred, norm * (norm > ROUNDING * np.abs(level) * values.shape[-1] ** 0.5))


def similarity(a: np.ndarray, b: np.ndarray, method: str) -> tuple[np.ndarray, np.ndarray]:
    """The similarity of vectors that broadcast against each other, and their shared pairs."""
    gaps = [np.isnan(side).reshape(-1, side.shape[-1]) for side in (a, b)]
    if not any(gap.any() for gap in gaps) and a.shape[-1] >= LEAST_PAIRS:
        found = _similarity(a, b, method)
        return found, np.full(found.shape, a.shape[-1])
    # An RDM that is NaN throughout comes out as NaN by itself, and masks nothing in the others.
    gaps = [gap[~gap.all(axis=1)] for gap in gaps]
    everywhere = gaps[0].all(axis=0) | gaps[1].all(axis=0)
    if everywhere.any() and not everywhere.all():
        a, b = a[..., ~everywhere], b[..., ~everywhere]
    if any(gap[:, ~everywhere].any() for gap in gaps) or everywhere.all():
        missing = np.isnan(a) | np.isnan(b)
        a, b = np.where(missing, np.nan, a), np.where(missing, np.nan, b)
    n_pairs = np.minimum((~np.isnan(a)).sum(axis=-1), (~np.isnan(b)).sum(axis=-1))
    return np.where(n_pairs >= LEAST_PAIRS, _similarity(a, b, method), np.nan), n_pairs


def _similarity(a: np.ndarray, b: np.ndarray, method: str) -> np.ndarray:
    if method.startswith("kendall"):
        found = np.vectorize(_kendall, signature="(n),(n),()->()")(ranks(a), ranks(b), method)
    else:
        found = np.vecdot(unit_vectors(a, method), unit_vectors(b, method))
    return np.asarray(np.clip(found, -1, 1))


def _kendall(a: np.ndarray, b: np.ndarray, method: str) -> float:
    from scipy.stats import kendalltau

    known = ~np.isnan(a) & ~np.isnan(b)
    a, b = a[known], b[known]
    if len(a) < LEAST_PAIRS or np.ptp(a) == 0 or np.ptp(b) == 0:
        return np.nan
    tau = float(kendalltau(a, b, method="asymptotic").statistic)
    return tau if method == "kendall" else tau * np.sqrt(_untied_share(a) * _untied_share(b))


def _untied_share(values: np.ndarray) -> float:
    _, counts = np.unique(values, return_counts=True)
    return 1 - float(counts @ (counts - 1)) / (len(values) * (len(values) - 1))
