"""Trial labels, read one way in every recording and model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from neurodyn.comparison.sides import Side, about
from neurodyn.comparison.timing import Timing, event_times
from neurodyn.core.conditions import condition_name, label_classes, label_names, label_values
from neurodyn.core.errors import NeurodynError, check_count, listing
from neurodyn.core.recording import names_along
from neurodyn.geometry.tuning_labels import Column

# A label with more values than this is not taken for a condition unasked.
_MOST_CLASSES = 12


@dataclass(frozen=True)
class Factor:
    """Classes, and for every session ``(model or 1, trial)`` each trial's class or -1."""

    classes: list[str]
    codes: Column


class Design:
    """The conditions and steps of a comparison. Columns list the sessions of all sides in turn."""

    def __init__(self, sides: Sequence[Side], timing: Timing, by: Any, bins: Any) -> None:
        self.sides, self.timing, self.notes = sides, timing, []
        self.sessions = [session for side in sides for session in side.sessions]
        if not isinstance(bins, Mapping | None):
            raise NeurodynError('bins must map labels to a number or to edges: {"value": 3}.')
        self.edges = {name: self._edges(name, own) for name, own in (bins or {}).items()}
        self.by = list(dict.fromkeys([*label_names(by, "by", empty=True), *self.edges]))
        if not self.by:
            self.by = self._shared_labels()
            self.notes.append(f"Conditions are matched by {listing(self.by)}. Choose with by.")
        self.conditions = self._crossed([self.factor(name) for name in self.by])

    def require(self, names: Sequence[str]) -> None:
        """Say which side lacks a label."""
        for side in self.sides:
            with about(side):
                for session in side.sessions:
                    for name in names:
                        label_values(session, name)

    def factor(self, name: str) -> Factor:
        """A label's classes, or its bins if it has any."""
        self.require([name])
        if name not in self.edges:
            classes, codes = label_classes(self.sessions, name)
            return Factor([condition_name(level) for level in classes], codes)
        edges, codes = self.edges[name], []
        # A value that is on an edge but for rounding must fall the same way on every side.
        slack = 1e-6 * np.diff(edges[np.isfinite(edges)]).min(initial=1)
        for values in self._numbers(name, self.sessions):
            inside = (values >= edges[0] - slack) & (values <= edges[-1] + slack)
            codes.append(np.where(inside, np.digitize(values + slack, edges[1:-1]), -1))
        return Factor([f"{name} {low:.3g} to {high:.3g}" for low, high in pairwise(edges)], codes)

    def _numbers(self, name: str, sessions: Sequence[xr.DataArray]) -> Column:
        labels = [label_values(session, name) for session in sessions]
        if any(label.dtype.kind == "U" for label in labels):
            raise NeurodynError(f'"{name}" is text, so it has no bins. Name it in by instead.')
        return [label.astype(float) for label in labels]

    def _edges(self, name: str, bins: Any) -> np.ndarray:
        """The edges as given, or those that part the recordings' trials most evenly."""
        self.require([name])
        if isinstance(bins, Integral):
            sessions = [own for side in self.sides if not side.is_model for own in side.sessions]
            values = np.concatenate([own.ravel() for own in self._numbers(name, sessions)])
            values = values[np.isfinite(values)]
            shares = np.linspace(0, 1, check_count(f'bins["{name}"]', bins, 2) + 1)
            edges = np.quantile(values, shares) if values.size else np.zeros(2)
            if not (np.diff(edges) > 0).all():
                raise NeurodynError(
                    f'"{name}" has too few distinct values for {bins} bins. Give fewer, give '
                    "their edges, or name it in by."
                )
            return edges
        try:
            edges = np.array(bins, float)
        except (TypeError, ValueError):
            edges = np.zeros(0)
        if edges.ndim != 1 or len(edges) < 2 or not (edges[1:] > edges[:-1]).all():
            raise NeurodynError(f'bins["{name}"]={bins!r} must be a number, or rising edges.')
        return edges

    def _shared_labels(self) -> list[str]:
        first = self.sessions[0]
        timed = {"onset", *(f"{p}{name}" for name in event_times(first) for p in ("", "time_of_"))}
        each = [set(names_along(session, "trial")) for session in self.sessions]
        names = [
            name
            for name in names_along(first, "trial")
            if name not in timed
            and all(name in own for own in each)
            and 1 < len(np.unique(label_values(first, name))) <= _MOST_CLASSES
        ]
        if not names:
            raise NeurodynError(
                f"The recordings and models share no label with 2 to {_MOST_CLASSES} values. Name "
                'the conditions with by="label", or with bins={"label": 3}.'
            )
        return names

    def _crossed(self, factors: list[Factor]) -> Factor:
        """The combinations that occur."""
        shape, cells = [len(factor.classes) for factor in factors], []
        for own in zip(*(factor.codes for factor in factors), strict=True):
            codes = np.array(np.broadcast_arrays(*own))
            places = np.ravel_multi_index(tuple(codes), shape, mode="clip")
            cells.append(np.where((codes >= 0).all(axis=0), places, -1))
        found = np.unique(np.concatenate([own[own >= 0] for own in cells]))
        if not found.size:
            raise NeurodynError(f"No trial has a class of each of {listing(self.by)}.")
        names = [
            ", ".join(factor.classes[place] for factor, place in zip(factors, row, strict=True))
            for row in zip(*np.unravel_index(found, shape), strict=True)
        ]
        return Factor(names, [np.where(own < 0, -1, np.searchsorted(found, own)) for own in cells])
