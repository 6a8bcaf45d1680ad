"""A training step for 8 offer networks, beside a plain torch autograd loop."""

import math
import multiprocessing
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from typing import Any

import numpy as np

import neurodyn as nd
from benchmarks.speed.harness import Case, Peer, Run, cores
from neurodyn.core.compute import run_threaded
from neurodyn.networks.base import Member
from neurodyn.networks.offers.learning import Learner
from neurodyn.networks.offers.signals import as_columns

N_MODELS, BATCH, N_UNITS, N_INPUTS, N_TIMES, GO = 8, 112, 50, 7, 400, 300
OUR_STEPS, PEER_STEPS = 20, 4


def learner(model: int) -> Learner:
    return Learner(nd.OfferTask("juice"), Member(0, model), "cpu", BATCH, 0.001, 1.0)


def ours() -> np.ndarray:
    """Each network's losses. The time includes making the networks and their trials."""
    losses = np.empty((N_MODELS, OUR_STEPS))

    def work(model: int) -> None:
        own = learner(model)
        losses[model] = [own.step() for _ in range(OUR_STEPS)]

    run_threaded(work, range(N_MODELS))
    return losses


@cache
def given(model: int) -> tuple[dict[str, np.ndarray], list[Any]]:
    """Our initial weights and batches, which the peer gets for free."""
    own, batches = learner(model), []
    for _ in range(PEER_STEPS):
        signals = own.task._batch(as_columns(own.task.trials(BATCH, own.rng)))
        batches.append([np.ascontiguousarray(signal.values.T) for signal in signals])
        own.network.keys(own.rng, BATCH)  # our steps draw these from the same stream
    return own.weights, batches


def with_torch(model: int) -> list[float]:
    import torch

    torch.set_num_threads(1)
    torch.manual_seed(model)
    start, batches = given(model)
    w = {name: torch.tensor(values, requires_grad=True) for name, values in start.items()}
    optimizer, losses = torch.optim.Adam(w.values(), lr=0.001), []
    for inputs, targets in batches:
        u = torch.from_numpy(inputs) + 0.01 * math.sqrt(0.2) * torch.randn(inputs.shape)
        noise = 0.1 * math.sqrt(0.2) * torch.randn(N_TIMES, BATCH, N_UNITS)
        x = w["initial_state"].expand(BATCH, N_UNITS)
        rates, recurrent = [x.relu()], w["recurrent"].T
        for drive, kick in zip(u @ w["input"].T + w["bias"], noise, strict=True):
            x = 0.9 * x + 0.1 * (rates[-1] @ recurrent + drive) + kick
            rates.append(x.relu())
        outputs = torch.stack(rates[GO + 1 :]) @ w["readout"].T + w["readout_bias"]
        loss = (outputs - torch.from_numpy(targets[GO:])).square().mean()
        optimizer.zero_grad()
        loss.backward()
        for tensor in w.values():
            torch.nn.utils.clip_grad_norm_(tensor, 1.0)
        optimizer.step()
        losses.append(loss.item())
    return losses


def prepare() -> None:
    for model in range(N_MODELS):
        given(model)
    with_torch(0)


def peer(mapped: Callable[..., Any] = map) -> np.ndarray:
    return np.array(list(mapped(with_torch, range(N_MODELS))))


def difference(our_losses: np.ndarray, losses: np.ndarray) -> float:
    return float(np.median(np.abs(our_losses[:, :PEER_STEPS] / losses - 1)))


def cases() -> Iterator[Case]:
    with ProcessPoolExecutor(cores(), multiprocessing.get_context("spawn"), prepare) as pool:
        # On one core the peer stays in this process, where CPU time can see it.
        call = peer if cores() == 1 else partial(peer, pool.map)
        run = Run(call, PEER_STEPS, "one network per core", 1, prepare if cores() == 1 else None)
        compared = "in the loss, relative, each with its own noise"
        yield Case(
            "A training step for 8 offer networks",
            Run(ours, OUR_STEPS),
            [Peer("A plain torch autograd loop", [run], difference, 0.03, compared, 3, 8)],
            # The products forward, back, and for the weights' gradients.
            flops=2 * N_MODELS * N_TIMES * BATCH * N_UNITS * (3 * N_UNITS + 2 * (N_INPUTS + 1)),
            rate="matmul32",
        )
