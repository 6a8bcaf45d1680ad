"""Trial labels from a table, an Activity or several, as one Dataset on ``([model,] trial)``."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.errors import NeurodynError, counted
from neurodyn.core.history import joint_logs, logs_of, with_dropped, with_note
from neurodyn.core.recording import column_values

_LEAST_SHARED_TRIALS = 10


def trial_labels(data: Any) -> xr.Dataset:
    """The labels as variables. Several sessions are joined, and gain the label ``session``."""
    if isinstance(data, list | tuple):
        data = dict(enumerate(data))
    elif isinstance(data, xr.Dataset) or not isinstance(data, Mapping):
        return _labels_of(data)
    if not data:
        raise NeurodynError("The list of sessions is empty. Give at least one.")
    sessions = {name: _labels_of(session) for name, session in data.items()}
    if len({tuple(s["model"].values) if "model" in s.dims else () for s in sessions.values()}) > 1:
        raise NeurodynError("The sessions differ in their models. Select the same models in each.")
    given: list[Any] = list(sessions.values())
    n_given = sum(session.sizes["trial"] for session in given)
    if all(isinstance(session, xr.DataArray) for session in data.values()):
        sessions = _without_repeats(sessions)
    common = set.intersection(*(set(session.data_vars) for session in sessions.values()))
    parts = []
    for name, session in sessions.items():
        part = session[[label for label in session.data_vars if label in common]]
        names = np.array([f"{name}/{trial}" for trial in session["trial"].values], dtype=str)
        part = part.assign_coords(trial=names)
        own = ("trial", np.full(len(names), str(name)))
        parts.append(part if "session" in common else part.assign(session=own))
    labels = xr.concat(parts, "trial").assign_attrs(joint_logs(given))
    if repeats := n_given - labels.sizes["trial"]:
        note = f"Sessions that were recorded together repeat {counted(repeats, 'trial')}."
        return with_note(labels, f"{note} Each trial counts once.", warning=False)
    return labels


def _labels_of(data: Any) -> xr.Dataset:
    if isinstance(data, pd.DataFrame):
        columns = {str(name): ("trial", column_values(column)) for name, column in data.items()}
        labels = xr.Dataset({k: v for k, v in columns.items() if k != "trial"})
        names = data.index.to_numpy()
    elif isinstance(data, xr.DataArray | xr.Dataset) and "trial" in data.dims:
        variables: Any = data.variables if isinstance(data, xr.Dataset) else data.coords.variables
        labels = xr.Dataset(
            {
                name: variable.transpose(..., "trial")
                for name, variable in variables.items()
                if name != "trial" and set(variable.dims) in ({"trial"}, {"model", "trial"})
            },
            {"model": data["model"].values} if "model" in data.dims else {},
        )
        names = data["trial"].values
    else:
        raise NeurodynError(
            f"Expected trials as a DataFrame, an Activity or a list of them, not this "
            f"{type(data).__name__}. nd.read_table reads a file into a DataFrame."
        )
    if not len(names):
        raise NeurodynError("There are no trials. Check the selection.")
    return labels.assign_coords(trial=distinct_names(names)).assign_attrs(logs_of(data))


def distinct_names(names: np.ndarray) -> np.ndarray:
    """The trials' names, or their positions where names wouldn't tell them apart."""
    index = pd.Index(names)
    usable = index.is_unique and index.nlevels == 1 and not isinstance(names[0], tuple)
    return names if usable else np.arange(len(names))


def _without_repeats(sessions: dict[Any, xr.Dataset]) -> dict[Any, xr.Dataset]:
    """Keep once the trials of neurons that were recorded together but stored apart.

    Such sessions agree in every label of every trial that both have.
    """
    kept = {}
    earlier: list[tuple[set[Any], set[Any]]] = []
    for name, session in sessions.items():
        trials = session["trial"].values.tolist()
        names, rows = set(trials), set(zip(trials, _digests(session), strict=True))
        repeated: set[Any] = set()
        for other_names, other_rows in earlier:
            shared = names & other_names
            enough = len(shared) >= _LEAST_SHARED_TRIALS or names == other_names
            if enough and len(rows & other_rows) == len(shared):
                repeated |= shared
        earlier.append((names, rows))
        if new := [place for place, trial in enumerate(trials) if trial not in repeated]:
            kept[name] = session.isel(trial=new)
    return kept


def _digests(session: xr.Dataset) -> list[int]:
    """One number per trial that stands for all its labels."""
    digest = np.zeros(session.sizes["trial"], np.uint64)
    for name in sorted(session.data_vars, key=str):
        values = session[name].values
        flat = values.ravel().astype(object) if values.dtype.kind in "US" else values.ravel()
        for row in pd.util.hash_array(flat).reshape(-1, len(digest)):
            digest = digest * np.uint64(1_000_003) + row
    return digest.tolist()


def per_model_rows(variable: xr.DataArray) -> np.ndarray:
    """A label as ``(model, trial)``, with one row if all models share it."""
    return np.atleast_2d(variable.values)


def as_result(
    labels: xr.Dataset, variables: Mapping[str, tuple[Any, np.ndarray]], **coords: Any
) -> xr.Dataset:
    """A result from values whose first axis is the model, which is kept only for an ensemble.

    Values with one row are of all the models.
    """
    coords = {name: np.asarray(values) for name, values in coords.items()}
    if "model" not in labels.dims:
        found = {name: (dims, values[0]) for name, (dims, values) in variables.items()}
        return xr.Dataset(found, coords, logs_of(labels))
    found = {
        name: (("model", *dims), np.repeat(values, labels.sizes["model"] // len(values), axis=0))
        for name, (dims, values) in variables.items()
    }
    return xr.Dataset(found, coords | {"model": labels["model"].values}, logs_of(labels))


def with_unusable(labels: xr.Dataset, faults: Mapping[str, np.ndarray]) -> xr.Dataset:
    """Record the trials that each reason rules out, from masks on ``(model, trial)``."""
    reasons: dict[Any, str] = {}
    for reason, mask in faults.items():
        for name in labels["trial"].values[mask.all(axis=0)].tolist():
            reasons.setdefault(name, reason)
        if partial := int((mask.any(axis=0) & ~mask.all(axis=0)).sum()):
            note = f"Some models cannot use up to {counted(partial, 'trial')}: {reason}."
            labels = with_note(labels, note)
    return with_dropped(labels, "trial", reasons)
