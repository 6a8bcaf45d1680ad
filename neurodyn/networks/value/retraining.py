"""`nd.retrain` and `nd.predict_choices`: value networks as models of a subject's choices."""

from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize import minimize_scalar

from neurodyn.core.errors import NeurodynError, check_count, check_option, check_positive, counted
from neurodyn.core.history import with_note
from neurodyn.core.parallel import spread
from neurodyn.decoding.scores import balanced_accuracies
from neurodyn.networks.base import Fit, Member
from neurodyn.networks.ensemble import Ensemble, joined
from neurodyn.networks.value import marquardt, sequences
from neurodyn.networks.value.activity import final_differences
from neurodyn.networks.value.backends import Cpu, backend_for
from neurodyn.networks.value.losses import Surprise
from neurodyn.networks.value.observed import Choices, seen_trials
from neurodyn.networks.value.passes import by_step, inputs_of, packed
from neurodyn.networks.value.probing import as_result
from neurodyn.networks.value.task import CueTask, cue_task

PRIOR_SDS = {"rational": (0.01, 0.03, 0.1, 0.3, 1.0, 3.0), "random": (0.3, 1.0, 3.0)}
_GAINS = (1, 100)
_MEMBERS_PER_PIECE = 50
_N_SNAPSHOTS = 21


@dataclass(frozen=True)
class _Settings:
    n_trials: int
    start: str
    gain: float | None
    prior_sd: float | None
    seed: int


def retrain(
    ensemble: Ensemble,
    trials: Any,
    *,
    n_trials: int = 2000,
    start: str = "rational",
    gain: float | None = None,
    prior_sd: float | None = None,
    seed: int = 0,
    device: str = "cpu",
) -> Ensemble:
    """Fit value networks to a subject's choices, each on its own random sample of the trials.

    The chance of choosing left is ``sigmoid(gain × (left - right))`` after a trial's last cue.

    Parameters
    ----------
    trials
        Cue sequences with a ``choice``, as for `nd.value_profile`.
    start
        ``"rational"`` moves only the recurrent weights. ``"random"`` moves all of them, from where
        they were before any training.
    gain
        By default the one, from 1 to 100, under which the rational member best explains its sample.
        The paper's is 1, so its networks must inflate their values to choose with any confidence.
    prior_sd
        Of a Gaussian prior on how far each weight moves. By default each member takes, of 0.01,
        0.03, ... 3, the one with the best Laplace evidence in its sample.

    Returns
    -------
    The same members. Its ``training`` holds each one's ``gain``, ``prior_sd`` and ``n_steps``, and
    remembers its trials for `nd.predict_choices`.
    """
    task = cue_task(ensemble, "retrain")
    if "trained_on" in ensemble.training:
        raise NeurodynError("These networks are retrained already. Start from the rational ones.")
    check_option("start", start, PRIOR_SDS)
    settings = _Settings(
        check_count("n_trials", n_trials),
        start,
        None if gain is None else check_positive("gain", gain),
        None if prior_sd is None else check_positive("prior_sd", prior_sd),
        check_count("seed", seed, 0),
    )
    choices = Choices.of(trials)
    if n_trials > len(choices.right):
        raise NeurodynError(
            f"n_trials={n_trials}, but the table has {counted(len(choices.right), 'choice')}. "
            "Lower it, and leave some for nd.predict_choices."
        )
    first = (ensemble if start == "rational" else ensemble.at(0)).weights
    pieces = [
        (ensemble.weights.isel(model=own), first.isel(model=own))
        for place in range(0, len(ensemble), _MEMBERS_PER_PIECE)
        for own in [slice(place, place + _MEMBERS_PER_PIECE)]
    ]
    work = partial(_retrained, task, choices, settings, device)
    fits = list(spread(work, pieces, f"Retraining {counted(len(ensemble), 'network')}"))
    weights, snapshots, training = (
        joined([getattr(fit, part) for fit in fits]).sel(model=first["model"].values)
        for part in ("weights", "snapshots", "training")
    )
    training = training.assign(choices.memory(training["trained_on"].values))
    history = [*ensemble.history, {"step": "retrain", "parameters": asdict(settings)}]
    return Ensemble(task, weights, snapshots, training, history)


def _retrained(
    task: CueTask,
    choices: Choices,
    settings: _Settings,
    device: str,
    piece: tuple[xr.Dataset, xr.Dataset],
) -> Fit:
    (rational, first), backend = piece, backend_for(device)
    streams = [Member(settings.seed, int(k)).stream("choices") for k in first["model"].values]
    drawn = np.array([s.choice(len(choices.right), settings.n_trials, False) for s in streams])
    sides = np.where(choices.right, -1, 1)
    leads = np.take_along_axis(final_differences(task, rational, choices.cues) * sides, drawn, 1)
    gains = np.array([settings.gain or _best_gain(lead) for lead in leads])
    cues = sequences.framed_cues(choices.cues, task.input_frame)
    towards = sides[:, None] * sequences.left_sign(choices.cues, task.output_frame)
    at_choice = np.zeros((*cues.shape, 1))
    at_choice[sequences.last_steps(cues)] = 1 / settings.n_trials
    vectors, prior_sds = packed(first), np.empty(len(drawn))
    paths: list[Any] = [None] * len(drawn)

    def work(batch: slice) -> None:
        own = drawn[batch]
        contrast = (gains[batch, None, None] * towards[own])[..., None] * task._contrast
        parts = (inputs_of(cues[own]), by_step(at_choice[own]), by_step(contrast))
        term = Surprise(backend, *map(backend.array, parts))
        paths[batch], prior_sds[batch] = _best_prior(backend, term, vectors[batch], settings)

    marquardt.in_batches(backend, len(drawn), work)
    training = {
        "gain": ("model", gains),
        "prior_sd": ("model", prior_sds),
        "n_steps": ("model", [len(path) - 1 for path in paths]),
        "trained_on": (("model", "training_trial"), drawn),
    }
    labels = {"model": first["model"].values}
    return Fit(*marquardt.along_the_way(first, paths, _N_SNAPSHOTS), xr.Dataset(training, labels))


def _best_gain(leads: np.ndarray) -> float:
    """By maximum likelihood, from how far each chosen option led in value."""
    return minimize_scalar(lambda g: np.logaddexp(0, -g * leads).mean(), bounds=_GAINS).x


def _best_prior(
    backend: Cpu, term: Surprise, vectors: np.ndarray, settings: _Settings
) -> tuple[list[np.ndarray], np.ndarray]:
    """Loosen the prior while the evidence grows. Each member's path to its best fit, and its SD."""
    first, n_trials = backend.array(vectors), settings.n_trials
    rational = settings.start == "rational"
    signs = backend.array(np.ones((1, 1, 1, n_trials + marquardt.SHIFTS)))
    reached, paths = first, [vector[None] for vector in vectors]
    best, prior_sds = np.full(len(vectors), -np.inf), np.empty(len(vectors))
    rising = np.ones(len(vectors), bool)
    for sd in [settings.prior_sd] if settings.prior_sd else PRIOR_SDS[settings.start]:
        decay = 1 / (2 * n_trials * sd**2)
        problem = marquardt.Problem(backend, [term], first, decay, signs, recurrent_only=rational)
        # Random weights start on a plateau, which takes some steps to leave.
        point, further = marquardt.minimise(
            problem, reached, max_steps=100, tolerance=1e-3, patience=3 if rational else 10
        )
        curvature = backend.numpy(problem.derivatives(point, 0)[1]) / (2 * decay)
        occam = np.linalg.slogdet(curvature + np.eye(curvature.shape[1]))[1] / 2
        evidence = -n_trials * point.loss - occam
        rising &= evidence > best
        if not rising.any():
            break
        for member in np.flatnonzero(rising):
            paths[member] = np.concatenate([paths[member], further[member][1:]])
        reached, best, prior_sds[rising] = point.vectors, evidence, sd
    return paths, prior_sds


def predict_choices(
    ensemble: Ensemble, trials: Any, *, same_subject: bool | None = None
) -> xr.Dataset:
    """How well each member predicts a subject's choices, in trials that it was not retrained on.

    Parameters
    ----------
    same_subject
        Whether the table holds trials of the one given to `nd.retrain`. By default that is told
        from the trials' names, cues and choices.

    Returns
    -------
    For each ``model``, the balanced ``accuracy`` over left and right, the ``n_trials`` that it
    rests on, and the ``n_excluded`` that the member may have seen.
    """
    task, choices = cue_task(ensemble, "predict_choices"), Choices.of(trials)
    check_option("same_subject", same_subject, (None, True, False))
    seen, by_cues = seen_trials(ensemble.training, choices, same_subject)
    if not all((~seen & (choices.right == side)).any(axis=1).all() for side in (True, False)):
        raise NeurodynError(
            "A balanced accuracy needs choices of both left and right, among trials that the "
            "member was not retrained on. Give more trials, or retrain on fewer."
        )
    right = final_differences(task, ensemble.weights, choices.cues) < 0
    truth = np.where(seen, np.int8(-1), choices.right.astype(np.int8))
    variables = {
        "accuracy": ("model", balanced_accuracies(truth, right)),
        "n_trials": ("model", (~seen).sum(axis=1)),
        "n_excluded": ("model", seen.sum(axis=1)),
    }
    result = xr.Dataset(variables, attrs=choices.logs)
    if by_cues:
        result = with_note(
            result,
            "These look like the trials of the retraining under other names, so every trial with "
            "the cues of a member's training trial is left out, and with it most short trials. "
            'Keep the index, or a column "trial"; for another subject, set same_subject=False.',
        )
    return as_result(ensemble, result, "predict_choices", same_subject=same_subject)
