"""The distinct beginnings of some sequences. A network's state depends on nothing else."""

from dataclasses import dataclass
from typing import Self

import numpy as np


@dataclass(frozen=True)
class Tree:
    """Nodes are ordered by step."""

    cue: np.ndarray
    parent: np.ndarray  # -1 at the first step
    starts: np.ndarray  # where each step's nodes begin, and where the last one's end
    nodes: np.ndarray  # (trial, step), and -1 after a trial has ended

    @classmethod
    def of(cls, cues: np.ndarray) -> Self:
        nodes, keys, starts = np.full(cues.shape, -1), [], [0]
        for step, cue in enumerate(cues.T):
            seen = cue >= 0
            parent = nodes[seen, step - 1] if step else -1
            own, place = np.unique(20 * parent + cue[seen].astype(int), return_inverse=True)
            nodes[seen, step] = starts[-1] + place
            keys.append(own)
            starts.append(starts[-1] + len(own))
        parents, last = np.divmod(np.concatenate(keys), 20)
        return cls(last, parents, np.array(starts), nodes)

    @property
    def counts(self) -> np.ndarray:
        """How many of the sequences pass through each node."""
        return np.bincount(self.nodes[self.nodes >= 0])

    def at_nodes(self, values: np.ndarray) -> np.ndarray:
        """Values on ``(trial, step)``, which depend on the node alone, by node."""
        found = np.empty(len(self.cue), values.dtype)
        found[self.nodes[self.nodes >= 0]] = values[self.nodes >= 0]
        return found
