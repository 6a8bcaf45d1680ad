"""One set of time steps for recordings and models, whatever their own clocks and timing."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from neurodyn.comparison.sides import Side, about
from neurodyn.core.conditions import label_names
from neurodyn.core.errors import NeurodynError, check_positive, listing, unknown
from neurodyn.core.recording import as_spelled
from neurodyn.core.timing import ceil_steps, check_window, floor_steps, sampling_rate

# Of a time step: a sliver that rounding leaves at an edge holds no part of a sample.
_SLIVER = 1e-3


@dataclass(frozen=True)
class Timing:
    """The steps of a comparison, and where they lie in any session's trials."""

    steps: list[Any]  # each one's centre in seconds, or its name
    # A session's ``(trial or 1, step, 2)`` starts and stops, in its own seconds.
    edges: Callable[[xr.DataArray], np.ndarray]
    latency: float
    # The first step of each event or window.
    landmarks: dict[str, int] = field(default_factory=dict)
    # Whether a sample counts wholly or not at all, by its centre, and not by its overlap.
    whole_samples: bool = False
    notes: list[str] = field(default_factory=list)

    def first_step(self, onset: Any) -> int:
        """The first step from an event, a window or a time in seconds."""
        if isinstance(onset, Real) and not self.whole_samples:
            return int(np.searchsorted(self.steps, float(onset) - 1e-9))
        if onset not in self.landmarks:
            raise unknown("window" if self.whole_samples else "event", onset, self.landmarks)
        return self.landmarks[onset]

    def averaged(self, session: xr.DataArray, *, is_model: bool) -> np.ndarray:
        """``(model or 1, trial, feature, step)``; NaN for a step that wasn't wholly observed."""
        weights, outside = self._weights(session, 0.0 if is_model else self.latency)
        values = session.values if "model" in session.dims else session.values[None]
        values = values.reshape(*values.shape[:2], -1, values.shape[-1])
        means = np.empty((*values.shape[:3], len(self.steps)), np.result_type(values, np.float32))
        for mean, own in zip(means, values, strict=True):
            if np.isfinite(own).all():
                mean[:] = own @ weights
            elif np.isinf(own).any():
                raise NeurodynError("it holds infinite values. Replace them, with NaN if unknown.")
            else:
                mean[:] = np.where(
                    np.isnan(own) @ weights > 0, np.nan, np.nan_to_num(own) @ weights
                )
            np.copyto(mean, np.nan, where=outside[:, None])
        return means

    def _weights(self, session: xr.DataArray, shift: float) -> tuple[np.ndarray, np.ndarray]:
        """Each sample's share ``(trial, time, step)``, and the steps that leave the data."""
        times = session["time"].values
        # From here on, sample k lasts from k to k + 1.
        places = (self.edges(session) + shift - times[0]) * sampling_rate(session) + 0.5
        known = ~np.isnan(places).any(axis=-1)
        places = np.nan_to_num(places)
        if self.whole_samples:
            places = ceil_steps(places - 0.5)
        start, stop, samples = places[:, None, :, 0], places[:, None, :, 1], np.arange(len(times))
        shares = np.minimum(stop, samples[:, None] + 1.0) - np.maximum(start, samples[:, None])
        shares[shares <= _SLIVER * np.minimum(stop - start, 1)] = 0
        total = shares.sum(axis=1, keepdims=True)
        inside = (start > -_SLIVER) & (stop < len(times) + _SLIVER) & (total > 0)
        outside = ~(inside[:, 0] & known)
        if (lost := outside.all(axis=0)).any():
            raise NeurodynError(
                f"its data run from {times[0]:g} to {times[-1]:g} s, and in no trial do they cover "
                f"these steps: {listing(np.array(self.steps)[lost], 6)}. Cut longer trials, or "
                "change the windows, margins or latency."
            )
        return shares / np.where(total > 0, total, 1), outside


def event_times(session: xr.DataArray) -> dict[str, np.ndarray]:
    """When each event came in each trial. The one that trials were cut around is at 0."""
    coords, found = session.coords.variables, {}
    if "label" in coords and coords["label"].dims == ("trial",):
        labels = coords["label"].values
        steps = [step for step in session.attrs.get("history", []) if isinstance(step, dict)]
        cut_at = [own["event"] for s in steps if "event" in (own := s.get("parameters", {}))]
        if (labels == labels[0]).all() and cut_at[-1:] in ([], [None], [labels[0]], [[labels[0]]]):
            found[str(labels[0])] = np.zeros(len(labels))
    for name, own in coords.items():
        timed = str(name).startswith("time_of_") or own.attrs.get("role") == "time"
        if timed and own.dims == ("trial",):
            found[str(name).removeprefix("time_of_")] = own.values.astype(float)
    return found


def _times_of(session: xr.DataArray, events: Sequence[str]) -> np.ndarray:
    """``(trial, event)``."""
    if "cue" in session.coords and session["cue"].dims == ("time",):
        raise NeurodynError(
            "its steps are cues, not seconds, so they are matched already. Leave out the events."
        )
    known = event_times(session)
    names = [as_spelled(event, known) for event in events]
    if absent := [name for name in names if name not in known]:
        hint = 'Add one with activity.assign_coords(time_of_NAME=("trial", seconds)).'
        raise NeurodynError(f"{unknown('event', absent[0], known)} {hint}")
    times = np.column_stack([known[name] for name in names])
    if (unordered := (np.diff(times) <= 0).any(axis=1)).any():
        raise NeurodynError(
            f"the events {listing(events)} don't come in this order in the trials "
            f"{listing(session['trial'].values[unordered], 8)}. Reorder them, or drop those trials."
        )
    return times


def plan_timing(
    sides: Sequence[Side], events: Any, margins: Any, windows: Any, step: Any, latency: Any
) -> Timing:
    """Steps between events, in windows, or else on the clock that all sides share."""
    if (
        isinstance(latency, bool)
        or not isinstance(latency, Real)
        or not np.isfinite(float(latency))
    ):
        raise NeurodynError(f"latency={latency!r} must be a number of seconds.")
    latency = float(latency)
    if margins is not None and events is None:
        raise NeurodynError("margins lie before the first event and after the last. Name events.")
    if windows is not None:
        if events is not None or step is not None:
            raise NeurodynError("Each window is one step, so leave out events and step.")
        return _in_windows(windows, latency)
    periods = [1 / sampling_rate(side.sessions[0]) for side in sides]
    step = max(periods) if step is None else check_positive("step", step)
    if events is None:
        return _on_one_clock(sides, periods, step, latency)
    return _between_events(sides, label_names(events, "events"), margins or (0, 0), step, latency)


def _in_windows(windows: Any, latency: float) -> Timing:
    if not isinstance(windows, Mapping) or not windows:
        raise NeurodynError(
            'windows must map names to (event, start, stop) or (start, stop): {"early": ("cue", '
            "0.1, 0.5)}."
        )

    def window_edges(session: xr.DataArray, span: Any) -> np.ndarray:
        if isinstance(span, list | tuple) and len(span) == 3 and isinstance(span[0], str):
            return _times_of(session, span[:1]) + check_window(span[1:])
        return np.array([check_window(span)])

    def edges(session: xr.DataArray) -> np.ndarray:
        each = [window_edges(session, span) for span in windows.values()]
        return np.stack(np.broadcast_arrays(*each), axis=1)

    names = [str(name) for name in windows]
    return Timing(names, edges, latency, {name: names.index(name) for name in names}, True)


def _between_events(
    sides: Sequence[Side], events: list[str], margins: Any, step: float, latency: float
) -> Timing:
    pair = isinstance(margins, list | tuple) and len(margins) == 2
    if not pair or not all(isinstance(own, Real) and 0 <= float(own) < np.inf for own in margins):
        raise NeurodynError(f"margins={margins!r} must be the seconds (before, after), 0 or more.")
    knots = partial(_knots, events=events, margins=margins)
    durations = []
    for side in sides:
        with about(side):
            own = np.diff(np.vstack([knots(session) for session in side.sessions]))
            if np.isnan(own).all(axis=0).any():
                raise NeurodynError(f"no trial has all of the events {listing(events)}.")
        durations += [] if side.is_model else [own]
    typical = np.nanmedian(np.vstack(durations), axis=0)
    counts = np.where(typical > 0, np.maximum(np.round(typical / step), 1), 0).astype(int)
    if not counts.any():
        raise NeurodynError("One event spans no time. Add another, or margins=(before, after).")
    if step > 2 * typical.sum():
        raise NeurodynError(
            f"step={step:g} is far longer than the {typical.sum():g} s that the events and margins "
            "span. Give it in seconds."
        )
    spans = np.repeat(np.arange(len(counts)), counts)
    shares = np.concatenate([(np.arange(n)[:, None] + [0, 1]) / n for n in counts if n])

    def placed(times: np.ndarray) -> np.ndarray:
        return times[:, spans, None] + np.diff(times)[:, spans, None] * shares

    template = np.cumsum([-margins[0], *typical])
    centres = placed(template[None])[0].mean(axis=1).round(6).tolist()
    landmarks = dict(zip(events, np.cumsum(counts).tolist(), strict=False))
    return Timing(centres, lambda session: placed(knots(session)), latency, landmarks)


def _knots(session: xr.DataArray, events: list[str], margins: Any) -> np.ndarray:
    times = _times_of(session, events)
    return np.column_stack([times[:, 0] - margins[0], times, times[:, -1] + margins[1]])


def _on_one_clock(
    sides: Sequence[Side], periods: list[float], step: float, latency: float
) -> Timing:
    spans = np.array(
        [
            side.sessions[0]["time"].values[[0, -1]]
            + np.array([-period, period]) / 2
            - (0 if side.is_model else latency)
            for side, period in zip(sides, periods, strict=True)
        ]
    )
    # Steps start on an edge of the coarsest side's samples, which then need no blending.
    origin, period = spans[np.argmax(periods), 0], max(periods)
    start = origin + period * ceil_steps((spans[:, 0].max() - origin) / period - _SLIVER / 10)
    count = int(floor_steps((spans[:, 1].min() - start) / step + _SLIVER / 10))
    if count < 1:
        each = listing(
            f"{side} {a:g} to {b:g} s" for side, (a, b) in zip(sides, spans, strict=True)
        )
        raise NeurodynError(f"No step of {step:g} s is in all of: {each}. Give events or windows.")
    edges = start + step * (np.arange(count)[:, None] + [0, 1])
    centres = (edges.mean(axis=1).round(6) + 0).tolist()
    return Timing(centres, lambda session: edges[None], latency, notes=_clock_notes(sides, step))


def _clock_notes(sides: Sequence[Side], step: float) -> list[str]:
    """Where events show that the sides' seconds don't mean the same."""
    typical = {
        str(side): {
            name: np.nanmedian(times)
            for name, times in event_times(side.sessions[0]).items()
            if not np.isnan(times).all()
        }
        for side in sides
        if "cue" not in side.sessions[0].coords
    }
    notes = []
    for name, own in list(typical.items())[1:]:
        first_name, first = next(iter(typical.items()))
        shared = [event for event in first if event in own]
        if apart := [event for event in shared if abs(first[event] - own[event]) > step / 2]:
            each = listing(f"{event} at {first[event]:g} and {own[event]:g} s" for event in apart)
            text = f"{first_name} and {name} differ in timing: {each}. Give events or windows."
            if apart == shared:
                raise NeurodynError(text)
            notes.append(text)
    return notes
