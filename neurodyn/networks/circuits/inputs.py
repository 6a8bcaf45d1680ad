"""The inputs that drive a circuit, as an array that lines up with an Activity."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from neurodyn.core.conditions import label_values
from neurodyn.core.errors import NeurodynError, listing
from neurodyn.core.features import single_activity
from neurodyn.geometry.tuning_windows import steps_of

_EXAMPLE = '{"offer": [("value_1", (0, 0.5)), ("value_2", ("offer2", 0, 0.5))]}'


def inputs_of(session: xr.DataArray, inputs: Any) -> tuple[list[str], np.ndarray]:
    """Their names, and their values as ``(trial, input, time)`` for this session's trials."""
    if isinstance(inputs, Mapping) and not isinstance(inputs, xr.Dataset) and inputs:
        values = [_pulses(session, name, pulses) for name, pulses in inputs.items()]
        return [str(name) for name in inputs], np.stack(values, axis=1)
    shape = session.sizes["trial"], session.sizes["time"]
    if isinstance(inputs, np.ndarray) and inputs.ndim == 3 and inputs.dtype.kind in "fiub":
        if inputs.shape[::2] != shape or not inputs.shape[1]:
            raise NeurodynError(
                f"The inputs have the shape {inputs.shape}, and the Activity has {shape[0]} trials "
                f"of {shape[1]} steps. Give (trial, input, time)."
            )
        return [f"input{index + 1}" for index in range(inputs.shape[1])], inputs.astype(float)
    if not isinstance(inputs, xr.DataArray) or "band" in inputs.dims:
        raise NeurodynError(
            "inputs must be an Activity whose channels are the inputs, an array of (trial, input, "
            f"time), or pulses made from the trials' labels, such as {_EXAMPLE}."
        )
    given = single_activity(inputs)
    values = given.values[_trials(session, given)][..., _times(session, given)]
    return [str(name) for name in given["channel"].values], values.astype(float)


def _trials(session: xr.DataArray, inputs: xr.DataArray) -> Any:
    wanted, given = session.indexes["trial"], inputs.indexes["trial"]
    if wanted.equals(given):
        return slice(None)
    if not given.is_unique:
        raise NeurodynError("The inputs' trials repeat their names. Name each trial once.")
    places = given.get_indexer(wanted)
    if (places < 0).any():
        raise NeurodynError(
            f"The inputs lack the Activity's trials {listing(wanted[places < 0], 6)}. "
            'Give both the same "trial" coordinate.'
        )
    return places


def _times(session: xr.DataArray, inputs: xr.DataArray) -> slice:
    wanted, given = session["time"].values, inputs["time"].values
    first = int(np.abs(given - wanted[0]).argmin())
    steps = slice(first, first + len(wanted))
    if len(given[steps]) < len(wanted) or not np.allclose(given[steps], wanted, 0, 1e-6):
        raise NeurodynError(
            f"The inputs have {len(given)} steps from {given[0]:g} to {given[-1]:g} s, which don't "
            f"hold the Activity's {len(wanted)} from {wanted[0]:g} to {wanted[-1]:g} s. Bring them "
            'to its steps, as with inputs.sel(time=activity["time"], method="nearest") followed '
            'by .assign_coords(time=activity["time"]), or give pulses.'
        )
    return steps


def _pulses(session: xr.DataArray, name: str, pulses: Any) -> np.ndarray:
    """The sum of amounts that are each held through a window, as ``(trial, time)``."""
    pulses = [pulses] if _is_pulse(pulses) else pulses
    if not isinstance(pulses, list | tuple) or not all(map(_is_pulse, pulses)):
        raise NeurodynError(
            f'The input "{name}" must be a label or a number with its window, or a list of such '
            f"pairs, as in {_EXAMPLE}."
        )
    places = np.arange(session.sizes["time"])
    total = np.zeros((session.sizes["trial"], len(places)))
    for amount, window in pulses:
        amounts = (
            label_values(session, amount)[0]
            if isinstance(amount, str)
            else np.full(len(total), amount)
        )
        if amounts.dtype.kind == "U":
            raise NeurodynError(f'The input "{name}" needs numbers, and "{amount}" is text.')
        steps: Any = steps_of(session, window)
        edges = np.array([[steps.start, steps.stop]]) if isinstance(steps, slice) else steps
        if (lost := (edges[:, 1] == 0) & (amounts != 0)).any():
            raise NeurodynError(
                f'The window {tuple(window)} of the input "{name}" has no event, or reaches '
                f"outside the data, in trials {listing(session['trial'].values[lost], 6)}. Drop "
                "them, shorten the window, or make their amount 0."
            )
        total += np.where((edges[:, :1] <= places) & (places < edges[:, 1:]), amounts[:, None], 0)
    return total


def _is_pulse(given: Any) -> bool:
    return (
        isinstance(given, list | tuple)
        and len(given) == 2
        and isinstance(given[0], str | Real)
        and isinstance(given[1], list | tuple)
    )
