"""What a reader promises to `nd.read`."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import xarray as xr

from neurodyn.core.errors import NeurodynError


class NoSpikesError(NeurodynError):
    """The file is sound but has no spikes, so it may yet be read for its fields."""


@dataclass(frozen=True)
class ReadOptions:
    """The arguments of `nd.read` that a format's own reader may need."""

    kind: str | None = None
    sfreq: float | None = None
    time_unit: str | None = None
    event_table: str | None = None
    time_columns: tuple[str, ...] = ()  # of the file's own events


@dataclass(frozen=True)
class Format:
    """A family of files, and how to know and read one."""

    name: str
    kinds: tuple[str, ...]  # of "fields" and "spikes", what such a file can hold
    matches: Callable[[Path, bytes], bool]  # given a file or folder, and its first bytes
    read: Callable[[Path, ReadOptions], xr.Dataset]
