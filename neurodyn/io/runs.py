"""Joining several runs of one subject into one Recording. Runs are numbered from 1."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.channels import channel_column, channel_positions, spike_positions, take_channels
from neurodyn.core.errors import NeurodynError, listing
from neurodyn.core.history import logs_of, with_note
from neurodyn.core.recording import (
    intervals_of,
    make_recording,
    names_along,
    table_along,
    time_columns_of,
    with_events,
    with_intervals,
    with_trial_columns,
)
from neurodyn.io.fields.signals import end_to_end

# Rates that were measured from time stamps differ by parts in a million.
_SAME_RATE = 1e-5


def join_runs(runs: Sequence[xr.Dataset], names: Sequence[str]) -> xr.Dataset:
    """One Recording, with the first run's order of channels. ``names`` are for messages."""
    first = runs[0]
    for run, name in zip(runs[1:], names[1:], strict=True):
        if problem := _mismatch(first, run):
            raise NeurodynError(f"{names[0]} and {name} cannot be joined as runs: {problem}")
    runs = [take_channels(run, channel_positions(run, first["channel"].values)) for run in runs]
    if "spike_trial" in first:
        joined = _join_spike_trials(runs)
    elif "spike_time" in first:
        joined = _join_spikes(runs)
    elif "trial" in first.dims:
        joined = _join_trials(runs)
    else:
        joined = _join_fields(runs)
    return _with_shared_description(joined, runs, names)


def _kind(run: xr.Dataset) -> str:
    if "signal" in run:
        return "fields cut into trials" if "trial" in run.dims else "continuous fields"
    return "spikes by trial" if "spike_trial" in run else "continuous spikes"


def _mismatch(first: xr.Dataset, run: xr.Dataset) -> str | None:
    if _kind(first) != _kind(run):
        return f"one holds {_kind(first)}, the other {_kind(run)}. Read them apart."
    rates = first.attrs.get("sfreq", 0), run.attrs.get("sfreq", 0)
    if "signal" in first and not math.isclose(*rates, rel_tol=_SAME_RATE):
        return f"their rates are {rates[0]:.10g} and {rates[1]:.10g} Hz. Read them apart."
    if odd := sorted(set(first["channel"].values) ^ set(run["channel"].values)):
        return f"only one has {listing(odd)}. Name the channels that they share with channels=."
    if "signal" not in first:
        return None
    ours, theirs = (
        dict(zip(r["channel"].values, channel_column(r, "channel_unit", r.unit), strict=True))
        for r in (first, run)
    )
    if odd := [name for name in ours if ours[name] != theirs[name]]:
        return f"the units of {listing(odd)} differ. Leave those out with channels=."
    if "band" in first.dims or "band" in run.dims:
        return "they hold band power. Join them with xarray.concat along trial."
    starts = float(first["time"][0]), float(run["time"][0])
    if abs(starts[0] - starts[1]) * rates[0] > 0.01:
        return f"their trials start at {starts[0]:g} and {starts[1]:g} s. Cut them alike."
    return None


def _numbered(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The runs' rows in one table, with the number of each one's run."""
    parts = [
        table.rename(columns={"run": "event_run"}).assign(run=number)
        for number, table in enumerate(tables, 1)
        if len(table)
    ]
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


def _time_columns(runs: Sequence[xr.Dataset], dim: str = "event") -> set[str]:
    return {name for run in runs for name in time_columns_of(run, dim)}


def _on_one_clock(joined: xr.Dataset, runs: Sequence[xr.Dataset], edges: np.ndarray) -> xr.Dataset:
    """Add the runs' events and intervals, where run ``i`` lasts from ``edges[i]`` to the next."""
    events, intervals, times = [], [], _time_columns(runs)
    for index, run in enumerate(runs):
        table, spans, start = table_along(run, "event"), intervals_of(run), edges[index]
        moved = table.columns.intersection(["onset", *times])
        stretch = run.attrs["sfreq"] / runs[0].attrs["sfreq"] if "signal" in run else 1.0
        table[moved] = table[moved] * stretch + start
        # An event outside its own run must not be given another run's signal.
        low = start if index else -np.inf
        high = edges[index + 1] if index + 1 < len(runs) else np.inf
        table[moved] = table[moved].mask((table[moved] < low) | (table[moved] >= high))
        events.append(table)
        spans[["start", "stop"]] = (spans[["start", "stop"]] * stretch + start).clip(low, high)
        intervals.append(spans)
    joins = pd.DataFrame({"start": edges[1:-1], "stop": edges[1:-1], "reason": "join"})
    for table in (*intervals, joins):
        joined = with_intervals(joined, table)
    table = _numbered(events)
    if table.empty:
        return joined
    lost = table["onset"].isna().sum() - sum(np.isnan(r.get("onset", [])).sum() for r in runs)
    if lost:
        note = f"Events that lie outside their own run have no onset now: {int(lost)} of them."
        joined = with_note(joined, note)
    return with_events(joined, table, times)


def _join_fields(runs: Sequence[xr.Dataset]) -> xr.Dataset:
    signal = end_to_end([run["signal"].variable.transpose("channel", "time") for run in runs])
    sfreq = runs[0].attrs["sfreq"]
    joined = make_recording(signal, sfreq=sfreq, channels=list(runs[0]["channel"].values))
    return _on_one_clock(joined, runs, np.cumsum([0, *(r.sizes["time"] for r in runs)]) / sfreq)


def _join_trials(runs: Sequence[xr.Dataset]) -> xr.Dataset:
    first, longest = runs[0], max(run.sizes["time"] for run in runs)
    signals = [run["signal"].variable.transpose("trial", "channel", "time") for run in runs]
    padded = [signal.pad(time=(0, longest - signal.sizes["time"])) for signal in signals]
    joined = make_recording(
        np.concatenate([signal.values for signal in padded]),
        sfreq=first.attrs["sfreq"],
        channels=list(first["channel"].values),
        tmin=float(first["time"][0]),
    )
    tables = [table_along(run, "trial").assign(trial_in_run=run["trial"].values) for run in runs]
    return with_trial_columns(joined, _numbered(tables), _time_columns(runs, "trial"))


def _spikes(runs: Sequence[xr.Dataset], times: Sequence[np.ndarray]) -> xr.Dataset:
    variables = {
        "spike_time": ("spike", np.concatenate(times)),
        "spike_channel": ("spike", np.concatenate([spike_positions(run) for run in runs])),
    }
    return xr.Dataset(variables, {"channel": runs[0]["channel"].values})


def _join_spikes(runs: Sequence[xr.Dataset]) -> xr.Dataset:
    """A file of spikes seldom says how long it is, so each run ends just after its last time."""
    firsts, lasts = np.array([_extent(run) for run in runs]).T
    if (firsts[1:] < 0).any():
        raise NeurodynError(
            "A later run has times below zero, so it cannot be joined. Read it apart."
        )
    edges = np.cumsum([0, *(np.floor(lasts * 1000) + 1) / 1000])
    times = [run["spike_time"].values + start for run, start in zip(runs, edges, strict=False)]
    return _on_one_clock(_spikes(runs, times), runs, edges)


def _extent(run: xr.Dataset) -> tuple[float, float]:
    names = ("spike_time", "onset", "interval_start", "interval_stop", *time_columns_of(run))
    times = np.concatenate([run[name].values for name in names if name in run])
    finite = times[np.isfinite(times)]
    return run["spike_time"].values.min(initial=0), finite.max(initial=0)


def _join_spike_trials(runs: Sequence[xr.Dataset]) -> xr.Dataset:
    """Each trial has its own clock already, and needs only a number that no other run uses."""
    joined = _spikes(runs, [run["spike_time"].values for run in runs])
    events, numbers, count = [], [], 0
    for run in runs:
        table, spans = table_along(run, "event"), intervals_of(run)
        listed = [run["spike_trial"].values, *(t["trial"] for t in (table, spans) if "trial" in t)]
        trials = pd.Index(pd.concat(map(pd.Series, listed)).dropna().unique()).sort_values()
        renumbered = pd.Series(count + np.arange(len(trials)), trials)
        numbers.append(renumbered.loc[run["spike_trial"].values].to_numpy())
        if len(table):
            table = table.assign(trial=table["trial"].map(renumbered), trial_in_run=table["trial"])
        events.append(table)
        # A span of no one trial applies to every trial of its run, and to no other run's.
        own = spans["trial"].map(renumbered) if "trial" in spans else pd.Series(index=spans.index)
        general = spans[own.isna()].drop(columns="trial", errors="ignore")
        joined = with_intervals(joined, spans.assign(trial=own)[own.notna()])
        joined = with_intervals(joined, general.merge(renumbered.rename("trial"), how="cross"))
        count += len(trials)
    joined = joined.assign(spike_trial=("spike", np.concatenate(numbers)))
    table = _numbered(events)
    return joined if table.empty else with_events(joined, table, _time_columns(runs))


def _with_shared_description(
    joined: xr.Dataset, runs: Sequence[xr.Dataset], names: Sequence[str]
) -> xr.Dataset:
    """The first run's channel table and attributes, with what any run says against the data."""
    first = runs[0]
    coords = {
        name: run[name].variable for run in runs[::-1] for name in names_along(run, "channel")
    }
    if "bad" in coords:
        bad = np.any([channel_column(run, "bad", False) for run in runs], axis=0)
        coords["bad"] = xr.Variable("channel", bad)
    attrs: dict[Any, Any] = dict(first.attrs)
    if "bandwidth" in attrs:
        lows, highs = zip(*(run.attrs["bandwidth"] for run in runs), strict=True)
        attrs["bandwidth"] = [max(lows), min(highs)]
    for key in ("notes", "dropped"):
        entries = [entry for data in (*runs, joined) for entry in logs_of(data)[key]]
        attrs[key] = [entry for index, entry in enumerate(entries) if entry not in entries[:index]]
    joined = joined.assign_coords(coords).assign_attrs(attrs)
    bare = [name for run, name in zip(runs, names, strict=True) if not run.sizes.get("event")]
    if "event" in joined.dims and bare:
        joined = with_note(joined, f"Some runs have no events: {listing(bare)}.")
    return joined
