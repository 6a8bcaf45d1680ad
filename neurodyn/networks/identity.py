"""How a file names a task, without ever being able to run or import anything."""

import hashlib
import importlib
import inspect
from collections.abc import Iterator, Sequence
from numbers import Number
from types import CodeType
from typing import Any, NoReturn

import numpy as np

from neurodyn.core.errors import NeurodynError
from neurodyn.networks.base import BaseTask, Member

# The only tasks that a file can ask for, and the modules that hold them.
_TASKS = {
    "CueTask": "neurodyn.networks.value.task",
    "OfferTask": "neurodyn.networks.offers.task",
}
# Their code is left out of a task's digest, so that an upgrade keeps its checkpoints.
_OUR_MODULES = (*_TASKS.values(), "neurodyn.networks.base", "neurodyn.networks.offers.custom")


class AbsentTask(BaseTask):
    """Stands for a user's own task in an ensemble that was loaded. Its code is not in the file."""

    def __init__(self, description: dict[str, Any]) -> None:
        self.description = description

    def __repr__(self) -> str:
        return f"<{self.description['name']}, whose code is not loaded>"

    def _refuse(self) -> NoReturn:
        name = self.description["name"]
        raise NeurodynError(
            f"These networks were trained on your own task, {name}, and a file holds no code. "
            f"Give the task back with ensemble.with_task({name}(...))."
        )

    def _settings(self) -> dict[str, Any]:
        return self.description

    def _options(self, **given: Any) -> NoReturn:
        self._refuse()

    def _fit(self, members: Sequence[Member], device: str, **options: Any) -> NoReturn:
        self._refuse()

    def _simulate(self, *arguments: Any, **options: Any) -> NoReturn:
        self._refuse()


def describe(task: BaseTask) -> dict[str, Any]:
    """Plain values that differ between tasks."""
    if isinstance(task, AbsentTask):
        return task.description
    kind = type(task)
    if _TASKS.get(kind.__name__) == kind.__module__:
        return {"kind": kind.__name__, "settings": task._settings()}
    own = [holder for holder in kind.__mro__ if holder.__module__ not in _OUR_MODULES]
    methods = [member for holder in own for _, member in sorted(vars(holder).items())]
    return {
        "kind": "own",
        "name": kind.__name__,
        "settings": task._settings(),
        "signals": _digest(task._examples()),
        "code": _digest([m for m in methods if inspect.isfunction(m)]),
    }


def described(description: dict[str, Any]) -> BaseTask:
    """The task that `describe` gave these values for."""
    kind, settings = description["kind"], description["settings"]
    if kind == "own" and "name" in description:
        return AbsentTask(description)
    if kind not in _TASKS:
        raise NeurodynError(f'this version has no task "{kind}"')
    return getattr(importlib.import_module(_TASKS[kind]), kind)(**settings)


def _digest(value: Any) -> str:
    return hashlib.sha256(b"\0".join(_pieces(value, set()))).hexdigest()[:16]


def _pieces(value: Any, seen: set[Any]) -> Iterator[bytes]:
    """Values and code as bytes, without the addresses and line numbers that vary between runs."""
    if isinstance(value, np.ndarray) and value.dtype != object:
        yield value.tobytes()
    elif isinstance(value, Number | str | bytes | None):
        yield repr(value).encode()
    elif isinstance(value, frozenset | set):
        yield from sorted(b"\0".join(_pieces(item, seen)) for item in value)
    elif isinstance(value, list | tuple | dict):
        for item in value.items() if isinstance(value, dict) else value:
            yield from _pieces(item, seen)
    elif isinstance(value, CodeType):
        yield from _pieces((value.co_code, value.co_names, value.co_consts), seen)
    elif inspect.isfunction(value) and value not in seen:
        seen.add(value)
        used = inspect.getclosurevars(value)
        # The constants and helpers beside it count too, but no library's. Nor do lists, in which
        # a task may be keeping a log.
        beside = {
            name: item
            for name, item in sorted((dict(used.globals) | dict(used.nonlocals)).items())
            if isinstance(item, Number | str | tuple | dict | np.ndarray)
            or (inspect.isfunction(item) and item.__module__ == value.__module__)
        }
        yield from _pieces((value.__code__, value.__defaults__, beside), seen)
