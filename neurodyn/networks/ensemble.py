"""Many networks that were trained on one task."""

import importlib
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.errors import NeurodynError, check_option, counted, listing
from neurodyn.core.history import with_step
from neurodyn.networks.base import BaseTask

# The only tasks that a file can ask for, and the modules that hold them.
_TASKS = {
    "CueTask": "neurodyn.networks.value.task",
    "OfferTask": "neurodyn.networks.offers.task",
}
_PARTS = ("weights", "snapshots", "training")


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
        if absent := [label for label in wanted.tolist() if label not in labels]:
            raise NeurodynError(f"No member {listing(absent)}. Members: {listing(labels)}.")
        if not 0 < len(wanted) == len(set(wanted.tolist())):
            raise NeurodynError("Select at least one member, and none twice.")
        return replace(self, **{part: getattr(self, part).sel(model=wanted) for part in _PARTS})

    def at(self, progress: float) -> Self:
        """The members at a share of their own training: 0 is untrained, and 1 is final.

        Each takes its stored snapshot that is nearest to that share of its steps.
        """
        if not isinstance(progress, Real) or not 0 <= float(progress) <= 1:
            raise NeurodynError(f"progress={progress!r} must be a number from 0 to 1.")
        steps = self.snapshots["step"]
        nearest = abs(steps - progress * steps.max("snapshot")).argmin("snapshot")
        weights = self.snapshots.isel(snapshot=nearest).drop_vars("step")
        weights = weights.drop_vars("snapshot", errors="ignore")
        step = {"step": "at", "parameters": {"progress": float(progress)}}
        return replace(self, weights=weights, history=[*self.history, step])

    def to_dataset(self) -> xr.Dataset:
        """The ensemble as labelled arrays, which is how `nd.save` stores it."""
        variables = {
            f"{part}.{name}": variable
            for part in _PARTS
            for name, variable in getattr(self, part).data_vars.items()
        }
        task = {"kind": type(self.task).__name__, "settings": self.task._settings()}
        return xr.Dataset(variables, attrs={"task": task, "history": self.history})

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Self:
        """The ensemble that `to_dataset` described."""
        kind, settings = dataset.attrs["task"]["kind"], dataset.attrs["task"]["settings"]
        task = getattr(importlib.import_module(_TASKS[kind]), kind)(**settings)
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
        return cls(task, **parts, history=list(dataset.attrs["history"]))


def joined(parts: list[xr.Dataset]) -> xr.Dataset:
    """Members' arrays as one, in the order of their labels. Fewer snapshots end in NaN."""
    longest = max(part.sizes.get("snapshot", 0) for part in parts)
    if longest:
        parts = [part.pad(snapshot=(0, longest - part.sizes["snapshot"])) for part in parts]
    return xr.concat(parts, "model", data_vars="all", join="exact").sortby("model")
