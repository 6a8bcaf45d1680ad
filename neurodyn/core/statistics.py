"""Statistics that several analyses share."""

import warnings
from statistics import NormalDist

import numpy as np


def mean_and_deviation(values: np.ndarray, axes: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Mean and standard deviation of what was observed, keeping the dimensions.

    A constant gives itself and exactly 0, where rounding would leave a deviation to divide by.
    """
    complete = not np.isnan(values).any()
    largest, average = (np.max, np.mean) if complete else (np.nanmax, np.nanmean)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        level = largest(values, axis=axes, keepdims=True)
        centred = np.subtract(values, level, dtype=float)
        shift = average(centred, axis=axes, keepdims=True)
        centred -= shift
        variance = average(np.square(centred, out=centred), axis=axes, keepdims=True)
    return level + shift, np.sqrt(variance)


def standardised(values: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    """Z-scores over these axes, with 0 for a constant. Not for data that a fold holds out."""
    mean, deviation = mean_and_deviation(values, axes)
    return (values - mean) / np.where(deviation > 0, deviation, 1)


def mean_proportion_interval(
    hits: np.ndarray, counts: np.ndarray, level: float = 0.95
) -> tuple[float, float]:
    """An interval for the mean of independent proportions, such as the classes' recalls.

    Each proportion gets Wilson's interval, and their half-widths add in quadrature.
    """
    z = NormalDist().inv_cdf((1 + level) / 2)
    share = hits / counts
    centre = (hits + z**2 / 2) / (counts + z**2)
    half_width = z * np.sqrt(counts * share * (1 - share) + z**2 / 4) / (counts + z**2)
    below = np.linalg.norm(share - (centre - half_width)) / share.size
    above = np.linalg.norm(centre + half_width - share) / share.size
    return max(float(share.mean() - below), 0.0), min(float(share.mean() + above), 1.0)


def permutation_p_value(observed: float, null: np.ndarray) -> float:
    """The share of arrangements, the real one among them, that score at least as high."""
    return float((1 + np.sum(null >= observed - 1e-12)) / (1 + null.size))
