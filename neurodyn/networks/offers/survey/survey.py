"""`nd.survey_offer_networks`."""

import re
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from neurodyn.core.errors import NeurodynError, check_count, check_option, collected_warnings
from neurodyn.core.history import with_note, with_step
from neurodyn.core.parallel import spread
from neurodyn.networks.circuits.estimator import LatentCircuit
from neurodyn.networks.ensemble import Ensemble
from neurodyn.networks.offers.dynamics import padded_points
from neurodyn.networks.offers.survey.member import Run, behaviour
from neurodyn.networks.offers.survey.population import choice_signals, geometry, latent_circuit
from neurodyn.networks.offers.survey.units import preferences, weight_correlations
from neurodyn.networks.offers.task import OfferTask
from neurodyn.networks.offers.trials import DELAYS, amounts, balanced

USUAL_DELAYS = (0.3, 0.4, 0.5, 0.6, 0.7)
_LEVELS = 5, 9
_EVENTS = ("offer1", "offer1_off", "offer2", "offer2_off", "cue", "go")
# Every analysis of rectified units reports silent ones, so one note stands for them all.
_OF_SILENCE = re.compile("silent or constant in|the same value in every trial")
_SILENT = (
    "Some units are silent in some windows, where they have weights of 0 and a preference of 0.5. "
    'Correlations leave out those that are silent in both phases, which "n_silent" counts.'
)


def survey_offer_networks(
    ensemble: Ensemble,
    *,
    variable: str = "rate",
    n_repeats: int = 5,
    delays: Sequence[float] = USUAL_DELAYS,
    n_restarts: int = 10,
    offset: bool = False,
    seed: int = 0,
) -> xr.Dataset:
    """The analyses of Gu et al. 2025 on each member of an ensemble, along ``model``.

    The networks see every pair of 5 amounts of A and 9 of B, from 0 to the task's full scale, in
    both orders and mappings. A delay that varied in training takes the middle of its range.

    Parameters
    ----------
    variable
        ``"rate"`` or ``"state"``: what decoding and the analyses of single units see. The plane,
        the axis angle, rotation and the circuit always use the state.
    n_repeats
        Of each of those 176 trials.
    delays
        Seconds that each of the two delays is changed to in turn, for the order bias.
    n_restarts, offset
        Of each two-node `nd.LatentCircuit`. With ``n_restarts=0`` none is fitted.

    Returns
    -------
    Among others, which the manual lists: ``indifference_point``, ``order_bias``, ``accuracy``,
    ``encoding_choice_r``, ``explained_variance``, ``axis_angle``, ``rotation_index``,
    ``readout_angle``, ``weight_r``, ``circuit_recurrent`` and ``circuit_eigenvalues``.
    """
    if not isinstance(ensemble, Ensemble) or not isinstance(ensemble.task, OfferTask):
        raise NeurodynError("This takes an ensemble that was trained on an nd.OfferTask.")
    check_option("variable", variable, ("rate", "state"))
    delays = np.unique(amounts(DELAYS[0], delays)).tolist()
    task, trials = ensemble.task, survey_trials(ensemble.task, check_count("n_repeats", n_repeats))
    circuit = LatentCircuit(2, tau=task.tau, offset=offset, n_restarts=n_restarts, seed=seed)
    fitted = circuit if check_count("n_restarts", n_restarts, 0) else None
    models = ensemble.weights["model"]
    members = [ensemble.select(model) for model in models.values]
    work = partial(_surveyed, trials, variable, delays, fitted, seed)
    found = list(spread(work, members, "Surveying networks"))
    results = padded_points([result for result, _ in found], {"point_kind": ""})
    result = xr.concat(results, models, data_vars="all", join="exact")
    result.attrs |= {"kind": task.kind, "teacher_rho": task.rho, "teacher_slope": task.slope}
    result.attrs |= {"tau": task.tau, "variable": variable, "history": list(ensemble.history)}
    for model, (_, remarks) in zip(models.values, found, strict=True):
        for remark in remarks:
            result = (
                with_note(result, _SILENT, warning=False)
                if _OF_SILENCE.search(remark)
                else with_note(result, f"Model {model}: {remark}")
            )
    settings = {"n_repeats": n_repeats, "delays": delays, "n_restarts": n_restarts}
    return with_step(
        result, "survey_offer_networks", variable=variable, offset=offset, seed=seed, **settings
    )


def survey_trials(task: OfferTask, n_repeats: int) -> pd.DataFrame:
    """The grid of offers, with delays that all trials share."""
    q_a, q_b = (np.linspace(0, top, n) for top, n in zip(task.full_scale, _LEVELS, strict=True))
    table = balanced([(a, b) for a in q_a for b in q_b if a or b], task.kind, n_repeats)
    return table.assign(**{name: np.mean(getattr(task, name)) for name in DELAYS})


def _surveyed(
    trials: pd.DataFrame,
    variable: str,
    delays: Sequence[float],
    circuit: LatentCircuit | None,
    seed: int,
    member: Ensemble,
) -> tuple[xr.Dataset, list[str]]:
    run = Run(member, trials, seed)
    try:
        with collected_warnings() as remarks:
            activity = getattr(run, variable)
            found: dict[str, Any] = behaviour(run, delays) | choice_signals(run, activity)
            found |= preferences(run, activity) | weight_correlations(run, activity) | geometry(run)
            found |= latent_circuit(run, circuit) if circuit else {}
    except NeurodynError as error:
        raise NeurodynError(
            f"Model {member.weights['model'].item()} can't be surveyed. If it has not learnt the "
            f"task, leave it out with ensemble.select. The analysis said: {error}"
        ) from error
    time = found["accuracy"]["time"]
    for name, value in found.items():
        if isinstance(value, xr.DataArray):
            found[name] = (value.reindex(time=time) if "time" in value.dims else value).drop_attrs()
    events = {event: run.time_of(event) for event in _EVENTS}
    return xr.Dataset(found, attrs={"events": events}), remarks
