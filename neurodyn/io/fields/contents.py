"""What a field reader finds in a file, before one rate is chosen and units are converted."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import xarray as xr

from neurodyn.io.format import ReadOptions


@dataclass(frozen=True)
class FieldOptions(ReadOptions):
    """The further arguments of `nd.read` that bear on how fields are read."""

    channels: tuple[str, ...] | None = None
    sidecar_events: bool = True  # False where the user brings the events


@dataclass(frozen=True)
class Stream:
    """Channels that share their sample times."""

    sfreq: float
    channels: pd.DataFrame  # "name" and "channel_unit" as in the file; others only where known
    signal: xr.Variable  # (channel, time) or (trial, channel, time), in each channel's unit
    start: float = 0.0  # time of the first sample, on the clock of the file's events
    gaps: tuple[tuple[float, float, str], ...] = ()  # start and stop from that sample, and channel


@dataclass(frozen=True)
class Contents:
    """All that a file holds."""

    streams: list[Stream]
    events: pd.DataFrame = field(default_factory=pd.DataFrame)  # if cut, one row per trial
    notes: list[str] = field(default_factory=list)
    attrs: dict[str, Any] = field(default_factory=dict)
