"""MNE's own files: raw signals, epochs, and events in a file beside them."""

import gzip
import os
import re
import struct
from dataclasses import replace
from pathlib import Path

import pandas as pd

from neurodyn.core.errors import NeurodynError
from neurodyn.io.fields.contents import Contents
from neurodyn.io.fields.faults import damaged, translated
from neurodyn.io.fields.via_mne import epochs_contents, noted, open_with, raw_contents

_FILE_ID = struct.pack(">iii", 100, 31, 20)
_BLOCK_START, _BLOCK_END = 104, 105
_RAW_BLOCKS, _EPOCHS_BLOCK, _EVENTS_BLOCK = {102, 112, 119}, 373, 361
_ENDING = re.compile(r"([-_](raw|meg|eeg|ieeg))?\.fif(\.gz)?$", re.IGNORECASE)


def is_fif(path: Path, head: bytes) -> bool:
    """Whether a file begins as FIF does, or is named as one that is compressed."""
    return head.startswith(_FILE_ID) or (path.name.endswith(".fif.gz") and head[:2] == b"\x1f\x8b")


def _blocks(path: Path) -> set[int]:
    """The kinds of block in the file. MNE would read a file that is cut short as a shorter one."""
    kinds, depth = set(), 0
    with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as stream:
        while len(tag := stream.read(16)) == 16:
            kind, _, size, following = struct.unpack(">iiii", tag)
            if size < 0:
                raise damaged(path, "a tag has a negative size")
            if kind == _BLOCK_START and size == 4:
                kinds.add(int.from_bytes(stream.read(4)))
            else:
                stream.seek(max(size, following - stream.tell()), os.SEEK_CUR)
            depth += (kind == _BLOCK_START) - (kind == _BLOCK_END)
            if following == -1:
                break
    if depth or not kinds or 0 < len(tag) < 16:
        raise damaged(path, "the file is cut short")
    return kinds


def open_fif(path: Path) -> Contents:
    """Epochs, or a raw signal with its annotations and any ``-eve.fif`` of the same name."""
    import mne

    kinds = _blocks(path)
    if _EPOCHS_BLOCK in kinds:
        epochs, notes = open_with(mne.read_epochs, path, proj=False)
        return noted(epochs_contents(epochs, typed=True), notes)
    if not kinds & _RAW_BLOCKS:
        raise NeurodynError(
            f"{path}: this FIF file holds neither a raw signal nor epochs. "
            "If it holds events, give it as events=, with the recording that it belongs to."
        )
    raw, notes = open_with(mne.io.read_raw_fif, path)
    for later_part in raw.filenames[1:]:
        _blocks(later_part)
    contents = raw_contents(raw, path, typed=True)
    stems = (_ENDING.sub("", path.name), path.name.removesuffix(".gz").removesuffix(".fif"))
    beside = (path.with_name(f"{stem}{mark}eve.fif") for stem in stems for mark in "-_")
    if found := next((file for file in beside if file.is_file()), None):
        events = read_fif_events(found, raw.info["sfreq"])
        if len(contents.events):
            events = pd.concat([contents.events, events.assign(channel=[()] * len(events))])
        contents = replace(contents, events=events)
    return noted(contents, notes)


def read_fif_events(path: Path, sfreq: float) -> pd.DataFrame:
    """An MNE events file, timed from the start of acquisition as its samples are."""
    import mne

    with translated(path, "an MNE events file"):
        if path.suffix != ".eve" and _EVENTS_BLOCK not in _blocks(path):
            raise NeurodynError(
                f"{path}: this FIF file holds no events. If it holds annotations, set them on the "
                "Raw with MNE, and give nd.read that Raw."
            )
        events, _ = open_with(mne.read_events, path)
    return pd.DataFrame({"onset": events[:, 0] / sfreq, "label": events[:, 2].astype(str)})
