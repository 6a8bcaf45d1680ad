"""How a measure of trajectories changes over time: early against late, and as a logarithm."""

import numpy as np
import xarray as xr

from neurodyn.core.errors import NeurodynError
from neurodyn.core.history import logs_of, with_step


def early_and_late(values: xr.DataArray, split: float) -> xr.Dataset:
    """The means over time before ``split`` and from it on, ready for `group_test`."""
    times = values["time"].values
    early = times < split - 1e-9
    if early.all() or not early.any():
        raise NeurodynError(
            f"split={split:g} s leaves nothing on one side. Choose a time between "
            f"{times.min():g} and {times.max():g} s."
        )
    sides = {"early": early, "late": ~early}
    means = {name: values.isel(time=own).mean("time") for name, own in sides.items()}
    return with_step(xr.Dataset(means, attrs=logs_of(values)), "early_and_late", split=split)


def log_fit(values: xr.DataArray) -> xr.Dataset:
    """Fit ``intercept + slope * ln(time left)`` by least squares, beside a straight line.

    The time left runs to one step after the last time, where its logarithm would be infinite.

    Returns
    -------
    ``slope``, ``intercept``, ``fitted`` and ``r2``, and the straight line's ``linear_r2``. All
    are NaN where fewer than three times have a value.

    Examples
    --------
    >>> times = np.arange(-10, 0) / 10
    >>> fit = log_fit(xr.DataArray(0.5 + 0.2 * np.log(-times), {"time": times}))
    >>> round(fit["slope"].item(), 6), round(fit["r2"].item(), 6)
    (0.2, 1.0)
    """
    time = values["time"]
    if time.size < 3:
        raise NeurodynError(f"A log fit needs three times or more, not {time.size}.")
    left = time.max() + np.median(np.diff(np.sort(time))) - time
    fit = _line(left.copy(data=np.log(left.values)), values)
    fit["linear_r2"] = _line(left, values)["r2"]
    return with_step(fit.drop_attrs().assign_attrs(logs_of(values)), "log_fit")


def _line(x: xr.DataArray, y: xr.DataArray) -> xr.Dataset:
    y = y.where(y.count("time") >= 3)
    own = x.where(y.notnull())
    across, up = own - own.mean("time"), y - y.mean("time")
    spread, variation = ((part**2).sum("time") for part in (across, up))
    slope = (across * up).sum("time") / spread.where(spread > 0)
    intercept = y.mean("time") - slope * own.mean("time")
    r2 = slope**2 * spread / variation.where(y.max("time") > y.min("time"))
    return xr.Dataset(
        {"slope": slope, "intercept": intercept, "fitted": intercept + slope * x, "r2": r2}
    )
