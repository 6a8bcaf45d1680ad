"""Counting spikes in bins that are tied to trials, and knowing which bins were observed."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.channels import spike_positions
from neurodyn.core.errors import NeurodynError, listing
from neurodyn.core.recording import as_text, intervals_of, is_missing
from neurodyn.core.timing import EDGE_TOLERANCE


@dataclass(frozen=True)
class Bins:
    """The bins of every trial, on the spikes' clock."""

    events: np.ndarray  # (trial,) times
    starts: np.ndarray  # (trial, time)
    stops: np.ndarray
    slack: float  # times this close to an edge are on it
    # Where each trial has its own clock: the clocks' names, and each trial's place among them.
    clock_names: pd.Index | None
    clocks: np.ndarray | None

    def keys(self, times: np.ndarray) -> np.ndarray:
        return _keys(times, None if self.clocks is None else self.clocks[:, None])


def place_bins(
    events: np.ndarray, numbers: np.ndarray | None, offsets: np.ndarray, width: float, step: float
) -> Bins:
    """Bins that start at ``offsets`` from each trial's event. ``numbers`` name trials' clocks."""
    starts = events[:, None] + offsets
    slack = max(EDGE_TOLERANCE * min(width, step), 4 * np.spacing(np.abs(starts).max()))
    if numbers is None:
        return Bins(events, starts, starts + width, slack, None, None)
    clocks, names = pd.Index([as_text(number) for number in numbers]).factorize()
    return Bins(events, starts, starts + width, slack, names, clocks)


def _clocks_of(numbers: np.ndarray, names: pd.Index) -> np.ndarray:
    """Each trial number's place among the names, or -1. As text, 2, 2.0 and "2" all match."""
    codes, distinct = pd.factorize(numbers, use_na_sentinel=False)
    return names.get_indexer([as_text(number) for number in distinct])[codes]


def spike_clocks(recording: xr.Dataset, bins: Bins) -> np.ndarray | None:
    """Each spike's place among the bins' clocks, where each trial has its own."""
    if bins.clock_names is None:
        return None
    numbers = recording["spike_trial"].values
    clocks = _clocks_of(numbers, bins.clock_names)
    if clocks.size and clocks.max() < 0:
        raise NeurodynError(
            f"The events' trials ({listing(bins.clock_names, 5)}) are not the spikes' trials "
            f"({listing(pd.unique(numbers), 5)}). Number them alike."
        )
    return clocks


def _keys(times: np.ndarray, clocks: np.ndarray | None) -> np.ndarray:
    """Values that sort by clock and then by time, as complex numbers do, with no rounding."""
    if clocks is None:
        return times
    keys = np.empty(times.shape, complex)
    keys.real, keys.imag = clocks, times
    return keys


def unit_spikes(recording: xr.Dataset, bins: Bins) -> Iterator[np.ndarray]:
    """Each unit's spikes, sorted, as keys that compare with those of the bins."""
    n_units, positions = recording.sizes["channel"], spike_positions(recording)
    # NumPy sorts 16-bit integers in linear time.
    order = np.argsort(positions.astype(np.int16) if n_units < 2**15 else positions, kind="stable")
    bounds = np.searchsorted(positions[order], np.arange(n_units + 1))
    spikes = _keys(recording["spike_time"].values.astype(float), spike_clocks(recording, bins))[
        order
    ]
    for unit in range(n_units):
        yield np.sort(spikes[bounds[unit] : bounds[unit + 1]])


def spike_counts(recording: xr.Dataset, bins: Bins) -> np.ndarray:
    """Spikes per ``(trial, channel, bin)``; NaN where a bin touches unobserved time."""
    # All units share the edges, so spikes are looked up among those and not the other way round.
    keys = bins.keys(np.stack([bins.starts, bins.stops]) - bins.slack)
    edges, ranks = np.unique(keys, return_inverse=True)
    starts, stops = ranks.reshape(keys.shape)
    counts = np.empty((len(starts), recording.sizes["channel"], starts.shape[1]))
    for unit, spikes in enumerate(unit_spikes(recording, bins)):
        earlier = np.bincount(
            np.searchsorted(edges, spikes, "right"), minlength=edges.size
        ).cumsum()
        counts[:, unit] = earlier[stops] - earlier[starts]
    _blank_unobserved(counts, recording, bins)
    return counts


def _blank_unobserved(rates: np.ndarray, recording: xr.Dataset, bins: Bins) -> None:
    intervals = intervals_of(recording)
    # Time starts at 0, unless the file gives another start or has spikes before it.
    if not np.isneginf(intervals["start"]).any() and not (recording["spike_time"] < 0).any():
        np.copyto(rates, np.nan, where=(bins.starts < -bins.slack)[:, None])
    joins = np.sort(intervals["start"][intervals["reason"] == "join"].to_numpy())
    if joins.size and bins.clocks is None:
        run = np.searchsorted(joins, bins.events + bins.slack)[:, None]
        early = np.searchsorted(joins, bins.starts + bins.slack) < run
        late = np.searchsorted(joins, bins.stops - bins.slack) > run
        np.copyto(rates, np.nan, where=(early | late)[:, None])
    units = {as_text(name): [index] for index, name in enumerate(recording["channel"].values)}
    for owner, spans in intervals[intervals["stop"] > intervals["start"]].groupby("channel"):
        touched = _touched(bins, spans)
        for unit in units.get(owner, []) if owner else range(len(units)):
            rates[:, unit][touched] = np.nan


def _touched(bins: Bins, spans: pd.DataFrame) -> np.ndarray:
    """Which bins overlap a span. A span that names no trial holds for all of them."""
    if bins.clock_names is None or "trial" not in spans.columns:
        return _overlaps(bins, spans, None)
    own = ~is_missing(spans["trial"].to_numpy())
    clocks = _clocks_of(spans["trial"].to_numpy()[own], bins.clock_names)
    return _overlaps(bins, spans[~own], None) | _overlaps(bins, spans[own], clocks)


def _overlaps(bins: Bins, spans: pd.DataFrame, clocks: np.ndarray | None) -> np.ndarray:
    starts, stops = bins.starts + bins.slack, bins.stops - bins.slack
    if clocks is not None:
        starts, stops = bins.keys(starts), bins.keys(stops)
    begun = np.searchsorted(np.sort(_keys(spans["start"].to_numpy(), clocks)), stops)
    ended = np.searchsorted(np.sort(_keys(spans["stop"].to_numpy(), clocks)), starts)
    return begun > ended
