"""Where work is done: in this process for as long as that is quicker, or else on a cluster."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from neurodyn.core.compute import thread_count
from neurodyn.pipelines.job_queues import ClusterSection

if TYPE_CHECKING:
    from neurodyn.pipelines.clusters import Cluster

# A worker takes some seconds to start and to load its libraries.
_WORTHWHILE_SECONDS = 40.0
_BYTES_PER_WORKER = 2 * 2**30


class Pool:
    """Starts its cluster when work first needs one, so a run from the cache starts none."""

    def __init__(
        self,
        stack: ExitStack,
        where: int | str | ClusterSection | None,
        scratch: Path,
        inputs: Sequence[Path],
    ) -> None:
        """``where`` is a number of workers, a scheduler's address, a job queue, or our choice."""
        self._stack, self._where, self._scratch, self._inputs = stack, where, scratch, inputs
        self._cores = thread_count()
        self._cluster: Cluster | None = None

    def each(
        self, work: Callable[[Any], Any], items: Sequence[Any], *, long: bool = False
    ) -> Iterator[tuple[int, Callable[[], Any]]]:
        """Each item's position, and a call that gives its result or raises its error.

        Make each call before asking for the next. ``long`` says that the work surely is.
        """
        done, start = 0, time.process_time()
        while done < len(items):
            pace = (time.process_time() - start) / done if done else 0.0
            if cluster := self._cluster_for(
                len(items) - done, _WORTHWHILE_SECONDS if long else pace
            ):
                with closing(self._replies(cluster, work, items[done:])) as found:
                    yield from ((done + index, result) for index, result in found)
                return
            yield done, partial(work, items[done])
            done += 1

    def map(self, work: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
        """The results in order, for `spread`."""
        return in_order(self.each(work, items))

    def _cluster_for(self, count: int, seconds_each: float) -> "Cluster | None":
        where = self._where
        if where is None:
            gains = min(count, self._cores) > 1 and count * seconds_each > _WORTHWHILE_SECONDS
            size = min(self._cores, count, _workers_in_memory()) if gains else 0
            if size < 2 and not (self._cluster and count > 1):
                return None
        else:
            size = where if isinstance(where, int) else 0
        if where == 1:
            return None
        self._cluster = self._cluster or self._started()
        self._cluster.grow(size)
        return self._cluster

    def _started(self) -> "Cluster":
        import dask

        from neurodyn.pipelines.clusters import OwnCluster, SharedCluster

        # An item carries its data, and Dask would advise against that.
        large = {"distributed.admin.large-graph-warning-threshold": "1 TB"}
        self._stack.enter_context(dask.config.set(large))
        if isinstance(self._where, str | ClusterSection):
            return SharedCluster(self._stack, self._where, [self._scratch, *self._inputs])
        return OwnCluster(self._stack, self._scratch, self._scratch.parents[1] / "workers.log")

    @staticmethod
    def _replies(cluster: "Cluster", work: Callable[[Any], Any], items: Sequence[Any]) -> Any:
        from neurodyn.pipelines.dispatch import Terms, replies

        return replies(cluster.client, work, items, Terms(cluster.version), cluster.workers)


def in_order(found: Any) -> Iterator[Any]:
    """Results by position, with the warnings and the first error that a plain loop has."""
    early, position = {}, 0
    with closing(found):
        for index, result in found:
            early[index] = result
            while position in early:
                yield early.pop(position)()
                position += 1


def _workers_in_memory() -> int:
    from distributed.system import MEMORY_LIMIT

    return MEMORY_LIMIT // _BYTES_PER_WORKER
