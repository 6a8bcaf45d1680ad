"""Which columns of an event table are times, and whether they fit the recording."""

import numpy as np
import xarray as xr

from neurodyn.core.errors import NeurodynError, counted, did_you_mean, listing
from neurodyn.io.tables.table import Table
from neurodyn.io.tables.units import PER_SECOND, split_unit, to_seconds

# In order of preference, each with or without a unit. The last is a bare unit, such as "sample".
_ONSET_NAMES = ("onset", "onsettime", "starttime", "time", "eventtime", "timestamp", "start", "")
_TIME_WORDS = {"onset", "offset", "time", "timestamp", "start", "started", "stop", "end"}
_DURATION_WORDS = {"reaction", "rt", "duration", "latency", "delay"}


def find_onset(table: Table, *, required: bool) -> str | None:
    """The column that says when each event happened."""
    stems = {name: split_unit(name) for name in table.names}
    tiers = [
        [
            name
            for name, (words, unit) in stems.items()
            if "".join(words) == usual and (words or unit)
        ]
        for usual in _ONSET_NAMES
    ]
    tiers.append([name for name, (words, _) in stems.items() if "onset" in words])
    found = next((tier for tier in tiers if tier), [])
    if "onset" in found:
        return "onset"
    if len(found) == 1:
        return found[0]
    if not required:
        return None
    problem = (
        f"each of {listing(found)} could hold the onsets."
        if found
        else f'no column "onset".{did_you_mean("onset", table.names)}'
    )
    raise NeurodynError(
        f"{table.where}: {problem} Name the column of event times with onset_column=. "
        f"Columns: {listing(table.names, 30)}."
    )


def seconds_in(table: Table, name: str, unit: str | None, sfreq: float | None) -> np.ndarray:
    """A column in seconds. A unit in its name or its type goes before ``unit``."""
    if table.frame[name].dtype.kind == "m":
        return table.numbers(name)
    return to_seconds(table.numbers(name), split_unit(name)[1] or unit or "s", sfreq, table.where)


def event_times(
    table: Table, onset: str | None, timed: list[str], unit: str | None, sfreq: float | None
) -> tuple[dict[str, np.ndarray], list[str]]:
    """The columns that change into seconds, and which of them are further times."""
    stated = split_unit(onset)[1] if onset else None
    if stated and unit and stated != unit:
        raise NeurodynError(
            f'{table.where}: the column "{onset}" says that it is in {stated}, but '
            f'time_unit="{unit}". Leave time_unit out, or rename the column.'
        )
    named = [onset, *timed] if onset else timed
    times = {name: seconds_in(table, name, unit or stated, sfreq) for name in named}
    for name in table.names:
        words, own_unit = split_unit(name)
        numeric = table.frame[name].dtype.kind in "fium"
        if name in times or not numeric or (own_unit == "samples" and sfreq is None):
            continue
        if onset and _sounds_like_time(words):
            seconds = seconds_in(table, name, unit or stated, sfreq)
            if _shares_clock(seconds, times[onset]):
                times[name] = seconds
    further = [name for name in times if name != onset]
    duration = table.find(["duration"])
    if duration and duration not in times and (unit or table.frame[duration].dtype.kind == "m"):
        times[duration] = seconds_in(table, duration, unit, sfreq)
    return times, further


def _sounds_like_time(words: list[str]) -> bool:
    is_duration = words == ["response", "time"] or _DURATION_WORDS.intersection(words)
    return bool(_TIME_WORDS.intersection(words)) and not is_duration


def _shares_clock(times: np.ndarray, onsets: np.ndarray) -> bool:
    """Times on the onsets' clock keep close to them, while durations keep close to zero."""
    both = ~np.isnan(times + onsets)
    return bool(both.any() and (abs(times - onsets) < onsets / 2)[both].mean() > 0.5)


def check_onsets(recording: xr.Dataset, table: Table, name: str, onsets: np.ndarray) -> list[str]:
    """Refuse onsets that mostly miss the recording, and remark on a few that do."""
    known = onsets[~np.isnan(onsets)]
    if len(onsets) and not known.size:
        raise NeurodynError(
            f'{table.where}: the column "{name}" is empty. Name another with onset_column=.'
        )
    notes = []
    if absent := len(onsets) - known.size:
        first = table.place(int(np.isnan(onsets).argmax()))
        notes.append(f'{table.name}: no "{name}" for {counted(absent, "event")}, from {first} on.')
    end = _end_of(recording)
    if end is None or not known.size:
        return notes
    late, early = int((known > end).sum()), int((known < 0).sum())
    # A unit may fall silent before the session ends, so spikes give only a rough end.
    surely_late = late if "signal" in recording else int((known > 10 * end).sum())
    if surely_late > known.size / 2:
        raise NeurodynError(
            f"{table.where}: most events ({late} of {known.size}) fall after the end of the "
            f"recording, at {end:g} s; the last is at {known.max():g} s. "
            f"{_unit_advice(table.numbers(name), end, recording.attrs.get('sfreq'))}"
        )
    if late > known.size / 2 or (late + early and "signal" in recording):
        notes.append(
            f"{table.name}: {late + early} of {known.size} events fall outside the recording "
            f"(0 to {end:g} s). Check time_unit, and that the table belongs to this recording."
        )
    if known.size > 4 and np.ptp(known) > 0 and known.max() < end / 200:
        notes.append(
            f"{table.name}: all events fall in the first {known.max():g} s of {end:g} s. "
            "Check time_unit."
        )
    return notes


def _end_of(recording: xr.Dataset) -> float | None:
    if "signal" in recording:
        return float(recording["time"].values[-1]) + 1 / float(recording.attrs["sfreq"])
    return float(recording["spike_time"].max()) if recording.sizes.get("spike") else None


def _unit_advice(written: np.ndarray, end: float, sfreq: float | None) -> str:
    rates = {"ms": PER_SECOND["ms"], "samples": sfreq, "us": PER_SECOND["us"]}
    typical = np.nanmedian(written)
    fitting = [unit for unit, rate in rates.items() if rate and end / 200 < typical / rate <= end]
    options = " or ".join(f'time_unit="{unit}"' for unit in fitting or ("ms", "samples"))
    return (
        f"If the times are not seconds, give {options}. Otherwise check that they count from "
        "this recording's first sample."
    )
