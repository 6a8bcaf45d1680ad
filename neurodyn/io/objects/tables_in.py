"""Recordings and Activities from pandas tables."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.errors import NeurodynError, listing
from neurodyn.core.history import with_note, with_step
from neurodyn.core.recording import (
    as_text,
    column_values,
    make_recording,
    with_channel_columns,
    with_trial_columns,
)
from neurodyn.core.validation import field_signal
from neurodyn.io.format import ReadOptions
from neurodyn.io.objects.neo_segments import CHANNEL_COLUMNS
from neurodyn.io.sampled import rate_of_times
from neurodyn.io.spikes.building import make_spike_recording
from neurodyn.io.tables.units import check_time_unit, to_seconds

_WHERE = "The table"


def from_table(table: pd.DataFrame, *, sfreq: float | None = None) -> Any:
    """A Recording from a table; or an Activity, if it is of samples and has a ``trial`` column.

    The table has one of three shapes, with times in seconds:

    - a row per spike: ``spike_time``, and ``channel`` or ``unit``;
    - a row per sample: ``channel``, ``time`` and ``value``;
    - a row per time: a column per channel, and ``time`` unless ``sfreq`` is given.

    Other columns are labels, and must be constant within each trial or each channel.
    """
    if not isinstance(table, pd.DataFrame):
        raise NeurodynError(f"from_table needs a pandas DataFrame, not {type(table).__name__}.")
    recording = with_step(read_frame(table, ReadOptions(sfreq=sfreq)), "from_table", sfreq=sfreq)
    return field_signal(recording).rename(None) if "trial" in recording.dims else recording


def read_frame(table: pd.DataFrame, options: ReadOptions) -> xr.Dataset:
    """A Recording from a table of any of the shapes that `from_table` describes."""
    named = [name for name in table.index.names if name is not None and name not in table]
    table = (table.reset_index(named) if named else table).reset_index(drop=True)
    table = table.rename(columns=as_text)
    if "trial" not in table:
        table = table.rename(columns={"epoch": "trial"})  # as MNE calls it
    if table.empty or table.columns.has_duplicates:
        raise NeurodynError(f"{_WHERE} needs some rows, and columns of different names.")
    if blank := [
        key for key in ("trial", "channel", "unit") if key in table and table[key].hasnans
    ]:
        raise NeurodynError(f'{_WHERE} has rows with no "{blank[0]}". Fill them in, or drop them.')
    if "spike_time" in table:
        return _spikes(table, options)
    if "time" not in table and options.sfreq is None:
        raise NeurodynError(
            f'{_WHERE} needs a column "time" or "spike_time" in seconds, or else sfreq=. '
            f"Columns: {listing(table.columns)}."
        )
    return _fields(table, options)


def _seconds(column: pd.Series, options: ReadOptions) -> np.ndarray:
    if column.dtype.kind == "m":
        column, options = column.dt.total_seconds(), ReadOptions()
    if column.dtype.kind not in "fiu" or column.hasnans:
        raise NeurodynError(f'{_WHERE} needs a number of seconds in every row of "{column.name}".')
    unit = check_time_unit(options.time_unit) or "s"
    return to_seconds(column.to_numpy(float), unit, options.sfreq, _WHERE)


def _constant(table: pd.DataFrame, groups: np.ndarray) -> pd.DataFrame:
    """The columns that have one value in each group, with a row per group."""
    steady = (table.groupby(groups).nunique(dropna=False) == 1).all()
    return table.loc[np.unique(groups, return_index=True)[1], steady].reset_index(drop=True)


def _with_unread(recording: xr.Dataset, table: pd.DataFrame, *read: pd.DataFrame) -> xr.Dataset:
    unread = [name for name in table if not any(name in part for part in read)]
    note = f"Columns that label neither trials nor channels were not read: {listing(unread)}."
    return with_note(recording, note) if unread else recording


def _spikes(table: pd.DataFrame, options: ReadOptions) -> xr.Dataset:
    keys = [key for key in ("channel", "unit") if key in table]
    if not keys:
        raise NeurodynError(f'{_WHERE} needs a column "channel" or "unit" beside "spike_time".')
    positions, pairs = pd.factorize(pd.MultiIndex.from_frame(table[keys]))
    names = ["#".join(map(as_text, pair)) for pair in pairs]
    others = table.drop(columns=["spike_time", "trial", *keys], errors="ignore")
    units = _constant(others, positions)
    times = _seconds(table["spike_time"], options)
    recording = make_spike_recording(
        times, positions, units.assign(name=names), trials=table.get("trial")
    )
    return _with_unread(recording, others, units)


def _fields(table: pd.DataFrame, options: ReadOptions) -> xr.Dataset:
    cut, long = "trial" in table, "channel" in table
    trials, trial_names = pd.factorize(table["trial"] if cut else np.zeros(len(table)))
    channels, names = pd.factorize(table["channel"] if long else np.zeros(len(table)))
    samples, sfreq, tmin = _sample_numbers(table, [trials, channels], options)
    others = table.drop(columns=["trial", "channel", "time"], errors="ignore")
    if long and "value" not in table:
        raise NeurodynError(f'{_WHERE} has a column "channel", so it needs a column "value" too.')
    columns = others[["value"]] if long else _channel_columns(others, trials if cut else None)
    if columns.empty or any(dtype.kind not in "fiub" for dtype in columns.dtypes):
        raise NeurodynError(f"{_WHERE} has no samples that are numbers. Check its columns' types.")
    if pd.MultiIndex.from_arrays([trials, channels, samples]).has_duplicates:
        raise NeurodynError(
            f'{_WHERE} has several rows for one time. If it holds trials, add a column "trial".'
        )
    names = names if long else columns.columns
    values = np.full((len(trial_names), len(names), samples.max() + 1), np.nan)
    rows = channels[:, None] if long else np.arange(len(names))
    values[trials[:, None], rows, samples[:, None]] = columns.to_numpy(float, na_value=np.nan)
    recording = make_recording(
        values if cut else values[0], sfreq=sfreq, channels=names, unit="unknown", tmin=tmin * cut
    )
    if tmin and not cut:
        recording = with_note(recording, f"{_WHERE} starts at {tmin:g} s, which is now time 0.")
    others = others.drop(columns=columns.columns)
    of_channels = _constant(others, channels) if long else pd.DataFrame()
    of_trials = _constant(others, trials) if cut else pd.DataFrame()
    # A column of one value throughout fits both, and goes by its name.
    both = of_channels.columns.intersection(of_trials.columns)
    describing = both.intersection([*CHANNEL_COLUMNS, "channel_unit"])
    recording = with_channel_columns(recording, of_channels.drop(columns=both.drop(describing)))
    if cut:
        recording = recording.assign_coords(trial=column_values(trial_names))
        recording = with_trial_columns(recording, of_trials.drop(columns=describing))
    return _with_unread(recording, others, of_channels, of_trials)


def _channel_columns(table: pd.DataFrame, trials: np.ndarray | None) -> pd.DataFrame:
    """In a table with a column per channel, those of numbers that change within a trial."""
    numbers = table.select_dtypes("number")
    return numbers if trials is None else numbers.drop(columns=_constant(numbers, trials).columns)


def _sample_numbers(
    table: pd.DataFrame, groups: list[np.ndarray], options: ReadOptions
) -> tuple[np.ndarray, float, float]:
    """Each row's place on the time axis, with that axis's rate and start."""
    if "time" not in table:
        return table.groupby(groups).cumcount().to_numpy(), options.sfreq or 1.0, 0.0
    times, samples = np.unique(_seconds(table["time"], options).round(9), return_inverse=True)
    return samples, rate_of_times(times, options.sfreq, _WHERE), float(times[0])
