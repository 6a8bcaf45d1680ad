"""Signals that stay on disk, or uncomputed, until they are indexed."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike
from xarray.backends import BackendArray
from xarray.core import indexing

# read(channels, start, stop) gives those channels, by position, over those samples.
BlockReader = Callable[[np.ndarray, int, int], np.ndarray]

# How many values, over all channels, one block of a long signal holds.
BLOCK_VALUES = 2**24


class _LazySignal(BackendArray):
    def __init__(self, read: BlockReader, shape: tuple[int, int], dtype: DTypeLike) -> None:
        self.read = read
        self.shape = shape
        self.dtype = np.dtype(dtype)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.OUTER_1VECTOR, self._outer
        )

    def __deepcopy__(self, memo: dict[int, Any]) -> "_LazySignal":
        return self

    def _outer(self, key: tuple[Any, Any]) -> np.ndarray:
        channels = np.arange(self.shape[0])[key[0]]
        samples = range(self.shape[1])[key[1]] if isinstance(key[1], slice) else key[1]
        rows = np.atleast_1d(channels)
        if isinstance(samples, range) and samples.step == 1:
            values = self._span(rows, samples.start, max(samples.start, samples.stop))
        else:
            values = self._scattered(rows, np.atleast_1d(samples))
            values = values if np.ndim(samples) else values[:, 0]
        return values if np.ndim(channels) else values[0]

    def _span(self, rows: np.ndarray, start: int, stop: int) -> np.ndarray:
        spans = list(blocks(start, stop, self.shape[0])) if rows.size else []
        if len(spans) == 1:
            return np.asarray(self.read(rows, start, stop), self.dtype)
        values = np.empty((rows.size, stop - start), self.dtype)
        for first, last in spans:
            values[:, first - start : last - start] = self.read(rows, first, last)
        return values

    def _scattered(self, rows: np.ndarray, samples: np.ndarray) -> np.ndarray:
        values = np.empty((rows.size, samples.size), self.dtype)
        for first, last in blocks(0, self.shape[1], self.shape[0]):
            inside = (samples >= first) & (samples < last)
            if inside.any():
                wanted = samples[inside]
                span = self._span(rows, int(wanted.min()), int(wanted.max()) + 1)
                values[:, inside] = span[:, wanted - wanted.min()]
        return values


def blocks(start: int, stop: int, n_channels: int) -> Iterator[tuple[int, int]]:
    """Split a span of samples into pieces that fit in memory."""
    length = max(BLOCK_VALUES // max(n_channels, 1), 1)
    for first in range(start, stop, length):
        yield first, min(first + length, stop)


def lazy_signal(
    read: BlockReader, shape: tuple[int, int], dtype: DTypeLike = np.float64
) -> xr.Variable:
    """A ``(channel, time)`` variable that calls ``read`` for just the part that is asked for."""
    array = indexing.LazilyIndexedArray(_LazySignal(read, shape, dtype))
    return xr.Variable(("channel", "time"), array)


def block_reader(signal: xr.DataArray) -> BlockReader:
    """Read parts of a signal, lazy or not, whose first axis is ``channel`` and last is ``time``.

    A part may be a view of the signal, and must not be written to.
    """
    variable = signal.variable

    def read(channels: np.ndarray, start: int, stop: int) -> np.ndarray:
        span = variable[..., start:stop]
        return (span if np.array_equal(channels, range(len(span))) else span[channels]).values

    return read
