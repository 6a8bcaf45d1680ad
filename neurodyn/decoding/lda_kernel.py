"""The discriminant of `lda.py`, compiled, for every time step at once."""

import numpy as np

from neurodyn.core.compute import compiled

# Of a feature's variance: keeps the covariance invertible where nothing else shrinks it.
_LEAST_RIDGE = 1e-8
_EPSILON = float(np.finfo(float).eps)


@compiled
def _centre(block: np.ndarray, mean: np.ndarray, squares: np.ndarray) -> None:
    """Turn one class's samples into residuals, and add up their mean and their squares."""
    # Counting from the first sample leaves a constant feature with residuals of exactly 0.
    first = block[0].copy()
    for row in block:
        for j in range(len(row)):
            row[j] -= first[j]
            mean[j] += row[j]
    mean /= len(block)
    for row in block:
        for j in range(len(row)):
            row[j] -= mean[j]
            squares[j] += row[j] ** 2
    for j in range(len(mean)):
        mean[j] += first[j]


@compiled
def _scaled(rows: np.ndarray, gains: np.ndarray) -> np.ndarray:
    scaled = np.empty(rows.shape)
    for i in range(len(rows)):
        for j in range(len(gains)):
            scaled[i, j] = rows[i, j] * gains[j]
    return scaled


@compiled
def _ledoit_wolf(block: np.ndarray, squares: np.ndarray, scatter: np.ndarray) -> float:
    """One class's shrinkage. ``scatter`` is ``block.T @ block``, or empty if that is too large."""
    count, precision, n_varying = len(block), np.zeros(len(squares)), 0
    for j in range(len(squares)):
        if squares[j] > 0:
            precision[j] = 1 / squares[j]
            n_varying += 1
    if count < 3 or n_varying < 2:
        return 1.0
    norm = fourth = 0.0
    if len(scatter):
        for i in range(len(scatter)):
            for j in range(len(scatter)):
                norm += (scatter[i, j] * precision[i]) * (scatter[i, j] * precision[j])
    else:
        for product in (_scaled(block, precision) @ block.T).ravel():
            norm += product**2
    for row in block:
        length = 0.0
        for j in range(len(row)):
            length += row[j] ** 2 * precision[j]
        fourth += length**2
    return min(max((fourth - norm / count) / max(norm - n_varying, _EPSILON), 0.0), 1.0)


@compiled
def _forward(lower: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """``targets @ inv(lower).T``."""
    solved = np.empty(targets.shape)
    for i in range(len(lower)):
        for k in range(len(targets)):
            total = 0.0
            for j in range(i):
                total += lower[i, j] * solved[k, j]
            solved[k, i] = (targets[k, i] - total) / lower[i, i]
    return solved


@compiled
def _solve(lower: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """``targets @ inv(lower @ lower.T)``."""
    solved = _forward(lower, targets)
    for row in solved:
        for i in range(len(lower) - 1, -1, -1):
            value = row[i] = row[i] / lower[i, i]
            for j in range(i):
                row[j] -= value * lower[i, j]
    return solved


@compiled
def _factor(matrix: np.ndarray) -> np.ndarray:
    """Cholesky's lower factor of the identity plus this matrix, which is overwritten."""
    for i in range(len(matrix)):
        matrix[i, i] += 1
    # The transpose is the same matrix, in the order that LAPACK wants.
    return np.ascontiguousarray(np.linalg.cholesky(matrix.T))


@compiled
def _row_norms(rows: np.ndarray) -> np.ndarray:
    norms = np.zeros(len(rows))
    for i in range(len(rows)):
        for j in range(rows.shape[1]):
            norms[i] += rows[i, j] ** 2
    return norms


@compiled
def _fit(
    samples: np.ndarray,  # (trial, feature), class by class; overwritten
    counts: np.ndarray,
    shrinkage: float,
    weights: np.ndarray,
    intercepts: np.ndarray,
) -> None:
    (n_trials, n_features), n_classes = samples.shape, len(counts)
    side = n_features if n_features <= n_trials else 0
    means, squares = np.zeros((n_classes, n_features)), np.zeros((n_classes, n_features))
    pooled, ridge, kept = np.zeros((side, side)), np.zeros(n_features), np.empty(n_trials)
    start, balanced = 0, True
    for code, count in enumerate(counts):
        block = samples[start : start + count]
        _centre(block, means[code], squares[code])
        scatter = block.T @ block if side else pooled
        amount = shrinkage if shrinkage >= 0 else _ledoit_wolf(block, squares[code], scatter)
        share = (1 - amount) / n_trials if count > 1 else 0.0
        kept[start : start + count] = share
        for i in range(n_features):
            ridge[i] += (amount + _LEAST_RIDGE) * squares[code, i] / n_trials
            for j in range(side):
                pooled[i, j] += share * scatter[i, j]
        start, balanced = start + count, balanced and count == counts[0]

    centre, gains = np.empty(n_features), np.zeros(n_features)
    for j in range(n_features):
        shift = 0.0
        for code, count in enumerate(counts):
            shift += (means[code, j] - means[0, j]) * count / n_trials
        centre[j] = means[0, j] + shift
        for code, count in enumerate(counts):
            means[code, j] -= centre[j]
            ridge[j] += _LEAST_RIDGE * means[code, j] ** 2 * count / n_trials
        if ridge[j] > 0:
            gains[j] = 1 / np.sqrt(ridge[j])

    # In units of the ridge, the covariance is the identity plus the sum of kept * row * row.T.
    targets, leverage = _scaled(means, gains), np.zeros(0)
    if side:
        lower = _factor(_scaled(_scaled(pooled, gains).T.copy(), gains))
        solved = _solve(lower, targets)
        if not balanced:
            leverage = _row_norms(samples @ _forward(lower, np.diag(gains)))
    else:
        rows, roots = _scaled(samples, gains), np.sqrt(kept)
        overlaps = _scaled(rows @ rows.T, roots)
        lower = _factor(_scaled(overlaps.T.copy(), roots))
        solved = targets - _scaled(_solve(lower, _scaled(targets @ rows.T, roots)), roots) @ rows
        if not balanced:
            leverage = _row_norms(rows) - _row_norms(_forward(lower, overlaps))

    # Equal classes would all gain the same, so only unequal ones are made up for.
    start, held_out, n_held_out = 0, 0.0, 0
    for count in counts:
        if count > 1 and not balanced:
            for i in range(start, start + count):
                inflated = leverage[i] * count / (count - 1)
                held_out += inflated / max(1 - kept[i] * inflated, _EPSILON)
            n_held_out += count
        start += count
    for code, count in enumerate(counts):
        intercepts[code] = held_out / max(n_held_out, 1) / count / 2
        for j in range(n_features):
            weights[code, j] = solved[code, j] * gains[j]
            intercepts[code] -= weights[code, j] * (means[code, j] / 2 + centre[j])


@compiled
def discriminants(
    values: np.ndarray,  # (time, trial, feature)
    observed: np.ndarray,  # (time, trial)
    codes: np.ndarray,
    n_classes: int,
    train: np.ndarray,
    shrinkage: float,  # negative for Ledoit and Wolf's
) -> tuple[np.ndarray, np.ndarray]:
    """Weights ``(time, class, feature)`` and intercepts, from the observed training trials.

    Intercepts are NaN where a class has no such trial.
    """
    n_steps, _, n_features = values.shape
    weights = np.zeros((n_steps, n_classes, n_features))
    intercepts = np.full((n_steps, n_classes), np.nan)
    samples = np.empty((len(train), n_features))
    for step in range(n_steps):
        counts, filled, complete = np.zeros(n_classes, np.int64), 0, True
        for code in range(n_classes):
            for trial in train:
                if codes[trial] == code and observed[step, trial]:
                    for j in range(n_features):
                        samples[filled, j] = values[step, trial, j]
                    counts[code] += 1
                    filled += 1
            complete = complete and counts[code] > 0
        if complete:
            _fit(samples[:filled], counts, shrinkage, weights[step], intercepts[step])
    return weights, intercepts
