"""One network on the survey's trials, and its behaviour."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.behavior.psychometric import fit_psychometric
from neurodyn.core.conditions import Conditions, condition_means, find_conditions
from neurodyn.core.errors import NeurodynError, warn
from neurodyn.core.timing import Window
from neurodyn.geometry.offers import label_offers
from neurodyn.networks.ensemble import Ensemble
from neurodyn.networks.offers.trials import DELAYS

_LAST_SECONDS = 0.2
_SNAPSHOT_SECONDS = 0.05
_OFFER = ("q_a", "q_b", "first")


@dataclass(frozen=True)
class Run:
    """An ensemble of one, run on trials that share their timing."""

    member: Ensemble
    trials: pd.DataFrame
    seed: int

    @property
    def task(self) -> Any:
        return self.member.task

    @cached_property
    def state(self) -> xr.DataArray:
        state = self.member.simulate(self.trials, variable="state", seed=self.seed).isel(model=0)
        return label_offers(state, cross=tuple(scale / 2 for scale in self.task.full_scale))

    @cached_property
    def rate(self) -> xr.DataArray:
        return self.state.copy(data=np.maximum(self.state.values, 0))

    def time_of(self, event: str) -> float:
        return float(self.state[f"time_of_{event}"][0])

    @property
    def both_phases(self) -> Window:
        return self.time_of("offer1"), self.time_of("cue")

    @property
    def phase_ends(self) -> dict[str, Any]:
        ends = {"phase 1": self.time_of("offer2"), "phase 2": self.time_of("cue")}
        return {phase: (end - _LAST_SECONDS, end) for phase, end in ends.items()}

    def snapshots(self, activity: xr.DataArray) -> xr.DataArray:
        """The last step of every 50 ms, so that one falls on the end of each phase."""
        every = max(round(_SNAPSHOT_SECONDS / self.task.dt), 1)
        return activity.sel(time=activity["time"].isin(self.state["time"][every - 1 :: every]))

    @cached_property
    def conditions(self) -> Conditions:
        return find_conditions([self.state], _OFFER)

    def means(self, values: xr.DataArray) -> xr.DataArray:
        """Over the trials of each pair of offers in each order."""
        found, each = self.conditions, values.isel(trial=0, drop=True)
        rows = values.transpose("trial", ...).values.reshape(len(self.trials), -1)
        means = condition_means(rows.astype(float), found.codes[0][0], len(found))
        labels = {name: ("condition", found.labels[name]) for name in _OFFER}
        return xr.DataArray(
            means.reshape(-1, *each.shape),
            {"condition": found.names, **labels, **each.reset_coords(drop=True).coords},
            ("condition", *each.dims),
        )


def behaviour(run: Run, delays: Sequence[float]) -> dict[str, Any]:
    """The psychometric curve, and its order bias when either delay is changed."""
    fit = _curve(run.state)
    if not _follows_offers(fit):
        raise NeurodynError("Its choices don't follow the offers, so it has no indifference point.")
    biases = [[_bias(run, name, seconds) for seconds in delays] for name in DELAYS]
    return {
        "share_b": run.means(run.state["chosen_juice"] == "B"),
        "indifference_point": np.exp(fit["midpoint"].item()),
        "slope": fit["slope"].item(),
        "order_bias": fit["order_bias"].item(),
        "delayed_order_bias": xr.DataArray(
            np.reshape(biases, (len(DELAYS), -1)), {"changed": list(DELAYS), "delay": list(delays)}
        ),
    }


def _curve(activity: xr.DataArray) -> xr.Dataset:
    labels = activity.coords.to_dataset()
    free = labels.isel(trial=((labels["q_a"] > 0) & (labels["q_b"] > 0)).values)
    order = np.where(free["first"] == "B", 1, -1)
    ratios = np.log(free["q_b"].values / free["q_a"].values)
    return fit_psychometric(ratios, free["chosen_juice"].values == "B", order=order)


def _follows_offers(fit: xr.Dataset) -> bool:
    """The midpoint and the bias are ratios to the slope, and so mere noise if it may be 0."""
    return bool(fit["passes"] and fit["slope"] > 0)


def _bias(run: Run, name: str, seconds: float) -> float:
    trials = run.trials.query("q_a > 0 and q_b > 0").assign(**{name: seconds})
    try:
        output = run.member.simulate(trials, variable="output", seed=run.seed)
    except NeurodynError as error:
        warn(f"With {name} = {seconds:g} s there is no order bias. {error}")
        return np.nan
    fit = _curve(output.isel(model=0))
    if not _follows_offers(fit):
        warn(f"With {name} = {seconds:g} s the choices don't follow the offers: no order bias.")
        return np.nan
    return fit["order_bias"].item()
