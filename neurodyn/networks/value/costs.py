"""`nd.network_costs`: what a network's wiring costs, over all sequences of cues."""

import numpy as np
import xarray as xr

from neurodyn.core.conditions import ratio
from neurodyn.networks.ensemble import Ensemble
from neurodyn.networks.value.network import Network
from neurodyn.networks.value.probing import as_result, each_member, whole_tree
from neurodyn.networks.value.task import cue_task

_COSTS = ("energy", "redundancy", "information_rate", "ei_ratio")


def network_costs(ensemble: Ensemble) -> xr.Dataset:
    """The biological costs of value networks, over all 10,000 sequences and their four steps.

    Returns
    -------
    For each ``model``: ``energy``, the mean rate. ``redundancy``, the chance that two units both
    exceed a percentile of their own rates, averaged over the percentiles 0 to 100; it is about 1/3
    for independent units. ``information_rate``, the mean of ln(rate × (1 - rate)), at most -1.39.
    ``ei_ratio``, the positive forward and recurrent weights for each negative one.
    """
    tree, _ = whole_tree(cue_task(ensemble, "network_costs"))
    counts = tree.counts
    shares = counts / counts.sum()

    def measure(network: Network) -> tuple[float, float, float]:
        states, rates = network.run(tree)
        # From the states, since a saturated unit's rate rounds to 1.
        log_slopes = -abs(states) - 2 * np.log1p(np.exp(-abs(states)))
        return (
            rates.mean(0) @ shares,
            _overlap(states, counts) @ shares,
            log_slopes.mean(0) @ shares,
        )

    found = each_member(ensemble, measure, "Measuring costs")
    weights = [ensemble.weights[name].values for name in ("forward", "recurrent")]
    signs = np.hstack([own.reshape(len(own), -1) for own in weights])
    columns = [*found.T, ratio((signs > 0).sum(axis=1), (signs < 0).sum(axis=1))]
    result = xr.Dataset({name: ("model", own) for name, own in zip(_COSTS, columns, strict=True)})
    return as_result(ensemble, result, "network_costs")


def _overlap(states: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """At each node, the share of pairs of units that are both active, over all thresholds."""
    exceeded = np.empty(states.shape[::-1], np.int32)
    for unit, state in enumerate(states):
        order = np.argsort(state)
        ends = np.cumsum(counts[order])
        rises = np.diff(state[order], prepend=-np.inf) > 0
        below = np.maximum.accumulate((ends - counts[order]) * rises)
        exceeded[order, unit] = 100 * below // ends[-1] + (below > 0)
    # Two units are active together at as many thresholds as the lower one exceeds.
    higher = np.arange(len(states))[::-1]
    return np.sort(exceeded, axis=1) @ (higher / higher.sum() / 101)
