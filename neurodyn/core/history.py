"""What was done to the data, what was left out, and what looks wrong.

All three live in ``attrs`` as lists of plain values, and travel with the data.
"""

import functools
import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import PurePath
from typing import Any, ParamSpec, TypeVar

import numpy as np
import xarray as xr

from neurodyn.core.errors import counted, listing, warn

Data = TypeVar("Data", xr.Dataset, xr.DataArray)
Parameters = ParamSpec("Parameters")
Returned = TypeVar("Returned")

LOGS = ("history", "dropped", "notes")
SEE_DROPPED = 'See attrs["dropped"].'


def plain(value: Any) -> Any:
    """A parameter's value as numbers, text, lists and dicts."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, PurePath):
        return value.name
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if hasattr(value, "shape"):
        return plain(np.asarray(value).tolist()) if len(value.shape) < 2 else f"array{value.shape}"
    own_repr = type(value).__repr__ is not object.__repr__
    return " ".join(repr(value).split()) if own_repr else type(value).__name__


def logs_of(data: Any) -> dict[str, list[Any]]:
    """Copies of the three lists, for a result made from ``data``."""
    attrs = getattr(data, "attrs", {})
    return {key: _entries(attrs, key) for key in LOGS}


def joint_logs(parts: Iterable[Any]) -> dict[str, list[Any]]:
    """The first part's history, with the notes and drops of all, for a result made from them."""
    return merged_logs([logs_of(part) for part in parts])


def merged_logs(logs: Sequence[dict[str, list[Any]]]) -> dict[str, list[Any]]:
    """`joint_logs`, of logs that were already taken from their data."""
    joint = {key: list({repr(e): e for log in logs for e in log[key]}.values()) for key in LOGS}
    return joint | {"history": logs[0]["history"]}


def _entries(attrs: Mapping[Any, Any], key: str) -> list[Any]:
    entries = attrs.get(key, [])
    # Other netCDF tools keep their history as one string.
    return [entries] if isinstance(entries, str) else list(entries)


def _appended(data: Data, key: str, entries: Iterable[Any]) -> Data:
    return data.assign_attrs({key: [*_entries(data.attrs, key), *entries]})


def with_step(data: Data, step: str, /, **parameters: Any) -> Data:
    """Add a step to the history."""
    return _appended(data, "history", [{"step": step, "parameters": plain(parameters)}])


def with_note(data: Data, note: str, *, warning: bool = True) -> Data:
    """Keep a remark for the report, and warn of it unless it is routine."""
    if warning:
        warn(note)
    return data if note in _entries(data.attrs, "notes") else _appended(data, "notes", [note])


def with_dropped(
    data: Data, kind: str, reasons: Mapping[Any, str], *, warning: bool = True
) -> Data:
    """Record the channels or trials that were left out, each with its reason."""
    if reasons and warning:
        each = listing((f"{name} ({reason})" for name, reason in reasons.items()), 6)
        warn(f"Left out {counted(len(reasons), kind)}: {each}. {SEE_DROPPED}")
    entries = [{"kind": kind, "name": plain(name), "reason": why} for name, why in reasons.items()]
    return _appended(data, "dropped", entries)


def recorded(function: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
    """Append each call, with its parameters, to the history of the function's first argument."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def wrapper(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Returned:
        result: Any = function(*args, **kwargs)
        call = signature.bind(*args, **kwargs)
        call.apply_defaults()
        (_, data), *parameters = call.arguments.items()
        # Steps that this one called on the way are its own business.
        result = result.assign_attrs(history=logs_of(data)["history"])
        return with_step(result, function.__name__, **dict(parameters))

    return wrapper
