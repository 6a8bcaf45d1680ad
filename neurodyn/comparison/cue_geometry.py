"""The two summaries by which Bénon et al. compare populations, and the distances between them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from neurodyn.core.compute import random_stream
from neurodyn.core.conditions import condition_means, find_conditions
from neurodyn.core.errors import NeurodynError, collected_warnings, listing
from neurodyn.core.history import with_note
from neurodyn.core.populations import as_sessions
from neurodyn.core.progress import track
from neurodyn.geometry import rdm_distances
from neurodyn.geometry.ccm import PRESET, ccm
from neurodyn.geometry.ccm_distance import ccm_distance
from neurodyn.geometry.rdm import rdm
from neurodyn.geometry.rdm_comparison import compare_rdms
from neurodyn.geometry.rdm_input import PAIR
from neurodyn.geometry.tuning_correlation import correlate_terms

METRICS = ("RDM", "CCM")
POOLED = "all"
_FEWEST_NEURONS = 3
_FIRST_CUE = ["option_1", "attribute_1", "rank_1"]


def cue_geometry(first_cue: Any, three_cues: Any) -> xr.Dataset:
    """The ``rdm`` of one Activity's first step, and the ``ccm`` of another's first three."""
    matrices = {
        "rdm": rdm(first_cue, _FIRST_CUE, window=(0, 1), standardize=True),
        "ccm": ccm(three_cues, PRESET, test=False)["r"],
    }
    return xr.Dataset({name: own.reset_coords(drop=True) for name, own in matrices.items()})


def geometry_distance(a: xr.Dataset, b: xr.Dataset) -> xr.DataArray:
    """Along ``metric``: one less Spearman's correlation of the RDMs, and the CCMs' distance."""
    both = [1 - compare_rdms(a["rdm"], b["rdm"]), ccm_distance(a["ccm"], b["ccm"])]
    distance = xr.concat([own.reset_coords(drop=True) for own in both], "metric")
    return distance.assign_coords(metric=list(METRICS)).rename("distance").drop_attrs()


def recorded_geometry(
    subjects: Mapping[str, Any], region: str, n_resamples: int = 0, seed: int = 0
) -> xr.Dataset:
    """`cue_geometry` along ``subject``, ``region`` and ``resample``, with ``n_neurons``.

    The subject "all" pools the others. The first resample is the neurons as they are, and the
    rest are draws with replacement. Neurons with no ``region`` are taken to be of the one given.
    """
    if POOLED in subjects:
        raise NeurodynError(f'"{POOLED}" stands for the pooled subjects. Rename that subject.')
    tuning, notes = {}, []
    for name, activity in track(subjects.items(), "Recordings"):
        with collected_warnings() as remarks:
            tuning[name] = _tuning(activity, name, region)
        notes += [f"{name}: {remark}" for remark in remarks]
    regions = dict.fromkeys([region, *(r for own in tuning.values() for r in own["region"].values)])
    kept = [
        str(name)
        for name in regions
        if all((own["region"] == name).sum() >= _FEWEST_NEURONS for own in tuning.values())
    ]
    if region not in kept:
        raise NeurodynError(
            f'Every subject needs {_FEWEST_NEURONS} neurons or more in the region "{region}". '
            f"Regions that have them: {listing(kept)}."
        )
    if scarce := [name or "unnamed" for name in regions if name not in kept]:
        notes += [f"Regions with too few neurons in some subject were left out: {listing(scarce)}."]
    tuning[POOLED] = xr.concat(tuning.values(), "channel", join="outer")
    neurons = tuning[POOLED].assign_coords(
        subject=(
            "channel",
            np.repeat(list(subjects), [tuning[s].sizes["channel"] for s in subjects]),
        )
    )
    rows = []
    for subject in tuning:
        own = (neurons["subject"] == subject) | (subject == POOLED)
        parts = (neurons.isel(channel=own & (neurons["region"] == name)) for name in kept)
        streams = (random_stream(seed, f"neurons of {subject}, {name}") for name in kept)
        row = [_matrices(part, n_resamples, rng) for part, rng in zip(parts, streams, strict=True)]
        rows.append(xr.concat(row, "region", data_vars="all"))
    result = xr.concat(rows, "subject", data_vars="all")
    result = result.assign_coords(subject=list(tuning), region=kept)
    for note in notes:
        result = with_note(result, note)
    return result


def _tuning(activity: Any, subject: str, region: str) -> xr.Dataset:
    """All that the matrices need of each neuron, so that any set of neurons is quick to score."""
    try:
        sessions = as_sessions(activity)
        if {"model", "band"} & set(sessions[0].dims):
            raise NeurodynError("A recording of neurons has no models and no bands. Select one.")
        t_values = ccm(sessions, PRESET, test=False)["t_value"]
        conditions = find_conditions([_with_first_cue_only(own) for own in sessions], _FIRST_CUE)
    except NeurodynError as error:
        raise NeurodynError(f"{subject}: {error}") from None
    means = [
        condition_means(session.values[..., 0], codes[0], len(conditions))
        for session, codes in zip(sessions, conditions.codes, strict=True)
    ]
    named = ["region" in session.coords for session in sessions]
    if any(named) and "region" not in t_values.coords:
        raise NeurodynError(f'{subject}: give every session a "region" along "channel", or none.')
    regions = t_values["region"].values.astype(str) if any(named) else [region] * t_values.shape[-1]
    return xr.Dataset(
        {
            "t_value": t_values.reset_coords(drop=True).drop_vars("channel").drop_attrs(),
            "response": (("condition", "channel"), np.hstack(means)),
        },
        {"condition": conditions.names, "region": ("channel", regions)},
    )


def _with_first_cue_only(session: xr.DataArray) -> xr.DataArray:
    # Finding conditions takes longer with every label that might describe them.
    return session.drop_vars(
        [name for name in session.coords if str(name).lower() not in _FIRST_CUE]
    )


def _matrices(neurons: xr.Dataset, n_resamples: int, rng: np.random.Generator) -> xr.Dataset:
    count = neurons.sizes["channel"]
    draws = np.vstack([np.arange(count), rng.integers(count, size=(n_resamples, count))])
    means = neurons["response"].transpose("condition", "channel").values
    patterns = rdm_distances.standardized(means, rdm_distances.constant_features(means))
    distances = rdm_distances.correlation(patterns[:, draws].swapaxes(0, 1))
    distances[:, np.eye(len(means), dtype=bool)] = 0
    t_values = neurons["t_value"].transpose("trial_type", "channel", "term").values
    r = correlate_terms(t_values[:, draws].swapaxes(0, 1), None)["r"]
    coords = dict.fromkeys(PAIR, neurons["condition"].values)
    coords |= dict.fromkeys(("term", "other_term"), neurons["term"].values)
    return xr.Dataset(
        {
            "rdm": (("resample", *PAIR), distances),
            "ccm": (("resample", "trial_type", "term", "other_term"), r),
            "n_neurons": count,
        },
        coords | {"trial_type": neurons["trial_type"].values},
    )
