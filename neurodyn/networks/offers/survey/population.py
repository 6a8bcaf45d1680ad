"""What the population does: Figures 1e and f, and 4 to 6."""

from typing import Any

import numpy as np
import xarray as xr
from sklearn.base import clone

from neurodyn.decoding.over_time import decode_over_time
from neurodyn.geometry.regression import regress
from neurodyn.geometry.weights import axis_angle
from neurodyn.latent.rotation import rotation_index
from neurodyn.networks.circuits.estimator import LatentCircuit
from neurodyn.networks.offers.dynamics import fixed_points, vector_field
from neurodyn.networks.offers.survey.member import Run
from neurodyn.preprocess.epochs import crop

CHOICES = ("chosen_juice", "chosen_order", "chosen_side")
_GRID_POINTS = 17


def choice_signals(run: Run, activity: xr.DataArray) -> dict[str, Any]:
    """How well each kind of choice is decoded, and its axis's angle to the readout, over time."""
    snapshots, rates = run.snapshots(activity), run.snapshots(run.rate)
    readout = run.member.weights["readout"].isel(model=0).rename(unit="channel")
    # A regression's indicator is for the second class, which is the right side.
    rightward = readout.sel(output_channel="right") - readout.sel(output_channel="left")
    accuracy = [decode_over_time(snapshots, label, seed=run.seed)["accuracy"] for label in CHOICES]
    angles = [axis_angle(regress(rates, label), rightward) for label in CHOICES]
    coords = {"label": list(CHOICES), "time": snapshots["time"].values}
    return {
        "accuracy": xr.DataArray(np.array(accuracy), coords),
        "readout_angle": xr.DataArray(np.array(angles), coords),
    }


def geometry(run: Run) -> dict[str, Any]:
    """The plane of the state, the flow in it, the juices' axes, and rotation."""
    state = crop(run.state, run.both_phases)
    field = vector_field(run.member, state, n_points=_GRID_POINTS).isel(model=0, drop=True)
    points = fixed_points(run.member, state, seed=run.seed).isel(model=0, drop=True)
    axes = regress(state, "value_1", by="first", window=run.phase_ends["phase 1"])
    shown = ("position", "speed", "kind", "distance")
    return {
        "explained_variance": field["explained_variance"],
        "axis_angle": axis_angle(axes.sel(trial_type="A"), axes.sel(trial_type="B")).item(),
        "rotation_index": rotation_index(state).item(),
        "path": run.means(run.snapshots(field["path"])),
        "grid": field["grid"],
        "flow": field["flow"],
        "point_eigenvalue": points["eigenvalues"].isel(mode=0),
    } | {f"point_{name}": points[name] for name in shown}


def latent_circuit(run: Run, template: LatentCircuit) -> dict[str, Any]:
    """The circuit of the state up to the mapping cue, driven by the two amounts."""
    state = crop(run.state, (0, run.time_of("cue")))
    inputs = run.task.inputs(run.trials).sel(channel=["q_a", "q_b"])
    circuit = clone(template).fit(state, inputs)
    nodes = circuit.simulate(state, inputs)
    field = vector_field(circuit, nodes, n_points=_GRID_POINTS).rename(axis="node")
    fitted = circuit.summary().drop_vars(["embedding", "offset", "channel"])
    (_, back), (forth, _) = circuit.recurrent_
    weights = circuit.input_weights_
    crossed = -np.diag(weights[::-1]) / np.diag(weights)
    # Both describe a circuit with a node for each juice.
    competes = bool((np.diag(weights) > 0).all()) and run.task.kind == "juice"
    found = dict(fitted.data_vars) | {
        "inhibition": -(back + forth) / 2 if competes else np.nan,
        "input_inhibition": crossed.mean() if competes else np.nan,
        "nodes": run.means(run.snapshots(nodes)).rename(channel="node"),
        "projection": run.means(circuit.transform(run.snapshots(state))).rename(channel="node"),
        "grid": field["grid"],
        "flow": field["flow"],
    }
    return {f"circuit_{name}": value for name, value in found.items()}
