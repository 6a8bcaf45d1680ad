"""When a series' samples were taken."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from neurodyn.core.errors import NeurodynError
from neurodyn.io.nwb.hdf import member, number, values
from neurodyn.io.spikes.damage import clock_rate, damaged

# Seconds. A timestamp may be this far from its place, or one sample if that is more.
_MOST_JITTER = 1e-3


@dataclass(frozen=True)
class Clock:
    """A rate, and the runs of samples between gaps."""

    sfreq: float
    starts: tuple[float, ...]  # seconds on the session's clock
    lengths: tuple[int, ...]


def read_clock(series: Any, n_samples: int) -> Clock:
    """From a starting time and a rate, or from a timestamp for every sample."""
    if "starting_time" in series:
        start = float(values(series["starting_time"]).item())
        if not np.isfinite(start):
            raise damaged(f"{series.name} has no valid starting_time")
        rate = clock_rate(number(series["starting_time"], "rate", np.nan))
        return Clock(rate, (start,), (n_samples,))
    stamps = member(series, "timestamps")
    if stamps.shape != (n_samples,) or n_samples < 2:
        raise damaged(f"{series.name} has {stamps.size:,} timestamps for {n_samples:,} samples")
    return _from_timestamps(values(stamps).astype(float, copy=False), series.name)


def _from_timestamps(stamps: np.ndarray, name: str) -> Clock:
    if not (np.isfinite(stamps).all() and ((steps := np.diff(stamps)) > 0).all()):
        raise NeurodynError(f"the timestamps of {name} do not always increase. Mend them first.")
    firsts = np.concatenate([[0], np.flatnonzero(steps > 1.5 * np.median(steps)) + 1])
    lengths = np.diff(firsts, append=stamps.size)
    sampled = (stamps[firsts + lengths - 1] - stamps[firsts]).sum()
    sfreq = float(f"{(stamps.size - firsts.size) / sampled:.10g}")
    errors = stamps - np.arange(stamps.size) / sfreq
    errors -= np.repeat(errors[firsts], lengths)
    if (worst := np.abs(errors).max()) > max(1 / sfreq, _MOST_JITTER):
        raise NeurodynError(
            f"the timestamps of {name} stray up to {worst:.3g} s from an even {sfreq:g} Hz. "
            "Resample it evenly first."
        )
    return Clock(sfreq, tuple(stamps[firsts].tolist()), tuple(lengths.tolist()))
