"""Which columns of an event table are times, and whether they fit the recording."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.errors import NeurodynError, counted, did_you_mean, listing
from neurodyn.io.tables.header import key_of
from neurodyn.io.tables.table import Table
from neurodyn.io.tables.units import PER_SECOND, called, split_unit, to_seconds

# In order of preference, each with or without a unit. The last is a bare unit, such as "sample".
_ONSET_NAMES = ("onset", "onsettime", "starttime", "time", "eventtime", "timestamp", "start", "")
_TIME_WORDS = {"onset", "offset", "time", "timestamp", "start", "started", "stop", "end"}
_DURATION_WORDS = {"reaction", "rt", "duration", "latency", "delay"}
_PART_NAME = re.compile(r"(run|block|ses|session|sub|subj|subject|participant|patient)(id|number)?")


def find_onset(table: Table, *, required: bool) -> str | None:
    """The column that says when each event happened."""
    tiers = [called(table.names, usual) for usual in _ONSET_NAMES]
    tiers.append([name for name in table.names if "onset" in split_unit(name)[0]])
    found = next((tier for tier in tiers if tier), [])
    if "onset" in found:
        return "onset"
    if required and len(found) == 1 and not tiers[0] and not _is_in_order(table, found[0]):
        # Beside a "stim_onset" that runs in order, a "time" that does not is likely a duration.
        others = dict.fromkeys(name for tier in tiers for name in tier)
        found = found + [name for name in others if _is_in_order(table, name)]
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


def _is_in_order(table: Table, name: str) -> bool:
    values = table.frame[name].dropna()
    return values.dtype.kind in "fium" and values.is_monotonic_increasing and values.nunique() > 1


def seconds_in(table: Table, name: str, unit: str | None, sfreq: float | None) -> np.ndarray:
    """A column in seconds. A unit in its name or its type goes before ``unit``."""
    if table.frame[name].dtype.kind == "m":
        return table.numbers(name)
    return to_seconds(table.numbers(name), split_unit(name)[1] or unit or "s", sfreq, table.where)


def event_times(
    table: Table,
    onset: str | None,
    timed: list[str],
    unit: str | None,
    sfreq: float | None,
    *,
    by_trial: bool,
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
        if not words or words == ["response", "time"] or _DURATION_WORDS.intersection(words):
            continue
        if own_unit or _TIME_WORDS.intersection(words):
            seconds = seconds_in(table, name, unit or stated, sfreq)
            # On a trial's own clock, times are as small as durations, so only the name can tell.
            surely = by_trial and words[-1] in _TIME_WORDS - {"offset"}
            if surely or (onset and _shares_clock(seconds, times[onset])):
                times[name] = seconds
    further = [name for name in times if name != onset]
    duration = table.find(["duration"])
    if duration and duration not in times and (unit or table.frame[duration].dtype.kind == "m"):
        times[duration] = seconds_in(table, duration, unit, sfreq)
    return times, further


def _shares_clock(times: np.ndarray, onsets: np.ndarray) -> bool:
    """Times on the onsets' clock keep close to them, while durations keep close to zero."""
    both = ~np.isnan(times + onsets)
    return bool(both.any() and (abs(times - onsets) < onsets / 2)[both].mean() > 0.5)


def check_one_clock(table: Table, onsets: np.ndarray) -> None:
    """Refuse a table in which the onsets start again with each run, session or subject."""
    for name in table.names:
        if not _PART_NAME.fullmatch(key_of(name)):
            continue
        parts = table.text(name)
        spans = pd.Series(onsets).groupby(parts, sort=False).agg(["min", "max"])
        one_after_another = (parts[1:] != parts[:-1]).sum() == len(spans) - 1
        spans = spans.drop(index="", errors="ignore").dropna().sort_values("min")
        starts_again = spans["min"].to_numpy()[1:] < spans.mean(axis=1).to_numpy()[:-1]
        if one_after_another and starts_again.any():
            raise NeurodynError(
                f'{table.where}: the onsets start again with each "{name}" '
                f"({listing(spans.index, 6)}), so they are not on one recording's clock. Keep only "
                'this recording\'s rows; or give nd.read all runs, with their column called "run".'
            )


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
    if sfreq is None:
        options += ', or "samples" with sfreq=' if fitting else " with sfreq="
    return (
        f"If the times are not seconds, give {options}. Otherwise check that they count from "
        "this recording's first sample."
    )
