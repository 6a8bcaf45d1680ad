"""Two populations' patterns, matched sample by sample, for measures that compare their shapes."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from neurodyn.core.conditions import condition_means, find_conditions, finite_or_nan
from neurodyn.core.errors import NeurodynError, counted, listing
from neurodyn.core.history import joint_logs, with_note
from neurodyn.core.populations import as_sessions
from neurodyn.geometry.alignment import aligned
from neurodyn.geometry.rdm_distances import constant_features

Measure = Callable[[np.ndarray, np.ndarray], float]


def unit_shape(patterns: np.ndarray) -> np.ndarray:
    """``(sample, feature)``, centred and with a sum of squares of 1; NaN if nothing varies."""
    centred = np.where(constant_features(patterns), 0, patterns - patterns.mean(axis=0))
    return centred / (np.linalg.norm(centred) or np.nan)


def leading_components(patterns: np.ndarray, count: int | None) -> np.ndarray:
    """The scores of so many principal components of ``(sample, feature)``, or of all."""
    shape = unit_shape(patterns)
    if np.isnan(shape).any() or min(count or len(shape), len(shape)) >= shape.shape[1]:
        return shape
    scores, sizes, _ = np.linalg.svd(shape, full_matrices=False)
    return unit_shape(scores[:, :count] * sizes[:count])


def measured(measure: Measure, a: Any, b: Any, by: Any, name: str) -> xr.DataArray:
    """``measure`` of two ``(sample, feature)`` arrays, for each model that either side has."""
    tables = [not isinstance(side, xr.DataArray) and _is_table(side) for side in (a, b)]
    if any(tables):
        if not all(tables) or by is not None or len(a) != len(b):
            raise NeurodynError(
                "Plain arrays are matched row by row. Give two of (sample, feature) with equally "
                "many rows and no by, or else two Activities."
            )
        sides = [xr.DataArray(np.asarray(own, float), dims=("sample", "feature")) for own in (a, b)]
        logs, notes = {}, list[str]()
    else:
        sessions = [as_sessions(a), as_sessions(b)]
        sides, notes = _matched(sessions, by)
        logs = joint_logs([*sessions[0], *sessions[1]])
    for which, side in zip("ab", sides, strict=True):
        if np.isnan(finite_or_nan(side.values)).any():
            raise NeurodynError(
                f"Some samples of {which} are NaN. Crop the trials or drop those channels, or use "
                "nd.compare, which keeps what is complete and reports the rest."
            )
        if silent := int(constant_features(side.values).sum()):
            notes.append(f"{counted(silent, 'feature')} of {which} never varied.")
    if sides[0].sizes["sample"] < 2:
        raise NeurodynError("One sample has no shape. Give more conditions, trials or times.")
    result = xr.apply_ufunc(
        measure,
        *sides,
        input_core_dims=[["sample", "feature"]] * 2,
        exclude_dims={"feature"},
        vectorize=True,
    )
    result = result.rename(name).assign_attrs(logs)
    if result.isnull().any():
        notes.append(f"The {name} is NaN where a side's samples are all alike.")
    for note in notes:
        result = with_note(result, note)
    return result


def _is_table(side: Any) -> bool:
    if isinstance(side, list | tuple) and any(isinstance(own, xr.DataArray) for own in side):
        return False
    return not isinstance(side, dict | xr.Dataset) and np.ndim(side) == 2


def _matched(sides: list[list[xr.DataArray]], by: Any) -> tuple[list[xr.DataArray], list[str]]:
    """Each side as ``(model, sample, feature)``, where a sample is a condition at a time."""
    if by is None and any(len(side) > 1 for side in sides):
        raise NeurodynError("Separate sessions share no trials. Name their conditions with by.")
    notes: list[str] = []
    if by is None:
        arrays = [_features(side[0]) for side in sides]
    else:
        conditions = find_conditions([*sides[0], *sides[1]], by)
        codes, notes = iter(conditions.codes), list(conditions.notes)
        arrays = [
            xr.concat([_means(own, next(codes), len(conditions)) for own in side], "feature")
            for side in sides
        ]
        absent = [own.isnull().all([d for d in own.dims if d != "trial"]).values for own in arrays]
        if (lone := absent[0] | absent[1]).all():
            raise NeurodynError(f"The two sides share no condition of {listing(conditions.by)}.")
        if lone.any():
            notes.append(f"Left out, as only one side has them: {listing(conditions.names[lone])}.")
        arrays = [own.isel(trial=~lone) for own in arrays]
    # The sides' features are their own, so only the other dimensions have to agree.
    first, second = aligned([arrays[0], arrays[1].rename(feature="other")], "Activities")
    return [_samples(first), _samples(second.rename(other="feature"))], notes


def _features(activity: xr.DataArray) -> xr.DataArray:
    lead = [dim for dim in ("model", "trial") if dim in activity.dims]
    values = activity.values.reshape(*activity.shape[: len(lead)], -1, activity.sizes["time"])
    coords = {dim: activity[dim].values for dim in (*lead, "time")}
    return xr.DataArray(values.astype(float), coords, (*lead, "feature", "time"))


def _means(session: xr.DataArray, codes: np.ndarray, count: int) -> xr.DataArray:
    array = _features(session)
    samples = finite_or_nan(array.values).reshape(*array.shape[:-2], -1)
    means = condition_means(samples, codes if "model" in array.dims else codes[0], count)
    coords = {dim: array[dim].values for dim in array.coords if dim != "trial"}
    return xr.DataArray(means.reshape(*means.shape[:-1], *array.shape[-2:]), coords, array.dims)


def _samples(array: xr.DataArray) -> xr.DataArray:
    stacked = array.stack(sample=("trial", "time"), create_index=False)
    return stacked.reset_coords(drop=True).transpose(..., "sample", "feature")
