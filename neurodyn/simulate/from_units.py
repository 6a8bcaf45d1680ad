"""Simulated Poisson neurons that follow the units of a model."""

from typing import Any

import numpy as np
import xarray as xr

from neurodyn.core.compute import random_stream
from neurodyn.core.conditions import finite_or_nan
from neurodyn.core.errors import NeurodynError, check_count, check_positive, counted, listing
from neurodyn.core.history import logs_of, with_note, with_step
from neurodyn.core.timing import EDGE_TOLERANCE, sampling_rate
from neurodyn.core.validation import as_activity

# Bénon et al. count spikes from 100 to 500 ms after each cue.
CUE_WIDTH = 0.4


def poisson_neurons(
    activity: Any,
    *,
    n_neurons: int,
    mean_rate: float = 5.0,
    n_trials: int | None = None,
    width: float | None = None,
    per_session: int | None = None,
    seed: int = 0,
) -> list[xr.DataArray]:
    """Simulated Poisson neurons, in Hz, from the units of a model, as a pseudo-population.

    Each neuron's rate is one unit's activity times a gain that all neurons share, so they keep
    the model's geometry. Units are dealt at random, and none twice before all were dealt once.
    Silent units are passed over, and a unit that goes below zero is raised until it doesn't.

    Parameters
    ----------
    activity
        A model's Activity. Of several models, each session takes one, in turn.
    mean_rate
        The mean in Hz over the units that are not silent, their trials and times.
    n_trials
        How many trials each session draws; none comes twice before all came once.
        By default, all of them in their order.
    width
        The seconds in which spikes are counted: by default one time step, or 0.4 where each step
        is a ``cue``. A whole number of time steps joins them into bins.
    per_session
        How many neurons share their trials: by default one, or all if ``n_trials`` is None.

    Returns
    -------
    An Activity for each session, with the labels of its trials. ``source_trial``, ``source_unit``
    and, of an ensemble, ``source_model`` say what is behind each trial and neuron.

    Examples
    --------
    >>> import neurodyn as nd
    >>> units = nd.from_array(np.ones((50, 3, 10)), sfreq=10, side=["left", "right"] * 25)
    >>> sessions = poisson_neurons(units, n_neurons=6, n_trials=20, width=0.5, per_session=2)
    >>> len(sessions), dict(sessions[0].sizes)
    (3, {'trial': 20, 'channel': 2, 'time': 2})
    """
    units = as_activity(activity)
    if "band" in units.dims:
        raise NeurodynError("Neurons have no bands. Choose one with activity.isel(band=0).")
    n_neurons = check_count("n_neurons", n_neurons)
    mean_rate = check_positive("mean_rate", mean_rate)
    n_trials = None if n_trials is None else check_count("n_trials", n_trials)
    of_ensemble = "model" in units.dims
    units, width = _binned(units if of_ensemble else units.expand_dims("model"), width)
    units, active = _as_rates(units, mean_rate)
    rng = random_stream(seed, "poisson neurons")
    models = rng.permutation(np.flatnonzero(active.any(axis=1)))
    if per_session is None:
        per_session = 1 if n_trials else -(-n_neurons // len(models))
    starts = range(0, n_neurons, check_count("per_session", per_session))
    dealt = {m: iter(_dealt(np.flatnonzero(active[m]), n_neurons, rng)) for m in models[:n_neurons]}
    units = units.assign_attrs(unit="Hz")
    settings = {"n_neurons": n_neurons, "mean_rate": mean_rate, "n_trials": n_trials}
    settings |= {"width": width, "per_session": per_session, "seed": seed}
    units = with_step(units, "poisson_neurons", **settings)
    sessions, every = [], np.arange(units.sizes["trial"])
    for start, model in zip(starts, np.resize(models, len(starts)), strict=True):
        names = [f"neuron {k}" for k in range(start, min(start + per_session, n_neurons))]
        trials = every if n_trials is None else _dealt(every, n_trials, rng)
        rates = units.isel(model=model, trial=trials, channel=[next(dealt[model]) for _ in names])
        sources = {"source_unit": ("channel", rates["channel"].values)}
        sources["source_trial"] = ("trial", rates["trial"].values)
        if of_ensemble:
            sources["source_model"] = ("channel", np.full(len(names), rates["model"].values))
        numbers = {} if n_trials is None else {"trial": np.arange(n_trials)}
        counts = rng.poisson(np.nan_to_num(rates.values) * width)
        session = rates.copy(data=np.where(np.isnan(rates.values), np.nan, counts / width))
        session = session.drop_vars("model", errors="ignore")
        sessions.append(session.assign_coords({"channel": names, **numbers, **sources}))
    return sessions


def _dealt(items: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    rounds = [rng.permutation(items) for _ in range(-(-count // len(items)))]
    return np.concatenate(rounds)[:count]


def _binned(units: xr.DataArray, width: float | None) -> tuple[xr.DataArray, float]:
    """The units with a step for each count of spikes, and the seconds that a count covers."""
    width = None if width is None else check_positive("width", width)
    if "cue" in units.coords and units["cue"].dims == ("time",):
        return units, width or CUE_WIDTH
    if width and units.sizes["time"] == 1:
        return units, width
    sfreq = sampling_rate(units)
    if width is None or width * sfreq < 1 + EDGE_TOLERANCE:
        return units, width or 1 / sfreq
    steps = round(width * sfreq)
    if abs(steps - width * sfreq) > EDGE_TOLERANCE or steps > units.sizes["time"]:
        raise NeurodynError(
            f"width={width:g} must be at most one time step ({1 / sfreq:g} s), or a whole number "
            f"of them up to {units.sizes['time']}."
        )
    left = units.sizes["time"] % steps
    units = units.reset_coords(
        [name for name in units.coords if name != "time" and "time" in units[name].dims], drop=True
    )
    # A bin in which a trial ends was not observed whole, and so is NaN.
    binned = units.coarsen(time=steps, boundary="trim").reduce(np.mean)
    binned = binned.assign_attrs(units.attrs, sfreq=1 / width)
    note = f"The last {counted(left, 'time step')} filled no bin of {width:g} s."
    return with_note(binned, note, warning=False) if left else binned, width


def _as_rates(units: xr.DataArray, mean_rate: float) -> tuple[xr.DataArray, np.ndarray]:
    """The units in Hz, and which of ``(model, channel)`` are not silent."""
    values = finite_or_nan(units.values)
    lowest = np.fmin.reduce(values, axis=(1, 3), keepdims=True, initial=0)
    values = values - lowest
    active = (values > 0).any(axis=(1, 3))
    if not active.any():
        raise NeurodynError("Every unit is silent, so no neuron would fire. Use another model.")
    gain = mean_rate / np.nanmean(values.transpose(0, 2, 1, 3)[active])
    rates = units.copy(data=values * gain).assign_attrs(logs_of(units))
    for flags, remark in (
        (~active, "silent, and behind no neuron"),
        (lowest[:, 0, :, 0] < 0, "raised so that no rate is below zero"),
    ):
        if flags.any():
            names = listing(units["channel"].values[flags.any(axis=0)], 6)
            note = f"{counted(int(flags.sum()), 'unit')} ({names}): {remark}."
            rates = with_note(rates, note, warning=False)
    return rates, active
