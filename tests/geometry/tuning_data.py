"""Simulated Activities for the tests of tuning."""

import numpy as np
import xarray as xr


def activity_of(values, prefix="u", **labels):
    """From (trial, channel, time), or with a leading model, at 1 Hz."""
    dims = ("model", "trial", "channel", "time")[-values.ndim :]
    coords = {
        "time": np.arange(values.shape[-1], dtype=float),
        "channel": [f"{prefix}{index}" for index in range(values.shape[-2])],
    }
    coords |= {name: (("model", "trial")[-np.ndim(own) :], own) for name, own in labels.items()}
    return xr.DataArray(values, coords, dims, attrs={"sfreq": 1.0})


def cue_trials(rng, n_trials):
    """Labels of cue sequences, and left minus right after each cue, in centred ranks."""
    # A cue is 2 * option + attribute. The second differs from the first in one of the two.
    first = rng.integers(4, size=n_trials)
    second = first ^ rng.integers(1, 3, size=n_trials)
    rest = [
        rng.permutation(list({0, 1, 2, 3} - {a, b})) for a, b in zip(first, second, strict=True)
    ]
    cues = np.column_stack([first, second, rest])
    ranks = rng.integers(1, 6, size=cues.shape).astype(float)
    ranks[np.arange(4) >= rng.choice([2, 3, 4], (n_trials, 1), p=[0.2, 0.4, 0.4])] = np.nan
    labels = {}
    for k, (cue, rank) in enumerate(zip(cues.T, ranks.T, strict=True), start=1):
        labels[f"rank_{k}"] = rank
        for name, words in (
            ("option", np.array(["left", "right"])[cue // 2]),
            ("attribute", np.array(["probability", "magnitude"])[cue % 2]),
        ):
            labels[f"{name}_{k}"] = np.where(np.isnan(rank), "", words)
    return labels, np.cumsum(np.where(cues < 2, 1, -1) * (ranks - 3), axis=1)


def value_difference_neurons(rng, n_units=20, n_trials=400, prefix="u"):
    """Poisson neurons that code the first option's value less the other's."""
    labels, difference = cue_trials(rng, n_trials)
    difference *= np.where(labels["option_1"] == "left", 1, -1)[:, None]
    rates = 6 * np.exp(0.1 * rng.normal(size=(n_units, 1)) * difference[:, None])
    counts = np.where(np.isnan(rates), np.nan, rng.poisson(np.nan_to_num(rates)))
    return activity_of(counts, prefix, **labels)


def juice_trials(rng, n_trials, rho=2.0):
    """Offers and a logistic chooser's choices, with the values of offers 1 and 2."""
    q_a, q_b = rng.integers(1, 5, n_trials), rng.integers(1, 9, n_trials)
    b_first = rng.random(n_trials) < 0.5
    chose_b = rng.logistic(size=n_trials) < 5 * np.log(q_b / q_a / rho)
    labels = {"q_a": q_a, "q_b": q_b, "first": np.where(b_first, "B", "A")}
    labels["chosen_juice"] = np.where(chose_b, "B", "A")
    return labels, np.where(b_first, q_b, rho * q_a), np.where(b_first, rho * q_a, q_b)
