"""Simulated data for the benchmarks."""

import numpy as np
import xarray as xr
from scipy import linalg

import neurodyn as nd

N_LATENTS = 7


def patient(n_trials: int = 200, n_features: int = 128, n_steps: int = 100) -> xr.DataArray:
    """Z-scored trials of a linear dynamical system, with 60% of one choice and a faint effect."""
    rng = np.random.default_rng(0)
    rotations = [0.97 * linalg.expm([[0, -angle], [angle, 0]]) for angle in (0.05, 0.15, 0.3)]
    system = nd.LDS.from_parameters(
        dynamics=linalg.block_diag(*rotations, 0.9),
        dynamics_noise=np.full(N_LATENTS, 0.06),
        emissions=rng.normal(0, 0.3, (n_features, N_LATENTS)),
        emission_noise=rng.uniform(0.5, 1.5, n_features),
    )
    values = system.sample(n_trials, n_steps).values
    gambles = rng.permutation(n_trials) < 0.6 * n_trials
    values[gambles] += 0.5 * system.emissions_[:, :1]
    values = (values - values.mean((0, 2), keepdims=True)) / values.std((0, 2), keepdims=True)
    return nd.from_array(values, sfreq=100, choice=np.where(gambles, "gamble", "safe"))


def field_recording(n_channels: int = 64, minutes: float = 15) -> xr.Dataset:
    """White noise at 1 kHz, in volts."""
    values = np.random.default_rng(0).standard_normal((n_channels, round(60_000 * minutes)))
    values *= 1e-5
    return nd.from_array(values, sfreq=1000)


def units(n_trials: int = 400, n_units: int = 50, n_steps: int = 200) -> xr.DataArray:
    """Firing rates that come to tell two classes apart."""
    rng = np.random.default_rng(0)
    side = rng.permutation(n_trials) % 2
    tuning = rng.normal(0, 0.4, (n_units, 1)) * np.linspace(0, 1, n_steps)
    shared = rng.normal(0, 0.5, (n_trials, 1, n_steps))
    counts = rng.poisson(np.exp(1 + side[:, None, None] * tuning + shared))
    return nd.from_array(counts / 0.1, sfreq=100, side=side)


def networks(n_models: int = 1000, n_units: int = 50, n_conditions: int = 40) -> xr.DataArray:
    """An ensemble's activity in five trials of each condition."""
    rng = np.random.default_rng(0)
    cue = np.tile(np.arange(n_conditions), 5)
    tuning = rng.standard_normal((n_conditions, 4)) @ rng.standard_normal((n_models, 4, n_units))
    values = np.tanh(tuning[:, cue] + rng.standard_normal((n_models, len(cue), n_units)))
    member = nd.from_array(values[0, ..., None], sfreq=1, cue=cue)
    return member.expand_dims(model=np.arange(n_models)).copy(data=values[..., None])
