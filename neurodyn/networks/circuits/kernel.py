"""A circuit's trajectories, and the gradient through them.

Arrays are ``(node or input, time, condition)``, so that the innermost loops vectorise.
"""

from dataclasses import dataclass

import numpy as np

from neurodyn.core.compute import compiled
from neurodyn.core.timing import ceil_steps

# Euler steps are no longer than this share of the time constant, which is the paper's step.
_LARGEST_ALPHA = 0.1
# A search passes through unstable circuits, whose error must stay finite.
_LIMIT, _STEEPEST = 1e60, 1e180


@compiled
def _forward(recurrent: np.ndarray, drive: np.ndarray, alpha: float, states: np.ndarray) -> None:
    n_nodes, n_steps, n_conditions = drive.shape
    before = np.zeros((n_nodes, n_conditions))
    for step in range(n_steps):
        for node in range(n_nodes):
            now = states[node, step]
            for own in range(n_conditions):
                now[own] = (1 - alpha) * before[node, own] + alpha * drive[node, step, own]
            for source in range(n_nodes):
                weight = alpha * recurrent[node, source]
                for own in range(n_conditions):
                    now[own] += weight * max(before[source, own], 0.0)
        for node in range(n_nodes):
            for own in range(n_conditions):
                before[node, own] = min(max(states[node, step, own], -_LIMIT), _LIMIT)


@compiled
def _backward(recurrent: np.ndarray, states: np.ndarray, alpha: float, pull: np.ndarray) -> None:
    """Add to each state's own gradient, in place, what it owes to later states."""
    n_nodes, n_steps, n_conditions = states.shape
    for step in range(n_steps - 2, -1, -1):
        for source in range(n_nodes):
            now, state = pull[source, step], states[source, step]
            for node in range(n_nodes):
                later, weight = pull[node, step + 1], alpha * recurrent[node, source]
                leak = 1 - alpha if node == source else 0.0
                for own in range(n_conditions):
                    now[own] += (leak + (weight if state[own] > 0 else 0.0)) * later[own]
            for own in range(n_conditions):
                now[own] = min(max(now[own], -_STEEPEST), _STEEPEST)


@dataclass(frozen=True)
class Integrator:
    """``y ← (1 − α)·y + α·(W·relu(y) + U·u)`` from ``y = 0``, on the data's time steps."""

    inputs: np.ndarray  # at every Euler step
    alpha: float
    n_substeps: int

    @classmethod
    def of(cls, inputs: np.ndarray, step: float, tau: float) -> "Integrator":
        n_substeps = max(int(ceil_steps(step / tau / _LARGEST_ALPHA)), 1)
        fine = np.ascontiguousarray(np.repeat(inputs, n_substeps, axis=1), float)
        return cls(fine, step / tau / n_substeps, n_substeps)

    def states(self, recurrent: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The nodes after every Euler step."""
        drive = np.tensordot(weights, self.inputs, 1)
        states = np.empty(drive.shape)
        _forward(np.ascontiguousarray(recurrent, float), drive, self.alpha, states)
        return states

    def binned(self, states: np.ndarray) -> np.ndarray:
        """Their mean over each of the data's steps."""
        if self.n_substeps == 1:
            return states
        return states.reshape(len(states), -1, self.n_substeps, states.shape[-1]).mean(axis=2)

    def run(self, recurrent: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The nodes at the data's steps."""
        return self.binned(self.states(recurrent, weights))

    def gradients(
        self, recurrent: np.ndarray, states: np.ndarray, pull: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Those of W and U, given the gradient of the binned states."""
        pull = np.repeat(pull / self.n_substeps, self.n_substeps, axis=1)
        _backward(np.ascontiguousarray(recurrent, float), states, self.alpha, pull)
        rows, lag = pull.reshape(len(pull), -1), pull.shape[-1]
        rates = np.maximum(states.reshape(rows.shape)[:, :-lag], 0)
        inputs = self.inputs.reshape(len(self.inputs), -1)
        return self.alpha * (rows[:, lag:] @ rates.T), self.alpha * (rows @ inputs.T)
