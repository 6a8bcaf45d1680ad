"""Blackrock's .ns1 to .ns6 files, with the events of the .nev of the same name."""

import struct
from dataclasses import replace
from pathlib import Path

from neurodyn.io.fields.contents import Contents
from neurodyn.io.fields.faults import damaged, require_bytes, sibling
from neurodyn.io.fields.via_neo import NeoFile, neo_contents

_SIGNAL_MARKS = (b"NEURALCD", b"BRSMPGRP", b"NEURALSG")
_EVENT_MARKS = (b"NEURALEV", b"BREVENTS")
_SUFFIXES = tuple(f".ns{number}" for number in range(1, 7))
_HEADER, _CHANNEL_HEADER = 314, 66


def _signal_files(path: Path) -> list[Path]:
    if path.suffix.lower() in _SUFFIXES:
        return [path]
    return [found for suffix in _SUFFIXES if (found := sibling(path, suffix))]


def is_blackrock(path: Path, head: bytes) -> bool:
    """A file of signals, or a file of events that has some beside it."""
    return head[:8] in _SIGNAL_MARKS + _EVENT_MARKS and bool(_signal_files(path))


def _check_header(path: Path) -> None:
    with path.open("rb") as stream:
        head = stream.read(_HEADER)
    if head.startswith(b"NEURALSG"):  # version 2.1, which states no sizes
        return
    require_bytes(path, _HEADER)
    size, count = struct.unpack("<10xI296xI", head)
    if size != _HEADER + count * _CHANNEL_HEADER:
        raise damaged(path, "the size of its header does not fit its number of channels")
    require_bytes(path, size + 1)


def open_blackrock(path: Path) -> Contents:
    """The signals of one file, or for a .nev those of every rate."""
    parts = []
    for file in _signal_files(path):
        _check_header(file)
        parts.append(neo_contents(NeoFile("BlackrockRawIO", file, nsx_to_load=int(file.suffix[3]))))
    return replace(parts[0], streams=[stream for part in parts for stream in part.streams])
