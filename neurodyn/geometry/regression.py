"""Linear tuning of every unit."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from neurodyn.core.conditions import Names, label_names
from neurodyn.core.errors import NeurodynError, listing
from neurodyn.core.history import with_step
from neurodyn.geometry.tuning_labels import design_of
from neurodyn.geometry.tuning_responses import Responses
from neurodyn.geometry.tuning_statistics import least_squares, on_observed, two_sided_p
from neurodyn.geometry.tuning_windows import Windows


def regress(
    activity: Any,
    regressors: Names,
    *,
    window: Windows = None,
    by: str | None = None,
    where: str | None = None,
    scale: bool = False,
) -> xr.Dataset:
    """Regress each unit on labels of the trials, with an intercept, in its own observed trials.

    Parameters
    ----------
    activity
        An Activity, or a list or mapping of them as one pseudo-population.
    regressors
        Labels that enter one regression together. Text gives an indicator for each class but
        the first, named like ``"first=B"``.
    window
        None fits every time. ``(start, stop)`` fits the mean over that window,
        ``(event, start, stop)`` counts it from another event of each trial, and ``"last"`` takes
        each trial's last observed step. A mapping from names to those gives a ``phase`` dimension.
    by
        A label whose classes are fitted apart, along ``trial_type``.
    where
        A label that is true in the trials to use.
    scale
        Z-score each unit over all its trials and times first.

    Returns
    -------
    ``weight``, ``standard_error``, ``t_value`` and two-sided ``p_value`` for each ``regressor``,
    uncorrected; and ``intercept``, ``r_squared`` and ``n_trials``.

    Examples
    --------
    >>> import neurodyn as nd
    >>> rates = np.array([1.0, 3.1, 4.9, 7.0]).reshape(4, 1, 1)
    >>> activity = nd.from_array(rates, sfreq=1, value=[0, 1, 2, 3])
    >>> round(regress(activity, "value")["weight"].item(), 2)
    1.98
    """
    names = label_names(regressors, "regressors")
    responses = Responses(activity, window, by=by, where=where, scale=scale)
    design = design_of(responses.sessions, names)
    fit = responses.map(partial(on_observed, least_squares), design)
    check_estimable(fit["weight"], list(design))
    fit["p_value"] = two_sided_p(fit["t_value"], fit["dof"][..., None])
    fit["r_squared"] = 1 - fit["unexplained"]
    variables: dict[str, Any] = {
        name: (("regressor", "feature", "step"), np.moveaxis(fit[name], -1, 2))
        for name in ("weight", "standard_error", "t_value", "p_value")
    }
    for name in ("intercept", "r_squared", "n_trials"):
        variables[name] = (("feature", "step"), fit[name])
    result = responses.dataset(variables, regressor=list(design))
    remark = "silent or constant in some fit, which has weights of 0 and no t-values."
    result = responses.noted(result, fit["constant"], remark)
    result = responses.noted(result, np.isnan(fit["weight"]), UNFITTED)
    settings = {"window": window, "by": by, "where": where, "scale": scale}
    return with_step(result, "regress", regressors=names, **settings)


UNFITTED = "some estimates are NaN, for too few observed trials or too little variety among them."


def check_estimable(estimates: np.ndarray, names: Sequence[str]) -> None:
    """Refuse what no unit has an estimate of. ``names`` run along the last axis."""
    lost = np.isnan(estimates).reshape(-1, len(names)).all(axis=0)
    if lost.any():
        raise NeurodynError(
            f"No channel has an estimate for {listing(np.array(names)[lost])}. A label is constant "
            "or a combination of the others, or too few trials were observed. Leave it out, or "
            "use more trials."
        )
