"""BrainVision: a .vhdr header, a .vmrk file of markers and the samples in a third file."""

import re
from dataclasses import replace
from pathlib import Path

from neurodyn.core.errors import NeurodynError
from neurodyn.io.fields.contents import Contents
from neurodyn.io.fields.faults import (
    companion,
    count_records,
    damaged,
    hushed,
    require_bytes,
    sibling,
)
from neurodyn.io.fields.ini import read_sections, settings
from neurodyn.io.fields.via_mne import annotation_table, noted, open_with, raw_contents

_SAMPLE_BYTES = {"INT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}
_HEADER = re.compile(rb"Brain ?Vision.{0,30}Header File")


def is_brainvision(path: Path, head: bytes) -> bool:
    """A header, or a file of samples or markers that has one beside it."""
    if path.suffix.lower() in (".eeg", ".dat", ".vmrk"):
        return sibling(path, ".vhdr") is not None
    return path.suffix.lower() == ".vhdr" and _HEADER.search(head[:100]) is not None


def open_brainvision(path: Path) -> Contents:
    """The recording, once its three files are found to agree."""
    import mne

    header = sibling(path, ".vhdr") or path
    sections = read_sections(header)
    common, notes = settings(sections["common infos"]), list[str]()
    entries = [line.partition("=")[2].split(",") for line in sections["channel infos"]]
    if len(entries) != int(common["numberofchannels"]):
        raise damaged(header, "its list of channels does not match its NumberOfChannels")
    samples = companion(header, common["datafile"], ".eeg", notes)
    if common.get("dataformat") == "BINARY":
        _check_binary(samples, common, settings(sections["binary infos"]), len(entries))
    markers = common.get("markerfile") and companion(header, common["markerfile"], ".vmrk", notes)
    raw, _ = open_with(
        mne.io.read_raw_brainvision,
        header,
        overrides={"data_fname": samples, "marker_fname": False},
    )
    contents = raw_contents(raw, header)
    stream = contents.streams[0]
    units = [_unit(entry[3].strip() if len(entry) > 3 else "") for entry in entries]
    # MNE calls "misc" any channel without a position, so its types are set aside.
    channels = stream.channels.assign(channel_type="", channel_unit=units)
    contents = replace(contents, streams=[replace(stream, channels=channels)])
    if markers:
        with hushed():
            annotations = mne.read_annotations(markers, sfreq=stream.sfreq)
        contents = replace(contents, events=annotation_table(annotations))
    return noted(contents, notes)


def _unit(stated: str) -> str:
    """The unit of the values that MNE returns. It converts only the units that it knows."""
    if stated in ("", "V", "mV", "µV", "uV", "nV"):
        return "V"
    return "S" if stated in ("µS", "uS") else stated


def _check_binary(path: Path, common: dict[str, str], binary: dict[str, str], count: int) -> None:
    if binary["binaryformat"] not in _SAMPLE_BYTES or binary.get("usebigendianorder") == "YES":
        raise NeurodynError(
            f"{path}: its samples are of a type that cannot be read. "
            "Export them as little-endian INT_16, INT_32 or IEEE_FLOAT_32."
        )
    frame = count * _SAMPLE_BYTES[binary["binaryformat"]]
    require_bytes(path, frame * int(common.get("datapoints", 0)))
    count_records(path, 0, frame)
