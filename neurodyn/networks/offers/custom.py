"""`nd.Task`: any task that the leaky ReLU network can be trained on."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from neurodyn.core.compute import random_stream, thread_count
from neurodyn.core.errors import NeurodynError, check_count, check_positive, listing, unknown
from neurodyn.core.history import plain, with_step
from neurodyn.core.timing import ceil_steps
from neurodyn.networks.base import BaseTask, Fit, Member
from neurodyn.networks.offers.learning import fit_members
from neurodyn.networks.offers.network import Dynamics
from neurodyn.networks.offers.signals import (
    Signals,
    Trials,
    as_columns,
    as_table,
    binned,
    count_of,
    labelled,
    stacked,
    steps_per_bin,
)
from neurodyn.networks.offers.simulation import DIMS, run_networks

_TRAINING: dict[str, Any] = {
    "max_trials": 400_000,
    "batch_size": 112,
    "learning_rate": 0.001,
    "clip": 1.0,
    "check_every": 50,
    "check_trials": 1120,
    "n_snapshots": 5,
}


class Task(BaseTask):
    """The base of your own task: define `trials`, `stimulus`, `target` and `criterion`.

    Every public attribute of the class that is not a method is a setting, which the constructor
    takes as a keyword. `nd.train` takes ``max_trials``, ``batch_size``, ``learning_rate``,
    ``clip``, ``check_every``, ``check_trials`` and ``n_snapshots``. `Ensemble.simulate` takes
    ``noise``, ``input_noise``, ``step`` (seconds to average over) and ``n_trials``.

    Attributes
    ----------
    duration, tau, dt
        The longest trial, the units' time constant and the time step, in seconds.
    noise, input_noise
        Each step adds noise with ``sqrt(2 * dt / tau)`` times this standard deviation.
    n_units, radius
        The size of the network, and the spectral radius of its initial recurrent weights.

    Examples
    --------
    >>> class Remember(Task):
    ...     def trials(self, n, rng):
    ...         return {"sign": rng.choice([-1, 1], n)}
    ...
    ...     def stimulus(self, trials, time):
    ...         return {"cue": trials["sign"] * (time < 0.2)}
    ...
    ...     def target(self, trials, time):
    ...         return {"report": np.where(time >= 0.8, trials["sign"], np.nan)}
    ...
    ...     def criterion(self, output):
    ...         return (output.isel(time=-1) * output["sign"] > 0.5).mean() > 0.95
    >>> dict(Remember(duration=1.5).inputs({"sign": [1, -1]}).sizes)
    {'trial': 2, 'channel': 1, 'time': 150}
    """

    duration: float = 1.0
    n_units: int = 50
    tau: float = 0.1
    dt: float = 0.01
    noise: float = 0.1
    input_noise: float = 0.01
    radius: float = 1.1

    # The criterion is not tried while the loss is above this.
    _assess_below: ClassVar[float] = math.inf

    def __init__(self, **settings: Any) -> None:
        known = self._settings()
        for name, value in settings.items():
            if name not in known:
                raise unknown("setting", name, known, where=type(self).__name__)
            setattr(self, name, value)
        self._check()

    @abstractmethod
    def trials(self, n: int, rng: np.random.Generator) -> Mapping[str, ArrayLike] | pd.DataFrame:
        """Draw n trials from ``rng``, as columns."""

    @abstractmethod
    def stimulus(self, trials: Trials, time: np.ndarray) -> Mapping[str, ArrayLike]:
        """Each input by name, over ``(trial, time)``. NaN ends a trial.

        Each column of ``trials`` has the shape ``(trial, 1)``, so it broadcasts against ``time``.
        """

    @abstractmethod
    def target(self, trials: Trials, time: np.ndarray) -> Mapping[str, ArrayLike]:
        """What each output should be, likewise. NaN masks a step out of the squared error."""

    @abstractmethod
    def criterion(self, output: xr.DataArray) -> Any:
        """Whether training can stop, given one network's outputs on new trials, as an Activity."""

    def inputs(
        self, trials: Any = None, *, seed: int = 0, step: float | None = None, **options: Any
    ) -> xr.DataArray:
        """The noise-free inputs ``(trial, channel, time)`` of `Ensemble.simulate`'s same call.

        ``trials`` may also be the Activity that it returned.
        """
        table = self._table(trials, seed, **options)
        inputs, lengths = self._stimulus(as_columns(table))
        values = inputs.values.T
        values = np.where(np.arange(len(values))[:, None, None] < lengths[:, None], values, np.nan)
        values = binned(values, steps_per_bin(step, self.dt, len(values))).transpose(1, 2, 0)
        activity = labelled(np.ascontiguousarray(values), table, inputs.names, self.dt, step)
        return with_step(activity, "inputs", task=self, seed=seed, step=step, **options)

    def _settings(self) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for holder in (*reversed(type(self).__mro__), self):
            found |= vars(holder)
        return {
            name: plain(value)
            for name, value in found.items()
            if not (name.startswith("_") or callable(value) or hasattr(value, "__get__"))
        }

    def _check(self) -> None:
        check_count("n_units", self.n_units)
        for name in ("tau", "dt", "radius", "duration"):
            check_positive(name, getattr(self, name))
        if self.dt > min(self.tau, self.duration):
            raise NeurodynError(
                f"dt={self.dt:g} must not exceed tau={self.tau:g} or the duration. "
                "All are in seconds."
            )
        if self.tau > 5 * self.duration:
            raise NeurodynError(
                f"tau={self.tau:g} is so much longer than the trial's {self.duration:g} s that the "
                "units would hardly move. Give it in seconds."
            )
        if self.duration / self.dt > 100_000:
            raise NeurodynError(
                f"A trial of {self.duration:g} s has over 100,000 steps. Give times in seconds."
            )
        self._dynamics()

    def _options(self, **given: Any) -> dict[str, Any]:
        self._check()
        options = dict(_TRAINING)
        for name, value in given.items():
            if name not in options:
                raise unknown("option", name, options, where="nd.train")
            check = check_count if isinstance(options[name], int) else check_positive
            options[name] = check(name, value)
        check_count("n_snapshots", options["n_snapshots"], 2)
        check_count("max_trials", options["max_trials"], options["batch_size"])
        return options

    def _members_per_group(self) -> int:
        # Members stop at different times, so several for each further thread keep them all busy.
        return 3 * thread_count() - 2

    def _fit(self, members: Sequence[Member], device: str, **options: Any) -> Fit:
        return fit_members(self, members, device, **options)

    def _assess(self, output: xr.DataArray) -> dict[str, Any]:
        met = np.asarray(self.criterion(output))
        if met.dtype != bool or met.size != 1:
            raise NeurodynError(
                f"The task's criterion() must return True or False, not {met.dtype} values of "
                f"shape {met.shape}. Compare a score with a threshold."
            )
        return {"converged": met.item()}

    def _dynamics(self, noise: Any = None, input_noise: Any = None) -> Dynamics:
        if input_noise is None:
            input_noise = 0 if noise == 0 else self.input_noise
        levels = {"noise": self.noise if noise is None else noise, "input_noise": input_noise}
        for name, level in levels.items():
            number = isinstance(level, Real) and not isinstance(level, bool)
            if not number or not 0 <= level < math.inf:
                raise NeurodynError(f"{name}={level!r} must be a standard deviation, 0 or more.")
        alpha = self.dt / self.tau
        return Dynamics(alpha, *(level * math.sqrt(2 * alpha) for level in levels.values()))

    def _time(self, trials: Trials) -> np.ndarray:
        return np.round(np.arange(ceil_steps(self.duration / self.dt)) * self.dt, 12)

    def _examples(self) -> list[Signals]:
        return list(self._batch(as_columns(self.trials(256, random_stream(0, "examples")))))

    def _coords(self) -> dict[str, list[str]]:
        """The labels of the weights' dimensions."""
        (inputs, targets), units = self._examples(), [f"unit{k}" for k in range(self.n_units)]
        channels = {"input_channel": inputs.names, "output_channel": targets.names}
        return channels | {"unit": units, "from_unit": units}

    def _weight_problems(self, weights: xr.Dataset) -> list[str]:
        dims = {name: set(array.dims) for name, array in weights.items()}
        if absent := [name for name, own in DIMS.items() if dims.get(name) != {"model", *own}]:
            return [f"the weights lack {listing(absent)}"]
        return [
            f"the task's {dim} is {listing(names, 8)}, and the networks' is {listing(found, 8)}"
            for dim, names in self._coords().items()
            if (found := weights[dim].values.tolist()) != names
        ]

    def _stimulus(self, trials: Trials) -> tuple[Signals, np.ndarray]:
        """The inputs, with 0 after a trial's end, and each trial's number of steps."""
        time, count = self._time(trials), count_of(trials)
        inputs = stacked(self.stimulus(trials, time), count, len(time), "stimulus")
        if np.isfinite(inputs.values).all():
            return inputs, np.full(count, len(time))
        ended = np.isnan(inputs.values).any(axis=0)
        odd = ended[:, 0] | (ended[:, :-1] > ended[:, 1:]).any(axis=1)
        odd |= np.isinf(inputs.values).any(axis=(0, 2))
        if odd.any():
            raise NeurodynError(
                f"The task's stimulus() is infinite, or NaN before the end, in rows "
                f"{listing(np.flatnonzero(odd))} of the trials. Look there for missing values."
            )
        np.copyto(inputs.values, 0, where=ended)
        return inputs, len(time) - ended.sum(axis=1)

    def _batch(self, trials: Trials) -> tuple[Signals, Signals]:
        (inputs, lengths), time = self._stimulus(trials), self._time(trials)
        targets = stacked(self.target(trials, time), len(lengths), len(time), "target")
        if lengths.min() < len(time):
            np.copyto(targets.values, np.nan, where=np.arange(len(time)) >= lengths[:, None])
        if np.isnan(targets.values).all() or np.isinf(targets.values).any():
            raise NeurodynError(
                "The task's target() is infinite, or NaN throughout a batch. Check that its "
                f"times, in seconds, lie within the duration of {self.duration:g}."
            )
        return inputs, targets

    def _table(self, trials: Any, seed: int, n_trials: Any = None, **others: Any) -> pd.DataFrame:
        if others:
            known = ("noise", "input_noise", "step", "n_trials")
            raise unknown("option", next(iter(others)), known, where="simulate")
        if trials is None:
            count = 256 if n_trials is None else check_count("n_trials", n_trials)
            trials = self.trials(count, random_stream(seed, "trials"))
        elif n_trials is not None:
            raise NeurodynError("Give either trials or n_trials.")
        return as_table(trials)

    def _completed(self, table: pd.DataFrame) -> pd.DataFrame:
        """Drawn trials, with the columns that follow from the others."""
        return table

    def _with_behaviour(self, activity: xr.DataArray, output: xr.DataArray) -> xr.DataArray:
        return activity

    def _simulate(
        self, weights: xr.Dataset, trials: Any, variable: str, seed: int, **options: Any
    ) -> xr.DataArray:
        dynamics = self._dynamics(options.pop("noise", None), options.pop("input_noise", None))
        step, models = options.pop("step", None), weights["model"].values
        table = self._table(trials, seed, **options)
        streams = [random_stream(seed, f"noise of model {model}") for model in models]
        activity, output, lost = run_networks(
            self, weights, table, variable, streams, dynamics, step
        )
        if lost.any():
            raise NeurodynError(
                f"The activity of model {listing(models[lost])} grows without bound on these "
                "trials. Use smaller inputs or shorter trials, or select the other members."
            )
        return self._with_behaviour(activity.assign_coords(model=models), output)
