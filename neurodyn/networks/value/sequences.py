"""Sequences of cues as small integers, and what a rational observer makes of them.

A cue is 10 × option + 5 × attribute + rank - 1, with left and probability as 0. An array of
sequences is ``(trial, step)``, and holds -1 after a trial has ended.
"""

import functools
import itertools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.behavior.cues import ATTRIBUTES, OPTIONS, cue_trials
from neurodyn.behavior.trials import trial_labels
from neurodyn.core.errors import NeurodynError, listing

N_STEPS = 4
N_RANKS = 5
_UNSEEN = 5  # in tenths, as the ranks are 1, 3, 5, 7 and 9


@functools.cache
def all_sequences(n_cues: int = N_STEPS) -> np.ndarray:
    """Every sequence of the task. The second half mirrors the first, which starts on the left."""
    # A place is 2 × option + attribute, so the place that shares neither with p is 3 - p.
    orders = [o for o in itertools.permutations(range(4)) if o[0] < 2 and o[0] + o[1] != 3]
    places = np.unique(np.array(orders)[:, :n_cues], axis=0)
    ranks = np.array(list(itertools.product(range(N_RANKS), repeat=n_cues)))
    left = (N_RANKS * places[:, None] + ranks).reshape(-1, n_cues)
    cues = np.concatenate([left, (left + 10) % 20]).astype(np.int8)
    cues.flags.writeable = False
    return cues


def as_table(cues: np.ndarray) -> pd.DataFrame:
    """Sequences in the columns that the analyses of behaviour read."""
    padded = np.pad(cues, ((0, 0), (0, N_STEPS - cues.shape[1])), constant_values=-1)
    columns = {}
    for k, cue in enumerate(padded.T.astype(int), 1):
        seen = cue >= 0
        rank = cue % N_RANKS + 1
        columns[f"rank_{k}"] = rank if seen.all() else np.where(seen, rank, np.nan)
        columns[f"option_{k}"] = np.where(seen, np.take(OPTIONS, cue // 10), "")
        columns[f"attribute_{k}"] = np.where(seen, np.take(ATTRIBUTES, cue // N_RANKS % 2), "")
    return pd.DataFrame(columns)


def read_sequences(trials: Any) -> tuple[np.ndarray, xr.Dataset]:
    """The checked sequences of a table, up to its longest, and all of its labels."""
    labels = trial_labels(trials)
    names = [f"{part}_{k}" for k in range(1, 5) for part in ("rank", "option", "attribute")]
    if varying := [name for name in names if name in labels and "model" in labels[name].dims]:
        raise NeurodynError(f"{listing(varying)} differ by model. Select one model's trials.")
    plain = labels.drop_dims("model", errors="ignore")
    if "rank_1" in plain and (empty := pd.isna(plain["rank_1"].values)).any():
        raise NeurodynError(
            f"Some trials have no first cue: {listing(plain['trial'].values[empty], 6)}. "
            "Leave them out."
        )
    # A network needs no choices, so the check of the format is given some.
    n_cues = cue_trials(plain.assign(choice=("trial", ["left"] * plain.sizes["trial"]))).n_cues[0]
    cues = np.full((len(n_cues), n_cues.max()), -1, np.int8)
    for step in range(cues.shape[1]):
        rank, option, attribute = (plain[name].values for name in names[3 * step : 3 * step + 3])
        seen = step < n_cues
        cues[seen, step] = (
            10 * (option[seen] == OPTIONS[1])
            + N_RANKS * (attribute[seen] == ATTRIBUTES[1])
            + rank[seen]
            - 1
        )
    return cues, labels


def last_steps(cues: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The index of each trial's last cue."""
    return np.arange(len(cues)), (cues >= 0).sum(axis=1) - 1


def known_tenths(cues: np.ndarray, unseen: int = _UNSEEN) -> np.ndarray:
    """What is known after each cue, in tenths, as ``(trial, step, option, attribute)``."""
    shown = (cues // N_RANKS)[..., None] == np.arange(4)
    known = np.cumsum(shown * (2 * (cues % N_RANKS) + 1)[..., None], axis=1)
    return np.where(known > 0, known, unseen).reshape(*cues.shape, 2, 2)


def expected_values(cues: np.ndarray) -> np.ndarray:
    """Of left and right, as ``(trial, step, option)``. Whole tenths keep the ties exact."""
    return known_tenths(cues).prod(axis=-1) / 100


def leading_option(cues: np.ndarray, frame: str) -> np.ndarray:
    """At each step the option that a frame names first: the right, the first or the attended."""
    option = np.maximum(cues // 10, 0)
    if frame == "attentional":
        return option
    return np.broadcast_to(option[:, :1] if frame == "temporal" else np.int8(1), cues.shape)


def left_sign(cues: np.ndarray, frame: str) -> np.ndarray:
    """What turns a difference in a frame into left minus right, and back."""
    return 1 - 2 * leading_option(cues, frame)


def framed_values(cues: np.ndarray, frame: str) -> np.ndarray:
    """Expected values with the frame's leading option first."""
    values = expected_values(cues)
    return np.where(leading_option(cues, frame)[..., None] == 0, values, values[..., ::-1])


def framed_cues(cues: np.ndarray, frame: str) -> np.ndarray:
    """The cues as a network gets them, with 0 for the frame's leading option."""
    other = cues // 10 != leading_option(cues, frame)
    return np.where(cues < 0, -1, 10 * other + cues % 10).astype(np.int8)


def sequence_codes(cues: np.ndarray) -> np.ndarray:
    """One number for each sequence."""
    return (cues + 1) @ 21 ** np.arange(cues.shape[1])
