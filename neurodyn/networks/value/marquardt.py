"""Levenberg-Marquardt for a batch of members, each with its own damping and its own end."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from neurodyn.core.compute import run_threaded
from neurodyn.networks.value.backends import Array, Cpu
from neurodyn.networks.value.kernels import N_UNITS
from neurodyn.networks.value.losses import Term
from neurodyn.networks.value.passes import RECURRENT, Run, moved, packed

_FIRST_DAMPING = 2e-3
_HALVINGS = 5
_PATIENCE = 10  # steps over which the loss must fall
SHIFTS = 64


def random_signs(rng: np.random.Generator, n_steps: int, n_trials: int) -> np.ndarray:
    """One member's signs for `Problem`, with room to shift them along the trials."""
    return 2 * rng.integers(2, size=(n_steps, N_UNITS, n_trials + SHIFTS), dtype=np.int8) - 1


@dataclass(frozen=True)
class Point:
    vectors: Array
    runs: list[Run]
    losses: list[np.ndarray]  # of each term
    loss: np.ndarray


@dataclass(frozen=True)
class Problem:
    """A sum of terms, plus ``decay`` times the squared distance from ``centre``."""

    backend: Cpu
    terms: Sequence[Term]
    centre: Array
    decay: float
    signs: Array
    recurrent_only: bool = False

    @property
    def free(self) -> slice:
        return RECURRENT if self.recurrent_only else slice(None)

    def at(self, vectors: Array) -> Point:
        runs = [term.run(vectors) for term in self.terms]
        losses = [self.backend.numpy(t.loss(run)) for t, run in zip(self.terms, runs, strict=True)]
        distance = self.backend.numpy(((vectors - self.centre) ** 2).sum(1))
        return Point(vectors, runs, losses, sum(losses) + self.decay * distance)

    def derivatives(self, point: Point, step: int) -> tuple[Array, Array]:
        """The exact gradient, and an estimate of the terms' Gauss-Newton matrix.

        A trial's rows of the Jacobian are added up with random signs, which leaves the matrix
        unbiased at up to an eighth of the cost. It is exact where a trial has only one row.
        """
        gradient = 2 * self.decay * (point.vectors - self.centre)[:, self.free]
        curvatures = []
        for term, run in zip(self.terms, point.runs, strict=True):
            signs = self.signs[..., step % SHIFTS :][..., : term.inputs.shape[-1]]
            slope, probe = (
                run.backward(push, term.on_states, self.recurrent_only)
                for push in term.derivatives(run, signs)
            )
            gradient += self.backend.summed(slope)
            rows = self.backend.rows(probe)
            curvatures.append(rows @ rows.mT)
        return gradient, sum(curvatures[1:], curvatures[0])


def minimise(
    problem: Problem,
    start: Array,
    *,
    max_steps: int,
    tolerance: float,
    patience: int = _PATIENCE,
    reached: Callable[[Point], np.ndarray] | None = None,
) -> tuple[Point, list[np.ndarray]]:
    """The last point, and each member's vectors as ``(step, weight)`` from the start on.

    A member ends where ``reached`` says, or once ``patience`` steps lower its loss by less than
    the share ``tolerance``.
    """
    backend, point = problem.backend, problem.at(start)
    active = np.ones(len(start), bool)
    damping, lengths = np.full(len(start), _FIRST_DAMPING), np.ones(len(start), int)
    path, losses = [start], [point.loss]
    for step in range(max_steps):
        gradient, curvature = problem.derivatives(point, step)
        direction = backend.xp.zeros_like(start)
        direction[:, problem.free] = backend.solve(curvature, damping + 2 * problem.decay, gradient)
        point, size = _shortened(problem, point, direction, active)
        # A full step lowers the damping, half a step keeps it, and less raises it.
        damping *= np.where(size == 1, 0.2, 0.5 / np.maximum(size, 0.5**_HALVINGS))
        damping = damping.clip(1e-9, 1e9)
        lengths += active
        path.append(point.vectors)
        losses.append(point.loss)
        if len(losses) > patience:
            active &= point.loss < (1 - tolerance) * losses[-1 - patience]
        if reached:
            active &= ~reached(point)
        if not active.any():
            break
    paths = backend.numpy(backend.xp.stack(path, 1))
    return point, [own[:length] for own, length in zip(paths, lengths, strict=True)]


def _shortened(
    problem: Problem, point: Point, direction: Array, active: np.ndarray
) -> tuple[Point, np.ndarray]:
    """Halve each step until it lowers the loss, which costs far less than solving again."""
    size = active.astype(float)
    while True:
        trial = problem.at(point.vectors - problem.backend.array(size)[:, None] * direction)
        worse = (size > 0) & ~(trial.loss < point.loss)
        if not worse.any():
            return trial, size
        size[worse] /= 2
        size[size <= 0.5**_HALVINGS] = 0


def in_batches(backend: Cpu, n_members: int, work: Callable[[slice], None]) -> None:
    """Call ``work`` on each batch of members; on the CPU, with one of them on each core."""
    size = backend.batch_size
    batches = [slice(start, start + size) for start in range(0, n_members, size)]
    if size > 1:
        for batch in batches:
            work(batch)
        return
    with threadpool_limits(1, "blas"):
        run_threaded(work, batches)


def along_the_way(
    start: xr.Dataset, paths: Sequence[np.ndarray], n_snapshots: int
) -> tuple[xr.Dataset, xr.Dataset]:
    """The final weights, and evenly spaced snapshots, from `minimise`'s paths."""
    first = packed(start)
    longest = min(n_snapshots, max(map(len, paths)))
    changes = np.full((len(paths), longest + 1, first.shape[1]), np.nan, np.float32)
    steps = np.full((len(paths), longest), np.nan)
    for member, path in enumerate(paths):
        kept = np.linspace(0, len(path) - 1, min(longest, len(path))).round().astype(int)
        steps[member, : len(kept)] = kept
        changes[member, : len(kept)] = path[kept] - first[member]
        changes[member, -1] = path[-1] - first[member]
    stored = moved(start, changes)
    snapshots = stored.isel(snapshot=slice(-1)).assign(step=(("model", "snapshot"), steps))
    return stored.isel(snapshot=-1).copy(deep=True), snapshots
