"""A simulated monkey in the task of Bénon et al., whose brain is a known network."""

from collections.abc import Mapping
from numbers import Real

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import brentq
from scipy.special import expit

from neurodyn.behavior.cues import OPTIONS
from neurodyn.core.compute import random_stream
from neurodyn.core.errors import NeurodynError, check_count
from neurodyn.core.history import with_step
from neurodyn.networks.ensemble import Ensemble
from neurodyn.networks.selection.monkeys import Monkey, session_activity
from neurodyn.networks.training import train
from neurodyn.networks.value import sequences
from neurodyn.networks.value.network import networks
from neurodyn.networks.value.task import CueTask, cue_task
from neurodyn.simulate.from_units import poisson_neurons

# Half of the paper's neurons, which came from two monkeys.
REGIONS = {"OFC": 95, "dlPFC": 68, "ACC": 92}
_SHARES_OF_LENGTHS = {2: 0.2, 3: 0.4, 4: 0.4}
_N_MEMBERS = 10


def simulate_monkey(
    network: Ensemble | None = None,
    *,
    interference: float = 0.4,
    irrational: float = 0.2,
    n_sessions: int = 28,
    n_trials: int = 400,
    regions: Mapping[str, int] = REGIONS,
    mean_rate: float = 5.0,
    seed: int = 0,
) -> Monkey:
    """Simulated choices and Poisson neurons in the cue task, as ``(trials, neurons)``.

    Trials end at random after two, three or four cues. The network weighs earlier cues more, and
    noise in its choices makes up the rest of the irrational ones.

    Parameters
    ----------
    network
        An ensemble that was trained on a `nd.CueTask`. Its members work side by side, and the
        choice follows their mean. By default, ten new ones that synthesise values from temporal
        input in the attentional frame.
    interference
        Each cue counts for this share less than the one before it: the network sees the rank of
        cue k drawn towards the middle by ``(1 - interference) ** (k - 1)``. With 0 the errors are
        pure noise.
    irrational
        The expected share of choices of the lower expected value, where the two differ.
    n_trials
        Of each session.
    regions
        Each region's number of neurons, which are dealt to the sessions; ``{}`` for none. Only the
        first follows the network. The second codes the current cue, the third the coming choice,
        and further ones alternate likewise.

    Returns
    -------
    As `nd.read_monkey`; ``.write(folder)`` writes its tables. The trials also hold the network's
    ``true_value_difference`` (left less right), and the mark ``simulated``.
    """
    for name, share, limit in (("interference", interference, 1), ("irrational", irrational, 0.5)):
        if not isinstance(share, Real) or not 0 <= float(share) < limit:
            raise NeurodynError(f"{name}={share!r} must be 0 or more, and below {limit}.")
    n_sessions, n_trials = check_count("n_sessions", n_sessions), check_count("n_trials", n_trials)
    if not isinstance(regions, Mapping):
        raise NeurodynError('regions must give each its number of neurons, as in {"OFC": 95}.')
    if network is None:
        network = known_network(seed=seed)
    task = cue_task(network, "simulate_monkey")
    rng = random_stream(seed, "monkey's trials")
    cues = _cut_short(rng.choice(sequences.all_sequences(), n_sessions * n_trials), rng)
    rates, difference = _run(network, cues, interference)
    right = rng.random(len(cues)) >= _chance_of_left(cues, difference, irrational)
    session, trial = np.indices((n_sessions, n_trials)).reshape(2, -1) + 1
    trials = pd.DataFrame({"session": session, "trial": trial}).join(sequences.as_table(cues))
    trials = trials.assign(
        choice=np.take(OPTIONS, right), true_value_difference=difference, simulated=True
    )
    populations = []
    for place, (region, count) in enumerate(regions.items()):
        count = check_count(f'regions["{region}"]', count)
        rng = random_stream(seed, f"monkey's {region}")
        units = _other_units(cues, right, count, place, rng) if place else rates
        units = np.where(cues[:, None] < 0, np.nan, units)
        populations.append(_spiking(units, str(region), count, mean_rate, rng))
    settings: dict[str, object] = {
        "interference": interference,
        "irrational": irrational,
        "regions": regions,
    }
    settings |= {"network": task, "mean_rate": mean_rate, "seed": seed}
    sessions = _sessions(xr.concat(populations, "channel"), trials) if populations else []
    return Monkey(trials, [with_step(own, "simulate_monkey", **settings) for own in sessions])


def known_network(task: CueTask | None = None, *, seed: int) -> Ensemble:
    """Networks for a simulated brain, from a seed that no cohort is likely to have."""
    task = task or CueTask("synthesis", input_frame="temporal", output_frame="attentional")
    own_seed = int(random_stream(seed, "monkey's network").integers(2**20, 2**31))
    return train(task, n_models=_N_MEMBERS, seed=own_seed)


def _cut_short(cues: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    lengths = rng.choice(list(_SHARES_OF_LENGTHS), len(cues), p=list(_SHARES_OF_LENGTHS.values()))
    return np.where(np.arange(cues.shape[1]) < lengths[:, None], cues, -1)


def _run(network: Ensemble, cues: np.ndarray, interference: float) -> tuple[np.ndarray, np.ndarray]:
    """All units as ``(trial, unit, step)``, and left less right at each trial's end."""
    task = cue_task(network, "simulate_monkey")
    kind, rank = np.divmod(np.maximum(sequences.framed_cues(cues, task.input_frame), 0), 5)
    # A rank between two whole ones drives the units as their mixture does.
    seen = 2 + (rank - 2) * (1 - interference) ** np.arange(cues.shape[1])
    below = np.minimum(seen, 3).astype(int)
    lower, share = 5 * kind + below, seen - below
    rates, differences = [], []
    for member in networks(network.weights):
        drive = (1 - share) * member.drive[:, lower] + share * member.drive[:, lower + 1]
        own = expit(drive)
        for step in range(1, cues.shape[1]):
            own[..., step] = expit(drive[..., step] + member.recurrent @ own[..., step - 1])
        rates.append(own)
        differences.append(np.tensordot(member.contrast, own, 1))
    difference = np.mean(differences, axis=0) * sequences.left_sign(cues, task.output_frame)
    return np.concatenate(rates).swapaxes(0, 1), difference[sequences.last_steps(cues)]


def _chance_of_left(cues: np.ndarray, difference: np.ndarray, irrational: float) -> np.ndarray:
    """A softmax, at the temperature that gives the wanted share of irrational choices."""
    left, right = sequences.expected_values(cues)[sequences.last_steps(cues)].T
    lead = (np.sign(left - right) * difference)[left != right]
    least = float((lead < 0).mean())
    if least > irrational:
        raise NeurodynError(
            f"Without any noise the network's choices are {least:.1%} irrational, which is more "
            f"than irrational={irrational:g}. Raise that, or lower the interference."
        )

    def excess(log_gain: float) -> float:
        return float(expit(-np.exp(log_gain) * lead).mean()) - irrational

    if excess(30) >= 0:
        return (difference > 0).astype(float)
    return expit(np.exp(brentq(excess, -30, 30)) * difference)


def _other_units(
    cues: np.ndarray, right: np.ndarray, count: int, place: int, rng: np.random.Generator
) -> np.ndarray:
    """Random mixtures of what a region that integrates no values might code."""
    rank = (cues % 5 - 2) / 2
    if place % 2:
        codes = [rank, cues // 5 % 2 - 0.5, cues // 10 - 0.5]
    else:
        nearness = (1 + np.arange(cues.shape[1])) / (cues >= 0).sum(axis=1, keepdims=True)
        codes = [rank, nearness * (right[:, None] - 0.5), nearness - 0.5]
    return expit(np.einsum("uc,cts->tus", rng.normal(size=(count, len(codes))), codes))


def _spiking(
    units: np.ndarray, region: str, count: int, mean_rate: float, rng: np.random.Generator
) -> xr.DataArray:
    coords = {"time": np.arange(4.0), "cue": ("time", np.arange(4))}
    activity = xr.DataArray(units, coords, ("trial", "channel", "time"))
    seed = int(rng.integers(2**31))
    (neurons,) = poisson_neurons(activity, n_neurons=count, mean_rate=mean_rate, seed=seed)
    names = [f"{region} {k + 1}" for k in range(count)]
    return neurons.assign_coords(channel=names, region=("channel", [region] * count))


def _sessions(neurons: xr.DataArray, trials: pd.DataFrame) -> list[xr.DataArray]:
    """The neurons dealt to the sessions, each with only its session's trials."""
    groups = [rows for _, rows in trials.groupby("session")]
    sessions = []
    for place, rows in enumerate(groups[: neurons.sizes["channel"]]):
        own = neurons[rows.index, place :: len(groups)]
        labels = (own[name].values.tolist() for name in ("channel", "region"))
        sessions.append(session_activity(own.values, rows, *labels))
    return sessions
