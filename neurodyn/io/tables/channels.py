"""Attaching a table of channels to a Recording, joined by name."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.channels import NEURAL_TYPES, channel_column
from neurodyn.core.errors import NeurodynError, counted, listing
from neurodyn.core.history import with_note
from neurodyn.core.recording import column_values, is_missing, names_along, with_channel_columns
from neurodyn.io.spikes.quality import quality_marks
from neurodyn.io.tables.header import key_of, words_of
from neurodyn.io.tables.reading import TableSource, load_table
from neurodyn.io.tables.table import Table

_NAME_KEYS = (
    *("name", "channel", "channelname", "chname", "contact", "contactname", "label"),
    *("channellabel", "electrode", "electrodename", "channels", "unit", "clusterid"),
)
_CASELESS = ("type", "channeltype", "status", "bad", "isbad", "whitematter", "wm", "tissue")
_TEXT_COLUMNS = {"group": ("group", "shaft"), "region": ("region", "roi", "area")}

_OTHER_TYPES = ("ecg", "eog", "emg", "stim", "misc", "resp", "audio", "ref", "gsr", "temp")
_TYPES = (
    {name: name for name in (*NEURAL_TYPES, *_OTHER_TYPES)}
    | {"depth": "seeg", "grid": "ecog", "strip": "ecog", "ieeg": "field", "scalp": "eeg"}
    | {"ekg": "ecg", "heog": "eog", "veog": "eog"}
    | dict.fromkeys(("trig", "trigger", "ttl"), "stim")
    | dict.fromkeys(("other", "pd", "photodiode", "adc", "dac", "dc", "aux", "sysclock"), "misc")
    | dict.fromkeys(("eyegaze", "pupil", "ppg"), "misc")
)
_YES_NO = dict.fromkeys(("1", "1.0", "true", "yes", "y", "x"), True) | dict.fromkeys(
    ("0", "0.0", "false", "no", "n"), False
)
_STATUS = {"bad": True, "good": False, "ok": False}
_NO_YES = {word: not meaning for word, meaning in _YES_NO.items() if word != "x"}
_IS_BAD = {"status": _STATUS, "bad": _YES_NO | _STATUS, "good": _NO_YES | _STATUS}
_IS_BAD |= {"is_bad": _YES_NO, "exclude": _YES_NO, "is_good": _NO_YES, "include": _NO_YES}
_PER_METRE = {"m": 1.0, "cm": 1e2, "mm": 1e3, "um": 1e6, "µm": 1e6}


def attach_channels(recording: xr.Dataset, source: TableSource, **table_options: Any) -> xr.Dataset:
    """Add a table's columns as coordinates on ``channel``.

    A channel with no row, or an empty cell, keeps what the recording says of it.
    ``table_options`` are ``sheet``, ``encoding`` and ``decimal``, as for `read_table`.
    """
    table = load_table(source, expected=_NAME_KEYS, caseless=_CASELESS, **table_options)
    channels = [str(name) for name in recording["channel"].values]
    with table.notes_on_error():
        name_column, rows = _join(table, channels)
    notes = table.notes + _mismatches(table, name_column, channels, rows)
    others = table.frame.drop(columns=name_column)
    known: dict[str, Any] = {}
    if "signal" in recording and (column := table.find(("channel_type", "type"))):
        known["channel_type"], unknown_types = _types(table, column)
        notes += unknown_types
        others = (
            others if unknown_types and column != "channel_type" else others.drop(columns=column)
        )
    if "spike_time" in recording and (column := table.find(["quality"])):
        others = others.drop(columns=column)
        known |= _qualities(table.text(column))
    for name, (columns, values) in _standard_columns(table, notes).items():
        known[name] = values
        # "roi" stays beside its copy "region", so that either name works.
        others = others.drop(columns=[c for c in columns if key_of(c) == key_of(name)])
    joined = others.assign(**known).reindex(rows).reset_index(drop=True)
    recording = with_channel_columns(recording, _over_existing(joined, recording))
    for note in notes:
        recording = with_note(recording, note)
    return recording


def _join(table: Table, channels: list[str]) -> tuple[str, np.ndarray]:
    """The column that names the most channels, and each channel's row in it, or -1."""
    candidates = [name for key in _NAME_KEYS for name in table.names if key_of(name) == key]
    if not candidates:
        raise NeurodynError(
            f'{table.where}: no column names the channels. Call it "name". '
            f"Columns: {listing(table.names, 30)}."
        )
    matches = {name: _rows_of(channels, list(table.text(name))) for name in candidates}
    column = max(matches, key=lambda name: (matches[name] >= 0).sum())
    names, rows = table.text(column), matches[column]
    if (rows < 0).all():
        raise NeurodynError(
            f'{table.where}: no name in the column "{column}" ({listing(names, 5)}) is a channel '
            f"of the recording ({listing(channels, 5)}). Spell them as the recording does."
        )
    counts = Counter(names)
    if repeated := [names[row] for row in rows[rows >= 0] if counts[names[row]] > 1]:
        raise NeurodynError(
            f"{table.where}: several rows are for {listing(repeated)}. Keep one row per channel."
        )
    return column, rows


def _rows_of(channels: list[str], names: list[str]) -> np.ndarray:
    """Match exactly, or else apart from letter case and spaces if that leaves no doubt."""

    def loose(name: str) -> str:
        return "".join(name.casefold().replace("’", "'").split())

    exact = {name: row for row, name in enumerate(names)}
    alike = {loose(name): row for name, row in exact.items()}
    in_table, in_recording = Counter(map(loose, exact)), Counter(map(loose, channels))
    sure = {key: row for key, row in alike.items() if in_table[key] == in_recording[key] == 1}
    return np.array([exact.get(name, sure.get(loose(name), -1)) for name in channels])


def _mismatches(table: Table, column: str, channels: list[str], rows: np.ndarray) -> list[str]:
    unlisted = np.array(channels)[rows < 0]
    unused = [name or "(no name)" for name in np.delete(table.text(column), rows[rows >= 0])]
    notes = []
    if unlisted.size:
        each = f"{counted(unlisted.size, 'channel')} ({listing(unlisted)})"
        notes.append(f"{table.name} has no row for {each}.")
    if unused:
        each = f"{counted(len(unused), 'channel')} that the recording lacks ({listing(unused)})"
        notes.append(f"{table.name} lists {each}. Check the spelling.")
    return notes


def _types(table: Table, column: str) -> tuple[list[str | None], list[str]]:
    cells = np.char.lower(table.text(column))
    strange = [cell for cell in pd.unique(cells) if cell and cell not in _TYPES]
    note = (
        f"{table.name}: channels of type {listing(strange)} keep the type that the recording "
        f"gives them. Known types: {listing((*NEURAL_TYPES, *_OTHER_TYPES), 30)}."
    )
    return [_TYPES.get(cell) for cell in cells], [note] if strange else []


def _qualities(cells: np.ndarray) -> dict[str, Any]:
    """Our marks, and the table's own words if they are others."""
    marks = {"quality": np.where(cells == "", "", quality_marks(cells))}
    return marks if (cells == marks["quality"]).all() else marks | {"file_quality": cells}


def _standard_columns(table: Table, notes: list[str]) -> dict[str, tuple[list[str], Any]]:
    """The data model's coordinates, each with the columns that it comes from."""
    found: dict[str, tuple[list[str], Any]] = {}
    for name, spellings in _TEXT_COLUMNS.items():
        if column := table.find(spellings):
            found[name] = [column], [cell or None for cell in table.text(column)]
    flags = {c: _flags(table, c, _IS_BAD[name]) for name in _IS_BAD if (c := table.find([name]))}
    if flags:
        found["bad"] = list(flags), pd.DataFrame(flags).max(axis=1)
    if column := table.find(("white_matter", "is_white_matter", "wm")):
        found["white_matter"] = [column], _flags(table, column, _YES_NO)
    elif column := table.find(("tissue", "matter")):
        white = [key_of(cell) in ("white", "whitematter", "wm") for cell in table.text(column)]
        found["white_matter"] = [column], np.where(table.text(column) == "", np.nan, white)
    return found | _positions(table, notes)


def _flags(table: Table, column: str, meanings: Mapping[str, bool]) -> np.ndarray:
    """1, 0, or NaN for an empty cell."""
    cells = np.char.lower(table.text(column))
    for row, cell in enumerate(cells):
        if cell and cell not in meanings:
            raise NeurodynError(
                f'{table.where}: {table.place(row)} has "{cell:.60}" in the column "{column}". '
                f"Use one of: {listing((word for word in meanings if '.' not in word), 20)}."
            )
    return np.array([meanings.get(cell, np.nan) for cell in cells], dtype=float)


def _positions(table: Table, notes: list[str]) -> dict[str, tuple[list[str], Any]]:
    """x, y and z in metres, by the unit in their names or else by their size."""
    axes: dict[str, tuple[str, str, np.ndarray]] = {}
    for column in table.names:
        axis, *unit = [word for word in words_of(column) if word != "mni"] or [""]
        if axis in ("x", "y", "z") and (not unit or "".join(unit) in _PER_METRE):
            axes.setdefault(axis, (column, "".join(unit), table.numbers(column)))
    bare = [values for _, unit, values in axes.values() if not unit]
    largest = np.nan_to_num(np.abs(bare)).max(initial=0)
    if 0.3 < largest < 20 or largest > 300:
        notes.append(
            f"{table.name}: positions reach {largest:g}, which was taken for mm. If they are "
            'not, put the unit in the columns\' names, as in "x_cm" or "x_um".'
        )
    usual = "mm" if largest > 0.3 else "m"
    return {
        axis: ([column], values / _PER_METRE[unit or usual])
        for axis, (column, unit, values) in axes.items()
    }


def _over_existing(joined: pd.DataFrame, recording: xr.Dataset) -> pd.DataFrame:
    defaults = {"channel_type": "field", "bad": False, "white_matter": False}
    present = names_along(recording, "channel")
    for name in joined.columns.intersection([*defaults, *present]):
        new = column_values(joined[name])
        old = channel_column(recording, name, defaults.get(name))
        merged = np.where(is_missing(new), old.astype(object), new.astype(object))
        joined[name] = merged.astype(bool) if name in ("bad", "white_matter") else merged
    return joined
