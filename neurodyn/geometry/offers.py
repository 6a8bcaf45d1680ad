"""Values of sequential juice offers, and the cross-shaped subset of Gu et al."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import xarray as xr

from neurodyn.behavior.psychometric import fit_psychometric
from neurodyn.core.conditions import label_values
from neurodyn.core.errors import NeurodynError, check_positive, listing
from neurodyn.core.history import with_step
from neurodyn.core.validation import as_activity

Cross = tuple[float, float | Literal["auto"]]


def label_offers(activity: Any, *, rho: float | str | None = None, cross: Cross = (2, 4)) -> Any:
    """Add each trial's values, in units of juice B, from its offers and its choice.

    It needs the labels ``q_a``, ``q_b``, ``first`` and ``chosen_juice``, and adds ``rho``,
    ``value_a``, ``value_b``, ``value_1``, ``value_2``, ``chosen_value``, ``chosen_order`` (1 or 2)
    and ``on_cross``. A list or mapping of sessions comes back as one.

    Parameters
    ----------
    rho
        How many units of B one of A is worth: a number, or a label of the trials. By default
        the indifference point of each session's or model's own choices.
    cross
        ``on_cross`` is true where ``q_a`` is the first of these or ``q_b`` the second. ``"auto"``
        for the second is the quantity on offer that is closest in value to the first.

    Examples
    --------
    >>> import neurodyn as nd
    >>> labels = dict(q_a=[2, 1], q_b=[3, 6], first=["A", "B"], chosen_juice=["A", "B"])
    >>> offers = label_offers(nd.from_array(np.zeros((2, 1, 1)), sfreq=1, **labels), rho=2)
    >>> offers["value_1"].values, offers["on_cross"].values
    (array([4., 6.]), array([ True, False]))
    """
    if isinstance(activity, list | tuple):
        return list(label_offers(dict(enumerate(activity)), rho=rho, cross=cross).values())
    if isinstance(activity, xr.Dataset) or not isinstance(activity, Mapping):
        return _labelled(as_activity(activity), rho, cross)
    sessions = {}
    for name, session in activity.items():
        try:
            sessions[name] = _labelled(as_activity(session), rho, cross)
        except NeurodynError as error:
            raise NeurodynError(f"Session {name}: {error}") from error
    return sessions


def _labelled(session: xr.DataArray, rho: float | str | None, cross: Cross) -> xr.DataArray:
    q_a, q_b = _amounts(session, "q_a"), _amounts(session, "q_b")
    b_first, chose_b = _is_b(session, "first"), _is_b(session, "chosen_juice")
    if rho is None:
        worth = _indifference(q_a, q_b, b_first, chose_b)
    elif isinstance(rho, str):
        worth = _amounts(session, rho)
    else:
        worth = np.full((1, 1), check_positive("rho", rho))
    value_a = worth * q_a

    def value_of(is_b: np.ndarray) -> np.ndarray:
        return is_b * q_b + (1 - is_b) * value_a

    labels = {
        "rho": np.broadcast_to(worth, value_a.shape).copy(),
        "value_a": value_a,
        "value_b": q_b,
        "value_1": value_of(b_first),
        "value_2": value_of(1 - b_first),
        "chosen_value": value_of(chose_b),
        "chosen_order": 1 + np.abs(b_first - chose_b),
        "on_cross": _on_cross(q_a, q_b, worth, cross),
    }
    coords = {
        name: (("model", "trial"), own) if len(own) > 1 else ("trial", own[0])
        for name, own in labels.items()
    }
    return with_step(session.assign_coords(coords), "label_offers", rho=rho, cross=cross)


def _amounts(session: xr.DataArray, name: str) -> np.ndarray:
    values = label_values(session, name)
    if values.dtype.kind == "U" or (values < 0).any() or np.isinf(values).any():
        raise NeurodynError(f'"{name}" must hold finite numbers of 0 or more.')
    return values.astype(float)


def _is_b(session: xr.DataArray, name: str) -> np.ndarray:
    juices = label_values(session, name).astype(str)
    if not np.isin(juices, ("A", "B", "")).all():
        raise NeurodynError(f'"{name}" must be "A" or "B". It holds: {listing(np.unique(juices))}.')
    return np.where(juices == "", np.nan, juices == "B")


def _indifference(*labels: np.ndarray) -> np.ndarray:
    """Each model's, as a column. Forced choices say nothing of it."""
    q_a, q_b, b_first, chose_b = np.broadcast_arrays(*labels)
    free = (q_a > 0) & (q_b > 0) & ~np.isnan(b_first + chose_b)
    if not free.any():
        raise NeurodynError("No trial has a choice between two offers, so rho must be given.")
    ratios = np.log(np.where(free, q_b, np.nan) / np.where(free, q_a, np.nan))
    x, chose, order = (
        xr.DataArray(own[:, free.any(axis=0)], dims=("model", "trial"))
        for own in (ratios, chose_b, 2 * b_first - 1)
    )
    fit = fit_psychometric(x, chose, order=order if np.ptp(b_first[free]) else None)
    midpoints = fit["midpoint"].values
    lost = ~((np.nanmin(ratios) <= midpoints) & (midpoints <= np.nanmax(ratios)))
    if lost.any():
        whose = f" of the models at {listing(np.flatnonzero(lost))}" if len(lost) > 1 else ""
        raise NeurodynError(
            f"The choices{whose} show no indifference point within the offers. Give rho."
        )
    return np.exp(midpoints)[:, None]


def _on_cross(q_a: np.ndarray, q_b: np.ndarray, rho: np.ndarray, cross: Any) -> np.ndarray:
    if not isinstance(cross, list | tuple) or len(cross) != 2:
        raise NeurodynError(f'cross={cross!r} must be (q_a, q_b), such as (2, 4) or (2, "auto").')
    fixed_a = check_positive("cross[0]", cross[0])
    fixed_b: Any
    if cross[1] == "auto":
        offered = np.unique(q_b[q_b > 0])
        if not offered.size:
            raise NeurodynError('Juice B was never on offer, so cross cannot be "auto".')
        matched = fixed_a * np.nanmedian(rho, axis=1, keepdims=True)
        fixed_b = offered[np.abs(offered - matched).argmin(axis=1)][:, None]
    else:
        fixed_b = check_positive("cross[1]", cross[1])
    return np.isclose(q_a, fixed_a) | np.isclose(q_b, fixed_b)
