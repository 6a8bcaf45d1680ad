"""`nd.train`: fill an ensemble, replacing the seeds that fail."""

from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from neurodyn.core.errors import NeurodynError, check_count, counted, listing
from neurodyn.core.history import plain
from neurodyn.core.parallel import spread
from neurodyn.io.netcdf import read_stored, write_stored
from neurodyn.networks.base import BaseTask, Fit, Member
from neurodyn.networks.ensemble import Ensemble, joined


def train(
    task: BaseTask,
    *,
    n_models: int = 1,
    seed: int = 0,
    max_tries: int = 10,
    checkpoint: str | PathLike[str] | None = None,
    device: str = "cpu",
    **options: Any,
) -> Ensemble:
    """Train networks on a task.

    Member k depends on ``seed`` and k alone, so a larger ensemble extends a smaller one, and
    ensembles of different tasks pair member by member.

    Parameters
    ----------
    max_tries
        A member that misses the task's criterion starts again from a new seed, up to this many
        times in all. ``ensemble.training["failed_seeds"]`` counts the misses.
    checkpoint
        A file that keeps the finished members. The same call resumes from it.
    device
        A torch device, such as ``"cuda"``.
    **options
        Those that the task documents.
    """
    if not isinstance(task, BaseTask):
        raise NeurodynError(
            f"nd.train needs a task, such as nd.OfferTask('juice'), not {type(task).__name__}."
        )
    n_models, seed = check_count("n_models", n_models), check_count("seed", seed, 0)
    options = task._options(**options)
    history = [{"step": "train", "parameters": plain({"task": task, "seed": seed, **options})}]
    path = None if checkpoint is None else Path(checkpoint)
    fits = _resumed(path, history) if path and path.exists() else []
    done = {int(model) for fit in fits for model in fit.weights["model"]}
    wanted = [Member(seed, model) for model in range(n_models) if model not in done]
    size = task._members_per_group()
    groups = [wanted[start : start + size] for start in range(0, len(wanted), size)]
    work = partial(_trained, task, check_count("max_tries", max_tries), device, options)
    for found in spread(work, groups, f"Training {counted(len(wanted), 'network')}"):
        fits += found
        if path:
            write_stored(_ensemble(task, fits, history).to_dataset(), path, kind="Ensemble")
    return _ensemble(task, fits, history).select(np.arange(n_models))


def _trained(
    task: BaseTask, max_tries: int, device: str, options: dict[str, Any], members: list[Member]
) -> list[Fit]:
    fits = []
    for attempt in range(max_tries):
        members = [Member(member.seed, member.model, attempt) for member in members]
        fit = task._fit(members, device, **options)
        converged = fit.training["converged"].values
        training = fit.training.drop_vars("converged")
        training["failed_seeds"] = ("model", np.full(len(members), attempt))
        labels = [member.model for member in members]
        if converged.any():
            parts = (fit.weights, fit.snapshots, training)
            fits.append(Fit(*(p.assign_coords(model=labels).isel(model=converged) for p in parts)))
        members = [member for member, kept in zip(members, converged, strict=True) if not kept]
        if not members:
            return fits
    raise NeurodynError(
        f"Training on {task!r} missed its criterion {counted(max_tries, 'time')} in a row, for "
        f"model {listing(member.model for member in members)}. Allow more steps or more tries, "
        "or ease the criterion."
    )


def _ensemble(task: BaseTask, fits: list[Fit], history: list[dict[str, Any]]) -> Ensemble:
    return Ensemble(
        task,
        joined([fit.weights for fit in fits]),
        joined([fit.snapshots for fit in fits]),
        joined([fit.training for fit in fits]),
        history,
    )


def _resumed(path: Path, history: list[dict[str, Any]]) -> list[Fit]:
    kind, stored = read_stored(path)
    if kind != "Ensemble" or stored.attrs.get("history") != history:
        raise NeurodynError(
            f"{path}: is not a checkpoint of this task, seed and options. Name another file."
        )
    saved = Ensemble.from_dataset(stored)
    return [Fit(saved.weights, saved.snapshots, saved.training)]
