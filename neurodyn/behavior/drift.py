"""The indifference point as it drifts over a session."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from neurodyn.behavior.choices import checked_choices, curve_inputs
from neurodyn.behavior.curves import fit_curves
from neurodyn.behavior.newton import LINKS
from neurodyn.behavior.psychometric import with_fit_notes
from neurodyn.behavior.trials import as_result
from neurodyn.core.errors import NeurodynError, check_count, check_option
from neurodyn.core.history import with_step
from neurodyn.core.progress import track


def sliding_indifference(
    x: Any, chose: Any, *, width: int = 100, step: int = 10, order: Any = None, link: str = "logit"
) -> xr.Dataset:
    """`fit_psychometric` in a window that slides over the trials, in the order given.

    Parameters
    ----------
    width, step
        In trials, counting those that are left out of the fits.

    Returns
    -------
    The estimates of `fit_psychometric` along ``window``, whose coordinate is the position of each
    window's centre among the trials, counted from 0.

    Examples
    --------
    >>> x, chose = [1, 1, 1, 3, 3, 3, 2, 2, 2, 4, 4, 4], [0, 0, 1, 0, 1, 1] * 2
    >>> sliding_indifference(x, chose, width=6, step=6)["midpoint"].values.round(3)
    array([2., 3.])
    """
    check_option("link", link, LINKS)
    width, step = check_count("width", width, 4), check_count("step", step)
    choices = checked_choices(x, chose, order)
    n_trials = choices.sizes["trial"]
    if width > n_trials:
        raise NeurodynError(f"width={width} exceeds the {n_trials} trials. Use a narrower window.")
    inputs = curve_inputs(choices)

    def windows(rows: np.ndarray | None, model: int) -> Any:
        return None if rows is None else sliding_window_view(rows[model % len(rows)], width)[::step]

    fits = []
    for model in track(range(choices.sizes.get("model", 1)), "Models"):
        offers, chosen, orders = (windows(rows, model) for rows in inputs)
        fits.append(fit_curves(offers, chosen, orders, link))
    result = as_result(
        choices,
        {name: (("window",), np.array([fit[name] for fit in fits])) for name in fits[0]},
        window=np.arange(0, n_trials - width + 1, step) + (width - 1) / 2,
    )
    settings = {"width": width, "step": step, "link": link, "order": order is not None}
    return with_step(with_fit_notes(result, "windows"), "sliding_indifference", **settings)
