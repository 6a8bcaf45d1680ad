"""Plain tables with one row per spike."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.errors import NeurodynError, listing
from neurodyn.core.history import with_note
from neurodyn.io.format import Format, ReadOptions
from neurodyn.io.spikes.building import make_spike_recording
from neurodyn.io.spikes.damage import reading
from neurodyn.io.spikes.units import distinct_names, set_aside
from neurodyn.io.tables.header import id_names
from neurodyn.io.tables.reading import load_table
from neurodyn.io.tables.table import Table
from neurodyn.io.tables.units import called, check_time_unit, split_unit, to_seconds

_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
# In order of preference, each with or without a unit. The last is a bare unit, such as "sample".
_TIMES = ("spiketime", "spiketimes", "time", "times", "timestamp", "timestamps", "t", "spike", "")
_UNITS = id_names("unit", "cluster", "neuron", "cell", "spikecluster", "spikeunit", "clu")
_ELECTRODES = id_names("channel", "electrode", "tetrode", "shank")
_TRIALS = id_names("trial")


def _time_column(table: Table) -> str | None:
    return next((name for usual in _TIMES for name in called(table.names, usual)), None)


def _seconds(table: Table, name: str, options: ReadOptions) -> np.ndarray:
    times = table.numbers(name)
    _require_filled(table, name, np.isnan(times))
    # time_unit may be meant for the table of events, so a unit in the name goes first.
    unit = split_unit(name)[1] or check_time_unit(options.time_unit)
    if unit is None and not (times % 1).any():
        raise NeurodynError(
            f'the spike times in "{name}" are whole numbers, so probably not seconds. Give '
            'time_unit="ms", "us" or "s", or "samples" with sfreq=.'
        )
    return to_seconds(times, unit or "s", options.sfreq, table.where)


def _require_filled(table: Table, name: str, empty: np.ndarray) -> None:
    if empty.any():
        raise NeurodynError(
            f'{table.place(int(empty.argmax()))} has no "{name}". Fill it in, or remove the row.'
        )


def _ids(table: Table, name: str) -> np.ndarray:
    """Whole numbers however they are written, or else text, so that 1.1 and 1.10 stay apart."""
    values = table.frame[name].to_numpy()
    whole = values.dtype.kind in "fiu" and not (values % 1).any()
    return values.astype(np.int64) if whole else table.text(name)


def _units(
    table: Table, keys: list[str], others: list[str]
) -> tuple[np.ndarray, pd.DataFrame, list[str]]:
    """Each spike's unit, the columns that describe units, and the columns that do not."""
    for name in keys:
        _require_filled(table, name, table.text(name) == "")
    ids = [_ids(table, name) for name in keys]
    by_unit = table.frame.groupby(ids or np.zeros(len(table.frame)), sort=True)
    positions = by_unit.ngroup().to_numpy()
    firsts = np.unique(positions, return_index=True)[1]
    varying = [name for name in others if by_unit[name].nunique(dropna=False).max() > 1]
    units = table.frame.iloc[firsts][[name for name in others if name not in varying]]
    units = set_aside(units).rename(columns={table.find([n]): n for n in ("quality", "region")})
    parts = [column[firsts].astype(str) for column in ids] or [np.array([Path(table.name).stem])]
    units = units.assign(name=distinct_names(map("#".join, zip(*parts, strict=True))))
    return positions, units.assign(electrode=parts[0]) if len(keys) > 1 else units, varying


def _is_sampled(times: np.ndarray) -> bool:
    steps = np.diff(np.unique(times))
    return steps.size >= 10 and np.ptp(steps) < steps.mean() / 2


def _read(path: Path, options: ReadOptions) -> xr.Dataset:
    with reading(path, "a table of spikes"):
        table = load_table(path, expected={*_TIMES[:-1], *_UNITS, *_TRIALS})
        time, trial = _time_column(table), table.find(_TRIALS)
        keys = [name for name in (table.find(_ELECTRODES), table.find(_UNITS)) if name]
        if time is None or not (keys or "spike" in time.lower()):
            raise NeurodynError(
                'a table of spikes needs a row per spike, with the columns "spike_time" and '
                f'"unit". Columns: {listing(table.names)}. A table of events goes in events=.'
            )
        if trial:
            _require_filled(table, trial, table.text(trial) == "")
        others = [name for name in table.names if name not in (time, trial, *keys)]
        positions, units, varying = _units(table, keys, others)
        trials = table.frame[trial] if trial else None
        seconds = _seconds(table, time, options)
        if varying and "spike" not in time.lower() and _is_sampled(seconds[positions == 0]):
            raise NeurodynError(
                "its times step evenly, so it holds samples and not spikes. "
                "Read it with nd.from_table(nd.read_table(path))."
            )
        recording = make_spike_recording(seconds, positions, units, trials=trials)
    if varying:
        note = f"{path.name}: columns that vary within a unit were not read: {listing(varying)}."
        recording = with_note(recording, note)
    for note in table.notes:
        recording = with_note(recording, note)
    return recording


def _matches(path: Path, head: bytes) -> bool:
    return path.suffix.lower() in _SUFFIXES and path.is_file()


SPIKE_TABLE = Format("spike table", ("spikes",), _matches, _read)
