"""The estimates of many psychometric curves at once. Arrays are ``(curve, row)``."""

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri, xlogy

from neurodyn.behavior.newton import binomial_regression

Z_95 = float(ndtri(0.975))
Estimates = dict[str, np.ndarray]


def fit_curves(x: np.ndarray, chose: np.ndarray, order: np.ndarray | None, link: str) -> Estimates:
    """Fit a curve to each row of ``chose``, which is NaN on the trials to leave out.

    ``x`` and ``order`` are finite, and may have one row for all curves.
    """
    x, sides, yes, no = _tallied(x, np.ones_like(x) if order is None else order, chose)
    counts = yes + no
    orders = [sides == side for side in ((1,) if order is None else (1, -1))]
    # All six are (order, curve).
    n_yes, n_no = (np.array([(n * own).sum(axis=1) for own in orders]) for n in (yes, no))
    yes_low, yes_high = _extent(x, [own & (yes > 0) for own in orders])
    no_low, no_high = _extent(x, [own & (no > 0) for own in orders])
    varies = np.maximum(yes_high, no_high) > np.minimum(yes_low, no_low)
    estimable = varies.any(axis=0) & (n_yes + n_no > 0).all(axis=0)

    total = np.maximum(counts.sum(axis=1), 1)
    centre = (counts * x).sum(axis=1) / total
    centred = x - centre[:, None]
    scale = np.where(estimable, np.sqrt((counts * centred**2).sum(axis=1) / total), 1)
    columns = [np.ones_like(x), centred / scale[:, None], sides][: 1 + len(orders)]
    used = estimable[:, None]
    fit = binomial_regression(np.stack(columns, axis=-1), yes * used, no * used, link)
    found = _from_weights(fit.parameters, fit.covariance, centre, scale)

    # The likelihood has no peak where a step in x, or the order alone, sorts the choices.
    rising, falling = (no_high <= yes_low).all(axis=0), (yes_high <= no_low).all(axis=0)
    mixed = ((n_yes > 0) & (n_no > 0)).all(axis=0)
    separated = estimable & (rising | falling | ~mixed)
    for values in found.values():
        values[separated | ~estimable] = np.nan
    step = separated & mixed
    direction = np.where(rising, 1, -1)[step]
    below, above = np.where(rising, no_high, yes_high), np.where(rising, yes_low, no_low)
    middles = (below[:, step] + above[:, step]) / 2
    found["slope"][step], found["midpoint"][step] = direction * np.inf, middles.mean(axis=0)
    if order is not None:
        found["order_bias"][step] = direction * (middles[0] - middles[1])

    flat = sum(xlogy(n, n / np.maximum(n_yes + n_no, 1)).sum(axis=0) for n in (n_yes, n_no))
    gain = np.where(estimable, np.maximum(fit.log_likelihood - flat, 0), np.nan)
    p_value = chdtrc(1, 2 * gain)
    return found | {
        "p_value": p_value,
        "pseudo_r2": gain / np.where(flat < 0, -flat, np.nan),
        "passes": p_value < 0.05,
        "separated": separated,
        "n_trials": counts.sum(axis=1).astype(int),
    }


def _tallied(x: np.ndarray, sides: np.ndarray, chose: np.ndarray) -> tuple[np.ndarray, ...]:
    """x, order and the counts of both choices; by distinct offer if all curves share those."""
    yes, no = chose == 1, chose == 0
    if len(x) == len(sides) == 1:
        ranked = np.lexsort((x[0], sides[0]))
        x, sides = x[:, ranked], sides[:, ranked]
        starts = np.flatnonzero(np.r_[True, (np.diff(x[0]) != 0) | (np.diff(sides[0]) != 0)])
        x, sides = x[:, starts], sides[:, starts]
        yes, no = (np.add.reduceat(n[:, ranked], starts, axis=1, dtype=int) for n in (yes, no))
    return tuple(np.broadcast_arrays(x, sides, yes.astype(float), no.astype(float)))


def _extent(x: np.ndarray, masks: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    lows = [x.min(axis=1, where=mask, initial=np.inf) for mask in masks]
    return np.array(lows), np.array([x.max(axis=1, where=mask, initial=-np.inf) for mask in masks])


def _from_weights(
    weights: np.ndarray, covariance: np.ndarray, centre: np.ndarray, scale: np.ndarray
) -> Estimates:
    """Estimates in the units of x, from the weights of 1, standardized x and any order."""
    errors = np.sqrt(np.abs(np.diagonal(covariance, axis1=1, axis2=2)))
    slope = (weights[:, 1] + np.outer([0, -Z_95, Z_95], errors[:, 1])) / scale
    midpoint = centre - scale * _over_slope(weights, covariance, 0)
    bias, bias_p_value = np.full_like(slope, np.nan), np.full_like(centre, np.nan)
    if weights.shape[1] > 2:
        # By the slope's size, so that the sign means the same whichever way x runs.
        bias = np.where(weights[:, 1] < 0, 2, -2) * scale * _over_slope(weights, covariance, 2)
        bias_p_value = 2 * ndtr(-np.abs(weights[:, 2]) / errors[:, 2])
    found: Estimates = {}
    for name, (value, *ends) in {"midpoint": midpoint, "slope": slope, "order_bias": bias}.items():
        found |= {name: value, f"{name}_low": np.minimum(*ends), f"{name}_high": np.maximum(*ends)}
    return found | {"order_bias_p_value": bias_p_value}


def _over_slope(weights: np.ndarray, covariance: np.ndarray, index: int) -> np.ndarray:
    """A weight over the slope's, and Fieller's bounds: infinite if the slope may be 0."""
    top, slope = weights[:, index], weights[:, 1]
    a = slope**2 - Z_95**2 * covariance[:, 1, 1]
    b = top * slope - Z_95**2 * covariance[:, index, 1]
    c = top**2 - Z_95**2 * covariance[:, index, index]
    with np.errstate(divide="ignore", invalid="ignore"):
        sign = np.array([[-1], [1]])
        ends = np.where(a > 0, (b + sign * np.sqrt(b**2 - a * c)) / a, sign * np.inf)
        return np.array([np.where(np.abs(slope) > 1e-12, top / slope, np.nan), *ends])
