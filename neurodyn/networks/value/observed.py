"""A subject's choices, and which of them a retrained member has seen."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.behavior.cues import OPTIONS, cue_trials
from neurodyn.core.errors import NeurodynError
from neurodyn.core.history import logs_of
from neurodyn.core.recording import as_text
from neurodyn.networks.value.sequences import N_STEPS, read_sequences, sequence_codes

# Two subjects never agree this often, and a table with a few mended rows still does.
_AGREEMENT = 0.98
# Fewer trials than this can share their name and their cues with another table's by chance.
_LEAST_NAMED = 20


@dataclass(frozen=True)
class Choices:
    """The trials that have a choice."""

    cues: np.ndarray
    right: np.ndarray
    names: np.ndarray  # a hash of each trial's session and number
    logs: dict[str, list[Any]]

    @classmethod
    def of(cls, trials: Any) -> Self:
        cues, labels = read_sequences(trials)
        if "choice" in labels and "model" in labels["choice"].dims:
            raise NeurodynError(
                "These choices differ by model. Give one subject's, as in activity.isel(model=0)."
            )
        checked = cue_trials(labels.drop_dims("model", errors="ignore"))
        numbered = isinstance(trials, pd.DataFrame) and "trial" in trials
        parts = [
            (trials["trial"] if numbered else labels.get("observed_trial", labels["trial"])).values
        ]
        parts += [labels["session"].values] if "session" in labels else []
        names = np.array(["/".join(map(as_text, own)) for own in zip(*parts, strict=True)], object)
        cues = np.pad(cues, ((0, 0), (0, N_STEPS - cues.shape[1])), constant_values=-1)
        found = (cues, labels["choice"].values == OPTIONS[1], pd.util.hash_array(names))
        cues, right, names = (own[checked.usable[0]] for own in found)
        return cls(cues, right, names.view(np.int64), logs_of(checked.labels))

    @property
    def contents(self) -> np.ndarray:
        """One number for each trial's cues and choice."""
        return 2 * sequence_codes(self.cues) + self.right

    def memory(self, drawn: np.ndarray) -> xr.Dataset:
        """What `seen_trials` needs, given each member's positions among these trials."""
        return xr.Dataset(
            {
                "source_name": ("source_trial", self.names),
                "source_content": ("source_trial", self.contents.astype(np.int32)),
                "trained_on": (("model", "training_trial"), drawn.astype(np.int32)),
            }
        )


def seen_trials(
    memory: xr.Dataset, choices: Choices, same_subject: bool | None
) -> tuple[np.ndarray, bool]:
    """Which trials each member may have trained on, and whether any had to be told by their cues.

    Whether the table is the subject's is decided once for all its rows. Leaving out the single
    rows whose choice matches a remembered one would bias another subject's score.
    """
    seen = np.zeros((memory.sizes["model"], len(choices.right)), bool)
    if "trained_on" not in memory or same_subject is False:
        return seen, False
    names, contents = memory["source_name"].values, memory["source_content"].values.astype(np.int64)
    own = choices.contents
    # The names are hashes, so adding a small number to one makes a hash of both.
    keys, own_keys = names + contents // 2, choices.names + own // 2
    named = np.isin(own_keys, keys)
    agree = np.isin(choices.names + own, names + contents)[named]
    enough = named.sum() >= min(_LEAST_NAMED, max(1, np.isin(choices.names, names).sum()))
    if not (same_subject or (enough and agree.mean() >= _AGREEMENT)):
        named[:] = False
    unmatched = ~np.isin(keys, own_keys[named])
    renamed = bool(same_subject) or _one_within_other(own[~named], contents[unmatched])
    for row, drawn in zip(seen, memory["trained_on"].values, strict=True):
        row[named] = np.isin(own_keys[named], keys[drawn])
        if renamed:
            row[~named] = np.isin(own[~named] // 2, contents[drawn[unmatched[drawn]]] // 2)
    return seen, bool(seen[:, ~named].any())


def _one_within_other(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether the shorter is nearly all in the longer, counting repeats."""
    size = 1 + max(first.max(initial=0), second.max(initial=0))
    shared = np.minimum(*(np.bincount(own, minlength=size) for own in (first, second))).sum()
    return bool(shared >= _AGREEMENT * min(len(first), len(second)))
