"""Multitaper maps of power over time and frequency, for spotting artefacts."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.signal.windows import dpss

from neurodyn.core.conditions import ratio
from neurodyn.core.errors import NeurodynError, check_count, check_positive, listing
from neurodyn.core.features import single_activity
from neurodyn.core.history import logs_of, with_note, with_step
from neurodyn.core.progress import track
from neurodyn.core.timing import Window, bandwidth, check_window, sampling_rate
from neurodyn.preprocess.blockwise import precision_of
from neurodyn.preprocess.regions import channels_by


def time_frequency(
    voltage: Any,
    *,
    by: str | None = "channel",
    width: float = 0.5,
    step: float = 0.1,
    n_tapers: int = 3,
    frequencies: Window | None = None,
) -> xr.DataArray:
    """Power spectral density in a sliding window, by Slepian tapers, averaged over trials.

    Every window lies within the trial, so nothing is padded. One that lacks a sample is left out
    of the mean.

    Parameters
    ----------
    voltage
        Trials of voltage, as `epoch` gives them.
    by
        A column of the channels, such as ``"region"``, within which to average; None for all.
    width, step
        Of the window, in seconds.
    n_tapers
        More give less noise, and blur power over ``(n_tapers + 1) / width`` Hz.
    frequencies
        ``(lowest, highest)`` in Hz. By default, the band that the data hold.

    Returns
    -------
    ``(region, frequency, time)``, where time is each window's centre, with ``n_channels``.

    Examples
    --------
    >>> import neurodyn as nd
    >>> sine = np.sin(2 * np.pi * 40 * np.arange(1000) / 500)
    >>> power = time_frequency(nd.from_array([[sine]], sfreq=500), n_tapers=1)
    >>> power.mean("time").idxmax("frequency").item()
    40.0
    """
    voltage = single_activity(voltage)
    if "band" in voltage.dims:
        raise NeurodynError("These data are already band power. Start from the voltage.")
    regions, sfreq = channels_by(voltage, by), sampling_rate(voltage)
    length = round(check_positive("width", width) * sfreq)
    stride = max(round(check_positive("step", step) * sfreq), 1)
    if not check_count("n_tapers", n_tapers) + 1 < length <= voltage.sizes["time"]:
        raise NeurodynError(
            f"width={width:g} s must hold more than {n_tapers + 1} samples at {sfreq:g} Hz, and "
            f"fit within the trials, which last {voltage.sizes['time'] / sfreq:g} s."
        )
    low, high = check_window(frequencies, "frequencies") if frequencies else bandwidth(voltage)
    grid = fft.rfftfreq(length, 1 / sfreq)
    # A one-sided density counts every frequency twice but these two.
    shown = (grid >= low) & (grid <= high) & (grid > 0) & (2 * np.arange(grid.size) < length)
    if not shown.any():
        raise NeurodynError(
            f"No frequency lies from {low:g} to {high:g} Hz: they are {sfreq / length:g} Hz apart, "
            f"and below {sfreq / 2:g} Hz. Widen frequencies, or lengthen width."
        )
    tapers = dpss(length, (n_tapers + 1) / 2, n_tapers, sym=False, norm=2)
    tapers = tapers.astype(precision_of(voltage))
    channels = track(range(voltage.sizes["channel"]), "Time-frequency maps")
    found = [_summed_power(voltage.values[:, channel], tapers, stride) for channel in channels]
    sums, counts = map(np.array, zip(*found, strict=True))
    means = [ratio(sums[rows].sum(0), counts[rows].sum(0)[:, None]) for rows in regions.values()]
    coords = {
        "region": list(regions),
        "n_channels": ("region", [len(rows) for rows in regions.values()]),
        "frequency": grid[shown],
        "time": sliding_window_view(voltage["time"].values, length)[::stride].mean(axis=1).round(9),
    }
    unit = "V²/Hz" if voltage.attrs.get("unit") == "V" else "power/Hz"
    result = xr.DataArray(
        2 / sfreq * np.array(means).swapaxes(1, 2)[:, shown],
        coords,
        ("region", "frequency", "time"),
        attrs=logs_of(voltage) | {"unit": unit, "n_trials": voltage.sizes["trial"]},
    )
    if (unseen := result.isnull().any(["frequency", "time"]).values).any():
        names = listing(result["region"].values[unseen])
        result = with_note(result, f"At some times no trial has a whole window, in: {names}.")
    settings = {"width": width, "step": step, "n_tapers": n_tapers, "frequencies": frequencies}
    return with_step(result, "time_frequency", by=by, **settings)


def _summed_power(
    trials: np.ndarray, tapers: np.ndarray, stride: int
) -> tuple[np.ndarray, np.ndarray]:
    """One channel's power ``(time, frequency)`` summed over trials, and how many each time has."""
    windows = sliding_window_view(trials.astype(tapers.dtype), tapers.shape[1], axis=1)[:, ::stride]
    means = windows.mean(axis=2, keepdims=True)
    whole = np.isfinite(means[..., 0])
    centred = windows - means
    centred[~whole] = 0
    total = np.zeros((whole.shape[1], tapers.shape[1] // 2 + 1))
    for taper in tapers:
        parts = fft.rfft(centred * taper).view(tapers.dtype)
        squares = np.einsum("ntf,ntf->tf", parts, parts)
        total += squares[:, ::2] + squares[:, 1::2]
    return total / len(tapers), whole.sum(axis=0)
