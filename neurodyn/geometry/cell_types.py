"""Offer-value, chosen-value and choice cells."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from neurodyn.core.compute import random_stream
from neurodyn.core.conditions import Names, label_names
from neurodyn.core.errors import NeurodynError, check_alpha, check_count
from neurodyn.core.history import with_step
from neurodyn.geometry.regression import UNFITTED, check_estimable
from neurodyn.geometry.tuning_labels import design_of, two_classes
from neurodyn.geometry.tuning_responses import Responses
from neurodyn.geometry.tuning_statistics import Found, on_observed, two_sided_p, unit_rows
from neurodyn.geometry.tuning_windows import Windows

CATEGORIES = ("offer value", "chosen value", "choice", "none")


def classify_cells(
    activity: Any,
    *,
    offer_values: Names = ("value_1", "value_2"),
    chosen_value: str = "chosen_value",
    choice: str = "chosen_order",
    window: Windows = None,
    where: str | None = None,
    alpha: float = 0.05,
    n_shuffles: int = 20,
    seed: int = 0,
) -> xr.Dataset:
    """Name each unit after the one variable that explains most of its variance, if significant.

    Each variable is tested at ``alpha``, so more than that share of untuned units gets a name.

    Parameters
    ----------
    offer_values, chosen_value, choice
        Labels of the trials: numbers for the values, and two classes for the choice.
    window, where
        As in `nd.regress`. ``window="last"`` is the time of choice in a sequence of cues.
    n_shuffles
        How many shuffles of the trials ``chance_share`` rests on.

    Returns
    -------
    For each unit its ``cell_type`` (``""`` if it could not be tested), and ``r_squared`` and
    ``p_value`` for each ``variable``. For each ``category``, the ``share`` of the tested units
    and the ``chance_share``.
    """
    values = label_names([*label_names(offer_values, "offer_values"), chosen_value], "the values")
    alpha, n_shuffles = check_alpha(alpha), check_count("n_shuffles", n_shuffles, 0)
    random_stream(seed, "cell types")
    responses = Responses(activity, window, where=where)
    columns = design_of(responses.sessions, values)
    if list(columns) != values or choice in values:
        raise NeurodynError("The values must be numbers, and the choice a label of its own.")
    columns[choice] = two_classes(responses.sessions, choice)[1]
    statistic = partial(_explained, n_shuffles, seed)
    found = responses.map(partial(on_observed, statistic), columns)
    check_estimable(np.where(found["constant"][..., None], 0, found["r_squared"]), list(columns))

    category_of = np.array([0] * (len(values) - 1) + [1, 2])
    dof = found["n_trials"][..., None] - 2
    # A unit counts as tested only if all the variables could compete.
    tested: Any = ~np.isnan(found["r_squared"]).any(axis=-1)
    significant = _p_value(found["best_r_squared"], dof) < alpha
    codes = np.where(significant, category_of[found["best"]], len(CATEGORIES) - 1)
    members = (codes[..., None] == np.arange(len(CATEGORIES))) & tested[..., None, None]
    n_tested = tested.sum(axis=2)
    shares = members.sum(axis=2) / np.where(n_tested > 0, n_tested, np.nan)[..., None, None]
    chance = shares[..., 1:, :].sum(axis=-2) / (n_shuffles or np.nan)
    each = ("feature", "step", "variable")
    result = responses.dataset(
        {
            "cell_type": (each[:2], np.where(tested, np.array(CATEGORIES)[codes[..., 0]], "")),
            "r_squared": (each, found["r_squared"]),
            "p_value": (each, _p_value(found["r_squared"], dof)),
            "share": (("step", "category"), shares[..., 0, :]),
            "chance_share": (("step", "category"), chance),
            "n_channels": (("step",), n_tested),
        },
        variable=list(columns),
        category=list(CATEGORIES),
    )
    remark = "silent or constant at some time, and not counted there."
    result = responses.noted(result, found["constant"], remark)
    result = responses.noted(result, ~tested & ~found["constant"], UNFITTED)
    settings: dict[str, Any] = {
        "offer_values": values[:-1],
        "chosen_value": chosen_value,
        "choice": choice,
    }
    settings |= {"window": window, "where": where, "alpha": alpha, "n_shuffles": n_shuffles}
    return with_step(result, "classify_cells", **settings, seed=seed)


def _explained(n_shuffles: int, seed: int, y: np.ndarray, x: np.ndarray) -> Found:
    """Each variable's R² alone; and the best of them, for the true order and then each shuffle."""
    rng = random_stream(seed, "cell types")
    responses, variables = unit_rows(y), unit_rows(x.T)
    orders = [np.arange(len(x)), *(rng.permutation(len(x)) for _ in range(n_shuffles))]
    shuffled = np.concatenate([variables[:, order] for order in orders])
    explained = np.square(responses @ shuffled.T).reshape(len(y), len(orders), -1)
    explained = np.minimum(explained, 1) if len(x) > 2 else explained * np.nan
    return {
        "r_squared": explained[:, 0],
        "best": explained.argmax(axis=-1),
        "best_r_squared": explained.max(axis=-1),
        "constant": np.isnan(responses).any(axis=1) & (len(x) > 1),
    }


def _p_value(r_squared: np.ndarray, dof: np.ndarray) -> np.ndarray:
    return two_sided_p(np.sqrt(r_squared * np.abs(dof) / np.maximum(1 - r_squared, 1e-200)), dof)
