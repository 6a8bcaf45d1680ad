"""Persyst: a .lay header, and the samples in a .dat file.

MNE's reader needs the patient's section to be filled in, and ignores the header's length, the
order of its channel map and its pauses, so the files are read here.
"""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from neurodyn.core.errors import NeurodynError
from neurodyn.core.lazy import lazy_signal
from neurodyn.io.fields.contents import Contents, Stream
from neurodyn.io.fields.faults import companion, count_records, damaged, sibling
from neurodyn.io.fields.ini import read_sections, settings
from neurodyn.io.fields.signals import Interleaved, scaled

_SAMPLE_TYPES: dict[str, np.dtype] = {"0": np.dtype("<i2"), "7": np.dtype("<i4")}


def is_persyst(path: Path, head: bytes) -> bool:
    """A header, or a file of samples that has one beside it."""
    if path.suffix.lower() == ".dat":
        return sibling(path, ".lay") is not None
    return path.suffix.lower() == ".lay" and re.search(rb"(?m)^\W*\[\w+\]", head) is not None


def open_persyst(path: Path) -> Contents:
    """The recording, with its comments as events."""
    header = sibling(path, ".lay") or path
    sections, notes = read_sections(header), list[str]()
    about = settings(sections["fileinfo"])
    if about.get("filetype", "interleaved").lower() != "interleaved" or (
        about["datatype"] not in _SAMPLE_TYPES
    ):
        raise NeurodynError(
            f"{header}: its samples are not interleaved integers. Export it as EDF."
        )
    count, sfreq = int(about["waveformcount"]), float(about["samplingrate"])
    columns = sorted((int(line.rpartition("=")[2]), line) for line in sections["channelmap"])
    if len(columns) != count or any(i != number for i, (number, _) in enumerate(columns, 1)):
        raise damaged(header, "its channel map does not match its WaveformCount")
    # As MNE names them, so that one channel table serves both.
    names = [line.rpartition("=")[0].strip().upper().removesuffix("-REF") for _, line in columns]
    samples = companion(header, about["file"], ".dat", notes)
    dtype, offset = _SAMPLE_TYPES[about["datatype"]], int(about.get("headerlength", 0))
    length = count_records(samples, offset, count * dtype.itemsize)
    stored = lazy_signal(Interleaved(samples, dtype, count, offset), (count, length))
    signal = scaled(stored, np.full(count, float(about["calibration"])))
    stream = Stream(sfreq, pd.DataFrame({"name": names, "channel_unit": "uV"}), signal)
    return Contents([stream], _events(sections, sfreq), notes)


def _events(sections: dict[str, list[str]], sfreq: float) -> pd.DataFrame:
    """Comments are timed by the stored samples, so a pause becomes a join and not a gap."""
    comments = (line.split(",", 4) for line in sections.get("comments", []))
    rows = [(float(onset), text, float(duration)) for onset, duration, _, _, text in comments]
    clock = np.array([line.split("=") for line in sections.get("sampletimes", [])], float)
    if len(clock) > 1:
        onsets, stamps = clock[:, 0] / sfreq, clock[:, 1]
        # The stamps come from the computer's clock, which wanders against the amplifier's.
        paused = np.abs(np.diff(stamps - onsets)) > 0.1 + 1e-4 * np.diff(onsets)
        rows += [(onset, "boundary", 0.0) for onset in onsets[1:][paused]]
    return pd.DataFrame(rows, columns=["onset", "label", "duration"])
