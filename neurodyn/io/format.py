"""What a reader promises to `nd.read`."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import xarray as xr


@dataclass(frozen=True)
class ReadOptions:
    """The arguments of `nd.read` that a format's own reader may need."""

    kind: str | None = None
    sfreq: float | None = None
    time_unit: str | None = None
    event_table: str | None = None


@dataclass(frozen=True)
class Format:
    """A family of files, and how to know and read one."""

    name: str
    kinds: tuple[str, ...]  # of "fields" and "spikes", what such a file can hold
    matches: Callable[[Path, bytes], bool]  # given a file or folder, and its first bytes
    read: Callable[[Path, ReadOptions], xr.Dataset]
