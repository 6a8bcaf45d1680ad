"""What `nd.train` and `nd.Ensemble` need of a task."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.compute import random_stream


@dataclass(frozen=True)
class Member:
    """One try at one place in an ensemble. Its draws depend on no other member, and on no task."""

    seed: int
    model: int
    attempt: int = 0

    def stream(self, purpose: str) -> np.random.Generator:
        return random_stream(self.seed, f"model {self.model}, try {self.attempt}: {purpose}")


@dataclass(frozen=True)
class Fit:
    """Trained members, along ``model`` in the order asked for."""

    weights: xr.Dataset
    # The same variables along (model, snapshot), first the untrained and last the final weights,
    # with ``step(model, snapshot)``. A member with fewer snapshots ends in NaN.
    snapshots: xr.Dataset
    # At least ``converged(model)``.
    training: xr.Dataset


class BaseTask(ABC):
    """A task, with the kind of network that learns it."""

    # How many members make one piece of work, which a checkpoint keeps whole or not at all.
    _group_size: ClassVar[int]

    @abstractmethod
    def _settings(self) -> dict[str, Any]:
        """Plain values from which the constructor makes the same task."""

    @abstractmethod
    def _options(self, **given: Any) -> dict[str, Any]:
        """The options of training as plain values, checked and with their defaults."""

    @abstractmethod
    def _fit(self, members: Sequence[Member], device: str, **options: Any) -> Fit:
        """Train the members."""

    @abstractmethod
    def _simulate(
        self,
        weights: xr.Dataset,
        trials: pd.DataFrame | None,
        variable: str,
        seed: int,
        **options: Any,
    ) -> xr.DataArray:
        """An Activity with a ``model`` dimension. Each model's noise depends on its label alone."""

    def _members_per_group(self) -> int:
        return self._group_size

    def _weight_problems(self, weights: xr.Dataset) -> list[str]:
        """Why these are not the weights of this task's networks."""
        return []

    def _examples(self) -> list[Any]:
        """Some of what the task teaches, the same at every call, to tell it from other tasks."""
        return []

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, BaseTask)
            and type(other) is type(self)
            and other._settings() == self._settings()
        )

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value!r}" for name, value in self._settings().items())
        return f"{type(self).__name__}({settings})"
