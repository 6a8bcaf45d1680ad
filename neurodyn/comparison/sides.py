"""The recordings and the families of models that a comparison was given."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import xarray as xr

from neurodyn.core.errors import NeurodynError
from neurodyn.core.populations import as_sessions


@dataclass(frozen=True)
class Side:
    """One recording, or one family of models."""

    name: str
    sessions: list[xr.DataArray]
    is_model: bool
    # Whether the sessions are runs of the same units, whose trials are pooled.
    same_units: bool = False

    def __str__(self) -> str:
        return f'{"Model" if self.is_model else "Recording"} "{self.name}"'

    @property
    def members(self) -> list[str]:
        """The names of its models. A recording, or a model that came alone, has one."""
        first = self.sessions[0]
        return [str(own) for own in first["model"].values] if "model" in first.dims else [self.name]


@contextmanager
def about(subject: Any) -> Iterator[None]:
    """Say in any error what it concerns."""
    try:
        yield
    except NeurodynError as error:
        raise NeurodynError(f"{subject}: {error}") from error


def read_sides(given: Any, *, is_model: bool) -> list[Side]:
    """A mapping from name to an Activity, or to a list or mapping of sessions."""
    parameter = "models" if is_model else "recordings"
    if isinstance(given, xr.Dataset) or not isinstance(given, Mapping) or not given:
        raise NeurodynError(
            f'{parameter} must map names to Activities, as in {{"name": activity}}. Give a list '
            'for separate sessions: {"name": [monday, tuesday]}.'
        )
    if len({str(name) for name in given}) < len(given):
        raise NeurodynError(f"Two {parameter} have the same name. Give each its own.")
    return [_side(str(name), data, is_model) for name, data in given.items()]


def _side(name: str, data: Any, is_model: bool) -> Side:
    with about(Side(name, [], is_model)):
        if hasattr(data, "simulate"):
            raise NeurodynError(
                "this is an ensemble. Give its Activity: ensemble.simulate(trials)."
            )
        sessions = as_sessions(data)
        if not is_model and "model" in sessions[0].dims:
            raise NeurodynError(
                'it has a "model" dimension. Choose one with activity.isel(model=0), or give it '
                "among the models."
            )
    parts = list(data.values()) if isinstance(data, Mapping) and len(sessions) > 1 else data
    same_units = is_model and len(sessions) > 1 and _have_same_channels(parts)
    if same_units:
        order = _channel_names(parts[0])
        sessions = [
            session.isel(channel=[names.index(unit) for unit in order])
            if (names := _channel_names(part)) != order
            else session
            for session, part in zip(sessions, parts, strict=True)
        ]
        sessions = [session.assign_coords(channel=order) for session in sessions]
    return Side(name, sessions, is_model, same_units)


def _channel_names(session: Any) -> list[str]:
    return [str(name) for name in as_sessions(session)[0]["channel"].values]


def _have_same_channels(sessions: Any) -> bool:
    first = set(_channel_names(sessions[0]))
    return all(set(_channel_names(session)) == first for session in sessions[1:])
