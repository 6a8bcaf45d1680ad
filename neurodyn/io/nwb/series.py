"""Electrical series, read lazily and in volts."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.errors import NeurodynError
from neurodyn.core.lazy import lazy_signal
from neurodyn.core.recording import as_text
from neurodyn.io.fields.assemble import assemble
from neurodyn.io.fields.bids import with_stated_channels
from neurodyn.io.fields.contents import Contents, Stream
from neurodyn.io.fields.signals import scaled, spread, stacked
from neurodyn.io.format import ReadOptions
from neurodyn.io.hdf5 import check_unchanged, file_stamp
from neurodyn.io.nwb.clock import Clock, read_clock
from neurodyn.io.nwb.hdf import attribute, check_stored, groups, member, number, values
from neurodyn.io.nwb.tables import electrode_table
from neurodyn.io.spikes.damage import damaged, reading
from neurodyn.io.spikes.units import distinct_names, set_aside

_NOT_SIGNALS = ("SpikeEventSeries", "DecompositionSeries", "FeatureExtraction")
_NAME_COLUMNS = ("label", "channel_name", "file_name")
# Per channel. The time axis of this many takes 16 GB.
_MOST_SAMPLES = 2**31


@dataclass(frozen=True)
class _Stored:
    """Opens the file for each block, so that it holds no handle and can go to another process."""

    path: Path
    stamp: tuple[int, int]
    series: str

    def __call__(self, channels: np.ndarray, start: int, stop: int) -> np.ndarray:
        import h5py

        check_unchanged(self.path, self.stamp)
        with reading(self.path, "NWB"), h5py.File(self.path, "r") as file:
            data, first = file[self.series]["data"], channels.min()
            if data.ndim == 1:
                return data[start:stop][None][channels]
            return data[start:stop, first : channels.max() + 1].T[channels - first]


@dataclass(frozen=True)
class _Series:
    name: str  # its path in the file
    clock: Clock
    electrodes: pd.DataFrame  # indexed by id
    signal: xr.Variable  # without its gaps


def find_series(file: Any) -> dict[str, Any]:
    """The electrical series by path, acquired ones first. Extensions' own types count too."""
    return {
        path: group
        for path, group in groups(file, "acquisition", "processing")
        if {"data", "electrodes"} <= set(group)
        and attribute(group, "neurodata_type") not in _NOT_SIGNALS
    }


def read_series(path: Path, found: dict[str, Any], options: ReadOptions) -> xr.Dataset:
    """A Recording of fields. ``attrs["clock_offset"]`` is its start on the session's clock."""
    opened, faults = [], []
    for name, group in found.items():
        try:
            opened.append(_open(path, name, group))
        except NeurodynError as error:
            faults.append(error)
    if not opened:
        raise faults[0]
    streams: list[Stream] = []
    for series in _side_by_side(opened):
        taken = {name for stream in streams for name in stream.channels["name"]}
        streams.append(_stream(path, series, taken))
    notes = [f"{path.name}: a series was left out, as {fault}" for fault in faults]
    return assemble(with_stated_channels(Contents(streams, notes=notes), path), path.name, options)


def _open(path: Path, name: str, group: Any) -> _Series:
    data, region = member(group, "data"), member(group, "electrodes")
    count = region.size
    if data.shape[1:] != (count,) and not (data.ndim == 1 and count == 1):
        raise NeurodynError(
            f"{name} has the shape {data.shape} for {count} electrodes. "
            "Store it as (time, channel)."
        )
    check_stored(data)
    if not data.size or data.shape[0] > _MOST_SAMPLES or data.dtype.kind not in "fiu":
        raise damaged(f"{name} holds {data.shape[0]:,} samples of type {data.dtype}")
    gains, offset = np.full(count, number(data, "conversion", 1)), number(data, "offset", 0)
    if "channel_conversion" in group:
        if group["channel_conversion"].shape != (count,):
            raise damaged(f"{name} does not have one channel_conversion per channel")
        gains *= values(group["channel_conversion"])
    if not (np.isfinite(gains).all() and gains.any() and np.isfinite(offset)):
        raise damaged(f"{name} has no valid conversion to volts")
    electrodes = electrode_table(region).iloc[values(region).ravel()]
    electrodes = set_aside(electrodes, "gain", "channel_unit")
    electrodes = electrodes.assign(channel_unit=attribute(data, "unit"))
    stored = lazy_signal(_Stored(path.resolve(), file_stamp(path), name), (count, len(data)))
    return _Series(name, read_clock(group, len(data)), electrodes, scaled(stored, gains, offset))


def _side_by_side(opened: list[_Series]) -> list[_Series]:
    """Join the series that sample different electrodes together, as those of two probes do."""
    joined: list[_Series] = []
    for series in opened:
        for index, other in enumerate(joined):
            same_stage = series.name.partition("/")[0] == other.name.partition("/")[0]
            shared = series.electrodes.index.isin(other.electrodes.index).any()
            if same_stage and series.clock == other.clock and not shared:
                electrodes = pd.concat([other.electrodes, series.electrodes])
                signal = stacked([other.signal, series.signal])
                joined[index] = replace(other, electrodes=electrodes, signal=signal)
                break
        else:
            joined.append(series)
    return joined


def _stream(path: Path, series: _Series, taken: set[str]) -> Stream:
    names, clock = _names(series.electrodes), series.clock
    if taken.intersection(names):
        names = [f"{series.name.rpartition('/')[2]}/{name}" for name in names]
    starts, lengths = np.array(clock.starts), np.array(clock.lengths)
    signal, gaps = spread(series.signal, starts, lengths, clock.sfreq, Path(path.name))
    channels = series.electrodes.reset_index(drop=True).assign(name=names)
    return Stream(clock.sfreq, channels, signal, clock.starts[0], gaps)


def _names(electrodes: pd.DataFrame) -> list[str]:
    for column in _NAME_COLUMNS:
        names = [as_text(name) for name in electrodes.get(column, [])]
        if names and all(names) and len(set(names)) == len(names):
            return names
    return distinct_names(map(as_text, electrodes.index))
