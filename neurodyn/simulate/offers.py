"""Simulated neurons of an animal that chooses between two juices, offered one after the other."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from neurodyn.core.compute import random_stream
from neurodyn.core.errors import check_count
from neurodyn.core.history import with_step
from neurodyn.core.recording import with_events
from neurodyn.io.spikes.building import from_trains, with_span

INDIFFERENCE = 1.7  # drops of B that are worth one of A
_SLOPE = 4.0
_TRIAL_SECONDS, _OFFER_SECONDS, _LATENCY, _STEP = 4.0, 0.5, 0.1, 0.01
_EVENTS = {"offer1_onset": 1.0, "offer2_onset": 2.0, "choice_onset": 3.2}
_CODES = ("offer value A", "offer value B", "chosen value", "chosen juice", "nothing")


def offer_trials(n_trials: int, rng: np.random.Generator) -> pd.DataFrame:
    """Offers in random order, and noisy choices of the more valuable."""
    q_a, q_b = rng.integers(1, 5, n_trials), rng.integers(1, 9, n_trials)
    a_first = rng.random(n_trials) < 0.5
    chose_b = rng.random(n_trials) < special.expit(_SLOPE * np.log(q_b / q_a / INDIFFERENCE))
    starts = _TRIAL_SECONDS * np.arange(n_trials)
    return pd.DataFrame(
        {
            "trial": np.arange(1, n_trials + 1),
            "onset": starts,
            "label": "start",
            **{name: (starts + time).round(3) for name, time in _EVENTS.items()},
            "q_a": q_a,
            "q_b": q_b,
            "first": np.where(a_first, "A", "B"),
            "chosen_juice": np.where(chose_b, "B", "A"),
            "chosen_order": np.where(a_first != chose_b, 1, 2),
        }
    )


def simulate_neurons(*, n_trials: int = 200, n_units: int = 20, seed: int = 0) -> xr.Dataset:
    """A simulated Recording of Poisson neurons during choices between sequential juice offers.

    The coordinate ``codes`` says what each unit's rate follows: a juice's value while it is on
    offer, the chosen value during the second offer, the chosen juice after that, or nothing.
    One drop of A is worth 1.7 of B, and the order of the offers makes no difference.
    """
    rng = random_stream(seed, "offer neurons")
    trials = offer_trials(check_count("n_trials", n_trials), rng)
    codes = np.resize(_CODES, check_count("n_units", n_units))
    drives, trains = _drives(trials), []
    for code in codes:
        rate = rng.uniform(3, 7) + rng.uniform(10, 20) * drives[code].ravel()
        steps = np.repeat(np.arange(rate.size), rng.poisson(rate * _STEP))
        trains.append(np.sort((steps + rng.random(steps.size)) * _STEP))
    units = pd.DataFrame({"name": [f"unit{n}" for n in range(n_units)], "codes": codes})
    recording = with_span(from_trains(trains, units), 0, n_trials * _TRIAL_SECONDS)
    recording = with_events(recording, trials, _EVENTS).assign_attrs(simulated=True)
    return with_step(recording, "simulate_neurons", n_trials=n_trials, n_units=n_units, seed=seed)


def _drives(trials: pd.DataFrame) -> dict[str, np.ndarray]:
    """For each code, a ``(trial, time)`` drive from 0 to 1."""
    times = (np.arange(round(_TRIAL_SECONDS / _STEP)) + 0.5) * _STEP - _LATENCY

    def during(start: float, stop: float) -> np.ndarray:
        return (times >= start) & (times < stop)

    one, two, choice = _EVENTS.values()
    first, second = during(one, one + _OFFER_SECONDS), during(two, two + _OFFER_SECONDS)
    column = {name: trials[name].to_numpy()[:, None] for name in trials.columns}
    value_a, value_b = column["q_a"] * INDIFFERENCE / 8, column["q_b"] / 8
    a_first, chose_a = column["first"] == "A", column["chosen_juice"] == "A"
    drives = (
        value_a * np.where(a_first, first, second),
        value_b * np.where(a_first, second, first),
        np.where(chose_a, value_a, value_b) * second,
        0.5 * chose_a * during(two + _OFFER_SECONDS / 2, choice),
        np.zeros((len(trials), times.size)),
    )
    return dict(zip(_CODES, drives, strict=True))
