"""Training leaky networks with Adam, until each meets its task's criterion."""

import time
from collections import deque
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from neurodyn.core.compute import run_threaded, thread_count
from neurodyn.core.errors import NeurodynError, counted
from neurodyn.core.progress import track
from neurodyn.networks.base import Fit, Member
from neurodyn.networks.ensemble import joined
from neurodyn.networks.offers.network import Network, Weights, initial_weights
from neurodyn.networks.offers.signals import as_columns, as_table
from neurodyn.networks.offers.simulation import DIMS, run_networks

if TYPE_CHECKING:
    from neurodyn.networks.offers.custom import Task

_DECAYS, _EPSILON = (0.9, 0.999), 1e-8
# The threads come back this often, so that progress shows and Ctrl-C is heard.
_TURN_SECONDS = 0.5


@dataclass
class Learner:
    """One network in training."""

    task: "Task"
    member: Member
    device: str
    batch_size: int
    learning_rate: float
    clip: float

    def __post_init__(self) -> None:
        task, self.rng = self.task, self.member.stream("batches")
        self.coords = task._coords()
        self.channels = [self.coords["input_channel"], self.coords["output_channel"]]
        rng, (n_inputs, n_outputs) = self.member.stream("weights"), map(len, self.channels)
        self.weights = initial_weights(rng, task.n_units, n_inputs, n_outputs, task.radius)
        if self.device == "cpu":
            self.network = Network(self.weights, task._dynamics())
        else:
            from neurodyn.networks.offers.autograd import TorchNetwork

            self.network = TorchNetwork(self.weights, task._dynamics(), self.device)
        self.moments = {name: np.zeros((2, *w.shape), w.dtype) for name, w in self.weights.items()}
        self.n_steps = 0

    def step(self) -> float:
        """Learn from one new batch, and return its loss."""
        inputs, targets = self.task._batch(as_columns(self.task.trials(self.batch_size, self.rng)))
        if inputs.values.shape[1] != self.batch_size:
            raise NeurodynError(
                f"The task's trials(n, rng) gave {counted(inputs.values.shape[1], 'trial')} for "
                f"n={self.batch_size}. It must give n."
            )
        if [inputs.names, targets.names] != self.channels:
            raise NeurodynError("The task must give the same channels, in order, in every batch.")
        keys = self.network.keys(self.rng, inputs.values.shape[1])
        loss, gradients = self.network.gradients(self.weights, inputs.values, targets.values, keys)
        self.n_steps += 1
        first, second = (1 - decay**self.n_steps for decay in _DECAYS)
        for name, gradient in gradients.items():
            norm = float(np.linalg.norm(gradient.astype(float)))
            if not np.isfinite(norm + loss):
                return np.nan
            gradient = gradient * (self.clip / max(norm, self.clip))
            mean, square = self.moments[name]
            mean += (1 - _DECAYS[0]) * (gradient - mean)
            square += (1 - _DECAYS[1]) * (gradient * gradient - square)
            change = self.learning_rate / first * mean / (np.sqrt(square / second) + _EPSILON)
            self.weights[name] = self.weights[name] - change
        return loss

    def assess(self, n_trials: int) -> dict[str, Any]:
        """The task's verdict on new trials."""
        rng = self.member.stream(f"check at step {self.n_steps}")
        table = self.task._completed(as_table(self.task.trials(n_trials, rng)))
        weights, dynamics = self.labelled([self.weights], "model"), self.task._dynamics()
        _, output, lost = run_networks(self.task, weights, table, "output", [rng], dynamics, None)
        return {"converged": False} if lost.any() else self.task._assess(output.isel(model=0))

    def labelled(self, series: list[Weights], dim: str) -> xr.Dataset:
        arrays = {name: ((dim, *DIMS[name]), np.stack([w[name] for w in series])) for name in DIMS}
        return xr.Dataset(arrays, self.coords)


def fit_members(task: "Task", members: Sequence[Member], device: str, **options: Any) -> Fit:
    """Train each member by itself, on as many threads as there are."""
    jobs = deque(enumerate(_fit(task, member, device, **options) for member in members))
    fits: dict[int, list[xr.Dataset]] = {}
    shares = np.zeros(len(members))

    def work(deadline: float) -> None:
        while time.monotonic() < deadline:
            try:
                position, job = jobs.popleft()
            except IndexError:
                return
            try:
                # A network that blows up is a failed seed, which is counted.
                with np.errstate(over="ignore", invalid="ignore"):
                    while time.monotonic() < deadline:
                        shares[position] = next(job)
                jobs.appendleft((position, job))
            except StopIteration as end:
                fits[position] = [part.expand_dims(model=[position]) for part in end.value]
                shares[position] = 1

    for percent in track(range(1, 101), f"Training {counted(len(members), 'network')}, in percent"):
        while jobs and 100 * shares.mean() <= percent:
            deadline = time.monotonic() + _TURN_SECONDS
            run_threaded(work, [deadline] * min(thread_count(), len(jobs)))
    weights, snapshots, training = (list(parts) for parts in zip(*fits.values(), strict=True))
    # A member that was never assessed has none of the task's measures.
    absent = {name: ("model", [np.nan]) for part in training for name in part.data_vars}
    training = [xr.Dataset(absent | dict(part.data_vars), part.coords) for part in training]
    return Fit(joined(weights), joined(snapshots), joined(training))


def _fit(
    task: "Task",
    member: Member,
    device: str,
    *,
    max_trials: int,
    batch_size: int,
    learning_rate: float,
    clip: float,
    check_every: int,
    check_trials: int,
    n_snapshots: int,
) -> Generator[float, None, tuple[xr.Dataset, ...]]:
    """Yields the share of the allowed steps that it has used, after each one."""
    learner = Learner(task, member, device, batch_size, learning_rate, clip)
    kept, last_step = {0: dict(learner.weights)}, max_trials // batch_size
    verdict: dict[str, Any] = {"converged": False}
    while learner.n_steps < last_step and not verdict["converged"]:
        losses = []
        for _ in range(min(check_every, last_step - learner.n_steps)):
            losses.append(learner.step())
            yield learner.n_steps / last_step
        loss = float(np.mean(losses))
        kept[learner.n_steps] = dict(learner.weights)
        if not np.isfinite(loss):
            break
        if loss < task._assess_below:
            verdict = learner.assess(check_trials)
    steps, wanted = np.array(list(kept)), np.linspace(0, learner.n_steps, n_snapshots)
    steps = np.unique(steps[np.abs(steps - wanted[:, None]).argmin(axis=1)])
    snapshots = learner.labelled([kept[step] for step in steps], "snapshot")
    facts = {"n_steps": learner.n_steps, "n_trials": learner.n_steps * batch_size, "loss": loss}
    return (
        snapshots.isel(snapshot=-1),
        snapshots.assign(step=("snapshot", steps.astype(float))),
        xr.Dataset(facts | verdict),
    )
