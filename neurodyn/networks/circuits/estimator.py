"""`nd.LatentCircuit`: a few interacting nodes that account for many units."""

from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr
from sklearn.base import clone

from neurodyn.core.compute import random_stream
from neurodyn.core.errors import NeurodynError, check_count, check_positive, listing, warn
from neurodyn.core.features import feature_names, feature_values
from neurodyn.core.history import joint_logs, with_note, with_step
from neurodyn.core.parallel import spread
from neurodyn.core.populations import as_sessions
from neurodyn.core.timing import sampling_rate
from neurodyn.latent.reducer import Reducer
from neurodyn.networks.circuits.checks import check_search, check_share, doubts
from neurodyn.networks.circuits.fitting import Search
from neurodyn.networks.circuits.kernel import Integrator
from neurodyn.networks.circuits.observations import (
    Observations,
    Trials,
    distinct_inputs,
    read_trials,
    split_trials,
)

_SUMMARY = {
    "recurrent": ("node", "from_node"),
    "input_weights": ("node", "input"),
    "embedding": ("feature", "node"),
    "offset": ("feature",),
    "eigenvalues": ("mode",),
    "active": ("node",),
    "r_squared": (),
    "train_r_squared": (),
    "restart_r_squared": ("restart",),
    "converged": (),
}


class LatentCircuit(Reducer):
    """The circuit ``τ·dy/dt = −y + W·relu(y) + U·u`` whose nodes give the activity as ``Q·y``.

    The nodes start each trial at 0 and follow the inputs ``u`` alone. ``Q`` is orthonormal.

    Parameters
    ----------
    tau
        The nodes' time constant in seconds. It is not fitted, and W is relative to it.
    offset
        Add a fitted constant to each feature. Recordings need it; Gu et al. have none.
    n_restarts, n_iter
        Searches from random circuits, and the most steps of each. The best on the training
        trials is kept.
    weight_decay
        Times the sum of W's squares, added to the share of variance that is left unexplained.
    holdout
        The share of the trials that the fit never sees, for ``r_squared_``.

    Attributes
    ----------
    recurrent_, input_weights_
        W as ``(node, from_node)`` and U as ``(node, input)``. Nodes are in falling order of their
        weight from the first input.
    embedding_, offset_
        Q as ``(feature, node)``, and each feature's constant.
    eigenvalues_
        Of W, by falling real part. With all nodes active a mode grows by ``(λ − 1)/τ`` per second.
    r_squared_, train_r_squared_, restart_r_squared_
        The variance explained in the trials ``held_out_``, in the others, and there by each search.
    active_
        The share of the training steps at which each node is above 0.

    Examples
    --------
    >>> import neurodyn as nd
    >>> size = np.arange(1.0, 11)
    >>> rise = size[:, None, None] * np.array([[0.6], [0.8]]) * (1 - 0.95 ** np.arange(1, 51))
    >>> activity = nd.from_array(rise, sfreq=100, size=size)
    >>> circuit = LatentCircuit(1, weight_decay=0).fit(activity, {"cue": ("size", (0, 0.5))})
    >>> round(circuit.recurrent_.item(), 3), round(circuit.r_squared_, 3)
    (0.5, 1.0)
    """

    _fitted_arrays: ClassVar = {f"{name}_": dims for name, dims in _SUMMARY.items()} | {
        "inputs_": ("input",),
        "held_out_": ("held_out",),
    }

    def __init__(
        self,
        n_nodes: int = 2,
        *,
        tau: float = 0.1,
        offset: bool = False,
        n_restarts: int = 10,
        n_iter: int = 500,
        weight_decay: float = 1e-4,
        holdout: float = 0.2,
        seed: int = 0,
    ) -> None:
        self.n_nodes = n_nodes
        self.tau = tau
        self.offset = offset
        self.n_restarts = n_restarts
        self.n_iter = n_iter
        self.weight_decay = weight_decay
        self.holdout = holdout
        self.seed = seed

    def fit(self, activity: Any, inputs: Any) -> Self:
        """Infer the circuit of an Activity, or of a list or mapping of them as one population.

        Parameters
        ----------
        inputs
            An Activity whose channels are the inputs, matched by trial and time; an array of
            ``(trial, input, time)``; a list of those, one for each session; or a mapping from each
            input's name to its pulses. A pulse is a label or a number, with the window through
            which it is held: ``(start, stop)`` or ``(event, start, stop)``.
        """
        for doubt in self._fit(as_sessions(activity), inputs):
            warn(doubt)
        return self

    def _fit(self, sessions: list[xr.DataArray], inputs: Any) -> list[str]:
        names, trials = read_trials(sessions, inputs)
        holdout = check_share("holdout", self.holdout)
        train, test, held_out = split_trials(sessions, trials, holdout, self.seed)
        data = Observations.of(train)
        step, features = 1 / sampling_rate(sessions[0]), _features(sessions)
        search = Search(
            data,
            Integrator.of(data.inputs, step, check_positive("tau", self.tau)),
            check_count("n_nodes", self.n_nodes),
            bool(self.offset),
            check_share("weight_decay", self.weight_decay),
        )
        check_search(search, features, names)
        restarts = range(check_count("n_restarts", self.n_restarts))
        streams = [random_stream(self.seed, f"circuit {restart}") for restart in restarts]
        solve = partial(search.solve, check_count("n_iter", self.n_iter))
        solutions = list(spread(solve, streams, "Restarts"))
        best = min(solutions, key=lambda solution: solution.loss).in_standard_order()
        self.recurrent_, self.input_weights_ = best.recurrent, best.weights
        self.embedding_, self.offset_ = best.mapping[:, :-1], best.mapping[:, -1]
        self.eigenvalues_ = np.sort_complex(np.linalg.eigvals(best.recurrent))[::-1]
        self.active_ = search.active_shares(best)
        self.train_r_squared_, self.converged_ = best.r_squared, best.converged
        self.restart_r_squared_ = np.array([solution.r_squared for solution in solutions])
        self.inputs_, self.held_out_ = np.array(names), held_out
        self._remember_features(sessions[0])
        self.channels_ = np.concatenate([own["channel"].values.astype(str) for own in sessions])
        self.r_squared_ = self._explained(test, step, slice(None)) if held_out.size else np.nan
        return doubts(self.summary(), features[data.variances == 0])

    def fit_each(self, activity: Any, inputs: Any) -> xr.Dataset:
        """The `summary` of a new fit to each member of an ensemble, along ``model``."""
        sessions = as_sessions(activity)
        if "model" not in sessions[0].dims:
            raise NeurodynError('fit_each needs a "model" dimension. For one model, use fit.')
        models = sessions[0]["model"]
        members = [[own.isel(model=index) for own in sessions] for index in range(models.size)]
        found = list(spread(partial(_member, self, inputs), members, "Latent circuits"))
        result = xr.concat([summary for summary, _ in found], models, data_vars="all")
        result = result.assign_attrs(joint_logs(sessions))
        for model, (_, remarks) in zip(models.values, found, strict=True):
            for remark in remarks:
                result = with_note(result, f"Model {model}: {remark}")
        return with_step(result, "LatentCircuit", **self.get_params())

    def summary(self) -> xr.Dataset:
        """The fitted attributes, labelled and without their final underscore."""
        self._check_fitted()
        bands = [f" {band}" for band in self.bands_] or [""]
        features = [f"{channel}{band}" for channel in self.channels_ for band in bands]
        nodes = [f"node{index + 1}" for index in range(len(self.recurrent_))]
        result = xr.Dataset(
            {name: (dims, getattr(self, f"{name}_")) for name, dims in _SUMMARY.items()},
            {"node": nodes, "from_node": nodes, "input": self.inputs_, "feature": features},
        )
        return with_step(result.rename(feature="channel"), "LatentCircuit", **self.get_params())

    def score(self, activity: Any, inputs: Any) -> float:
        """The share of the variance about each feature's mean that `predict` explains."""
        self._check_fitted()
        sessions = as_sessions(activity)
        fitted, given = self.summary().indexes["channel"], _features(sessions)
        if len(lone := fitted.symmetric_difference(given)):
            raise NeurodynError(
                f"Only the circuit or only the data have {listing(lone)}. Select the same channels."
            )
        step = 1 / sampling_rate(sessions[0])
        return self._explained(self._trials(sessions, inputs), step, fitted.get_indexer(given))

    def simulate(self, activity: Any, inputs: Any) -> xr.DataArray:
        """The nodes ``y`` in these trials. Only the Activity's labels and times are used."""
        session, *others = as_sessions(activity)
        if others:
            raise NeurodynError("Separate sessions share no trials. Give one at a time.")
        distinct, codes = distinct_inputs(self._trials([session], inputs)[0].inputs)
        nodes = self._nodes(distinct, 1 / sampling_rate(session))
        return self._as_latents(nodes.transpose(2, 0, 1)[codes], session, "node")

    def predict(self, activity: Any, inputs: Any) -> xr.DataArray:
        """The features that the simulated nodes stand for."""
        return self.inverse_transform(self.simulate(activity, inputs))

    def transform(self, activity: Any) -> xr.DataArray:
        """The activity itself on the nodes' axes: ``Qᵀ·(x − offset)``."""
        activity = self._matched(activity)
        centred = feature_values(activity) - self.offset_[:, None]
        return self._as_latents(self.embedding_.T @ centred, activity, "node")

    def fit_transform(self, activity: Any, y: Any = None) -> xr.DataArray:
        """Fit, with ``y`` as the inputs, then transform the same trials."""
        return self.fit(activity, y).transform(activity)

    def inverse_transform(self, latents: Any) -> xr.DataArray:
        """The features that these nodes stand for."""
        self._check_fitted()
        return self._from_latents(as_sessions(latents)[0], self.embedding_, self.offset_)

    def _trials(self, sessions: list[xr.DataArray], inputs: Any) -> list[Trials]:
        self._check_fitted()
        return read_trials(sessions, inputs, self.inputs_.tolist())[1]

    def _nodes(self, inputs: np.ndarray, step: float) -> np.ndarray:
        return Integrator.of(inputs, step, self.tau).run(self.recurrent_, self.input_weights_)

    def _explained(self, trials: list[Trials], step: float, order: Any) -> float:
        data = Observations.of(trials)
        mapping = np.column_stack([self.embedding_, self.offset_])[order]
        error = data.error(data.moments(self._nodes(data.inputs, step)), mapping)
        variance = float(data.variances.sum())
        return 1 - error / variance if variance else np.nan


def _features(sessions: list[xr.DataArray]) -> np.ndarray:
    return np.concatenate([feature_names(session) for session in sessions])


def _member(
    template: LatentCircuit, inputs: Any, sessions: list[xr.DataArray]
) -> tuple[xr.Dataset, list[str]]:
    if isinstance(inputs, xr.DataArray) and "model" in inputs.dims:
        inputs = inputs.sel(model=sessions[0]["model"].item())
    circuit = clone(template)
    remarks = circuit._fit(sessions, inputs)
    return circuit.summary(), remarks
