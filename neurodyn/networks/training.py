"""`nd.train`: fill an ensemble, replacing the seeds that fail."""

import copy
import time
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from neurodyn.core.errors import NeurodynError, check_count, counted, listing
from neurodyn.core.files import write_text
from neurodyn.core.history import plain
from neurodyn.core.parallel import spread
from neurodyn.io.netcdf import write_stored
from neurodyn.networks.base import BaseTask, Fit, Member
from neurodyn.networks.ensemble import Ensemble, check_task, joined, read_ensemble
from neurodyn.networks.identity import describe

# Rewriting the checkpoint may take this share of the time, however large it grows.
_WRITING_SHARE = 0.05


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
        A file that keeps the finished members, and that `nd.load` opens. A call with the same
        task, seed and options resumes from it, also for more members. Any other is refused.
    device
        A torch device, such as ``"cuda"``.
    **options
        Those that the task documents.
    """
    check_task(task, "nd.train")
    task = copy.copy(task)
    n_models, seed = check_count("n_models", n_models), check_count("seed", seed, 0)
    max_tries, options = check_count("max_tries", max_tries), task._options(**options)
    history = [{"step": "train", "parameters": plain({"task": task, "seed": seed, **options})}]
    finished = _Finished(task, history, None if checkpoint is None else Path(checkpoint))
    done = {int(model) for fit in finished.fits for model in fit.weights["model"].values}
    wanted = [Member(seed, model) for model in range(n_models) if model not in done]
    size = task._members_per_group()
    groups = [wanted[start : start + size] for start in range(0, len(wanted), size)]
    work = partial(_trained, task, max_tries, str(device), options)
    try:
        for fits, failed in spread(work, groups, f"Training {counted(len(wanted), 'network')}"):
            finished.add(fits)
            if failed:
                raise NeurodynError(
                    f"Training on {task!r} missed its criterion {counted(max_tries, 'time')} in a "
                    f"row, for model {listing(failed)}. Allow longer training or more tries, or "
                    "ease the criterion."
                )
    finally:
        finished.write()
    return finished.ensemble().select(np.arange(n_models))


def _trained(
    task: BaseTask, max_tries: int, device: str, options: dict[str, Any], members: list[Member]
) -> tuple[list[Fit], list[int]]:
    """The members that met the criterion, and the labels of those that never did."""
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
            break
    return fits, [member.model for member in members]


class _Finished:
    """The members so far, and their checkpoint if there is one."""

    def __init__(self, task: BaseTask, history: list[dict[str, Any]], path: Path | None) -> None:
        self.task, self.history, self.path = task, history, path
        self.fits: list[Fit] = []
        self._unwritten, self._next_write = False, 0.0
        if path and path.exists():
            self._resume(path)
        elif path:
            # A folder that can't be written to is found before the long work.
            probe = path.with_name(f".{path.name}.probe")
            try:
                write_text(probe, "")
            except NeurodynError as error:
                raise NeurodynError(str(error).replace(str(probe), str(path))) from error
            probe.unlink()

    def ensemble(self) -> Ensemble:
        whole = Fit(
            joined([fit.weights for fit in self.fits]),
            joined([fit.snapshots for fit in self.fits]),
            joined([fit.training for fit in self.fits]),
        )
        self.fits = [whole]
        return Ensemble(self.task, whole.weights, whole.snapshots, whole.training, self.history)

    def add(self, fits: list[Fit]) -> None:
        self.fits += fits
        self._unwritten |= bool(fits)
        if time.monotonic() >= self._next_write:
            self.write()

    def write(self) -> None:
        if self.path and self._unwritten:
            start = time.monotonic()
            write_stored(self.ensemble().to_dataset(), self.path, kind="Ensemble")
            self._unwritten = False
            self._next_write = start + (time.monotonic() - start) / _WRITING_SHARE

    def _resume(self, path: Path) -> None:
        saved = read_ensemble(path)
        ours = self.history[0]["parameters"] | {"task": repr(describe(self.task))}
        theirs = {"task": repr(describe(saved.task))}
        if [entry.get("step") for entry in saved.history] != ["train"]:
            raise NeurodynError(
                f"{path}: these networks were changed after training, so it is no checkpoint. "
                "Name another file."
            )
        theirs = saved.history[0].get("parameters", {}) | theirs
        if differ := [name for name in ours | theirs if ours.get(name) != theirs.get(name)]:
            raise NeurodynError(
                f"{path}: is the checkpoint of a run that differs in its {listing(differ)}. "
                "Name another file, or delete this one to start again."
            )
        self.fits = [Fit(saved.weights, saved.snapshots, saved.training)]
