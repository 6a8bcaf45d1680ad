"""The trials of a Recording of spikes, and the Activity that their rates make."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.channels import unusable_channels, without_channels
from neurodyn.core.errors import NeurodynError, counted, listing
from neurodyn.core.history import with_dropped, with_note
from neurodyn.core.recording import is_missing
from neurodyn.core.validation import validate
from neurodyn.preprocess.spike_bins import Bins, place_bins, spike_clocks
from neurodyn.preprocess.trials import Trials

# A silence that would usually hold this many spikes is probably time that was not recorded.
_SPIKES_NEVER_MISSED = 30


def usable_spikes(recording: Any) -> xr.Dataset:
    """The Recording without its bad units, once it is known to hold spikes."""
    if not isinstance(validate(recording), xr.Dataset) or "spike_time" not in recording:
        raise NeurodynError(
            "Rates need a Recording of spikes. Cut a sampled signal with nd.epoch, or "
            'read the file\'s spikes with kind="spikes".'
        )
    return without_channels(recording, unusable_channels(recording))


@dataclass(frozen=True)
class SpikeTrials:
    recording: xr.Dataset
    trials: Trials
    kept: np.ndarray
    reasons: dict[int, str]  # for those not kept, by position

    def bins(self, offsets: np.ndarray, width: float, step: float) -> Bins:
        """Bins that start at these offsets from the kept trials' events."""
        numbers = _trial_numbers(self.recording, self.trials.rows[self.kept])
        return place_bins(self.trials.times[self.kept], numbers, offsets, width, step)

    def activity(
        self, rates: np.ndarray, bins: Bins, times: np.ndarray, sfreq: float, ended: Any = False
    ) -> xr.DataArray:
        """Label the rates. ``ended`` marks the NaN that need no remark."""
        channels = self.recording["channel"].drop_vars("spike_index", errors="ignore").coords
        coords: dict[Any, Any] = {**channels, **self.trials.labels(self.kept), "time": times}
        attrs = self.recording.attrs | {"sfreq": sfreq, "unit": "Hz"}
        activity = xr.DataArray(rates, coords, ("trial", "channel", "time"), attrs=attrs)
        if bins.clocks is None:
            activity["onset"].attrs["clock"] = "recording"
        activity = with_dropped(activity, "trial", self.trials.named(self.reasons))
        return _with_silence_note(_with_unobserved_note(activity, ended), self.recording, bins)


def spike_trials(
    recording: xr.Dataset, trials: Trials, unfit: dict[str, np.ndarray] | None = None
) -> SpikeTrials:
    """Keep the trials that can be placed, and that no mask in ``unfit`` rules out by its reason."""
    numbers = _trial_numbers(recording, trials.rows)
    masks = {"its event is missing": ~np.isfinite(trials.times)}
    if numbers is not None:
        masks["its event names no trial"] = is_missing(numbers)
    reasons: dict[int, str] = {}
    for reason, mask in (masks | (unfit or {})).items():
        reasons = dict.fromkeys(np.flatnonzero(mask).tolist(), reason) | reasons
    kept = np.setdiff1d(np.arange(len(trials.rows)), list(reasons))
    if not kept.size:
        causes = listing(dict.fromkeys(reasons.values()))
        raise NeurodynError(f"No trial has a time to start from: {causes}. Choose another event.")
    return SpikeTrials(recording, trials, kept, reasons)


def _trial_numbers(recording: xr.Dataset, rows: np.ndarray) -> np.ndarray | None:
    if "spike_trial" not in recording:
        return None
    if "trial" not in recording:
        raise NeurodynError(
            'These spikes are timed within trials, so the events need a column "trial" that says '
            "which trial each is in."
        )
    return recording["trial"].values[rows]


def _with_unobserved_note(activity: xr.DataArray, expected: Any) -> xr.DataArray:
    blank = np.isnan(activity.values) & ~np.asarray(expected)
    if not blank.any():
        return activity
    note = (
        f"In {blank.any(axis=(1, 2)).sum()} of {counted(len(blank), 'trial')} the window reaches "
        "time that was not observed, where rates are NaN."
    )
    gone = np.isnan(activity.values)
    only_short = not gone[..., 0].any() and (gone[..., 1:] >= gone[..., :-1]).all()
    return with_note(activity, note, warning=not only_short)


def _with_silence_note(activity: xr.DataArray, recording: xr.Dataset, bins: Bins) -> xr.DataArray:
    """Few formats say when recording stopped, so a 0 may be time that nobody observed."""
    times = pd.Series(recording["spike_time"].values, dtype=float)
    clocks = spike_clocks(recording, bins)
    clocks = np.zeros(times.size, int) if clocks is None else clocks
    spans = times.groupby(clocks).agg(["min", "max", "size"]).drop(index=-1, errors="ignore")
    duration = (spans["max"] - spans["min"]).sum()
    usual_rate = (spans["size"] - 1).sum() / duration if duration else 0.0
    own_clocks = np.zeros(len(bins.events), int) if bins.clocks is None else bins.clocks
    last_spikes = spans["max"].reindex(own_clocks).to_numpy()
    observed = ~np.isnan(activity.values).all(axis=1)
    ends = np.where(observed, bins.stops, -np.inf).max(axis=1)
    silences = np.maximum(ends - np.fmax(last_spikes, bins.starts[:, 0]), 0)
    doubtful = silences * usual_rate >= _SPIKES_NEVER_MISSED
    doubtful |= (silences > 0) & (bins.starts[:, 0] > times.max())
    if not doubtful.any():
        return activity
    return with_note(
        activity,
        f"In {counted(doubtful.sum(), 'trial')} ({listing(activity['trial'].values[doubtful], 6)}) "
        "the window runs on after the last spike of every unit, and rates there are 0. Check that "
        "the recording covers it, and that events and spikes share a clock and a unit.",
    )
