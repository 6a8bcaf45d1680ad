"""The forward and backward passes of training, on ``(member, step, row, trial)`` arrays."""

from functools import cached_property

import numpy as np
import xarray as xr

from neurodyn.networks.value.backends import Array, Cpu, Pairs
from neurodyn.networks.value.kernels import N_FEATURES, N_UNITS
from neurodyn.networks.value.network import DIMS, ENCODING

# The nine inputs and the bias span only seven dimensions. Training moves in an orthonormal basis
# of those, which gives the same steps as all ten would, with fewer unknowns.
_WITH_BIAS = np.column_stack([ENCODING, np.ones(len(ENCODING))])
_BASIS = np.linalg.svd(_WITH_BIAS)[2][:N_FEATURES].T
_FEATURES = (_WITH_BIAS @ _BASIS).astype(np.float32)

# Where the recurrent weights lie in a member's vector, between the input's and the readout's.
RECURRENT = slice(N_UNITS * N_FEATURES, N_UNITS * (N_FEATURES + N_UNITS))


def packed(weights: xr.Dataset) -> np.ndarray:
    """One vector for each member."""
    forward, recurrent, bias, readout = (
        weights[name].transpose("model", *dims).values for name, dims in DIMS.items()
    )
    drive = np.concatenate([forward, bias[..., None]], axis=-1) @ _BASIS
    parts = [part.reshape(len(part), -1) for part in (drive, recurrent, readout)]
    return np.hstack(parts).astype(np.float32)


def moved(weights: xr.Dataset, changes: np.ndarray) -> xr.Dataset:
    """Weights after changes to their vectors, which are ``(model, snapshot, weight)``."""
    drive, recurrent, readout = _parts(changes)
    drive = drive @ _BASIS.T.astype(np.float32)
    parts = zip(DIMS.items(), (drive[..., :-1], recurrent, drive[..., -1], readout), strict=True)
    changed = {
        name: xr.Variable(("model", "snapshot", *dims), part) + weights[name].variable
        for (name, dims), part in parts
    }
    return xr.Dataset(changed, weights.coords)


def _parts(vectors: Array) -> tuple[Array, Array, Array]:
    return (
        vectors[..., : RECURRENT.start].reshape(*vectors.shape[:-1], N_UNITS, -1),
        vectors[..., RECURRENT].reshape(*vectors.shape[:-1], N_UNITS, -1),
        vectors[..., RECURRENT.stop :].reshape(*vectors.shape[:-1], -1, N_UNITS),
    )


def by_step(values: np.ndarray) -> np.ndarray:
    """``(member, trial, step, row)`` in the order of the passes."""
    return values.transpose(0, 2, 3, 1)


def inputs_of(cues: np.ndarray) -> np.ndarray:
    """The features of ``(member, trial, step)`` cues, which are in the input's frame."""
    return by_step(_FEATURES.take(cues, axis=0))


class Run:
    """A forward pass. ``alive`` is 0 for lesioned units, as ``(member, unit, trial)``."""

    def __init__(
        self, backend: Cpu, vectors: Array, inputs: Array, alive: Array | None = None
    ) -> None:
        drive, self.recurrent, self.readout = _parts(vectors)
        self.backend, self.inputs = backend, inputs
        self.states, self.rates = backend.forward(drive, self.recurrent, inputs, alive)
        self.outputs = self.readout[:, None] @ self.rates

    @cached_property
    def slopes(self) -> Array:
        """Of the rates by the states, which makes them 0 for a lesioned unit."""
        return self.rates * (1 - self.rates)

    def backward(self, push: Array, on_states: bool, recurrent_only: bool) -> Pairs:
        """Pull a vector at the outputs, or at the states, back to each block of weights.

        A trial's derivative for a block is the outer product of its pair, summed over steps.
        """
        errors = push * 1 if on_states else (self.readout.mT[:, None] @ push) * self.slopes
        self.backend.pull_back(self.recurrent, self.slopes, errors)
        between = (errors[:, 1:], self.rates[:, :-1])
        if recurrent_only:
            return [between]
        at_outputs = self.outputs * 0 if on_states else push
        return [(errors, self.inputs), between, (at_outputs, self.rates)]
