"""What keeps a circuit from being fitted, and what makes a fitted one doubtful."""

from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from neurodyn.core.errors import NeurodynError, listing
from neurodyn.networks.circuits.fitting import Search

# Restarts agree if the variance that they explain differs by less than this share of the best.
_AGREEMENT = 0.01


def check_share(parameter: str, value: Any) -> float:
    """Require a number from 0 up to 1."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < 1:
        raise NeurodynError(f"{parameter}={value!r} must be at least 0 and below 1.")
    return float(value)


def check_search(search: Search, features: np.ndarray, inputs: list[str]) -> None:
    """Require training trials that can determine a circuit."""
    data = search.data
    if search.n_nodes > len(features):
        raise NeurodynError(
            f"n_nodes={search.n_nodes} is more than the data's {len(features)} features. "
            f"Use {len(features)} or fewer."
        )
    if not data.observed.all():
        raise NeurodynError(
            f"No training trial observes {listing(features[~data.observed])}. Drop those channels "
            "with nd.drop_channels, or lower holdout."
        )
    if data.inputs.shape[1] < 2 or not search.variance:
        raise NeurodynError("A circuit needs activity that varies, over two time steps or more.")
    seen = data.inputs.reshape(len(inputs), -1)[:, search.coverage > 0]
    sizes = np.abs(seen).max(axis=1, keepdims=True)
    for count, name in enumerate(inputs, 1):
        if not sizes[count - 1] or np.linalg.matrix_rank(seen[:count] / sizes[:count]) < count:
            raise NeurodynError(
                f'In the training trials, the input "{name}" is always 0, or a combination of '
                "those before it, so its weights are unknown. Leave it out."
            )


def doubts(circuit: xr.Dataset, constant: np.ndarray) -> list[str]:
    """Remarks on a fit's summary, which had these constant features."""
    best, restarts = circuit["train_r_squared"].item(), circuit["restart_r_squared"].values
    silent = circuit["node"].values[circuit["active"].values == 0]
    advice = "Check the inputs and tau" if circuit["offset"].any() else "Try offset=True"
    found = {
        f"Some features are silent or constant: {listing(constant, 6)}.": constant.size,
        f"The circuit explains less than each feature's mean does. {advice}.": (
            best <= 0 or circuit["r_squared"].item() <= 0
        ),
        f"Some nodes never rise above 0, so weights from them mean nothing: {listing(silent)}.": (
            silent.size
        ),
        "The best search had not converged. Raise n_iter.": not circuit["converged"],
        "No second search came near the best, so a better circuit may exist. Raise n_restarts.": (
            restarts.size > 1 and np.sum(restarts >= best - _AGREEMENT * abs(best)) < 2
        ),
    }
    return [remark for remark, holds in found.items() if holds]
