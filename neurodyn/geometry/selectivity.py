"""Selectivity of every unit for classes of trials."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from neurodyn.core.conditions import Names, label_names
from neurodyn.core.errors import NeurodynError, check_alpha
from neurodyn.core.history import with_step
from neurodyn.geometry.regression import UNFITTED, check_estimable
from neurodyn.geometry.tuning_labels import classes_of, one_label, two_classes
from neurodyn.geometry.tuning_responses import Responses
from neurodyn.geometry.tuning_statistics import area_under_curve, on_observed, one_way_anova
from neurodyn.geometry.tuning_windows import Windows


def roc_preference(
    activity: Any,
    label: str,
    *,
    prefer: Any = None,
    window: Windows = None,
    by: str | None = None,
    where: str | None = None,
) -> xr.Dataset:
    """Each unit's preference between two classes, as the area under its ROC curve.

    Parameters
    ----------
    prefer
        The class for which a unit with an area of 1 is more active. By default it is 1 or True
        if that is a class, and else the first in sorted order.
    window, by, where
        As in `nd.regress`.

    Returns
    -------
    ``auc``, the two-sided Mann-Whitney ``p_value`` (normal approximation, uncorrected) and
    ``n_trials``. The attributes ``preferred`` and ``other`` name the classes.

    Examples
    --------
    >>> import neurodyn as nd
    >>> rates = np.array([5.0, 2.0, 2.0, 1.0]).reshape(4, 1, 1)
    >>> activity = nd.from_array(rates, sfreq=1, juice=["A", "A", "B", "B"])
    >>> roc_preference(activity, "juice", prefer="A")["auc"].item()
    0.875
    """
    label = one_label(label, "label")
    responses = Responses(activity, window, by=by, where=where)
    (preferred, other), column = two_classes(responses.sessions, label, prefer)
    found = responses.map(partial(on_observed, area_under_curve), {label: column})
    check_estimable(found["auc"], [label])
    result = responses.dataset(
        {name: (("feature", "step"), found[name]) for name in ("auc", "p_value", "n_trials")}
    ).assign_attrs(preferred=preferred, other=other)
    remark = "silent or constant in some test, which has an area of 0.5 and no p-value."
    result = responses.noted(result, found["constant"], remark)
    result = responses.noted(result, np.isnan(found["auc"]), UNFITTED)
    settings = {"prefer": preferred, "window": window, "by": by, "where": where}
    return with_step(result, "roc_preference", label=label, **settings)


def anova_selectivity(
    activity: Any,
    labels: Names,
    *,
    window: Windows = None,
    by: str | None = None,
    where: str | None = None,
    alpha: float = 0.01,
    bonferroni: bool = True,
) -> xr.Dataset:
    """Test whether each unit's mean differs between conditions, by a one-way ANOVA.

    Parameters
    ----------
    labels
        Each combination of their values is a condition.
    window, by, where
        As in `nd.regress`.
    alpha
        A unit is selective if its p-value is below this at any time or phase.
    bonferroni
        Divide ``alpha`` by the number of times or phases. Gu et al. do not.

    Returns
    -------
    ``f_value``, ``p_value`` (uncorrected), ``omega_squared`` (the share of variance explained,
    near 0 without an effect) and ``n_trials``; and ``selective`` for each unit.
    """
    names, alpha = label_names(labels, "labels"), check_alpha(alpha)
    responses = Responses(activity, window, by=by, where=where)
    columns = {name: classes_of(responses.sessions, name)[1] for name in names}
    found = responses.map(partial(on_observed, one_way_anova), columns)
    if np.isnan(found["f_value"]).all() and not found["constant"].all():
        raise NeurodynError(
            f"An ANOVA on {', '.join(names)} needs two conditions or more, and repeated trials. "
            "For a continuous label use nd.regress."
        )
    tests = np.maximum(np.isfinite(found["p_value"]).sum(axis=-1, keepdims=True), 1)
    selective: Any = (found["p_value"] < (alpha / tests if bonferroni else alpha)).any(axis=-1)
    shown = ("f_value", "p_value", "omega_squared", "n_trials")
    variables: dict[str, Any] = {name: (("feature", "step"), found[name]) for name in shown}
    result = responses.dataset(variables | {"selective": (("feature",), selective)})
    remark = "silent or constant in some test, which has no p-value."
    result = responses.noted(result, found["constant"], remark)
    result = responses.noted(result, np.isnan(found["f_value"]) & ~found["constant"], UNFITTED)
    settings = {"window": window, "by": by, "where": where, "bonferroni": bonferroni}
    return with_step(result, "anova_selectivity", labels=names, alpha=alpha, **settings)
