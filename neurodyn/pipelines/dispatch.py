"""Handing pieces of work to the workers of a Dask cluster, from the run or from another piece."""

import queue
import threading
import traceback
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import cloudpickle
from distributed import Client, Future, KilledWorker, get_client, secede

from neurodyn.core.errors import NeurodynError, collected_warnings, warn
from neurodyn.core.parallel import active_mapper
from neurodyn.core.progress import _inside_bar
from neurodyn.pipelines.cache import active_cache
from neurodyn.pipelines.faults import RunError, active_log, holding, log
from neurodyn.pipelines.fingerprints import code_version
from neurodyn.pipelines.pool import in_order
from neurodyn.pipelines.threads import pin_worker

_POLL_SECONDS = 0.5
# Python's warnings and matplotlib belong to the whole process, so its pieces take turns.
_turn = threading.Lock()


@dataclass(frozen=True)
class Terms:
    """What a piece of work may count on."""

    version: dict[str, str] | None  # None where the run started the workers itself
    taken: frozenset[str] = frozenset()  # workers that other pieces have
    alone: bool = False  # whether it has no worker but its own


@dataclass
class Reply:
    """What came of a piece of work."""

    value: Any = None
    error: Exception | None = None
    warned: list[str] = field(default_factory=list)
    logged: list[tuple[str, bool]] = field(default_factory=list)

    def result(self) -> Any:
        """Log, warn, and return or raise, as if the work were done here."""
        for line, shown in self.logged:
            log(line, shown=shown)
        for message in self.warned:
            warn(message)
        if self.error:
            raise self.error
        return self.value


def replies(
    client: Client,
    work: Callable[[Any], Any],
    items: Sequence[Any],
    terms: Terms,
    workers: Callable[[], list[str]],
    waiting: Callable[[], AbstractContextManager[Any]] = nullcontext,
) -> Iterator[tuple[int, Callable[[], Any]]]:
    """Each item's position and `Reply.result`, as they come. A worker holds one item at a time.

    An item whose worker died is tried once more, alone: it may have been killed for another's
    use of memory. ``workers`` lists those that may be used just now.
    """
    shared = cloudpickle.dumps((work, active_cache.get()))
    ahead, again = deque(range(len(items))), deque[int]()
    running: dict[Future, tuple[int, list[str], bool]] = {}
    finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
    try:
        while ahead or again or running:
            present = workers()
            busy = {worker for _, team, _ in running.values() for worker in team}
            free = [worker for worker in present if worker not in busy]
            while free and (ahead or (again and not running)):
                last_try, size = not ahead, max(len(free) // max(len(ahead), 1), 1)
                index, team, free = (ahead or again).popleft(), free[:size], free[size:]
                taken = terms.taken.union(present).difference(team)
                own = replace(terms, taken=taken, alone=size == 1 and len(items) > 1)
                piece = cloudpickle.dumps((items[index], own))
                future = client.submit(
                    _perform, shared, piece, pure=False, workers=team[:1], allow_other_workers=True
                )
                running[future] = index, team, last_try
                future.add_done_callback(finished.put)
            try:
                with waiting():
                    future = finished.get(timeout=_POLL_SECONDS)
                    reply = _reply_of(future)
            except queue.Empty:
                continue
            index, _, last_try = running.pop(future)
            future.release()
            if reply is None and not last_try:
                log("A worker died. Its work will be tried again, with nothing else running.")
                again.append(index)
            else:
                yield index, (reply or Reply(error=_death())).result
    finally:
        for future in running:
            with suppress(Exception):  # the cluster may be gone
                future.cancel()


def _reply_of(future: Future) -> Reply | None:
    try:
        return cloudpickle.loads(future.result())
    except KilledWorker:
        return None
    except Exception as error:  # the work's own errors are inside the reply
        raise RunError(
            f"The cluster failed ({type(error).__name__}: {error}). Check that its scheduler "
            "runs, with this neurodyn installed, and run again: finished steps are kept."
        ) from error


def _death() -> NeurodynError:
    return NeurodynError(
        "Its worker died, and again on a second try. That is most often a lack of memory: give "
        "each worker more, or use a longer step of time."
    )


def _perform(shared: bytes, piece: bytes) -> bytes:
    """Do one piece, on a worker."""
    reply = Reply()
    with _turn, collected_warnings() as reply.warned:
        try:
            (work, cache), (item, terms) = cloudpickle.loads(shared), cloudpickle.loads(piece)
            if terms.version not in (None, code_version()):
                raise RunError("A worker has another version of neurodyn or its libraries.")
            pin_worker()
            with (
                holding(active_cache, cache),
                holding(active_log, lambda line, shown: reply.logged.append((line, shown))),
                holding(active_mapper, map if terms.alone else partial(_map_on_team, terms)),
                holding(_inside_bar, True),
            ):
                reply.value = work(item)
        except Exception as error:
            if not isinstance(error, NeurodynError):
                reply.logged.append((traceback.format_exc(), False))
            reply.error = error
    return cloudpickle.dumps(reply)


def _map_on_team(terms: Terms, work: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
    client = get_client()

    def team() -> list[str]:
        return sorted(set(client.nthreads()) - terms.taken)

    if len(items) < 2 or len(team()) < 2:
        return map(work, items)
    # Leaving the worker's pool of threads lets it do our pieces while we wait for them.
    with suppress(KeyError):  # an earlier loop left it already
        secede()
    return in_order(replies(client, work, items, terms, team, _out_of_turn))


@contextmanager
def _out_of_turn() -> Iterator[None]:
    with warnings.catch_warnings():
        _turn.release()
        try:
            yield
        finally:
            _turn.acquire()
