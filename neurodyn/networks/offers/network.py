"""The leaky ReLU network on the CPU: its weights, its activity and its gradients.

``x <- (1 - alpha) x + alpha (recurrent relu(x) + input u + bias) + noise``. Step t holds the state
that has taken in the input of step t. Signals are float32 ``(channel, trial, time)``.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from neurodyn.networks.offers.kernels import backward, forward
from neurodyn.networks.offers.noise import draw_keys
from neurodyn.networks.offers.simd import LANES, ROWS

Weights = dict[str, np.ndarray]


class Dynamics(NamedTuple):
    """``dt / tau``, and the standard deviations of the noise that one step adds."""

    alpha: float
    unit_noise: float
    input_noise: float


def initial_weights(
    rng: np.random.Generator, n_units: int, n_inputs: int, n_outputs: int, radius: float
) -> Weights:
    """PsychRNN's defaults, which Gu et al. used."""
    recurrent = rng.standard_normal((n_units, n_units))
    weights = {
        "recurrent": recurrent * radius / np.abs(np.linalg.eigvals(recurrent)).max(),
        "initial_state": rng.normal(0.1, 0.01, n_units),
        "input": rng.normal(0, math.sqrt(2 / (n_units + n_inputs)), (n_units, n_inputs)),
        "bias": np.zeros(n_units),
        "readout": rng.normal(0, math.sqrt(2 / (n_units + n_outputs)), (n_outputs, n_units)),
        "readout_bias": np.zeros(n_outputs),
    }
    return {name: values.astype(np.float32) for name, values in weights.items()}


def _padded(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


def _zeros(*shape: int) -> np.ndarray:
    """Aligned to a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    memory = np.zeros(size + LANES, np.float32)
    start = -memory.ctypes.data % 64 // 4
    return memory[start : start + size].reshape(shape)


class Network:
    """Runs weights of one shape, in buffers that it reuses. One thread at a time."""

    def __init__(self, weights: Weights, dynamics: Dynamics) -> None:
        n, self.n_inputs = weights["input"].shape
        self.n_units, self.n_outputs, self.dynamics = n, len(weights["readout"]), dynamics
        self._units = units = _padded(n, ROWS)
        one, out = units + self.n_inputs, slice(units, units + self.n_outputs)
        # Where each array lies in the matrix, and the factor that it has there.
        self._places = {
            "recurrent": (np.s_[:n, :n], dynamics.alpha),
            "input": (np.s_[:n, units:one], dynamics.alpha),
            "bias": (np.s_[:n, one], dynamics.alpha),
            "readout": (np.s_[out, :n], 1.0),
            "readout_bias": (np.s_[out, one], 1.0),
        }
        self._matrix = _zeros(units + _padded(self.n_outputs, ROWS), _padded(one + 1, LANES))
        self._constants = np.array([1 - dynamics.alpha, *dynamics[1:]], np.float32)
        self._sources = self._outputs = self._no_states = _zeros(0, 0, LANES)

    def keys(self, rng: np.random.Generator, n_trials: int) -> np.ndarray:
        """The keys of these trials' noise: the units' in the first rows, then the inputs'."""
        return draw_keys(rng, n_trials, self._units + self.n_inputs)

    def noise_rows(self) -> tuple[slice, slice]:
        """The rows of the keys that belong to the units, and to the inputs."""
        return slice(self.n_units), slice(self._units, self._units + self.n_inputs)

    def run(
        self, weights: Weights, inputs: np.ndarray, keys: np.ndarray, variable: str
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """A few trials at a time: their positions, the variable and the outputs.

        Those are ``(time, channel, trial)``, and the next trials overwrite them.
        """
        read = np.ones(inputs.shape[2] + 1, bool)
        states = _zeros(len(read), self._units, LANES) if variable == "state" else self._no_states
        for trials in self._forward(weights, inputs, keys, read, states):
            outputs = self._outputs[1 : len(read), :, : len(trials)]
            units = states if variable == "state" else self._sources
            values = units[1 : len(read), : self.n_units, : len(trials)]
            yield trials, outputs if variable == "output" else values, outputs

    def gradients(
        self, weights: Weights, inputs: np.ndarray, targets: np.ndarray, keys: np.ndarray
    ) -> tuple[float, Weights]:
        """The mean squared error over the targets that are not NaN, and its gradients."""
        counts = targets == targets
        read = np.r_[False, counts.any(axis=(0, 1))]
        read = read[: np.flatnonzero(read)[-1] + 1]
        (rows, columns), leak = self._matrix.shape, self._constants[0]
        gradient, flipped = _zeros(rows, columns), _zeros(LANES, columns)
        delta, spread = _zeros(rows, LANES), _zeros(self._units, LANES)
        total, of_start, transposed = 0.0, np.zeros((self.n_units, LANES), np.float32), None
        for trials in self._forward(weights, inputs, keys, read, self._no_states):
            if transposed is None:
                transposed = self._matrix[:, : self._units].T.copy()
            delta[:] = 0
            passed = (read, self._sources, self._outputs)
            total += backward(
                transposed, targets, trials, leak, *passed, delta, spread, flipped, gradient
            )
            of_start += delta[: self.n_units]
        count = int(np.count_nonzero(counts))
        found = {name: gradient[at] * (2 * by / count) for name, (at, by) in self._places.items()}
        return total / count, found | {"initial_state": of_start.sum(axis=1) * (2 / count)}

    def _forward(
        self,
        weights: Weights,
        inputs: np.ndarray,
        keys: np.ndarray,
        read: np.ndarray,
        states: np.ndarray,
    ) -> Iterator[np.ndarray]:
        for name, (at, by) in self._places.items():
            self._matrix[at] = by * weights[name]
        if len(self._sources) < len(read):
            self._sources = _zeros(len(read), self._matrix.shape[1], LANES)
            self._sources[:, self._units + self.n_inputs] = 1
            self._outputs = _zeros(len(read), self.n_outputs, LANES)
        state, noise = _zeros(len(self._matrix), LANES), _zeros(len(keys) * LANES)
        n_trials, buffers = inputs.shape[1], (state, noise, self._sources, self._outputs, states)
        for start in range(0, n_trials, LANES):
            # Spare lanes repeat the last trial.
            trials = np.minimum(np.arange(start, start + LANES), n_trials - 1)
            state[:] = 0
            state[: self.n_units] = weights["initial_state"][:, None]
            own = keys[:, trials].ravel()
            forward(self._matrix, self._units, inputs, trials, own, self._constants, read, *buffers)
            yield trials[: n_trials - start]
