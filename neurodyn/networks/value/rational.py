"""Training on expected values, with or without a biological constraint."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import xarray as xr

from neurodyn.core.errors import NeurodynError, check_count, check_option, check_positive, unknown
from neurodyn.networks.base import Fit, Member
from neurodyn.networks.value import losses, marquardt
from neurodyn.networks.value.backends import Cpu, backend_for
from neurodyn.networks.value.kernels import N_UNITS
from neurodyn.networks.value.network import DIMS, ENCODING, UNITS
from neurodyn.networks.value.passes import by_step, inputs_of, packed
from neurodyn.networks.value.sequences import all_sequences, framed_cues, framed_values

if TYPE_CHECKING:
    from neurodyn.networks.value.task import CueTask

CONSTRAINTS = ("energy", "information", "damage")
SETS = ("train", "validation", "test")
# The softmax that stands in for a choice. The least gap in expected value, 0.02, is 0.4 log odds.
_STAND_IN_GAIN = 20.0
_MAPS_PER_TRIAL = 2


@dataclass(frozen=True)
class Options:
    """See `CueTask`."""

    n_trials: int
    stop_at: float | None
    keep_at: float | None
    tolerance: float
    max_steps: int
    initial_sd: float
    weight_decay: float
    n_snapshots: int
    constraint: str | None
    constraint_weight: float | None

    @classmethod
    def checked(cls, **given: Any) -> Self:
        names = [field.name for field in fields(cls)]
        for name in given.keys() - names:
            raise unknown("option", name, names, where="nd.train")
        constraint, weight = given.get("constraint"), given.get("constraint_weight")
        check_option("constraint", constraint, (None, *CONSTRAINTS))
        if (constraint is None) != (weight is None):
            raise NeurodynError("Give both constraint and constraint_weight, or neither.")
        free = constraint is None
        options = cls(
            check_count("n_trials", given.get("n_trials", 500), 10),
            _share("stop_at", given.get("stop_at", 0.998 if free else None)),
            _share("keep_at", given.get("keep_at", 0.95 if free else None)),
            check_positive("tolerance", given.get("tolerance", 0.05 if free else 0.005)),
            check_count("max_steps", given.get("max_steps", 200)),
            check_positive("initial_sd", given.get("initial_sd", 0.05)),
            check_positive("weight_decay", given.get("weight_decay", 1e-6)),
            check_count("n_snapshots", given.get("n_snapshots", 51), 2),
            constraint,
            None if free else check_positive("constraint_weight", weight),
        )
        if options.n_trials > (most := len(all_sequences()) // 2 // len(SETS)):
            raise NeurodynError(
                f"n_trials={options.n_trials} leaves too few sequences for a validation set and a "
                f"test set of that size. Use {most} or fewer."
            )
        if (options.stop_at or 1) < (options.keep_at or 0):
            raise NeurodynError(
                f"stop_at={options.stop_at} ends training below keep_at={options.keep_at}, so "
                "hardly any member would be kept. Raise the first, or lower the second."
            )
        return options


def _share(parameter: str, value: Any) -> float | None:
    if value is not None and not (isinstance(value, Real) and 0 < float(value) < 1):
        raise NeurodynError(f"{parameter}={value!r} must be a share, such as 0.95, or None.")
    return None if value is None else float(value)


def trial_sets(member: Member, n_trials: int) -> np.ndarray:
    """Positions among all sequences, as ``(set, trial)``.

    None repeats, not even mirrored: with temporal input a network can't tell mirror images apart.
    """
    rng, half = member.stream("trials"), len(all_sequences()) // 2
    drawn = rng.choice(half, (len(SETS), n_trials), replace=False)
    return drawn + half * rng.integers(2, size=drawn.shape)


def initial_weights(task: "CueTask", members: Sequence[Member], sd: float) -> xr.Dataset:
    """The same for every task, but for the number of readouts."""
    ends = np.cumsum([ENCODING.shape[1], N_UNITS, 1, 2])
    draws = np.array([m.stream("weights").normal(0, sd, (N_UNITS, ends[-1])) for m in members])
    forward, recurrent, bias, readout = np.split(draws.astype(np.float32), ends[:-1], axis=-1)
    parts = (forward, recurrent, bias[..., 0], readout.mT[:, : len(task.outputs)])
    return xr.Dataset(
        {name: (("model", *dims), p) for (name, dims), p in zip(DIMS.items(), parts, strict=True)},
        {"unit": UNITS, "from_unit": UNITS, "output": list(task.outputs)},
    )


def fit_rational(task: "CueTask", members: Sequence[Member], device: str, options: Options) -> Fit:
    """Train each member on its own trials, and score it on two further sets."""
    backend = backend_for(device)
    start = initial_weights(task, members, options.initial_sd)
    vectors = packed(start)
    cues = framed_cues(all_sequences(), task.input_frame)
    values = framed_values(all_sequences(), task.output_frame)
    differences = values[..., :1] - values[..., 1:]
    targets = (values if task.kind == "synthesis" else differences).astype(np.float32)
    pressure = options.constraint_weight or 0
    paths: list[Any] = [None] * len(members)
    scores = np.empty((len(SETS), len(members)))

    def work(batch: slice) -> None:
        own = members[batch]
        sets = np.stack([trial_sets(member, options.n_trials) for member in own], axis=1)
        errors = [_unexplained(backend, cues[trials], targets[trials]) for trials in sets]
        terms: list[losses.Term] = [errors[0]]
        if options.constraint == "damage":
            sides = np.sign(differences[sets[0]])
            terms.append(_damage(task, backend, own, cues[sets[0]], sides, pressure))
        elif options.constraint:
            kind = losses.Energy if options.constraint == "energy" else losses.LostInformation
            weight = pressure / (cues[sets[0, 0]].size * N_UNITS)
            terms.append(kind(backend, errors[0].inputs, weight))
        _, n_steps, _, n_trials = terms[-1].inputs.shape
        signs = [marquardt.random_signs(m.stream("signs"), n_steps, n_trials) for m in own]
        first = backend.array(vectors[batch])

        def explained(error: losses.Term, point: marquardt.Point) -> np.ndarray:
            return 1 - backend.numpy(error.loss(error.run(point.vectors)))

        def reached(point: marquardt.Point) -> np.ndarray:
            enough = 1 - point.losses[0] >= options.stop_at
            return (
                enough & (explained(errors[1], point) >= options.stop_at)
                if enough.any()
                else enough
            )

        last, paths[batch] = marquardt.minimise(
            marquardt.Problem(backend, terms, first, options.weight_decay, backend.array(signs)),
            first,
            max_steps=options.max_steps,
            tolerance=options.tolerance,
            reached=reached if options.stop_at else None,
        )
        scores[:, batch] = [explained(error, last) for error in errors]

    marquardt.in_batches(backend, len(members), work)
    training = {f"{name}_r2": score for name, score in zip(SETS, scores, strict=True)}
    training["n_steps"] = np.array([len(path) - 1 for path in paths])
    training["converged"] = scores[1] >= (options.keep_at or -np.inf)
    return Fit(
        *marquardt.along_the_way(start, paths, options.n_snapshots),
        xr.Dataset({name: ("model", column) for name, column in training.items()}),
    )


def _unexplained(backend: Cpu, cues: np.ndarray, targets: np.ndarray) -> losses.SquaredError:
    """The share of the targets' variance that the outputs miss, pooled over steps."""
    targets = np.ascontiguousarray(by_step(targets))
    spread = ((targets - targets.mean(axis=(1, 3), keepdims=True)) ** 2).sum(axis=(1, 2, 3))
    parts = (inputs_of(cues), 1 / spread[:, None, None, None], targets)
    return losses.SquaredError(backend, *map(backend.array, parts))


def _damage(
    task: "CueTask",
    backend: Cpu,
    members: Sequence[Member],
    cues: np.ndarray,
    sides: np.ndarray,
    constraint_weight: float,
) -> losses.Misses:
    """The expected share of irrational choices, with a lesion of 1 to 5 units in each trial."""
    cues, sides = (np.repeat(part, _MAPS_PER_TRIAL, axis=1) for part in (cues, sides))
    sides, n_trials = by_step(sides), cues.shape[1]
    alive = [
        rng.permuted(np.arange(N_UNITS)[:, None] >= rng.integers(1, 6, n_trials), axis=0)
        for rng in (member.stream("lesions") for member in members)
    ]
    weight = constraint_weight * abs(sides) / abs(sides).sum(axis=(1, 3), keepdims=True)
    parts = (inputs_of(cues), weight, _STAND_IN_GAIN * sides * task._contrast[:, None])
    return losses.Misses(backend, *map(backend.array, parts), alive=backend.array(alive))
