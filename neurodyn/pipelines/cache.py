"""Results of steps, kept between runs."""

from collections.abc import Callable
from typing import Any, TypeVar

Stored = TypeVar("Stored")


def cached(label: str, work: Callable[..., Stored], /, *args: Any, **kwargs: Any) -> Stored:
    """``work(*args, **kwargs)``, from the running study's cache if it was done before.

    ``work`` is a module's function, and returns something that `nd.save` stores, or a dict of
    such. Arguments are plain values, sections, tasks, tables, arrays and ensembles.
    """
    return work(*args, **kwargs)
