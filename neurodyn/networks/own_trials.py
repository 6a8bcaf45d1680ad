"""Running networks on the trials that an animal had."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.comparison.timing import event_times
from neurodyn.core.compute import random_stream
from neurodyn.core.progress import track
from neurodyn.core.recording import table_along
from neurodyn.networks.ensemble import Ensemble
from neurodyn.networks.offers.trials import MAPPINGS

_OFFER_INPUTS = ("q_a", "q_b", "first", "mapping", "delay1", "delay2")
# Steps this long resolve the networks' time constant, in a fifth of the memory.
_OFFER_STEP = 0.05


def with_relative_values(session: xr.DataArray) -> xr.DataArray:
    """Add to the labels of `nd.label_offers` the values as shares of the session's largest."""
    one, two = (session[name].reset_coords(drop=True) for name in ("value_1", "value_2"))
    largest = xr.concat([one, two], "offer").max(["offer", "trial"])
    values = {"value_1": one, "value_2": two, "difference": one - two, "sum": one + two}
    return session.assign_coords(
        {f"relative_{name}": own / largest for name, own in values.items()}
    )


def _takes_offers(ensemble: Ensemble) -> bool:
    return hasattr(ensemble.task, "offers")


def start_alike(ensembles: Sequence[Ensemble]) -> bool:
    """Whether they differ only in their offer task's kind, and so not at all before training."""
    settings = {repr(own.task._settings() | {"kind": None}) for own in ensembles}
    return len(settings) == 1 and all(map(_takes_offers, ensembles))


def on_own_trials(
    ensemble: Ensemble, sessions: Iterable[xr.DataArray], seed: int, options: Mapping[str, Any]
) -> list[xr.DataArray]:
    """The ensemble's Activity on each recording's trials, with that recording's labels.

    Files of one recording share one run. Choices and the times of events are the networks' own.
    """
    tables: list[pd.DataFrame] = []
    for session in sessions:
        events = [f"{prefix}{name}" for name in event_times(session) for prefix in ("", "time_of_")]
        foreign = ["label", "onset", "chosen_value", *events]
        table = table_along(session, "trial").drop(columns=foreign, errors="ignore")
        if not any(table.equals(other) for other in tables):
            tables.append(table)
    seeds = random_stream(seed, "own trials").integers(2**32, size=len(tables)).tolist()
    run = _on_offers if _takes_offers(ensemble) else Ensemble.simulate
    return [
        run(ensemble, table, seed=own, **options)
        for table, own in track(list(zip(tables, seeds, strict=True)), "Simulating")
    ]


def _on_offers(ensemble: Ensemble, table: pd.DataFrame, **options: Any) -> xr.DataArray:
    task: Any = ensemble.task
    inputs = table[[name for name in _OFFER_INPUTS if name in table]]
    if "mapping" in table and not table["mapping"].isin(MAPPINGS[task.kind]).all():
        # The animal's cues are another task's, so the networks draw their own.
        inputs = inputs.drop(columns="mapping")
    if "relative_value_1" in table:
        # The animal's best offer becomes the best that the networks know of both juices.
        top = (np.max(task.offers, axis=0) * [task.rho, 1]).min()
        one, two = (top * table[f"relative_value_{place}"] for place in (1, 2))
        a_first = table["first"] == "A"
        inputs = inputs.assign(q_a=one.where(a_first, two) / task.rho, q_b=two.where(a_first, one))
    activity = ensemble.simulate(inputs, **{"step": max(_OFFER_STEP, task.dt), **options})
    names = [name for name in table if name not in activity.coords or name in ("q_a", "q_b")]
    return activity.assign_coords({name: ("trial", table[name].to_numpy()) for name in names})
