"""The adapter for whatever neo opens: Blackrock, Micromed, TDT, Intan, Plexon and others."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from neurodyn.core.errors import NeurodynError
from neurodyn.core.lazy import lazy_signal
from neurodyn.io.fields.channel_kinds import unique_names
from neurodyn.io.fields.contents import Contents, Stream
from neurodyn.io.fields.faults import damaged, hushed, translated
from neurodyn.io.fields.merging import merged_by_rate
from neurodyn.io.fields.signals import end_to_end, scaled, spread
from neurodyn.io.spikes.from_neo import neo_events

_TYPE_BY_STREAM = {"stim": r"digital|sync", "misc": r"aux|analog|adc|supply|stim|\bai\b|nidq"}
# Seconds. A clock that starts later than this counts from 1970, and would give the date away.
_CALENDAR_TIME = 1e8


class NeoFile:
    """One of neo's readers. It maps the file into memory, so a pickled copy opens it anew."""

    def __init__(self, reader: str, path: Path, **options: Any) -> None:
        self.reader, self.path, self.options = reader, path, options
        self._rawio: Any = None

    @property
    def rawio(self) -> Any:
        if self._rawio is None:
            import neo.rawio

            with hushed():
                rawio = getattr(neo.rawio, self.reader)(str(self.path), **self.options)
                rawio.parse_header()
            self._rawio = rawio
        return self._rawio

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_rawio": None}


class _Samples:
    def __init__(self, file: NeoFile, stream: int, segment: int) -> None:
        self.file, self.stream, self.segment = file, stream, segment

    def __call__(self, rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        picks, order = np.unique(rows, return_inverse=True)
        with translated(self.file.path, self.file.reader.removesuffix("RawIO")):
            chunk = self.file.rawio.get_analogsignal_chunk(
                0, self.segment, start, stop, self.stream, channel_indexes=picks
            )
        if len(chunk) != stop - start:
            raise damaged(self.file.path, "the file is cut short")
        return chunk.T[order]


def neo_contents(file: NeoFile) -> Contents:
    """Every stream of signals, with its segments laid out in time, and the events."""
    rawio = file.rawio
    if rawio.block_count() > 1:
        raise _several_clocks(file.path)
    names = np.array(unique_names([str(name) for name in rawio.header["signal_channels"]["name"]]))
    found = (_stream(file, index, names) for index in range(rawio.signal_streams_count()))
    streams = [stream for stream in found if stream is not None]
    if not streams:
        return Contents([])
    events, origin = neo_events(rawio), min(stream.start for stream in streams)
    if origin > _CALENDAR_TIME:
        streams = [replace(stream, start=stream.start - origin) for stream in streams]
        events = events.assign(onset=events["onset"] - origin)
    return Contents(merged_by_rate(streams, file.path), events)


def _several_clocks(path: Path) -> NeurodynError:
    return NeurodynError(
        f"{path}: it holds several recordings, each with its own clock. Read it with neo, and "
        "give nd.read one Block or Segment."
    )


def _stream(file: NeoFile, index: int, names: np.ndarray) -> Stream | None:
    rawio = file.rawio
    stream = rawio.header["signal_streams"][index]
    own = rawio.header["signal_channels"]["stream_id"] == stream["id"]
    channels = rawio.header["signal_channels"][own]
    sizes = {s: int(rawio.get_signal_size(0, s, index)) for s in range(rawio.segment_count(0))}
    sizes = {segment: size for segment, size in sizes.items() if size > 0}
    if not sizes or not len(channels):
        return None
    sfreq, lengths = float(channels["sampling_rate"][0]), np.array(list(sizes.values()))
    starts = np.array([float(rawio.get_signal_t_start(0, segment, index)) for segment in sizes])
    if (np.diff(starts) * sfreq < lengths[:-1] - 1).any():
        raise _several_clocks(file.path)
    parts = [lazy_signal(_Samples(file, index, s), (len(channels), n)) for s, n in sizes.items()]
    # A file that is cut short fails now, and not in the middle of an analysis.
    parts[-1][-1, -1].load()
    stored = scaled(end_to_end(parts), channels["gain"], channels["offset"])
    signal, gaps = spread(stored, starts, lengths, sfreq, file.path)
    kinds = (k for k, words in _TYPE_BY_STREAM.items() if re.search(words, stream["name"], re.I))
    table = {"name": names[own], "channel_type": next(kinds, ""), "channel_unit": channels["units"]}
    return Stream(sfreq, pd.DataFrame(table), signal, float(starts[0]), gaps)
