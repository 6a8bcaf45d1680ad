"""The search for a circuit: L-BFGS over its weights, with the best embedding at every step."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize

from neurodyn.networks.circuits.kernel import Integrator
from neurodyn.networks.circuits.observations import Observations

_MOST_SWEEPS = 200
_LEAST_ERROR = 1e-12


@dataclass(frozen=True)
class Solution:
    recurrent: np.ndarray
    weights: np.ndarray  # (node, input)
    mapping: np.ndarray  # (feature, node + 1): the embedding, then the offset
    loss: float
    r_squared: float
    converged: bool

    def in_standard_order(self) -> "Solution":
        order = np.argsort(-self.weights[:, 0], kind="stable")
        return replace(
            self,
            recurrent=self.recurrent[np.ix_(order, order)],
            weights=self.weights[order],
            mapping=self.mapping[:, [*order, -1]],
        )


@dataclass(frozen=True)
class Search:
    """One set of training trials. Its parameters are W, then U in units that make it near 1."""

    data: Observations
    integrator: Integrator
    n_nodes: int
    offset: bool
    weight_decay: float

    @cached_property
    def variance(self) -> float:
        return float(self.data.variances.sum())

    @cached_property
    def input_units(self) -> np.ndarray:
        return np.sqrt(self.variance) / np.abs(self.data.inputs).max(axis=(1, 2))

    @cached_property
    def coverage(self) -> np.ndarray:
        """Each column's share of the observations."""
        return np.asarray(self.data.weights.mean(axis=0))

    def active_shares(self, solution: Solution) -> np.ndarray:
        latents = self.integrator.run(solution.recurrent, solution.weights)
        return (latents.reshape(self.n_nodes, -1) > 0) @ self.coverage

    def unpacked(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        recurrent, weights = np.split(parameters, [self.n_nodes**2])
        shape = self.n_nodes, -1
        return recurrent.reshape(shape), weights.reshape(shape) * self.input_units

    def loss(self, parameters: np.ndarray) -> tuple[float, np.ndarray]:
        """With its gradient. The logarithm tames the error of circuits that blow up."""
        recurrent, weights = self.unpacked(parameters)
        states = self.integrator.states(recurrent, weights)
        latents = self.integrator.binned(states)
        moments = self.data.moments(latents)
        mapping = best_mapping(*moments, self.data.means, self.offset)
        total = self.data.error(moments, mapping) / self.variance + _LEAST_ERROR
        total += self.weight_decay * np.sum(recurrent**2)
        # The mapping is at its optimum, so its own change adds nothing to the gradient.
        pull = self.data.pull(latents, mapping) / self.variance
        of_recurrent, of_weights = self.integrator.gradients(recurrent, states, pull)
        parts = of_recurrent + 2 * self.weight_decay * recurrent, of_weights * self.input_units
        return np.log(total), np.concatenate(parts, axis=None) / total

    def solve(self, n_iter: int, stream: np.random.Generator) -> Solution:
        """Descend from a random circuit of slowly leaking, loosely coupled nodes."""
        size = self.n_nodes
        recurrent = 0.7 * np.eye(size) + stream.normal(0, 0.2 / np.sqrt(size), (size, size))
        weights = stream.normal(0.2, 0.5, (size, len(self.data.inputs))) / np.sqrt(size)
        found = optimize.minimize(
            self.loss,
            np.concatenate([recurrent, weights], axis=None),
            jac=True,
            method="L-BFGS-B",
            options={"maxiter": n_iter, "maxcor": 30, "ftol": 1e-8, "gtol": 1e-6, "maxls": 40},
        )
        recurrent, weights = self.unpacked(found.x)
        moments = self.data.moments(self.integrator.run(recurrent, weights))
        mapping = best_mapping(*moments, self.data.means, self.offset)
        r_squared = 1 - self.data.error(moments, mapping) / self.variance
        return Solution(recurrent, weights, mapping, found.fun, r_squared, found.status != 1)


def best_mapping(
    products: np.ndarray, cross: np.ndarray, means: np.ndarray, offset: bool
) -> np.ndarray:
    """The orthonormal embedding, and the offset as a last column, with the least squared error."""
    levels, products, cross = products[:, -1, :-1], products[:, :-1, :-1], cross[:, :-1]
    if offset:
        products = products - levels[:, :, None] * levels[:, None]
        cross = cross - means[:, None] * levels
    embedding = _nearest_orthonormal(cross)
    if len(products) > 1:
        embedding = _reweighted(embedding, products, cross)
    shift = means - np.sum(embedding * levels, axis=1) if offset else np.zeros(len(means))
    return np.column_stack([embedding, shift])


def _nearest_orthonormal(matrix: np.ndarray) -> np.ndarray:
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return left @ right


def _reweighted(embedding: np.ndarray, products: np.ndarray, cross: np.ndarray) -> np.ndarray:
    """Features with trials of their own have no closed form: solve upper bounds that have one."""
    typical = products.mean(axis=0)
    values, vectors = np.linalg.eigh(typical)
    if values[-1] <= 0:
        return embedding
    whiten = vectors / np.sqrt(np.maximum(values, 1e-12 * values[-1]))
    slack = np.linalg.eigvalsh(whiten.T @ products @ whiten).max() * typical - products
    for _ in range(_MOST_SWEEPS):
        before = embedding
        embedding = _nearest_orthonormal(cross + np.einsum("fij,fj->fi", slack, before))
        if np.abs(embedding - before).max() < 1e-8:
            break
    return embedding
