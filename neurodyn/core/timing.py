"""Rates, windows and the rounding that keeps them exact."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from neurodyn.core.errors import NeurodynError

Window = tuple[float, float]

# In steps. 0.58 / 0.02 is 28.999999999999996, yet a time on an edge belongs to the later bin.
EDGE_TOLERANCE = 1e-6


def ceil_steps(steps: ArrayLike) -> Any:
    """Round up, forgiving floating-point error."""
    return np.ceil(np.asarray(steps) - EDGE_TOLERANCE).astype(np.int64)


def floor_steps(steps: ArrayLike) -> Any:
    """Round down, forgiving floating-point error."""
    return np.floor(np.asarray(steps) + EDGE_TOLERANCE).astype(np.int64)


def check_window(window: Any, parameter: str = "window") -> Window:
    """Require ``(start, stop)`` in seconds, in that order."""
    try:
        start, stop = (float(edge) for edge in window)
    except (TypeError, ValueError):
        start = stop = np.nan
    if not -np.inf < start < stop < np.inf:
        raise NeurodynError(
            f"{parameter}={window!r} must be (start, stop) in seconds, with start before stop."
        )
    return start, stop


def sampling_rate(data: xr.Dataset | xr.DataArray) -> float:
    """The rate in Hz, checked against the times, since slicing leaves ``attrs`` as they were."""
    times = data["time"].values
    stated = data.attrs.get("sfreq")
    if times.size < 2:
        if stated is None:
            raise NeurodynError('One time step has no rate of its own. Set attrs["sfreq"].')
        return float(stated)
    period = (float(times[-1]) - float(times[0])) / (times.size - 1)
    if not period > 0 or np.abs(np.diff(times) - period).max() > 0.01 * period:
        raise NeurodynError(
            "The times are not evenly spaced. Keep unobserved samples, as NaN, "
            "instead of removing them."
        )
    if stated is not None and abs(float(stated) * period - 1) < 1e-6:
        return float(stated)
    return float(f"{1 / period:.6g}") if times.dtype == np.float32 else 1 / period


def first_step(data: xr.Dataset | xr.DataArray) -> float:
    """The first time, in steps. Times that were once single precision miss their grid a little."""
    steps = float(data["time"].values[0]) * sampling_rate(data)
    on_grid = round(2 * steps) / 2
    return on_grid if abs(steps - on_grid) < 1e-3 else steps


def bandwidth(data: xr.Dataset | xr.DataArray) -> Window:
    """The range of frequencies, in Hz, that the data can hold."""
    nyquist = sampling_rate(data) / 2
    low, high = data.attrs.get("bandwidth", (0.0, nyquist))
    return float(low), min(float(high), nyquist)


def window_slice(data: xr.Dataset | xr.DataArray, window: Any, parameter: str = "window") -> slice:
    """The time steps in ``[start, stop)``, which must lie within the data."""
    start, stop = check_window(window, parameter)
    sfreq, times = sampling_rate(data), data["time"].values
    first, last = ceil_steps(np.array([start, stop]) * sfreq - first_step(data))
    if first < 0 or last > times.size:
        raise NeurodynError(
            f"{parameter}=({start:g}, {stop:g}) reaches outside the data, which run from "
            f"{times[0]:g} to {times[-1]:g} s. Shorten it; windows are in seconds."
        )
    if first == last:
        raise NeurodynError(
            f"{parameter}=({start:g}, {stop:g}) holds no time step at {sfreq:g} Hz. Widen it."
        )
    return slice(int(first), int(last))
