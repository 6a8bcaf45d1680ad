"""Channels grouped by a column of their table, such as the region."""

import numpy as np
import xarray as xr

from neurodyn.core.errors import NeurodynError, did_you_mean, listing
from neurodyn.core.recording import as_spelled, as_text, column_values, names_along

EVERY_CHANNEL = "all channels"
UNLABELLED = "unlabelled"


def channels_by(data: xr.DataArray, by: str | None) -> dict[str, np.ndarray]:
    """Each region's positions along ``channel``, in order of appearance. None makes one of all.

    Channels with an empty entry form a region of their own, so that none is lost.
    """
    if by is None:
        return {EVERY_CHANNEL: np.arange(data.sizes["channel"])}
    columns = ["channel", *names_along(data, "channel")]
    if not isinstance(by, str) or (by := as_spelled(by, columns)) not in columns:
        raise NeurodynError(
            f'The channels have no column "{by}".{did_you_mean(by, columns)} Add it to their '
            f"table, or group them by one of: {listing(columns)}."
        )
    names = np.array([as_text(name) or UNLABELLED for name in column_values(data[by].values)])
    return {name: np.flatnonzero(names == name) for name in dict.fromkeys(names.tolist())}


def by_band(activity: xr.DataArray) -> xr.DataArray:
    """The Activity with a ``band`` dimension, which holds just "signal" if it had none."""
    if "band" in activity.dims:
        return activity
    name = activity["band"].item() if "band" in activity.coords else "signal"
    return activity.drop_vars("band", errors="ignore").expand_dims(band=[name], axis=-2)
