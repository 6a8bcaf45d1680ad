"""The windows over which tuning analyses average."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import xarray as xr

from neurodyn.core.errors import NeurodynError, unknown
from neurodyn.core.timing import Window, ceil_steps, check_window, sampling_rate, window_slice

Span = Window | tuple[str, float, float] | Literal["last"]
Windows = Span | Mapping[str, Span] | None
# The same steps in every trial; each trial's own first and last; or None for its last observed.
Steps = slice | np.ndarray | None


def steps_of(session: xr.DataArray, span: Any) -> Steps:
    """Find ``(start, stop)``, ``(event, start, stop)`` or ``"last"`` among the time steps."""
    if isinstance(span, str) and span == "last":
        return None
    if not (isinstance(span, list | tuple) and len(span) == 3 and isinstance(span[0], str)):
        return window_slice(session, span)
    if "cue" in session.coords and session["cue"].dims == ("time",):
        raise NeurodynError(
            "This Activity's steps are events, not seconds, so a window cannot count from an "
            "event. Give the steps: (1, 2) is the second."
        )
    events = {
        str(name).removeprefix("time_of_"): own
        for name, own in session.coords.variables.items()
        if own.dims == ("trial",)
        and (str(name).startswith("time_of_") or own.attrs.get("role") == "time")
    }
    if span[0] not in events:
        raise unknown("event", span[0], events)
    edges = events[span[0]].values[:, None] + np.array(check_window(span[1:]))
    times, known = session["time"].values, np.isfinite(edges).all(axis=1)
    steps = np.zeros(edges.shape, int)
    steps[known] = ceil_steps((edges[known] - times[0]) * sampling_rate(session))
    usable = (steps[:, 0] >= 0) & (steps[:, 0] < steps[:, 1]) & (steps[:, 1] <= times.size)
    if not usable.any():
        raise NeurodynError(
            f"In no trial does the window {tuple(span)} hold a time step and lie within the data, "
            f"which run from {times[0]:g} to {times[-1]:g} s. Change it, or cut longer trials."
        )
    return steps * usable[:, None]


def mean_over(values: np.ndarray, steps: Steps) -> np.ndarray:
    """Average ``(model, trial, feature, time)``. A window not wholly observed gives NaN."""
    if isinstance(steps, slice):
        return values[..., steps].mean(axis=-1, dtype=float)
    if steps is None:
        last = values.shape[-1] - 1 - (~np.isnan(values[..., ::-1])).argmax(axis=-1, keepdims=True)
        return np.take_along_axis(values, last, axis=-1)[..., 0].astype(float)
    means = np.full(values.shape[:-1], np.nan)
    for start, stop in {(start, stop) for start, stop in steps.tolist() if stop}:
        trials = (steps == (start, stop)).all(axis=1)
        means[:, trials] = values[:, trials, :, start:stop].mean(axis=-1, dtype=float)
    return means
