"""The arguments of `nd.read`, checked."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.errors import NeurodynError, unknown
from neurodyn.core.recording import as_text
from neurodyn.core.recording import channel_names as distinct_names
from neurodyn.io.channel_events import photodiode_events, trigger_events
from neurodyn.io.event_sources import EventOptions, EventSource
from neurodyn.io.fields.contents import FieldOptions

TABLE_OPTIONS = ("sheet", "encoding", "decimal")


@dataclass(frozen=True)
class EventFinder:
    """A channel that holds events, and how to find them."""

    channel: str
    channel_type: str
    find: Callable[[xr.Dataset], pd.DataFrame]


@dataclass(frozen=True)
class Request:
    """What to do with each run."""

    options: FieldOptions
    layout: Any
    channel_table: EventSource | None
    channel_options: dict[str, Any]
    event_options: EventOptions
    finder: EventFinder | None


def is_list(value: Any) -> bool:
    """Whether an argument is several things, not one."""
    return isinstance(value, list | tuple | np.ndarray | pd.Index | pd.Series | xr.DataArray)


def as_path(value: Any) -> Path | None:
    """The path that an argument is, if it is one."""
    return Path(value).expanduser() if isinstance(value, str | os.PathLike) else None


def name_of(value: Any) -> Any:
    """What the history calls an input: a file by its name alone, an object by its type."""
    if value is None:
        return None
    if is_list(value):
        return [name_of(item) for item in value]
    path = as_path(value)
    return type(value).__name__ if path is None else path.absolute().name


def table_source(parameter: str, value: Any) -> EventSource | None:
    """A table's path, or the table itself."""
    if value is None or isinstance(value, pd.DataFrame):
        return value
    if (path := as_path(value)) is None:
        raise NeurodynError(
            f"{parameter}= must be a table's path or a DataFrame, not {type(value).__name__}."
        )
    if parameter == "channels" and not path.suffix and not path.exists():
        raise NeurodynError(f'{path}: no such table. To read one channel, give ["{value}"].')
    return path


def channel_names(channels: Any) -> tuple[str, ...] | None:
    """The names to read, if ``channels`` is a list of them."""
    if not is_list(channels):
        return None
    if not len(channels):
        raise NeurodynError("channels= is an empty list. Name at least one channel.")
    names = [as_text(name) for name in np.asarray(channels, dtype=object)]
    return tuple(distinct_names(names, len(names)).tolist())


def checked_options(parameter: str, value: Any, allowed: tuple[str, ...]) -> dict[str, Any]:
    """A mapping that has no key but the allowed ones."""
    if value is not None and not isinstance(value, Mapping):
        raise NeurodynError(f"{parameter}={value!r} must map any of {allowed} to their values.")
    for key in value or {}:
        if key not in allowed:
            raise unknown("option", key, allowed, where=parameter)
    return dict(value or {})


def event_finder(trigger: Any, photodiode: Any) -> EventFinder | None:
    """The channel to take events from, if any."""
    if trigger is not None and photodiode is not None:
        raise NeurodynError("Events come from trigger= or from photodiode=. Give one of the two.")
    if trigger is not None:
        options = _finder_options("trigger", trigger, ("mask",))
        return EventFinder(options["channel"], "stim", partial(trigger_events, **options))
    if photodiode is not None:
        options = _finder_options("photodiode", photodiode, ("threshold", "edge", "min_gap"))
        return EventFinder(options["channel"], "misc", partial(photodiode_events, **options))
    return None


def _finder_options(parameter: str, value: Any, allowed: tuple[str, ...]) -> dict[str, Any]:
    value = value if isinstance(value, Mapping) else {"channel": value}
    options = checked_options(parameter, value, ("channel", *allowed))
    if "channel" not in options:
        raise NeurodynError(f'{parameter}= needs the name of its channel, under "channel".')
    return options | {"channel": as_text(options["channel"])}
