"""The distance between two populations' shapes after the best rotation."""

from typing import Any

import numpy as np
import xarray as xr

from neurodyn.core.conditions import Names
from neurodyn.core.errors import check_count
from neurodyn.core.history import with_step
from neurodyn.geometry.patterns import leading_components, measured


def procrustes_distance(
    a: Any, b: Any, *, by: Names | None = None, n_components: int | None = None
) -> xr.DataArray:
    """What is left between two shapes of size 1 after the best rotation or reflection.

    It runs from 0 to √2, is symmetric, and obeys the triangle inequality.

    Parameters
    ----------
    a, b, by
        As in `nd.linear_cka`.
    n_components
        Keep so many principal components of each side first. Otherwise a model gains from every
        weak dimension that it has, since each can be turned towards some of a recording's noise.

    Examples
    --------
    >>> points = np.random.default_rng(0).normal(size=(20, 2))
    >>> round(procrustes_distance(points, 3 * points[:, ::-1] + 1).item(), 6)
    0.0
    """
    count = None if n_components is None else check_count("n_components", n_components)

    def distance(first: np.ndarray, second: np.ndarray) -> float:
        return shape_distance(leading_components(first, count), leading_components(second, count))

    result = measured(distance, a, b, by, "distance")
    return with_step(result, "procrustes_distance", by=by, n_components=count)


def superimposed(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two shapes ``(sample, feature)`` in the wider one's space, the other turned to fit it."""
    if a.shape[1] < b.shape[1]:
        return superimposed(b, a)[::-1]
    left, _, right = np.linalg.svd(b.T @ a, full_matrices=False)
    return a, b @ (left @ right)


def shape_distance(a: np.ndarray, b: np.ndarray) -> float:
    """The Procrustes distance of two centred shapes of size 1."""
    if np.isnan(a).any() or np.isnan(b).any():
        return np.nan
    # The residual itself keeps its precision near 0, which 2 - 2 * overlap would not.
    return float(np.linalg.norm(np.subtract(*superimposed(a, b))))
