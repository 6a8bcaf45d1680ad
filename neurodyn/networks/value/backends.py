"""The few operations of training that differ between the CPU and a torch device.

Everything else is written once, in the operators that numpy and torch share.
"""

from typing import Any

import numpy as np
from scipy.linalg.lapack import sposv

from neurodyn.core.errors import NeurodynError
from neurodyn.networks.value import kernels

Array = Any  # numpy's or torch's, in single precision, with members along the first axis
Pairs = list[tuple[Array, Array]]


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

    def rows(self, pairs: Pairs) -> Array:
        """Each pair's outer products summed over steps, as ``(member, weight, trial)``."""
        ends = np.cumsum([a.shape[2] * b.shape[2] for a, b in pairs])
        n_members, *_, n_trials = pairs[0][0].shape
        rows = np.empty((n_members, ends[-1], n_trials), np.float32)
        for member, own in enumerate(rows):
            for (a, b), start, end in zip(pairs, (0, *ends), ends, strict=False):
                kernels.fill_outer(a[member], b[member], own[start:end])
        return rows

    def solve(self, matrices: Array, ridges: np.ndarray, vectors: Array) -> Array:
        """Solve with ridges added to the diagonals; 0 where a matrix is not positive definite."""
        solutions = np.zeros_like(vectors)
        for matrix, ridge, vector, own in zip(matrices, ridges, vectors, solutions, strict=True):
            matrix.flat[:: len(vector) + 1] += ridge
            _, solution, failed = sposv(matrix.T, vector, lower=True, overwrite_a=True)
            if not failed:
                own[:] = solution
        return solutions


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
