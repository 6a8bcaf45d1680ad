"""Seeds, threads and compiled kernels."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from neurodyn.core.errors import check_count

Item = TypeVar("Item")
Kernel = TypeVar("Kernel", bound=Callable[..., Any])


def random_stream(seed: int, purpose: str) -> np.random.Generator:
    """A generator for one purpose, so that drawing more for one use never shifts another."""
    return np.random.default_rng([check_count("seed", seed, 0), *purpose.encode()])


def thread_count() -> int:
    """The cores that this process may use, or ``OMP_NUM_THREADS`` where that is set."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    if limit.isdigit() and int(limit) > 0:
        return int(limit)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_threaded(work: Callable[[Item], None], items: Sequence[Item]) -> None:
    """Call ``work``, which should release the GIL, on each item."""
    workers = min(thread_count(), len(items))
    if workers < 2:
        for item in items:
            work(item)
        return
    with ThreadPoolExecutor(workers) as pool:
        list(pool.map(work, items))


def compiled(function: Kernel) -> Kernel:
    """Compile with numba, caching the result on disk where some folder is writable."""
    import numba

    # Of fast math, only what leaves infinities and NaN their meaning.
    options = {"nogil": True, "fastmath": {"contract", "reassoc", "nsz"}, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)
