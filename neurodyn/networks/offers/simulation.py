"""Running an ensemble of leaky networks on a table of trials."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.compute import run_threaded
from neurodyn.core.errors import NeurodynError
from neurodyn.networks.offers.network import Dynamics, Network
from neurodyn.networks.offers.signals import as_columns, binned, labelled, steps_per_bin

if TYPE_CHECKING:
    from neurodyn.networks.offers.custom import Task

DIMS = {
    "recurrent": ("unit", "from_unit"),
    "input": ("unit", "input_channel"),
    "bias": ("unit",),
    "readout": ("output_channel", "unit"),
    "readout_bias": ("output_channel",),
    "initial_state": ("unit",),
}


def run_networks(
    task: "Task",
    weights: xr.Dataset,
    table: pd.DataFrame,
    variable: str,
    streams: Sequence[np.random.Generator],
    dynamics: Dynamics,
    step: float | None,
) -> tuple[xr.DataArray, xr.DataArray, np.ndarray]:
    """The variable in bins of ``step``, the outputs at every step, and which models overflowed."""
    inputs, lengths = task._stimulus(as_columns(table))
    if inputs.names != weights["input_channel"].values.tolist():
        raise NeurodynError("The task's stimulus() must give the same channels for any trials.")
    n_steps = inputs.values.shape[2]
    size = steps_per_bin(step, task.dt, n_steps)
    arrays = {name: weights[name].transpose("model", *dims).values for name, dims in DIMS.items()}
    names = weights["output_channel" if variable == "output" else "unit"].values
    shape = (len(streams), len(table))
    values = np.empty((*shape, len(names), n_steps // size), np.float32)
    outputs = np.empty((*shape, weights.sizes["output_channel"], n_steps), np.float32)

    def work(model: int) -> None:
        own = {name: array[model] for name, array in arrays.items()}
        network = Network(own, dynamics)
        keys = network.keys(streams[model], len(table))
        for trials, found, read in network.run(own, inputs.values, keys, variable):
            rows = slice(trials[0], trials[-1] + 1)
            with np.errstate(over="ignore", invalid="ignore"):
                values[model, rows], outputs[model, rows] = binned(found, size).T, read.T

    run_threaded(work, range(len(streams)))
    # An overflow stays in the state, so it shows in the last output.
    lost = ~np.isfinite(outputs[:, np.arange(len(table)), :, lengths - 1]).all(axis=(0, 2))
    for trial in np.flatnonzero(lengths < n_steps):
        values[:, trial, :, lengths[trial] // size :] = np.nan
        outputs[:, trial, :, lengths[trial] :] = np.nan
    activity = labelled(values, table, names, task.dt, step)
    output = labelled(outputs, table, weights["output_channel"].values, task.dt, None)
    return activity, output, np.asarray(lost)
