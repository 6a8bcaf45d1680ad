"""The table of units, with the time for which each was observed."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.errors import counted, listing
from neurodyn.core.history import with_note
from neurodyn.core.recording import as_text, with_intervals
from neurodyn.io.nwb.tables import electrode_table, plain_columns, row_lists
from neurodyn.io.spikes.building import from_trains
from neurodyn.io.spikes.damage import damaged
from neurodyn.io.spikes.quality import quality_marks
from neurodyn.io.spikes.units import distinct_names, set_aside

# The standard has no column for quality. These are in use, the curated ones first.
_QUALITY_COLUMNS = ("cluster_quality", "unit_quality", "group", "label", "KSLabel", "ks_label")
# Seconds. Intervals this close to one another differ only by rounding.
_ROUNDING = 1e-9


def holds_units(file: Any) -> bool:
    """Whether the file has a unit with spike times."""
    return "units/spike_times" in file and "units/id" in file and bool(file["units/id"].size)


def read_units(table: Any) -> xr.Dataset:
    """A Recording of spikes, on the session's clock."""
    columns, others = plain_columns(table, skip=("spike_times", "obs_intervals", "electrodes"))
    names = distinct_names(map(as_text, columns.index))
    units = _with_places(_with_quality(columns.reset_index(drop=True)), table)
    padded = [row.astype(float).ravel() for row in row_lists(table, "spike_times")]
    trains = [row[~np.isnan(row)] for row in padded]
    recording = from_trains(trains, units.assign(name=names))
    if n_missing := sum(map(len, padded)) - recording.sizes["spike"]:
        recording = with_note(recording, f"Left out {counted(n_missing, 'spike time')} of NaN.")
    if others:
        note = f"Columns with several values per unit were not read: {listing(others)}."
        recording = with_note(recording, note, warning=False)
    if "obs_intervals" not in table:
        return recording
    return _with_unobserved(recording, row_lists(table, "obs_intervals"), trains)


def _with_quality(units: pd.DataFrame) -> pd.DataFrame:
    for name in _QUALITY_COLUMNS:
        if name in units.columns and "quality" not in units.columns:
            marks = quality_marks(units[name])
            units = units.assign(quality=marks) if (marks != "unlabelled").any() else units
    return set_aside(units, "group").rename(columns={"electrode_group": "group"})


def _with_places(units: pd.DataFrame, table: Any) -> pd.DataFrame:
    """Give each unit its electrodes' region and group, where they agree."""
    if "electrodes" not in table:
        return units
    electrodes, rows = electrode_table(table["electrodes"]), row_lists(table, "electrodes")
    stated = electrodes.assign(electrode=[as_text(number) for number in electrodes.index])
    for name in ("region", "group", "electrode"):
        if name in stated.columns and name not in units.columns:
            places = [set(stated[name].to_numpy()[row.astype(int).ravel()]) for row in rows]
            units[name] = [place.pop() if len(place) == 1 else "" for place in places]
    return units


def _complement(observed: np.ndarray) -> np.ndarray:
    """The spans that none of the intervals covers."""
    if observed.shape[1:] != (2,) or not (observed[:, 0] <= observed[:, 1]).all():
        raise damaged("some obs_intervals of its units do not run from a start to a stop")
    starts, stops = observed[np.argsort(observed[:, 0])].astype(float).T
    gaps = np.column_stack([[-np.inf, *np.maximum.accumulate(stops)], [*starts, np.inf]])
    return gaps[gaps[:, 1] > gaps[:, 0] + _ROUNDING]


def _with_unobserved(
    recording: xr.Dataset, observed: list[np.ndarray], trains: list[np.ndarray]
) -> xr.Dataset:
    # A unit that has spikes was observed, so an empty list for it says nothing.
    gaps = {
        name: _complement(spans if spans.size else np.empty((0, 2)))
        for name, spans, train in zip(recording["channel"].values, observed, trains, strict=True)
        if spans.size or not train.size
    }
    by_name = dict(zip(recording["channel"].values, trains, strict=True))
    if n_outside := sum(_count_inside(by_name[name], spans) for name, spans in gaps.items()):
        note = (
            f"{counted(n_outside, 'spike')} lie outside their units' obs_intervals. "
            "Rates there are NaN."
        )
        recording = with_note(recording, note)
    if not gaps:
        return recording
    first = next(iter(gaps.values()))
    if len(gaps) == len(trains) and all(np.array_equal(spans, first) for spans in gaps.values()):
        gaps = {"": first}
    table = pd.DataFrame(np.concatenate(list(gaps.values())), columns=["start", "stop"])
    owners = np.repeat(list(gaps), [len(spans) for spans in gaps.values()])
    return with_intervals(recording, table.assign(channel=owners, reason="not observed"))


def _count_inside(train: np.ndarray, gaps: np.ndarray) -> int:
    begun = np.searchsorted(gaps[:, 0] + _ROUNDING, train)
    return int(np.sum(begun > np.searchsorted(gaps[:, 1] - _ROUNDING, train)))
