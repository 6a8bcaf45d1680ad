"""Dynamic time warping of many pairs, beside dtaidistance and tslearn."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import neurodyn as nd
from benchmarks.speed.harness import Case, Peer, Run, cores, relative_difference

N_TRIALS, N_TEMPLATES, N_STEPS, N_LATENTS = 256, 32, 100, 7


def with_dtaidistance(series: np.ndarray, parallel: bool) -> np.ndarray:
    from dtaidistance import dtw_ndim

    block = ((0, N_TRIALS), (N_TRIALS, len(series)))
    # Its pruning is slower on these series, and gives some of them an infinite distance.
    options = {"use_c": True, "compact": True, "parallel": parallel, "use_pruning": False}
    return np.reshape(dtw_ndim.distance_matrix(series, block=block, **options), (N_TRIALS, -1))


def with_tslearn(series: np.ndarray, n_jobs: int) -> np.ndarray:
    from tslearn.metrics import cdist_dtw

    return cdist_dtw(series[:N_TRIALS], series[N_TRIALS:], n_jobs=n_jobs)


def cases() -> Iterator[Case]:
    shape = (N_TRIALS + N_TEMPLATES, N_STEPS, N_LATENTS)
    series = np.random.default_rng(0).standard_normal(shape).cumsum(axis=1)
    activity = nd.from_array(series.swapaxes(1, 2).copy(), sfreq=100)
    trials, templates = activity[:N_TRIALS], activity[N_TRIALS:]
    agreement = (relative_difference, 1e-12, "of the largest distance")
    parallel_c = [Run(partial(with_dtaidistance, series, cores() > 1))]
    tslearn = [Run(partial(with_tslearn, series, n), setting=f"n_jobs={n}") for n in {1, cores()}]
    yield Case(
        "DTW: 256 × 32 pairs, 100 steps, 7 dimensions",
        Run(lambda: nd.dtw_distances(trials, templates)),
        [
            Peer("dtaidistance, parallel C", parallel_c, *agreement, must=3, goal=8),
            Peer("tslearn", tslearn, *agreement),
        ],
        # For each cell: a product and a sum per dimension, two comparisons and two more sums.
        flops=N_TRIALS * N_TEMPLATES * N_STEPS**2 * (2 * N_LATENTS + 4),
    )
