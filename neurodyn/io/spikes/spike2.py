"""Spike2's .smr files."""

import struct
from pathlib import Path

import numpy as np
import xarray as xr

from neurodyn.core.errors import listing
from neurodyn.core.history import with_note
from neurodyn.io.format import Format, ReadOptions
from neurodyn.io.spikes.damage import damaged, header_bytes, reading, require_bytes
from neurodyn.io.spikes.from_neo import spikes_from_rawio
from neurodyn.io.spikes.units import electrode_units

_FILE_HEADER = 512
_CHANNEL = struct.Struct("<6xi4xHH104xB17x")  # first block, blocks, extra bytes per item, kind
_BLOCK = struct.Struct("<4xi10xH")  # next block, items
_ITEM_BYTES = {1: 2, 2: 4, 3: 4, 4: 4, 5: 8, 6: 8, 7: 8, 8: 8, 9: 4}
_WAVEMARK, _WITH_EXTRA_BYTES = 6, (6, 7, 8)
# neo takes a larger count for a negative one, and so the channel for empty.
_MOST_BLOCKS = 2**15 - 1


def _channel_kinds(path: Path) -> list[int]:
    """Each channel's kind, having checked that the file holds all of its blocks."""
    version, tick, count = struct.unpack_from("<h18xh8xH", header_bytes(path, _FILE_HEADER))
    if tick <= 0:
        raise damaged("its clock has no rate")
    headers = header_bytes(path, _FILE_HEADER + count * _CHANNEL.size)[_FILE_HEADER:]
    stride = 512 if version == 9 else 1
    kinds, visited = [], set()
    with path.open("rb") as stream:
        for position, blocks, extra, kind in _CHANNEL.iter_unpack(headers):
            kinds.append(kind)
            if not kind:
                continue
            item = _ITEM_BYTES[kind] + extra * (kind in _WITH_EXTRA_BYTES)
            for _ in range(blocks):
                if position < 0 or position in visited:
                    raise damaged(f"channel {len(kinds)} has fewer blocks than its header lists")
                visited.add(position)
                require_bytes(path, position * stride + _BLOCK.size)
                stream.seek(position * stride)
                position, items = _BLOCK.unpack(stream.read(_BLOCK.size))
                require_bytes(path, stream.tell() + items * item)
            if blocks > _MOST_BLOCKS and kind not in (1, 9):
                raise damaged(f"channel {len(kinds)} lists more than {_MOST_BLOCKS:,} blocks")
    return kinds


def _read(path: Path, options: ReadOptions) -> xr.Dataset:
    from neo.rawio import Spike2RawIO

    with reading(path, "Spike2"):
        kinds = _channel_kinds(path)
        rawio = Spike2RawIO(str(path), try_signal_grouping=False)
        rawio.parse_header()
        channels = rawio.header["spike_channels"]
        ids = [
            [int(part) for part in name.removeprefix("ch").split("#")] for name in channels["id"]
        ]
        # neo also lists RealMark channels, which hold measurements, as units.
        spiking = np.array([kinds[channel] == _WAVEMARK for channel, _ in ids], bool)
        units = electrode_units(channels["name"], [code for _, code in ids])
        recording = spikes_from_rawio(rawio, path, units[spiking])
    if spiking.all():
        return recording
    others = listing(np.unique(channels["name"][~spiking]))
    note = f"{path.name}: RealMark channels are not units: {others}."
    return with_note(recording, note, warning=False)


SPIKE2 = Format("Spike2", ("spikes",), lambda path, head: head[2:12] == b"(C) CED 87", _read)
