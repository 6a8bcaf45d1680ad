"""What the probes share: all sequences as one tree, and a result with a row for each member."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from neurodyn.core.compute import run_threaded
from neurodyn.core.history import with_step
from neurodyn.core.progress import track
from neurodyn.networks.ensemble import Ensemble
from neurodyn.networks.value.network import Network, networks
from neurodyn.networks.value.sequences import all_sequences, framed_cues
from neurodyn.networks.value.task import CueTask
from neurodyn.networks.value.tree import Tree

_MEMBERS_PER_UPDATE = 50


def whole_tree(task: CueTask) -> tuple[Tree, np.ndarray]:
    """The tree of all sequences that the network can tell apart, and those sequences."""
    cues = all_sequences()
    if task.input_frame == "temporal":
        cues = cues[: len(cues) // 2]
    return Tree.of(framed_cues(cues, task.input_frame)), cues


def each_member(ensemble: Ensemble, measure: Callable[[Network], Any], title: str) -> np.ndarray:
    """A measure of every member, stacked."""
    members = networks(ensemble.weights)
    found: list[Any] = [None] * len(members)

    def work(place: int) -> None:
        found[place] = measure(members[place])

    with threadpool_limits(1, "blas"):
        for start in track(range(0, len(members), _MEMBERS_PER_UPDATE), title):
            run_threaded(work, range(len(members))[start : start + _MEMBERS_PER_UPDATE])
    return np.array(found, float)


def as_result(ensemble: Ensemble, result: xr.Dataset, step: str, **settings: Any) -> xr.Dataset:
    """Label a result with the ensemble's members and history."""
    result = result.assign_coords(model=ensemble.weights["model"].values)
    return with_step(result.assign_attrs(history=list(ensemble.history)), step, **settings)
