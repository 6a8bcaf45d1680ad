"""Plexon's .plx files.

The blocks are read directly: neo's reader takes a file that was cut short for a whole one,
refuses a file over signals of unequal length, and is slow on the signals' many small blocks.
"""

import mmap
import struct
from array import array
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.recording import with_events
from neurodyn.io.format import Format, NoSpikesError, ReadOptions
from neurodyn.io.spikes.building import make_spike_recording, with_span
from neurodyn.io.spikes.damage import clock_rate, damaged, header_bytes, reading
from neurodyn.io.spikes.pauses import logged_pauses, with_gaps
from neurodyn.io.spikes.units import electrode_units, header_text

# Ticks per second; numbers of spike, event and signal channels; last tick; spikes per unit.
_FILE_HEADER = struct.Struct("<136xi3I40xd56x2600s4648x")
_SPIKE_CHANNEL = struct.Struct("<32s32xi952x")  # name, number
_OTHER_CHANNEL = struct.Struct("<32si260x")
# Type, the tick's high and low parts, channel, unit or word, waveforms, samples in each.
_BLOCK = struct.Struct("<HHIHHHH")
_SPIKE, _EVENT, _SIGNAL = 1, 4, 5
_STROBED = 257


def _blocks(path: Path, position: int) -> tuple[pd.DataFrame, int]:
    """The spikes and events, and the last tick of any block."""
    rows, last = array("q"), 0
    with path.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
        size = len(data)
        while position + _BLOCK.size <= size:
            kind, high, low, channel, code, waveforms, samples = _BLOCK.unpack_from(data, position)
            tick = high << 32 | low
            if kind in (_SPIKE, _EVENT):
                rows.extend((kind, tick, channel, code))
            elif kind != _SIGNAL:
                raise damaged(f"there is no valid block at byte {position:,}")
            last = max(last, tick)
            position += _BLOCK.size + 2 * waveforms * samples
    if position != size:
        raise damaged("it ends in the middle of a block")
    columns = ["kind", "tick", "channel", "code"]
    return pd.DataFrame(np.reshape(rows, (-1, len(columns))), columns=columns), last


def _names(headers: bytes, layout: struct.Struct) -> dict[int, str]:
    return {number: header_text(name) for name, number in layout.iter_unpack(headers)}


def _events(blocks: pd.DataFrame, names: dict[int, str], rate: float) -> pd.DataFrame:
    sources = np.array([names.get(number) or f"event{number}" for number in blocks["channel"]])
    worded = (blocks["channel"] == _STROBED) | (blocks["code"] != 0)
    labels = np.where(worded, blocks["code"].astype(str), sources)
    table = pd.DataFrame({"onset": blocks["tick"] / rate, "label": labels, "source": sources})
    return table.sort_values("onset", kind="stable", ignore_index=True)


def _read(path: Path, options: ReadOptions) -> xr.Dataset:
    with reading(path, "Plexon"):
        header = _FILE_HEADER.unpack(header_bytes(path, _FILE_HEADER.size))
        rate, n_spike, n_event, n_signal, stated_last, counts = header
        rate, stated_spikes = clock_rate(rate), np.frombuffer(counts, "<i4").sum()
        events_at = _FILE_HEADER.size + n_spike * _SPIKE_CHANNEL.size
        signals_at = events_at + n_event * _OTHER_CHANNEL.size
        headers = header_bytes(path, signals_at + n_signal * _OTHER_CHANNEL.size)
        blocks, last = _blocks(path, len(headers))
        spikes, events = (blocks[blocks["kind"] == kind] for kind in (_SPIKE, _EVENT))
        # Sorting programs can leave the counts stale, so the time must fall short too.
        if last < stated_last and len(spikes) < stated_spikes:
            raise damaged(f"it lists {stated_spikes:,} spikes, but holds {len(spikes):,}")
        if spikes.empty:
            raise NoSpikesError('it holds no spikes. For a sampled signal, give kind="fields".')
        positions, keys = pd.factorize(spikes["channel"] * 2**16 + spikes["code"], sort=True)
        numbers, codes = np.divmod(np.asarray(keys), 2**16)
        names = _names(headers[_FILE_HEADER.size : events_at], _SPIKE_CHANNEL)
        units = electrode_units([names.get(number) or f"ch{number}" for number in numbers], codes)
        recording = make_spike_recording(spikes["tick"] / rate, positions, units)
        if len(events):
            names = _names(headers[events_at:signals_at], _OTHER_CHANNEL)
            recording = with_events(recording, _events(events, names, rate))
    recording = with_gaps(recording, logged_pauses(recording, stop="Stop", start="Start"))
    return with_span(recording, 0, max(last, stated_last) / rate)


PLEXON = Format("Plexon", ("spikes",), lambda path, head: head.startswith(b"PLEX"), _read)
