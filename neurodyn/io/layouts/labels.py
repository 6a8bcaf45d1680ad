"""The tables of channels, trials and events that a layout describes."""

from dataclasses import dataclass, field
from pathlib import PurePosixPath

import numpy as np
import pandas as pd

from neurodyn.core.errors import counted, listing
from neurodyn.core.recording import as_text, is_missing
from neurodyn.io.layouts.schema import Channels, Events, Source, Trials
from neurodyn.io.layouts.sources import Columns, DataFile
from neurodyn.io.tables.reading import load_table
from neurodyn.io.tables.table import Table

_ROLES = ("name", "trial", "label", "onset", "start", "stop")
_TIME_ROLES = ("onset", "start", "stop")


@dataclass(frozen=True)
class Labels:
    """A section's columns, with those that are times named and in seconds."""

    frame: pd.DataFrame
    times: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def read_labels(
    file: DataFile, title: str, section: Channels | Trials | Events, count: int | None = None
) -> Labels:
    """One section's table. ``count`` is how many rows it must have, where rows go by position."""
    table = _companion(file, section.file) if section.file else None
    columns = Columns(file, title, section.variable, table)
    roles = {role: source for role in _ROLES if (source := getattr(section, role, None))}
    times: dict[str, Source] = getattr(section, "times", {})
    names = [*roles, *section.columns, *times]
    if repeated := {name for name in names if names.count(name) > 1}:
        raise file.error(f"[{title}] defines {listing(repeated)} twice. Keep one.")
    # The roles come last if they draw on other columns, and otherwise first.
    derived = {role: source for role, source in roles.items() if source.combine or source.sum}
    direct = {role: source for role, source in roles.items() if role not in derived}
    for name, source in (direct | section.columns | times | derived).items():
        columns.add(name, source)
    frame = columns.frame(count)
    timed = times | {role: roles[role] for role in _TIME_ROLES if role in roles}
    for name, source in timed.items():
        if len({timed[term].time_unit if term in timed else None for term in source.sum}) > 1:
            raise file.error(f"{title}.{name} adds times of different units. Use one unit.")
        inherited = (
            timed[source.sum[0]].time_unit if source.sum and source.sum[0] in timed else None
        )
        unit = source.time_unit or inherited
        frame[name] = file.seconds(frame[name].to_numpy(), f"{title}.{name}", unit)
    if count is not None and len(frame) != count:
        raise file.error(
            f"[{title}] has {counted(len(frame), 'row')}, but the data have {count} {title}. "
            "Check the order of dims, and that there is one row for each."
        )
    return Labels(frame, [name for name in timed if name != "onset"], table.notes if table else [])


def _companion(file: DataFile, name: str) -> Table:
    """A table that lies beside the data file. "{stem}" stands for that file's name."""
    path = file.path.parent / PurePosixPath(
        name.replace("{stem}", file.path.stem).replace("\\", "/")
    )
    if not path.is_file():
        raise file.error(f"its table {path} is missing. Put it there, or mend file in the layout.")
    return load_table(path)


def trial_names(file: DataFile, trials: Labels) -> np.ndarray:
    """The column "trial", which must tell the rows apart."""
    names = trials.frame["trial"].to_numpy()
    if is_missing(names).any() or not trials.frame["trial"].is_unique:
        raise file.error(
            "the trial numbers in [trials] repeat or are missing. Give one row per trial, "
            "or describe the table as [events]."
        )
    return names


def read_events(file: DataFile, section: Events) -> Labels:
    """The events, less those whose code the layout gives no meaning."""
    events = read_labels(file, "events", section)
    if section.label is None or section.label.otherwise != "":
        return events
    named = ~is_missing(events.frame["label"].to_numpy())
    if not named.any():
        raise file.error("no event has any of the codes in events.label. Check its column.")
    return Labels(events.frame[named], events.times, events.notes)


def with_trial_labels(file: DataFile, events: Labels, trials: Labels) -> tuple[Labels, int]:
    """Give each event its trial's columns. Also counts the trials left out for having no row."""
    if "trial" not in events.frame or "trial" not in trials.frame:
        raise file.error("[events] and [trials] each need trial, so that they can be joined.")
    own, listed = (table.frame["trial"].map(as_text) for table in (events, trials))
    trial_names(file, trials)
    rows = pd.Index(listed).get_indexer(own)
    if (rows < 0).all():
        raise file.error("[events] and [trials] have no trial in common. Check their columns.")
    labels = trials.frame.drop(columns="trial")
    if shared := [name for name in labels if name in events.frame]:
        raise file.error(f"[events] and [trials] both have {listing(shared)}. Rename one.")
    parts = events.frame[rows >= 0], labels.iloc[rows[rows >= 0]]
    frame = pd.concat([part.reset_index(drop=True) for part in parts], axis=1)
    notes = events.notes + trials.notes
    if len(eventless := listed[~listed.isin(own)]):
        each = f"{counted(len(eventless), 'trial')} ({listing(eventless, 6)})"
        notes.append(f"{file.path.name} has no events for {each}, which cannot be analysed.")
    return Labels(frame, events.times + trials.times, notes), own[rows < 0].nunique()
