"""Which channels are neural, and how to keep or drop some."""

from collections.abc import Iterable, Iterator, Mapping, Set
from typing import Any

import numpy as np
import xarray as xr

from neurodyn.core.errors import NeurodynError, unknown
from neurodyn.core.history import Data, recorded, with_dropped
from neurodyn.core.recording import as_text
from neurodyn.core.validation import validate

# Values of the coordinate "channel_type". "field" is a voltage of no stated kind.
NEURAL_TYPES = ("field", "seeg", "ecog", "dbs", "lfp", "eeg", "meg", "unit")


def channel_column(data: xr.Dataset | xr.DataArray, name: str, default: Any) -> np.ndarray:
    """A coordinate on ``channel``, or the default for every channel where it is absent."""
    if name in data.coords and data[name].dims == ("channel",):
        return data[name].values
    return np.full(data.sizes["channel"], default)


def is_neural(data: xr.Dataset | xr.DataArray) -> np.ndarray:
    """Which channels record the brain."""
    return np.isin(channel_column(data, "channel_type", "field"), NEURAL_TYPES)


def is_usable(data: xr.Dataset | xr.DataArray) -> np.ndarray:
    """Which channels record the brain and are not marked bad."""
    return is_neural(data) & ~channel_column(data, "bad", False).astype(bool)


def unusable_channels(data: xr.Dataset | xr.DataArray) -> dict[str, str]:
    """The channels that no analysis should see, each with the reason."""
    types, neural = channel_column(data, "channel_type", "field"), is_neural(data)
    return {
        data["channel"].values[i]: "marked bad" if neural[i] else f"not neural: {types[i]}"
        for i in np.flatnonzero(~is_usable(data))
    }


def channel_positions(data: xr.Dataset | xr.DataArray, names: str | Iterable[Any]) -> np.ndarray:
    """Where the named channels are."""
    position = {as_text(name): index for index, name in enumerate(data["channel"].values)}
    given = list(names) if isinstance(names, Mapping | Set | Iterator) else names
    wanted = [as_text(name) for name in np.atleast_1d(np.asarray(given, dtype=object))]
    for name in wanted:
        if name not in position:
            raise unknown("channel", name, position)
    return np.array([position[name] for name in wanted], dtype=int)


def spike_positions(recording: xr.Dataset) -> np.ndarray:
    """Each spike's position along ``channel`` today; -1 where its channel is gone.

    xarray's own selection leaves ``spike_channel`` as it was. The coordinate ``spike_index``
    remembers each channel's position from before, so spikes never pass to another unit.
    """
    stored = recording["spike_channel"].values
    count = recording.sizes["channel"]
    index = recording["spike_index"].values if "spike_index" in recording else np.arange(count)
    position = np.full(max(stored.max(initial=0), index.max(initial=0)) + 1, -1)
    position[index] = np.arange(count)
    return position[stored]


def take_channels(data: Data, positions: np.ndarray) -> Data:
    """Keep the channels at these positions, with their spikes and intervals."""
    if not len(positions):
        raise NeurodynError("No channel is left. Keep at least one.")
    taken: Any = data.isel(channel=positions)
    if not isinstance(taken, xr.Dataset):
        return taken
    if "spike_channel" in taken:
        now = spike_positions(taken)
        taken = taken.assign(spike_channel=("spike", now)).isel(spike=now >= 0)
        taken = taken.assign_coords(spike_index=("channel", np.arange(len(positions))))
    if "interval" in taken.dims:
        owners = ["", *taken["channel"].values]
        taken = taken.isel(interval=np.isin(taken["interval_channel"].values, owners))
    return taken


def without_channels(data: Data, reasons: Mapping[Any, str], *, warning: bool = True) -> Data:
    """Drop channels and record why."""
    if not reasons:
        return data
    gone = channel_positions(data, reasons)
    if len(gone) == data.sizes["channel"]:
        causes = "; ".join(sorted(set(reasons.values())))
        raise NeurodynError(f"Every channel would be left out ({causes}). Check the channel table.")
    kept = take_channels(data, np.setdiff1d(np.arange(data.sizes["channel"]), gone))
    return with_dropped(kept, "channel", reasons, warning=warning)


@recorded
def select_channels(data: Data, names: str | Iterable[Any]) -> Data:
    """Keep the named channels, in the order given, with their spikes."""
    return take_channels(data, channel_positions(validate(data), names))


@recorded
def drop_channels(data: Data, names: str | Iterable[Any] | Mapping[Any, str]) -> Data:
    """Drop channels and list them in ``attrs["dropped"]``.

    Parameters
    ----------
    names
        Names, or a mapping from name to reason such as `find_bad_channels` returns.
    """
    validate(data)
    if not isinstance(names, Mapping):
        named = data["channel"].values[channel_positions(data, names)]
        names = dict.fromkeys(named, "dropped by name")
    return without_channels(data, names, warning=False)
