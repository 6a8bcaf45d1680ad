"""The times, events and labels of neo's Segments."""

from typing import Any

import numpy as np
import pandas as pd

from neurodyn.core.recording import (
    as_text,
)

UNOBSERVED = "unobserved"  # the name of the Epoch that holds a Recording's intervals
CHANNEL_COLUMNS = ("channel_type", "group", "region", "bad", "white_matter", "x", "y", "z")
WHERE = "The neo object"


def seconds(quantity: Any) -> Any:
    """A quantity of time as plain numbers."""
    return np.asarray(quantity.magnitude, float) * float(quantity.units.rescale("s").magnitude)


def loaded(item: Any) -> Any:
    """The object itself, where neo has read only a proxy for it."""
    return item.load() if hasattr(item, "load") else item


def marks_of(segments: list[Any]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The events and the intervals, each with the position of its ``segment``."""
    events, intervals = [], []
    for index, segment in enumerate(segments):
        for marks in map(loaded, [*segment.events, *segment.epochs]):
            labels = [as_text(label) for label in marks.labels]
            table = pd.DataFrame(dict(marks.array_annotations), index=range(len(marks))).assign(
                onset=seconds(marks.times),
                label=labels if any(labels) else marks.name or "event",
                segment=index,
            )
            if hasattr(marks, "durations"):
                table["duration"] = seconds(marks.durations)
            if marks.name == UNOBSERVED and "duration" in table:
                table = table.assign(stop=table["onset"] + table.pop("duration"))
                table = table.rename(columns={"onset": "start", "label": "reason"})
                table = table if "channel" in table else table.assign(channel="")
                intervals.append(table[["start", "stop", "channel", "reason", "segment"]])
            else:
                events.append(table)
    first, second = (
        pd.concat(t or [pd.DataFrame()], ignore_index=True) for t in (events, intervals)
    )
    return first, second


def trial_labels(segments: list[Any]) -> list[dict[str, Any]]:
    """The annotations that tell segments apart. Those that all share may name the patient."""
    plain = str | int | float | np.number | np.bool_
    rows = [
        {k: v for k, v in s.annotations.items() if isinstance(v, plain) and "file" not in k}
        for s in segments
    ]
    varying = {key for row in rows for key in row if row[key] != rows[0].get(key)}
    varying |= {key for key in rows[0] if not all(key in row for row in rows)}
    return [{key: row[key] for key in row if key in varying} for row in rows]
