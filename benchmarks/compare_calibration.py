"""False alarms, coverage and the ceiling of nd.compare, on simulated data with no difference.

    python benchmarks/compare_calibration.py [N_DATA_SETS]

Units follow one of two labels. One family's follow mostly x, the other's mostly y, and the
neurons either with equal chance, so by symmetry neither family is better.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import neurodyn as nd

X, Y = np.tile([[0, 0, 0, 1, 1, 1, 2, 2, 2], [0, 1, 2] * 3], 10)
TIMES = np.arange(5)
METRICS = {name: {} for name in ("rdm", "ccm", "weights", "cka", "procrustes", "prediction", "dtw")}
METRICS |= {"decoding": {"n_trials": 10, "n_resamples": 3}, "lds": {"n_latents": 2, "n_iter": 15}}


def signal(rng: np.random.Generator, n_units: int, share: float) -> np.ndarray:
    """Each unit follows x, with this probability, or else y, along a decaying rotation."""
    labels = np.where(rng.random(n_units) < share, X[:, None], Y[:, None]) - 1
    gains = rng.normal(size=(n_units, 2)) @ [1, 1j]
    return labels[..., None] * (gains[:, None] * (0.9 * np.exp(0.5j)) ** TIMES).real


def observed(rng: np.random.Generator, values: np.ndarray, noise: float) -> xr.DataArray:
    """With noise of which half lasts through the trial."""
    errors = rng.normal(size=values.shape) + rng.normal(size=(*values.shape[:2], 1))
    return nd.from_array(values + noise * errors / np.sqrt(2), sfreq=10, x=X, y=Y)


def one_data_set(seed: int) -> xr.Dataset:
    rng = np.random.default_rng(seed)
    truth = signal(rng, 60, 0.5)
    models = {
        name: xr.concat([observed(rng, signal(rng, 50, share), 0.5) for _ in range(6)], "model")
        for name, share in (("x", 0.9), ("y", 0.1))
    }
    models["truth"] = observed(rng, truth, 0.01)
    options = {"n_groups": 12, "n_splits": 1, "n_shuffles": 0, "seed": seed}
    neurons = {"neurons": observed(rng, truth, 3.0)}
    return nd.compare(neurons, models, metrics=METRICS, by=["x", "y"], **options)


def main(count: int) -> None:
    warnings.simplefilter("ignore", nd.NeurodynWarning)
    start = time.process_time()
    found = xr.concat([one_data_set(seed) for seed in range(count)], "recording")
    families, truth = found.sel(family=["x", "y"]), found.sel(family="truth")
    expected = families["score"].mean(["recording", "family"])
    covered = (families["low"] <= expected) & (expected <= families["high"])
    each = families["model_score"].transpose("family", ...).values
    p_value = found["p_value"].sel(family="x", other_family="y")
    table = {
        "false alarms": (p_value < 0.05).mean("recording"),
        "of networks alone": (stats.ttest_ind(*each, axis=-1).pvalue < 0.05).mean(axis=0),
        "coverage": covered.mean(["recording", "family"]),
        "ceiling": found["ceiling"].mean("recording"),
        "true model": truth["half_score"].mean("recording"),
        "limit": found["ceiling_limit"].mean("recording"),
    }
    print(pd.DataFrame(table, found["metric"].values).round(3).to_string())
    any_metric = (p_value.min("metric") < 0.05 / len(METRICS)).mean().item()
    print(f"Any metric after Holm's correction: {any_metric:.3f}")
    print(f"{count} data sets in {time.process_time() - start:.0f} s of CPU time")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
