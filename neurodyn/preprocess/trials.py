"""Which events start trials, and the labels that those trials carry."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.errors import NeurodynError, did_you_mean, listing
from neurodyn.core.recording import as_spelled, as_text, is_missing, names_along, time_columns_of
from neurodyn.core.timing import Window

Event = str | int | Sequence[str | int] | None

# Free-text annotations would otherwise give a coordinate each.
_MOST_OTHER_LABELS = 40


@dataclass(frozen=True)
class Trials:
    """Trials that are yet to be cut."""

    rows: np.ndarray  # each trial's position along "event", or along "trial" in data already cut
    times: np.ndarray  # when its event happened; NaN where it never did
    coords: dict[str, np.ndarray]  # its labels, with its name under "trial"

    @property
    def names(self) -> np.ndarray:
        return self.coords["trial"]

    def labels(self, kept: Any = slice(None)) -> dict[str, tuple[str, np.ndarray]]:
        """Coordinates for the trials that were kept."""
        return {name: ("trial", values[kept]) for name, values in self.coords.items()}

    def named(self, reasons: Mapping[int, str]) -> dict[Any, str]:
        """Reasons by trial name, from reasons by position."""
        return {self.names[index]: reasons[index] for index in sorted(reasons)}


def find_trials(data: xr.Dataset | xr.DataArray, event: Event, window: Window) -> Trials:
    """The trials that ``event`` picks: label(s), a column of times, or None for every event."""
    dim = "trial" if "trial" in data.dims else "event"
    if not data.sizes.get(dim):
        raise NeurodynError(
            "The recording has no events. Give nd.read a table of them with events=."
        )
    columns = {name: data[name].values for name in names_along(data, dim)}
    event = _spelled(event, columns)
    own_times = columns["onset"] if dim == "event" else np.zeros(data.sizes[dim])
    rows, all_times = _anchor(columns, own_times, event)
    _check_is_time(data, event, all_times)
    times = all_times[rows].astype(float)
    coords = {name: values[rows] for name, values in columns.items()}
    for name in time_columns_of(data, dim):
        coords[f"time_of_{name}"] = columns[name][rows] - times
    if dim == "trial":
        # Times that were relative to the old event become relative to the new one.
        shifted = {name: coords[name] - times for name in columns if name.startswith("time_of_")}
        if "onset" in coords and coords["onset"].dtype.kind == "f":
            shifted["onset"] = coords["onset"] + times
        return Trials(rows, times, coords | shifted | {"trial": data["trial"].values[rows]})
    if all_times is not own_times:
        coords["time_of_onset"] = own_times[rows] - times
    coords |= _other_events(columns, rows, times, window)
    return Trials(rows, times, coords | {"onset": times} | _names(coords.get("trial"), rows))


def lags_of(recording: xr.Dataset, trials: Trials, event: str | int) -> np.ndarray:
    """Seconds from each trial's own event to another of that trial; NaN where it has none.

    Without a ``trial`` column, a trial's events are those before the next trial's.
    """
    columns = {name: recording[name].values for name in names_along(recording, "event")}
    event = _spelled(event, columns)
    rows, times = _anchor(columns, columns["onset"], event)
    _check_is_time(recording, event, times)
    if as_text(event) not in columns["label"]:
        return times[trials.rows] - trials.times
    starts = np.append(np.sort(trials.times[np.isfinite(trials.times)]), np.inf)
    found = np.full(len(trials.rows), np.nan)
    for index, (row, time) in enumerate(zip(trials.rows, trials.times, strict=True)):
        lags = times[rows] - time
        if "trial" in columns:
            lags = lags[(columns["trial"][rows] == columns["trial"][row]) & ~np.isnan(lags)]
        else:
            following = starts[np.searchsorted(starts[:-1], time, "right")]
            lags = lags[(lags >= 0) & (times[rows] < following)]
        if lags.size:
            found[index] = lags[lags >= 0].min() if (lags >= 0).any() else lags.max()
    return found


def _spelled(event: Any, columns: dict[str, np.ndarray]) -> Any:
    """Labels and columns go by their names in any letter case, unless that is ambiguous."""
    if isinstance(event, list | tuple):
        return [_spelled(label, columns) for label in event]
    names = [*columns, *map(as_text, pd.unique(columns.get("label", np.array([]))))]
    return as_spelled(event, names) if isinstance(event, str) else event


def _anchor(
    columns: dict[str, np.ndarray], own_times: np.ndarray, event: Event
) -> tuple[np.ndarray, np.ndarray]:
    every_row = np.arange(len(own_times))
    if event is None:
        return every_row, own_times
    labels = np.array([as_text(label) for label in columns.get("label", [])], dtype=str)
    numeric = [name for name, values in columns.items() if values.dtype.kind in "fiu"]
    if isinstance(event, str) and event in numeric and event not in labels:
        return every_row, own_times if event == "onset" else columns[event].astype(float)
    wanted = [as_text(label) for label in np.atleast_1d(np.asarray(event, dtype=object))]
    known = list(pd.unique(labels))
    for label in wanted or [""]:
        if label not in known:
            raise NeurodynError(
                f'No event is labelled "{label}".{did_you_mean(label, known + numeric)} '
                f"Labels: {listing(known, 20)}. Columns of numbers: {listing(numeric, 20)}."
            )
    return np.flatnonzero(np.isin(labels, wanted)), own_times


def _check_is_time(data: xr.Dataset | xr.DataArray, event: Event, times: np.ndarray) -> None:
    """Times on a recording's clock spread out as its onsets do; durations and codes don't."""
    if "trial" in data.dims or "spike_trial" in data or str(event) in time_columns_of(data):
        return
    both = np.isfinite(times) & np.isfinite(data["onset"].values)
    times, onsets = times[both], data["onset"].values[both]
    if both.sum() > 2 and np.ptp(times) < np.ptp(onsets) / 4:
        raise NeurodynError(
            f'The column "{event}" looks like a duration or a code, not a time: it runs from '
            f"{times.min():g} to {times.max():g}, and the onsets from {onsets.min():g} to "
            f"{onsets.max():g} s. To align to the end of a duration, add it to the onsets as a new "
            "column. To pick trials by a code, use nd.select_trials."
        )


def _names(numbers: np.ndarray | None, rows: np.ndarray) -> dict[str, np.ndarray]:
    """Trials go by the table's own trial numbers if those tell them apart, or else by row."""
    if numbers is None:
        return {"trial": rows}
    if is_missing(numbers).any() or not pd.Index(numbers).is_unique:
        return {"trial": rows, "event_trial": numbers}
    whole = numbers.dtype.kind == "f" and (numbers == np.round(numbers)).all()
    return {"trial": numbers.astype(int) if whole else numbers}


def _other_events(
    columns: dict[str, np.ndarray], rows: np.ndarray, times: np.ndarray, window: Window
) -> dict[str, np.ndarray]:
    """For each other label, its nearest event in the same trial, or failing that in the window."""
    labels, onsets = columns["label"], columns["onset"]
    others = [label for label in pd.unique(labels) if label and label not in set(labels[rows])]
    if len(others) > _MOST_OTHER_LABELS:
        return {}
    found = {}
    for label in others:
        candidates = np.flatnonzero((labels == label) & ~np.isnan(onsets))
        relative = np.full(len(rows), np.nan)
        for index, (row, time) in enumerate(zip(rows, times, strict=True)):
            lags = onsets[candidates] - time
            if "trial" in columns:
                lags = lags[columns["trial"][candidates] == columns["trial"][row]]
            else:
                lags = lags[(lags >= window[0]) & (lags < window[1])]
            if lags.size:
                relative[index] = lags[np.abs(lags).argmin()]
        if not np.isnan(relative).all():
            found[f"time_of_{label}"] = relative
    return found
