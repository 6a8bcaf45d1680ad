"""Long silences that are more likely a lost unit than a quiet one."""

import numpy as np
import xarray as xr

from neurodyn.core.errors import listing
from neurodyn.core.history import recorded, with_note


@recorded
def without_silent_runs(rates: xr.DataArray, length: int) -> xr.DataArray:
    """Take a unit as unobserved where it is 0 throughout so many consecutive trials, or more."""
    zero = rates.values == 0
    silent = (zero | np.isnan(rates.values)).all(axis=2) & zero.any(axis=2)
    lost = np.apply_along_axis(_in_long_run, 0, silent, length)
    if not lost.any():
        return rates
    units = listing(rates["channel"].values[lost.any(axis=0)], 6)
    note = f"Runs of {length} or more silent trials count as unobserved: {lost.sum()} in {units}."
    return with_note(rates.copy(data=np.where(lost[..., None], np.nan, rates.values)), note)


def _in_long_run(flags: np.ndarray, length: int) -> np.ndarray:
    runs = np.cumsum(~flags)
    return flags & (np.bincount(runs, weights=flags)[runs] >= length)
