"""`nd.damage_tolerance`: how many choices stay rational in a damaged network."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from neurodyn.core.compute import compiled, random_stream
from neurodyn.core.errors import NeurodynError, check_count, check_option, check_positive
from neurodyn.networks.ensemble import Ensemble
from neurodyn.networks.value.kernels import N_UNITS, falling_exp
from neurodyn.networks.value.network import Network
from neurodyn.networks.value.probing import as_result, each_member, whole_tree
from neurodyn.networks.value.sequences import N_STEPS, framed_values
from neurodyn.networks.value.task import cue_task

_SHARES = (0.1, 0.2, 0.3, 0.4, 0.5)
LEVELS = {"lesion": _SHARES, "noise": (0.001, 0.005, 0.01, 0.05, 0.1, 0.5), "cut": _SHARES}
_LANES = 64  # damaged copies of a network that run side by side
_NOISES = 61  # draws for each step and lane, which that step's nodes take in turn
_F = np.float32


@dataclass(frozen=True)
class Copies:
    """Damaged copies of a network."""

    level: np.ndarray  # -1 for the intact one
    alive: np.ndarray  # (copy, unit)
    connected: np.ndarray  # (copy, unit, from_unit)
    noise_sd: np.ndarray


def damage_tolerance(
    ensemble: Ensemble,
    kind: str = "lesion",
    *,
    levels: Sequence[float] | None = None,
    n_draws: int = 100,
    seed: int = 0,
) -> xr.Dataset:
    """The share of rational choices under damage, after each cue of all 10,000 sequences.

    Choices between options of equal expected value don't count.

    Parameters
    ----------
    kind
        ``"lesion"`` silences units, in every possible combination. ``"noise"`` adds Gaussian noise
        to the rates at each step. ``"cut"`` removes recurrent connections at random.
    levels
        Shares of the units or connections, by default 0.1 to 0.5; or variances of the noise, by
        default six from 0.001 to 0.5.
    n_draws, seed
        Of noise or cuts, at each level. All members get the same draws.

    Returns
    -------
    ``rational_rate`` on ``(model, level)``; its mean over the levels, ``tolerance``; and the rate
    of the ``intact`` network.
    """
    check_option("kind", kind, LEVELS)
    levels = [
        check_positive("levels", x)
        for x in np.ravel(LEVELS[kind] if levels is None else levels).tolist()
    ]
    if not 0 < len(levels) == len(set(levels)):
        raise NeurodynError("levels must hold at least one level, and none twice.")
    copies = damaged_copies(kind, levels, check_count("n_draws", n_draws), seed)
    rates = rational_rates(ensemble, copies, seed)
    means = np.column_stack([rates[:, copies.level == k].mean(axis=1) for k in range(len(levels))])
    variables = {
        "rational_rate": (("model", "level"), means),
        "tolerance": ("model", means.mean(axis=1)),
        "intact": ("model", rates[:, 0]),
    }
    settings = {} if kind == "lesion" else {"n_draws": n_draws, "seed": seed}
    result = xr.Dataset(variables, {"level": levels})
    return as_result(ensemble, result, "damage_tolerance", kind=kind, levels=levels, **settings)


def damaged_copies(kind: str, levels: Sequence[float], n_draws: int, seed: int) -> Copies:
    """The intact network, and then the copies of each level."""
    size = N_UNITS**2 if kind == "cut" else N_UNITS
    masks = [np.ones((1, size), bool)]
    for level in levels:
        count = round(level * size)
        if kind == "noise":
            masks.append(np.ones((n_draws, size), bool))
        elif not (np.isclose(count, level * size) and 0 < count <= size):
            raise NeurodynError(f"The level {level:g} must be a multiple of {1 / size:g}, up to 1.")
        elif kind == "cut":
            kept = np.tile(np.arange(size) >= count, (n_draws, 1))
            masks.append(random_stream(seed, f"{count} cuts").permuted(kept, axis=1))
        else:
            lesions = np.array(list(itertools.combinations(range(size), count)))
            masks.append((lesions[..., None] != np.arange(size)).all(axis=1))
    index, mask = np.repeat(np.arange(len(masks)), list(map(len, masks))), np.concatenate(masks)
    return Copies(
        index - 1,
        np.ones((len(mask), N_UNITS), bool) if kind == "cut" else mask,
        mask.reshape(len(mask), -1, N_UNITS).repeat(1 if kind == "cut" else N_UNITS, axis=1),
        np.sqrt([0, *levels])[index] * (kind == "noise"),
    )


def rational_rates(ensemble: Ensemble, copies: Copies, seed: int = 0) -> np.ndarray:
    """As ``(model, copy)``."""
    task = cue_task(ensemble, "damage_tolerance")
    tree, cues = whole_tree(task)
    values = framed_values(cues, task.output_frame)
    votes = tree.counts * tree.at_nodes(np.sign(values[..., 0] - values[..., 1]))
    steps = tree.at_nodes(np.indices(cues.shape)[1])
    # Sequences in order, and the nodes as they first come up, make a depth-first walk.
    visits = tree.nodes[np.argsort(tree.nodes[:, -1])].ravel()
    order = np.argsort(np.unique(visits, return_index=True)[1])
    order = order[(votes[order] != 0) | (steps[order] < N_STEPS - 1)]
    walk = (steps[order], tree.cue[order], votes[order].astype(_F))
    alive, connected, noise_sd = map(_in_lanes, (copies.alive, copies.connected, copies.noise_sd))
    shape = (len(alive), N_STEPS, _NOISES * copies.noise_sd.any(), N_UNITS, _LANES)
    noise = random_stream(seed, "noise").standard_normal(shape, _F) * noise_sd[:, None, None, None]

    def measure(network: Network) -> np.ndarray:
        recurrent = network.recurrent[..., None] * connected
        contrast = network.contrast[:, None] * alive
        hits = _hits(*walk, network.drive, recurrent, contrast, noise)
        return hits.ravel()[: len(copies.level)]

    return each_member(ensemble, measure, "Damaging networks") / abs(votes).sum()


def _in_lanes(values: np.ndarray) -> np.ndarray:
    """``(copy, ...)`` as ``(block, ..., lane)``, filled up with repeats."""
    blocks = np.resize(values, (-(-len(values) // _LANES), _LANES, *values.shape[1:]))
    return np.ascontiguousarray(np.moveaxis(blocks, 1, -1), _F)


@compiled
def _hits(
    steps: np.ndarray,
    cues: np.ndarray,
    votes: np.ndarray,
    drive: np.ndarray,
    recurrent: np.ndarray,
    contrast: np.ndarray,
    noise: np.ndarray,
) -> np.ndarray:
    """Each copy's rational choices. A node's vote is its rational side times its sequences.

    exp(-state) is a factor of the cue's times one of the parent's, so that the last step, which
    has most of the nodes, needs no exponential; each factor is exact up to e^87. A lesioned unit
    is read by nothing.
    """
    hits = np.zeros((len(recurrent), _LANES), _F)
    carried = np.ones((N_STEPS, N_UNITS, _LANES), _F)
    rates, total = np.empty((N_UNITS, _LANES), _F), np.empty(_LANES, _F)
    driven = np.empty(drive.shape, _F)
    for i in range(N_UNITS):
        for cue in range(drive.shape[1]):
            driven[i, cue] = falling_exp(drive[i, cue])
    n_lanes = noise.shape[-1]
    for block in range(len(recurrent)):
        for node in range(len(steps)):
            step, vote = steps[node], votes[node]
            for m in range(n_lanes):
                total[m] = 0
            for i in range(N_UNITS):
                factor = driven[i, cues[node]]
                for m in range(n_lanes):
                    rates[i, m] = _F(1) / (_F(1) + factor * carried[step, i, m])
                if noise.shape[2]:
                    for m in range(n_lanes):
                        rates[i, m] += noise[block, step, node % _NOISES, i, m]
                for m in range(n_lanes):
                    total[m] += contrast[block, i, m] * rates[i, m]
            for m in range(n_lanes):
                hits[block, m] += abs(vote) if vote * total[m] > 0 else _F(0)
            for i in range(N_UNITS * (step < N_STEPS - 1)):
                for m in range(n_lanes):
                    state = _F(0)
                    for j in range(N_UNITS):
                        state += recurrent[block, i, j, m] * rates[j, m]
                    total[m] = state
                for m in range(n_lanes):
                    carried[step + 1, i, m] = falling_exp(total[m])
    return hits
