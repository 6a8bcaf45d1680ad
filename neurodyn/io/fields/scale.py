"""Noticing a unit that cannot be right."""

import numpy as np
import xarray as xr

from neurodyn.core.channels import channel_column, is_usable
from neurodyn.core.errors import listing
from neurodyn.core.history import with_note

# Typical deviations in volts. Brain signals lie well within, from about 1 µV to 1 mV.
PLAUSIBLE = (1e-7, 1e-2)
_MOST_CHANNELS, _SPANS, _SPAN_SAMPLES = 32, 3, 2000


def sample_spans(recording: xr.Dataset, rows: np.ndarray) -> list[np.ndarray]:
    """Short ``(channel, time)`` spans from the start, middle and end."""
    signal = recording["signal"].variable
    if "trial" in signal.dims:
        trials = np.unique(np.linspace(0, signal.sizes["trial"] - 1, _SPANS).astype(int))
        parts = [signal.isel(trial=trial, time=slice(_SPAN_SAMPLES)) for trial in trials]
    else:
        last = max(signal.sizes["time"] - _SPAN_SAMPLES, 0)
        starts = np.unique(np.linspace(0, last, _SPANS).astype(int))
        parts = [signal.isel(time=slice(start, start + _SPAN_SAMPLES)) for start in starts]
    return [part.isel(channel=rows).values for part in parts]


def typical_amplitude(recording: xr.Dataset, rows: np.ndarray) -> float:
    """The median, over some channels and short spans, of the standard deviation; or NaN."""
    some = rows[:: -(-len(rows) // _MOST_CHANNELS)]
    spans = map(np.ma.masked_invalid, sample_spans(recording, some))
    # A flat span says nothing of the unit, and rounding leaves it a deviation just above zero.
    deviations = [row.std() for span in spans for row in span if row.count() and np.ma.ptp(row) > 0]
    return float(np.median(deviations)) if deviations else np.nan


def with_unit_check(recording: xr.Dataset) -> xr.Dataset:
    """Warn if a channel table has made neural a channel that is not in volts, as the rest are."""
    odd = is_usable(recording) & (channel_column(recording, "channel_unit", "V") != "V")
    if recording.attrs.get("unit") != "V" or not odd.any():
        return recording
    return with_note(
        recording.assign_attrs(unit="unknown"),
        f"The values of {listing(recording['channel'].values[odd])} are not in volts, unlike the "
        "other neural channels'. Scale them, or mark them bad, before you rereference.",
    )


def with_scale_check(recording: xr.Dataset) -> xr.Dataset:
    """Warn if neural channels that are said to be in volts are far too large or small."""
    if "signal" not in recording or "band" in recording.dims:
        return recording
    units = channel_column(recording, "channel_unit", recording.attrs.get("unit"))
    rows = np.flatnonzero(is_usable(recording) & (units == "V"))
    amplitude = typical_amplitude(recording, rows) if rows.size else np.nan
    if np.isnan(amplitude) or PLAUSIBLE[0] <= amplitude <= PLAUSIBLE[1]:
        return recording
    return with_note(
        recording,
        f"The unit looks wrong: the neural channels vary by about {amplitude:.2g} V, and brain "
        "signals by 1 µV to 1 mV. Check the unit in the file's header before you report "
        "amplitudes or power; z-scores are not affected.",
    )
