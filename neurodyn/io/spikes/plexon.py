"""Plexon's .plx files."""

import mmap
import struct
from pathlib import Path

import numpy as np
import xarray as xr

from neurodyn.core.errors import NeurodynError
from neurodyn.io.format import Format, ReadOptions
from neurodyn.io.spikes.damage import clock_rate, damaged, header_bytes, reading, require_bytes
from neurodyn.io.spikes.from_neo import spikes_from_rawio
from neurodyn.io.spikes.pauses import logged_pauses, with_gaps
from neurodyn.io.spikes.units import electrode_units

_FILE_HEADER = 7504
_CHANNEL_HEADERS = (1020, 296, 296)  # of spikes, events and signals
_BLOCK = struct.Struct("<HHI4xHH")  # type, time's high and low parts, waveforms, words in each
_SPIKE, _BLOCK_TYPES = 1, (1, 4, 5)


def _check(path: Path) -> None:
    """neo reads a file that was cut short as if it were whole."""
    header = header_bytes(path, _FILE_HEADER)
    rate, *channel_counts = struct.unpack_from("<i3I", header, 136)
    (stated_end,) = struct.unpack_from("<d", header, 192)
    stated_spikes = np.frombuffer(header, "<i4", 650, 256).sum()
    position = _FILE_HEADER + int(np.dot(channel_counts, _CHANNEL_HEADERS))
    require_bytes(path, position + _BLOCK.size)
    n_spikes = end = 0
    with path.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
        while position + _BLOCK.size <= len(data):
            kind, high, low, waveforms, words = _BLOCK.unpack_from(data, position)
            if kind not in _BLOCK_TYPES:
                raise damaged(f"there is no valid block at byte {position:,}")
            n_spikes, end = n_spikes + (kind == _SPIKE), max(end, high << 32 | low)
            position += _BLOCK.size + 2 * waveforms * words
        if position != len(data):
            raise damaged("it ends in the middle of a block")
    # Sorting programs can leave the counts stale, so the time must fall short too.
    if stated_end / clock_rate(rate) > end / rate and n_spikes < stated_spikes:
        raise damaged(f"its header lists {stated_spikes:,} spikes, but it holds {n_spikes:,}")
    if not n_spikes:
        raise NeurodynError('it holds no spikes. For a sampled signal, give kind="fields".')


def _read(path: Path, options: ReadOptions) -> xr.Dataset:
    from neo.rawio import PlexonRawIO

    with reading(path, "Plexon"):
        _check(path)
        rawio = PlexonRawIO(str(path), progress_bar=False)
        rawio.parse_header()
        channels = rawio.header["spike_channels"]
        codes = [int(name.rpartition("#")[2]) for name in channels["id"]]
        recording = spikes_from_rawio(rawio, path, electrode_units(channels["name"], codes))
        return with_gaps(recording, logged_pauses(recording, stop="Stop", start="Start"))


PLEXON = Format("Plexon", ("spikes",), lambda path, head: head.startswith(b"PLEX"), _read)
