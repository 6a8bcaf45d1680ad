"""False alarms, coverage and the ceiling of nd.compare, on simulated data with no difference.

    python benchmarks/compare_calibration.py independent|shared|ceiling [N_DATA_SETS]

Units follow one of two labels. One family's follow mostly x, the other's mostly y, and the
neurons either with equal chance, so by symmetry neither family is better. Every data set has new
neurons, trials and models.

independent  Each neuron has its own noise. The jackknife over neurons stands alone.
shared       The labels also waver from trial to trial, alike for all neurons. With and without the
             jackknife over trials, which n_splits=0 turns off.
ceiling      The neurons' own noiseless signal as a model, beside the ceiling and its limit.
"""

import sys
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import neurodyn as nd

LABELS = np.tile([[0, 0, 0, 1, 1, 1, 2, 2, 2], [0, 1, 2] * 3], 10)
TIMES = np.arange(5)
METRICS = {name: {} for name in ("rdm", "ccm", "weights", "cka", "procrustes", "prediction", "dtw")}
METRICS |= {"decoding": {"n_trials": 10, "n_resamples": 3}, "lds": {"n_latents": 2, "n_iter": 15}}
N_NEURONS, N_UNITS, N_MODELS, NOISE = 60, 50, 4, 3.0


def signal(rng: np.random.Generator, n_units: int, share: float, waver: float = 0) -> np.ndarray:
    """Each unit follows x, with this probability, or else y, along a decaying rotation."""
    x, y = (LABELS - 1 + waver * rng.normal(size=LABELS.shape))[..., None]
    labels = np.where(rng.random(n_units) < share, x, y)
    gains = rng.normal(size=(n_units, 2)) @ [1, 1j]
    return labels[..., None] * (gains[:, None] * (0.9 * np.exp(0.5j)) ** TIMES).real


def observed(rng: np.random.Generator, values: np.ndarray, noise: float) -> xr.DataArray:
    """With noise of which half lasts through the trial."""
    errors = rng.normal(size=values.shape) + rng.normal(size=(*values.shape[:2], 1))
    return nd.from_array(values + noise * errors / np.sqrt(2), sfreq=10, x=LABELS[0], y=LABELS[1])


def compared(neurons: xr.DataArray, models: dict[str, Any], **options: Any) -> xr.Dataset:
    return nd.compare({"neurons": neurons}, models, by=["x", "y"], n_shuffles=0, **options)


def without_difference(seed: int, waver: float, **options: Any) -> xr.Dataset:
    rng = np.random.default_rng(seed)
    neurons = observed(rng, signal(rng, N_NEURONS, 0.5, waver), NOISE)
    models = {
        name: xr.concat(
            [observed(rng, signal(rng, N_UNITS, share), 0.5) for _ in range(N_MODELS)], "model"
        )
        for name, share in (("x", 0.9), ("y", 0.1))
    }
    return compared(neurons, models, n_groups=12, seed=seed, **options)


def error_rates(count: int, waver: float, **options: Any) -> None:
    each = [without_difference(seed, waver, **options) for seed in range(count)]
    found = xr.concat(each, "recording")
    expected = found["score"].mean(["recording", "family"])
    covered = (found["low"] <= expected) & (expected <= found["high"])
    models_alone = stats.ttest_ind(*found["model_score"].transpose("family", ...).values, axis=-1)
    tests = found.sel(family="x", other_family="y")
    table = {
        "false alarms": (tests["p_value"] < 0.05).mean("recording"),
        "of a t-test on models": (models_alone.pvalue < 0.05).mean(axis=0),
        "coverage": covered.mean(["recording", "family"]),
        "no p-value": tests["p_value"].isnull().mean("recording"),
    }
    print(f"n_splits={options['n_splits']}")
    print(pd.DataFrame(table, found["metric"].values).round(3).to_string())
    any_metric = (tests["corrected_p_value"] < 0.05).any("metric").mean().item()
    print(f"Any metric after Holm's correction: {any_metric:.3f}", flush=True)


def independent(count: int) -> None:
    error_rates(count, 0, metrics=METRICS, n_splits=0)


def shared(count: int) -> None:
    for n_splits in (0, 1):
        error_rates(count, 1.5, metrics=["rdm", "cka", "procrustes"], n_splits=n_splits)


def ceiling(count: int) -> None:
    each = []
    for seed in range(count):
        rng = np.random.default_rng(seed)
        truth = signal(rng, N_NEURONS, 0.5)
        neurons, models = observed(rng, truth, NOISE), {"truth": observed(rng, truth, 0.01)}
        each.append(compared(neurons, models, metrics=METRICS, n_groups=0, n_splits=2, seed=seed))
    found = xr.concat(each, "recording")[["ceiling", "half_score", "ceiling_limit"]]
    print(found.mean(["recording", "family"]).reset_coords(drop=True).to_pandas().round(3))


if __name__ == "__main__":
    cases = {case.__name__: case for case in (independent, shared, ceiling)}
    if len(sys.argv) not in (2, 3) or sys.argv[1] not in cases:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", nd.NeurodynWarning)
    count = int(sys.argv[2]) if len(sys.argv) == 3 else 200
    cases[sys.argv[1]](count)
    print(f"{count} data sets in {time.process_time():.0f} s of CPU time")
