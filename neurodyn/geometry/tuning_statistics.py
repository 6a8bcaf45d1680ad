"""Statistics of many responses at once: ``y`` is ``(response, trial)``, ``x`` ``(trial, label)``.

A trial's *influence* is its share of an estimate's error. Summed over trials, the product of two
estimates' influences is the covariance of their errors.
"""

from collections.abc import Callable

import numpy as np
from scipy import special, stats

from neurodyn.core.conditions import ratio

Found = dict[str, np.ndarray]
Statistic = Callable[[np.ndarray, np.ndarray], Found]

# Differences below this share of a value are rounding.
_ROUNDING = 1e-12
# The least share of variance that a fit leaves, so that a perfect one has finite t-values.
LEAST_RESIDUAL = 1e-20


def on_observed(statistic: Statistic, y: np.ndarray, x: np.ndarray) -> Found:
    """Give each response the trials in which it and all labels were observed.

    ``y`` is ``(..., trial)``. Responses that miss the same trials share one call.
    """
    shape, n_trials = y.shape[:-1], y.shape[-1]
    y = y.reshape(int(np.prod(shape)), n_trials)
    observed = ~np.isnan(y) & ~np.isnan(x).any(axis=1)
    found: Found = {}
    if observed.all():
        found = statistic(y, x)
    else:
        patterns: dict[bytes, list[int]] = {}
        for row, pattern in enumerate(np.packbits(observed, axis=1)):
            patterns.setdefault(pattern.tobytes(), []).append(row)
        for rows in patterns.values():
            trials = observed[rows[0]]
            for name, part in statistic(y[rows][:, trials], x[trials]).items():
                if name == "influence":
                    padded = np.zeros((*part.shape[:-1], n_trials))
                    padded[..., trials] = part
                    part = padded
                if name not in found:
                    found[name] = np.empty((len(y), *part.shape[1:]), part.dtype)
                found[name][rows] = part
    found["n_trials"] = observed.sum(axis=1)
    return {name: part.reshape(shape + part.shape[1:]) for name, part in found.items()}


def _centred(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row less its mean (exactly 0 for a constant), the means, and the sums of squares."""
    count = rows.shape[1]
    means = rows.sum(axis=1) / max(count, 1)
    centred = rows - means[:, None]
    squares = np.einsum("ij,ij->i", centred, centred)
    constant = squares <= count * (_ROUNDING * means) ** 2
    centred[constant], squares[constant] = 0, 0
    return centred, means, squares


def unit_rows(rows: np.ndarray) -> np.ndarray:
    """Rows whose dot products are their correlations. A constant one is NaN."""
    centred, _, squares = _centred(rows)
    return ratio(centred, np.sqrt(squares)[:, None])


def least_squares(y: np.ndarray, x: np.ndarray, *, influence: bool = False) -> Found:
    """Ordinary least squares with an intercept. A weight that the trials don't fix is NaN."""
    y, levels, total = _centred(y)
    columns, centres, squares = _centred(x.T)
    norms = np.sqrt(np.where(squares > 0, squares, 1))
    axes, singular, basis = np.linalg.svd(columns / norms[:, None], full_matrices=False)
    kept = singular > 1e-10
    axes, singular, basis = axes[:, kept], singular[kept], basis[kept]
    dof = max(len(x) - 1 - len(singular), 0)
    fixed = (np.square(axes).sum(axis=1) > 1 - 1e-8) & (dof > 0)
    unmix, unfixed = axes / singular / norms[:, None], np.where(fixed, 0, np.nan)
    scores = y @ basis.T
    weight = scores @ unmix.T + unfixed
    y -= scores @ basis
    left = np.maximum(np.einsum("ij,ij->i", y, y), LEAST_RESIDUAL * total)
    error = np.sqrt(ratio(left, dof)[:, None] * np.square(unmix).sum(axis=1)) + unfixed
    found = {
        "weight": weight,
        "standard_error": error,
        "t_value": ratio(weight, error),
        "intercept": levels - weight @ centres,
        "unexplained": ratio(left, total * (dof > 0)),
        "dof": np.full(len(y), dof),
        "constant": (total == 0) & (len(x) > 1),
    }
    if influence:
        # A residual is smaller than its error, the more so the more its trial pulls the fit.
        freedom = 1 - 1 / max(len(x), 1) - np.square(basis).sum(axis=0)
        found["influence"] = y[:, None] * (unmix @ basis / np.sqrt(np.maximum(freedom, 1e-12)))
    return found


def two_sided_p(t_value: np.ndarray, dof: np.ndarray) -> np.ndarray:
    """The p-value of Student's t."""
    return 2 * special.stdtr(np.where(dof > 0, dof, np.nan), -np.abs(t_value))


def area_under_curve(y: np.ndarray, x: np.ndarray, *, influence: bool = False) -> Found:
    """How often a trial with ``x`` 1 exceeds one with 0, and the Mann-Whitney test of that."""
    preferred = x[:, 0] == 1
    n_preferred, n_other = int(preferred.sum()), int((~preferred).sum())
    pairs = n_preferred * n_other
    ranks, _, spread = _centred(stats.rankdata(y, axis=1) if pairs else y)
    excess = ranks[:, preferred].sum(axis=1)
    variance = pairs * ratio(spread, len(x) * (len(x) - 1))
    z = ratio(np.maximum(np.abs(excess) - 0.5, 0), np.sqrt(variance))
    found = {
        "auc": 0.5 + ratio(excess, pairs),
        "p_value": 2 * special.ndtr(-z),
        "constant": (spread == 0) & (len(x) > 1),
    }
    if influence:
        # DeLong's placements: the share of the other class that each trial beats.
        found["influence"] = np.zeros_like(y)
        for own, sign in ((preferred, 1), (~preferred, -1)) if pairs else ():
            count = int(own.sum())
            beaten = _centred(ranks[:, own] - stats.rankdata(y[:, own], axis=1))[0]
            found["influence"][:, own] = sign * beaten / pairs * np.sqrt(count / max(count - 1, 1))
    return found


def one_way_anova(y: np.ndarray, x: np.ndarray) -> Found:
    """The F-test of equal means over the distinct rows of ``x``."""
    y, _, total = _centred(y)
    _, codes, counts = np.unique(x, axis=0, return_inverse=True, return_counts=True)
    members = codes.reshape(-1, 1) == np.arange(len(counts))
    between = (np.square(y @ members) / counts).sum(axis=1)
    within = np.maximum(total - between, LEAST_RESIDUAL * total)
    dof_between, dof_within = len(counts) - 1, len(x) - len(counts)
    noise = ratio(within, dof_within * (dof_between > 0))
    f_value = ratio(ratio(between, dof_between), noise)
    return {
        "f_value": f_value,
        "p_value": special.fdtrc(max(dof_between, 1), max(dof_within, 1), f_value),
        "omega_squared": ratio(between - dof_between * noise, total + noise),
        "constant": (total == 0) & (len(x) > 1),
    }
