"""One thread for each numerical library, since their sums depend on how many share them."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

from neurodyn.core.compute import thread_count

# For the libraries that are yet to load. torch obeys the first.
_LIMITS = ("MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def pin_worker() -> None:
    """Keep a worker to one core, for good."""
    _pin((*_LIMITS, "OMP_NUM_THREADS"))
    if numba := sys.modules.get("numba"):
        numba.set_num_threads(1)
    else:
        os.environ["NUMBA_NUM_THREADS"] = "1"


@contextmanager
def pinned(*, one_core: bool) -> Iterator[None]:
    """Compute as a worker does. Our own threads split no sum, so they may stay."""
    names = (*_LIMITS, "OMP_NUM_THREADS") if one_core else _LIMITS
    before = {name: os.environ.get(name) for name in names}
    torch_threads = sys.modules["torch"].get_num_threads() if "torch" in sys.modules else None
    restore = _pin(names)
    try:
        yield
    finally:
        restore()
        for name, value in before.items():
            os.environ.pop(name, None)
            os.environ.update({} if value is None else {name: value})
        if torch := sys.modules.get("torch"):
            torch.set_num_threads(torch_threads or thread_count())


def _pin(names: tuple[str, ...]) -> Callable[[], None]:
    os.environ.update(dict.fromkeys(names, "1"))
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(1)
    return threadpool_limits(1).restore_original_limits
