"""Finding bad channels and bad trials. Neither search sees a label."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from neurodyn.core.channels import channel_column, is_usable
from neurodyn.core.errors import NeurodynError, check_positive
from neurodyn.core.timing import sampling_rate
from neurodyn.core.validation import as_activity, field_signal

_EXCERPT_SECONDS = 2.0
_MOST_EXCERPTS = 200
_MOST_EXCERPT_VALUES = 2**24
_MAD_TO_SD = 1.4826


def excerpts(data: xr.Dataset | xr.DataArray) -> np.ndarray:
    """Short pieces from all over the data, as ``(piece, channel, time)``, of bounded size."""
    signal = field_signal(data)
    if {"band", "model"}.intersection(signal.dims):
        raise NeurodynError("Signal quality is judged on one recording's voltage, before power.")
    n_channels, n_samples = signal.shape[-2:]
    cut = "trial" in signal.dims
    length = n_samples if cut else min(round(_EXCERPT_SECONDS * sampling_rate(signal)), n_samples)
    available = signal.sizes["trial"] if cut else n_samples // length
    count = min(available, _MOST_EXCERPTS, max(_MOST_EXCERPT_VALUES // (n_channels * length), 8))
    chosen = np.linspace(0, available - 1, count).round().astype(int)
    if cut:
        return signal.variable[chosen].values.astype(float)
    return np.stack(
        [signal.variable[:, i * length : (i + 1) * length].values for i in chosen], dtype=float
    )


def find_bad_channels(
    data: xr.Dataset | xr.DataArray,
    *,
    flat: float = 0.01,
    noisy: float = 5.0,
    saturated: float = 0.01,
) -> dict[str, str]:
    """Flat, saturated and noisy channels, each with the reason, for `drop_channels`.

    Judged on up to 200 pieces spread over the data, against neural channels of the same type.

    Parameters
    ----------
    flat
        A channel is flat if its amplitude is at most this share of the median channel's.
    noisy
        It is noisy if its amplitude, or that of its fast changes, is this many times the median's.
    saturated
        It is saturated if it rests at its highest or lowest value for this share of the time.
    """
    for name, value in {"flat": flat, "noisy": noisy, "saturated": saturated}.items():
        check_positive(name, value)
    pieces = excerpts(data)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        # Measured from each piece's own highest value, so that a constant is exactly 0.
        relative = pieces - np.nanmax(pieces, axis=2, keepdims=True)
        amplitude = np.nanmedian(np.nanstd(relative, axis=2), axis=0)
        roughness = np.nanmedian(np.nanstd(np.diff(pieces), axis=2), axis=0)
        extremes = (f(pieces, axis=(0, 2), keepdims=True) for f in (np.nanmin, np.nanmax))
        at_rail = np.logical_or(*(pieces == extreme for extreme in extremes))
    resting = (at_rail[..., 1:] & (np.diff(pieces) == 0)).mean(axis=(0, 2))
    types, usable = channel_column(data, "channel_type", "field"), is_usable(data)
    found = {}
    for own in np.flatnonzero(usable):
        name, peers = str(data["channel"].values[own]), usable & (types == types[own])
        peers &= amplitude > 0
        if not amplitude[own] > 0:
            found[name] = "flat: constant" if amplitude[own] == 0 else "flat: no samples"
            continue
        size = amplitude[own] / np.median(amplitude[peers])
        fast = roughness[own] / max(np.median(roughness[peers]), np.finfo(float).tiny)
        if size <= flat:
            found[name] = f"flat: {size:.2g} of the median amplitude"
        elif resting[own] >= saturated:
            found[name] = f"saturated: at its limit {resting[own]:.0%} of the time"
        elif size >= noisy:
            found[name] = f"noisy: {size:.1f} times the median amplitude"
        elif fast >= noisy:
            found[name] = f"noisy: {fast:.1f} times the median at high frequencies"
    return found


def find_bad_trials(
    activity: xr.Dataset | xr.DataArray, *, threshold: float = 6.0
) -> dict[Any, str]:
    """Trials of voltage with an artefact or a dropout, each with the reason, for `drop_trials`.

    Parameters
    ----------
    threshold
        A trial is bad if, on some channel, the logarithm of its peak-to-peak range is this many
        robust standard deviations above the median trial's, and the range is at least twice that
        trial's. It is also bad if a channel that varies in most trials is constant in it.
    """
    check_positive("threshold", threshold)
    activity = as_activity(activity)
    if activity.dims != ("trial", "channel", "time"):
        raise NeurodynError("Bad trials are found in one recording's voltage, before power.")
    activity = activity.isel(channel=is_usable(activity))
    values, channels = activity.values, activity["channel"].values
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        ranges = np.nanmax(values, axis=2) - np.nanmin(values, axis=2)
        ratios = ranges / np.nanmedian(ranges, axis=0)
        ratios[:, ~(np.nanmedian(ranges, axis=0) > 0)] = 1
        spread = _MAD_TO_SD * np.nanmedian(np.abs(np.log(ratios)), axis=0)
    outlying = ratios >= np.maximum(np.exp(threshold * spread), 2)
    found = {}
    for name, ratio, large in zip(activity["trial"].values.tolist(), ratios, outlying, strict=True):
        if large.any():
            worst = np.where(large, ratio, 0).argmax()
            found[name] = f"artefact: {ratio[worst]:.1f} times the usual range on {channels[worst]}"
        elif (ratio == 0).any():
            found[name] = f"dropout: {channels[(ratio == 0).argmax()]} is flat"
    return found
