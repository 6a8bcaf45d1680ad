"""Results of steps, kept between runs."""

from collections.abc import Callable
from contextvars import ContextVar
from inspect import BoundArguments, Parameter, signature
from typing import Any, TypeVar

from neurodyn.core.errors import NeurodynError
from neurodyn.pipelines.faults import log
from neurodyn.pipelines.fingerprints import fingerprint
from neurodyn.pipelines.store import Step, Store

Stored = TypeVar("Stored")

# The running study's cache, and the step that is under way.
active_cache: ContextVar[tuple[Store, str] | None] = ContextVar("active_cache", default=None)


def cached(label: str, work: Callable[..., Stored], /, *args: Any, **kwargs: Any) -> Stored:
    """``work(*args, **kwargs)``, from the running study's cache if it was done before.

    ``work`` is a module's function, and returns something that `nd.save` stores, or a dict of
    such. Arguments are plain values, sections, tasks, tables, arrays and ensembles.
    """
    if (active := active_cache.get()) is None:
        return work(*args, **kwargs)
    store, within = active
    call = signature(work).bind(*args, **kwargs)
    # Keywords go by their own names, so that the log can say which one changed.
    arguments = {name: own for name, own in call.arguments.items() if not _is_gathered(call, name)}
    arguments |= kwargs
    try:
        needs = {"the function": fingerprint(work)}
        needs |= {name: fingerprint(value) for name, value in arguments.items()}
    except NeurodynError as error:
        log(f"{within}, {label}: done without the cache. {error}")
        return work(*args, **kwargs)
    return store.result(Step(f"{within}, {label}", needs), lambda: work(*args, **kwargs))


def _is_gathered(call: BoundArguments, name: str) -> bool:
    return call.signature.parameters[name].kind is Parameter.VAR_KEYWORD
