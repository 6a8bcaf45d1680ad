"""Recordings and Activities from arrays that are already in memory."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from neurodyn.core.errors import NeurodynError
from neurodyn.core.history import with_step
from neurodyn.core.recording import (
    column_values,
    make_recording,
    with_channel_columns,
    with_events,
    with_trial_columns,
)
from neurodyn.core.validation import ACTIVITY_DIMS, field_signal, validate


def from_array(
    values: ArrayLike,
    *,
    sfreq: float,
    tmin: float = 0.0,
    channels: Sequence[Any] | pd.DataFrame | None = None,
    **labels: ArrayLike,
) -> Any:
    """An Activity from ``(trial, channel, time)``, or a Recording from ``(channel, time)``.

    ``(model, trial, channel, time)`` gives the Activity of an ensemble.

    Parameters
    ----------
    values
        Copied, with NaN for what was not observed. Shorter trials end in NaN.
    sfreq
        Sampling rate in Hz.
    tmin
        Time of each trial's first sample, in seconds from its event. A Recording starts at 0.
    channels
        Names, or a table with a ``name`` column and any others, such as ``region``.
    **labels
        For an Activity, one value per trial, or per model and trial. For a Recording, columns of
        its events: ``onset`` in seconds, and optionally ``label`` and others.

    Examples
    --------
    >>> activity = from_array(np.zeros((4, 2, 50)), sfreq=100, choice=["a", "b", "a", "b"])
    >>> dict(activity.sizes)
    {'trial': 4, 'channel': 2, 'time': 50}
    """
    array = _real_array(values)
    if array.ndim == 4:
        return _of_models(array, sfreq, tmin, channels, labels)
    if array.ndim == 2 and tmin != 0:
        raise NeurodynError(
            f"tmin={tmin!r} applies to trials only: a Recording's time starts at its first sample. "
            "Leave it out, and count event onsets from that sample."
        )
    names, channel_table = _channel_table(channels, array.shape[-2])
    recording = make_recording(array, sfreq=sfreq, channels=names, unit="unknown", tmin=tmin)
    if channel_table is not None:
        recording = with_channel_columns(recording, channel_table)
    recording = with_step(validate(recording), "from_array", sfreq=sfreq, tmin=tmin)
    if array.ndim == 2:
        return with_events(recording, _label_table(labels, None)) if labels else recording
    table = _label_table(labels, len(array))
    if "trial" in table.columns and table["trial"].is_unique:
        recording = recording.assign_coords(trial=np.asarray(table.pop("trial")))
    if len(table.columns):
        recording = with_trial_columns(recording, table)
    return field_signal(recording).rename(None)


def _of_models(
    array: np.ndarray, sfreq: float, tmin: float, channels: Any, labels: dict[str, Any]
) -> xr.DataArray:
    models = np.asarray(labels.pop("model", range(len(array))))
    if not len(array) or models.shape != (len(array),) or len(set(models)) < len(models):
        raise NeurodynError(
            f"values has shape {array.shape}, which is read as (model, trial, channel, time). "
            'It needs a model or more, and any label "model" must name each one differently.'
        )
    own = {}
    for name in [name for name in labels if np.shape(labels[name]) == array.shape[:2]]:
        label = labels.pop(name)
        if isinstance(label, xr.DataArray) and set(label.dims) == {"model", "trial"}:
            label = label.transpose("model", "trial")
        own[name] = ("model", "trial"), column_values(np.ravel(label)).reshape(array.shape[:2])
    first = from_array(array[0], sfreq=sfreq, tmin=tmin, channels=channels, **labels)
    if taken := own.keys() & {*first.coords, *ACTIVITY_DIMS}:
        raise NeurodynError(f'The label "{min(taken)}" cannot differ by model. Rename it.')
    activity = first.expand_dims(model=models).copy(deep=False, data=array)
    return activity.assign_coords(own)


def _real_array(values: ArrayLike) -> np.ndarray:
    if isinstance(values, xr.DataArray) and set(values.dims) <= set(ACTIVITY_DIMS):
        values = values.transpose(*ACTIVITY_DIMS, missing_dims="ignore")
    try:
        array = np.asanyarray(values)
    except ValueError:
        raise NeurodynError(
            "The trials or channels differ in length. Pad the shorter ones with NaN at the end."
        ) from None
    if array.dtype.kind not in "fiub":
        raise NeurodynError(f"values must be real numbers, not {array.dtype}.")
    if array.ndim not in (2, 3, 4) or (array.ndim == 4 and "band" in getattr(values, "dims", ())):
        raise NeurodynError(
            f"values has shape {array.shape}. Give (trial, channel, time) or (channel, time), or "
            "(model, trial, channel, time) for an ensemble."
        )
    precision = np.float32 if array.dtype == np.float32 else np.float64
    return np.asarray(np.ma.filled(array.astype(precision), np.nan))


def _channel_table(channels: Any, count: int) -> tuple[Sequence[Any], pd.DataFrame | None]:
    if channels is None:
        return [f"ch{index}" for index in range(count)], None
    if not isinstance(channels, pd.DataFrame):
        return [channels] if isinstance(channels, str) else np.asarray(
            channels, object
        ).tolist(), None
    if "name" not in channels.columns:
        raise NeurodynError('A table of channels needs a column "name".')
    return list(channels["name"]), channels.drop(columns="name")


def _label_table(labels: dict[str, Any], length: int | None) -> pd.DataFrame:
    columns = {}
    for name, column in labels.items():
        column = column.values if isinstance(column, xr.DataArray) else column
        shape = np.shape(column)
        length = shape[0] if length is None and shape else length
        if shape != (length,):
            raise NeurodynError(
                f'The label "{name}" has shape {shape}, but needs one value for each of the '
                f"{length} trials or events. Check that values is (trial, channel, time)."
            )
        columns[name] = pd.Series(column).reset_index(drop=True)
    return pd.DataFrame(columns)
