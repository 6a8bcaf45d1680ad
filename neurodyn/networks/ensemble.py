"""Many networks that were trained on one task."""

import copy
from dataclasses import dataclass, field, replace
from numbers import Real
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.errors import NeurodynError, check_option, counted, listing, warn
from neurodyn.core.history import with_step
from neurodyn.io.netcdf import read_stored
from neurodyn.networks.base import BaseTask
from neurodyn.networks.identity import describe, described

_PARTS = ("weights", "snapshots", "training")
# A snapshot stands for a stage within this share of training.
_NEAR = 0.2


@dataclass(frozen=True, repr=False, eq=False)
class Ensemble:
    """Trained networks, as `nd.train` returns them. `nd.save` and `nd.load` store it.

    Attributes
    ----------
    task
        What they were trained on.
    weights
        Each member's parameters, along ``model``.
    snapshots
        The same along the way, with the ``step`` of training of each ``snapshot``.
    training
        How each member's training went, and how many ``failed_seeds`` it replaced.
    history
        The steps that made the ensemble, with their parameters.
    """

    task: BaseTask
    weights: xr.Dataset
    snapshots: xr.Dataset
    training: xr.Dataset
    history: list[dict[str, Any]] = field(default_factory=list)

    def __len__(self) -> int:
        return self.weights.sizes["model"]

    def __repr__(self) -> str:
        return f"<Ensemble of {counted(len(self), 'network')} for {self.task!r}>"

    def simulate(
        self,
        trials: pd.DataFrame | None = None,
        *,
        variable: str = "rate",
        seed: int = 0,
        **options: Any,
    ) -> xr.DataArray:
        """Run every member, and return an Activity with a ``model`` dimension.

        Parameters
        ----------
        trials
            A row per trial, with the task's columns. Every column becomes a label.
            By default, the task's own test trials.
        variable
            ``"rate"``, ``"state"`` (before the nonlinearity) or ``"output"``.
        **options
            Those that the task documents.
        """
        check_option("variable", variable, ("rate", "state", "output"))
        _check_weights(self.task, self.weights)
        activity = self.task._simulate(self.weights, trials, variable, seed, **options)
        activity = activity.assign_attrs(history=list(self.history))
        return with_step(activity, "simulate", variable=variable, seed=seed, **options)

    def select(self, models: Any) -> Self:
        """The members with these labels, those in a slice of positions, or where a mask is true."""
        labels = self.weights["model"].values
        if isinstance(models, slice):
            wanted = labels[models]
        else:
            wanted = np.atleast_1d(models)
            if wanted.dtype == bool:
                if wanted.shape != labels.shape:
                    raise NeurodynError(f"A mask needs one value for each of {len(self)} members.")
                wanted = labels[wanted]
        known = set(labels.tolist())
        if absent := [label for label in wanted.ravel().tolist() if label not in known]:
            raise NeurodynError(f"No member {listing(absent)}. Members: {listing(labels)}.")
        if wanted.ndim > 1 or not 0 < len(wanted) == len(set(wanted.tolist())):
            raise NeurodynError("Select a list of at least one member, and none twice.")
        parts = {part: getattr(self, part).sel(model=wanted) for part in _PARTS}
        used = parts["snapshots"]["step"].notnull().any("model").values
        parts["snapshots"] = parts["snapshots"].isel(snapshot=used)
        return replace(self, **parts)

    def at(self, progress: float) -> Self:
        """The members at a share of their own training: 0 is untrained, and 1 is final.

        Each takes its stored snapshot that is nearest to that share of its steps. Only ``weights``
        changes: ``training`` still describes the end.
        """
        if not isinstance(progress, Real) or not 0 <= float(progress) <= 1:
            raise NeurodynError(f"progress={progress!r} must be a number from 0 to 1.")
        steps = self.snapshots["step"]
        gaps = abs(steps - progress * steps.max("snapshot"))
        nearest, worst = (
            gaps.argmin("snapshot"),
            (gaps.min("snapshot") / steps.max("snapshot")).max(),
        )
        if worst > _NEAR:
            warn(
                f"The snapshots nearest to progress={progress:g} are up to {worst.item():.0%} of "
                "training away from it. Train with more n_snapshots."
            )
        weights = self.snapshots.isel(snapshot=nearest).drop_vars("step")
        weights = weights.drop_vars("snapshot", errors="ignore")
        step = {"step": "at", "parameters": {"progress": float(progress)}}
        return replace(self, weights=weights, history=[*self.history, step])

    def with_task(self, task: BaseTask) -> Self:
        """The same networks on this task, which must have their inputs, outputs and size.

        A file holds no code, so an ensemble of your own `nd.Task` needs this after `nd.load`.
        It warns if the task is not the one that the ensemble had.
        """
        check_task(task, "with_task")
        _check_weights(task, self.weights)
        before, after = describe(self.task), describe(task)
        # Bytecode differs between versions of Python, and the signals tell what matters here.
        changed = [key for key in ("kind", "name", "signals") if before.get(key) != after.get(key)]
        old, new = before["settings"], after["settings"]
        changed += [name for name in old | new if repr(old.get(name)) != repr(new.get(name))]
        history = self.history
        if changed:
            warn(f"This task differs from the ensemble's own in its {listing(changed)}.")
            history = [*history, {"step": "with_task", "parameters": {"task": repr(task)}}]
        return replace(self, task=copy.copy(task), history=history)

    def to_dataset(self) -> xr.Dataset:
        """The ensemble as labelled arrays, which is how `nd.save` stores it."""
        variables = {
            f"{part}.{name}": variable
            for part in _PARTS
            for name, variable in getattr(self, part).data_vars.items()
        }
        return xr.Dataset(variables, attrs={"task": describe(self.task), "history": self.history})

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Self:
        """The ensemble that `to_dataset` described."""
        task = described(dataset.attrs["task"])
        parts = {
            part: xr.Dataset(
                {
                    str(name).removeprefix(f"{part}."): variable
                    for name, variable in dataset.data_vars.items()
                    if str(name).startswith(f"{part}.")
                }
            )
            for part in _PARTS
        }
        if problems := _problems(**parts) or task._weight_problems(parts["weights"]):
            raise NeurodynError("; ".join(problems))
        return cls(task, **parts, history=list(dataset.attrs["history"]))


def check_task(task: Any, function: str) -> None:
    if not isinstance(task, BaseTask):
        given = f"the class {task.__name__}" if isinstance(task, type) else type(task).__name__
        raise NeurodynError(f'{function} needs a task, such as nd.OfferTask("juice"), not {given}.')


def read_ensemble(path: Path) -> Ensemble:
    """Open a file that must hold an ensemble."""
    kind, stored = read_stored(path)
    if kind != "Ensemble" or not isinstance(stored, xr.Dataset):
        raise NeurodynError(f"{path}: holds {kind}, not trained networks. Name another file.")
    try:
        return Ensemble.from_dataset(stored)
    except (KeyError, TypeError, ValueError) as error:
        raise NeurodynError(
            f"{path}: the ensemble in it is incomplete or from a later version ({error}). "
            "Upgrade neurodyn, or train it again."
        ) from error


def _check_weights(task: BaseTask, weights: xr.Dataset) -> None:
    if problems := task._weight_problems(weights):
        raise NeurodynError(
            f"These networks cannot run {task!r}: {'; '.join(problems)}. "
            "Use the task that they were trained on."
        )


def _problems(weights: xr.Dataset, snapshots: xr.Dataset, training: xr.Dataset) -> list[str]:
    if not all("model" in part.indexes for part in (weights, snapshots, training)):
        return ["it lacks weights, snapshots or the record of training"]
    faults = {
        "its members repeat": not weights.indexes["model"].is_unique,
        "its snapshots and weights differ": set(snapshots) != {*weights, "step"},
        "some weights are not finite": not all(np.isfinite(w).all() for w in weights.values()),
    }
    return [fault for fault, found in faults.items() if found]


def joined(parts: list[xr.Dataset]) -> xr.Dataset:
    """Members' arrays as one, in the order of their labels. Fewer snapshots end in NaN."""
    longest = max(part.sizes.get("snapshot", 0) for part in parts)
    if longest:
        parts = [part.pad(snapshot=(0, longest - part.sizes["snapshot"])) for part in parts]
    return xr.concat(parts, "model", data_vars="all", join="exact").sortby("model")
