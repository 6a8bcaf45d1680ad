"""Events from a trigger channel or a photodiode."""

from numbers import Real

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from neurodyn.core.channels import channel_positions
from neurodyn.core.errors import NeurodynError, check_count, check_option, check_positive, warn
from neurodyn.core.recording import intervals_of
from neurodyn.core.timing import sampling_rate
from neurodyn.core.validation import field_signal

# How far a code may be from a whole number, after an EDF's scaling to 16 bits and back.
_CODE_TOLERANCE = 0.1
_MOST_TIME_IN_PULSES = 0.8


def trigger_events(recording: xr.Dataset, channel: str, *, mask: int | None = None) -> pd.DataFrame:
    """A table of events: one wherever a trigger channel changes to a code, other than to rest.

    The resting code is 0, or the commonest code if the channel is never 0. A code that is
    already on at the start, or after a gap, has no known onset and is no event.

    Parameters
    ----------
    mask
        Keep only these bits of each code, such as 255 for the lowest eight.

    Returns
    -------
    ``onset`` and ``duration`` in seconds, and the code as ``label``.

    Examples
    --------
    >>> import neurodyn as nd
    >>> recording = nd.from_array([[0, 0, 5, 5, 0, 7]], sfreq=10, channels=["Status"])
    >>> trigger_events(recording, "Status")
       onset label  duration
    0    0.2     5       0.2
    1    0.5     7       0.1
    """
    values = _samples(recording, channel)
    # Some formats can store a trigger only as a voltage, one microvolt to a code.
    if np.nanmax(np.abs(values)) < 0.5:
        values = values * 1e6
    codes = np.round(values)
    if np.nanmax(np.abs(values - codes)) > _CODE_TOLERANCE:
        raise NeurodynError(
            f'The channel "{channel}" does not hold whole-numbered codes. If it is analogue, '
            "find its threshold crossings with photodiode= or nd.photodiode_events."
        )
    if mask is not None:
        known = ~np.isnan(codes)
        codes[known] = codes[known].astype(np.int64) & check_count("mask", mask)
    starts, stops, seen = _stretches(codes, recording)
    levels = codes[starts]
    rest = 0 if (levels == 0).any() else pd.Series(stops - starts).groupby(levels).sum().idxmax()
    chosen = seen & (levels != rest)
    if not chosen.any():
        raise NeurodynError(
            f'The channel "{channel}" never changes to a code. Check that it is the trigger.'
        )
    labels = levels[chosen].astype(np.int64).astype(str)
    return _table(recording, starts[chosen], stops[chosen], labels)


def photodiode_events(
    recording: xr.Dataset,
    channel: str,
    *,
    threshold: float | None = None,
    edge: str = "rising",
    min_gap: float = 0.02,
) -> pd.DataFrame:
    """A table of events: one at the first sample of each pulse that crosses a threshold.

    Parameters
    ----------
    threshold
        In the channel's unit. By default, half way between its low and high levels.
    edge
        ``"rising"`` for pulses above the threshold, ``"falling"`` for pulses below it.
    min_gap
        Pulses less than this many seconds apart are one, as on a screen that flickers.

    Returns
    -------
    ``onset`` and ``duration`` in seconds, and the channel's name as ``label``.
    """
    check_option("edge", edge, ("rising", "falling"))
    shortest = 0 if min_gap == 0 else check_positive("min_gap", min_gap) * sampling_rate(recording)
    values = _samples(recording, channel)
    if threshold is None:
        threshold = _midpoint(values[~np.isnan(values)], channel)
    elif isinstance(threshold, bool) or not isinstance(threshold, Real):
        raise NeurodynError(f"threshold={threshold!r} must be a number, in the channel's unit.")
    beyond = values > threshold if edge == "rising" else values < threshold
    starts, stops, seen = _stretches(np.where(np.isnan(values), np.nan, beyond), recording)
    starts, stops, seen = (array[beyond[starts]] for array in (starts, stops, seen))
    apart = starts[1:] - stops[:-1] >= shortest
    firsts, lasts = np.r_[True, apart][: len(starts)], np.r_[apart, True][: len(starts)]
    if not seen[firsts].any():
        raise NeurodynError(
            f'The channel "{channel}" never crosses {threshold:g} while {edge}: it runs from '
            f"{np.nanmin(values):g} to {np.nanmax(values):g}. Give a threshold between those."
        )
    if beyond.mean() > _MOST_TIME_IN_PULSES:
        other = "falling" if edge == "rising" else "rising"
        warn(
            f'The pulses of "{channel}" take up {beyond.mean():.0%} of the time. If they really '
            f'point the other way, these onsets are their ends: use edge="{other}".'
        )
    return _table(recording, starts[firsts][seen[firsts]], stops[lasts][seen[firsts]], channel)


def _samples(recording: xr.Dataset, channel: str) -> np.ndarray:
    signal = field_signal(recording)
    if signal.ndim != 2:
        raise NeurodynError("Events can be found only in a continuous Recording, not in trials.")
    values = signal.variable[channel_positions(signal, [channel])[0]].values.astype(float)
    if np.isnan(values).all():
        raise NeurodynError(f'The channel "{channel}" has no samples. Choose another.')
    return values


def _midpoint(values: np.ndarray, channel: str) -> float:
    """Half way between two levels, which must stand clear of the noise around them."""
    threshold = (values.min() + values.max()) / 2
    for _ in range(5 if np.ptp(values) else 0):
        low, high = values[values <= threshold], values[values > threshold]
        threshold = (np.median(low) + np.median(high)) / 2
    if not np.ptp(values) or np.median(high) - np.median(low) < 2.5 * (low.std() + high.std()):
        raise NeurodynError(
            f'The channel "{channel}" has no clear low and high level: it runs from '
            f"{values.min():g} to {values.max():g}. Plot it, and give a threshold."
        )
    return float(threshold)


def _stretches(
    levels: np.ndarray, recording: xr.Dataset
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where each stretch of one level starts and stops, and whether its beginning was seen."""
    missing = np.isnan(levels)
    changes = np.flatnonzero((levels[1:] != levels[:-1]) & ~(missing[1:] & missing[:-1])) + 1
    joins = intervals_of(recording).query("reason == 'join'")["start"].to_numpy()
    joins = np.round((joins - float(recording["time"][0])) * sampling_rate(recording)).astype(int)
    fresh = np.r_[0, joins[(joins > 0) & (joins < len(levels))]]
    starts = np.union1d(changes, fresh)
    seen = ~missing[starts] & ~missing[starts - 1] & ~np.isin(starts, fresh)
    return starts, np.r_[starts[1:], len(levels)], seen


def _table(
    recording: xr.Dataset, starts: np.ndarray, stops: np.ndarray, labels: ArrayLike
) -> pd.DataFrame:
    durations = (stops - starts) / sampling_rate(recording)
    onsets = recording["time"].values[starts]
    return pd.DataFrame({"onset": onsets, "label": labels, "duration": durations})
