"""The tests by which Bénon et al. choose among cohorts of networks.

A quantity comes as a Dataset: its ``value`` for each ``model``, and the ``mean`` over the models
for each ``resample`` of the neurons. Sums and differences of such Datasets keep both in step.
"""

from itertools import combinations

import numpy as np
import xarray as xr
from scipy.special import ndtri

from neurodyn.behavior.cues import RANKS
from neurodyn.behavior.value_profile import PROFILE_DIMS
from neurodyn.comparison.cue_geometry import POOLED, geometry_distance
from neurodyn.core.compute import random_stream
from neurodyn.core.group_statistics import group_test, steiger_test
from neurodyn.core.history import Data
from neurodyn.geometry.ccm_distance import ccm_cells

MEASURES = (
    *("n", "difference", "low", "high", "statistic", "df", "effect_size"),
    *("p_value", "corrected_p_value", "neuron_low", "neuron_high"),
)
_MODELS_PER_BLOCK = 50


def distances_to(recorded: xr.Dataset, networks: xr.Dataset, *, resampled: bool) -> xr.Dataset:
    """The networks' distances, from the geometry of both. Only ``resampled`` gives ``mean``."""
    value = geometry_distance(networks, recorded.isel(resample=0))
    if not resampled:
        return xr.Dataset({"value": value})
    blocks = (
        geometry_distance(networks.isel(model=slice(start, start + _MODELS_PER_BLOCK)), recorded)
        for start in range(0, networks.sizes["model"], _MODELS_PER_BLOCK)
    )
    return xr.Dataset({"value": value, "mean": xr.concat(blocks, "model").mean("model")})


def contrast(difference: xr.Dataset) -> xr.DataArray:
    """Along ``measure``: `nd.group_test` over the networks, and the 95% interval over neurons."""
    test = group_test(difference["value"], dim="model")
    return test.assign(_over_neurons(difference["mean"])).to_dataarray("measure").drop_attrs()


def _over_neurons(estimates: xr.DataArray) -> dict[str, xr.DataArray]:
    # Resamples are noisier than the data, which shifts their distances: only their spread counts.
    margin = ndtri(0.975) * estimates.isel(resample=slice(1, None)).std("resample", ddof=1)
    estimate = estimates.isel(resample=0)
    return {"neuron_low": estimate - margin, "neuron_high": estimate + margin}


def combined_distance(means: xr.DataArray) -> xr.DataArray:
    """The mean of the two metrics, each z-scored across the cohorts."""
    spread = means.std("cohort")
    return ((means - means.mean("cohort")) / spread.where(spread > 0, 1)).mean(
        "metric", skipna=False
    )


def win_shares(distances: xr.Dataset, seed: int) -> xr.DataArray:
    """How often each cohort is the closest, when both neurons and networks are resampled."""
    means = (
        distances["mean"].isel(resample=slice(1, None)).transpose("cohort", "resample", "metric")
    )
    rng, shifts = random_stream(seed, "networks"), []
    for cohort in distances["value"].transpose("cohort", "model", "metric"):
        own = cohort.dropna("model").values
        draws = rng.integers(len(own), size=(means.sizes["resample"], len(own)))
        shifts.append(own[draws].mean(axis=1) - own.mean(axis=0))
    scores = combined_distance(means + np.array(shifts))
    return (scores == scores.min("cohort")).mean("resample")


def own_and_other(retrained: Data) -> Data:
    """Along ``tested_on``: means over the subjects ``trained_on``, and over the other subjects."""
    own = retrained["subject"] == retrained["trained_on"]
    masks = {"own": own, "other": ~own & (retrained["subject"] != POOLED)}
    masks = {name: mask for name, mask in masks.items() if mask.any()}
    # A network's twins are not independent, so they make one observation.
    means = [retrained.where(mask).mean(["subject", "trained_on"]) for mask in masks.values()]
    return xr.concat(means, "tested_on").assign_coords(tested_on=list(masks))


def variation(recorded: xr.Dataset) -> xr.Dataset:
    """Mean distances between one subject's regions, and between the subjects in one region."""
    recorded = recorded.drop_sel(subject=POOLED)
    means = {}
    for dim, within in (("region", "subject"), ("subject", "region")):
        pairs = combinations(recorded[dim].values, 2)
        sides = ([recorded.sel({dim: name}, drop=True) for name in pair] for pair in pairs)
        distances = xr.concat([geometry_distance(a, b) for a, b in sides], "pair")
        means[f"between_{dim}s"] = distances.mean(["pair", within])
    excess = means["between_regions"] - means["between_subjects"]
    test = xr.Dataset({"difference": excess.isel(resample=0), **_over_neurons(excess)})
    return xr.Dataset(means).isel(resample=0).assign(variation=test.to_dataarray("measure"))


def subject_differences(recorded: xr.DataArray, retrained: xr.DataArray) -> xr.Dataset:
    """Pearson's r, over the CCM's cells, between how subjects differ and how their twins do."""
    pairs = list(combinations(retrained["trained_on"].values, 2))
    observed, predicted = (
        xr.concat([cells.sel({dim: a}) - cells.sel({dim: b}) for a, b in pairs], "cell")
        for cells, dim in ((ccm_cells(recorded), "subject"), (ccm_cells(retrained), "trained_on"))
    )
    r = xr.corr(observed, predicted, "cell")
    return xr.Dataset({"value": r.isel(resample=0), "mean": r.mean("model")})


def expected_profile() -> xr.DataArray:
    """Probability times magnitude, laid out as by `nd.value_profile`."""
    levels = np.where(RANKS > 0, 0.2 * RANKS - 0.1, 0.5)
    return xr.DataArray(np.outer(levels, levels), dict.fromkeys(PROFILE_DIMS, RANKS), PROFILE_DIMS)


def profile_agreement(profiles: xr.DataArray) -> xr.Dataset:
    """Each ``subject``'s value profile against expected values, and Steiger's test of each pair."""
    both = [profiles, expected_profile()]
    cells, expected = (own.stack(cell=PROFILE_DIMS) for own in both)
    cells = cells.dropna("cell")
    r = xr.corr(cells, expected.sel(cell=cells["cell"]), "cell")
    result = xr.Dataset({"r": r, "n_cells": cells.sizes["cell"]})
    tests = {
        f"{a} and {b}": steiger_test(
            r.sel(subject=a).item(),
            r.sel(subject=b).item(),
            xr.corr(cells.sel(subject=a), cells.sel(subject=b)).item(),
            cells.sizes["cell"],
        )
        for a, b in combinations(profiles["subject"].values, 2)
    }
    if not tests:
        return result
    return result.merge(xr.concat(tests.values(), "pair").assign_coords(pair=list(tests)))
