"""The recordings and the families of models that a comparison was given."""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from neurodyn.core.errors import NeurodynError, listing
from neurodyn.core.populations import as_sessions
from neurodyn.core.recording import names_along

JOIN = (
    "A list stands for the sessions of one model. Join separate models with "
    'xr.concat(activities, "model"), or give nd.from_torch all the modules at once. '
    "Models of different sizes need a name each."
)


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

    @property
    def may_be_several_models(self) -> bool:
        """Whether a model's sessions all have the same trials, as separate networks would."""
        first, *others = self.sessions
        if not self.is_model or not others or "model" in first.dims:
            return False
        labels = {name: first[name].variable for name in ("trial", *names_along(first, "trial"))}
        return all(
            name in other.coords and own.equals(other[name].variable)
            for other in others
            for name, own in labels.items()
        )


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
    with about(Side(name, [], is_model)):
        (_check_one_model if is_model else _check_no_repeats)(sessions)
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


def _check_one_model(sessions: list[xr.DataArray]) -> None:
    labels = [
        own["model"].item() for own in sessions if "model" in own.coords and "model" not in own.dims
    ]
    if len(set(labels)) > 1:
        raise NeurodynError(f"its sessions are of different models ({listing(labels, 4)}). {JOIN}")


def _check_no_repeats(sessions: list[xr.DataArray]) -> None:
    seen: dict[tuple[Any, ...], int] = {}
    for place, session in enumerate(sessions):
        values = np.ascontiguousarray(session.values)
        first = seen.setdefault((values.shape, hashlib.sha256(values.data).digest()), place)
        if first != place and np.nan_to_num(values).any():
            raise NeurodynError(
                f"its sessions {first} and {place}, counting from 0, hold the same values. Their "
                "channels would count twice and narrow every interval, so give each once."
            )


def _channel_names(session: Any) -> list[str]:
    return [str(name) for name in as_sessions(session)[0]["channel"].values]


def _have_same_channels(sessions: Any) -> bool:
    first = set(_channel_names(sessions[0]))
    return all(set(_channel_names(session)) == first for session in sessions[1:])
