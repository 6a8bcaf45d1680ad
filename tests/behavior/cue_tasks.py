"""Simulated choosers in the task of cue sequences."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

LEVELS = np.array([0.5, 0.1, 0.3, 0.5, 0.7, 0.9])
# Log odds, deliberately unlike its transpose.
TRUTH = 8 * np.outer(LEVELS, LEVELS**0.6)


def sequences(rng, n_trials, n_cues=(2, 3, 4)):
    """Slots (left probability, left magnitude, right ...) and ranks, with 0 for a cue not seen."""
    first = rng.integers(4, size=n_trials)
    turn = rng.integers(1, 3, size=n_trials)
    third = np.where(rng.random(n_trials) < 0.5, 3, 3 - turn)
    slots = first[:, None] ^ np.c_[np.zeros(n_trials, int), turn, third, turn ^ third]
    seen = np.arange(4) < rng.choice(n_cues, n_trials)[:, None]
    return slots, rng.integers(1, 6, size=(n_trials, 4)) * seen


def left_advantage(slots, ranks, *, values=TRUTH, trace=0.0):
    """In log odds. ``trace`` is the extra weight per rank of an option's earlier cue."""
    known = np.zeros_like(ranks)
    np.put_along_axis(known, slots, ranks, axis=1)
    advantage = values[known[:, 0], known[:, 1]] - values[known[:, 2], known[:, 3]]
    for side, sign in ((0, 1), (1, -1)):
        earlier = ranks[np.arange(len(ranks)), (slots // 2 == side).argmax(axis=1)]
        advantage = advantage + sign * trace * np.where(earlier > 0, earlier - 3, 0)
    return advantage


def draw_choices(rng, advantage, n_models=None):
    size = len(advantage) if n_models is None else (n_models, len(advantage))
    return np.where(rng.random(size) < expit(advantage), "left", "right")


def cue_table(slots, ranks, choice):
    """A DataFrame, or a Dataset if the choices are on (model, trial)."""
    columns = {}
    for k in range(4):
        seen = ranks[:, k] > 0
        columns[f"rank_{k + 1}"] = np.where(seen, ranks[:, k], np.nan)
        options = np.array(["left", "right"])[slots[:, k] // 2]
        attributes = np.array(["probability", "magnitude"])[slots[:, k] % 2]
        columns[f"option_{k + 1}"] = np.where(seen, options, "")
        columns[f"attribute_{k + 1}"] = np.where(seen, attributes, "")
    if np.ndim(choice) == 1:
        return pd.DataFrame(columns | {"choice": choice})
    labels = {name: ("trial", values) for name, values in columns.items()}
    return xr.Dataset(labels | {"choice": (("model", "trial"), choice)})


def chooser(rng, n_trials, *, n_cues=(2, 3, 4), n_models=None, **traits):
    slots, ranks = sequences(rng, n_trials, n_cues)
    advantage = left_advantage(slots, ranks, **traits)
    return cue_table(slots, ranks, draw_choices(rng, advantage, n_models))
