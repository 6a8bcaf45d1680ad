"""The RDMs and CCMs of many value networks."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from neurodyn.comparison.cue_geometry import cue_geometry
from neurodyn.core.progress import track
from neurodyn.networks.ensemble import Ensemble
from neurodyn.networks.value.task import cue_task

_MODELS_PER_BLOCK = 500


def network_geometry(versions: Sequence[Ensemble]) -> list[xr.Dataset]:
    """For each version of one cohort, its members' matrices over every sequence of cues."""
    task = cue_task(versions[0], "select_networks")
    tables = task.sequences(1), task.sequences(3)
    weights = xr.concat([version.weights for version in versions], "model")
    # Where training took few steps, neighbouring stages have the same weights.
    rows = [own.transpose("model", ...).values for own in weights.data_vars.values()]
    rows = [own.reshape(len(own), -1) for own in rows]
    _, distinct, places = np.unique(np.hstack(rows), True, True, axis=0)
    weights = weights.isel(model=distinct).assign_coords(model=np.arange(len(distinct)))
    blocks = []
    for start in track(range(0, len(distinct), _MODELS_PER_BLOCK), "Networks' geometry"):
        block = weights.isel(model=slice(start, start + _MODELS_PER_BLOCK))
        blocks.append(cue_geometry(*map(replace(versions[0], weights=block).simulate, tables)))
    geometry = xr.concat(blocks, "model").drop_attrs()
    return [
        geometry.isel(model=own).assign_coords(model=version.weights["model"].values)
        for version, own in zip(versions, np.split(places, len(versions)), strict=True)
    ]
