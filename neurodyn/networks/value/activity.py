"""Running value networks on a table of cue sequences."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.behavior.cues import OPTIONS
from neurodyn.core.errors import NeurodynError
from neurodyn.core.history import logs_of
from neurodyn.core.recording import column_values
from neurodyn.networks.value import sequences
from neurodyn.networks.value.network import UNITS, networks
from neurodyn.networks.value.tree import Tree

if TYPE_CHECKING:
    from neurodyn.networks.value.task import CueTask


def final_differences(task: "CueTask", weights: xr.Dataset, cues: np.ndarray) -> np.ndarray:
    """Left minus right after each trial's last cue, as ``(model, trial)``."""
    tree, last = Tree.of(sequences.framed_cues(cues, task.input_frame)), sequences.last_steps(cues)
    ends, signs = tree.nodes[last], sequences.left_sign(cues, task.output_frame)[last]
    return np.array([(net.contrast @ net.run(tree)[1])[ends] * signs for net in networks(weights)])


def simulated(task: "CueTask", weights: xr.Dataset, trials: Any, variable: str) -> xr.DataArray:
    """An Activity with one time step for each cue."""
    cues, labels = sequences.read_sequences(trials)
    tree = Tree.of(sequences.framed_cues(cues, task.input_frame))
    channels = list(task.outputs) if variable == "output" else UNITS
    members = networks(weights)
    values = np.empty((len(members), len(cues), len(channels), cues.shape[1]), np.float32)
    places = np.arange(len(channels))[:, None] * len(tree.cue) + tree.nodes[:, None]
    for own, network in zip(values, members, strict=True):
        states, rates = network.run(tree)
        found = {"state": states, "rate": rates, "output": network.readout @ rates}[variable]
        found.take(places, out=own, mode="wrap")
    if (cues < 0).any():
        np.copyto(values, np.nan, where=(cues < 0)[:, None])

    labels = labels.drop_dims("model", errors="ignore")
    choices = _choices(cues, labels, final_differences(task, weights, cues))
    taken = {*choices, "model", "channel", "time", "cue"} - {"value_1", "value_2"}
    if twice := [name for name in taken if name in labels and f"observed_{name}" in labels]:
        raise NeurodynError(
            f'The column "{twice[0]}" is kept as "observed_{twice[0]}", which the table has too. '
            "Rename or drop one of them."
        )
    if isinstance(trials, pd.DataFrame) and "trial" in trials:
        labels = labels.assign(observed_trial=("trial", column_values(trials["trial"])))
    steps = np.arange(cues.shape[1])
    coords: dict[Any, Any] = {
        **{f"observed_{k}" if k in taken else k: v for k, v in labels.variables.items()},
        **choices,
        "model": weights["model"].values,
        "channel": channels,
        "time": steps.astype(float),
        "cue": ("time", [f"cue_{step + 1}" for step in steps]),
    }
    attrs = logs_of(labels) | {"sfreq": 1.0, "unit": "a.u."}
    return xr.DataArray(values, coords, ("model", "trial", "channel", "time"), attrs=attrs)


def _choices(cues: np.ndarray, labels: xr.Dataset, differences: np.ndarray) -> dict[str, Any]:
    """Each model's choice, and the labels that `nd.classify_cells` reads."""
    expected = sequences.framed_values(cues, "temporal")[sequences.last_steps(cues)].T
    first, second = (
        labels[name].values if name in labels and labels[name].dtype.kind in "fiu" else own
        for name, own in zip(("value_1", "value_2"), expected, strict=True)
    )
    right = differences < 0
    chose_first = right == (cues[:, 0] >= 10)
    each = ("model", "trial")
    return {
        "choice": (each, np.where(right, OPTIONS[1], OPTIONS[0])),
        "value_difference": (each, differences),
        "value_1": ("trial", first),
        "value_2": ("trial", second),
        "chosen_value": (each, np.where(chose_first, first, second)),
        "chosen_order": (each, 2 - chose_first.astype(np.int8)),
    }
