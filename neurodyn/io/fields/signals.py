"""Lazy signals made from files and from each other. Classes, not closures, so that they pickle."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from neurodyn.core.errors import NeurodynError
from neurodyn.core.lazy import lazy_signal

# Gaps take no room in the signal, but they do in its time axis: 8 bytes a sample.
MOST_GAP_SAMPLES = 100_000_000

Piece = tuple[int, int, int]  # first sample in time, first sample as stored, length


def read_records(path: Path, dtype: DTypeLike, offset: int, first: int, last: int) -> np.ndarray:
    """Records ``[first, last)`` of those that begin at ``offset``."""
    position = offset + first * np.dtype(dtype).itemsize
    try:
        records = np.fromfile(path, dtype, last - first, offset=position)
    except OSError:
        records = np.empty(0)
    if len(records) < last - first:
        raise NeurodynError(
            f"{path}: the file was moved or cut short after it was opened. Read it again."
        )
    return records


@dataclass(frozen=True)
class Interleaved:
    """A file of frames, each with one sample of every channel."""

    path: Path
    dtype: np.dtype
    n_channels: int
    offset: int = 0

    def __call__(self, rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        frame = np.dtype((self.dtype, (self.n_channels,)))
        return read_records(self.path, frame, self.offset, start, stop)[:, rows].T


@dataclass(frozen=True)
class _Scaled:
    signal: xr.Variable
    gains: np.ndarray
    offsets: np.ndarray

    def __call__(self, rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        values = np.multiply(self.signal[rows, start:stop].values, self.gains[rows], order="C")
        values += self.offsets[rows]
        return values


def scaled(signal: xr.Variable, gains: np.ndarray, offsets: np.ndarray | float = 0) -> xr.Variable:
    """Each channel times its gain, plus its offset."""
    gains = np.asarray(gains, float)[:, None]
    offsets = np.zeros_like(gains) + np.reshape(offsets, (-1, 1))
    if (gains == 1).all() and not offsets.any():
        return signal
    if signal.ndim == 3:
        return xr.Variable(signal.dims, signal.values * gains + offsets)
    return lazy_signal(_Scaled(signal, gains, offsets), (signal.shape[0], signal.shape[1]))


@dataclass(frozen=True)
class _Placed:
    signals: Sequence[xr.Variable]
    starts: np.ndarray
    stored: np.ndarray
    stops: np.ndarray

    def __call__(self, rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        values = np.full((len(rows), stop - start), np.nan)
        for index in np.flatnonzero((self.starts < stop) & (self.stops > start)).tolist():
            first, last = max(start, self.starts[index]), min(stop, self.stops[index])
            shift = self.stored[index] - self.starts[index]
            part = self.signals[index][rows, int(first + shift) : int(last + shift)]
            values[:, first - start : last - start] = part.values
        return values


def placed(signals: Sequence[xr.Variable], pieces: Sequence[Piece], length: int) -> xr.Variable:
    """One piece of each signal at its place in time, with NaN elsewhere."""
    if list(pieces) == [(0, 0, length)] and signals[0].shape[1] == length:
        return signals[0]
    starts, stored, lengths = np.array(pieces).T
    reader = _Placed(signals, starts, stored, starts + lengths)
    return lazy_signal(reader, (signals[0].shape[0], length))


def end_to_end(signals: Sequence[xr.Variable]) -> xr.Variable:
    """Signals of the same channels, one after another."""
    edges = np.cumsum([0, *(signal.shape[1] for signal in signals)])
    pieces = [(int(edges[i]), 0, signal.shape[1]) for i, signal in enumerate(signals)]
    return placed(signals, pieces, int(edges[-1]))


@dataclass(frozen=True)
class _Stacked:
    signals: Sequence[xr.Variable]
    edges: np.ndarray

    def __call__(self, rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        values = np.empty((len(rows), stop - start))
        owners = np.searchsorted(self.edges, rows, side="right") - 1
        for owner in np.unique(owners):
            own_rows = rows[owners == owner] - self.edges[owner]
            values[owners == owner] = self.signals[owner][own_rows, start:stop].values
        return values


def stacked(signals: Sequence[xr.Variable]) -> xr.Variable:
    """The channels of several signals of one length."""
    if len(signals) == 1:
        return signals[0]
    edges = np.cumsum([0, *(signal.shape[0] for signal in signals)])
    return lazy_signal(_Stacked(signals, edges), (int(edges[-1]), signals[0].shape[1]))


def check_gap_total(missing: float, stored: int, path: Path) -> None:
    """Refuse gaps whose time axis alone would fill the memory."""
    if missing > max(MOST_GAP_SAMPLES, stored):
        raise NeurodynError(
            f"{path}: its gaps add up to {missing:,.0f} samples, and the limit is "
            f"{MOST_GAP_SAMPLES:,}. Unless a time stamp is damaged, export each part as a file of "
            "its own, and give nd.read the list of them."
        )


def find_pieces(starts: np.ndarray, lengths: np.ndarray, path: Path) -> list[Piece]:
    """Merge stored records into unbroken pieces. ``starts`` are in samples, and may be fractions.

    A record follows on unless it starts over half a sample late; up to one early is jitter.
    """
    late = np.diff(starts) - lengths[:-1]
    if not np.isfinite(starts).all() or (late < -1).any():
        raise NeurodynError(
            f"{path}: its time stamps run backwards, as when a clock is reset. "
            "Export each part as a file of its own, and give nd.read the list of them."
        )
    check_gap_total(starts[-1] - lengths[:-1].sum(), lengths.sum(), path)
    firsts = np.flatnonzero(np.r_[True, late > 0.5])
    stored = np.r_[0, np.cumsum(lengths)]
    pieces: list[Piece] = []
    end = 0
    for first, last in zip(firsts, [*firsts[1:], len(starts)], strict=True):
        start, length = max(round(starts[first]), end), int(stored[last] - stored[first])
        pieces.append((start, int(stored[first]), length))
        end = start + length
    return pieces


def gaps_between(
    pieces: Sequence[Piece], length: int, sfreq: float, channel: str = ""
) -> tuple[tuple[float, float, str], ...]:
    """The time that no piece covers, in seconds."""
    ends = [0, *(start + size for start, _, size in pieces)]
    starts = [*(start for start, _, _ in pieces), length]
    return tuple(
        (a / sfreq, b / sfreq, channel) for a, b in zip(ends, starts, strict=True) if a < b
    )


def spread(
    signal: xr.Variable, starts: np.ndarray, lengths: np.ndarray, sfreq: float, path: Path
) -> tuple[xr.Variable, tuple[tuple[float, float, str], ...]]:
    """A signal stored without its gaps, laid out in time, and those gaps. ``starts``: seconds."""
    pieces = find_pieces((starts - starts[0]) * sfreq, lengths, path)
    length = pieces[-1][0] + pieces[-1][2]
    return placed([signal] * len(pieces), pieces, length), gaps_between(pieces, length, sfreq)
