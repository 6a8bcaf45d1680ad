"""`nd.CueTask`: value two options whose attributes are shown one at a time."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.errors import NeurodynError, check_count, check_option, listing
from neurodyn.networks.base import BaseTask, Fit, Member
from neurodyn.networks.value.activity import simulated
from neurodyn.networks.value.kernels import N_UNITS
from neurodyn.networks.value.network import DIMS, ENCODING
from neurodyn.networks.value.rational import Options, fit_rational
from neurodyn.networks.value.sequences import N_STEPS, all_sequences, as_table

KINDS = ("synthesis", "comparison")
_FRAMES = {
    "spatial": ("right", "left"),
    "temporal": ("first", "second"),
    "attentional": ("attended", "unattended"),
}
# An input that names options by their order says nothing of their side.
_OUTPUT_FRAMES = {"spatial": list(_FRAMES), "temporal": ["temporal", "attentional"]}


class CueTask(BaseTask):
    """The task of Bénon et al.: after each cue, give the options' expected values.

    Parameters
    ----------
    kind
        ``"synthesis"`` gives both values, and ``"comparison"`` their difference.
    input_frame
        How a cue names its option: ``"spatial"`` (by side) or ``"temporal"`` (first or second).
    output_frame
        How the outputs name the options: those two, or ``"attentional"`` (attended or not).
        Temporal input rules out spatial output.

    Notes
    -----
    `nd.train` takes these options, whose defaults under a constraint are in brackets.

    n_trials = 500
        The size of each member's training, validation and test set.
    stop_at = 0.998 (None)
        Training ends at this share of explained variance, in the training and validation sets.
    keep_at = 0.95 (None)
        A member that ends below this share in its validation set is replaced.
    tolerance = 0.05 (0.005), max_steps = 200
        It also ends when ten steps lower the loss by less than that share, or after so many.
    initial_sd = 0.05, weight_decay = 1e-6, n_snapshots = 51
        Of the first weights; of the squared distance from them; the most weights stored.
    constraint, constraint_weight
        ``"energy"``, ``"information"`` or ``"damage"``, and its weight in the loss.

    Examples
    --------
    >>> task = CueTask("synthesis", input_frame="temporal", output_frame="attentional")
    >>> task.name, len(task.sequences())
    ('temporal-attentional-synthesis', 10000)
    """

    _group_size = 100

    def __init__(
        self,
        kind: str = "synthesis",
        *,
        input_frame: str = "temporal",
        output_frame: str = "attentional",
    ) -> None:
        check_option("kind", kind, KINDS)
        check_option("input_frame", input_frame, _OUTPUT_FRAMES)
        check_option("output_frame", output_frame, _FRAMES)
        if output_frame not in _OUTPUT_FRAMES[input_frame]:
            raise NeurodynError(
                "Temporal input does not say on which side an option is, so the output cannot be "
                'spatial. Use output_frame="temporal" or "attentional".'
            )
        self.kind, self.input_frame, self.output_frame = kind, input_frame, output_frame

    @classmethod
    def variants(cls) -> list[Self]:
        """All ten, in the authors' order."""
        return [
            cls(kind, input_frame=input_frame, output_frame=output_frame)
            for input_frame, output_frames in _OUTPUT_FRAMES.items()
            for output_frame in output_frames
            for kind in KINDS
        ]

    @property
    def name(self) -> str:
        """The input's frame, the output's, and the kind."""
        return f"{self.input_frame}-{self.output_frame}-{self.kind}"

    @property
    def outputs(self) -> tuple[str, ...]:
        """What each readout stands for."""
        options = _FRAMES[self.output_frame]
        return options if self.kind == "synthesis" else (" - ".join(options),)

    def sequences(self, n_cues: int = N_STEPS) -> pd.DataFrame:
        """A table of all 20, 200, 2,000 or 10,000 sequences of one to four cues."""
        check_option("n_cues", check_count("n_cues", n_cues), range(1, N_STEPS + 1))
        return as_table(all_sequences(n_cues))

    @property
    def _contrast(self) -> np.ndarray:
        """Weights on the outputs that give the leading option's value minus the other's."""
        return np.array([1, -1][: len(self.outputs)])

    def _settings(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("kind", "input_frame", "output_frame")}

    def _weight_problems(self, weights: xr.Dataset) -> list[str]:
        sizes = {"unit": N_UNITS, "from_unit": N_UNITS, "input": ENCODING.shape[1]}
        sizes["output"] = len(self.outputs)
        return [
            f'"{name}" is missing or of another shape'
            for name, dims in DIMS.items()
            if name not in weights
            or dict(weights[name].isel(model=0).sizes) != {dim: sizes[dim] for dim in dims}
        ]

    def _options(self, **given: Any) -> dict[str, Any]:
        return asdict(Options.checked(**given))

    def _fit(self, members: Sequence[Member], device: str, **options: Any) -> Fit:
        return fit_rational(self, members, device, Options(**options))

    def _simulate(
        self,
        weights: xr.Dataset,
        trials: pd.DataFrame | None,
        variable: str,
        seed: int,
        **options: Any,
    ) -> xr.DataArray:
        if options:
            raise NeurodynError(f"Value networks are simulated without {listing(options)}.")
        return simulated(self, weights, self.sequences() if trials is None else trials, variable)


def cue_task(ensemble: Any, function: str) -> CueTask:
    """The task of an ensemble of value networks."""
    task = getattr(ensemble, "task", None)
    if not isinstance(task, CueTask):
        given = repr(ensemble) if task else type(ensemble).__name__
        raise NeurodynError(
            f"nd.{function} needs the result of nd.train(nd.CueTask()), not {given}."
        )
    if problems := task._weight_problems(ensemble.weights):
        raise NeurodynError(f"These networks cannot run {task!r}: {listing(problems)}.")
    return task
