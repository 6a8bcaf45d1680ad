"""The sections of a drafted study that follow from its recordings' rates, events and labels."""

import json
import re
from typing import Any

import pandas as pd
import xarray as xr

from neurodyn.core.errors import listing
from neurodyn.core.recording import as_text, column_values, table_along
from neurodyn.core.timing import bandwidth, sampling_rate
from neurodyn.preprocess.power import BANDS

_LEAST_TRIALS = 5  # of a class: one for each fold
_MOST_CLASSES = 8
_LIKELY = re.compile(
    "choice|chosen|condition|trial_type|class|stimulus|outcome|code", re.IGNORECASE
)
_UNLIKELY = re.compile("run|block|session|duration|sample|index|channel", re.IGNORECASE)
_RESPONSES = re.compile("press|response", re.IGNORECASE)
_ANCHORS = re.compile("press|response|stim|offer|cue", re.IGNORECASE)
_WITHOUT_EVENTS = (
    "",
    "# No events were found. Under [data], name a table of them, with a row per trial:",
    '#   events = "{subject}/trials.csv"',
    '#   onset_column = "cue_time"',
    '# or the channel that marks them: trigger = "DC1"',
    "[trials]",
    "window = [0, 1]  # a guess, in seconds from the event",
    "",
    "[[decode]]",
    'label = "label"  # a column of that table',
)


def toml(value: Any) -> str:
    """A value on one line."""
    if isinstance(value, dict):
        keys = (key if re.fullmatch(r"[\w-]+", key, re.ASCII) else toml(key) for key in value)
        return f"{{ {', '.join(map('{} = {}'.format, keys, map(toml, value.values())))} }}"
    return json.dumps(value, ensure_ascii=False)


def guessed_sections(recordings: list[xr.Dataset]) -> list[str]:
    """Lines of TOML that suit all these recordings."""
    first = recordings[0]
    cut = "trial" in first.dims and "time" in first.dims
    tables = [_as_text(table_along(own, "trial" if cut else "event")) for own in recordings]
    tables = [table for table in tables if len(table)]
    if not tables:
        return [*_features(recordings, cut), *_WITHOUT_EVENTS]
    events = [] if cut else _shared_classes(tables, "label")
    event = max(events, key=lambda name: bool(_ANCHORS.search(name)), default=None)
    own = [table[table["label"] == event] for table in tables] if event else tables
    labels = _labels(own)
    trials = ["", "[trials]"]
    if labels and event and events != ["event"]:  # which a table without labels calls its rows
        trials.append(f"event = {toml(event)}  {_guess(events)}")
    elif events and not labels:
        own, labels = tables, ["label"]
        trials.append(f"event = {toml(events)}  # a guess")
    label = labels[0] if labels else "label"
    if not cut:
        length = 1 if "time" in first.dims else 0.5
        # After a response, the movement itself would give the choice away.
        window = [-length, 0] if labels and _RESPONSES.search(event or "") else [0, length]
        trials.append(f"window = {window}  # a guess, in seconds from the event")
    else:
        trials.append("# window = [0, 1]  # in seconds; by default, all of each trial")
    classes = _shared_classes(own, label)
    if label != "label" and any(not table[label].isin(classes).all() for table in own):
        trials.append(f"keep = {toml({label: classes})}  # the others are too rare to decode")
    pooled = first.attrs.get("separate_sessions")
    decoding = ["", "[[decode_pseudopopulation]]" if pooled else "[[decode]]"]
    decoding.append(f"label = {toml(label)}  {_guess(labels)}")
    if pooled:
        fewest = min(table[label].value_counts()[classes].min() for table in own) if classes else 20
        decoding.append(f"n_trials = {min(fewest, 20)}  # of each class")
    else:
        decoding.append('methods = ["PCA+ED"]  # also LDS+DTW, LDA and others')
    return [*_features(recordings, cut), *trials, *decoding]


def _features(recordings: list[xr.Dataset], cut: bool) -> list[str]:
    first = recordings[0]
    if "time" not in first.dims:
        return [
            "",
            "[rates]  # spikes are counted in bins, in seconds",
            "width = 0.1",
            "step = 0.1",
        ]
    top = round(0.9 * min(bandwidth(own)[1] for own in recordings))
    scalp = "channel_type" in first.coords and (first["channel_type"] == "eeg").any()
    names = ("alpha", "beta") if scalp or top < 80 else ("low_gamma", "high_gamma")
    bands = {n: [BANDS[n][0], min(BANDS[n][1], top)] for n in names if BANDS[n][0] + 2 < top}
    step = max(0.05, *(1 / sampling_rate(own) for own in recordings))
    power = ["[power]", f"bands = {toml(bands)}  # a guess, in Hz", f"step = {step}", "log = true"]
    if cut or "band" in first.dims or not bands:
        return [
            "",
            "# The signal is used as it is. If it is voltage, its power may tell more:",
            *(f"# {line}" for line in power),
        ]
    clean = ["[clean]  # drops bad channels and trials, and removes line noise"]
    single = min(own.sizes["channel"] for own in recordings) < 4
    clean.append(f'reference = {toml(not single and "average")}  # "average", "bipolar" or false')
    return ["", *clean, "", *power]


def _as_text(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame({name: map(as_text, column_values(table[name])) for name in table})


def _shared_classes(tables: list[pd.DataFrame], column: str) -> list[str]:
    """The values that every subject has often enough."""
    if any(column not in table for table in tables):
        return []
    counts = pd.concat([table[column].value_counts(sort=False) for table in tables], axis=1)
    return [name for name in counts.index[(counts >= _LEAST_TRIALS).all(axis=1)] if name]


def _labels(tables: list[pd.DataFrame]) -> list[str]:
    """The columns that hold a few classes, the likeliest first."""
    found = [
        name
        for name in tables[0]
        if 2 <= len(classes := _shared_classes(tables, name)) <= _MOST_CLASSES
        and all(table[name].isin(classes).mean() > 0.5 for table in tables)
        and not _UNLIKELY.fullmatch(name)
    ]
    return sorted(found, key=lambda name: not _LIKELY.search(name))


def _guess(options: list[str]) -> str:
    # Escaped, since a line break in a name would end the comment.
    names = listing((toml(name)[1:-1] for name in options), 8)
    return f"# a guess, among: {names}" if len(options) > 1 else "# a guess"
