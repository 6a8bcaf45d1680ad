"""Signs, in the data themselves, that a decoder could score without reading the brain."""

import hashlib

import numpy as np
import xarray as xr

from neurodyn.core.channels import channel_column, unusable_channels
from neurodyn.core.errors import NeurodynError, counted, listing
from neurodyn.core.features import feature_values
from neurodyn.core.timing import sampling_rate


def leak_warnings(activity: xr.DataArray, fold_of_trial: np.ndarray) -> list[str]:
    """What makes these folds' accuracy doubtful. A trigger channel is an error."""
    triggers = activity["channel"].values[channel_column(activity, "channel_type", "") == "stim"]
    if triggers.size:
        raise NeurodynError(
            f"Trigger channels would give the label away: {listing(triggers)}. "
            "Drop them with nd.drop_channels."
        )
    notes = []
    if unusable := unusable_channels(activity):
        each = listing(f"{name} ({reason})" for name, reason in unusable.items())
        notes.append(f"The decoder also sees these channels: {each}.")
    until, end = activity.attrs.get("normalised_until", -np.inf), activity["time"].values[-1]
    if until > end + 1e-6:
        notes.append(
            f"Each trial was z-scored or baseline-corrected on times up to {until:.3g} s, after "
            "this window, so later activity can be decoded from it. To show that the label is "
            "present by then, normalise on times up to the window's end only."
        )
    if count := _overlapping(activity, fold_of_trial):
        notes.append(
            f"The {activity.sizes['time'] / sampling_rate(activity):.3g} s windows of "
            f"{counted(count, 'pair')} of trials in different folds overlap in the "
            "recording, if they are from one, so training and test share samples. Shorten the "
            "window, which is in seconds, or keep neighbours together with groups=."
        )
    if count := _repeated(activity, fold_of_trial):
        notes.append(
            f"Training and test share data: {counted(count, 'trial')} with an exact copy in "
            "another fold. Remove the copies, or keep them together with groups=."
        )
    return notes


def null_warnings(result: xr.Dataset) -> list[str]:
    """Whether shuffled labels score so well that chance is no fair baseline."""
    null = result["null_accuracy"].values
    if null.size < 10 or null.mean() - result["chance"].item() <= 2 * null.std():
        return []
    return [
        f"Shuffled labels score {null.mean():.2f}, far above chance, because the groups or folds "
        "that they stay within largely determine the label. The p-value tests only differences "
        "within those, and the accuracy owes much to the differences between them."
    ]


def _overlapping(activity: xr.DataArray, fold_of_trial: np.ndarray) -> int:
    if "onset" not in activity.coords or activity["onset"].attrs.get("clock") != "recording":
        return 0
    duration = (activity.sizes["time"] - 0.5) / sampling_rate(activity)
    order = np.argsort(activity["onset"].values)
    close = np.diff(activity["onset"].values[order]) < duration
    return int((close & (np.diff(fold_of_trial[order]) != 0)).sum())


def _repeated(activity: xr.DataArray, fold_of_trial: np.ndarray) -> int:
    folds_of: dict[bytes, list[int]] = {}
    for trial, fold in zip(feature_values(activity), fold_of_trial.tolist(), strict=True):
        # Trials of a few spike counts are alike by chance.
        if np.unique(trial.ravel()[:512]).size > 16:
            folds_of.setdefault(hashlib.sha256(trial.tobytes()).digest(), []).append(fold)
    return sum(len(folds) for folds in folds_of.values() if len(set(folds)) > 1)
