"""The forward and backward passes of training, on ``(member, step, row, trial)`` arrays."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from neurodyn.networks.value.backends import Array, Cpu, Pairs
from neurodyn.networks.value.network import DIMS, ENCODING, N_UNITS

# The nine inputs and the bias span only seven dimensions. Training moves in an orthonormal basis
# of those, which gives the same steps as all ten would, with fewer unknowns.
_N_INPUTS = 7
_WITH_BIAS = np.column_stack([ENCODING, np.ones(len(ENCODING))])
_BASIS = np.linalg.svd(_WITH_BIAS)[2][:_N_INPUTS].T
_FEATURES = (_WITH_BIAS @ _BASIS).astype(np.float32)

# Where the recurrent weights lie in a member's vector, between the input's and the readout's.
RECURRENT = slice(N_UNITS * _N_INPUTS, N_UNITS * (_N_INPUTS + N_UNITS))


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


@dataclass(frozen=True)
class Run:
    """A forward pass."""

    vectors: Array
    inputs: Array
    states: Array
    rates: Array
    outputs: Array

    def backward(self, push: Array, on_states: bool, recurrent_only: bool) -> Pairs:
        """Pull a vector at the outputs, or at the states, back to each block of weights.

        A trial's derivative for a block is the outer product of its pair, summed over steps.
        """
        _, recurrent, readout = _parts(self.vectors)
        slopes = self.rates * (1 - self.rates)  # which are 0 for a lesioned unit
        errors = push * 1 if on_states else (readout.mT[:, None] @ push) * slopes
        for step in range(errors.shape[1] - 1, 0, -1):
            errors[:, step - 1] += (recurrent.mT @ errors[:, step]) * slopes[:, step - 1]
        between = (errors[:, 1:], self.rates[:, :-1])
        if recurrent_only:
            return [between]
        return [
            (errors, self.inputs),
            between,
            (self.outputs * 0 if on_states else push, self.rates),
        ]


def forward(backend: Cpu, vectors: Array, inputs: Array, alive: Array | None = None) -> Run:
    """Run the members. ``alive`` is 0 for lesioned units, as ``(member, unit, trial)``."""
    drive, recurrent, readout = _parts(vectors)
    states = drive[:, None] @ inputs
    rates = backend.xp.empty_like(states)
    for step in range(states.shape[1]):
        if step:
            states[:, step] += recurrent @ rates[:, step - 1]
        rates[:, step] = backend.sigmoid(states[:, step])
        if alive is not None:
            rates[:, step] *= alive
    return Run(vectors, inputs, states, rates, readout[:, None] @ rates)
