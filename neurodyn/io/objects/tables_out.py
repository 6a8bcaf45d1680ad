"""pandas tables from Recordings, Activities and results."""

import pandas as pd
import xarray as xr

from neurodyn.core.channels import spike_positions
from neurodyn.core.errors import NeurodynError, check_option
from neurodyn.core.recording import (
    intervals_of,
    table_along,
)
from neurodyn.core.validation import field_signal

_PARTS = {"events": "event", "trials": "trial", "channels": "channel"}


def to_table(data: xr.Dataset | xr.DataArray, part: str = "values") -> pd.DataFrame:
    """A Recording, an Activity or a result as a tidy table.

    Parameters
    ----------
    part
        ``"values"`` gives a row per sample or spike, with its labels; or for a result, per
        entry. The others are ``"events"``, ``"trials"``, ``"channels"`` and ``"intervals"``.

    Examples
    --------
    >>> import neurodyn as nd
    >>> to_table(nd.from_array([[[1, 2]]], sfreq=10, channels=["A"], choice=["left"]))
       trial channel  time choice  value
    0      0       A   0.0   left    1.0
    1      0       A   0.1   left    2.0
    """
    if not isinstance(data, xr.Dataset | xr.DataArray):
        raise NeurodynError(f"to_table needs an xarray object, not {type(data).__name__}.")
    check_option("part", part, ("values", *_PARTS, "intervals"))
    if part == "intervals":
        return intervals_of(data if isinstance(data, xr.Dataset) else xr.Dataset())
    if part != "values":
        dim = _PARTS[part]
        table = table_along(data, dim).drop(columns="spike_index", errors="ignore")
        if dim in data.indexes:
            table.insert(0, dim, data[dim].values)
        return table
    if isinstance(data, xr.Dataset) and "spike_time" in data:
        return _spike_rows(data)
    if isinstance(data, xr.Dataset) and "signal" in data:
        data = field_signal(data)
    if isinstance(data, xr.DataArray):
        # Gambling tasks and BIDS both have a label called "value".
        data = data.rename({"value": "event_value"}) if "value" in data.coords else data
        dims, data = data.dims, data.to_dataset(name="value")
    else:
        dims = tuple(data.dims)
    rows = data.expand_dims("_").to_dataframe(["_", *dims]).reset_index()
    return rows[[*dims, *(name for name in data.coords if name not in dims), *data]]


def _spike_rows(recording: xr.Dataset) -> pd.DataFrame:
    positions = spike_positions(recording)
    kept = positions >= 0
    rows = to_table(recording, "channels").iloc[positions[kept]].reset_index(drop=True)
    rows.insert(1, "spike_time", recording["spike_time"].values[kept])
    if "spike_trial" in recording:
        rows.insert(0, "trial", recording["spike_trial"].values[kept])
    return rows
