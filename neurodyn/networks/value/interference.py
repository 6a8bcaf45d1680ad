"""How cues interfere with each other: dependence on their order, and lasting traces."""

import numpy as np
import xarray as xr

from neurodyn.behavior.cues import N_CELLS, RANKS
from neurodyn.networks.ensemble import Ensemble
from neurodyn.networks.value import sequences
from neurodyn.networks.value.network import Network
from neurodyn.networks.value.probing import as_result, each_member, whole_tree
from neurodyn.networks.value.task import cue_task
from neurodyn.networks.value.tree import Tree

_N_CUES = (2, 3, 4)


def order_dependence(ensemble: Ensemble) -> xr.Dataset:
    """How much a network's value difference changes when the same cues come in another order.

    Returns
    -------
    ``deviation`` on ``(model, trial_type, n_cues)``: the standard deviation of left minus right
    over the orders that the type of trial admits, averaged over all sets of so many cues.
    ``overall`` is its mean, and ``relative`` divides that by the standard deviation of left minus
    right itself, so that a network which merely scales its values keeps its score.
    """
    task = cue_task(ensemble, "order_dependence")
    cues = sequences.all_sequences()
    tree = Tree.of(sequences.framed_cues(cues, task.input_frame))
    signs = sequences.left_sign(cues, task.output_frame)
    option_trial = cues[:, 0] // 10 == cues[:, 1] // 10
    groups = [
        (step, _orders(cues[:, : step + 1], among))
        for among in (option_trial, ~option_trial)
        for step in np.subtract(_N_CUES, 1)
    ]

    def measure(network: Network) -> list[float]:
        differences = (network.contrast @ network.run(tree)[1])[tree.nodes] * signs
        deviations = [differences[orders, step].std(axis=0).mean() for step, orders in groups]
        return [*deviations, differences[:, 1:].std()]

    found = each_member(ensemble, measure, "Permuting cues")
    overall = found[:, :-1].mean(axis=1)
    variables = {
        "deviation": (("model", "trial_type", "n_cues"), found[:, :-1].reshape(len(found), 2, -1)),
        "overall": ("model", overall),
        "relative": ("model", overall / found[:, -1]),
    }
    coords = {"trial_type": ["option", "attribute"], "n_cues": list(_N_CUES)}
    return as_result(ensemble, xr.Dataset(variables, coords), "order_dependence")


def _orders(cues: np.ndarray, among: np.ndarray) -> np.ndarray:
    """One trial for each order of each set of cues, as ``(order, set)``."""
    _, first = np.unique(sequences.sequence_codes(cues), return_index=True)
    trials = first[among[first]]
    sets = sequences.sequence_codes(np.sort(cues[trials], axis=1))
    return trials[np.argsort(sets)].reshape(len(np.unique(sets)), -1).T.copy()


def value_traces(ensemble: Ensemble) -> xr.Dataset:
    """Whether an option's earlier cue weighs more in a network than the cue that it attends.

    This is the model of `nd.pseudo_value_profiles`, fitted by least squares to the network's own
    value differences after two, three and four cues of every sequence. So it has no sampling
    error, and is in units of value, not of log odds.

    Returns
    -------
    For each ``model``: the attended option's ``pseudo_value`` on ``(current_rank,
    previous_rank)``, which averages to 0; its slopes ``current_weight`` and ``previous_weight``;
    and their difference ``asymmetry``, which is negative where the earlier cue weighs more.
    """
    task = cue_task(ensemble, "value_traces")
    tree, cues = whole_tree(task)
    to_attended = tree.at_nodes(
        sequences.left_sign(cues, task.output_frame) * sequences.left_sign(cues, "attentional")
    )
    fit = _profile_fit(tree, cues) * to_attended

    def measure(network: Network) -> np.ndarray:
        return fit @ (network.contrast @ network.run(tree)[1])

    pseudo = each_member(ensemble, measure, "Fitting pseudo-values").reshape(-1, 5, 6)
    pseudo -= pseudo.mean(axis=(1, 2), keepdims=True)
    slope = (RANKS[1:] - 3) / ((RANKS[1:] - 3) ** 2).sum()
    current, previous = (pseudo[..., 1:].mean(axis=axis) @ slope for axis in (2, 1))
    variables = {
        "pseudo_value": (("model", "current_rank", "previous_rank"), pseudo),
        "current_weight": ("model", current),
        "previous_weight": ("model", previous),
        "asymmetry": ("model", current - previous),
    }
    coords = {"current_rank": RANKS[1:], "previous_rank": RANKS}
    return as_result(ensemble, xr.Dataset(variables, coords), "value_traces")


def _profile_fit(tree: Tree, cues: np.ndarray) -> np.ndarray:
    """The matrix that turns each node's attended minus unattended into the pseudo-values."""
    ranks = (sequences.known_tenths(cues, unseen=-1) + 1) // 2
    (trial, step), option, attribute = np.indices(cues.shape), cues // 10, cues // 5 % 2
    attended, other = (
        tree.at_nodes(
            6 * ranks[trial, step, own, attribute] + ranks[trial, step, own, 1 - attribute]
        )
        for own in (option, 1 - option)
    )
    design = np.hstack([np.eye(N_CELLS)[attended], -np.eye(N_CELLS)[other]])
    fits = []
    for last in range(2):
        weighted = design.T * (tree.counts * tree.at_nodes((attribute == last) & (step > 0)))
        fits.append(np.linalg.pinv(weighted @ design, rtol=1e-10)[6:N_CELLS] @ weighted)
    return (fits[0] + fits[1]).astype(np.float32) / 2
