"""Seeds, threads and compiled kernels."""

import functools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from neurodyn.core.errors import check_count
from neurodyn.core.progress import track
from neurodyn.core.sources import source_digest

Item = TypeVar("Item")
Result = TypeVar("Result")
Kernel = TypeVar("Kernel", bound=Callable[..., Any])

_VALUES_WORTH_A_THREAD = 2**19
_MOST_SHARES = 16

_cores_taken: ContextVar[bool] = ContextVar("cores_taken", default=False)


def random_stream(seed: int, purpose: str) -> np.random.Generator:
    """A generator for one purpose, so that drawing more for one use never shifts another."""
    return np.random.default_rng([check_count("seed", seed, 0), *purpose.encode()])


def thread_count() -> int:
    """The cores that this process may use, or ``OMP_NUM_THREADS`` where that is set.

    Work that `run_threaded` has already spread over the cores gets one.
    """
    if _cores_taken.get():
        return 1
    limit = os.environ.get("OMP_NUM_THREADS", "")
    if limit.isdigit() and int(limit) > 0:
        return int(limit)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _pool(process: int, size: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(size, "neurodyn")


def helper_pool() -> ThreadPoolExecutor:
    """The threads beside this one. They are kept, since starting one is slow. A fork has none."""
    return _pool(os.getpid(), thread_count() - 1)


def run_threaded(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Call ``work``, which should release the GIL, on each item. The results are in order."""
    workers = min(thread_count(), len(items))
    if workers < 2:
        return [work(item) for item in items]
    waiting, results = iter(range(len(items))), {}

    def take_turns() -> None:
        _cores_taken.set(True)
        try:
            for index in waiting:
                results[index] = work(items[index])
        finally:
            # After an error or Ctrl-C, the other threads find nothing left to start.
            deque(waiting, maxlen=0)

    others = [helper_pool().submit(copy_context().run, take_turns) for _ in range(workers - 1)]
    try:
        copy_context().run(take_turns)
    finally:
        errors = [other.exception() for other in others if not other.cancel()]
    for error in filter(None, errors):
        raise error
    return [results[index] for index in range(len(items))]


def share_count(n_values: int) -> int:
    """Parts for one pass over so many values. It ignores the cores, so they change no sum."""
    return min(2 ** (n_values // _VALUES_WORTH_A_THREAD // 2).bit_length(), _MOST_SHARES)


def even_slices(count: int, n_slices: int) -> list[slice]:
    """``range(count)`` in about equal parts: ``n_slices`` of them, but at least one, none empty."""
    n_slices = max(min(n_slices, count), 1)
    return [
        slice(count * part // n_slices, count * (part + 1) // n_slices) for part in range(n_slices)
    ]


@functools.cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401 (it brings a BLAS of its own)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


_blas_lock = threading.Lock()
_blas_limits: list[Any] = []


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """For small matrices, where the cores do better with a task each than waiting inside BLAS."""
    # The limit holds for the whole process, so the last thread to leave restores the first's state.
    with _blas_lock:
        _blas_limits.append(_blas().limit(limits=1))
    try:
        yield
    finally:
        with _blas_lock:
            limit = _blas_limits.pop()
            if not _blas_limits:
                limit.restore_original_limits()


def repeated(work: Callable[[int], Result], count: int, description: str) -> list[Result]:
    """``work(0)``, ``work(1)`` and so on, on all cores."""
    found: list[Result] = []
    size = 4 * thread_count()
    with one_blas_thread():
        for index in track(range(count), description):
            if index == len(found):
                found += run_threaded(work, range(index, min(index + size, count)))
    return found


def compiled(function: Kernel, **options: Any) -> Kernel:
    """Compile with numba, caching the result on disk where some folder is writable."""
    import numba

    # Of fast math, only what leaves infinities and NaN their meaning.
    options |= {"nogil": True, "fastmath": {"contract", "reassoc", "nsz"}, "error_model": "numpy"}
    if options.pop("cache", True):
        with suppress(RuntimeError, AttributeError, OSError):
            cached = numba.njit(cache=True, **options)(function)
            # Numba watches the kernel's own file alone, so a corrected helper would go unused.
            # It has no setting for this. Should it drop the attribute, nothing is cached.
            index, file = cached._cache._cache_file, Path(function.__code__.co_filename)
            index._source_stamp = index._source_stamp, source_digest(function.__module__, file)
            return cached
    return numba.njit(**options)(function)
