"""Distances between patterns ``(..., condition, feature)``, over the features that both have."""

import math

import numpy as np

from neurodyn.core import lanes
from neurodyn.core.conditions import observed_mean, ratio
from neurodyn.core.lanes import dense
from neurodyn.geometry.rdm_kernels import fill_constant, fill_correlation_distances, fill_unit_rows

# Differences below this share of the values are rounding error.
ROUNDING = 1e-12
# Patterns with more values than this outgrow the cache, and BLAS multiplies them faster.
_SMALL_PATTERNS = 2**13


def _outer(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a @ b.swapaxes(-1, -2)


def _filled(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    return values if known.all() else np.where(known, values, 0)


def _shared_sums(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """At ``(i, j)``, the sum of pattern i over the features that pattern j has too."""
    if (known == known[..., :1, :]).all():
        return values.sum(axis=-1, keepdims=True)
    return _outer(values, known.astype(float))


def difference_products(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """``(a[i] - a[j]) @ (b[i] - b[j])`` for all pairs, and how many features each sum has."""
    known = ~np.isnan(a) & ~np.isnan(b)
    # Centred, lest a large common offset swamp the differences.
    a, b = (_filled(side - observed_mean(side, -2), known) for side in (a, b))
    own = _shared_sums(a * b, known)
    half = own - _outer(a, b)
    products = half + half.swapaxes(-1, -2)
    products[np.abs(products) <= 0.01 * ROUNDING * np.abs(own + own.swapaxes(-1, -2))] = 0
    return products, np.broadcast_to(_shared_sums(known, known), products.shape)


def squared_euclidean(patterns: np.ndarray) -> np.ndarray:
    """The mean squared difference per feature."""
    return np.maximum(ratio(*difference_products(patterns, patterns)), 0)


def euclidean(patterns: np.ndarray) -> np.ndarray:
    """The distance; a pair that lacks features is scaled up to their full number."""
    n_features = (~np.isnan(patterns)).any(axis=-2, keepdims=True).sum(axis=-1, keepdims=True)
    return np.sqrt(squared_euclidean(patterns) * n_features)


def unit_rows(values: np.ndarray) -> np.ndarray:
    """Rows without gaps, centred and of unit length; NaN for a constant one."""
    rows = dense(values).reshape(-1, values.shape[-1])
    result = np.empty(values.shape)
    fill_unit_rows(rows, ROUNDING, result.reshape(rows.shape))
    return result


def correlation(patterns: np.ndarray) -> np.ndarray:
    """One minus Pearson's r; NaN for a pattern that is the same in all features."""
    if (missing := np.isnan(patterns)).any():
        distances = _pairwise_correlations(patterns, ~missing)
    elif patterns.shape[-2] * patterns.shape[-1] <= _SMALL_PATTERNS:
        return _small_correlations(patterns)
    else:
        rows = unit_rows(patterns)
        distances = _outer(rows, rows)
    return np.subtract(1, distances, out=distances).clip(0, 2, out=distances)


def _small_correlations(patterns: np.ndarray) -> np.ndarray:
    *leading, size, n_features = patterns.shape
    stack = dense(patterns).reshape(-1, size, n_features)
    distances = np.empty((len(stack), size, size))
    scratch = lanes.zeros(n_features, size), lanes.zeros(size, size)
    fill_correlation_distances(stack, ROUNDING, *scratch, distances)
    return distances.reshape(*leading, size, size)


def _pairwise_correlations(patterns: np.ndarray, known: np.ndarray) -> np.ndarray:
    level = observed_mean(patterns, -1)
    centred = _filled(patterns - level, known)
    count = np.maximum(_shared_sums(known, known), 1)
    sums, squares = _shared_sums(centred, known), _shared_sums(centred**2, known)
    spread = squares - sums**2 / count
    varies = spread > ROUNDING * squares + count * (ROUNDING * level) ** 2
    norm = np.sqrt(np.where(varies, spread, np.nan))
    distances = _outer(centred, centred)
    distances -= sums / count * sums.swapaxes(-1, -2)
    distances /= norm * norm.swapaxes(-1, -2)
    return distances


def constant_features(patterns: np.ndarray) -> np.ndarray:
    """``(..., feature)``: which are the same in every condition, or never observed."""
    *leading, size, n_features = patterns.shape
    stack = dense(patterns).reshape(math.prod(leading), size, n_features)
    constant = np.empty((len(stack), n_features), bool)
    fill_constant(stack, ROUNDING, np.empty((2, n_features)), constant)
    return constant.reshape(*leading, n_features)


def standardized(patterns: np.ndarray, constant: np.ndarray) -> np.ndarray:
    """Each feature z-scored across conditions; NaN for the constant ones."""
    centred = patterns - observed_mean(patterns, -2)
    return ratio(centred, np.sqrt(observed_mean(centred**2, -2)) * ~constant[..., None, :])
