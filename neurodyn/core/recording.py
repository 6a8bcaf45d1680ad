"""Building a Recording from its signal and its tables of channels, events and intervals."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.errors import NeurodynError, check_positive, listing
from neurodyn.core.history import Data, with_note

# Names with a meaning in the data model. A table's column of such a name gets a prefix.
_STRUCTURE = {"signal", "channel", "time", "band", "model", "event", "spike", "interval"}
_SPIKE_NAMES = {"spike_time", "spike_channel", "spike_trial", "spike_index"}
_EVENT_NAMES = {"onset", "label", "trial"}
_FLAG_NAMES = ("bad", "white_matter")
_FLAG_WORDS = {
    "true": True,
    "yes": True,
    "1": True,
    "false": False,
    "no": False,
    "0": False,
    "": False,
}

# Reasons of intervals across which the signal is not continuous, so no filter may reach over.
BREAKS = ("gap", "join")


def column_values(column: Any) -> np.ndarray:
    """A column as numbers (missing: NaN), booleans, or text (missing: "")."""
    series = pd.Series(column).infer_objects()
    missing = series.isna().to_numpy()
    if pd.api.types.is_numeric_dtype(series):
        if missing.any():
            return series.to_numpy(dtype=float, na_value=np.nan)
        return np.array(series.to_numpy(dtype=getattr(series.dtype, "numpy_dtype", None)))
    values = series.tolist()
    if all(type(value) is str for value in values):
        return np.array(values, str)
    return np.array(
        ["" if gone else as_text(v) for v, gone in zip(values, missing, strict=True)], str
    )


def as_text(value: Any) -> str:
    """A label as text, so that the codes 2, 2.0 and "2" are one label."""
    if isinstance(value, bytes):
        return value.decode("utf-8", "backslashreplace")
    if isinstance(value, float | np.floating):
        if np.isnan(value):
            return ""
        if float(value).is_integer():
            return str(int(value))
    return str(value)


def as_spelled(name: str, options: Iterable[str]) -> str:
    """The one option that is this name but for letter case and stray spaces; or else the name."""
    alike = {own for own in options if own.strip().casefold() == name.strip().casefold()}
    return alike.pop() if len(alike) == 1 else name


def is_missing(values: np.ndarray) -> np.ndarray:
    """Where a column has no value."""
    return np.asarray(pd.isna(values)) | (values.astype(object) == "")


def make_recording(
    signal: np.ndarray | xr.Variable,
    *,
    sfreq: float,
    channels: Sequence[Any],
    unit: str = "V",
    tmin: float = 0.0,
) -> xr.Dataset:
    """A Recording of fields: ``(channel, time)``, or ``(trial, channel, time)`` from ``tmin``."""
    sfreq = check_positive("sfreq", sfreq)
    dims = ("trial", "channel", "time")[-signal.ndim :]
    coords: dict[str, Any] = {
        "channel": channel_names(channels, signal.shape[-2]),
        "time": float(str(tmin) if isinstance(tmin, np.float32) else tmin)
        + np.arange(signal.shape[-1]) / sfreq,
    }
    if signal.ndim == 3:
        coords["trial"] = np.arange(signal.shape[0])
    variable = signal if isinstance(signal, xr.Variable) else xr.Variable(dims, signal)
    attrs = {"sfreq": sfreq, "bandwidth": [0.0, sfreq / 2], "unit": unit, "history": []}
    return xr.Dataset({"signal": variable}, coords, attrs)


def channel_names(channels: Iterable[Any], expected: int) -> np.ndarray:
    """Names as text, one per channel and all different."""
    names = np.array([as_text(name) for name in channels], dtype=str)
    if names.size != expected:
        raise NeurodynError(
            f"There are {names.size} channel names for {expected} channels. Give one name per "
            "channel, and check that the axes are ordered (trial, channel, time)."
        )
    repeated = pd.unique(names[pd.Index(names).duplicated()])
    if repeated.size:
        raise NeurodynError(f"Channel names repeat: {listing(repeated)}. Give each its own name.")
    return names


def _columns_along(
    data: Data, table: pd.DataFrame, dim: str, reserved: set[str], prefix: str
) -> tuple[Data, dict[str, xr.Variable]]:
    """The table's columns as variables, renamed where their names are taken."""
    variables = data.variables if isinstance(data, xr.Dataset) else data.coords
    taken = reserved | {str(name) for name in variables if variables[name].dims != (dim,)}
    columns = {}
    for column in table.columns:
        name = str(column)
        while name in taken or name in columns or (name != str(column) and name in table.columns):
            name = f"{prefix}_{name}"
        if name != str(column):
            note = f'The {prefix} column "{column}" is called "{name}", as its name is taken.'
            data = with_note(data, note, warning=False)
        columns[name] = xr.Variable(dim, column_values(table[column]))
        columns[name].attrs["column"] = str(column)
    return data, columns


def _mark_times(columns: dict[str, xr.Variable], time_columns: Iterable[str]) -> None:
    marked = set(time_columns)
    for variable in columns.values():
        if variable.attrs.pop("column") in marked:
            variable.attrs["role"] = "time"


def with_channel_columns(data: Data, table: pd.DataFrame) -> Data:
    """Attach a table that has one row per channel, in the channels' order."""
    reserved = _STRUCTURE | _SPIKE_NAMES | _EVENT_NAMES
    table = table.assign(**{name: _flags(table[name]) for name in _FLAG_NAMES if name in table})
    if "channel_type" in table:
        types = [as_text(kind).strip().lower() for kind in column_values(table["channel_type"])]
        table = table.assign(channel_type=[kind or "field" for kind in types])
    data, columns = _columns_along(data, table, "channel", reserved, "channel")
    _mark_times(columns, ())
    return data.assign_coords(columns)


def _flags(column: pd.Series) -> np.ndarray:
    """A column of yes and no, where nothing means no."""
    words = [as_text(value).strip().lower() for value in column_values(column)]
    if odd := [word for word in words if word not in _FLAG_WORDS]:
        raise NeurodynError(
            f'The channel column "{column.name}" holds "{odd[0]}". Write true or false, or 1 or 0.'
        )
    return np.array([_FLAG_WORDS[word] for word in words], dtype=bool)


def with_trial_columns(data: Data, table: pd.DataFrame, time_columns: Iterable[str] = ()) -> Data:
    """Attach a table that has one row per trial, in the trials' order.

    ``time_columns`` hold times in seconds on each trial's own time axis.
    """
    if len(table) != data.sizes["trial"]:
        raise NeurodynError(
            f"The table has {len(table)} rows for {data.sizes['trial']} trials. "
            "Data that are already cut need one row per trial, in order."
        )
    reserved = _STRUCTURE | _SPIKE_NAMES | {"trial"}
    data, columns = _columns_along(data, table, "trial", reserved, "event")
    _mark_times(columns, time_columns)
    return data.assign_coords(columns)


def with_events(
    recording: xr.Dataset, table: pd.DataFrame, time_columns: Iterable[str] = ()
) -> xr.Dataset:
    """Replace the events with a table that has ``onset`` in seconds, and any other columns.

    ``time_columns`` name further columns of times in seconds, on the same clock as ``onset``.
    """
    if "onset" not in table.columns:
        raise NeurodynError(
            f'The events need a column "onset", in seconds. Columns: {listing(table.columns)}.'
        )
    try:
        onsets = table["onset"].to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise NeurodynError(f"Event onsets must be numbers, in seconds: {error}.") from None
    labels = column_values(table["label"]) if "label" in table.columns else ["event"] * len(table)
    table = table.assign(onset=onsets, label=np.array([as_text(v) for v in labels], dtype=str))
    recording = recording.drop_dims("event", errors="ignore")
    reserved = _STRUCTURE | _SPIKE_NAMES
    recording, columns = _columns_along(recording, table, "event", reserved, "event")
    _mark_times(columns, time_columns)
    return recording.assign(columns)


def names_along(data: xr.Dataset | xr.DataArray, dim: str) -> list[str]:
    """The variables and coordinates that run along just this dimension."""
    variables: Any = data.variables if isinstance(data, xr.Dataset) else data.coords
    return [str(name) for name in variables if variables[name].dims == (dim,) and name != dim]


def table_along(data: xr.Dataset | xr.DataArray, dim: str) -> pd.DataFrame:
    """The events, trials or channels as a table; empty where the dimension is absent."""
    columns = {name: data[name].values for name in names_along(data, dim)}
    return pd.DataFrame(columns, index=pd.RangeIndex(data.sizes.get(dim, 0)))


def time_columns_of(data: xr.Dataset | xr.DataArray, dim: str = "event") -> list[str]:
    """The columns, other than ``onset``, that are known to hold times."""
    return [name for name in names_along(data, dim) if data[name].attrs.get("role") == "time"]


def intervals_of(recording: xr.Dataset) -> pd.DataFrame:
    """Unobserved time: ``start``, ``stop``, ``channel`` ("" for all), ``reason``, any ``trial``."""
    if "interval" not in recording.dims:
        text = np.array([], dtype=str)
        return pd.DataFrame({"start": [], "stop": [], "channel": text, "reason": text})
    table = table_along(recording, "interval")
    return table.rename(columns=lambda name: name.removeprefix("interval_"))


def with_intervals(recording: xr.Dataset, table: pd.DataFrame) -> xr.Dataset:
    """Add rows of unobserved time: ``start``, ``stop``, ``reason`` and optionally ``channel``.

    A "gap" has NaN for its samples, and a "join" between runs has no length. Any other reason
    marks a span whose samples are there but unusable.
    """
    if table.empty:
        return recording
    table = table if "channel" in table.columns else table.assign(channel="")
    if "interval" in recording.dims:
        table = pd.concat([intervals_of(recording), table], ignore_index=True)
    table = table.astype({"start": float, "stop": float})
    columns: dict[Hashable, Any] = {
        f"interval_{name}": ("interval", column_values(table[name])) for name in table.columns
    }
    return recording.drop_dims("interval", errors="ignore").assign(columns)
