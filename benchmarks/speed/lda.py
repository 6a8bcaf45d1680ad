"""Shrinkage LDA at every time step, beside MNE's SlidingEstimator."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import StratifiedKFold

import neurodyn as nd
from benchmarks.speed.harness import Case, Peer, Run, cores
from benchmarks.speed.inputs import units

N_FOLDS = 5


def with_mne(activity: xr.DataArray, n_jobs: int) -> np.ndarray:
    from mne.decoding import SlidingEstimator, cross_val_multiscore

    classifier = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
    sliding = SlidingEstimator(classifier, n_jobs=n_jobs, verbose=False)
    folds = StratifiedKFold(N_FOLDS, shuffle=True, random_state=0)
    labels = activity["side"].values
    return cross_val_multiscore(sliding, activity.values, labels, cv=folds, verbose=False).mean(0)


def difference(ours: xr.Dataset, theirs: np.ndarray) -> float:
    return float(np.abs(ours["accuracy"].values - theirs).max())


def cases() -> Iterator[Case]:
    activity = units()
    runs = [
        Run(
            partial(with_mne, activity, n_jobs),
            setting=f"{n_jobs=}",
            threads=1,
            warm_up=partial(with_mne, activity[..., :4], n_jobs),
        )
        for n_jobs in {1, cores()}
    ]
    name = "MNE's SlidingEstimator with scikit-learn"
    n_trials, n_units, n_steps = activity.shape
    yield Case(
        "Shrinkage LDA over time: 400 trials × 50 units × 200 steps, 5 folds",
        Run(lambda: nd.decode_over_time(activity, "side", cv=N_FOLDS)),
        [Peer(name, runs, difference, 1e-12, "in accuracy", must=10, goal=30)],
        # Half of each fold's scatter matrix, and its Cholesky factor.
        flops=n_steps * ((N_FOLDS - 1) * n_trials * n_units**2 + N_FOLDS * n_units**3 / 3),
    )
