"""`nd.pareto_front`: what a biological constraint costs in rationality."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from neurodyn.core.errors import NeurodynError, check_option, check_positive
from neurodyn.core.history import with_step
from neurodyn.core.parallel import spread
from neurodyn.networks.training import train
from neurodyn.networks.value.costs import network_costs
from neurodyn.networks.value.damage import damage_tolerance
from neurodyn.networks.value.rational import CONSTRAINTS
from neurodyn.networks.value.task import CueTask

WEIGHTS = (1e-3, 1e-2, 0.1, 1, 10, 100, 1e3)


def pareto_front(
    task: CueTask,
    constraint: str,
    weights: Sequence[float] = WEIGHTS,
    n_models: int = 10,
    seed: int = 0,
    **options: Any,
) -> xr.Dataset:
    """Train networks under a constraint at each of several weights, and measure them.

    The same seeds serve every weight, and no member is replaced for doing badly.

    Parameters
    ----------
    constraint
        ``"energy"``, ``"information"`` or ``"damage"``.
    **options
        Further ones of `nd.train`.

    Returns
    -------
    On ``(weight, model)``: the ``rational_rate`` of choices, ``test_r2``, the exact ``tolerance``
    to lesions, and the variables of `nd.network_costs`.
    """
    if not isinstance(task, CueTask):
        raise NeurodynError(f"nd.pareto_front needs an nd.CueTask, not {type(task).__name__}.")
    check_option("constraint", constraint, CONSTRAINTS)
    weights = [check_positive("weights", weight) for weight in np.ravel(weights).tolist()]
    if not 0 < len(weights) == len(set(weights)):
        raise NeurodynError("weights must hold at least one weight, and none twice.")
    if "constraint_weight" in options:
        raise NeurodynError("Give the constraint's weights as weights, not as constraint_weight.")
    settings = {"constraint": constraint, "n_models": n_models, "seed": seed, **options}
    points = spread(partial(_point, task, settings), weights, f"Trading {constraint}")
    front = xr.concat(list(points), "weight").assign_coords(weight=weights).drop_attrs()
    return with_step(front, "pareto_front", task=task, weights=weights, **settings)


def _point(task: CueTask, settings: dict[str, Any], weight: float) -> xr.Dataset:
    ensemble = train(task, constraint_weight=weight, **settings)
    lesions = damage_tolerance(ensemble)
    return network_costs(ensemble).assign(
        rational_rate=lesions["intact"],
        tolerance=lesions["tolerance"],
        test_r2=ensemble.training["test_r2"],
    )
