"""The compiled Kalman filter and smoother of the means, laid out as in `kalman_gains`."""

from typing import NamedTuple

import numpy as np

from neurodyn.core.crew import finish_share, next_share
from neurodyn.core.lane_matrices import clear, copy
from neurodyn.core.lane_product import add_cross_product, product, streamed_product
from neurodyn.core.lanes import (
    WIDTH,
    Lanes,
    filled,
    inlined,
    kernel,
    known_shape,
    load,
    repeat,
    routine,
    store,
)
from neurodyn.latent.kalman_gains import (
    FIRST,
    LAGGED,
    LAST,
    PATTERNS,
    Groups,
    Model,
    Steps,
    Sums,
    smooth_covariances,
)

# Trials that are smoothed together: the rows of `_times`.
BATCH = 4
# What a pass is for. Each does the work of those before it.
FILTER, SMOOTH, SUM = range(3)


class Trials(NamedTuple):
    values: np.ndarray  # (trial, time, feature)
    batches: np.ndarray  # (batch, 1 + BATCH): a group, and its trials, ending in -1
    share_bounds: np.ndarray  # (share + 1,): where each share's batches begin


class Scratch(NamedTuple):
    """For each member of the crew."""

    batches: np.ndarray  # (member, 2, time + 2, BATCH, latent)
    trials: np.ndarray  # (member, time, latent)


class Results(NamedTuple):
    means: np.ndarray  # (trial or none, time, latent)
    misfits: np.ndarray  # (trial,)
    smoothed: np.ndarray  # (step, latent, latent)
    squares: np.ndarray  # the `Sums` of each share
    cross: np.ndarray


@inlined
def _run_end(patterns: np.ndarray, start: int) -> int:
    """Where the steps that share this one's pattern stop."""
    stop = start + 1
    while stop < len(patterns) and patterns[stop] == patterns[start]:
        stop += 1
    return stop


@routine
def _add_squares(total: np.ndarray, rows: np.ndarray) -> None:
    product(total[:-1], total, rows.T, rows)
    for column in range(0, rows.shape[1], WIDTH):
        lanes = load(total, (len(total) - 1, column))
        for row in range(len(rows)):
            lanes += load(rows, (row, column))
        store(total, (len(total) - 1, column), lanes)


@routine
def _add_trial(sums: Sums, values: np.ndarray, mean: np.ndarray, patterns: np.ndarray) -> None:
    add_cross_product(sums.cross, values, mean)
    lagged = sums.squares[LAGGED]
    product(lagged[:-1], lagged, mean[1:].T, mean[:-1])
    start = 0
    while start < len(mean):
        stop = _run_end(patterns, start)
        _add_squares(sums.squares[PATTERNS + patterns[start]], mean[start:stop])
        start = stop


@inlined
def _times(rows: np.ndarray, matrix: np.ndarray, column: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """These columns of ``rows @ matrix``, for a batch's rows, left in the registers."""
    a = b = c = d = filled(0.0)
    matrix = known_shape(matrix, rows.shape[1:])
    for inner in range(len(matrix)):
        lanes = load(matrix, (inner, column))
        a += repeat(rows, (0, inner)) * lanes
        b += repeat(rows, (1, inner)) * lanes
        c += repeat(rows, (2, inner)) * lanes
        d += repeat(rows, (3, inner)) * lanes
    return a, b, c, d


@inlined
def _filter(
    model: Model,
    steps: Steps,
    sources: np.ndarray,
    patterns: np.ndarray,
    priors: np.ndarray,
    states: np.ndarray,
) -> None:
    """Turn each state from evidence into a filtered mean. The misfit follows the priors."""
    length, width = len(patterns), states.shape[2]
    surprise, white, misfit = states[length], states[length + 1], priors[length + 1]
    for column in range(0, width, WIDTH):
        for place in range(BATCH):
            store(priors, (0, place, column), load(model.initial_mean, (column,)))
    clear(misfit)
    for time in range(length):
        prior, state, pattern, source = priors[time], states[time], patterns[time], sources[time]
        for column in range(0, width, WIDTH):
            expected = _times(prior, model.precisions[pattern], column)
            baseline = load(model.baselines, (pattern, column))
            for place in range(BATCH):
                index = place, column
                evidence = load(state, index) + baseline
                unexpected = evidence - expected[place]
                store(surprise, index, unexpected)
                fit = load(prior, index) * (evidence + unexpected)
                store(misfit, index, load(misfit, index) - fit)
        # Through the root, since the covariance itself would round away the likelihood of
        # features that have almost no noise.
        for column in range(0, width, WIDTH):
            explained = _times(surprise, steps.transposed_roots[source], column)
            for place in range(BATCH):
                index, own = (place, column), explained[place]
                store(white, index, own)
                store(misfit, index, load(misfit, index) - own * own)
        for column in range(0, width, WIDTH):
            change = _times(white, steps.roots[source], column)
            for place in range(BATCH):
                store(state, (place, column), load(prior, (place, column)) + change[place])
        for column in range(0, width, WIDTH):
            following = _times(state, model.dynamics, column)
            for place in range(BATCH):
                store(priors, (time + 1, place, column), following[place])


@inlined
def _smooth(gains: np.ndarray, sources: np.ndarray, priors: np.ndarray, states: np.ndarray) -> None:
    surprise = states[len(sources)]
    for time in range(len(sources) - 2, -1, -1):
        for column in range(0, states.shape[2], WIDTH):
            for place in range(BATCH):
                later = time + 1, place, column
                store(surprise, (place, column), load(states, later) - load(priors, later))
        for column in range(0, states.shape[2], WIDTH):
            change = _times(surprise, gains[sources[time]], column)
            for place in range(BATCH):
                index = time, place, column
                store(states, index, load(states, index) + change[place])


@inlined
def _recursions(
    purpose: int,
    model: Model,
    steps: Steps,
    sources: np.ndarray,
    patterns: np.ndarray,
    scratch: np.ndarray,
) -> None:
    _filter(model, steps, sources, patterns, scratch[0], scratch[1])
    if purpose >= SMOOTH:
        _smooth(steps.gains, sources, scratch[0], scratch[1])


@inlined
def _weigh(out: np.ndarray, values: np.ndarray, weights: np.ndarray, patterns: np.ndarray) -> None:
    """What a trial's features say of the latents at each step."""
    start = 0
    while start < len(patterns):
        stop = len(patterns) if len(weights) == 1 else _run_end(patterns, start)
        own = weights[min(patterns[start], len(weights) - 1)]
        streamed_product(out[start:stop], values[start:stop], own)
        start = stop


@inlined
def _run_batch(
    purpose: int,
    model: Model,
    groups: Groups,
    steps: Steps,
    values: np.ndarray,
    batch: np.ndarray,
    scratch: Scratch,
    results: Results,
    sums: Sums,
) -> None:
    """The trials are read for the second time while they are still in the cache."""
    group, n = batch[0], 0
    while n < BATCH and batch[1 + n] >= 0:
        n += 1
    own_steps = slice(groups.bounds[group], groups.bounds[group + 1])
    trials, patterns, sources = batch[1:], groups.patterns[own_steps], steps.sources[own_steps]
    priors, states, length = scratch.batches[0], scratch.batches[1], len(patterns)
    for place in range(n):
        _weigh(states[:, place], values[trials[place]], model.weights, patterns)
    for place in range(n, BATCH):
        copy(states[:length, place], states[:, 0])

    # Compiled twice, since the usual case sheds its inner loops when its width is a constant.
    if states.shape[2] == WIDTH:
        narrow = known_shape(scratch.batches, (BATCH, WIDTH))
        _recursions(purpose, model, steps, sources, patterns, narrow)
    else:
        _recursions(purpose, model, steps, sources, patterns, scratch.batches)

    for place in range(n):
        trial = trials[place]
        mean = (results.means[trial] if len(results.means) else scratch.trials)[:length]
        copy(mean, states[:, place])
        results.misfits[trial] = steps.log_determinants[group]
        for part in priors[length + 1, place]:
            results.misfits[trial] += part
        if purpose == SUM:
            _add_trial(sums, values[trial], mean, patterns)
    if purpose == SUM:
        for block, time in ((FIRST, 0), (LAST, length - 1)):
            _add_squares(sums.squares[block], states[time, :n])


@kernel
def run_shares(
    board: np.ndarray,
    member: int,
    purpose: int,
    model: Model,
    groups: Groups,
    steps: Steps,
    step_scratch: np.ndarray,
    trials: Trials,
    scratch: Scratch,
    results: Results,
) -> None:
    """Fill the results as one of a `Crew`. The first share also smooths the covariances."""
    own = Scratch(scratch.batches[member], scratch.trials[member])
    share = next_share(board, member)
    while share >= 0:
        sums = Sums(results.squares[share], results.cross[share])
        clear(sums.cross)
        for block in range(len(sums.squares)):
            clear(sums.squares[block])
        if share == 0 and purpose >= SMOOTH:
            smooth_covariances(groups, steps, step_scratch, results.smoothed, sums.squares)
        for index in range(trials.share_bounds[share], trials.share_bounds[share + 1]):
            batch = trials.batches[index]
            _run_batch(purpose, model, groups, steps, trials.values, batch, own, results, sums)
        finish_share(board)
        share = next_share(board, member)
