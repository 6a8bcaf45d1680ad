"""How often decoding over time finds a signal in simulated data that have none.

Run as ``python benchmarks/time_false_positives.py [N_DATA_SETS]``.
"""

import sys
import warnings
from collections.abc import Callable

import numpy as np
import xarray as xr
from scipy import signal

import neurodyn as nd

N_STEPS = 10


def noise(rng: np.random.Generator, n_trials: int, n_channels: int) -> np.ndarray:
    """Correlated by 0.5 between channels, and by 0.7 from one step to the next."""
    white = rng.normal(size=(n_trials, n_channels + 1, 2 * N_STEPS))
    smooth = signal.lfilter([1], [1, -0.7], white)[..., N_STEPS:]
    return smooth[:, 1:] + smooth[:, :1]


def one_session(rng: np.random.Generator, *, early_ends: bool) -> xr.DataArray:
    side, values = rng.permutation([0] * 50 + [1] * 30), noise(rng, 80, 8)
    if early_ends:
        lengths = rng.integers(3, np.where(side, N_STEPS + 2, 3 * N_STEPS))
        values = np.where(np.arange(N_STEPS) < lengths[:, None, None], values, np.nan)
    return nd.from_array(values, sfreq=10, side=side)


def neuron_files(rng: np.random.Generator, *, together: int, renamed: bool) -> list[xr.DataArray]:
    """Twelve neurons, one to an Activity, with 40 trials of each class."""
    files: list[xr.DataArray] = []
    for _ in range(12 // together):
        day = nd.from_array(noise(rng, 80, together), sfreq=10, side=rng.permutation([0, 1] * 40))
        for channel in range(together):
            trials = np.arange(80) + (100 * len(files) if renamed else 0)
            files.append(day.isel(channel=[channel]).assign_coords(trial=trials))
    return files


def report(name: str, count: int, find: Callable[[np.random.Generator, int], xr.Dataset]) -> None:
    results = [find(np.random.default_rng(seed), seed) for seed in range(count)]
    significant = np.array([result["significant"] for result in results])
    accuracy = np.nanmean([result["accuracy"].mean() for result in results])
    line = f"{name}: {significant.any(axis=1).mean():.1%} of data sets, {significant.mean():.1%} of"
    line += f" steps; mean accuracy {accuracy:.3f}"
    if "generalization" in results[0]:
        across = np.mean([result["generalization_significant"].any() for result in results])
        line += f"; generalisation {across:.1%} of data sets"
    if "accuracy_low" in results[0]:
        missed = [
            ((result["accuracy_low"] > 0.5) | (result["accuracy_high"] < 0.5)).mean()
            for result in results
        ]
        line += f"; the interval misses chance at {np.mean(missed):.1%} of steps"
    print(line, flush=True)


def main(count: int) -> None:
    warnings.simplefilter("ignore", nd.NeurodynWarning)
    for name, early in (("One session", False), ("One class ends earlier", True)):
        report(
            name,
            count,
            lambda rng, seed, early=early: nd.decode_over_time(
                one_session(rng, early_ends=early),
                "side",
                n_permutations=39,
                generalize=True,
                seed=seed,
            ),
        )
    cluster = {"n_resamples": 5, "n_permutations": 19}
    for name, together, renamed, options in (
        ("Twelve days, clusters", 1, False, cluster),
        ("Two days, clusters", 6, False, cluster),
        ("Two days with trials renamed, clusters", 6, True, cluster),
        ("Twelve days, rank-sum", 1, False, {"test": "ranksum"}),
    ):
        report(
            name,
            count,
            lambda rng, seed, t=together, r=renamed, o=options: nd.decode_pseudopopulation(
                neuron_files(rng, together=t, renamed=r), "side", seed=seed, **o
            ),
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 500)
