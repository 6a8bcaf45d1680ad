"""Nihon Kohden: the .EEG file, with channel names in a .21E and events in a .LOG beside it."""

import re
import struct
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from neurodyn.core.errors import NeurodynError
from neurodyn.io.fields.contents import Contents
from neurodyn.io.fields.edf_header import decode
from neurodyn.io.fields.faults import require_bytes
from neurodyn.io.fields.signals import end_to_end
from neurodyn.io.fields.via_mne import open_with, raw_contents

_DEVICE = re.compile(rb"(EEG-\d{4}|QI-403|DAE-2100)[A-Z ]+V\d\d\.\d\d")
_WITHOUT = {
    ".21E": "the channels have the amplifier's default names",
    ".LOG": "there are no events",
}
_TRAILER_ALLOWANCE = 2**20


def is_nihon_kohden(path: Path, head: bytes) -> bool:
    """Whether an .eeg file is Nihon Kohden's, and not BrainVision's."""
    return path.suffix.lower() == ".eeg" and _DEVICE.match(head) is not None


def _block_lengths(path: Path) -> list[int]:
    """Each block's samples, checked against the file, since MNE allocates for what is promised."""
    with path.open("rb") as stream:

        def unpack(position: int, layout: str) -> tuple[int, ...]:
            require_bytes(path, position + struct.calcsize(layout))
            stream.seek(position)
            return struct.unpack(layout, stream.read(struct.calcsize(layout)))

        n_lists, listing = unpack(0x91, "<BI")
        lengths, end = [], 0
        for block in range(*unpack(listing + 17, "B")):
            (address,) = unpack(listing + 18 + 20 * block, "<I")
            rate, tenths, count = unpack(address + 0x1A, "<HI6xB")
            lengths.append(tenths * (rate & 0x3FFF) // 10)
            end = max(end, address + 0x27 + 10 * count + 2 * (count + 1) * lengths[-1])
    require_bytes(path, end)
    if n_lists != 1 or path.stat().st_size > 2 * end + _TRAILER_ALLOWANCE:
        raise NeurodynError(
            f"{path}: its samples lie outside the first list of blocks, as in the extended format "
            "of newer amplifiers. Export it as EDF."
        )
    return lengths


def open_nihon_kohden(path: Path) -> Contents:
    """The recording, with a join between its blocks."""
    import mne

    edges = np.cumsum([0, *_block_lengths(path)]).tolist()
    raw, notes = open_with(mne.io.read_raw_nihon, path, encoding="latin-1")
    notes += [
        f"{path.stem}{suffix} is missing, so {effect}."
        for suffix, effect in _WITHOUT.items()
        if not path.with_suffix(suffix).is_file()
    ]
    contents = raw_contents(raw, path)
    stream, events = contents.streams[0], contents.events
    # MNE misreads a span that begins inside one block and ends in another.
    signal = end_to_end([stream.signal[:, first:last] for first, last in pairwise(edges)])
    # MNE finds a channel's gain by its name, and so has none for a name that it had to number.
    stems = stream.channels["name"].str.replace(r"-\d+$", "-", regex=True)
    numbered = stems.isin([name[:-1] for name in raw.ch_names if name.endswith("-0")])
    # It also takes any name with an X or a Z in it for a channel that is not neural.
    channels = stream.channels.assign(channel_type="", channel_unit=np.where(numbered, "", "V"))
    # Latin-1 keeps every byte, whereas MNE leaves out an event that it cannot decode.
    events = events.assign(label=[decode(label.encode("latin-1")) for label in events["label"]])
    stream = replace(stream, channels=channels, signal=signal)
    return Contents([stream], events, notes, contents.attrs)
