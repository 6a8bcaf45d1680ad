"""Putting channels that were stored apart, at one rate, on one time axis."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from neurodyn.io.fields.contents import Stream
from neurodyn.io.fields.signals import check_gap_total, gaps_between, placed, stacked


def merged(streams: Sequence[Stream], path: Path) -> Stream:
    """One stream. Where a channel starts late or ends early, it has a gap of its own."""
    if len(streams) == 1:
        return streams[0]
    sfreq, start = streams[0].sfreq, min(stream.start for stream in streams)
    pieces = [(round((s.start - start) * sfreq), 0, s.signal.shape[1]) for s in streams]
    length, longest = max(at + size for at, _, size in pieces), max(size for *_, size in pieces)
    check_gap_total(length - longest, longest, path)
    signals, spans = [], []
    for stream, piece in zip(streams, pieces, strict=True):
        signals.append(placed([stream.signal], [piece], length))
        own = [(a + piece[0] / sfreq, b + piece[0] / sfreq) for a, b, _ in stream.gaps]
        spans.append(own + [(a, b) for a, b, _ in gaps_between([piece], length, sfreq)])
    shared = set.intersection(*map(set, spans))
    gaps = [(*span, "") for span in shared] + [
        (*span, name)
        for stream, own in zip(streams, spans, strict=True)
        for span in set(own) - shared
        for name in stream.channels["name"]
    ]
    channels = pd.concat([stream.channels for stream in streams], ignore_index=True)
    return Stream(sfreq, channels, stacked(signals), start, tuple(sorted(gaps)))


def merged_by_rate(streams: Sequence[Stream], path: Path) -> list[Stream]:
    """One stream for each rate. The channels' names must differ already."""
    rates = dict.fromkeys(stream.sfreq for stream in streams)
    return [merged([s for s in streams if s.sfreq == rate], path) for rate in rates]
