"""Sorting sessions into pools of channels that share their trials."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from neurodyn.core.errors import NeurodynError, counted, listing
from neurodyn.core.features import feature_names
from neurodyn.core.recording import as_text, column_values
from neurodyn.decoding.labels import encode_classes, trial_values
from neurodyn.decoding.stepwise import constant_features, step_values

# Each trial's class, by its name and by how often that name came before.
Schedule = dict[tuple[str, int], int]

# Fewer trials than this agree too easily by chance.
_LEAST_SHARED_TRIALS = 8


@dataclass(frozen=True)
class Pool:
    """The channels of one recording, whichever sessions they came in."""

    values: np.ndarray  # (time, trial, feature), NaN where a channel was not observed
    codes: np.ndarray
    gaps: np.ndarray  # alike for trials that miss the same values, and 0 for the fullest


@dataclass(frozen=True)
class Population:
    classes: np.ndarray
    pools: list[Pool]
    steps: np.ndarray  # whether every channel has enough trials at each time step
    n_sessions: int
    n_channels: int
    dropped: dict[Any, str]
    constant: list[str]


def gather(sessions: Mapping[Any, xr.DataArray], label: Any, n_trials: int) -> Population:
    """The channels with ``n_trials`` of every class, pooled by recording."""
    classes, codes = _shared_classes(sessions, label)
    parts: list[tuple[Schedule, np.ndarray]] = []
    dropped, constant, enough, most = {}, [], [], 0
    for session, own in zip(sessions.values(), codes, strict=True):
        values, channels = step_values(session), session["channel"].values
        seen = ~np.isnan(values).reshape(*values.shape[:2], len(channels), -1).any(axis=3)
        counts = np.stack([seen[:, own == code].sum(axis=1) for code in range(len(classes))])
        fewest = counts.min(axis=0)  # (time, channel)
        usable, most = fewest.max(axis=0) >= n_trials, max(most, int(fewest.max()))
        for index in np.flatnonzero(~usable):
            best = counts[:, fewest[:, index].argmax(), index]
            has = f'{counted(int(best.min()), "trial")} of "{classes[best.argmin()]}"'
            dropped[channels[index]] = f"{has}, fewer than n_trials={n_trials}"
        if usable.any():
            features = np.repeat(usable, values.shape[2] // len(channels))
            constant += feature_names(session)[features & constant_features(values)].tolist()
            enough.append(fewest[:, usable] >= n_trials)
            parts.append((_schedule(session, own), values[:, :, features]))
    if not parts:
        raise NeurodynError(
            f"No channel has n_trials={n_trials} trials of each class ({listing(classes)}); the "
            f"best has {most}. Lower n_trials in nd.decode_pseudopopulation, or leave out the "
            "rare classes."
        )
    usable_at = np.hstack(enough)
    steps = np.asarray(usable_at.all(axis=1))
    if not steps.any():
        raise NeurodynError(
            f"At no time step do all channels have n_trials={n_trials} observed trials of each "
            "class. Lower n_trials, or drop the channels with gaps."
        )
    pools = [
        _pool(schedule, [parts[index] for index in members], steps)
        for schedule, members in _recorded_together([schedule for schedule, _ in parts])
    ]
    return Population(classes, pools, steps, len(parts), usable_at.shape[1], dropped, constant)


def _shared_classes(
    sessions: Mapping[Any, xr.DataArray], label: Any
) -> tuple[np.ndarray, list[np.ndarray]]:
    if len(sessions) > 1 and not isinstance(label, str):
        raise NeurodynError(
            "Sessions have trials of their own, so give label as the name of a coordinate."
        )
    labels = []
    for name, session in sessions.items():
        try:
            labels.append(trial_values(session, label).astype(object))
        except NeurodynError as error:
            raise NeurodynError(f"Session {name}: {error}") from error
    classes, codes = encode_classes(column_values(np.concatenate(labels)))
    return classes, np.split(codes, np.cumsum([len(own) for own in labels])[:-1])


def _schedule(session: xr.DataArray, codes: np.ndarray) -> Schedule:
    schedule, earlier = {}, Counter[str]()
    for name, code in zip(session["trial"].values.tolist(), codes.tolist(), strict=True):
        text = as_text(name)
        schedule[text, earlier[text]] = code
        earlier[text] += 1
    return schedule


def _recorded_together(schedules: Sequence[Schedule]) -> list[tuple[Schedule, list[int]]]:
    """Join sessions in which trials of the same name all have the same class.

    Joining separate days that ran one schedule does no harm, whereas keeping one recording's
    files apart would put a trial on both sides of a fold, and make shuffles too narrow a null.
    """
    recordings: list[tuple[Schedule, list[int]]] = []
    for index, schedule in enumerate(schedules):
        members, apart = [index], []
        for other, others in recordings:
            shared = schedule.keys() & other.keys()
            enough = len(shared) >= min(_LEAST_SHARED_TRIALS, len(schedule), len(other))
            if enough and all(schedule[trial] == other[trial] for trial in shared):
                schedule, members = other | schedule, others + members
            else:
                apart.append((other, others))
        recordings = [*apart, (schedule, members)]
    return recordings


def _pool(
    schedule: Schedule, parts: Sequence[tuple[Schedule, np.ndarray]], steps: np.ndarray
) -> Pool:
    place = {trial: index for index, trial in enumerate(schedule)}
    edges = np.cumsum([0, *(own.shape[2] for _, own in parts)])
    values = np.full((steps.sum(), len(place), edges[-1]), np.nan)
    for (trials, own), first, last in zip(parts, edges[:-1], edges[1:], strict=True):
        values[:, [place[trial] for trial in trials], first:last] = own[steps]
    patterns = [np.packbits(missing).tobytes() for missing in np.isnan(values).swapaxes(0, 1)]
    rank = {pattern: index for index, pattern in enumerate(sorted(set(patterns)))}
    gaps = np.array([rank[pattern] for pattern in patterns])
    return Pool(values, np.array(list(schedule.values())), gaps)
