"""Value networks trained to 95% of held-out variance, beside a plain loop of Adam in torch."""

import multiprocessing
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np

import neurodyn as nd
from benchmarks.speed.harness import Case, Peer, Run, cores
from neurodyn.networks.base import Member
from neurodyn.networks.value import network, rational, sequences

TASK = nd.CueTask("synthesis", input_frame="temporal", output_frame="attentional")
N_MODELS = 200
N_PEER_MODELS = 10
CRITERION = 0.95


def ours(n_models: int = N_MODELS) -> np.ndarray:
    """Each network's explained variance in its test set."""
    return nd.train(TASK, n_models=n_models, stop_at=CRITERION).training["test_r2"].values


def peer(rate: float, n_models: int = N_PEER_MODELS, mapper: Callable[..., Any] = map) -> Any:
    """The same, from the same first weights and trials."""
    return np.array(list(mapper(partial(_with_adam, rate), range(n_models))))


def _with_adam(rate: float, model: int) -> float:
    import torch

    torch.set_num_threads(1)

    def unexplained(weights: list[Any], inputs: Any, targets: Any) -> Any:
        forward, recurrent, bias, readout = weights
        rates = [torch.zeros(inputs.shape[1], len(bias))]
        for drive in inputs @ forward.T + bias:
            rates.append(torch.sigmoid(drive + rates[-1] @ recurrent.T))
        return ((torch.stack(rates[1:]) @ readout.T - targets) ** 2).mean() / targets.var()

    for attempt in range(3):
        member = Member(0, model, attempt)
        train, validation, test = (
            [
                torch.tensor(part.swapaxes(0, 1).copy(), dtype=torch.float32)
                for part in (
                    network.ENCODING[sequences.framed_cues(cues, TASK.input_frame)],
                    sequences.framed_values(cues, TASK.output_frame),
                )
            ]
            for cues in sequences.all_sequences()[rational.trial_sets(member, 500)]
        )
        first = rational.initial_weights(TASK, [member], 0.05)
        weights = [torch.tensor(own.values[0], requires_grad=True) for own in first.values()]
        optimiser = torch.optim.Adam(weights, rate)
        for _ in range(5000):
            optimiser.zero_grad()
            loss = unexplained(weights, *train)
            if loss < 1 - CRITERION and unexplained(weights, *validation) < 1 - CRITERION:
                return 1 - unexplained(weights, *test).item()
            loss.backward()
            optimiser.step()
    raise RuntimeError(f"Adam did not converge at a rate of {rate}.")


def cases() -> Iterator[Case]:
    with ProcessPoolExecutor(cores(), multiprocessing.get_context("spawn")) as pool:
        mapper: Any = pool.map if cores() > 1 else map
        runs = [
            Run(
                partial(peer, rate, mapper=mapper),
                units=N_PEER_MODELS / N_MODELS,
                setting=f"lr={rate}",
                threads=1,
                warm_up=partial(peer, 0.035, cores(), mapper),
            )
            for rate in (0.02, 0.035, 0.05)  # at 0.1 it takes twice the steps, and at 0.2 it stalls
        ]

        def shortfall(our_scores: np.ndarray, scores: np.ndarray) -> float:
            return max(0, scores.mean() - our_scores.mean())

        compared = "by which our mean test R² falls short"
        yield Case(
            f"{N_MODELS} value networks trained to 95%",
            Run(ours, warm_up=partial(ours, 2)),
            [Peer("a plain torch Adam loop", runs, shortfall, 0.005, compared, must=5, goal=20)],
            repeats=3,
        )
