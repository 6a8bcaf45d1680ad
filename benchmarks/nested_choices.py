"""Choices by accuracy, nested and plain, on simulated data with no signal.

Usage: python benchmarks/nested_choices.py [RUNS]
"""

import sys

import numpy as np
import xarray as xr
from scipy.signal import lfilter

import neurodyn as nd

KINDS = ("nested", "optimistic")


def noise(seed: int) -> xr.DataArray:
    """100 trials, 60 of one class, of AR(1) noise in six regions of two channels and six bands."""
    rng = np.random.default_rng(seed)
    values = lfilter([1], [1, -0.6], rng.normal(size=(100, 12, 6, 30)))
    coords = {
        "trial": np.arange(100),
        "channel": [f"c{n}" for n in range(12)],
        "band": list(nd.BANDS),
        "time": np.arange(-30, 0) / 10,
    }
    return xr.DataArray(values, coords).assign_coords(
        choice=("trial", rng.permutation(100) < 60), region=("channel", np.arange(12) // 2)
    )


def accuracies(seed: int) -> dict[str, list[float]]:
    everything = noise(seed)
    last = nd.crop(everything.isel(band=[4, 5]), (-1, 0))
    regions = nd.decode_regions(last, "choice")
    classifiers = {"ED": nd.TemplateClassifier(), "DTW": nd.TemplateClassifier("dtw")}
    decoders = {
        f"{reducer}+{name}": (reducer, classifier)
        for reducer in (nd.PCA(7), nd.LDS(7, n_iter=5))
        for name, classifier in classifiers.items()
    }
    results = {
        "Best of 6 bands and 15 windows": nd.sweep_decoding(everything, "choice"),
        "The same, leaving one out": nd.sweep_decoding(everything, "choice", cv="loo"),
        "Best of 4 decoders": nd.choose_decoder(last, "choice", decoders),
        "Best 3 of 7 latents": nd.discriminating_latents(last, "choice", reducer=nd.PCA(7)),
    }
    found = {name: [own[f"{k}_accuracy"].item() for k in KINDS] for name, own in results.items()}
    found["Best of 6 regions"] = [regions[f"{k}_best_region"].item() for k in KINDS]
    found["Worst of 6 regions"] = [regions[f"{k}_added_regions"][0].item() for k in KINDS]
    return found


if __name__ == "__main__":
    runs = [accuracies(seed) for seed in range(int(sys.argv[1]) if sys.argv[1:] else 40)]
    print(f"Mean ± standard error of {len(runs)} runs: nested, then optimistic")
    for name in runs[0]:
        values = np.array([run[name] for run in runs])
        errors = values.std(axis=0, ddof=1) / np.sqrt(len(runs))
        cells = (
            f"{mean:.3f} ± {error:.3f}" for mean, error in zip(values.mean(0), errors, strict=True)
        )
        print(f"{name:32}", *cells, sep="  ")
