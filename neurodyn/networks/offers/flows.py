"""The flow of a leaky ReLU network or of a latent circuit, while its inputs stay the same."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from scipy import optimize

from neurodyn.core.errors import NeurodynError, listing, unknown
from neurodyn.core.features import matched_features, single_activity
from neurodyn.core.history import joint_logs, logs_of
from neurodyn.core.progress import track
from neurodyn.core.validation import as_activity
from neurodyn.networks.circuits.estimator import LatentCircuit
from neurodyn.networks.ensemble import Ensemble
from neurodyn.networks.offers.custom import Task
from neurodyn.networks.offers.task import OfferTask

_NOT_STATES = {"rate", "output"}


@dataclass(frozen=True)
class Flow:
    """``τ·dx/dt = −x + W·relu(x) + drive``, with states as rows."""

    recurrent: np.ndarray
    drive: np.ndarray
    tau: float

    def velocity(self, states: np.ndarray) -> np.ndarray:
        return (np.maximum(states, 0) @ self.recurrent.T - states + self.drive) / self.tau

    def jacobian(self, state: np.ndarray) -> np.ndarray:
        return (self.recurrent * (state > 0) - np.eye(len(state))) / self.tau

    def slowest_near(self, start: np.ndarray) -> np.ndarray:
        """A local minimum of the speed.

        While no unit changes sign the velocity is linear, so non-negative least squares find the
        slowest state exactly. Units that end at 0 then cross over if that is slower still.
        """
        identity = np.eye(len(start))
        above, below, active = self.recurrent - identity, identity, start > 0
        least, before = 1e-10 * np.abs(self.drive).max(), np.inf
        while True:
            columns = np.where(active, above, below)
            sizes, speed = optimize.nnls(columns, -self.drive, maxiter=100 * len(start))
            slopes = (columns @ sizes + self.drive) @ np.where(active, below, above)
            crossing = (sizes == 0) & (slopes < -least)
            if not crossing.any() or speed >= before:
                return np.where(active, sizes, -sizes)
            active, before = active ^ crossing, speed


def each_flow(
    analysis: Callable[[Flow, xr.DataArray], xr.Dataset],
    network: Any,
    activity: Any,
    inputs: Mapping[str, float] | None,
    seed: int,
) -> list[xr.Dataset]:
    """The analysis of each member's flow and states, or of a circuit's, with the inputs held."""
    if isinstance(network, LatentCircuit):
        if activity is None:
            raise NeurodynError(
                "A circuit needs states, such as circuit.simulate(activity, inputs)."
            )
        circuit = network.summary()
        held = _held(circuit["input"].values, {}, inputs)
        flow = Flow(network.recurrent_, network.input_weights_ @ held.values, network.tau)
        return [_analysed(analysis, flow, activity, circuit["node"].values, held)]
    if not isinstance(network, Ensemble) or not isinstance(network.task, Task):
        raise NeurodynError(
            "This takes a fitted nd.LatentCircuit, or an ensemble of leaky networks: one trained "
            "on an nd.OfferTask or on your own nd.Task."
        )
    usual = {"fixation": 1.0} if isinstance(network.task, OfferTask) else {}
    held, results = _held(network.weights["input_channel"].values, usual, inputs), []
    for model in track(network.weights["model"].values, "Networks"):
        member = network.select(model)
        own = member.weights.isel(model=0).astype(float)
        drive = own["input"].transpose("unit", ...).values @ held.values + own["bias"].values
        flow = Flow(own["recurrent"].transpose("unit", ...).values, drive, network.task.tau)
        states = member.simulate(variable="state", seed=seed) if activity is None else activity
        states = _of_model(as_activity(states), model, len(network))
        result = _analysed(analysis, flow, states, own["unit"].values, held)
        results.append(result.assign_coords(model=model))
    return results


def joined_models(results: list[xr.Dataset]) -> xr.Dataset:
    """The results of `each_flow` as one."""
    if "model" not in results[0].coords:
        return results[0]
    joined = xr.concat(results, "model", data_vars="all", coords="different", compat="equals")
    return joined.assign_attrs(joint_logs(results))


def _held(names: np.ndarray, usual: dict[str, float], given: Any) -> xr.DataArray:
    given = {} if given is None else given
    if not isinstance(given, Mapping) or not all(
        isinstance(value, Real) and np.isfinite(float(value)) for value in given.values()
    ):
        raise NeurodynError(f"inputs must give a number for any of {listing(names)}.")
    for name in given.keys() - set(names.tolist()):
        raise unknown("input", name, names)
    values = [float({**usual, **given}.get(name, 0)) for name in names]
    return xr.DataArray(values, {"input": names})


def _of_model(states: xr.DataArray, model: Any, n_models: int) -> xr.DataArray:
    present = np.atleast_1d(states["model"]) if "model" in states.coords else None
    if (present is None and n_models > 1) or (present is not None and model not in present):
        raise NeurodynError(
            f"The Activity has no states of model {model}. Simulate the same members, or leave "
            "the Activity out."
        )
    return states.sel(model=model) if "model" in states.dims else states


def _analysed(
    analysis: Callable[[Flow, xr.DataArray], xr.Dataset],
    flow: Flow,
    states: Any,
    units: np.ndarray,
    held: xr.DataArray,
) -> xr.Dataset:
    states = matched_features(single_activity(states), units, [], "The network has")
    logs = logs_of(states)
    for step in logs["history"]:
        if isinstance(step, dict) and step.get("parameters", {}).get("variable") in _NOT_STATES:
            raise NeurodynError('The flow acts on states, not rates. Simulate variable="state".')
    return analysis(flow, states).assign(input_value=held).assign_attrs(logs)
