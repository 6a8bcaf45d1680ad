"""Values from choices between pairs: the Bradley-Terry model with a Gaussian prior."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.sparse.csgraph import connected_components

from neurodyn.behavior.newton import Optimum, maximize
from neurodyn.core.history import with_note


def count_wins(winner: np.ndarray, loser: np.ndarray, used: np.ndarray, size: int) -> np.ndarray:
    """How often each cell was chosen over each other, as ``(model, winner, loser)``."""
    counts = [
        np.bincount(won[own].astype(int) * size + lost[own], minlength=size**2)
        for won, lost, own in zip(winner, loser, used & (winner != loser), strict=True)
    ]
    return np.array(counts, dtype=float).reshape(-1, size, size)


def appearances(wins: np.ndarray) -> np.ndarray:
    """In how many choices each cell met another."""
    return (wins.sum(axis=1) + wins.sum(axis=2)).astype(int)


def fit_values(wins: np.ndarray, prior_sd: float) -> Optimum:
    """The cells' values in log odds. They average to 0; a cell that never appears is 0."""
    size = wins.shape[1]
    # Few of the pairs can meet in a trial.
    winner, loser = np.nonzero(wins.any(axis=0))
    counts = wins[:, winner, loser]
    contrasts = np.eye(size)[winner] - np.eye(size)[loser]

    def terms(values: np.ndarray, members: np.ndarray) -> tuple[np.ndarray, ...]:
        log_chance = -np.logaddexp(0, values[:, loser] - values[:, winner])
        surprise = -np.expm1(log_chance) * counts[members]
        links = np.zeros((len(members), size, size))
        links[:, winner, loser] = -surprise * np.exp(log_chance)
        information = links + links.transpose(0, 2, 1)
        information[:, range(size), range(size)] = -information.sum(axis=2)
        return (counts[members] * log_chance).sum(axis=1), surprise @ contrasts, information

    return maximize(terms, wins.shape[:2], prior_sd**-2, size**2)


def with_scale_note(result: xr.Dataset, wins: np.ndarray) -> xr.Dataset:
    """Report choices so consistent that the data leave the values' scale open."""
    # The likelihood bounds a difference in value only between cells on a cycle of wins.
    cycles = np.array([connected_components(own, connection="strong")[1] for own in wins])
    bounded = wins.sum(axis=(1, 2), where=cycles[:, :, None] == cycles[:, None, :])
    separated = bounded < wins.sum(axis=(1, 2)) / 2
    if not separated.any():
        return result
    return with_note(
        result,
        f"Most choices{of_models(separated)} are separated: no others contradict them, as with few "
        "trials or no noise. So prior_sd, not the data, sets the values' scale and errors.",
    )


def disconnected(wins: np.ndarray) -> np.ndarray:
    """For each model, whether its cells fall into sets that never meet."""
    unseen = (appearances(wins) == 0).sum(axis=1)
    parts = np.array([connected_components(own, directed=False)[0] for own in wins])
    return parts - unseen > 1


def of_models(flags: Any) -> str:
    """Words with a leading space for how many models are flagged, or nothing for a single one."""
    return f" of {flags.sum()} of {flags.size} models" if flags.size > 1 else ""
