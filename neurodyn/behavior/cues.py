"""The table of cue sequences, and what was known of each option at the choice."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from neurodyn.behavior.trials import per_model_rows, trial_labels, with_unusable
from neurodyn.core.errors import NeurodynError, listing, unknown
from neurodyn.core.recording import as_text, is_missing

OPTIONS = ("left", "right")
ATTRIBUTES = ("probability", "magnitude")
RANKS = np.arange(6)  # 0 is an attribute that was not seen
N_CELLS = len(RANKS) ** 2
_CUES = range(1, 5)
_COLUMNS = [*(f"{part}_{k}" for k in _CUES for part in ("rank", "option", "attribute")), "choice"]


@dataclass(frozen=True)
class CueTrials:
    """Arrays are ``(model, trial)``. A cell is 6 × probability rank + magnitude rank."""

    labels: xr.Dataset
    usable: np.ndarray
    chosen: np.ndarray  # the chosen option's cell
    rejected: np.ndarray
    n_cues: np.ndarray
    option_trial: np.ndarray  # the second cue is of the first one's option
    attribute_trial: np.ndarray  # the second cue is of the first one's attribute
    chose_attended: np.ndarray  # the choice is the last cue's option
    last_attribute: np.ndarray  # a position in ATTRIBUTES


def cue_trials(data: Any) -> CueTrials:
    """Check trials against the format of cue sequences, and work out what each one showed."""
    labels = trial_labels(data)
    for name in _COLUMNS:
        if name not in labels:
            raise NeurodynError(
                f"{unknown('column', name, labels.data_vars)} Cue sequences need rank_k, option_k "
                "and attribute_k for k = 1 to 4, and choice."
            )
    ranks = [_codes(labels, f"rank_{k}", range(1, 6)) + 1 for k in _CUES]
    options = [_codes(labels, f"option_{k}", OPTIONS) for k in _CUES]
    attributes = [_codes(labels, f"attribute_{k}", ATTRIBUTES) for k in _CUES]
    cues = np.stack(np.broadcast_arrays(*ranks, *options, *attributes))
    rank, option, attribute = np.split(cues, 3)
    seen, slot = rank > 0, 2 * option + attribute
    _refuse(labels, seen[1:] & ~seen[:-1], "a cue follows a missing rank")
    _refuse(labels, seen & ((option < 0) | (attribute < 0)), "a cue has no option or no attribute")
    fills = [seen & (slot == place) for place in range(4)]
    twice = np.array([fill.sum(axis=0, dtype=np.int8) > 1 for fill in fills])
    _refuse(labels, twice, "two cues show the same attribute of the same option")

    known = [(rank * fill).sum(axis=0, dtype=np.int8) for fill in fills]
    left, right = 6 * known[0] + known[1], 6 * known[2] + known[3]
    choice, n_cues = _codes(labels, "choice", OPTIONS), seen.sum(axis=0, dtype=np.int8)
    last = np.maximum(n_cues - 1, 0)[None]
    usable = (choice >= 0) & (n_cues > 0)
    if not usable.any(axis=1).all():
        whose = " of some models" if "model" in labels.dims else ""
        raise NeurodynError(f"No trial{whose} has both a cue and a choice. Check those columns.")
    return CueTrials(
        with_unusable(labels, {"no choice": choice < 0, "no cue": n_cues == 0}),
        *np.broadcast_arrays(
            usable,
            np.where(choice == 0, left, right),
            np.where(choice == 0, right, left),
            n_cues,
            seen[1] & (option[0] == option[1]),
            seen[1] & (attribute[0] == attribute[1]),
            choice == np.take_along_axis(option, last, axis=0)[0],
            np.take_along_axis(attribute, last, axis=0)[0],
        ),
    )


def _codes(labels: xr.Dataset, name: str, allowed: Any) -> np.ndarray:
    """Each value's position among those allowed, and -1 where it is missing."""
    values = per_model_rows(labels[name])
    codes = np.full(values.shape, -1, np.int8)
    for code, value in enumerate(allowed):
        codes[values == value] = code
    rest = values[codes < 0]
    if (wrong := rest[~is_missing(rest)]).size:
        found = dict.fromkeys(repr(v) if isinstance(v, str) else as_text(v) for v in wrong.tolist())
        raise NeurodynError(
            f'The column "{name}" holds {listing(found, 6)}. It may hold only '
            f"{listing(map(repr, allowed))}, or nothing. Recode it, or leave those trials out."
        )
    return codes


def _refuse(labels: xr.Dataset, flags: np.ndarray, fault: str) -> None:
    if flags.any():
        trials = listing(labels["trial"].values[flags.any(axis=(0, 1))], 6)
        raise NeurodynError(f"In some trials {fault}: {trials}. Mend them, or leave them out.")
