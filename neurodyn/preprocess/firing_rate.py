"""Firing rates in sliding or Gaussian windows around events."""

import numpy as np
import xarray as xr
from scipy import ndimage, special

from neurodyn.core.errors import NeurodynError, check_option, check_positive
from neurodyn.core.history import recorded
from neurodyn.core.timing import EDGE_TOLERANCE, Window, ceil_steps, check_window, floor_steps
from neurodyn.preprocess.spike_bins import spike_counts, unit_spikes
from neurodyn.preprocess.spike_trials import SpikeTrials, spike_trials, usable_spikes
from neurodyn.preprocess.trials import Event, find_trials, lags_of

# 8 GB of rates. A larger request is nearly always a window in ms.
_MOST_RATES = 2**30
_GAUSSIAN_REACH = 5  # standard deviations


@recorded
def firing_rate(
    recording: xr.Dataset,
    event: Event,
    window: Window,
    *,
    width: float,
    step: float,
    kernel: str = "boxcar",
    until: str | int | None = None,
) -> xr.DataArray:
    """Each unit's rate in Hz around each event, as an Activity ``(trial, channel, time)``.

    Bins are ``[start, stop)`` and lie wholly in the window; ``time`` is each bin's centre.
    A bin that touches unobserved time is NaN. Trials without the event are dropped and reported.

    Parameters
    ----------
    event
        The label or labels of the events that start trials, or the name of a column of times.
    window
        ``(start, stop)`` in seconds from the event.
    width
        Length of a bin, or the Gaussian's standard deviation, in seconds.
    step
        Seconds from one bin to the next. Bins overlap when it is less than ``width``.
    kernel
        ``"boxcar"``, or ``"gaussian"``, which is centred on bins of ``step`` seconds, draws on
        spikes beyond the window, and is normalised over the time that was observed.
    until
        An event at which each trial ends, in NaN. No later spike counts.

    Examples
    --------
    >>> import neurodyn as nd, pandas as pd
    >>> recording = nd.from_spikes({"a": [1.1, 1.2, 1.7]}, pd.DataFrame({"onset": [1.0]}))
    >>> firing_rate(recording, "onset", (0, 1), width=0.5, step=0.5).values
    array([[[4., 2.]]])
    """
    recording, window = usable_spikes(recording), check_window(window)
    width, step = check_positive("width", width), check_positive("step", step)
    check_option("kernel", kernel, ("boxcar", "gaussian"))
    found = find_trials(recording, event, window)
    length = width if kernel == "boxcar" else step
    offsets = _bin_starts(window, length, step, len(found.rows) * recording.sizes["channel"])
    ends = np.full(len(found.rows), np.inf) if until is None else lags_of(recording, found, until)
    slack = EDGE_TOLERANCE * min(length, step)
    unfit = {
        f'it has no "{until}"': np.isnan(ends),
        f'"{until}" comes before its first bin ends': ends < offsets[0] + length - slack,
    }
    trials = spike_trials(recording, found, unfit)
    ends = ends[trials.kept, None, None] + slack
    bins, ended = trials.bins(offsets, length, step), offsets + length > ends
    if kernel == "boxcar":
        rates = spike_counts(recording, bins)
        rates /= width
        np.copyto(rates, np.nan, where=ended)
    else:
        rates = _gaussian_rates(trials, offsets, width, step, ends)
    centres = np.round(offsets + length / 2, 12) + 0.0  # 0.15, not 0.15000000000000002; never -0.0
    return trials.activity(rates, bins, centres, 1 / step, ended)


def _bin_starts(window: Window, width: float, step: float, n_rows: int) -> np.ndarray:
    steps = (window[1] - window[0] - width) / step
    if steps * n_rows > _MOST_RATES:
        raise NeurodynError(
            f"window={window} with step={step:g} would give {steps * n_rows:.3g} rates, too many "
            "to hold. Both are in seconds; shorten the window or lengthen the step."
        )
    if steps < -EDGE_TOLERANCE:
        raise NeurodynError(
            f"width={width:g} is longer than window={window}, so no bin fits. Both are in seconds."
        )
    return window[0] + step * np.arange(floor_steps(steps) + 1)


def _gaussian_rates(
    trials: SpikeTrials, offsets: np.ndarray, deviation: float, step: float, ends: np.ndarray
) -> np.ndarray:
    """The kernel summed over exact spike times, divided by its mass in observed bins."""
    if deviation > 4 * (offsets.size * step + 1):
        raise NeurodynError(
            f"width={deviation:g} is far longer than the window. Give it in seconds."
        )
    reach = int(ceil_steps(_GAUSSIAN_REACH * deviation / step))
    padded = offsets[0] + step * np.arange(-reach, offsets.size + reach)
    bins = trials.bins(padded, step, step)
    observed = ~np.isnan(spike_counts(trials.recording, bins)) & (padded + step <= ends)
    spans = bins.keys(np.column_stack([bins.starts[:, 0], bins.stops[:, -1]]) - bins.slack)
    sums = np.zeros((*observed.shape[:2], offsets.size))
    for unit, spikes in enumerate(unit_spikes(trials.recording, bins)):
        firsts, lasts = np.searchsorted(spikes, spans).T
        trial = np.repeat(np.arange(len(firsts)), lasts - firsts)
        chosen = spikes[firsts[trial] + np.arange(trial.size) - np.searchsorted(trial, trial)]
        lag = (chosen if bins.clocks is None else chosen.imag) - bins.starts[trial, 0]
        own = np.clip(floor_steps(lag / step), 0, padded.size - 1)
        counts = observed[trial, unit, own]
        for shift in range(-reach, reach + 1):
            target = own + shift - reach
            inside = counts & (target >= 0) & (target < offsets.size)
            distance = (lag[inside] - (own[inside] + shift + 0.5) * step) / deviation
            np.add.at(sums[:, unit], (trial[inside], target[inside]), np.exp(-(distance**2) / 2))
    masses = np.diff(special.ndtr((np.arange(-reach, reach + 2) - 0.5) * step / deviation))
    mass = ndimage.correlate1d(observed.astype(float), masses)[..., reach:-reach]
    mass[~observed[..., reach:-reach]] = np.nan
    return sums / (mass * deviation * np.sqrt(2 * np.pi))
