"""Blackrock's .nev files.

The packets are read directly: neo's reader drops the spikes of electrodes above 255 in older
files, starts a segment at every packet that is out of order, and copies every waveform.
"""

import struct
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.errors import NeurodynError
from neurodyn.core.history import with_note
from neurodyn.core.recording import with_events
from neurodyn.io.format import Format, NoSpikesError, ReadOptions
from neurodyn.io.spikes.building import make_spike_recording
from neurodyn.io.spikes.damage import (
    CALENDAR_SECONDS,
    clock_rate,
    damaged,
    fixed_records,
    header_bytes,
    reading,
)
from neurodyn.io.spikes.units import electrode_units, header_text

# Major version, bytes in all headers, bytes per packet, ticks per second, extended headers.
_FILE_HEADER = struct.Struct("<8xB3xIII308xI")
_EXTENDED_HEADER = struct.Struct("<8sH16s6x")  # kind, and for a label: electrode, text
_DIGITAL, _LAST_ELECTRODE, _COMMENT, _CONTINUATION = 0, 2048, 0xFFFF, 0xFFFFFFFF
_NOISE, _UTF_16, _CHANGED, _SERIAL = 255, 1, 0b1, 0b1000_0000

# Seconds. Packets arrive slightly out of order; a longer step back is a restarted clock.
_DISORDER = 1.0


def _packets(path: Path) -> tuple[np.ndarray, float, dict[int, str]]:
    """The packets, their clock's rate, and the electrodes' labels."""
    version, offset, size, rate, count = _FILE_HEADER.unpack(header_bytes(path, _FILE_HEADER.size))
    clock = 8 if version >= 3 else 4
    if offset != _FILE_HEADER.size + count * _EXTENDED_HEADER.size or not clock + 8 <= size <= 4096:
        raise damaged("the sizes in its header do not add up")
    extended = _EXTENDED_HEADER.iter_unpack(header_bytes(path, offset)[_FILE_HEADER.size :])
    labels = {number: header_text(text) for kind, number, text in extended if kind == b"NEUEVLBL"}
    fields = {
        "tick": (f"<u{clock}", 0),
        "id": ("<u2", clock),
        "code": ("u1", clock + 2),  # a spike's unit, an input's cause, or a comment's encoding
        "word": ("<u2", clock + 4),
        "comment": (f"V{size - clock - 8}", clock + 8),
    }
    return fixed_records(path, offset, size, fields), clock_rate(rate), labels


def _events(packets: np.ndarray, ids: np.ndarray, times: np.ndarray) -> pd.DataFrame:
    inputs = np.flatnonzero((ids == _DIGITAL) & (packets["code"] & _CHANGED > 0))
    comments = np.flatnonzero(ids == _COMMENT)
    texts = [
        header_text(
            packet["comment"].tobytes(), "utf-16-le" if packet["code"] == _UTF_16 else "latin-1"
        )
        for packet in packets[comments]
    ]
    ports = np.where(packets["code"][inputs] & _SERIAL, "serial", "digital")
    table = {
        "onset": times[np.concatenate([inputs, comments])],
        "label": [*map(str, packets["word"][inputs]), *texts],
        "source": [*ports, *["comment"] * len(texts)],
    }
    return pd.DataFrame(table).sort_values("onset", kind="stable", ignore_index=True)


def _read(path: Path, options: ReadOptions) -> xr.Dataset:
    with reading(path, "Blackrock"):
        packets, rate, labels = _packets(path)
        ticks = packets["tick"].astype(np.int64)
        ids = packets["id"].astype(np.int64)
        if packets["tick"].itemsize == 4:
            ids[ticks == _CONTINUATION] = -1
        spikes = (ids > _DIGITAL) & (ids <= _LAST_ELECTRODE)
        if not spikes.any():
            raise NoSpikesError(
                "it holds no spikes. For a sampled signal, read the .ns1–.ns6 file."
            )
        timed = ticks[spikes | (ids == _DIGITAL)]
        if (steps := np.diff(timed)).min(initial=0) < -_DISORDER * rate:
            raise NeurodynError(
                f"its clock restarts after {steps.argmin() + 1:,} packets, so it holds several "
                "recordings. Split it at the restart, as NPMK's splitNEVResets does."
            )
        origin = timed.min() if timed.min() > CALENDAR_SECONDS * rate else 0
        times = (ticks - origin) / rate
        keys, positions = np.unique(
            ids[spikes] * 256 + packets["code"][spikes], return_inverse=True
        )
        electrodes, codes = np.divmod(keys, 256)
        units = electrode_units([labels.get(each) or f"ch{each}" for each in electrodes], codes)
        units.loc[codes == _NOISE, "quality"] = "noise"
        recording = make_spike_recording(times[spikes], positions, units)
        events = _events(packets, ids, times)
    if origin:
        note = f"{path.name}: its clock is a calendar's, so times count from its first packet."
        recording = with_note(recording, note)
    return with_events(recording, events) if len(events) else recording


BLACKROCK = Format(
    "Blackrock", ("spikes",), lambda path, head: head[:8] in (b"NEURALEV", b"BREVENTS"), _read
)
