"""Pseudo-populations: channels from separate sessions, each with trials of its own."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from neurodyn.core.errors import NeurodynError
from neurodyn.core.validation import as_activity


def as_sessions(activities: Any) -> list[xr.DataArray]:
    """One Activity, a list of them or a mapping from session name, as sessions that fit together.

    They share their times, bands and models. If a channel's name occurs in two sessions, every
    channel is renamed ``session/channel``.
    """
    if isinstance(activities, list | tuple):
        activities = dict(enumerate(activities))
    elif isinstance(activities, xr.Dataset) or not isinstance(activities, Mapping):
        return [as_activity(activities)]
    if not activities:
        raise NeurodynError("The list of Activities is empty. Give at least one.")
    sessions = {name: as_activity(activity) for name, activity in activities.items()}
    (first_name, first), *others = sessions.items()
    for name, session in others:
        for dim in ("time", "band", "model"):
            if not _same_axis(first, session, dim):
                raise NeurodynError(
                    f'Sessions {first_name} and {name} differ in "{dim}". '
                    "Cut every session with the same window, step and bands."
                )
    names = [str(name) for session in sessions.values() for name in session["channel"].values]
    repeat = len(set(names)) < len(names)
    return [
        session.assign_coords(
            time=first["time"].values,
            channel=[f"{name}/{own}" if repeat else own for own in session["channel"].values],
        )
        for name, session in sessions.items()
    ]


def _same_axis(first: xr.DataArray, other: xr.DataArray, dim: str) -> bool:
    if first.sizes.get(dim) != other.sizes.get(dim):
        return False
    if dim == "time":
        return bool(np.allclose(first[dim], other[dim], rtol=0, atol=1e-7))
    return dim not in first.dims or first[dim].values.tolist() == other[dim].values.tolist()
