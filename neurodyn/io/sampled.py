"""The rate of a bare array, from whatever its file says of it."""

import numpy as np

from neurodyn.core.errors import NeurodynError


def rate_of_times(times: np.ndarray, sfreq: float | None, where: str) -> float:
    """The rate of evenly spaced times in seconds, which must agree with any stated one."""
    if not np.isfinite(times).all():
        raise NeurodynError(f"{where}: some times are missing or infinite. Give each sample one.")
    if times.size < 2:
        if sfreq is None:
            raise NeurodynError(f"{where}: one time step has no rate of its own. Give sfreq.")
        return sfreq
    period = (times[-1] - times[0]) / (times.size - 1)
    # Files round their times, but a lost sample puts some off by half a step or more.
    grid = times[0] + period * np.arange(times.size)
    if not (period > 0 and np.abs(times - grid).max() < period / 4):
        raise NeurodynError(
            f"{where}: the times do not increase in even steps. Keep unobserved samples, as NaN, "
            "instead of removing them."
        )
    if sfreq is None:
        rounded = float(f"{1 / period:.6g}")
        return rounded if abs(rounded * period - 1) * times.size < 1e-3 else float(1 / period)
    if abs(sfreq * period - 1) * (times.size - 1) > 0.5:
        raise NeurodynError(
            f"{where}: the times step at {1 / period:g} Hz, but sfreq is {sfreq:g}. "
            "Check sfreq and time_unit."
        )
    return sfreq
