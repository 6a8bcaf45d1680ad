"""Many small concave problems, solved at once by Newton's method."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit, log_ndtr, ndtr

LINKS = {"logit": expit, "probit": ndtr}

# terms(parameters, members) gives those members' log-likelihood, gradient and information.
Terms = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, ...]]

_MAX_STEPS = 500
_BLOCK_VALUES = 2**17


class Optimum(NamedTuple):
    parameters: np.ndarray  # (member, parameter)
    covariance: np.ndarray  # (member, parameter, parameter)
    log_likelihood: np.ndarray  # (member,)


def maximize(terms: Terms, shape: tuple[int, int], precision: float, n_rows: int) -> Optimum:
    """Each member's most probable parameters, under a Gaussian prior around 0.

    ``shape`` is (members, parameters), and ``n_rows`` the size of one member's data.
    """
    n_blocks = min(shape[0], 1 + shape[0] * n_rows // _BLOCK_VALUES)
    blocks = np.array_split(np.arange(shape[0]), n_blocks)
    found = [_climb(terms, members, shape[1], precision) for members in blocks]
    return Optimum(*map(np.concatenate, zip(*found, strict=True)))


def _climb(terms: Terms, members: np.ndarray, size: int, precision: float) -> Optimum:
    count, prior = len(members), precision * np.eye(size)
    best, step = np.zeros((2, count, size))
    height, curvature = np.full(count, -np.inf), np.empty((count, size, size))
    active = np.arange(count)
    for _ in range(_MAX_STEPS):
        tried = best[active] + step[active]
        value, gradient, information = terms(tried, members[active])
        value = value - precision * (tried**2).sum(axis=1) / 2
        gradient, information = gradient - precision * tried, information + prior
        # The slack keeps rounding from refusing the last, tiny steps.
        rose = value >= height[active] - 1e-12 * (1 + np.abs(value))
        moved = active[rose]
        best[moved], height[moved], curvature[moved] = tried[rose], value[rose], information[rose]
        step[active[~rose]] /= 2
        step[moved] = np.linalg.solve(information[rose], gradient[rose, :, None])[..., 0]
        active = active[~rose | ((gradient * step[active]).sum(axis=1) > 1e-16)]
        if not active.size:
            penalty = precision * (best**2).sum(axis=1) / 2
            return Optimum(best, np.linalg.inv(curvature), height + penalty)
    raise RuntimeError(f"Newton's method did not converge in {_MAX_STEPS} steps.")


def binomial_regression(design: np.ndarray, yes: np.ndarray, no: np.ndarray, link: str) -> Optimum:
    """Regress counts ``(member, row)`` on a design ``(member, row, parameter)`` of unit scale."""

    def terms(weights: np.ndarray, members: np.ndarray) -> tuple[np.ndarray, ...]:
        rows = design[members]
        drive = (rows @ weights[..., None])[..., 0]
        of_yes, of_no = _log_curve(drive, link), _log_curve(-drive, link)
        hits, misses = yes[members], no[members]
        value = (hits * of_yes[0] + misses * of_no[0]).sum(axis=1)
        gradient = ((hits * of_yes[1] - misses * of_no[1])[:, None] @ rows)[:, 0]
        bend = hits * of_yes[2] + misses * of_no[2]
        return value, gradient, (rows * bend[..., None]).transpose(0, 2, 1) @ rows

    # A prior far too weak to move an estimate lets separated data converge as well.
    precision = 1e-13 * max((yes + no).sum(axis=1).max(), 1)
    return maximize(terms, (len(design), design.shape[2]), precision, design.shape[1])


def _log_curve(drive: np.ndarray, link: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The log of the curve, its derivative, and minus its second derivative."""
    if link == "logit":
        value = log_expit(drive)
        slope = -np.expm1(value)
        return value, slope, slope * (1 - slope)
    value = log_ndtr(drive)
    slope = np.exp(-(drive**2) / 2 - value) / np.sqrt(2 * np.pi)
    return value, slope, np.clip(slope * (slope + drive), 0, 1)
