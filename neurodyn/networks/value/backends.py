"""The inner operations of training: compiled for the CPU, and in torch for any other device.

Everything else is written once, in the operators that numpy and torch share.
"""

from typing import Any

import numpy as np
from scipy.linalg.lapack import sposv

from neurodyn.core.errors import NeurodynError
from neurodyn.networks.value import kernels

Array = Any  # numpy's or torch's, in single precision, with members along the first axis
Pairs = list[tuple[Array, Array]]
_NO_LESIONS = np.empty((1, kernels.N_UNITS, 0), np.float32)


class Cpu:
    """One member at a time, so that its arrays stay in the cache."""

    batch_size = 1
    xp: Any = np

    def array(self, values: Any) -> Array:
        return np.ascontiguousarray(values, np.float32)

    def numpy(self, values: Array) -> np.ndarray:
        return values

    def sigmoid(self, values: Array) -> Array:
        return kernels.sigmoid(values)

    def forward(self, drive: Array, recurrent: Array, inputs: Array, alive: Array) -> Array:
        """The states and the rates."""
        found = np.empty((2, 1, inputs.shape[1], kernels.N_UNITS, inputs.shape[3]), np.float32)
        alive = _NO_LESIONS if alive is None else alive
        kernels.fill_rates(drive[0], recurrent[0], inputs[0], found[0, 0], found[1, 0], alive[0])
        return found

    def pull_back(self, recurrent: Array, slopes: Array, errors: Array) -> None:
        """Add to the errors at each step's states what reaches them from later steps."""
        kernels.pull_back(recurrent[0], slopes[0], errors[0])

    def summed(self, pairs: Pairs) -> Array:
        """The pairs' outer products summed over steps and trials, as ``(member, weight)``."""
        return np.concatenate([kernels.summed_outer(a[0], b[0]) for a, b in pairs])[None]

    def rows(self, pairs: Pairs) -> Array:
        """The same for each trial, as ``(member, weight, trial)``."""
        sizes = [a.shape[2] * b.shape[2] for a, b in pairs]
        rows, start = np.empty((sum(sizes), pairs[0][0].shape[3]), np.float32), 0
        for (a, b), size in zip(pairs, sizes, strict=True):
            kernels.fill_outer(a[0], b[0], rows[start : start + size])
            start += size
        return rows[None]

    def solve(self, matrices: Array, ridges: np.ndarray, vectors: Array) -> Array:
        """Solve with ridges added to the diagonals; 0 where a matrix is not positive definite."""
        matrices[0].flat[:: vectors.shape[1] + 1] += ridges[0]
        _, solution, failed = sposv(matrices[0].T, vectors[0], overwrite_a=True)
        return np.zeros_like(vectors) if failed else solution[None]


class Torch(Cpu):
    """Many members at a time."""

    batch_size = 100

    def __init__(self, device: str) -> None:
        import torch

        self.xp = torch
        try:
            self.device = torch.empty(1, device=device).device
        except (RuntimeError, AssertionError) as error:
            raise NeurodynError(f'device={device!r} cannot be used: {error}. Try "cpu".') from None

    def array(self, values: Any) -> Array:
        return self.xp.tensor(super().array(values), device=self.device)

    def numpy(self, values: Array) -> np.ndarray:
        return values.cpu().numpy()

    def sigmoid(self, values: Array) -> Array:
        return values.sigmoid()

    def forward(self, drive: Array, recurrent: Array, inputs: Array, alive: Array) -> Array:
        states = drive[:, None] @ inputs
        rates = self.xp.empty_like(states)
        for step in range(states.shape[1]):
            if step:
                states[:, step] += recurrent @ rates[:, step - 1]
            rates[:, step] = states[:, step].sigmoid() * (1 if alive is None else alive)
        return states, rates

    def pull_back(self, recurrent: Array, slopes: Array, errors: Array) -> None:
        for step in range(errors.shape[1] - 1, 0, -1):
            errors[:, step - 1] += (recurrent.mT @ errors[:, step]) * slopes[:, step - 1]

    def summed(self, pairs: Pairs) -> Array:
        return self.xp.cat([(a @ b.mT).sum(1).flatten(1) for a, b in pairs], 1)

    def rows(self, pairs: Pairs) -> Array:
        products = [self.xp.einsum("mtin,mtjn->mijn", a, b).flatten(1, 2) for a, b in pairs]
        return self.xp.cat(products, 1)

    def solve(self, matrices: Array, ridges: np.ndarray, vectors: Array) -> Array:
        matrices.diagonal(dim1=1, dim2=2).add_(self.array(ridges)[:, None])
        factors, failed = self.xp.linalg.cholesky_ex(matrices)
        solutions = self.xp.cholesky_solve(vectors[..., None], factors)[..., 0]
        return self.xp.where(failed[:, None] == 0, solutions, 0)


def backend_for(device: str) -> Cpu:
    """Compiled loops for ``"cpu"``, and torch for any other name, ``"cpu:0"`` included."""
    return Cpu() if device == "cpu" else Torch(device)
