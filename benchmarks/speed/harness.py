"""Timing neurodyn against its peers.

A benchmark is a module of this package with a generator ``cases()`` of `Case`. It builds its
inputs there, outside the timed calls. ``dtw.py`` is a short example.
"""

import importlib
import multiprocessing
import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from statistics import median
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from neurodyn.core.compute import thread_count

CPU_TIME = "NEURODYN_BENCH_CPU_TIME"
# Quick calls are repeated within a sample until it lasts this long.
_LEAST_SECONDS = 0.3
# The other side's idle threads spin for a while before they give up their cores.
_REST_SECONDS = 0.2


@dataclass(frozen=True)
class Run:
    """One way to do the work. ``call`` is timed, and returns the answer."""

    call: Callable[[], Any]
    # How many times over one call does the work of the table's row: 50 for 50 iterations of which
    # the row is one, or 0.1 for a tenth of the models.
    units: float = 1.0
    setting: str = ""  # such as "n_jobs=2", for the table
    threads: int | None = None  # a limit for BLAS and OpenMP; by default, every core
    warm_up: Callable[[], Any] | None = None  # a cheaper call that compiles and starts the same


@dataclass(frozen=True)
class Peer:
    """Another library. Each of its ``runs`` is tried once, and the fastest is then repeated."""

    name: str
    runs: Sequence[Run]
    # Given our answer and the peer's: how far apart they are. Beyond ``tolerance`` the run fails.
    difference: Callable[[Any, Any], float] = lambda ours, theirs: 0.0
    tolerance: float = 0.0
    compared: str = ""  # what ``difference`` measures, in a few words
    must: float | None = None
    goal: float | None = None


@dataclass(frozen=True)
class Case:
    work: str
    ours: Run
    peers: Sequence[Peer] = ()
    repeats: int = 7
    # The floating-point operations in one unit of our work, and which of the machine's rates they
    # are held against: "matmul64" or "matmul32".
    flops: float | None = None
    rate: str = "matmul64"


def cores() -> int:
    """How many cores each side may use: 1 when tuning by CPU time."""
    return thread_count()


def each_thread_count(call: Callable[[], Any], **options: Any) -> list[Run]:
    """The same call with one BLAS thread and with one per core."""
    counts = sorted({1, cores()})
    return [Run(call, setting=f"threads={count}", threads=count, **options) for count in counts]


def relative_difference(ours: Any, theirs: Any) -> float:
    """The largest difference, as a share of the peer's largest value."""
    return float(np.abs(np.asarray(ours) - np.asarray(theirs)).max() / np.abs(theirs).max())


def sample(run: Run) -> tuple[float, Any]:
    """Seconds per unit of work, and the answer."""
    clock = time.process_time if os.environ.get(CPU_TIME) else time.perf_counter
    time.sleep(_REST_SECONDS)
    with threadpool_limits(run.threads):
        start, calls = clock(), 0
        while not calls or clock() - start < _LEAST_SECONDS:
            answer, calls = run.call(), calls + 1
        return (clock() - start) / calls / run.units, answer


def warm(run: Run) -> None:
    with threadpool_limits(run.threads):
        (run.warm_up or run.call)()


def measure(case: Case, *, with_peers: bool = True) -> dict[str, Any]:
    """Our times, and each peer's at its best setting, as plain data.

    The sides take turns, so that a slow spell of the machine can't fall on one alone.
    """
    warm(case.ours)
    first, answer = sample(case.ours)
    seconds = [first]
    peers = [_first_turn(peer, answer) for peer in case.peers if with_peers]
    for _ in range(case.repeats - 1):
        seconds.append(sample(case.ours)[0])
        for best, found in peers:
            found["seconds"].append(sample(best)[0])
    return {
        "work": case.work,
        "seconds": seconds,
        "peers": [found for _, found in peers],
        "flops_per_second": case.flops and case.flops / median(seconds),
        "rate": case.rate,
    }


def _first_turn(peer: Peer, our_answer: Any) -> tuple[Run, dict[str, Any]]:
    """The peer's fastest setting, and what is known of it so far."""
    tried = []
    for run in peer.runs:
        warm(run)
        taken, answer = sample(run)
        tried.append((taken, peer.difference(our_answer, answer), run))
    first, difference, best = min(tried, key=lambda entry: entry[0])
    return best, {
        "name": peer.name,
        "setting": best.setting,
        "seconds": [first],
        "difference": float(difference),
        "agrees": bool(difference <= peer.tolerance),
        "compared": peer.compared,
        "must": peer.must,
        "goal": peer.goal,
    }


def run_benchmark(name: str, with_peers: bool) -> list[dict[str, Any]]:
    module = importlib.import_module(f"benchmarks.speed.{name}")
    return [measure(case, with_peers=with_peers) for case in module.cases()]


def in_own_process(work: Any, *arguments: Any) -> Any:
    """So that no library's threads, nor its memory, outlast its own benchmark."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()
