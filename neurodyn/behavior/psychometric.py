"""The psychometric curve: how the chance of a choice grows with a decision variable."""

from typing import Any

import numpy as np
import xarray as xr

from neurodyn.behavior.choices import checked_choices, curve_inputs
from neurodyn.behavior.curves import fit_curves
from neurodyn.behavior.newton import LINKS
from neurodyn.behavior.trials import as_result
from neurodyn.core.errors import NeurodynError, check_option
from neurodyn.core.history import with_note, with_step


def fit_psychometric(x: Any, chose: Any, *, order: Any = None, link: str = "logit") -> xr.Dataset:
    """Fit ``P(chose) = F(slope * (x - midpoint) - |slope| * order * order_bias / 2)``.

    Parameters
    ----------
    x
        One number per trial, such as ``log(q_b / q_a)``. Trials where it is missing or infinite
        (forced choices) are left out and reported.
    chose
        True or 1 where the option of interest was chosen; NaN for no choice. Like the other two,
        it may be on ``(model, trial)``.
    order
        +1 where the option that ``chose`` counts came first, and -1 where it came second.
    link
        ``"logit"`` or ``"probit"``.

    Returns
    -------
    ``midpoint`` (the indifference point), ``slope`` and ``order_bias`` (negative for a bias to the
    first offer), each with a 95% interval in ``_low`` and ``_high``; ``order_bias_p_value``;
    ``p_value`` against a flat curve, and ``passes`` where that is below 0.05; ``pseudo_r2``;
    ``separated``; ``n_trials``; and the trials' ``x``, ``chose`` and ``order``.

    Examples
    --------
    >>> fit = fit_psychometric([1, 1, 1, 1, 3, 3, 3, 3], [0, 0, 0, 1, 0, 1, 1, 1])
    >>> round(fit["midpoint"].item(), 3), round(fit["slope"].item(), 3)
    (2.0, 1.099)
    """
    check_option("link", link, LINKS)
    choices = checked_choices(x, chose, order)
    estimates = fit_curves(*curve_inputs(choices), link)
    result = as_result(choices, {name: ((), values) for name, values in estimates.items()})
    result = with_fit_notes(result.assign(choices.data_vars), "models")
    return with_step(result, "fit_psychometric", link=link, order=order is not None)


def with_fit_notes(result: xr.Dataset, curves: str) -> xr.Dataset:
    """Say which fits are not to be taken at face value. ``curves`` names what there are many of."""
    unfitted, steps = result["p_value"].isnull().values, np.isinf(result["slope"].values)
    needs = "x must vary, and any order must take both values and not be all that x varies with"
    if unfitted.all():
        raise NeurodynError(f"No curve can be fitted to these trials: {needs}.")
    remarks = {
        f"no curve can be fitted, since {needs}": unfitted,
        "the choices are separated: they switch at one x and never go back. So the slope is "
        "infinite, the midpoint and any order bias only mark the middle of the gap, and there are "
        "no intervals. More trials, or finer offers near the switch, would help": steps,
        "the choices are separated: one option was always chosen, at least in one order. So there "
        "is no midpoint or slope": result["separated"].values & ~steps,
    }
    for remark, flags in remarks.items():
        if flags.any():
            where = f"in {flags.sum()} of {flags.size} {curves}, " if flags.ndim else ""
            text = f"{where}{remark}."
            result = with_note(result, text[0].upper() + text[1:])
    return result
