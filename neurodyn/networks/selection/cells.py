"""Offer-value, chosen-value and choice cells at the time of a monkey's choices."""

from typing import Any

import numpy as np
import xarray as xr

from neurodyn.behavior.cues import cue_trials
from neurodyn.core.conditions import label_values
from neurodyn.geometry.cell_types import classify_cells
from neurodyn.networks.ensemble import Ensemble

_MODELS_PER_BLOCK = 100


def cell_shares(sessions: list[xr.DataArray], profile: xr.Dataset) -> xr.DataArray:
    """The share of each ``category`` of `nd.classify_cells`, by a monkey's values and choices."""
    labelled = [session.assign_coords(_offers(session, profile)) for session in sessions]
    return classify_cells(labelled, window="last", n_shuffles=0)["share"]


def unit_shares(ensemble: Ensemble, trials: Any, profile: xr.Dataset) -> xr.DataArray:
    """The same for each member's units, as it sees the monkey's trials."""
    shares = []
    for start in range(0, len(ensemble), _MODELS_PER_BLOCK):
        units = ensemble.select(slice(start, start + _MODELS_PER_BLOCK)).simulate(trials)
        units = units.drop_vars([name for name in units.coords if units[name].ndim > 1])
        shares.append(cell_shares([units.rename(observed_choice="choice")], profile))
    return xr.concat(shares, "model")


def _offers(session: xr.DataArray, profile: xr.Dataset) -> dict[str, Any]:
    cues, values = cue_trials(session), profile["value"].values.ravel()
    usable = cues.usable[0]
    chosen, other = (
        np.where(usable, values[own[0]], np.nan) for own in (cues.chosen, cues.rejected)
    )
    first = (label_values(session, "choice") == label_values(session, "option_1"))[0]
    labels = {
        "value_1": np.where(first, chosen, other),
        "value_2": np.where(first, other, chosen),
        "chosen_value": chosen,
        "chosen_order": np.where(usable, 2 - first, np.nan),
    }
    return {name: ("trial", own) for name, own in labels.items()}
