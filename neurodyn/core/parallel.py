"""Independent pieces of work, done in turn or on the cluster of the study that is running."""

from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any, TypeVar

from neurodyn.core.progress import track

Item = TypeVar("Item")
Result = TypeVar("Result")

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterator[Any]]
active_mapper: ContextVar[Mapper] = ContextVar("active_mapper", default=map)


def spread(
    work: Callable[[Item], Result], items: Sequence[Item], description: str
) -> Iterator[Result]:
    """Yield ``work(item)`` for each item, in order.

    ``work`` may run in another process, so it is a module's function or a partial of one, and
    draws its random numbers from its arguments alone.
    """
    results = active_mapper.get()(work, items)
    for _ in track(items, description):
        yield next(results)
