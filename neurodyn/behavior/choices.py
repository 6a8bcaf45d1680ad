"""Checking the ``x``, ``chose`` and ``order`` of a psychometric curve."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.behavior.trials import distinct_names, per_model_rows, with_unusable
from neurodyn.core.errors import NeurodynError, listing
from neurodyn.core.validation import ACTIVITY_DIMS

_REMEDIES = {
    "x": "x must hold numbers",
    "chose": "chose must be True or 1 for one option and False or 0 for the other, such as choice "
    '== "B" once any timeouts are left out',
    "order": "order must be +1 where the option that chose counts came first, and -1 where it came "
    "second; fit simultaneous offers apart, without order",
}
_ALLOWED = {"chose": (0, 1), "order": (-1, 1)}


def checked_choices(x: Any, chose: Any, order: Any) -> xr.Dataset:
    """The three as numbers on ``([model,] trial)``. ``chose`` is NaN where a trial is unusable."""
    given = {"x": x, "chose": chose} | ({} if order is None else {"order": order})
    arrays = {name: _as_numbers(name, values) for name, values in given.items()}
    for name in arrays:
        _check_agreement(name, arrays)
    choices = xr.Dataset({name: array.variable for name, array in arrays.items()})
    for dim in choices.dims:
        names = next((a[dim].values for a in arrays.values() if dim in a.coords), None)
        names = np.arange(choices.sizes[dim]) if names is None else names
        choices = choices.assign_coords({dim: distinct_names(names) if dim == "trial" else names})
    rows = {name: per_model_rows(choices[name]) for name in arrays}
    faults = {f"{name} is missing": np.isnan(values) for name, values in rows.items()}
    faults["x is infinite, as in a forced choice"] = np.isinf(rows["x"])
    unusable = np.any(np.broadcast_arrays(*faults.values()), axis=0)
    if unusable.all():
        found = listing(reason for reason, mask in faults.items() if mask.any())
        raise NeurodynError(f"No trial can be used: {found}. Check x and chose.")
    usable = np.where(unusable, np.nan, rows["chose"])
    ensemble = "model" in choices.dims
    choices["chose"] = (("model", "trial"), usable) if ensemble else ("trial", usable[0])
    return with_unusable(choices, faults)


def curve_inputs(choices: xr.Dataset) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The arguments of `fit_curves`."""
    x = np.nan_to_num(per_model_rows(choices["x"]), posinf=0, neginf=0)
    order = np.nan_to_num(per_model_rows(choices["order"]), nan=1) if "order" in choices else None
    return x, per_model_rows(choices["chose"]), order


def _as_numbers(name: str, given: Any) -> xr.DataArray:
    if isinstance(given, pd.Series):
        values = given.to_numpy(object, na_value=np.nan) if given.hasnans else given.to_numpy()
        given = xr.DataArray(values, {"trial": given.index.to_numpy()}, ["trial"])
    elif not isinstance(given, xr.DataArray):
        try:
            values = np.ma.filled(given.astype(float), np.nan) if np.ma.isMA(given) else given
            values = np.asarray(values)
        except ValueError:
            raise NeurodynError(
                f"{name} is no array of numbers. If its rows differ in length, pad them with NaN."
            ) from None
        dims = {1: ["trial"], 2: ["model", "trial"]}.get(values.ndim)
        given = xr.DataArray(values, dims=dims)
    elif given.ndim == 1 and given.dims[0] not in ACTIVITY_DIMS:
        given = given.reset_coords(drop=True).rename({given.dims[0]: "trial"})
    if set(given.dims) not in ({"trial"}, {"model", "trial"}) or not given.size:
        raise NeurodynError(
            f"{name} has the shape {dict(given.sizes) or 'of a single value'}. Give one value per "
            'trial, such as table["column"], or an array on (model, trial).'
        )
    given = given.transpose(..., "trial")
    try:
        numbers = given.values.astype(float)
        wrong = (
            ~(np.isin(numbers, _ALLOWED[name]) | np.isnan(numbers)) if name in _ALLOWED else False
        )
    except (TypeError, ValueError):
        wrong = True
    if np.any(wrong):
        found = listing(pd.unique(given.values.ravel()), 6)
        raise NeurodynError(f"{_REMEDIES[name]}. It holds: {found}.")
    return given.copy(data=numbers)


def _check_agreement(name: str, arrays: dict[str, xr.DataArray]) -> None:
    """Require the same trials, and models, in every input."""
    for dim, size in arrays[name].sizes.items():
        for other_name, other in arrays.items():
            if other.sizes.get(dim, size) != size:
                raise NeurodynError(
                    f"{name} has {size} {dim}s and {other_name} has {other.sizes[dim]}. "
                    f"Give both for the same {dim}s."
                )
            labelled = dim in other.indexes and dim in arrays[name].indexes
            if labelled and not other.indexes[dim].equals(arrays[name].indexes[dim]):
                raise NeurodynError(
                    f"{name} and {other_name} name different {dim}s, or order them differently. "
                    "Take both from the same table, sorted in the same way."
                )
