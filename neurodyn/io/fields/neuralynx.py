"""Neuralynx's .ncs files, one or a folder of them, with the events of any .nev beside them.

MNE and neo refuse a folder whose channels differ in their gaps, so the records are read here.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from neurodyn.core.errors import listing
from neurodyn.core.lazy import lazy_signal
from neurodyn.io.fields.channel_kinds import unique_names
from neurodyn.io.fields.contents import Contents, Stream
from neurodyn.io.fields.faults import count_records, damaged, require_bytes
from neurodyn.io.fields.merging import merged_by_rate
from neurodyn.io.fields.signals import end_to_end, read_records, spread

_HEADER, _SIGNATURE, _TICK = 16384, b"######## Neuralynx", 1e-6
_RECORD = np.dtype([("tick", "<u8"), ("", "V8"), ("valid", "<u4"), ("samples", "<i2", 512)])
_EVENT = np.dtype(
    [("", "V6"), ("tick", "<u8"), ("", "V2"), ("ttl", "<u2"), ("", "V38"), ("text", "S128")]
)
_RECORDS_AT_ONCE = 2**13


@dataclass(frozen=True)
class _Samples:
    path: Path
    edges: np.ndarray  # how many valid samples precede each record
    volts: float

    def __call__(self, rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        first = int(np.searchsorted(self.edges, start, "right")) - 1
        last = int(np.searchsorted(self.edges, stop))
        records = read_records(self.path, _RECORD, _HEADER, first, last)
        samples = records["samples"][np.arange(512) < records["valid"][:, None]]
        wanted = samples[start - self.edges[first] : stop - self.edges[first]]
        return np.tile(wanted * self.volts, (len(rows), 1))


@dataclass(frozen=True)
class _File:
    path: Path
    name: str
    nominal_rate: float
    ticks: np.ndarray  # of the records that hold samples
    lengths: np.ndarray
    samples: _Samples
    unit: str


def _files(folder: Path, suffix: str) -> list[Path]:
    found = [p for p in folder.iterdir() if p.suffix.lower() == suffix and p.name[0] != "."]
    # CSC2 comes before CSC10.
    return sorted(found, key=lambda p: re.sub(r"\d+", lambda m: m[0].zfill(9), p.stem))


def is_neuralynx(path: Path, head: bytes) -> bool:
    """An .ncs file, or a folder of them, or the events file in that folder."""
    if path.is_dir():
        return bool(_files(path, ".ncs"))
    suffix = path.suffix.lower()
    return head.startswith(_SIGNATURE) and (
        suffix == ".ncs" or (suffix == ".nev" and bool(_files(path.parent, ".ncs")))
    )


def _header(path: Path) -> dict[str, str]:
    require_bytes(path, _HEADER)
    with path.open("rb") as stream:
        text = stream.read(_HEADER)
    if not text.startswith(_SIGNATURE):
        raise damaged(path, "it has no Neuralynx header")
    pairs = re.findall(r"^\s*-(\w+)[ \t]+([^\r\n\0]*)", text.decode("latin-1"), re.MULTILINE)
    return {key: value.strip(' \t"') for key, value in pairs}


def _scan(path: Path) -> _File:
    header = _header(path)
    count = count_records(path, _HEADER, _RECORD.itemsize)
    ticks, valid = np.empty(count, np.int64), np.empty(count, np.int64)
    for at in range(0, count, _RECORDS_AT_ONCE):
        span = slice(at, min(at + _RECORDS_AT_ONCE, count))
        records = read_records(path, _RECORD, _HEADER, span.start, span.stop)
        ticks[span], valid[span] = records["tick"], records["valid"]
    if valid.max() > 512 or not valid.any():
        raise damaged(path, "its records do not hold from 0 to 512 samples each")
    sign = -1 if header.get("InputInverted", "").lower() == "true" else 1
    volts = sign * float(header.get("ADBitVolts", "1").split()[0])
    return _File(
        path=path,
        name=header.get("AcqEntName") or path.stem,
        nominal_rate=float(header["SamplingFrequency"]),
        ticks=ticks[valid > 0],
        lengths=valid[valid > 0],
        samples=_Samples(path, np.r_[0, np.cumsum(valid)], volts),
        unit="V" if "ADBitVolts" in header else "",
    )


def _true_rate(file: _File) -> float:
    """The rate by the clock that times the events, if the header's would drift by a sample."""
    steps, lengths = np.diff(file.ticks) * _TICK, file.lengths[:-1]
    period = np.median(steps / lengths) if steps.size else 0.0
    unbroken = np.abs(steps - lengths * period) < period / 2
    if not unbroken.any() or abs(period * file.nominal_rate - 1) > 0.05:
        return file.nominal_rate
    seconds, count = steps[unbroken].sum(), lengths[unbroken].sum()
    return file.nominal_rate if abs(seconds * file.nominal_rate - count) < 1 else count / seconds


def _channels(files: list[_File]) -> list[list[_File]]:
    """Each channel's files. A long session goes on in further files of the same channel."""
    channels: list[list[_File]] = []
    for file in files:
        for parts in channels:
            last = parts[-1]
            same = (last.name, last.nominal_rate) == (file.name, file.nominal_rate)
            if same and last.ticks[-1] < file.ticks[0]:
                parts.append(file)
                break
        else:
            channels.append([file])
    return channels


def _stream(parts: list[_File], name: str, sfreq: float, origin: int) -> Stream:
    stored = end_to_end([lazy_signal(p.samples, (1, int(p.lengths.sum()))) for p in parts])
    starts = (np.concatenate([part.ticks for part in parts]) - origin) * _TICK
    lengths = np.concatenate([part.lengths for part in parts])
    signal, gaps = spread(stored, starts, lengths, sfreq, parts[0].path)
    channels = pd.DataFrame({"name": [name], "channel_unit": parts[0].unit})
    return Stream(sfreq, channels, signal, float(starts[0]), gaps)


def _origin(folder: Path) -> int:
    """The session's first sample. Ticks count from 1970, and so would give the date away."""
    whole = [p for p in _files(folder, ".ncs") if p.stat().st_size >= _HEADER + _RECORD.itemsize]
    return min(int(read_records(path, _RECORD, _HEADER, 0, 1)["tick"][0]) for path in whole)


def _events(folder: Path, origin: int) -> pd.DataFrame:
    rows = []
    for path in _files(folder, ".nev"):
        _header(path)
        if path.stat().st_size > _HEADER:
            count = count_records(path, _HEADER, _EVENT.itemsize)
            records = read_records(path, _EVENT, _HEADER, 0, count)[["tick", "text", "ttl"]]
            rows += [
                ((tick - origin) * _TICK, text.partition(b"\0")[0].decode("latin-1").strip(), ttl)
                for tick, text, ttl in records.tolist()
            ]
    return pd.DataFrame(rows, columns=["onset", "label", "ttl"])


def open_neuralynx(path: Path) -> Contents:
    """The channel of one .ncs file, or all those of a folder."""
    folder = path if path.is_dir() else path.parent
    paths = [path] if path.suffix.lower() == ".ncs" else _files(folder, ".ncs")
    # Channels that were set up but not recorded leave a header and nothing else.
    unused = [file for file in paths if file.stat().st_size == _HEADER]
    if len(unused) == len(paths):
        raise damaged(path, "it holds no samples")
    files = [_scan(file) for file in paths if file not in unused]
    longest = {file.nominal_rate: file for file in sorted(files, key=lambda f: len(f.ticks))}
    rates = {nominal: _true_rate(file) for nominal, file in longest.items()}
    channels, origin = _channels(files), _origin(folder)
    stated = [parts[0].name for parts in channels]
    names = [
        parts[0].path.stem if stated.count(name) > 1 else name
        for parts, name in zip(channels, stated, strict=True)
    ]
    streams = [
        _stream(parts, name, rates[parts[0].nominal_rate], origin)
        for parts, name in zip(channels, unique_names(names), strict=True)
    ]
    notes = [f"No samples in {listing(file.name for file in unused)}."] if unused else []
    return Contents(merged_by_rate(streams, path), _events(folder, origin), notes)
