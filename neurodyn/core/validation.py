"""The one validator of the data model."""

from typing import Any

import numpy as np
import xarray as xr

from neurodyn.core.errors import NeurodynError, listing
from neurodyn.core.history import Data

ACTIVITY_DIMS = ("model", "trial", "channel", "band", "time")
_INTERVAL_NAMES = ("interval_start", "interval_stop", "interval_channel", "interval_reason")


def validate(data: Data) -> Data:
    """Check a Recording or an Activity, and return it unchanged.

    One error lists everything that is missing or malformed.
    """
    if isinstance(data, xr.Dataset):
        kind, problems = "Recording", _recording_problems(data)
    elif isinstance(data, xr.DataArray):
        kind, problems = "Activity", _array_problems(data, ("trial", "channel", "time"))
    else:
        raise NeurodynError(
            f"Expected a Recording (xarray.Dataset) or an Activity (xarray.DataArray), not "
            f"{type(data).__name__}. Make one with nd.read or nd.from_array."
        )
    if problems:
        raise NeurodynError(
            f"Not a valid {kind}: {'; '.join(problems)}. "
            "nd.read, nd.from_array and nd.epoch make valid ones."
        )
    return data


def _array_problems(array: xr.DataArray, required: tuple[str, ...]) -> list[str]:
    problems = [f'it has no "{dim}" dimension' for dim in required if dim not in array.dims]
    if extra := [dim for dim in array.dims if dim not in ACTIVITY_DIMS]:
        problems.append(f"it has dimensions other than {listing(ACTIVITY_DIMS)}: {listing(extra)}")
    problems += [f'"{dim}" is empty' for dim, size in array.sizes.items() if size == 0]
    if array.dtype.kind not in "fiub":
        problems.append(f"its values are {array.dtype}, not real numbers")
    if "time" in array.dims:
        if "time" not in array.coords or array["time"].dtype.kind not in "fiu":
            problems.append('it has no "time" coordinate in seconds')
        elif not array.indexes["time"].is_monotonic_increasing:
            problems.append("its times do not increase")
    return problems + _channel_problems(array)


def _channel_problems(data: xr.Dataset | xr.DataArray) -> list[str]:
    if "channel" not in data.indexes or data.indexes["channel"].is_unique:
        return []
    names = data.indexes["channel"]
    return [f"channel names repeat ({listing(names[names.duplicated()].unique())})"]


def _absent(recording: xr.Dataset, dim: str, names: tuple[str, ...]) -> list[str]:
    return [
        f'it has no "{name}" along "{dim}"'
        for name in names
        if name not in recording.variables or recording[name].dims != (dim,)
    ]


def _recording_problems(recording: xr.Dataset) -> list[str]:
    problems = []
    if "signal" in recording:
        problems += _array_problems(recording["signal"], ("channel", "time"))
    elif "spike_time" in recording:
        problems += _absent(recording, "spike", ("spike_time", "spike_channel"))
        problems += _channel_problems(recording)
    else:
        problems.append('it has neither "signal" nor "spike_time"')
    if "channel" not in recording.coords:
        problems.append('it has no "channel" names')
    if "event" in recording.dims:
        problems += _absent(recording, "event", ("onset", "label"))
    if "interval" in recording.dims:
        problems += _absent(recording, "interval", _INTERVAL_NAMES)
    return problems


def field_signal(data: xr.Dataset | xr.DataArray) -> xr.DataArray:
    """The sampled values of a Recording or an Activity, with dimensions in the standard order."""
    validate(data)  # type: ignore[type-var]
    if isinstance(data, xr.Dataset):
        if "signal" not in data:
            raise NeurodynError(
                "This Recording holds spikes, not a sampled signal. "
                "Turn them into an Activity with nd.firing_rate."
            )
        data = data["signal"].assign_attrs(data.attrs)
    order = tuple(dim for dim in ACTIVITY_DIMS if dim in data.dims)
    return data if data.dims == order else data.transpose(*order)


def as_activity(data: Any) -> xr.DataArray:
    """An Activity from itself, a Recording that is cut into trials, or a bare 3-D array."""
    if isinstance(data, np.ndarray) and data.ndim == 3:
        times = {"time": np.arange(data.shape[-1], dtype=float)}
        data = xr.DataArray(data, times, ("trial", "channel", "time"), attrs={"sfreq": 1.0})
    activity = field_signal(data)
    if "trial" not in activity.dims:
        raise NeurodynError("This Recording is continuous. Cut it into trials with nd.epoch.")
    bare = [dim for dim in activity.dims if dim not in activity.coords]
    return activity.assign_coords({dim: np.arange(activity.sizes[dim]) for dim in bare})
