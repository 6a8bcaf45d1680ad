"""Linear centred kernel alignment."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from neurodyn.core.conditions import Names
from neurodyn.core.errors import NeurodynError
from neurodyn.core.history import with_step
from neurodyn.geometry.patterns import leading_components, measured


def linear_cka(a: Any, b: Any, *, by: Names | None = None, debiased: bool = False) -> xr.DataArray:
    """How alike two populations are, from 0 to 1, whatever their rotation, size and offsets.

    Parameters
    ----------
    a, b
        Activities with the same times, or two arrays of ``(sample, feature)``. They may differ in
        their number of channels. A ``model`` dimension is kept, and paired if both have one.
    by
        Labels whose condition means are compared, which a pseudo-population needs. Without it,
        trials are matched by name. Each time step of each condition or trial is one sample.
    debiased
        With few samples and many features, even unrelated populations score near 1. True makes
        that 0 on average, as long as the samples' noise is independent.

    Examples
    --------
    >>> points = np.random.default_rng(0).normal(size=(20, 2))
    >>> round(linear_cka(points, 3 * points[:, ::-1] + 1).item(), 6)
    1.0
    """
    result = measured(partial(_cka, debiased=debiased), a, b, by, "similarity")
    return with_step(result, "linear_cka", by=by, debiased=debiased)


def kernel_factor(patterns: np.ndarray) -> np.ndarray:
    """``(sample, feature)``, scaled so that the sum of squares of ``a.T @ b`` is the CKA."""
    shape = leading_components(patterns, None)
    return shape / np.sqrt(np.linalg.norm(shape.T @ shape))


def kernel_alignment(a: np.ndarray, b: np.ndarray) -> float:
    """The CKA of two results of `kernel_factor`."""
    return float(np.minimum(np.square(a.T @ b).sum(), 1))


def _cka(a: np.ndarray, b: np.ndarray, debiased: bool) -> float:
    a, b = kernel_factor(a), kernel_factor(b)
    if not debiased:
        return kernel_alignment(a, b)
    if len(a) < 4:
        raise NeurodynError("The debiased CKA needs 4 samples or more.")
    spreads = _unbiased_dependence(a, a), _unbiased_dependence(b, b)
    if not min(spreads) > 1e-12:
        return np.nan
    return _unbiased_dependence(a, b) / np.sqrt(spreads[0] * spreads[1])


def _unbiased_dependence(a: np.ndarray, b: np.ndarray) -> float:
    """The HSIC of centred features without each sample's product with itself, up to a factor."""
    n, own, other = len(a), np.square(a).sum(axis=1), np.square(b).sum(axis=1)
    products = np.square(a.T @ b).sum() - n / (n - 2) * (own @ other)
    return float(products + own.sum() * other.sum() / ((n - 1) * (n - 2)))
