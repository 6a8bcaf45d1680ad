"""Reading each of a subject's runs, with its channels and events, and joining them."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.channels import channel_column, channel_positions, is_neural, take_channels
from neurodyn.core.errors import NeurodynError, counted
from neurodyn.io.detect import existing, read_file
from neurodyn.io.event_sources import as_table, split_by_run, with_event_source, with_found_events
from neurodyn.io.fields.bids_names import recordings_in
from neurodyn.io.fields.contents import FieldOptions
from neurodyn.io.fields.faults import hushed
from neurodyn.io.fields.scale import with_unit_check
from neurodyn.io.layouts.reading import read_with_layout
from neurodyn.io.objects.reading import read_object
from neurodyn.io.request import EventFinder, Request, as_path, is_list, name_of, table_source
from neurodyn.io.runs import join_runs
from neurodyn.io.tables.channels import attach_channels


def read_runs(sources: list[Any], events: Any, request: Request) -> xr.Dataset:
    """One Recording from one run or several."""
    if request.layout is None:
        sources = [run for source in sources for run in _runs_in(source)]
    _check_runs(sources, events)
    runs = [_read_run(source, request) for source in sources]
    if is_list(events):
        tables = [table_source("events", table) for table in events]
    elif events is None or len(runs) == 1:
        tables = [table_source("events", events)] * len(runs)
    else:
        whole = table_source("events", events)
        cut = "trial" in runs[0].dims
        parts = None if cut else split_by_run(as_table(whole, request.event_options), len(runs))
        if parts is None:
            return _with_one_table(runs, sources, whole, request)
        tables = list(parts)
    runs = [_with_events(*each, request) for each in zip(runs, sources, tables, strict=True)]
    return runs[0] if len(runs) == 1 else join_runs(runs, name_of(sources))


def _runs_in(source: Any) -> list[Any]:
    """A BIDS folder stands for its runs, and anything else for itself."""
    path = as_path(source)
    return (recordings_in(path) if path and path.is_dir() else []) or [source]


def _check_runs(sources: list[Any], events: Any) -> None:
    if not sources:
        raise NeurodynError("The list of runs is empty. Check the pattern that made it.")
    if is_list(events) and len(events) != len(sources):
        raise NeurodynError(
            f"events= lists {counted(len(events), 'table')} for {counted(len(sources), 'run')}. "
            "Give one per run, or one table for all."
        )
    paths = pd.Index([path.resolve() for source in sources if (path := as_path(source))])
    if paths.has_duplicates:
        raise NeurodynError(
            f"{paths[paths.duplicated()][0]} is listed twice, so its trials would be both trained "
            "and tested on. List each run once."
        )


def _open(source: Any, request: Request, options: FieldOptions) -> xr.Dataset:
    path = as_path(source)
    if path is None:
        return read_object(source, options)
    if request.layout is not None:
        return read_with_layout(existing(path), request.layout, options)
    return read_file(path, options)


def _read_run(source: Any, request: Request) -> xr.Dataset:
    run = _open(source, request, request.options)
    if request.options.channels:
        run = take_channels(run, channel_positions(run, request.options.channels))
    if request.channel_table is not None:
        run = attach_channels(run, request.channel_table, **request.channel_options)
        run = with_unit_check(run)
    if request.finder is not None:
        # Left among the neural channels, it would hand a decoder the answer.
        own = (run["channel"].values == request.finder.channel) & is_neural(run)
        types = channel_column(run, "channel_type", "field")
        run = run.assign_coords(
            channel_type=("channel", np.where(own, request.finder.channel_type, types))
        )
    return run


def _with_events(run: xr.Dataset, source: Any, table: Any, request: Request) -> xr.Dataset:
    if request.finder is not None:
        found = _find_events(run, source, request, request.finder)
        return with_found_events(run, found, table, request.event_options)
    return run if table is None else with_event_source(run, table, request.event_options)


def _find_events(
    run: xr.Dataset, source: Any, request: Request, finder: EventFinder
) -> pd.DataFrame:
    if "signal" in run and finder.channel in run["channel"].values:
        return finder.find(run)
    # The channel was not asked for, has another rate, or lies beside spikes.
    options = replace(request.options, kind="fields", sfreq=None, channels=(finder.channel,))
    with hushed():
        own = _open(source, request, options)
    found = finder.find(own)
    lag = own.attrs.get("clock_offset", 0.0) - run.attrs.get("clock_offset", 0.0)
    return found.assign(onset=found["onset"] + lag)


def _with_one_table(
    runs: list[xr.Dataset], sources: list[Any], table: Any, request: Request
) -> xr.Dataset:
    """A table for all runs that does not say which run a row belongs to."""
    if "spike_time" in runs[0] or request.finder is not None:
        raise NeurodynError(
            'One table of events for these runs needs a column "run". '
            "Add it, or give events= one table per run."
        )
    bare = [run.drop_dims("event", errors="ignore") for run in runs]
    joined = with_event_source(join_runs(bare, name_of(sources)), table, request.event_options)
    if "event" not in joined.dims:
        return joined
    starts = np.cumsum([run.sizes["time"] for run in runs[:-1]]) / joined.attrs["sfreq"]
    numbers = np.searchsorted(starts, joined["onset"].values, side="right") + 1
    if empty := sorted(set(range(1, len(runs) + 1)) - set(numbers)):
        raise NeurodynError(
            f"No event falls in run {empty[0]}, with onsets counted from the start of run 1. If "
            'they count from each run\'s start, add a column "run", or give one table per run.'
        )
    return joined.assign(run=("event", numbers))
