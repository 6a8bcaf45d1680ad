"""NeuroExplorer's .nex files."""

import re
import struct
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.errors import listing
from neurodyn.core.history import with_note
from neurodyn.io.format import Format, ReadOptions
from neurodyn.io.spikes.damage import clock_rate, header_bytes, reading, require_bytes
from neurodyn.io.spikes.from_neo import spikes_from_rawio
from neurodyn.io.spikes.pauses import logged_pauses, with_gaps, without_spikes
from neurodyn.io.spikes.units import distinct_names

_FILE_HEADER = 544
# Type, offset, count, samples, marker fields and their length.
_VARIABLE = struct.Struct("<i68xII48xIII68x")
_NEURON, _EVENT, _INTERVAL, _WAVEFORM, _SIGNAL, _MARKER = 0, 1, 2, 3, 5, 6

# The names that unsorted spikes get on their way from Plexon, such as sig001i and SPK01U.
_UNSORTED = re.compile(r"(?i:sig|spk|dsp)\w*\d[iU]|.*(?i:unsorted).*")


def _variable_types(path: Path) -> list[int]:
    """Each variable's type, having checked that the file holds all of its data."""
    rate, count = struct.unpack_from("<d8xI", header_bytes(path, _FILE_HEADER), 264)
    clock_rate(rate)
    headers = header_bytes(path, _FILE_HEADER + count * _VARIABLE.size)[_FILE_HEADER:]
    types = []
    for kind, offset, n, samples, fields, length in _VARIABLE.iter_unpack(headers):
        sizes = {
            _NEURON: 4 * n,
            _EVENT: 4 * n,
            _INTERVAL: 8 * n,
            _WAVEFORM: 4 * n + 2 * n * samples,
            _SIGNAL: 8 * n + 2 * samples,
            _MARKER: 4 * n + fields * (64 + n * length),
        }
        require_bytes(path, offset + sizes.get(kind, 0))
        types.append(kind)
    return types


def _read(path: Path, options: ReadOptions) -> xr.Dataset:
    from neo.rawio import NeuroExplorerRawIO

    with reading(path, "NeuroExplorer"):
        types = _variable_types(path)
        rawio = NeuroExplorerRawIO(str(path))
        rawio.parse_header()
        channels = rawio.header["spike_channels"]
        # neo lists waveform variables as units, which would count their spikes twice.
        neurons = np.array([types[int(index)] == _NEURON for index in channels["id"]], bool)
        names = channels["name"][neurons]
        marks = ["unsorted" if _UNSORTED.fullmatch(name) else "unlabelled" for name in names]
        units = pd.DataFrame(
            {"name": distinct_names(names), "quality": marks}, index=np.flatnonzero(neurons)
        )
        recording = spikes_from_rawio(rawio, path, units)
    between_frames = logged_pauses(recording, stop="FrameEnd", start="FrameStart")
    recording = with_gaps(recording, without_spikes(recording, between_frames))
    if neurons.all():
        return recording
    note = f"{path.name}: waveform variables are not units: {listing(channels['name'][~neurons])}."
    return with_note(recording, note, warning=False)


NEUROEXPLORER = Format(
    "NeuroExplorer", ("spikes",), lambda path, head: head.startswith(b"NEX1"), _read
)
